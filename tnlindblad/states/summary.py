"""How a state is held, what its solver says of it, and a few single-site values."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import GAP, Row, Summary, known, shortened
from ..system.chain import Chain
from ..system.operators import Operator

if TYPE_CHECKING:
    from .base import State

_SITES_SHOWN = 12
# Printing has to be quick, and each stored trajectory is a contraction of its own.
_MOST_MEMBERS_READ = 100
_FORMS = {
    "dense": "density matrix",
    "kets": "state vector",
    "mps": "MPS",
    "mpdo": "MPDO",
    "lpdo": "LPDO",
}
_FIGURES = {"energy": ".10g", "residual": ".1e", "discarded": ".1e", "error": ".1e"}
_VERDICTS = ("unique", "converged", "degenerate")


def _facts(state: State, held: Any, members: Any) -> Iterator[tuple[str, object]]:
    form, info = _FORMS[held._kind], state.info
    yield "form", f"mixture of {len(members)} {form}s" if len(members) > 1 else form
    yield "chain", state.chain
    networks = members if held._kind == "mps" else [getattr(held, "_tensors", ())]
    yield "bond", max((len(tensor) for tensors in networks for tensor in tensors), default=None)
    yield from ((key, info.get(key)) for key in ("solver", "method"))
    for key, form in _FIGURES.items():
        if info.get(key) or (key == "energy" and key in info):
            yield key, format(info[key], form)
    for key in _VERDICTS:
        if key in info:
            yield key, "not known" if info[key] is None else "yes" if info[key] else "no"
    yield from (("warning", message) for message in info.get("warnings", ()))


def _probe(chain: Chain, site: int) -> tuple[str, Operator]:
    for name in ("Sz", "n"):
        if name in chain.sites[site].operators():
            return f"{name}[{site}]", chain.op(name, site)
    return f"level[{site}]", chain.op(np.diag(np.arange(chain.dims[site])), site)


def _values(state: State) -> list[Row]:
    sites = shortened(range(len(state.chain)), _SITES_SHOWN, None)
    probes = {site: _probe(state.chain, site) for site in sites if site is not None}
    values = dict(zip(probes, state._expect([op for _, op in probes.values()]).real, strict=True))
    return [GAP if site is None else (probes[site][0], f"{values[site]: .6g}") for site in sites]


def summary(state: State) -> Summary:
    held = getattr(state, "_inner", state)  # The network of a state whose sites were reordered.
    members = getattr(held, "_members", ())
    is_quick = held._kind != "mps" or len(members) <= _MOST_MEMBERS_READ
    facts = known(_facts(state, held, members))
    return Summary("State", facts, "Mean values", _values(state) if is_quick else [])
