"""The tensor-network examples, at a small size."""

import pytest

from examples import five_sites, long_chain, rydberg_sweep


def test_five_sites(tmp_path, capsys):
    assert five_sites.main(n=60, stop=1.0, folder=tmp_path).ok
    assert (tmp_path / "five_sites.png").stat().st_size > 10_000
    assert "five_sites.png" in capsys.readouterr().out


def test_long_chain(tmp_path):
    with pytest.warns(match="raise max_bond"):
        path = long_chain.main(n=20, stop=4.0, bond=8, folder=tmp_path)
    assert path.stat().st_size > 10_000


def test_rydberg_sweep(tmp_path):
    assert rydberg_sweep.main(atoms=4, accuracy=0.1, folder=tmp_path).stat().st_size > 10_000
