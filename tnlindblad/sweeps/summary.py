"""What was swept and what failed, and the single values at each point's last time."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._display import GAP, Summary, known, shortened
from .grid import described

if TYPE_CHECKING:
    from .sweep import Sweep

_VALUES_SHOWN, _ROWS_SHOWN, _COLUMNS_SHOWN = 8, 20, 3


def summary(sweep: Sweep) -> Summary:
    infos = [result.info for result in sweep.results]
    failed = f" and {len(sweep.failed)} failed" if sweep.failed else ""
    facts = [("points", f"{len(sweep)} done{failed}")]
    for name in sweep.names:
        values = shortened(list(map(str, sweep.values(name))), _VALUES_SHOWN, "...")
        facts.append((name, ", ".join(values)))
    for key in ("solver", "backend"):
        facts.append((key, ", ".join(dict.fromkeys(str(i[key]) for i in infos if key in i))))
    names = dict.fromkeys(name for result in sweep.results for name in result.expect)
    facts.append(("observables", ", ".join(names)))
    facts.append(("set", ", ".join(sweep.info.get("job", {}).get("overrides", ()))))
    facts.append(("wall time", f"{sum(info.get('wall_time', 0) for info in infos):.1f} s in all"))
    facts += [("failed", f"{described(point)}: {error}") for point, error in sweep.failed]
    facts += [("warning", message) for message in warnings_of(sweep)]
    rows = []
    for point, result in sweep:
        single = [name for name, values in result.expect.items() if values.ndim == 1]
        words = [
            f"{name} = {result.expect[name][-1]:.6g}"
            + (f" +- {result.stderr[name][-1]:.2g}" if name in result.stderr else "")
            for name in single[:_COLUMNS_SHOWN]
        ]
        rows += [(f"{described(point)}:", ", ".join(words))] if words else []
    rows = shortened(rows, _ROWS_SHOWN, GAP)
    return Summary("Sweep", known(facts), "At the last time", rows, shares_width=False)


def warnings_of(sweep: Sweep) -> list[str]:
    """Those about the job, and those of the first points that have their own."""
    common = sweep.info.get("warnings", [])
    own = [
        f"at {described(point)}: {message}"
        for point, result in sweep
        for message in result.info.get("warnings", ())
        if message not in common
    ]
    more = len(own) - _VALUES_SHOWN
    rest = [f"{more} more are in the info of the points."] if more > 0 else []
    return [*common, *own[:_VALUES_SHOWN], *rest]
