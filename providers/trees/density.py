"""Wood density: the species' mean, or else the genus's, the family's or the plot's."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError, listing, warn
from flintpy.provider import Context, Sheet

from .census import Census, Key, hashed, positions
from .errors import Scatter, stated_sd
from .keys import DensitySds, DensityTable, TreeKeys, read
from .plausibility import refuse_outside

RANKS = ("family", "genus", "species")
LEVELS = ("species", "genus", "family", "plot", "all plots")
_RANGE = 0.08, 1.39
"""Of the Global Wood Density Database, in g/cm3."""
_IN_G_CM3 = "a wood density of {} is not in g/cm3; correct it, or divide kg/m3 by 1000"
_NO_NAME = re.compile(r"$|indet|unk|unid|(sp|spp|cf|aff|na|nd)\b|sp\d")


@dataclass(frozen=True, eq=False)
class Density:
    scatter: Scatter
    keys: Index
    """Who shares a draw."""
    levels: list[str] = field(default_factory=list)
    taxa: list[Key] = field(default_factory=list)
    """With a table, each tree's family, genus and species."""
    near: Mapping[Key, str] = field(default_factory=dict)
    """The table's names that some taxa nearly have."""


def chosen(keys: TreeKeys, context: Context, census: Census) -> Density:
    spec, given, trees = keys.wood_density, keys.wood_density_sd, census.trees
    assert spec is not None
    if isinstance(spec, DensityTable):
        return _looked_up(spec, keys, context, census)
    if isinstance(given, DensitySds):
        raise InputError("`wood_density_sd` goes by level only with a table; give one number")
    values = context.formula(spec, trees)()
    refuse_outside(trees, values, 0.04, 1.6, _IN_G_CM3)
    sd = stated_sd(given or 0, "wood_density_sd", context, trees, wood_density=values)
    return Density(Scatter(values, sd, *_RANGE), census.tree_keys)


def _looked_up(spec: DensityTable, keys: TreeKeys, context: Context, census: Census) -> Density:
    table, trees = read(spec.table, spec, context), census.trees
    own = {rank: getattr(keys, rank) for rank in RANKS}
    taxa = _taxa(trees, own)
    listed = _taxa(table, {rank: name for rank, name in own.items() if name and table.find(name)})
    with_family = all(any(taxon[0] for taxon in side) for side in (taxa, listed))
    means = _Means(listed, _measurements(table, spec), with_family)

    distinct = list(dict.fromkeys(taxa))
    found = [means.of(taxon) for taxon in distinct]
    taxon = positions(taxa, distinct)
    values, level = (np.array(column)[taxon] for column in zip(*found, strict=True))
    stated = keys.wood_density_sd
    by_level = stated if isinstance(stated, DensitySds) else DensitySds()
    sd = np.array([by_level.species, by_level.genus, by_level.family, np.nan])[level]
    _fill_from_plots(census, values, sd, level, by_level.family, table)
    if stated is not None and not isinstance(stated, DensitySds):
        sd = stated_sd(stated, "wood_density_sd", context, trees, wood_density=values)

    near = {
        t: name for t, (_, at) in zip(distinct, found, strict=True) if (name := means.near(t, at))
    }
    if near:
        pairs = (f"`{' '.join(filter(None, t))}` for `{name}`" for t, name in near.items())
        warn(
            f"{trees.name}: some taxa nearly match a name in {table.name}, and take a coarser mean "
            f"density: {listing(pairs, 3)}; tree_taxa.csv lists them all, so correct those that "
            "are misspelt"
        )
    sharing = census.tree_keys if spec.per == "tree" else hashed(map(_folded, distinct))[taxon]
    levels = [LEVELS[at] for at in level.tolist()]
    return Density(Scatter(values, sd, *_RANGE), sharing, levels, taxa, near)


def _measurements(table: Sheet, spec: DensityTable) -> Array:
    usual = (name for name in ("density", "wood_density", "wd", "meanWD") if table.find(name))
    column = spec.column or next(usual, None)
    if column is None:
        raise InputError(
            f"{table.name} has no column `density`; name it, as in `wood_density: {{table: "
            f"{table.name}, column: NAME}}`"
        )
    values = table.numbers(column, allow_empty=True)
    refuse_outside(table, values, 0.04, 1.6, _IN_G_CM3)
    return values


