"""One small Dask cluster for the whole test session."""

import pytest


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Two worker processes on loopback. Its address is `cluster.scheduler_address`."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as running:
        yield running
