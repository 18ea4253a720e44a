"""Which trees stand in which plots, and which plots in which clusters, strata and censuses."""

import hashlib
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.provider import Context, Sheet, canonical

from .keys import TreeKeys, read

Key = tuple[str, ...]
_NOTHING = ("", "NA", "-")


@dataclass(frozen=True, eq=False)
class Census:
    """A *visit* is one plot in one census. The trees are in the order of their visits."""

    trees: Sheet
    """With their plots' columns too."""
    diameter: Array
    names: list[str]
    """Of the trees, or empty texts."""
    tree_keys: Index
    """The same for one tree in every census."""
    visit_of_tree: Index
    visits: Sheet
    labels: dict[str, list[str]]
    """Each visit's `stratum`, `cluster`, `plot` and `census`, of those that there are."""

    @cached_property
    def by(self) -> tuple[str, ...]:
        return tuple(name for name in ("stratum", "census") if name in self.labels)

    @cached_property
    def rows(self) -> list[Key]:
        """The keys of the means."""
        return sorted(set(self.keys(*self.by)), key=in_order)

    @cached_property
    def row_of_visit(self) -> Index:
        return positions(self.keys(*self.by), self.rows)

    @cached_property
    def plot_counts(self) -> Index:
        return np.bincount(self.row_of_visit)

    @cached_property
    def measurement_keys(self) -> Index:
        """Another for each census."""
        return self.tree_keys ^ hashed(self.keys("census"))[self.visit_of_tree]

    def keys(self, *names: str) -> list[Key]:
        """For each visit, those of these labels that there are."""
        columns = [self.labels[name] for name in names if name in self.labels]
        return list(zip(*columns, strict=True)) if columns else [()] * len(self.visits)

    def by_visit(self, of_trees: Array) -> Array:
        return np.asarray(np.bincount(self.visit_of_tree, of_trees, len(self.visits)), np.float64)

    def name_of(self, visit: int) -> str:
        named = (name for name in ("cluster", "plot", "census") if name in self.labels)
        return " ".join(self.labels[name][visit] for name in named)


def positions(keys: Iterable[Hashable], among: Iterable[Hashable]) -> Index:
    found = {key: at for at, key in enumerate(among)}
    return np.array([found[key] for key in keys], np.intp)


def in_order(key: Key) -> list[tuple[bool, str | float, str]]:
    return [(isinstance(code := canonical(text), str), code, text) for text in key]


def hashed(keys: Iterable[Key]) -> Index:
    """Whole numbers to draw by, so that sorting a file changes no draw."""
    texts = ("\0".join(key).encode("utf-8", "surrogatepass") for key in keys)
    digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
    return np.frombuffer(digests, "<i8").astype(np.intp)


class _Spelling:
    """Gives a label one spelling in every table: `01` and `1` are one plot."""

    def __init__(self, match_case: bool) -> None:
        self.match_case = match_case
        self.first: dict[tuple[str, str | float], str] = {}

    def keys(self, sheet: Sheet, columns: Sequence[str], allow_empty: bool = False) -> list[Key]:
        spelt = []
        for column in columns:
            cells = sheet.labels(column, allow_empty=allow_empty, match_case=self.match_case)
            own = {
                cell: self.first.setdefault((column, canonical(cell, self.match_case)), cell)
                for cell in dict.fromkeys(cells)
            }
            spelt.append([own[cell] for cell in cells])
        return list(zip(*spelt, strict=True)) if spelt else [()] * len(sheet)


