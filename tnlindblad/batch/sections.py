"""The sections of a job file that describe the physics, as the package's own objects."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._checks import one_of, positive_number, real_number
from ..errors import InputError
from ..runs.request import checked_times
from ..system.chain import Chain
from ..system.initial import ProductState, ThermalState, product_state, thermal_state
from ..system.lattices import LATTICES, USUAL_WIDTHS, lattice_bonds
from ..system.model import Model
from ..system.operators import Operator
from ..system.sites import site_from_label
from .disorder import REALIZATION, drawn, is_random
from .doubts.search import expression_doubts
from .experiment import read_function
from .expressions import Scope
from .source import JobText
from .tables import Table, entries, whole

LONGEST_CHAIN = 10_000
LARGEST_SITE = 1024
MOST_TIMES = 1_000_000
KEYS = {
    "chain": ("sites", "length", "lattice", "width", "periodic"),
    "model": ("hamiltonian", "jumps", "hbar", "breakpoints"),
    "initial": ("product", "thermal", "ground"),
    "times": ("start", "stop", "step", "count", "values"),
    "shots": ("count", "basis", "seed"),
}


class Ground(NamedTuple):
    """A ground state that is yet to be found."""

    hamiltonian: Operator
    initial: Any


def read_chain(source: JobText, table: Table) -> Chain:
    with source.at("chain", "sites"):
        labels = entries(table.get("sites"))
        if not labels or not all(isinstance(label, str) for label in labels):
            raise InputError('expected sites = "spin", "boson:4", "fermion" or a list of these.')
        sites = [site_from_label(label) for label in labels]
        if max(site.dim for site in sites) > LARGEST_SITE:
            raise InputError(f"a site in a job file has at most {LARGEST_SITE} levels.")
    with source.at("chain", "length"):
        if "length" not in table and isinstance(table["sites"], str):
            raise InputError("the chain needs a length.")
        length = whole(table.get("length", len(sites)), "length")
        if length > LONGEST_CHAIN:
            raise InputError(f"a chain in a job file has at most {LONGEST_CHAIN:,} sites.")
        if length % len(sites):
            raise InputError(f"the {len(sites)} sites repeat, so {length} must be a multiple.")
    return Chain(sites * (length // len(sites)))


def read_bonds(source: JobText, table: Table, chain: Chain) -> list[tuple[int, int]]:
    """Those of the lattice, whose ``length`` counts all of its sites."""
    with source.at("chain", "lattice"):
        lattice = one_of(table.get("lattice", "chain"), "lattice", LATTICES)
    with source.at("chain", "width"):
        side = math.isqrt(len(chain))
        if "width" not in table and lattice not in USUAL_WIDTHS and side**2 != len(chain):
            raise InputError(f"{len(chain)} sites make no square, so the lattice needs a width.")
        width = whole(table.get("width", USUAL_WIDTHS.get(lattice, side)), "width")
        if len(chain) % width:
            raise InputError(
                f"length counts all sites, so {len(chain)} must be a multiple of {width}."
            )
    with source.at("chain"):
        return lattice_bonds(lattice, len(chain) // width, width, table.get("periodic", False))


def read_parameters(source: JobText, table: Table, scope: Scope) -> None:
    for name, given in table.items():
        if is_random(given):
            with source.at("parameters", REALIZATION):
                realization = whole(table[REALIZATION], REALIZATION, 0)
            with source.at("parameters", name):
                given = drawn(name, given, realization, scope)
            scope.random.append(name)
            scope.names_used.add(REALIZATION)
        with source.at("parameters", name):
            scope.define(name, given)


def _operators(source: JobText, scope: Scope, given: Any, *place: str) -> list[Operator]:
    found = []
    for entry in entries(given):
        with source.at(*place, entry=entry):
            found += scope.operators(entry)[0]
    return found


def read_model(source: JobText, table: Table, scope: Scope) -> Model:
    with source.at("model", "breakpoints"):
        given = entries(table.get("breakpoints", []))
        scope.breakpoints = [real_number(scope.number(t), "a breakpoint") for t in given]
    with source.at("model", "hbar"):
        hbar = positive_number(scope.number(table.get("hbar", 1.0)), "hbar")
    terms = _operators(source, scope, table.get("hamiltonian", []), "model", "hamiltonian")
    jumps = _operators(source, scope, table.get("jumps", []), "model", "jumps")
    with source.at("model", "hamiltonian"):
        try:
            return Model(sum(terms), jumps, hbar, chain=scope.chain)
        except InputError as error:
            # An i that was meant as the imaginary unit, or a 2J, often ends here.
            texts = (x for x in entries(table.get("hamiltonian", [])) if isinstance(x, str))
            doubts = [x for text in texts for x in expression_doubts(text, scope, "hamiltonian")]
            message = str(error).replace("with .dag()", "with dag(...)")
            raise InputError(f"{message} Note that {doubts[0]}" if doubts else message) from None


def read_initial(
    source: JobText, table: Table, scope: Scope, model: Model
) -> ProductState | ThermalState | Ground:
    if "ground" in table and table.keys() <= {"ground", "product"}:
        terms = _operators(source, scope, table["ground"], "initial", "ground")
        with source.at("initial", "ground"):
            hamiltonian = Model(sum(terms), chain=scope.chain).hamiltonian
            hamiltonian._require_constant("a ground state")
        rest = {key: value for key, value in table.items() if key != "ground"}
        return Ground(hamiltonian, read_initial(source, rest, scope, model) if rest else None)
    if len(table) != 1:
        with source.at("initial"):
            raise InputError(
                'give either product = "ud..." or thermal = beta, or ground = ["..."].'
            )
    ((kind, given),) = table.items()

    def numbers(entry: Any) -> Any:
        return [numbers(x) for x in entry] if isinstance(entry, list) else scope.number(entry)

    with source.at("initial", kind):
        if kind == "thermal":
            if not model.hamiltonian._is_constant:
                raise InputError("a thermal state needs a Hamiltonian that does not depend on t.")
            return thermal_state(model.hamiltonian, real_number(scope.number(given), "beta"))
        if not isinstance(given, str | list) or not given:
            raise InputError(f'expected levels such as "udud" or [0, 1, 0, 1], got {given!r:.80}.')
        levels = [numbers(entry) if isinstance(entry, list) else entry for entry in given]
        if len(scope.chain) % len(levels):
            raise InputError(
                f"{len(levels)} levels neither match the {len(scope.chain)} sites nor fill them "
                "when repeated."
            )
        return product_state(scope.chain, levels * (len(scope.chain) // len(levels)))


def read_times(source: JobText, table: Table, scope: Scope) -> np.ndarray:
    def number(key: str, default: float | None = None) -> float:
        with source.at("times", key):
            return real_number(scope.number(table.get(key, default)), key)

    if set(table) == {"values"}:
        with source.at("times", "values"):
            return checked_times([scope.number(t) for t in entries(table["values"])])
    with source.at("times"):
        if set(table) - {"start"} not in ({"stop", "step"}, {"stop", "count"}):
            raise InputError("give stop with either step or count, or else values alone.")
        start, stop = number("start", 0.0), number("stop")
        if stop <= start:
            raise InputError(f"stop = {stop:g} must be later than start = {start:g}.")
        if "step" in table:
            step = positive_number(number("step"), "step")
        else:
            step = (stop - start) / (whole(number("count"), "count", 2) - 1)
        if not (stop - start) < MOST_TIMES * step:
            raise InputError(f"a job has at most {MOST_TIMES:,} output times; use a larger step.")
        before_stop = start + step * np.arange(1, math.ceil((stop - start) / step - 1e-9))
        # To 15 digits, three steps of 0.2 are the 0.6 that was meant.
        return checked_times([start, *(float(f"{t:.15g}") for t in before_stop), stop])


def read_observables(source: JobText, table: Table, scope: Scope) -> dict[str, Any]:
    observables: dict[str, Any] = {}
    for name, given in table.items():
        with source.at("observables", name):
            if isinstance(given, dict):
                observables[name] = read_function(source, given, scope, name)
            elif isinstance(given, list):
                observables[name] = _operators(source, scope, given, "observables", name)
            else:
                operators, is_sequence = scope.operators(given)
                observables[name] = operators if is_sequence else operators[0]
            if isinstance(observables[name], list) and not observables[name]:
                raise InputError("this stands for no operator at all.")
    return observables
