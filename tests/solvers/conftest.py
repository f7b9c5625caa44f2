import pytest

from tnlindblad.solvers import steady_route


@pytest.fixture
def sweeps(monkeypatch):
    """Keep the MPDO backend to its sweeps, which small chains would otherwise leave."""
    monkeypatch.setattr(steady_route, "is_uncompressed", lambda solver, problem: False)


@pytest.fixture(params=["dense", "mpdo", "sweeps"])
def any_backend(request):
    if request.param == "sweeps":
        request.getfixturevalue("sweeps")
        return "mpdo"
    return request.param
