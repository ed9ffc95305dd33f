"""Let Surprise be imported where the home folder cannot be written, as in many containers."""

import os
from pathlib import Path


def ensure_surprise_folder() -> None:
    """Make the data folder that importing Surprise makes. If that fails, keep Surprise from trying.

    Surprise accepts any path that exists, and uses it only to download its built-in data sets. A shared temporary
    folder would serve those too, but other users could then plant files in it.
    """
    if "SURPRISE_DATA_FOLDER" in os.environ:
        return
    try:
        Path("~/.surprise_data").expanduser().mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        os.environ["SURPRISE_DATA_FOLDER"] = os.devnull if os.name == "posix" else __file__