def _taxa(sheet: Sheet, named: Mapping[str, str | None]) -> list[Key]:
    """Each row's family, genus and species. A species may be written with its genus."""
    columns = [sheet.column(name) if (name := named.get(r)) else sheet.find(r) for r in RANKS]
    if not any(columns):
        raise InputError(
            f"{sheet.name} has no column `family`, `genus` or `species` to find a wood density "
            "by; name them with the keys of those names"
        )
    cells = [column.text.tolist() if column else [""] * len(sheet) for column in columns]

    def parted(family: str, genus: str, species: str) -> Key:
        first, _, rest = species.replace("_", " ").partition(" ")
        if not columns[1] or (rest and first.casefold() == (genus or first).casefold()):
            return family, genus or first, rest
        return family, genus, species

    written = list(zip(*cells, strict=True))
    own = {row: parted(*row) for row in set(written)}
    return [own[row] for row in written]


def _folded(taxon: Key) -> Key:
    """What is matched: no letter case, and nothing for `indet.` or `sp.`."""
    names = (unicodedata.normalize("NFKC", part).casefold().rstrip(".") for part in taxon)
    return tuple("" if _NO_NAME.match(name) else name for name in names)


class _Means:
    """A species' is the mean of its measurements, and a higher rank's that of its members."""

    def __init__(self, taxa: Iterable[Key], values: Array, with_family: bool) -> None:
        self.with_family = with_family
        self.spelt: dict[Key, Key] = {}
        members: dict[Key, list[float]] = defaultdict(list)
        for taxon, value in zip(taxa, values.tolist(), strict=True):
            if not np.isnan(value):
                key = self._key(taxon)
                members[key].append(value)
                self.spelt.setdefault(key, taxon)
        self.means: dict[Key, float] = {}
        self.below: dict[Key, list[str]] = defaultdict(list)
        for _ in RANKS:
            above: dict[Key, list[float]] = defaultdict(list)
            for key, own in members.items():
                self.means[key] = fmean(own)
                above[key[:-1]].append(self.means[key])
                self.below[key[:-1]].append(key[-1])
                self.spelt.setdefault(key[:-1], self.spelt[key][:-1])
            members = above
        self.families = {key[1]: key[0] for key in self.means if len(key) == 2}

    def _key(self, taxon: Key) -> Key:
        family, genus, species = _folded(taxon)
        return family * self.with_family, genus, species

    def of(self, taxon: Key) -> tuple[float, int]:
        """The density, and its place in `LEVELS`."""
        family, genus, species = self._key(taxon)
        key = family or self.families.get(genus, ""), genus, species
        for level in range(3):
            if key[2 - level] and (mean := self.means.get(key[: 3 - level])):
                return mean, level
        return np.nan, 3

    def near(self, taxon: Key, level: int) -> str:
        """A name that would match at a finer level: another spelling, or another family."""
        family, genus, species = self._key(taxon)
        if level == 1:
            key: Key = (family or self.families[genus], genus)
            return self._nearest(key, species)
        if level > 1 and genus and genus in self.families:
            return " ".join(self.spelt[self.families[genus], genus]).strip()
        if level == 2:
            return self._nearest((family,), genus)
        if (
            level == 3
            and genus
            and (close := difflib.get_close_matches(genus, self.families, 1, 0.85))
        ):
            return " ".join(self.spelt[self.families[close[0]], close[0]]).strip()
        return self._nearest((), family) if level else ""

    def _nearest(self, above: Key, name: str) -> str:
        name = name.partition(" ")[0]  # what follows may be its author
        close = difflib.get_close_matches(name, self.below[above], 1, 0.85) if name else []
        return " ".join(self.spelt[(*above, close[0])]).strip() if close else ""


def _fill_from_plots(
    census: Census, values: Array, sd: Array, level: Index, least_known: float, table: Sheet
) -> None:
    """A tree with no match takes the mean and SD of its plot's matched trees, or of them all."""
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(
            f"no tree of {census.trees.name} has a family, genus or species of {table.name}; "
            "check that both have scientific names"
        )
    # A plot keeps its mean through the censuses, or its unknown trees would seem to change.
    plots = census.keys("stratum", "cluster", "plot")
    plot = positions(plots, dict.fromkeys(plots))[census.visit_of_tree]
    size = plot.max() + 1
    count = np.bincount(plot[known], minlength=size)
    mean = np.bincount(plot[known], values[known], size) / np.maximum(count, 1)
    squares = np.bincount(plot[known], (values[known] - mean[plot[known]]) ** 2, size)
    spread = np.sqrt(squares / np.maximum(count - 1, 1))
    overall = values[known].std(ddof=1) if known.sum() > 1 else least_known
    few = count < 2
    mean[few], spread[few] = values[known].mean(), overall
    values[~known], sd[~known] = mean[plot[~known]], spread[plot[~known]]
    level[~known] += few[plot[~known]]
    if known.mean() < 0.5:
        warn(
            f"{census.trees.name}: only {known.mean():.0%} of the trees have a taxon of "
            f"{table.name}, and the rest take their mean density; check the names in tree_taxa.csv"
        )
