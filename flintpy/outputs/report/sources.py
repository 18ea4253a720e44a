"""Each source of uncertainty, in words."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flintpy.errors import listing
from flintpy.uncertainty.sources import Source

if TYPE_CHECKING:
    from flintpy.methods.run import Run

_NOT_PARAMETERS = {"variable", "distribution", "per", "group", "where", "range", "combine"}
_MOST_LETTERS = 200


class SourceRow(NamedTuple):
    name: str
    group: str | None
    variable: str
    distribution: str
    parameters: list[str]
    sharing: str


def source_rows(run: Run) -> list[SourceRow]:
    return [_row(run, source) for source in run.program.sources.values()]


def correlation_lines(run: Run) -> list[str]:
    posterior, joint = run.program.posterior, []
    if posterior and (names := [name for name in run.program.sources if name in posterior.sources]):
        joint = [
            f"{listing(names)} take whole rows of the posterior in {posterior.folder}, in place of "
            "the priors above, and their central values are its best set"
        ]
    return joint + [
        f"{' and '.join(pair.between)}: "
        + (f"r = {pair.r:g}" if pair.r is not None else f"r from the data in {_spelt(pair.data)}")
        for pair in run.settings.correlations
    ]


def _row(run: Run, source: Source) -> SourceRow:
    spec = run.settings.sources.get(source.name)
    if spec is None:
        sharing = "Its rows are drawn together, with the errors that its data give"
        return SourceRow(source.name, None, source.variable, source.distribution, [], sharing)
    given = {key: value for key, value in spec if key in spec.model_fields_set}
    given |= spec.model_extra or {}
    parameters = [f"{k} = {_spelt(v)}" for k, v in given.items() if k not in _NOT_PARAMETERS]
    variable = source.variable
    for column, wanted in spec.where.items():
        variable += f", where {column} is {' or '.join(wanted)}"[:_MOST_LETTERS]
    if source.combine:
        variable += " (added)" if source.combine == "add" else " (multiplied)"
    sharing = _sharing(source.per, spec.range)
    return SourceRow(source.name, source.group, variable, source.distribution, parameters, sharing)


def _sharing(per: tuple[str, ...], metres: float | None) -> str:
    if per == ("all",):
        return "One draw, shared by all"
    reach = f", correlated over a range of {metres:,g} m" if metres else ""
    return f"A draw for each {' and '.join(per)}{reach}"


def _spelt(value: object) -> str:
    if isinstance(value, Mapping):
        words = "{" + listing((f"{key}: {_spelt(item)}" for key, item in value.items()), 6) + "}"
    elif isinstance(value, list | tuple | np.ndarray):
        more = f" and {len(value) - 6:,} more" if len(value) > 6 else ""
        words = f"[{', '.join(map(_spelt, value[:6]))}{more}]"
    elif isinstance(value, str | int | float | np.number | os.PathLike):
        words = str(value)
    else:
        words = f"a {type(value).__name__} given in Python"
    return words if len(words) <= _MOST_LETTERS else words[:_MOST_LETTERS] + "…"
