"""Read the folder that `flintpy calibrate` wrote, and tie its posterior to a model's sources."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.compiler.inputs import Inputs
from flintpy.compiler.sources.binding import Sources
from flintpy.compiler.sources.scenarios import follows_value
from flintpy.errors import InputError, listing, warn
from flintpy.expressions.lookups import Cell, LookupTable
from flintpy.expressions.scope import Node, Scope
from flintpy.files.digests import digest, digest_of
from flintpy.files.folder import CALIBRATION
from flintpy.files.tables.read import read_sheet
from flintpy.uncertainty.kinds import Joint, Parametric
from flintpy.uncertainty.scores import Centre, Dimension, Posterior, Scores
from flintpy.uncertainty.sources import Drawn, SourceNode

FORMAT_VERSION = 1
RECORD, SCORES, POSTERIOR = CALIBRATION, "scores.csv", "posterior.csv"
_AGAIN = "run `flintpy calibrate` again"


@dataclass(frozen=True, eq=False)
class Stored:
    folder: str
    record: Mapping[str, Any]
    scores: Array

    @property
    def seeds(self) -> dict[str, int]:
        """A bootstrap's rows depend on the seed, so they are made again with the calibration's."""
        return dict.fromkeys(self.record["priors"], self.record["seed"])


def read_calibration(inputs: Inputs, folder: str) -> Stored:
    try:
        path = inputs.file(f"{folder}/{RECORD}")
    except InputError:
        raise InputError(
            f"there is no calibration in {folder}; run `flintpy calibrate MODEL --out {folder}` "
            "from this model's folder"
        ) from None
    scores, posterior = (inputs.file(f"{folder}/{name}") for name in (SCORES, POSTERIOR))
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} is from a later flintpy; install that, or {_AGAIN}")
        # A copy may have other line ends, so it is the numbers that are checked.
        table = np.loadtxt(scores, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8")
        if seal(record, table) != record["digest"]:
            raise ValueError
        size = len(record["dimensions"])
        rows: Index | slice = slice(None)
        if digest(posterior) != record["files"][POSTERIOR]:
            rows = _rows_left(posterior, folder, record["parameters"], table[:, size:])
    except (ValueError, KeyError, TypeError, OSError):
        raise InputError(
            f"{RECORD} or {SCORES} in {folder} is damaged or was changed; restore it, or {_AGAIN}"
        ) from None
    return Stored(folder, record, table[rows, :size])


def seal(record: Mapping[str, Any], table: Array) -> str:
    """A digest of all that a later run relies on."""
    keys = "seed", "priors", "parameters", "dimensions", "best"
    return digest_of([[record[key] for key in keys], np.ascontiguousarray(table)])


def _rows_left(path: Path, folder: str, names: Sequence[str], values: Array) -> Index:
    """Rows may be dropped or sorted, and a spreadsheet may round them."""
    from scipy.spatial import KDTree

    sheet = read_sheet(path, name=f"{folder}/{POSTERIOR}")
    if not len(sheet) or not all(sheet.find(name) for name in names):
        raise InputError(f"{sheet.name} no longer has rows of {listing(names)}; {_AGAIN}")
    given = np.column_stack([sheet.numbers(name) for name in names])
    unit = values.std(axis=0) + 1e-6 * np.abs(values).max(axis=0) + 1e-300
    gaps, rows = KDTree(values / unit).query(given / unit, p=np.inf)
    for row in np.flatnonzero(gaps > 1e-3)[:1]:
        raise InputError(
            f"{sheet.place(row)}: this is no row that the calibration found; restore the file, or "
            "draw values of your own with an `empirical` source"
        )
    return np.asarray(rows, np.intp)


def attach(
    stored: Stored, sources: Sources, mixing: Mapping[str, Mapping[str, float]]
) -> Posterior:
    """Refuse a posterior of other priors than these, and move the sources' central values."""
    record, model = stored.record, sources.inputs.model
    now, faults = priors_of(sources.uses, sources.inputs.land_table, mixing), []
    for name, then in record["priors"].items():
        if name in now and not set(then) <= set(now[name]):
            faults.append(
                f"the source `{name}` is not the prior that {stored.folder} was fitted with: its "
                f"keys, its correlations or the values that it reads have changed; {_AGAIN}"
            )
        elif name not in now and (model.observations or name not in record["of_errors_only"]):
            faults.append(
                f"{stored.folder} holds a posterior for the source `{name}`, which this model "
                f"lacks; restore it, or {_AGAIN}"
            )
    if faults:
        raise InputError(*faults)
    if model.observations and (new := sorted(now.keys() - set(record["sources"]))):
        warn(
            f"{stored.folder} was fitted without {listing(f'`{name}`' for name in new)}, so the "
            f"prior is drawn for that; if it bears on the observations, {_AGAIN}"
        )
    dimensions = [Dimension(source, int(key, 16)) for source, key in record["dimensions"]]
    named = {source for source, _ in dimensions}
    moved = frozenset(name for name in now if not named.isdisjoint(mixing.get(name, [name])))
    centre = Centre(Scores(dimensions, np.array([record["best"]])), mixing)
    for use in sources.uses:
        if use.source.name in moved:
            use.centre = centre
    _warn_of_scenarios(stored.folder, sources, moved)
    fitted = frozenset(int(mark, 16) for mark in record["observations"])
    return Posterior(stored.folder, Scores(dimensions, stored.scores), moved, fitted)