def read_census(keys: TreeKeys, context: Context) -> Census:
    sheet, spelling = read(keys.trees, keys, context), _Spelling(context.match_case)
    plots = read(keys.plots.table, keys.plots, context) if keys.plots else None
    naming = list(keys.plot)
    # Plots are often numbered anew in each cluster.
    if keys.cluster and all(own.find(keys.cluster) for own in (sheet, plots) if own):
        naming = list(dict.fromkeys([keys.cluster, *naming]))
    dated = [keys.census] if keys.census else []
    of_row = spelling.keys(sheet, [*naming, *dated])
    if plots:
        visit_keys, visits = _listed_visits(plots, sheet, of_row, naming, dated, spelling)
    else:
        visit_keys = sorted(set(of_row), key=in_order)
        visits = sheet.take(np.unique(positions(of_row, visit_keys), return_index=True)[1])
    visit = positions(of_row, visit_keys)
    if plots:
        added = (own for own in visits.take(visit).columns if not sheet.find(own.name))
        sheet = replace(sheet, columns=(*sheet.columns, *added))

    labels = {}
    plot_keys = [key[: len(naming)] for key in visit_keys]
    for name, column in ("stratum", keys.stratum), ("cluster", keys.cluster):
        if column:
            labels[name] = _one_a_plot(column, sheet, visit, visits, plot_keys, spelling)
    labels["plot"] = [" ".join(key[-len(keys.plot) :]) for key in plot_keys]
    labels |= {"census": [key[-1] for key in visit_keys]} if dated else {}
    _warn_of_unused_columns(keys, sheet, visit)

    rows, diameter = _trees(keys, context, sheet, visit)
    trees, visit = sheet.take(rows), visit[rows]
    names, own_keys = _tree_names(keys, trees, visit, diameter, spelling)
    whole = [(*plot_keys[at], *key) for at, key in zip(visit.tolist(), own_keys, strict=True)]
    tree_keys = hashed(whole)
    order = np.lexsort([tree_keys, visit])
    names = [names[at] for at in order.tolist()]
    found = trees.take(order), diameter[order], names, tree_keys[order], visit[order]
    census = Census(*found, visits, labels)
    _warn_of_missed_visits(census)
    return census


def _listed_visits(
    plots: Sheet,
    trees: Sheet,
    of_row: list[Key],
    naming: list[str],
    dated: list[str],
    spelling: _Spelling,
) -> tuple[list[Key], Sheet]:
    own_dates = [column for column in dated if plots.find(column)]
    row_of: dict[Key, int] = {}
    for row, key in enumerate(spelling.keys(plots, [*naming, *own_dates])):
        if row_of.setdefault(key, row) != row:
            raise InputError(
                f"{plots.place(row)}: the plot {' '.join(key)} is already at "
                f"{plots.place(row_of[key])}; keep one row, or set `census` or `plot` to the "
                "columns that tell them apart"
            )
    if dated and not own_dates:
        censuses, seen = sorted({key[-1] for key in of_row}), set(of_row)
        row_of = {(*key, when): row for key, row in row_of.items() for when in censuses}
        wooded = {key[:-1] for key in seen}
        for key in (key for key in row_of if key not in seen and key[:-1] in wooded):
            raise InputError(
                f"{plots.place(row_of[key])}: the plot {' '.join(key[:-1])} has trees, but none in "
                f"{key[-1]}, so it was either cleared or not visited; give {plots.name} a column "
                f"`{dated[0]}`, and a row for each visit"
            )
    for key in (key for key in dict.fromkeys(of_row) if key not in row_of):
        hint = suggest(" ".join(key), map(" ".join, row_of))
        raise InputError(
            f"{trees.place(of_row.index(key))}: {plots.name} has no row for the plot "
            f"{' '.join(key)}; add one, or correct the name ({hint})"
        )
    visits = sorted(row_of, key=in_order)
    return visits, plots.take([row_of[key] for key in visits])


def _one_a_plot(
    column: str, trees: Sheet, visit: Index, visits: Sheet, plots: list[Key], spelling: _Spelling
) -> list[str]:
    """Each visit's label, on which all the rows of its plot must agree."""
    first: dict[Key, tuple[str, Sheet, int]] = {}
    tables = [(visits, np.arange(len(visits)))] * bool(visits.find(column)) + [(trees, visit)]
    for sheet, owners in tables:
        cells = spelling.keys(sheet, [column], allow_empty=True)
        for row, ((label,), owner) in enumerate(zip(cells, owners.tolist(), strict=True)):
            if label:
                known, where, at = first.setdefault(plots[owner], (label, sheet, row))
                if known != label:
                    raise InputError(
                        f"{sheet.place(row)}: the plot {' '.join(plots[owner])} has the {column} "
                        f"{label}, but {known} at {where.place(at)}; correct one, or if plots are "
                        f"numbered anew in each, set `plot: [{column}, plot]`"
                    )
    for at in (at for at, plot in enumerate(plots) if plot not in first):
        raise InputError(
            f"{visits.place(at)}: the plot {' '.join(plots[at])} has no `{column}`; give it one"
        )
    return [first[plot][0] for plot in plots]


