"""What print, IPython and a notebook show of results, states, models and sweeps."""

import re
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

import tnlindblad as tl
from tnlindblad import cli

MODEL = tl.models.heisenberg(3)
SZ = MODEL.chain.ops("Sz")
CALL = MODEL, tl.product_state(MODEL.chain, "udu"), [0, 0.5]
JUMPS = {"seed": 1, "workers": 1, "store_states": True}


def rows(printed):
    pairs = (re.split(r"  +", line, maxsplit=1) for line in str(printed).splitlines())
    return dict(pair for pair in pairs if len(pair) == 2)


def cells(printed):
    table = ElementTree.fromstring(printed._repr_html_())
    return {row[0].text: (row[1].text or "").strip() for row in table.iter("tr")}


def test_a_result_prints_its_last_values_with_their_errors():
    result = tl.trajectories(*CALL, observables={"sz": SZ}, n=20, seed=1, workers=1)
    value, error = map(float, rows(result)["sz[2]"].split("+-"))
    assert value == pytest.approx(result.expect["sz"][-1, 2], rel=1e-5)
    assert error == pytest.approx(result.stderr["sz"][-1, 2], rel=0.05)
    assert rows(result)["trajectories"] == "20" and cells(result) == rows(result)
    assert repr(result) == (
        "Result(trajectories, dense, n = 20, 2 times from 0 to 0.5, observables ['sz'])"
    )


def test_print_and_the_show_command_agree(tmp_path, capsys):
    result = tl.evolve(*CALL, observables={"sz": SZ})
    result.save(tmp_path / "out.h5")
    cli.main(["show", str(tmp_path / "out.h5")])
    assert capsys.readouterr().out == f"{result}\n"


def test_a_warning_stays_in_sight():
    with pytest.warns(tl.AccuracyWarning) as caught:
        result = tl.evolve(*CALL, observables={"sz": SZ}, method=tl.RK4(0.5))
    assert rows(result)["warning"] == cells(result)["warning"] == str(caught[0].message)


def test_names_are_shown_as_typed_in_a_notebook():
    result = tl.evolve(*CALL, observables={"<b>&Sz</b>": SZ[0]})
    assert "<b>&Sz</b>" in cells(result)


@pytest.mark.parametrize(
    ("solver", "options", "form", "has_bond"),
    [
        (tl.evolve, {}, "density matrix", False),
        (tl.evolve, {"backend": "mpdo"}, "MPDO", True),
        (tl.evolve, {"backend": "lpdo", "tol": 1e-3}, "LPDO", True),
        (tl.trajectories, {"n": 3, **JUMPS}, "mixture of 3 state vectors", False),
        (tl.trajectories, {"n": 1, "backend": "mps", **JUMPS}, "MPS", True),
    ],
)
def test_each_kind_of_state_prints_its_form_and_values(solver, options, form, has_bond):
    state = solver(*CALL, **options).final_state
    shown = rows(state)
    assert (shown["form"], "bond" in shown) == (form, has_bond)
    values = [float(shown[f"Sz[{site}]"]) for site in range(3)]
    assert values == pytest.approx(state.expect(SZ), abs=1e-6)
    assert cells(state) == shown and "\n" not in repr(state)


def test_a_reordered_state_prints_in_the_users_order():
    ring = tl.models.heisenberg(8, periodic=True)
    start = tl.product_state(ring.chain, "uuududdd")
    result = tl.evolve(ring, start, [0], backend="mpdo")
    assert result.info["settings"]["site_order"] != list(range(8))
    shown = rows(result.final_state)
    assert "".join("du"[float(shown[f"Sz[{k}]"]) > 0] for k in range(8)) == "uuududdd"


def test_solvers_add_their_findings_to_a_state():
    assert rows(tl.steady_state(tl.models.two_level()))["unique"] == "yes"
    chain = tl.Chain([tl.Boson(3), tl.Qudit(3)])
    shown = rows(tl.ground_state(chain.op("n", 0) - chain.op(np.diag([0, 1, 2]), 1)))
    assert [shown[key] for key in ("energy", "degenerate", "level[1]")] == ["-2", "no", "2"]
    assert float(shown["n[0]"]) == 0


def test_a_long_model_prints_its_two_ends():
    model = tl.models.ising(200, gamma=0.25)
    assert rows(model)["L[199]"] == cells(model)["L[199]"] == "0.5*Sm[199]"
    assert rows(model)["jumps"] == "200" and len(str(model).splitlines()) < 20
    assert rows(tl.Model(SZ[0].modulated(np.cos)))["driven"] == "yes"


def test_a_sweep_prints_its_points_and_failures():
    with pytest.warns(RuntimeWarning):
        sweep = tl.sweep(lambda x: {"inverse": 1 / x}, {"x": [0, 4]}, workers=1)
    assert rows(sweep)["x = 4:"] == "inverse = 0.25" and "ZeroDivision" in rows(sweep)["failed"]
    assert cells(sweep) == rows(sweep)


@pytest.mark.parametrize(("depth", "form"), [(1, str), (2, repr)])
def test_ipython_shows_one_line_for_each_entry_of_a_list(depth, form):
    shown = []
    MODEL._repr_pretty_(SimpleNamespace(stack=[0] * depth, text=shown.append), False)
    assert shown == [form(MODEL)]
