"""X-UNC's tables, checked against each other and gathered into pools."""

from dataclasses import dataclass, field

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError, listing, warn
from flintpy.estimators import input_tables as inputs
from flintpy.files.tables.percentages import warn_if_fractions
from flintpy.files.tables.sheet import Sheet, canonical, quoted

TOTAL = "total"

_SCENARIOS = ("baseline", "project")
_BASES = ("default", "expert", "conservative")
_NOT_A_NAME = "that name is kept for the sums in acr.csv, so remove the row or rename it"


@dataclass(frozen=True)
class Given:
    """An uncertainty that does not come from plots."""

    percent: float
    basis: str
    justification: str


@dataclass
class Pool:
    """One pool or source in one stratum of one scenario."""

    scenario: str
    stratum: str
    name: str
    area_ha: float
    place: str
    """Its first row."""
    given: Given | None
    tco2e_per_ha: list[float] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{quoted(self.name)} in stratum {quoted(self.stratum)} of the {self.scenario}"


def read_pools(plots: Sheet, strata: Sheet, given: Sheet | None, ex_ante: bool) -> list[Pool]:
    """Every pool, in the order of `acr.csv`."""
    names = _names(strata, "stratum")
    inputs.refuse_repeats(strata, names, "stratum")
    area_column = inputs.first_column(strata, "area_ha", "area")
    area = strata.numbers(area_column)
    inputs.refuse(strata, area_column, area <= 0, "give the stratum's hectares, above 0")

    found: dict[tuple[str, str, str], Pool] = {}
    spellings: dict[str | float, str] = {}
    for sheet in [plots] if given is None else [plots, given]:
        rows = zip(
            _choices(sheet, "scenario", _SCENARIOS),
            inputs.look_up(sheet, "stratum", names, strata.name).tolist(),
            (spellings.setdefault(canonical(name), name) for name in _names(sheet, "pool")),
            sheet.numbers("tco2e_per_ha").tolist(),
            _given(sheet) if sheet is given else [None] * len(sheet),
            strict=True,
        )
        for row, (scenario, stratum, name, value, stated) in enumerate(rows):
            key = (scenario, names[stratum], name)
            if key not in found:
                found[key] = Pool(*key, float(area[stratum]), sheet.place(row), stated)
            elif stated:
                raise InputError(
                    f"{sheet.place(row)}: {found[key]} is already at {found[key].place}; a pool "
                    "has either plots or one given row"
                )
            found[key].tco2e_per_ha.append(value)
    pools = [found[key] for key in sorted(found, key=lambda k: list(map(inputs.label_order, k)))]
    _check_coverage(pools, plots.name, strata, names, ex_ante)
    _warn_of_odd_pools(pools)
    _warn_of_repeated_plots(plots)
    return pools


def read_rates(proxies: Sheet) -> Array:
    """Each proxy area's loss, in percent a year."""
    loss, years = inputs.not_negative(proxies, "loss_percent"), proxies.numbers("years")
    inputs.refuse(proxies, "loss_percent", loss > 100, "no more than 100% can be lost")
    inputs.refuse(proxies, "years", years <= 0, "give the years that the loss took, above 0")
    if proxies.find("proxy"):
        inputs.refuse_repeats(proxies, proxies.labels("proxy"), "proxy")
    if len(proxies) < 2:
        raise InputError(
            f"{proxies.name} has one proxy, but an interval needs two; add more, or leave the "
            "proxies out if the rate is the project area's own or a long-term average"
        )
    return loss / years


def _names(sheet: Sheet, column: str) -> list[str]:
    names = sheet.labels(column)
    inputs.refuse(sheet, column, np.array([n.casefold() == TOTAL for n in names]), _NOT_A_NAME)
    return names


def _choices(sheet: Sheet, column: str, choices: tuple[str, ...]) -> list[str]:
    cells = [cell.casefold() for cell in sheet.labels(column)]
    wrong = np.array([cell not in choices for cell in cells])
    inputs.refuse(sheet, column, wrong, f"the choices are {listing(choices)}")
    return cells


def _given(sheet: Sheet) -> list[Given | None]:
    column = "uncertainty_percent"
    bases = _choices(sheet, "basis", _BASES)
    percent = sheet.numbers(column, allow_empty=True)
    conservative = np.array(bases) == "conservative"
    inputs.refuse(sheet, column, conservative & (np.abs(percent) > 0), "a conservative value has 0")
    fix = "give the 90% interval as a percentage above 0; only a conservative value may have none"
    inputs.refuse(sheet, column, ~conservative & ~(percent > 0), fix)
    warn_if_fractions(percent, f"{sheet.name}: {column}")
    reasons = sheet.column("justification").text
    fix = "name the value's source, or say why it is conservative"
    inputs.refuse(sheet, "justification", reasons == "", fix)
    rows = zip(np.nan_to_num(percent).tolist(), bases, reasons.tolist(), strict=True)
    return [Given(*row) for row in rows]


def _check_coverage(
    pools: list[Pool], plots: str, strata: Sheet, names: list[str], ex_ante: bool
) -> None:
    """A stratum that one scenario lacked would pass for a gain or a loss of all its carbon."""
    faults = []
    for scenario in _SCENARIOS:
        covered = {pool.stratum for pool in pools if pool.scenario == scenario}
        if covered:
            faults += [
                f"{strata.place(row)}: stratum {quoted(name)} has no plots in the {scenario}; add "
                "them, give its pools with `given` (--given), or remove the stratum"
                for row, name in enumerate(names)
                if name not in covered
            ]
        elif scenario == "baseline":
            faults.append(f"{plots} has no plots in the baseline; add them")
        elif not ex_ante:
            faults.append(f"{plots} has no plots in the project; add them, or use --ex-ante")
    faults += [
        f"{pool.place}: {pool} has one plot, but an interval needs two; check its spelling, add "
        "plots, or give its uncertainty with `given` (--given)"
        for pool in pools
        if len(pool.tco2e_per_ha) < 2
        and not (pool.given or (ex_ante and pool.scenario == "project"))
    ]
    if faults:
        raise InputError(*faults)


def _warn_of_odd_pools(pools: list[Pool]) -> None:
    keys = {(pool.scenario, pool.stratum, pool.name) for pool in pools}
    for pool in pools:
        for other in {pool.scenario for pool in pools}:
            if (other, pool.stratum, pool.name) not in keys:
                warn(f"{pool.place}: {pool} is not in the {other}, where it counts as 0")
        if min(pool.tco2e_per_ha) < 0 < max(pool.tco2e_per_ha):
            warn(
                f"{pool.place}: {pool} has plots above 0 and plots down to "
                f"{min(pool.tco2e_per_ha):g}; if that stands for no data, remove those rows"
            )


def _warn_of_repeated_plots(plots: Sheet) -> None:
    """A plot that is listed twice would narrow its pool's interval."""
    named = plots.find(inputs.first_column(plots, "plot", "plot_id"))
    if named is None:
        return
    columns = [plots.labels(name) for name in ("scenario", "stratum", "pool")]
    first: dict[tuple[str, ...], int] = {}
    for row, key in enumerate(zip(*columns, named.text.tolist(), strict=True)):
        if key[-1] and first.setdefault(key, row) != row:
            warn(
                f"{plots.place(row)}: plot {quoted(key[-1])} already has this pool at "
                f"{plots.place(first[key])}, and each row counts as a plot; keep one row for it"
            )
            return