def _trees(keys: TreeKeys, context: Context, sheet: Sheet, visit: Index) -> tuple[Index, Array]:
    """The rows that are trees, and their diameters. A plot's only row may say that it has none."""
    diameter = context.formula(keys.diameter, sheet)
    alone = np.bincount(visit)[visit] == 1
    columns = [
        sheet.find(own or usual)
        for own, usual in [(keys.genus, "genus"), (keys.species, "species")]
    ]
    rows = np.arange(len(sheet))
    blank: Mask = np.zeros(len(sheet), bool)
    for row in np.flatnonzero(alone):
        try:
            blank[row] = diameter(np.array([row]))[0] == 0
        except InputError:
            blank[row] = all(column.text[row] in _NOTHING for column in columns if column)
    rows = rows[~blank]
    if keys.where is not None:
        rows = rows[context.formula(keys.where, sheet)(rows) != 0]
    if not rows.size:
        raise InputError(f"{sheet.name} has no tree to count; check `diameter` and `where`")
    try:
        values = diameter(rows)
    except InputError as error:
        raise InputError(f"{error}; or leave out dead and missing trees with `where`") from None
    for at in np.flatnonzero(~(np.isfinite(values) & (values > 0)))[:1]:
        raise InputError(
            f"{sheet.place(rows[at])}: the diameter is {values[at]:g}; correct it, or leave out "
            "dead and missing trees with `where`"
        )
    return rows, values


def _tree_names(
    keys: TreeKeys, trees: Sheet, visit: Index, diameter: Array, spelling: _Spelling
) -> tuple[list[str], list[Key]]:
    """What to call each tree, and what tells it from the others of its plot."""
    usual = [name for name in ("tree", "tree_id", "tree_no", "tag") if trees.find(name)][:1]
    usual += [name for name in ("stem", "stem_id") if usual and trees.find(name)][:1]
    columns = keys.tree or usual
    if not columns:
        _warn_without_names(keys, trees)
    names = spelling.keys(trees, columns, allow_empty=True)
    first: dict[tuple[int, Key], int] = {}
    unnamed: Counter[tuple[int, float]] = Counter()
    own_keys, faults = [], []
    for row, (owner, name) in enumerate(zip(visit.tolist(), names, strict=True)):
        if all(part in _NOTHING for part in name):
            size = float(diameter[row])
            unnamed[owner, size] += 1
            name = (f"#{owner if keys.census else ''}", repr(size), str(unnamed[owner, size]))
        elif first.setdefault((owner, name), row) != row:
            faults.append((row, first[owner, name]))
        own_keys.append(name)
    if faults:
        raise InputError(
            *(
                f"{trees.place(row)}: duplicate tree: {' '.join(names[row])} is also at "
                f"{trees.place(earlier)}, in the same plot; remove one row, or name the column "
                f"that tells them apart in `census`, or as in `tree: [{columns[0]}, stem]`"
                for row, earlier in faults[:10]
            ),
            *[f"and {len(faults) - 10:,} more duplicate trees"] * (len(faults) > 10),
        )
    return [" ".join(name).strip() for name in names], own_keys


def _warn_without_names(keys: TreeKeys, trees: Sheet) -> None:
    first: dict[Key, int] = {}
    cells = zip(*(column.text.tolist() for column in trees.columns), strict=True)
    if again := [row for row, own in enumerate(cells) if first.setdefault(own, row) != row]:
        warn(
            f"{trees.name}: {len(again):,} of its rows repeat an earlier one in every column, and "
            f"may be duplicate trees ({listing(map(trees.place, again), 5)}); all are counted, so "
            "remove any duplicate, or name the column of tree numbers in `tree`"
        )
    if keys.census:
        warn(
            f"{trees.name}: no tree can be followed from one census to the next, so a change has "
            "too large an error; name the column of tree numbers in `tree`"
        )


def _warn_of_unused_columns(keys: TreeKeys, sheet: Sheet, visit: Index) -> None:
    if not keys.cluster and keys.sampling_error and sheet.find("cluster"):
        warn(
            f"{sheet.name} has a column `cluster`, but its plots are resampled one by one, which "
            "understates the error; set `cluster: cluster`"
        )
    for name in ("census", "year", "visit") if not keys.census else ():
        column = sheet.find(name)
        pairs = set(zip(visit.tolist(), column.text.tolist(), strict=True)) if column else set()
        if len(pairs) > len(np.unique(visit)):
            warn(
                f"{sheet.name}: some plots have trees of more than one `{name}`, which are added "
                f"up; if they were measured again, set `census: {name}`"
            )


def _warn_of_missed_visits(census: Census) -> None:
    counts = Counter(census.keys("cluster", "plot"))
    most = len(set(census.keys("census")))
    if missed := [" ".join(plot) for plot, count in counts.items() if count < most]:
        warn(
            f"{census.visits.name}: {len(missed):,} of {len(counts):,} plots are not in every "
            f"census ({listing(missed, 5)}), and are left out of the others' means; if one was "
            "cleared, give it a row with no diameter, so that it counts as 0"
        )
