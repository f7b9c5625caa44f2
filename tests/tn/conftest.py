import pytest


@pytest.fixture(params=["plain", "short", "long"])
def locality(request, monkeypatch):
    if request.param == "long":
        monkeypatch.setattr("tnlindblad.tn.truncation.weighted_norm.SHORT", 0)
    return 1.0 if request.param == "plain" else 2.0
