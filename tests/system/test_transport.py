"""The speed and the damping of correlations, against the band and the rates of free hopping."""

import numpy as np
import pytest

import tnlindblad as tl
from tnlindblad.system.analysis.transport import transport_of
from tnlindblad.system.dynamics import dynamics_of

N = 12


def transport(hamiltonian, jumps=(), **options):
    return transport_of(dynamics_of(tl.Model(hamiltonian, list(jumps), **options), 0, 4))


def hopping(family, J=1.0):
    """The band is -J cos k, whose steepest slope is J."""
    return family(N, J=J, delta=0).hamiltonian


@pytest.mark.parametrize("family", [tl.models.heisenberg, tl.models.fermion_wire])
def test_the_speed_is_the_largest_group_velocity(family):
    assert transport(hopping(family, J=3)) == pytest.approx((3, 0))
    assert transport(hopping(family, J=3), hbar=2).speed == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("family", "jump", "decay"),
    [
        (tl.models.heisenberg, "Z", 4),
        (tl.models.heisenberg, "Sm", 1),
        (tl.models.fermion_wire, "n", 1),
        (tl.models.fermion_wire, "c", 1),
    ],
)
def test_the_damping_is_that_of_a_coherence_between_two_sites(family, jump, decay):
    hamiltonian = hopping(family)
    jumps = [0.3**0.5 * operator for operator in hamiltonian.chain.ops(jump)]
    assert transport(hamiltonian, jumps).damping == pytest.approx(0.3 * decay)


def test_baths_at_the_ends_do_not_damp_the_bulk():
    model = tl.models.heisenberg(N, gamma=50, delta=0)
    assert transport(model.hamiltonian, model.jumps) == pytest.approx((1, 0))


def test_a_drive_counts_at_its_strongest_and_driven_jumps_not_at_all():
    hamiltonian = hopping(tl.models.heisenberg)
    jumps = [z.modulated(np.cos) for z in hamiltonian.chain.ops("Z")]
    speed, damping = transport(hamiltonian.modulated(lambda t: t / 2), jumps)
    assert speed == pytest.approx(2, rel=0.05)
    assert damping == 0


def test_nothing_moves_between_uncoupled_sites():
    model = tl.models.ising(N, J=0)
    assert transport(model.hamiltonian, model.jumps) == (0, 0)
