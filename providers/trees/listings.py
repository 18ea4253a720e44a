"""What a run says of a tree list: its plots, trees, taxa and errors."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import listing
from flintpy.provider import Listing

from .census import positions
from .density import LEVELS, RANKS, Density
from .draws import PLOTS, Stand, TreeDraws

_MEANINGS: dict[str, tuple[str, str | None]] = {
    "stratum": ("The plot's stratum.", None),
    "cluster": ("The plot's cluster.", None),
    "plot": ("The plot.", None),
    "census": ("The census.", None),
    "trees": ("The stems that were counted.", None),
    "tree": ("The tree's name in the list.", None),
    "line": ("The tree's line or row in its file.", None),
    "diameter": ("The diameter.", "cm"),
    "height": ("The measured height, or the curve's mean.", "m"),
    "wood_density": ("The wood density, or its mean over the taxon's trees.", "g/cm3"),
    "density_level": ("What the wood density is the mean of.", None),
    "agb": ("The central above-ground biomass.", "t"),
    "family": ("The family.", None),
    "genus": ("The genus.", None),
    "species": ("The species.", None),
    "near_miss": ("A name in the table of densities that the taxon nearly has.", None),
    "error": ("One of the errors of the mean biomass.", None),
}
_OF_ERRORS = {
    "sd": ("What this error alone gives the mean, to first order.", "t/ha"),
    "variance_percent": ("Its share of the variance of the mean.", "%"),
}


def listings(stand: Stand, draws: TreeDraws) -> dict[str, Listing]:
    census, density = stand.census, stand.density
    counts = np.bincount(census.visit_of_tree, minlength=len(census.visits))
    trees: dict[str, Any] = {
        name: np.array(labels, object)[census.visit_of_tree]
        for name, labels in census.labels.items()
    }
    trees |= {"tree": census.names, "line": census.trees.lines, **stand.sizes}
    trees |= {"density_level": density.levels} if density and density.levels else {}
    trees["agb"] = stand.kg / 1000
    order = np.argsort(census.trees.lines)
    found = {
        PLOTS: Listing({**census.labels, "trees": counts}, _MEANINGS, draws.biomass, "t/ha"),
        "tree_list": Listing({name: _taken(own, order) for name, own in trees.items()}, _MEANINGS),
    }
    if density and density.levels:
        found["tree_taxa"] = Listing(_taxa(density, stand.kg), _MEANINGS)
    if draws.parts:
        found["tree_errors"] = Listing(_errors(draws), _MEANINGS | _OF_ERRORS)
    return found


def _taken(column: Any, order: Any) -> Any:
    if isinstance(column, list) or column.dtype == object:
        return np.array(column, object)[order].tolist()
    return column[order]


def _taxa(density: Density, kg: Array) -> Mapping[str, Any]:
    of_trees = list(zip(density.taxa, density.levels, strict=True))
    rows = sorted(set(of_trees))
    row = positions(of_trees, rows)
    counts = np.bincount(row)
    return {rank: [taxon[at] for taxon, _ in rows] for at, rank in enumerate(RANKS)} | {
        "density_level": [level for _, level in rows],
        "trees": counts,
        "wood_density": np.bincount(row, density.scatter.centre) / counts,
        "agb": np.bincount(row, kg) / 1000,
        "near_miss": [density.near.get(taxon, "") for taxon, _ in rows],
    }


def _shares(draws: TreeDraws) -> tuple[Array, Array]:
    """Each error's variance and its percentage, as (row, part)."""
    variances = np.column_stack([(draws.loadings(p, "agb") ** 2).sum(axis=1) for p in draws.parts])
    return variances, 100 * variances / np.maximum(variances.sum(axis=1, keepdims=True), 1e-300)


def _errors(draws: TreeDraws) -> Mapping[str, Any]:
    census, (variances, shares) = draws.stand.census, _shares(draws)
    keys = {
        name: [key[at] for key in census.rows for _ in draws.parts]
        for at, name in enumerate(census.by)
    }
    figures = {"sd": np.sqrt(variances).ravel(), "variance_percent": shares.ravel()}
    return {**keys, "error": list(draws.parts) * len(census.rows), **figures}


def notes(stand: Stand, draws: TreeDraws) -> Iterator[str]:
    census, visits = stand.census, "plot visits" if "census" in stand.census.by else "plots"
    empty = np.setdiff1d(np.arange(len(census.visits)), census.visit_of_tree).tolist()
    zeros = f"; with no trees, and counted as 0: {listing(map(census.name_of, empty), 5)}"
    yield f"{len(census.trees):,} trees in {len(census.visits):,} {visits}{zeros * bool(empty)}"
    if stand.density and (counts := Counter(stand.density.levels)):
        found = (f"{counts[level]:,} by {level}" for level in LEVELS if level in counts)
        yield f"wood density: {listing(found)}"
    if stand.heights and stand.heights.note:
        yield stand.heights.note
    if exact := [size for size in stand.sizes if size not in draws.parts]:
        yield f"taken as exact: {listing(exact)}"
    if draws.parts:
        shares, parts = _shares(draws)[1], list(draws.parts)
        largest = (
            f"{parts[own.argmax()]} ({own.max():.0f}%{' in ' * bool(key)}{' '.join(key)})"
            for key, own in zip(census.rows, shares, strict=True)
            if own.any()
        )
        yield f"the error with most of the variance: {listing(largest, 3) or 'none'}"
