"""The tensor-network examples, at a small size."""

import pytest

from examples import (
    antibunching,
    five_sites,
    long_chain,
    monitored_chain,
    noisy_circuit,
    rydberg_sweep,
)


@pytest.mark.slow
def test_five_sites(tmp_path, capsys):
    assert five_sites.main(n=60, stop=1.0, folder=tmp_path).ok
    assert (tmp_path / "five_sites.png").stat().st_size > 10_000
    assert "five_sites.png" in capsys.readouterr().out


def test_long_chain(tmp_path):
    with pytest.warns(match="raise max_bond"):
        path = long_chain.main(n=20, stop=4.0, bond=8, folder=tmp_path)
    assert path.stat().st_size > 10_000


@pytest.mark.slow
def test_rydberg_sweep(tmp_path):
    assert rydberg_sweep.main(atoms=4, accuracy=0.1, folder=tmp_path).stat().st_size > 10_000


def test_noisy_circuit(tmp_path):
    assert noisy_circuit.main(qubits=3, deepest=1, n=4, folder=tmp_path).stat().st_size > 10_000


def test_measurements_hold_entanglement_down(tmp_path):
    seldom, often = (monitored_chain.half_chain_entropy(4, rate, 20)[0] for rate in (0.05, 5))
    assert often < seldom / 3
    assert monitored_chain.main([2], 4, tmp_path).stat().st_size > 10_000


def test_antibunching(tmp_path):
    assert antibunching.g2(2, drive=0.005)[0] == pytest.approx(1 / (1 + 2**2), rel=1e-2)
    assert antibunching.main(tmp_path).stat().st_size > 10_000
