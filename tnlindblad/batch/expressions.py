"""The meaning of job expressions: numbers, functions of time, and operators on a chain."""

from __future__ import annotations

import ast
import itertools
import keyword
import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeGuard

import numpy as np

from .._checks import suggestion
from ..errors import InputError
from ..system.chain import Chain
from ..system.operators import Operator
from . import hints
from .scalars import FUNCTIONS, Number, Signal, compute, finite
from .syntax import INDICES, free_indices, operands, outside_sums, parse, runs_over_bonds, walked

LARGEST_OPERATOR_POWER = 16
MOST_OPERATIONS = 2_000_000
"""For a whole job: each node evaluated counts one, and so does each product of two terms."""

_SYMBOLS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
}
_ARITIES = {name: count for name, (count, _) in FUNCTIONS.items()}
_ARITIES |= {"pulse": 2, "sum": 1, "dag": 1, "projector": 1, "ketbra": 2, "bond": 2}

Value = Number | Signal | Operator
Indices = Mapping[str, int]


class Scope:
    """The chain and the parameters of one job."""

    def __init__(self, chain: Chain, bonds: Iterable[tuple[int, int]] = ()) -> None:
        self.chain = chain
        self.has_used_bonds = False
        self._bonds = dict.fromkeys(bonds)
        self.breakpoints: list[float] = []
        self._values: dict[str, Value] = {"L": len(chain), "pi": math.pi, "t": Signal()}
        self._lists: dict[str, list[Value]] = {}
        self._matrices: dict[str, np.ndarray] = {}
        self._named = list(
            dict.fromkeys(n for s in dict.fromkeys(chain.sites) for n in s.operators())
        )
        self._signals: dict[Signal, Signal] = {}
        self._operations = 0
        self.parameters: dict[str, Any] = {}
        """As they were given; a random one as it was drawn."""
        self.random: list[str] = []
        self.names_used: set[str] = set()
        self.entries_read: dict[str, set[int]] = defaultdict(set)
        self.lists_run_over: set[str] = set()

    def define(self, name: str, given: Any) -> None:
        """A parameter: a number, an expression, a list of these, or a single-site matrix."""
        # Python's parser does this to the names in an expression.
        name = unicodedata.normalize("NFKC", name)
        if not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(f"{name!r} cannot be the name of a parameter; choose another.")
        taken = [*INDICES, *self._values, *self._lists, *self._matrices]
        if name in taken or (isinstance(given, list) and name in self._named):
            other = ", such as t_hop, since t is the time" if name == "t" else ""
            raise InputError(
                f"{name} already has a meaning in expressions; choose another name{other}."
            )
        self.parameters[name] = given
        if not isinstance(given, list):
            self._values[name] = self.value(given)
        elif not any(isinstance(row, list) for row in given):
            self._lists[name] = [self.value(entry) for entry in given]
        elif all(isinstance(row, list) and len(row) == len(given) for row in given):
            self._matrices[name] = np.array([[self.number(x) for x in row] for row in given])
        else:
            raise InputError("a matrix must be square: a list of as many rows as each has entries.")

    def value(self, given: Any) -> Value:
        tree = self._tree(given)
        if indices := free_indices(tree):
            raise InputError(f"{indices[0]} has no value here; sum(...) adds up over it.")
        return self._evaluate(tree, {})

    def number(self, given: Any) -> Number:
        value = self.value(given)
        if not isinstance(value, Number):
            raise InputError(f"expected a constant number, got {given!r:.80}.")
        return value

    def operators(self, given: Any) -> tuple[list[Operator], bool]:
        """The operators that an entry stands for, and whether it runs over an index."""
        tree = self._tree(given)
        return [self._operator(value) for value in self._each(tree, {})], bool(free_indices(tree))

    def matrix(self, given: Any) -> np.ndarray:
        """A parameter's name, or rows of numbers."""
        if isinstance(given, str) and given.strip() in self._matrices:
            self.names_used.add(given.strip())
            return self._matrices[given.strip()]
        if isinstance(given, list) and all(
            isinstance(r, list) and len(r) == len(given) for r in given
        ):
            return np.array([[self.number(x) for x in row] for row in given])
        hint = f"; {suggestion(given, self._matrices)}" if self._matrices else "."
        raise InputError(
            f"expected a square matrix or its name in [parameters], got {given!r:.80}{hint}"
        )

    def local(self, given: Any) -> str | np.ndarray:
        """What ``chain.op`` takes: the name of one of a site's operators, or a matrix."""
        is_own = isinstance(given, str) and given.strip() not in self._matrices
        return given.strip() if is_own else self.matrix(given)

    def site_groups(self, given: Sequence[Any]) -> list[list[int]]:
        """The sites that these entries name together; with an index, for each that fits."""
        trees, sites = [self._tree(entry) for entry in given], range(len(self.chain))
        names = [name for name in INDICES if any(name in free_indices(tree) for tree in trees)]
        self._spend(math.comb(len(sites), len(names)))
        choices = (
            dict(zip(names, x, strict=True)) for x in itertools.combinations(sites, len(names))
        )
        groups = [[self._index(tree, indices) for tree in trees] for indices in choices]
        if not (found := [group for group in groups if all(site in sites for site in group)]):
            raise InputError(f"{given!r:.80} is not on the chain of sites 0 to L-1 = {sites[-1]}.")
        return found

    def is_placed(self, node: ast.AST) -> TypeGuard[ast.Subscript]:
        """Whether this is an operator on a site, as opposed to an entry of a list."""
        return isinstance(node, ast.Subscript) and getattr(node.value, "id", "") not in self._lists

    def has_operator(self, tree: ast.expr) -> bool:
        for node in walked(tree):
            name = getattr(node, "id", "")
            values = self._lists.get(name) or [self._values.get(name, 0)]
            is_named = name in ("projector", "ketbra") or isinstance(values[0], Operator)
            if is_named or self.is_placed(node):
                return True
        return False

    @contextmanager
    def _second_look(self) -> Iterator[None]:
        """Looking again at what has been read does not count towards the job's limit."""
        spent, self._operations = self._operations, 0
        try:
            yield
        finally:
            self._operations = spent

    def peek(self, node: ast.expr, indices: Indices) -> Value:
        with self._second_look():
            return self._evaluate(node, indices)

    def index(self, node: ast.expr, indices: Indices) -> int:
        with self._second_look():
            return self._index(node, indices)

    def choices(self, tree: ast.expr, most: int | None = None) -> list[Indices]:
        """The values of its indices over which an expression runs."""
        with self._second_look():
            return list(itertools.islice(self._choices(tree, {}), most))

    def _tree(self, given: Any) -> ast.expr:
        if isinstance(given, bool) or not isinstance(given, str | int | float):
            raise InputError(f"expected a number or an expression in quotes, got {given!r:.80}.")
        if not isinstance(given, str):
            return ast.Constant(given)
        tree = parse(given)
        self.names_used.update(node.id for node in walked(tree) if isinstance(node, ast.Name))
        return tree

    def _spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > MOST_OPERATIONS:
            raise InputError(
                f"the job's expressions need more than {MOST_OPERATIONS:,} operations; build a "
                "model of this size in Python."
            )

    def _choices(self, tree: ast.expr, outer: Indices) -> Iterator[Indices]:
        """Every index, or pair i < j, that keeps all operators on the chain."""
        names, sites = free_indices(tree), range(len(self.chain))
        if repeated := [name for name in names if name in outer]:
            raise InputError(f"{repeated[0]} is used both inside and outside a sum(...).")
        moving = [
            x.slice for x in outside_sums(tree) if self.is_placed(x) and free_indices(x.slice)
        ]
        choices: Iterable[tuple[int, ...]] = self._bonds
        if runs_over_bonds(tree):
            self.has_used_bonds = True
        else:
            self._spend(math.comb(len(sites), len(names)))
            choices = itertools.combinations(sites, len(names))
        for values in choices:
            indices = {**outer, **dict(zip(names, values, strict=True))}
            if all(self._index(node, indices) in sites for node in moving):
                yield indices

    def _each(self, tree: ast.expr, outer: Indices) -> Iterator[Value]:
        found, length = False, len(self.chain)
        for indices in self._choices(tree, outer):
            found = True
            yield self._evaluate(tree, indices)
        # One site has no bonds, which is no mistake.
        if not found and length > 1:
            raise InputError(
                f"no {free_indices(tree)[0]} keeps this on the chain of {length} sites."
            )

    def _index(self, node: ast.expr, indices: Indices) -> int:
        value = self._evaluate(node, indices)
        if not isinstance(value, int | float) or value != int(value):
            raise InputError(
                f"an index must be a whole number; got {value!r:.40} (// rounds down)."
            )
        return int(value)

    def _evaluate(self, node: ast.expr, indices: Indices) -> Value:
        self._spend(1)
        match node:
            case ast.Constant(value=int() | float() | complex() as number):
                return finite(number)
            case ast.Name(id=name):
                return indices[name] if name in indices else self._lookup(name)
            case ast.UnaryOp(op=sign, operand=operand):
                value = self._evaluate(operand, indices)
                return self._combine("*", -1, value) if isinstance(sign, ast.USub) else value
            case ast.BinOp():
                first, rest = operands(node)
                value = self._evaluate(first, indices)
                for operation, operand in rest:
                    symbol = _SYMBOLS[type(operation)]
                    value = self._combine(symbol, value, self._evaluate(operand, indices))
                return value
            case ast.Subscript(value=ast.Name(id=name), slice=index):
                if name in self._lists and free_indices(index):
                    self.lists_run_over.add(name)
                return self._subscript(name, self._index(index, indices))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._call(name, arguments, indices)
        raise InputError("text in quotes belongs only in projector(...) and ketbra(...).")

    def _lookup(self, name: str) -> Value:
        if name in self._values:
            return self._values[name]
        if name in (*self._named, *self._matrices, *self._lists):
            raise InputError(f"{name} needs a site, as in {name}[0] or {name}[i].")
        raise InputError(
            f"unknown name {name!r}; {hints.for_name(name, [*self._values, *INDICES])}"
        )

    def _subscript(self, name: str, index: int) -> Value:
        if name in self._lists:
            if not 0 <= index < len(self._lists[name]):
                raise InputError(f"{name} has {len(self._lists[name])} entries, so no [{index}].")
            self.entries_read[name].add(index)
            return self._lists[name][index]
        known = [*self._named, *self._matrices, *self._lists]
        if name not in known:
            raise InputError(f"unknown operator {name!r}; {hints.for_operator(name, known)}")
        if not 0 <= index < len(self.chain):
            raise InputError(
                f"{name}[{index}] is off the chain of sites 0 to L-1 = {len(self.chain) - 1}."
            )
        return self.chain.op(self._matrices.get(name, name), index)

    def _call(self, name: str, nodes: list[ast.expr], indices: Indices) -> Value:
        if name not in _ARITIES:
            if name in self._values or name in self._named:
                form = f"{name}*(...) for a product" if name in self._values else f"{name}[...]"
                raise InputError(f"{name} is not a function; write {form}.")
            raise InputError(f"unknown function {name!r}; {suggestion(name, _ARITIES)}")
        if len(nodes) != _ARITIES[name]:
            raise InputError(f"{name} takes {_ARITIES[name]} argument(s), got {len(nodes)}.")
        if name in ("projector", "ketbra"):
            levels = [getattr(node, "value", None) for node in nodes]
            if not isinstance(levels[0], str) or not isinstance(levels[-1], str):
                raise InputError(f"{name} takes levels in quotes, such as 'uud' or '012'.")
            self._spend(len(self.chain))
            return self.chain.ketbra(levels[0], levels[-1])
        if name == "bond":
            self.has_used_bonds = True
            return int(tuple(sorted(self._index(node, indices) for node in nodes)) in self._bonds)
        if name == "sum":
            if not free_indices(nodes[0]):
                raise InputError("sum(...) adds up over i, or over i < j, but has neither.")
            total: Value = 0
            for value in self._each(nodes[0], indices):
                total = self._combine("+", total, value)
            return total
        values = [self._evaluate(node, indices) for node in nodes]
        if name == "dag":
            operator = self._operator(values[0])
            self._spend(len(operator._terms))
            return operator.dag()
        if name == "pulse":
            start, stop = values
            if not (
                isinstance(start, int | float) and isinstance(stop, int | float) and start < stop
            ):
                raise InputError("pulse(start, stop) takes two constant times, the earlier first.")
            values = [Signal(), start, stop]
        return self._scalar(name, *values)

    def _scalar(self, name: str, *values: Any) -> Number | Signal:
        if any(isinstance(value, Operator) for value in values):
            raise InputError(f"{name} takes numbers here, not operators.")
        if any(isinstance(value, Signal) for value in values):
            return Signal.of(name, *values)
        return compute(name, *values)

    def _operator(self, value: Value) -> Operator:
        if isinstance(value, Signal):
            # Engines group terms by the identity of their function, so equal ones are one object.
            signal = self._signals.setdefault(value, value)
            return self._operator(1).modulated(signal, signal.breakpoints.union(self.breakpoints))
        return value if isinstance(value, Operator) else Operator(self.chain) + value

    def _product(self, left: Operator, right: Operator) -> Operator:
        self._spend(len(left._terms) * len(right._terms))
        return left * right

    def _combine(self, symbol: str, left: Value, right: Value) -> Value:
        if not isinstance(left, Operator) and not isinstance(right, Operator):
            return self._scalar(symbol, left, right)
        if symbol == "+":
            return self._operator(left) + self._operator(right)
        if symbol == "-":
            return self._combine("+", left, self._combine("*", -1, right))
        if symbol == "*":
            return self._product(self._operator(left), self._operator(right))
        if symbol == "/":
            return self._combine("*", left, self._scalar("/", 1, right))
        if symbol != "**" or isinstance(right, Operator):
            raise InputError(f"{symbol} takes numbers here, not operators.")
        if right not in range(LARGEST_OPERATOR_POWER + 1) or not isinstance(right, int | float):
            raise InputError(
                f"an operator's power must be a whole number from 0 to {LARGEST_OPERATOR_POWER}."
            )
        power = self._operator(1)
        for _ in range(int(right)):
            power = self._product(power, self._operator(left))
        return power
