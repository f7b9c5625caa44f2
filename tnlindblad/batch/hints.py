"""What to write for the names that papers and other packages use."""

from __future__ import annotations

import re
from collections.abc import Collection

from .._checks import suggestion

# By the name in lower case, without underscores; the first that the chain has is offered.
_OPERATORS = {
    r"(sigma|sig|pauli|σ)x": ("X",),
    r"(sigma|sig|pauli|σ)y": ("Y",),
    r"(sigma|sig|pauli|σ)z": ("Z",),
    r"(sigma|sig|σ|s)(p|plus)": ("Sp",),
    r"(sigma|sig|σ|s)(m|minus)": ("Sm",),
    r"[ab](d|dag|dagger)": ("adag",),
    r"[cf](d|dag|dagger)": ("cdag",),
    r"create": ("adag", "cdag"),
    r"destroy": ("a", "c"),
    r"b": ("a",),
    r"num": ("n",),
}
_IDENTITY = "a number stands for that multiple of the identity, as in 1 - Z[i]."
_NAMES = {
    "I": f"the imaginary unit is 1j, and {_IDENTITY}",
    "im": "the imaginary unit is 1j.",
    "e": "write powers of e as exp(...).",
    "N": "the length of the chain is L.",
    "hc": "write the Hermitian conjugate as dag(...).",
    "π": "write pi.",
}


def for_operator(name: str, known: Collection[str]) -> str:
    if name in ("I", "Id", "id", "eye", "qeye"):
        return _IDENTITY
    for pattern, meanings in _OPERATORS.items():
        if re.fullmatch(pattern, name.lower().replace("_", "")):
            if meant := [meaning for meaning in meanings if meaning in known]:
                return f"did you mean {meant[0]!r}? valid names: {', '.join(known)}."
            if meanings[0] in ("X", "Y", "Z"):
                # The nearest spelling would be a spin operator, which is another matrix.
                return f'only sites = "spin" has Pauli matrices; valid names: {", ".join(known)}.'
    return suggestion(name, known)


def for_name(name: str, known: Collection[str]) -> str:
    if name in _NAMES:
        return f"define it under [parameters]; or else, {_NAMES[name]}"
    return suggestion(name, known)
