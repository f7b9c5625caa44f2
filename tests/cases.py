"""The files in reference/ as models, states and observables."""

import functools
import json
import math
import re
from pathlib import Path

import numpy as np

import tnlindblad as tl
from tnlindblad.system.sites import site_from_label


def _number(value):
    return complex(*value) if isinstance(value, list) else value


@functools.cache
def _envelope(kind, omega=None, start=None, stop=None):
    if kind == "cos":
        return lambda t: math.cos(omega * t)
    return lambda t: float(start <= t < stop)


class Case:
    def __init__(self, name):
        self.data = json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())
        self.chain = tl.Chain(map(site_from_label, self.data["sites"]))
        jumps = [self.operator(jump) for jump in self.data["jumps"]]
        self.model = tl.Model(self.operator(self.data["hamiltonian"]), jumps, chain=self.chain)
        self.times = np.array(self.data.get("times", []))
        observables = self.data.get("observables", {})
        self.observables = {key: self.operator(terms) for key, terms in observables.items()}

    def _factor(self, name, site):
        if levels := re.fullmatch(r"\|(\d+)><(\d+)\|", name):
            name = np.zeros((self.chain.dims[site],) * 2)
            name[int(levels[1]), int(levels[2])] = 1
        return self.chain.op(name, site)

    def _term(self, term):
        product = math.prod((self._factor(*op) for op in term["ops"]), start=_number(term["c"]))
        return product.modulated(_envelope(**term["drive"])) if "drive" in term else product

    def operator(self, terms):
        return sum(map(self._term, terms))

    @functools.cached_property
    def _ground(self):
        return tl.ground_state(self.operator(self.data["initial"]["ground"]))

    @property
    def events(self):
        rows = self.data.get("matrices", {}).items()
        matrices = {name: [list(map(_number, row)) for row in matrix] for name, matrix in rows}
        return [
            tl.Channel(event["time"], [matrices[name] for name in event["kraus"]], event["sites"])
            for event in self.data.get("events", [])
        ]

    @property
    def state(self):
        initial = self.data["initial"]
        if "ground" in initial:
            return self._ground
        if "thermal" in initial:
            return tl.thermal_state(self.model.hamiltonian, initial["thermal"])
        return tl.product_state(self.chain, initial["product"])

    @property
    def expect(self):
        expect = self.data["expect"]
        if self.data["kind"] == "correlation":
            return np.array([_number(value) for value in expect])
        if self.data["kind"] == "steady":
            return {key: _number(value) for key, value in expect.items()}
        return {key: np.array([_number(v) for v in values]) for key, values in expect.items()}

    def solve(self, solver=tl.evolve, **options):
        options |= {"events": self.events} if "events" in self.data else {}
        return solver(self.model, self.state, self.times, observables=self.observables, **options)

    def deviations(self, result):
        return {key: abs(result.expect[key] - values) for key, values in self.expect.items()}

    def error(self, result):
        """The largest absolute error over all observables and times."""
        return max(deviation.max() for deviation in self.deviations(result).values())

    def sigmas(self, result, floor=1e-6):
        """The largest error in standard errors.

        `floor` allows for values that do not scatter, or only through a jump too rare to be drawn.
        """
        deviations = self.deviations(result).items()
        return max((value / (result.stderr[key] + floor)).max() for key, value in deviations)


load = functools.cache(Case)
