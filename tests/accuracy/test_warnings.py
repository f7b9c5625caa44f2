"""A warning gives the size of the error and one setting, and changing that setting helps."""

import dataclasses
import re
import warnings

import numpy as np
import pytest

import tnlindblad as tl
from tests.chains import from_neel, xxz

MODEL, TIMES = xxz(6, 1.0, 0.02), np.linspace(0, 3, 4)
EXACT = from_neel(MODEL, TIMES, tol=1e-12).expect["sz"]


def solved(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl.AccuracyWarning)
        result = from_neel(MODEL, TIMES, **options)
    return abs(result.expect["sz"] - EXACT).max(), result.info["warnings"]


def following(message, options):
    """The options as a reader of the message would change them."""
    truncation = options.get("truncation", tl.Truncation())
    if found := re.search(r"raise (\w+) above (\d+)\.", message):
        return {"truncation": dataclasses.replace(truncation, **{found[1]: 4 * int(found[2])})}
    if found := re.search(r"lower the cutoff to (\S+)\.$", message):
        return {"truncation": dataclasses.replace(truncation, cutoff=float(found[1]))}
    if found := re.search(r"lower dt to (\S+)\.$", message):
        return {"method": dataclasses.replace(options["method"], dt=float(found[1]))}
    raise AssertionError(f"no advice in {message!r}")


@pytest.mark.slow
@pytest.mark.parametrize("estimate_error", [False, True])
@pytest.mark.parametrize(
    ("setting", "options"),
    [
        ("max_bond", {"truncation": tl.Truncation(max_bond=16)}),
        ("max_bond", {"truncation": tl.Truncation(max_bond=16), "method": tl.TEBD(0.1)}),
        ("cutoff", {"truncation": tl.Truncation(cutoff=1e-6)}),
        ("cutoff", {"truncation": tl.Truncation(cutoff=1e-6, max_bond=60)}),
        ("dt", {"method": tl.TEBD(0.5, 2)}),
        ("dt", {"method": tl.TEBD(5.0, 2), "truncation": tl.Truncation(max_bond=60)}),
        ("dt", {"method": tl.Taylor(3, 0.2), "backend": "mpdo"}),
        ("dt", {"method": tl.RK4(0.4)}),
    ],
    ids=str,
)
def test_the_advice_silences_the_warning(setting, options, estimate_error):
    options = options | {"estimate_error": estimate_error}
    error, (message,) = solved(**options)
    assert setting in message.split(";")[-1]
    assert ". " not in message
    size = float(re.search(r"off by (\S+);", message)[1])
    assert error / 3 < size < 100 * error

    smaller_error, messages = solved(**options | following(message, options))
    assert smaller_error < min(1e-4, error / 3)
    assert not messages


@pytest.mark.parametrize(
    ("setting", "truncation"),
    [
        ("max_kraus", tl.Truncation(max_kraus=2)),
        ("max_bond", tl.Truncation(max_bond=2, max_kraus=8)),
    ],
)
def test_the_advice_for_an_lpdo_lowers_its_error(setting, truncation):
    options = {"backend": "lpdo", "truncation": truncation, "method": tl.TEBD(0.2, 2)}
    options["truncation"] = dataclasses.replace(truncation, max_bond=truncation.max_bond or 32)
    error, (message,) = solved(**options)
    assert setting in message
    assert solved(**options | following(message, options))[0] < error / 2


def test_a_cap_that_costs_nothing_notable_is_quiet():
    result = from_neel(xxz(12), [0, 1], truncation=tl.Truncation(max_bond=32), estimate_error=True)
    assert result.diagnostics["capped"][-1] > 0
    assert not result.info["warnings"]


def test_a_wide_observable_is_named_when_it_costs_the_others():
    model = xxz(16)
    watch = {"sz": model.chain.ops("Sz"), "all": model.chain.projector("ud" * 8)}
    with pytest.warns(tl.AccuracyWarning, match="observable 'all' is so wide"):
        from_neel(model, [0, 2], observables=watch, truncation=tl.Truncation(max_bond=8))


@pytest.mark.parametrize("unit", [1e-24, 1e12])
def test_observables_in_other_units_are_judged_in_proportion(unit):
    options = {"observables": {"energy": unit * MODEL.hamiltonian}, "estimate_error": True}
    assert not from_neel(MODEL, TIMES, backend="mpdo", **options).info["warnings"]
    with pytest.warns(tl.AccuracyWarning, match="max_bond"):
        from_neel(MODEL, TIMES, truncation=tl.Truncation(max_bond=8), **options)


def test_an_impossible_value_warns_whatever_the_account_says():
    chain = tl.Chain([tl.Spin()] * 2)
    impossible = quimb_product([np.diag([1.02, -0.02]), np.eye(2) / 2])
    with pytest.warns(tl.AccuracyWarning, match=r"off by 4.0e-02"):
        watch = {"z": chain.op("Z", 0)}
        tl.evolve(tl.Model(chain.op("X", 1)), impossible, [0, 1], observables=watch, backend="mpdo")


def quimb_product(matrices):
    import quimb.tensor

    return quimb.tensor.MPO_product_operator(matrices)