def _warn_of_scenarios(folder: str, sources: Sources, moved: frozenset[str]) -> None:
    """A fit that moves 1 to 0.7 also moves a scenario's 0 to -0.3, in the central run too."""
    first: dict[object, str] = {}
    for use in sources.uses if sources.inputs.model.scenarios else ():
        source = use.source
        if source.name in moved and not source.combine:
            with np.errstate(all="ignore"):
                mark = digest_of(list(_facts(use, sources.inputs.land_table)))
            if first.setdefault((source.name, use.column), mark) != mark:
                warn(
                    f"{source.place}: a scenario changes the values that `{source.name}` draws "
                    f"about, and the posterior in {folder} moves those as it moved the model's "
                    "own, in the central run too; to start from the fitted value, write the "
                    f"scenario's `{source.variable}` in terms of itself, as in `x: x * 0.5`"
                )


def priors_of(
    uses: Iterable[SourceNode], land: LookupTable | None, mixing: Mapping[str, Mapping[str, float]]
) -> dict[str, list[str]]:
    """For each source, a digest of each way in which it turns scores into values."""
    found: dict[str, set[str]] = {}
    for use in uses:
        with np.errstate(all="ignore"):
            facts = [*_facts(use, land), *_tied(mixing.get(use.source.name, {}))]
        found.setdefault(use.source.name, set()).add(digest_of(facts)[:16])
    return {name: sorted(own) for name, own in sorted(found.items())}


def _tied(weights: Mapping[str, float]) -> Iterator[object]:
    return ([name, _rounded(weight)] for name, weight in sorted(weights.items()))


def _facts(use: SourceNode, land: LookupTable | None) -> Iterator[object]:
    source = use.source
    yield from (source.variable, source.distribution, source.per, source.combine, use.column)
    yield source.parameters.get("where")
    for key, given in sorted(use.parameters.items()):
        written = source.parameters.get(key)
        yield from (key, "".join(written.split()) if isinstance(written, str) else None)
        for part in given if isinstance(given, tuple) else [given]:
            yield from _read(part, land) if isinstance(part, Node) else [_rounded(part)]
    if isinstance(use, Joint):
        yield _rounded(use.loadings)
    elif isinstance(use, Parametric) and use.rows is not None:
        yield _rounded(use.rows.quantile((np.arange(64) + 0.5) / 64))
    elif follows_value(use):
        yield from _read(use.value, land)
    if "row" in source.per:  # another table's third row is not this one's
        yield from _read(use.value, None)


def _read(node: Node, land: LookupTable | None) -> Iterator[object]:
    """The numbers behind a node. The land is left out, since a later run may be of other land."""
    if isinstance(node, Drawn):
        yield from _read(node.children[0], land)
    elif isinstance(node, Cell):
        yield node.column if land and node.sheet is land.sheet else _rounded(node.values)
    elif node.spatial or node.cadence or node.sources:
        for child in node.children:
            yield from _read(child, land)
    else:
        yield _rounded(Scope({}).value(node).array)


def _rounded(values: Array | float) -> list[str]:
    return [f"{value:.9g}" for value in np.ravel(values).tolist()]
