"""`--scheduler ADDRESS`: send joblib's work to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from lowrank_recsys._errors import InputError, import_extra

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

    Inside, ask joblib for `n_jobs=-1`: with 1 it would keep the work in this process.
    """
    if address is None:
        yield None
        return
    import joblib

    distributed = import_extra("distributed", "dask", "--scheduler")
    with _connect(distributed, address) as client:
        _check_workers(client, address)
        with joblib.parallel_config(backend="dask"):
            yield client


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
