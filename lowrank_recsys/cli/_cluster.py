"""`--scheduler ADDRESS`: send joblib's work to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError, import_extra

# A scheduler that is up answers in well under a second; Dask itself would keep trying for 30.
CONNECT_SECONDS = 3.0
# Workers that were started together with the scheduler need a moment to join it.
WORKER_SECONDS = 15.0

Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster there, such as tcp://HOST:8786."),
]


@contextmanager
def on_cluster(address: str | None) -> Iterator[Any]:
    """Yield a Dask client and make its cluster joblib's backend. Without an address, yield None and change nothing.

    That backend uses the whole cluster, whatever `n_jobs` is.
    """
    if address is None:
        yield None
        return
    import joblib

    distributed = import_extra("distributed", "dask", "--scheduler")
    with _connect(distributed, address) as client:
        _check_workers(client, address)
        with joblib.parallel_config(backend="dask"):
            # joblib keeps the work in this process if it counts one thread, even if that is on a larger machine.
            backend, _ = joblib.parallel.get_active_backend()
            count_threads = backend.effective_n_jobs
            backend.effective_n_jobs = lambda n_jobs: max(2, count_threads(n_jobs))
            try:
                yield client
            except distributed.KilledWorker as error:
                raise InputError(
                    "Workers kept dying on one task. They may need more memory: see their logs."
                ) from error


def _connect(distributed: Any, address: str) -> Any:
    # Given no address, Dask would start a cluster of its own or take one from its configuration.
    if not address.strip():
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS)
    except OSError as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, or start one with `dask scheduler`."
        ) from error
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"--scheduler {address} is not usable ({error}). Write it as tcp://HOST:8786.") from error


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError as error:
        raise InputError(f"The scheduler has no workers. Start some with `dask worker {address}`.") from error

    # A nested function travels as code, so it runs even where this package is missing.
    def has_package() -> bool:
        return find_spec("lowrank_recsys") is not None

    installed = {"the scheduler": client.run_on_scheduler(has_package), **client.run(has_package)}
    if lacking := [place for place, found in installed.items() if not found]:
        raise InputError(
            f"lowrank-recsys is not installed on {', '.join(lacking)}. Install it there, with the extra dask."
        )
