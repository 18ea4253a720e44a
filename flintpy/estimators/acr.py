"""ACR's module X-UNC: a wetland project's uncertainty from its plots, by equations 1 to 7."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from flintpy.arrays import Array
from flintpy.estimators import input_tables as inputs
from flintpy.estimators.acr_inputs import TOTAL, Pool, read_pools, read_rates
from flintpy.estimators.deductions import LEVEL, apply_rule
from flintpy.estimators.statistics import percent_of

if TYPE_CHECKING:
    import pandas as pd

TARGET_PERCENT = 10.0

_COLUMNS = ["scenario", "stratum", "pool", "estimate", "uncertainty_percent"]
_Row = tuple[str, str, str, float, float]


@dataclass(frozen=True, eq=False)
class AcrResult:
    """The tables of X-UNC."""

    acr: pd.DataFrame
    """Each pool, stratum and scenario in t CO2e, and last the project less the baseline."""
    deductions: pd.DataFrame
    missed: pd.DataFrame
    """The rows of `acr` whose pools miss the 10% target."""
    justifications: pd.DataFrame
    """The pools whose uncertainty was given, and why."""


@dataclass(frozen=True)
class _Estimate:
    value: float
    half_width: float
    """Of the 90% interval. Unlike a percentage, it survives a value of 0."""

    @property
    def percent(self) -> float:
        return float(percent_of(self.half_width, self.value))


def acr(
    plots: inputs.TableLike,
    strata: inputs.TableLike,
    proxies: inputs.TableLike | None = None,
    *,
    given: inputs.TableLike | None = None,
    ex_ante: bool = False,
    **reading: Any,
) -> AcrResult:
    """The uncertainty of the baseline, the project and both, and the deduction that follows.

    `plots` has `scenario`, `stratum`, `pool` and `tco2e_per_ha`; `strata` has `stratum` and
    `area_ha`; `proxies` has `loss_percent` and `years`. `given` adds pools without plots: it has
    the plots' columns, `uncertainty_percent`, `basis` and `justification`. `ex_ante` gives the
    project the baseline's uncertainty. Other keywords, such as `decimal` and `sheet`, say how to
    read the files.
    """
    import pandas as pd

    tables = {"plots": plots, "strata": strata, "proxies": proxies, "given": given}
    sheets = inputs.read_tables(tables, reading)
    pools = read_pools(sheets["plots"], sheets["strata"], sheets.get("given"), ex_ante)
    rate = _mean(read_rates(sheets["proxies"])) if "proxies" in sheets else _Estimate(math.nan, 0)
    table = pd.DataFrame(list(_rows(pools, rate, ex_ante)), columns=_COLUMNS)
    *_, reduction, uncertainty = table.iloc[-1]
    missed = table[
        (table["stratum"] != TOTAL)
        & (table["pool"] != TOTAL)
        & (table["uncertainty_percent"].round(9) > TARGET_PERCENT)
    ]
    justified = [
        (p.scenario, p.stratum, p.name, p.given.percent, p.given.basis, p.given.justification)
        for p in pools
        if p.given
    ]
    return AcrResult(
        table,
        pd.DataFrame([apply_rule(TOTAL, TARGET_PERCENT, uncertainty, reduction)]),
        missed.reset_index(drop=True),
        pd.DataFrame(
            justified, columns=[*_COLUMNS[:3], "uncertainty_percent", "basis", "justification"]
        ),
    )


def _rows(pools: list[Pool], rate: _Estimate, ex_ante: bool) -> Iterator[_Row]:
    rows, baseline = _scenario([pool for pool in pools if pool.scenario == "baseline"])
    baseline_percent = math.hypot(rate.percent, baseline.percent)  # equation 5
    yield from rows
    yield "baseline", TOTAL, "stocks", baseline.value, baseline.percent
    yield "baseline", TOTAL, "rate", rate.value, rate.percent
    yield "baseline", TOTAL, TOTAL, baseline.value, baseline_percent

    rows, project = _scenario([pool for pool in pools if pool.scenario == "project"])
    project_percent = baseline_percent if ex_ante else project.percent
    yield from ((*row[:4], math.nan) if ex_ante else row for row in rows)
    yield "project", TOTAL, TOTAL, project.value, project_percent

    total_percent = math.hypot(baseline_percent, project_percent)  # equation 1
    yield TOTAL, TOTAL, TOTAL, project.value - baseline.value, total_percent


def _scenario(pools: list[Pool]) -> tuple[list[_Row], _Estimate]:
    """A row for each pool and stratum (equations 2 and 6), and their sum (4 and 7)."""
    rows, strata = [], []
    for stratum in dict.fromkeys(pool.stratum for pool in pools):
        parts = {pool.name: _pool(pool) for pool in pools if pool.stratum == stratum}
        parts[TOTAL] = _sum(parts.values())
        strata.append(parts[TOTAL])
        rows += [(pools[0].scenario, stratum, n, e.value, e.percent) for n, e in parts.items()]
    return rows, _sum(strata) if strata else _Estimate(math.nan, math.nan)


def _pool(pool: Pool) -> _Estimate:
    if pool.given:
        value = pool.tco2e_per_ha[0] * pool.area_ha
        return _Estimate(value, abs(value) * pool.given.percent / 100)
    mean = _mean(np.array(pool.tco2e_per_ha))
    return _Estimate(mean.value * pool.area_ha, mean.half_width * pool.area_ha)


def _mean(values: Array) -> _Estimate:
    """The mean, give or take t(0.95, n - 1) standard errors."""
    from scipy.special import stdtrit

    n = len(values)
    mean = math.fsum(values) / n
    if n < 2:
        return _Estimate(mean, math.nan)
    se = math.sqrt(math.fsum((values - mean) ** 2) / (n - 1) / n)
    return _Estimate(mean, float(stdtrit(n - 1, 0.5 + LEVEL / 200)) * se)


def _sum(parts: Iterable[_Estimate]) -> _Estimate:
    """Independent errors add in quadrature."""
    values, half_widths = zip(*((part.value, part.half_width) for part in parts), strict=True)
    return _Estimate(math.fsum(values), math.hypot(*half_widths))
