"""The MPDO on long chains, with default settings apart from the bond."""

from __future__ import annotations

import functools
import warnings

import tnlindblad as tl
from tests.cases import load

from .harness import Row, in_turns


def solve(name: str, bond: int, estimate_error: bool = False) -> tl.Result:
    truncation = tl.Truncation(max_bond=bond)
    return load(name).solve(backend="mpdo", truncation=truncation, estimate_error=estimate_error)


def weights_compared() -> list[Row]:
    model = tl.models.heisenberg(12)
    start, watch = tl.product_state(model.chain, "ud" * 6), {"sz": model.chain.ops("Sz")}
    interacting = functools.partial(tl.evolve, model, start, range(6), observables=watch)
    exact = interacting(backend="dense").expect["sz"]
    rows = []
    for label, reweight in (("plain SVD", 1), ("reweight=3", 3), ("default weights", None)):
        truncation = tl.Truncation(max_bond=64, reweight=reweight)
        result = interacting(truncation=truncation, estimate_error=True)
        error = abs(result.expect["sz"] - exact).max()
        free = load("xx_32").error(load("xx_32").solve(truncation=truncation))
        ratio = result.error_estimate["sz"].max() / error
        detail = f"estimate {ratio:.2g}× that; error on xx_32 {free:.1e}"
        rows.append(
            Row(f"MPDO, Heisenberg, 12 sites to t = 5, bond 64: error, {label}", error, "", detail)
        )
    return rows


def accuracy_and_cost(name: str, target: float, repeats: int) -> list[Row]:
    works = [functools.partial(solve, name, 64, estimate) for estimate in (False, True)]
    (seconds, result), (with_estimate, estimated) = in_turns(works, repeats)
    error = load(name).error(result)
    estimate = max(values.max() for values in estimated.error_estimate.values())
    return [
        Row(f"MPDO, {name}, bond 64: error", error, "", f"{seconds:.3g} s", at_most=target),
        Row(
            f"MPDO, {name}: estimate over true error",
            estimate / error,
            "×",
            f"estimate {estimate:.1e}",
            at_most=30,
        ),
        Row(f"MPDO, {name}: cost with the estimate", with_estimate / seconds, "×", at_most=2),
    ]


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    solve("xx_32", 8)
    return [
        *weights_compared(),
        *accuracy_and_cost("xx_32", 5e-4, 7),
        *accuracy_and_cost("xx_100", 2e-4, 2),
    ]
