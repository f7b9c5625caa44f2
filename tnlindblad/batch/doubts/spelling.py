"""Doubts about numbers and precedence, which any expression can raise."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from contextlib import suppress

from ...errors import InputError
from ..expressions import Scope
from ..summands import unsigned, written
from ..syntax import free_indices, walked


def _is_number(node: ast.expr, value: int) -> bool:
    return isinstance(node, ast.Constant) and node.value == value


def _literal(typed: str, value: complex, scope: Scope) -> Iterator[str]:
    """Python reads 2J, 2E1 and 0b1 as numbers."""
    if match := re.fullmatch(r"([\d.]+(?:e[+-]?\d+)?)(J)|([\d.]+)([A-Za-z]\w*)", typed):
        number, name = filter(None, match.groups())
        if name in scope.parameters or (name == "J" and number != "1"):
            plain = f"{number}j" if name == "J" else repr(float(value.real))
            kind = "imaginary number" if name == "J" else "number"
            yield (
                f"{typed} is read as the {kind} {plain}. For a product, write {number}*{name}; "
                f"for that number, write {plain}."
            )


def _remainder(node: ast.BinOp) -> Iterator[str]:
    last = node.right
    if not (isinstance(last, ast.BinOp) and isinstance(last.op, ast.Mod)):
        return
    if free_indices(node.left) and not free_indices(last.left):
        plain = written(ast.BinOp(node.left, node.op, last.left))
        yield (
            f"in {written(node)}, the % takes only {written(last.left)}, so nothing wraps around "
            f"and the chain stays open. For a ring, write ({plain}) % {written(last.right)}; for "
            f"an open chain, write {plain}."
        )


def _is_i_minus_j(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub) and written(node) == "i - j"


def _is_odd(exponent: ast.expr, scope: Scope) -> bool:
    with suppress(InputError):
        value = scope.peek(exponent, {})
        return isinstance(value, int | float) and value % 2 == 1
    return False


def _arithmetic(node: ast.BinOp, scope: Scope) -> Iterator[str]:
    left = unsigned(node.left)
    match node.op, left:
        case ast.Add() | ast.Sub(), _:
            yield from _remainder(node)
        case ast.Pow(), ast.Constant(value=1) if left is node.left:
            power = written(node.right)
            yield (
                f"the power in -1**{power} is read before the sign, so 1**{power} is always 1. For "
                f"an alternating sign, write (-1)**({power}); for a constant, leave the power out."
            )
        case ast.Div(), ast.BinOp(op=ast.Pow()) if _is_number(unsigned(left.right), 1):
            if isinstance(node.right, ast.Constant):
                base, exponent, below = map(written, (left.left, left.right, node.right))
                yield (
                    f"{written(node)} is read as a power, then divided by {below}. For a root, "
                    f"write ({base})**({exponent}/{below}); for a quotient, write "
                    f"(1/{below})*({base})**{exponent}."
                )
        case ast.Mult(), ast.BinOp(op=ast.Div()) if _is_number(left.right, 2):
            if getattr(node.right, "id", "") == "pi" and isinstance(unsigned(left.left), ast.Name):
                above = written(left.left)
                yield (
                    f"{written(node)} is read as ({above}/2)*pi. To divide by 2 pi, write "
                    f"{above}/(2*pi); to multiply by pi, write {above}*pi/2."
                )
        case ast.FloorDiv(), ast.Constant(value=int() | float() as number):
            divisor = getattr(node.right, "value", None)
            if isinstance(divisor, int | float) and 0 < number < divisor:
                yield (
                    f"{written(node)} is read as 0, since // rounds down. For the fraction, write "
                    f"{number}/{divisor}; for zero, write 0."
                )
    is_odd_power = isinstance(node.op, ast.Pow) and _is_i_minus_j(node.left)
    if (is_odd_power and _is_odd(node.right, scope)) or (
        isinstance(node.op, ast.Div) and _is_i_minus_j(node.right)
    ):
        yield (
            "i - j is negative, since pairs are read as i < j. For the distance, write (j - i); "
            "for its negative, write (-(j - i))."
        )


def spelling_doubts(text: str, tree: ast.expr, scope: Scope) -> Iterator[str]:
    line = " ".join(text.split()).encode()
    for node in walked(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float | complex):
            yield from _literal(
                line[node.col_offset : node.end_col_offset].decode(), node.value, scope
            )
        elif isinstance(node, ast.BinOp):
            yield from _arithmetic(node, scope)
