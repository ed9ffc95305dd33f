"""How much memory is free, so that work that cannot fit is refused before it starts."""

import os
from contextlib import suppress
from pathlib import Path

# Where the system does not say: a small laptop.
ASSUMED_MEMORY = 8 * 2**30


def available_memory(unknown: int = ASSUMED_MEMORY) -> int:
    """Bytes that this process could still take, within a container's limit; `unknown` if the system does not say."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min((limit for limit in limits if limit > 0), default=unknown)
