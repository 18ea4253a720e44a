"""What a programme withholds from an emission reduction because of its uncertainty."""

import bisect
import math
from typing import Literal

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import warn
from flintpy.estimators.statistics import percent_of, summarise_result

Rule = Literal["fcpf", "art_trees"] | float
"""A programme's name, or the percentage over which the excess is deducted."""

COLUMNS = ("result", "rule", "uncertainty_percent", "deduction_percent", "before", "after")
LEVEL = 90.0
"""Every rule is written for the 90% interval."""

_FEWEST_ITERATIONS = 200
"""With fewer, under ten lie beyond each end of the interval, and it tends to be too narrow."""

_FCPF_EDGES = (15.0, 30.0, 60.0, 100.0)
_FCPF_DEDUCTIONS = (0.0, 4.0, 8.0, 12.0, 15.0)


def fcpf(uncertainty_percent: float) -> float:
    """FCPF Methodological Framework, criterion 22. A band includes its upper edge."""
    # Rounding keeps a float's last bit from lifting an exact 15% into the next band.
    return _FCPF_DEDUCTIONS[bisect.bisect_left(_FCPF_EDGES, round(uncertainty_percent, 9))]


def art_trees(uncertainty_percent: float) -> float:
    """TREES 2.0: the cut that leaves a 30% risk of crediting too much."""
    return 0.524417 * uncertainty_percent / 1.645006


def excess_over(uncertainty_percent: float, allowed_percent: float) -> float:
    """ACR's X-UNC, section II: whatever exceeds the allowed uncertainty."""
    return max(uncertainty_percent - allowed_percent, 0.0)


def centre_of(rule: Rule) -> Literal["median", "mean"]:
    """What the half-width is a percentage of.

    FCPF's guidance (section 3.4) takes the median. X-UNC (section II A) and TREES take the mean.
    """
    return "median" if rule == "fcpf" else "mean"


def uncertainty_of(
    name: str, rule: Rule, values: Array | None, scrambles: int = 0, start: float = math.nan
) -> float | None:
    """As the rule measures it, from a result's iterations. None if there are too few.

    `start` is the figure that is cut, if that is meant to lie amid these iterations.
    """
    drawn = None if values is None or not len(values) else values[None]
    summary = summarise_result(drawn, np.array([start]), LEVEL, scrambles)
    row = {column: float(cells[0]) for column, cells in summary.items()}
    if math.isnan(row["half_width"]):
        warn(
            f"{name} has no deduction, since its uncertainty is unknown; that needs sources under "
            "`uncertainty`, and two or more iterations that all give a number"
        )
        return None
    low, high = row["percentile_low"], row["percentile_high"]
    centre = centre_of(rule)
    uncertainty = float(percent_of(row["half_width"], row[centre]))
    if low < high and low <= 0 <= high:
        warn(
            f"the {centre} of {name}, {row[centre]:,.7g}, is near zero beside its 90% interval "
            f"({low:,.7g} to {high:,.7g}), so even its sign is in doubt and a percentage of it "
            "means little; report the interval as well"
        )
    if row["median"] and high - low <= 1e-9 * abs(row["median"]):
        warn(
            f"{name} has no uncertainty at all, so nothing is deducted; check that sources reach "
            "it, and that errors which were measured separately do not share a draw and cancel"
        )
    elif values is not None and len(values) < _FEWEST_ITERATIONS:
        warn(
            f"the deduction of {name} rests on only {len(values)} iterations, which tend to give "
            "too narrow an interval; raise `iterations`"
        )
    _warn_if_off_centre(name, row)
    se = row["uncertainty_se"] * uncertainty / (row["uncertainty_percent"] or 1)
    _warn_near_an_edge(name, rule, uncertainty, se)
    return uncertainty


def apply_rule(
    name: str, rule: Rule, uncertainty_percent: float, before: float
) -> dict[str, str | float]:
    """A row of `deductions.csv` from a known uncertainty. NaN stands for a percentage of zero."""
    percent = percent_for(name, rule, uncertainty_percent)
    warn_if_negative(name, before)
    after = min(before, before * (1 - percent / 100))
    label = rule if isinstance(rule, str) else f"excess_over_{rule:g}"
    cells: list[str | float] = [name, label, uncertainty_percent, percent, before, after]
    return dict(zip(COLUMNS, cells, strict=True))


def percent_for(name: str, rule: Rule, uncertainty_percent: float) -> float:
    percent = _percent(rule, math.inf if math.isnan(uncertainty_percent) else uncertainty_percent)
    if percent > 100:
        warn(f"the rule would deduct more than all of {name}, so the deduction stops at 100%")
    return min(percent, 100.0)


def warn_if_negative(name: str, before: float) -> None:
    if before < 0:
        warn(
            f"{name} is negative ({before:,.7g}), so there is nothing to deduct from and it is "
            "left as it is; a rule expects a reduction or a removal to be positive"
        )


def _percent(rule: Rule, uncertainty_percent: float) -> float:
    if isinstance(rule, str):
        return {"fcpf": fcpf, "art_trees": art_trees}[rule](uncertainty_percent)
    return excess_over(uncertainty_percent, rule)


def _warn_if_off_centre(name: str, row: dict[str, float]) -> None:
    """Far is 5% of the median, or 1% of it if that is also a third of the interval's half-width."""
    gap, size = abs(row["central"] - row["median"]), abs(row["median"])
    far = min(0.05 * size, max(0.01 * size, row["half_width"] / 3))
    if size and gap > far and gap > row["median_high"] - row["median_low"]:
        side = "above" if row["central"] > row["median"] else "below"
        warn(
            f"the deduction of {name} starts from its central value, {row['central']:,.7g}, which "
            f"is {100 * gap / size:.3g}% {side} the iterations' median, {row['median']:,.7g}; "
            "centre each variable on its source, feed a posterior in with `calibration`, or set "
            "`before: median`"
        )


def edges_of(rule: Rule) -> tuple[float, ...]:
    """The uncertainties above which the deduction jumps, or begins."""
    return {"fcpf": _FCPF_EDGES, "art_trees": ()}[rule] if isinstance(rule, str) else (rule,)


def _warn_near_an_edge(name: str, rule: Rule, uncertainty: float, se: float) -> None:
    crossed = [edge for edge in edges_of(rule) if abs(uncertainty - edge) < 2 * se]
    if crossed:
        warn(
            f"the uncertainty of {name}, {uncertainty:.2f}% with a sampling error of {se:.2g} "
            f"points, could fall on either side of the rule's edge at {crossed[0]:g}%, so another "
            "seed could change the deduction; raise `iterations`"
        )
