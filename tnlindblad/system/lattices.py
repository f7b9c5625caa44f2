"""The bonds of common lattices."""

from __future__ import annotations

from collections.abc import Sequence

from .._checks import flag, one_of, whole_number
from ..errors import InputError

# The steps (along, across) from a site to its neighbours, each bond once.
LATTICES = {
    "chain": ((1, 0),),
    "ladder": ((0, 1), (1, 0)),
    "square": ((0, 1), (1, 0)),
    "triangular": ((0, 1), (1, 0), (1, 1)),
}
USUAL_WIDTHS = {"chain": 1, "ladder": 2}


def lattice_bonds(
    lattice: str, length: int, width: int | None = None, periodic: bool | Sequence[bool] = False
) -> list[tuple[int, int]]:
    """The pairs of neighbours i < j. The site in column x and row y is ``x * width + y``.

    Args:
        lattice: ``"chain"``, ``"ladder"``, ``"square"`` or ``"triangular"``, which is the square
            lattice with the diagonals from (x, y) to (x + 1, y + 1).
        length: the number of columns.
        width: the number of rows; by default 1 for a chain, 2 for a ladder, and else ``length``.
        periodic: ``True`` closes the length to a ring; a pair says so for length and width. A
            side of one or two sites is closed already, and no bond is listed twice.

    Returns:
        The pairs, sorted.

    Raises:
        InputError: the lattice is unknown, a side is below 1, or a chain is given a width above 1.

    Examples:
        >>> tl.models.lattice_bonds("ladder", 2)
        [(0, 1), (0, 2), (1, 3), (2, 3)]
    """
    steps, length = LATTICES[one_of(lattice, "lattice", LATTICES)], whole_number(length, "length")
    width = USUAL_WIDTHS.get(lattice, length) if width is None else whole_number(width, "width")
    if lattice == "chain" and width != 1:
        raise InputError(f'a chain has the width 1, not {width}; use "ladder" or "square".')
    sides = periodic if isinstance(periodic, list | tuple) else (periodic, False)
    if len(sides) != 2:
        raise InputError(f"periodic must be true, false or a pair of these, got {periodic!r:.80}.")
    along, across = (flag(side, "periodic") for side in sides)
    bonds = set()
    for site in range(length * width):
        for forward, sideways in steps:
            x, y = site // width + forward, site % width + sideways
            if (x < length or (along and length > 2)) and (y < width or (across and width > 2)):
                other = x % length * width + y % width
                bonds.add((min(site, other), max(site, other)))
    return sorted(bonds)
