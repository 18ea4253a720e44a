"""Tie sources together through a Gaussian copula."""

from flintpy.compiler.sources.binding import Sources
from flintpy.compiler.sources.data import complete_rows, observations
from flintpy.compiler.sources.sharing import (
    check_keys_meet,
    check_rows_meet,
    hidden_keys,
    two_meanings,
)
from flintpy.draws import copula
from flintpy.errors import InputError, suggest
from flintpy.model.schema import Correlation
from flintpy.uncertainty.sources import Source


def mixing(sources: Sources) -> dict[str, dict[str, float]]:
    """For each correlated source, its weights on the independent normals of its set."""
    uncertainty, faults = sources.inputs.model.uncertainty, sources.inputs.faults
    pairs: dict[tuple[str, str], float] = {}
    for index, spec in enumerate(uncertainty.correlations if uncertainty else []):
        path = ("uncertainty", "correlations", index)
        with faults.at(*path):
            a, b = (_source(sources, name) for name in sorted(spec.between))
            if a is b or (a.name, b.name) in pairs:
                raise InputError("name two different sources, and each pair only once")
            _check_sharing(sources, a, b)
            pairs[a.name, b.name] = _estimated(sources, spec, path) if spec.r is None else spec.r
    with faults.at("uncertainty", "correlations"):
        if pairs:
            return copula.mixing(sorted({name for pair in pairs for name in pair}), pairs)
    return {}


def _source(sources: Sources, name: str) -> Source:
    if name not in sources.all:
        raise InputError(f"there is no source `{name}`; {suggest(name, sources.all)}")
    source = sources.all[name]
    if not source.kind.correlates:
        raise InputError(f"`{name}` is a {source.distribution} source, which cannot be correlated")
    return source


def _check_sharing(sources: Sources, a: Source, b: Source) -> None:
    """Draws are correlated key by key, so two sources with no key in common would not be."""
    both = f"`{a.name}` and `{b.name}`"
    if a.per != b.per or a.parameters.get("range") != b.parameters.get("range"):
        raise InputError(
            f"{both} are correlated draw by draw, so give them the same `per` and `range`"
        )
    if sources.grids.get(a.name) != sources.grids.get(b.name):
        raise InputError(f"{both} are drawn on different grids; put their maps on one grid")
    if a.name in sources.row_keys and b.name in sources.row_keys:
        check_rows_meet(sources.row_keys[a.name], sources.row_keys[b.name], both)
    for name, key in sources.named_keys.get(a.name, {}).items():
        check_keys_meet(name, key, sources.named_keys.get(b.name, {}).get(name, key), both)
    for one, other in (a, b), (b, a):
        theirs = {table for table, _, _ in sources.lookups[other.name]}
        for table, row, names in sources.lookups[one.name]:
            for name in hidden_keys(table, row, one.per, names):
                if not any(own.name != "land" and own.sheet.find(name) for own in theirs):
                    raise two_meanings(name, both)


def _estimated(sources: Sources, spec: Correlation, path: tuple[str | int, ...]) -> float:
    table = sources.inputs.table("data", spec.data, (*path, "data"))
    data = observations(table, spec.columns or [], spec.skip_empty)
    return copula.estimate(*complete_rows(data, table.sheet.name, 3).T)
