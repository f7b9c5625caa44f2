import importlib.util

import pytest

from tests.jobs import require

from .slurm import slurm_cluster


@pytest.fixture
def dask_client():
    require(importlib.util.find_spec("distributed"), "Dask (tnlindblad[dask])")
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as c:
        yield c


@pytest.fixture(scope="package")
def slurm_configuration():
    with slurm_cluster() as configuration:
        yield configuration


@pytest.fixture
def slurm(slurm_configuration, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", slurm_configuration)
