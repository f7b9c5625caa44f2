"""One operator gives a line with its error band, and a sequence a space-time map.

A sweep is drawn against one of its names, and averaged over its realizations.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from ..errors import InputError
from ..results.atomic import replacing, writable_path
from ..sweeps.loading import loaded
from ..sweeps.sweep import Sweep
from .common import say

PURPOSE = "draw a result"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", type=Path, help="an HDF5 result")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="a .png, .pdf or .svg")
    add("--only", action="append", metavar="NAME", help="draw this observable; can be repeated")
    add("--against", metavar="NAME", help="of a sweep: a swept name, or time (default: the first)")
    add("--time", type=float, metavar="T", help="of a sweep: the time to draw (default: the last)")


def execute(arguments: argparse.Namespace) -> None:
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    output = writable_path(arguments.output, "the picture")
    result = loaded(arguments.result, with_states=False)
    if isinstance(result, Sweep):
        figure = result.plot(arguments.only, against=arguments.against, time=arguments.time)
    elif arguments.against is None and arguments.time is None:
        figure = result.plot(arguments.only)
    else:
        raise InputError(f"--against and --time are for sweeps, and {arguments.result} is one run.")
    try:
        kind, kinds = output.suffix[1:].lower(), figure.canvas.get_supported_filetypes()
        if kind not in kinds:
            raise InputError(f"the name of the picture must end in one of {', '.join(kinds)}.")
        with replacing(output) as stream:
            figure.savefig(stream, format=kind, dpi=150)
    finally:
        plt.close(figure)
    say(f"Wrote {output}")
