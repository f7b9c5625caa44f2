"""The grammar of job expressions. Python's parser reads them, but Python never runs them."""

from __future__ import annotations

import ast
import functools
import warnings

from ..errors import InputError
from .source import strange_character

LONGEST_EXPRESSION = 2000
DEEPEST_NESTING = 50
INDICES = ("i", "j")

# Every point of a sweep reads the same expressions. Nothing changes a tree once it is made.
_REMEMBERED = 4096
_OPERATIONS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)


def operands(node: ast.BinOp) -> tuple[ast.expr, list[tuple[ast.operator, ast.expr]]]:
    """a + b - c as a and [(+, b), (-, c)], so that a long sum needs no deep recursion."""
    rest = []
    first: ast.expr = node
    while isinstance(first, ast.BinOp):
        rest.append((first.op, first.right))
        first = first.left
    return first, rest[::-1]


def children(node: ast.expr) -> list[ast.expr]:
    """The parts of an allowed node. This is the whitelist: anything else is refused."""
    match node:
        case ast.Name() | ast.Constant(value=int() | float() | complex() | str()):
            if not isinstance(getattr(node, "value", None), bool):
                return []
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
            return [node.operand]
        case ast.BinOp():
            first, rest = operands(node)
            if any(isinstance(operation, ast.BitXor) for operation, _ in rest):
                raise InputError("write powers as **, not ^.")
            if all(isinstance(operation, _OPERATIONS) for operation, _ in rest):
                return [first, *(operand for _, operand in rest)]
        case ast.Subscript(value=ast.Name()):
            return [node.slice]
        case ast.Call(func=ast.Name(), keywords=[]):
            return node.args
    raise InputError(
        "an expression can hold only numbers, names, + - * / // % **, name[site] and "
        f"function(...); it has {_description(node)}."
    )


def _description(node: ast.expr) -> str:
    inner = node.func if isinstance(node, ast.Call) else node
    if isinstance(inner, ast.Attribute):
        return f"the attribute .{inner.attr}" + (" (write dag(...))" if inner.attr == "dag" else "")
    if isinstance(node, ast.Tuple):
        return "a comma (write decimals with a point)"
    return f"Python's {type(node.op if isinstance(node, ast.BinOp) else node).__name__}"


def _check(node: ast.expr, depth: int) -> None:
    if depth > DEEPEST_NESTING:
        raise InputError(f"the expression is nested more than {DEEPEST_NESTING} deep.")
    for child in children(node):
        _check(child, depth + 1)


@functools.lru_cache(maxsize=_REMEMBERED)
def parse(text: str) -> ast.expr:
    if len(text) > LONGEST_EXPRESSION:
        raise InputError(
            f"the expression has {len(text):,} characters, and the limit is "
            f"{LONGEST_EXPRESSION:,}; split it into several entries."
        )
    # On one line, a # would hide the lines after it.
    one_line = " ".join(text.split())
    if not one_line:
        raise InputError("the expression is empty.")
    if "#" in one_line:
        raise InputError("a comment cannot stand inside the quotes of an expression.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(one_line, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(f"the expression is nested more than {DEEPEST_NESTING} deep.") from None
    except (SyntaxError, ValueError) as error:
        reason = str(getattr(error, "msg", error)).split(". Perhaps")[0]
        hint = strange_character(one_line) or "; products need their *"
        raise InputError(f"{one_line!r:.80} is not an expression ({reason}){hint}.") from None
    _check(tree, 0)
    return tree


@functools.lru_cache(maxsize=_REMEMBERED)
def walked(node: ast.expr) -> tuple[ast.expr, ...]:
    """The node and all expressions below it."""
    return tuple(below for below in ast.walk(node) if isinstance(below, ast.expr))


def is_sum(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == "sum"


def runs_over_bonds(node: ast.expr) -> bool:
    """Whether ``bond(i, j)`` is a factor of the whole, so that no other pair counts."""
    match node:
        case ast.Call(func=ast.Name(id="bond"), args=[ast.Name(id=first), ast.Name(id=second)]):
            return {first, second} == set(INDICES)
        case ast.UnaryOp():
            return runs_over_bonds(node.operand)
        case ast.BinOp():
            head, rest = operands(node)
            factors = [head, *(x for operation, x in rest if isinstance(operation, ast.Mult))]
            is_product = all(isinstance(operation, ast.Mult | ast.Div) for operation, _ in rest)
            return is_product and any(map(runs_over_bonds, factors))
    return False


def outside_sums(node: ast.expr) -> list[ast.expr]:
    """The node and all below it, except what a ``sum`` has taken for its own."""
    if is_sum(node):
        return []
    return [node, *(below for child in children(node) for below in outside_sums(child))]


@functools.lru_cache(maxsize=_REMEMBERED)
def free_indices(node: ast.expr) -> tuple[str, ...]:
    names = {below.id for below in outside_sums(node) if isinstance(below, ast.Name)}
    return tuple(index for index in INDICES if index in names)
