"""Cases in which the terms of a model settle whether its steady state is unique."""

from __future__ import annotations

import numpy as np

from tnlindblad.system.analysis.scales import evened, scales_of
from tnlindblad.system.analysis.symmetry import commutes, number_parity, spin_flip_x, spin_flip_y
from tnlindblad.system.analysis.zero_modes import has_untouched_fermion
from tnlindblad.system.dynamics import Part


def has_conserved_parity(part: Part) -> bool:
    """Whether a parity or a global spin flip is conserved, which a conserved number implies.

    The parity may be that of one mode, such as the two ends of a topological wire share. Its
    sectors differ only in a string as long as the chain, so sweeps could not tell them apart.
    """
    if has_untouched_fermion((part.hamiltonian, *part.jumps)):
        return True
    # Else a weak term that breaks the symmetry would pass for the rounding of a strong one.
    part = evened(part) if scales_of(part).may_hide_decay else part
    return any(
        all(commutes(operator, symmetry) for operator in (*part.jumps, part.hamiltonian))
        for symmetry in (number_parity, spin_flip_x, spin_flip_y)
    )


def drains_every_site(part: Part) -> bool:
    """Whether each site has a jump of its own that leads all its levels down a ladder to one.

    Every subspace that traps the state then contains the product of the ladders' ends. So no two
    are orthogonal, as the supports of two steady states could be made to be.
    """
    drained = set()
    for jump in part.jumps:
        if len(jump._terms) == 1 and len(factors := jump._terms[0].factors) == 1:
            site, matrix = factors[0][0], factors[0][1].matrix
            for step in (1, -1):
                rungs = matrix.diagonal(step)
                if rungs.all() and np.count_nonzero(matrix) == len(rungs):
                    drained.add(site)
    return len(drained) == len(part.hamiltonian.chain)
