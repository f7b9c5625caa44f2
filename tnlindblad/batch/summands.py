"""An expression as its writer sees it: a sum of terms, each a product of factors."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from .expressions import Indices, Scope
from .syntax import free_indices, is_sum, outside_sums, walked


def called(node: ast.AST) -> str:
    """The name of the function, if the node is a call."""
    return getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""


def unsigned(node: ast.expr) -> ast.expr:
    while isinstance(node, ast.UnaryOp):
        node = node.operand
    return node


def added(node: ast.expr) -> list[ast.expr]:
    """The parts of a sum or difference, without their signs."""
    found, pending = [], [node]
    while pending:
        node = unsigned(pending.pop())
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            pending += [node.right, node.left]
        else:
            found.append(node)
    return found


def multiplied(node: ast.expr) -> tuple[list[ast.expr], list[ast.expr]]:
    """The factors and the divisors of a product, without their signs."""
    factors, divisors, pending = [], [], [node]
    while pending:
        node = unsigned(pending.pop())
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            pending += [node.right, node.left]
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            pending.append(node.left)
            divisors.append(node.right)
        else:
            factors.append(node)
    return factors, divisors


def written(node: ast.expr) -> str:
    """As job files have it, without spaces in products and subscripts."""
    try:
        text = ast.unparse(node)
    except RecursionError:
        # Python's printer recurses along a sum.
        return "(...)"
    head, *rest = re.sub(r" (\*\*?|/) ", r"\1", text).split("[")
    pieces = (piece.partition("]") for piece in rest)
    return "[".join([head, *(index.replace(" ", "") + end + tail for index, end, tail in pieces)])


@dataclass(frozen=True, eq=False)
class Summand:
    numbers: tuple[ast.expr, ...]
    """The factors without operators, in the order in which they are written."""
    divisors: tuple[ast.expr, ...]
    operators: tuple[ast.expr, ...]
    placed: tuple[ast.Subscript, ...]
    """Each operator on a site, such as Sz[i+1], outside of any sum(...)."""

    @property
    def text(self) -> str:
        """The operators alone."""
        parts = [f"({written(x)})" if len(added(x)) > 1 else written(x) for x in self.operators]
        return "*".join(parts)

    @property
    def product(self) -> ast.expr:
        return functools.reduce(lambda a, b: ast.BinOp(a, ast.Mult(), b), self.operators)

    @property
    def moving(self) -> list[ast.Subscript]:
        return [node for node in self.placed if free_indices(node.slice)]

    def sites(self, scope: Scope, indices: Indices) -> tuple[int, ...]:
        return tuple(scope.index(node.slice, indices) for node in self.placed)


def summands(tree: ast.expr, scope: Scope) -> list[Summand]:
    """Numbers are multiplied out, but a product of several operators stays one term."""

    def split(
        node: ast.expr, numbers: list[ast.expr], divisors: list[ast.expr]
    ) -> Iterator[Summand]:
        for part in added(node):
            factors, below = multiplied(part)
            operators = [factor for factor in factors if scope.has_operator(factor)]
            above = numbers + [factor for factor in factors if factor not in operators]
            inner = operators[0] if len(operators) == 1 else None
            if isinstance(inner, ast.Call) and called(inner) == "dag":
                yield from split(inner.args[0], above, divisors + below)
            elif inner is not None and len(added(inner)) > 1:
                yield from split(inner, above, divisors + below)
            elif operators:
                placed = [x for op in operators for x in outside_sums(op) if scope.is_placed(x)]
                yield Summand(tuple(above), (*divisors, *below), tuple(operators), tuple(placed))

    return list(split(tree, [], []))


def inner_sums(tree: ast.expr) -> list[ast.expr]:
    """What each sum(...) adds up."""
    return [node.args[0] for node in walked(tree) if isinstance(node, ast.Call) and is_sum(node)]
