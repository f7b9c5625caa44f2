"""Runs that are hard for one reason each, with default settings."""

from __future__ import annotations

import warnings

import tnlindblad as tl

from .harness import Row, timed
from .speed_cases import CASES


def run() -> list[Row]:
    warnings.simplefilter("ignore", tl.AccuracyWarning)
    # These load the real and the complex kernels.
    CASES["bosons"](4), CASES["monitored_fermions"](12)
    return [Row(name.replace("_", " "), timed(work, 1)[0], " s") for name, work in CASES.items()]
