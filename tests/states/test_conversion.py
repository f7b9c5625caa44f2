import numpy as np
import pytest

import tnlindblad as tl


@pytest.mark.parametrize("middle", ["d", np.diag([0.3, 0.7])])
def test_states_pass_between_a_chain_and_its_bare_matrices(middle):
    model = tl.models.heisenberg(3)
    bare = tl.Model(model.hamiltonian.to_dense(), [jump.to_dense() for jump in model.jumps])
    start = tl.product_state(model.chain, ["u", middle, "u"])
    halfway = tl.evolve(bare, start, [0, 1]).final_state
    found = tl.evolve(model, halfway, [1, 2]).final_state.to_dense()
    assert found == pytest.approx(tl.evolve(model, start, [0, 2]).final_state.to_dense(), abs=1e-7)
