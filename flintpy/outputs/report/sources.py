"""Each source of uncertainty, in words."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flintpy.errors import listing
from flintpy.outputs.language import _, joined, localised, number
from flintpy.outputs.report.definitions import condition, key_name
from flintpy.uncertainty.sources import Source

if TYPE_CHECKING:
    from flintpy.methods.run import Run

_NOT_PARAMETERS = {"variable", "distribution", "per", "group", "where", "range", "combine"}
_NOT_PARAMETERS |= {"citation"}
_MOST_LETTERS = 200


class SourceRow(NamedTuple):
    name: str
    group: str | None
    variable: str
    distribution: str
    parameters: list[str]
    sharing: str
    citation: str | None = None


def source_rows(run: Run) -> list[SourceRow]:
    return [_row(run, source) for source in run.program.sources.values()]


def correlation_lines(run: Run) -> list[str]:
    posterior, joint = run.program.posterior, []
    if posterior and (names := [name for name in run.program.sources if name in posterior.sources]):
        joint = [
            _(
                "{names} take whole rows of the posterior in {folder}, in place of the priors "
                "above, and their central values are its best set",
                names=joined(names),
                folder=posterior.folder,
            )
        ]
    return joint + [
        f"{joined(pair.between)}: "
        + (
            _("r from the data in {file}", file=_spelt(pair.data))
            if pair.r is None
            else "r = " + localised(f"{pair.r:g}")
        )
        for pair in run.settings.correlations
    ]


def _row(run: Run, source: Source) -> SourceRow:
    spec = run.settings.sources.get(source.name)
    if spec is None:
        sharing = _("Its rows are drawn together, with the errors that its data give")
        return SourceRow(source.name, None, source.variable, source.distribution, [], sharing)
    given = {key: value for key, value in spec if key in spec.model_fields_set}
    given |= spec.model_extra or {}
    parameters = [f"{k} = {_spelt(v)}" for k, v in given.items() if k not in _NOT_PARAMETERS]
    variable = source.variable
    for column, wanted in spec.where.items():
        variable += f", {condition(column, wanted)}"[:_MOST_LETTERS]
    if source.combine:
        variable += " " + (_("(added)") if source.combine == "add" else _("(multiplied)"))
    sharing = _sharing(source.per, spec.range)
    return SourceRow(
        source.name, source.group, variable, source.distribution, parameters, sharing, spec.citation
    )


def _sharing(per: tuple[str, ...], metres: float | None) -> str:
    if per == ("all",):
        return _("One draw, shared by all")
    each = _("A draw for each {keys}", keys=joined(map(key_name, per)))
    if not metres:
        return each
    return _("{draws}, correlated over a range of {metres} m", draws=each, metres=number(metres))


def _spelt(value: object) -> str:
    if isinstance(value, Mapping):
        words = "{" + listing((f"{key}: {_spelt(item)}" for key, item in value.items()), 6) + "}"
    elif isinstance(value, list | tuple | np.ndarray):
        more = " " + _("and {count} more", count=number(len(value) - 6)) if len(value) > 6 else ""
        words = f"[{', '.join(map(_spelt, value[:6]))}{more}]"
    elif isinstance(value, str | int | float | np.number | os.PathLike):
        words = str(value)
    else:
        words = _("a {type} given in Python", type=type(value).__name__)
    return words if len(words) <= _MOST_LETTERS else words[:_MOST_LETTERS] + "…"
