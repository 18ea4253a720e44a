"""What changed between two runs: their figures by year and category, and their inputs."""

from __future__ import annotations

import json
import os
import posixpath
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from flintpy.errors import InputError, listing, warn
from flintpy.estimators.statistics import percent_of
from flintpy.outputs.comparison import TOLERANCE
from flintpy.outputs.loading import SavedResult, load

COMPARED = (
    "inventory/crt",
    "inventory/categories",
    "inventory/land_matrix",
    "inventory/gases",
    "results",
    "flux_total",
    "stock_total",
    "category_area",
)
_NOT_SUMS = ("inventory/crt", "results")
_SETTINGS = ("seed", "iterations", "level")
_DIGEST_SHOWN = 12


def compare(old: str | os.PathLike[str], new: str | os.PathLike[str]) -> dict[str, pd.DataFrame]:
    """`inputs`, with each that differs, and each table that both result folders have.

    A table has its keys, the central values `old` and `new`, `change` and `change_percent`.
    """
    before, after = load(old), load(new)
    tables = {
        "inputs": pd.DataFrame(_inputs(before, after), columns=["kind", "name", "old", "new"])
    }
    for name in COMPARED:
        if name in before.manifest["tables"] and name in after.manifest["tables"]:
            changes = _changes(name, getattr(before, name), getattr(after, name))
            if changes is not None:
                tables[name.removeprefix("inventory/")] = changes
    if len(tables) == 1:
        raise InputError(f"{old} and {new} have no table in common; name two runs of one model")
    return tables


def _changes(name: str, old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame | None:
    """In a year that both runs have, a row that one of them lacks counts as 0 in `change`."""
    own = [[*t.columns[: list(t).index("mean")], *["unit"] * ("unit" in t)] for t in (old, new)]
    keys, lone = [key for key in own[0] if key in own[1]], sorted({*own[0]} ^ {*own[1]})
    if "scenario" in lone:
        raise InputError("only one of the two runs has scenarios; give both the same")
    if lone and name not in _NOT_SUMS:
        warn(f"only one run splits {name} by {listing(lone)}, so it is summed over that")
    elif lone:
        keys = list(dict.fromkeys([*own[0], *own[1]]))
    sides = [_side(table, keys, title) for table, title in ((old, "old"), (new, "new"))]
    if not keys or not any(map(len, sides)):
        return None
    order = pd.concat([side[keys] for side in reversed(sides)]).drop_duplicates()
    table = order.merge(sides[0], "left", keys).merge(sides[1], "left", keys)
    a, b = (table[title].to_numpy(np.float64) for title in ("old", "new"))
    change = b - a
    if name != "results":
        in_both = np.logical_and(*(_covered(table, side) for side in sides))
        is_zero = np.isnan(a) != np.isnan(b)
        if name == "inventory/crt":
            is_zero &= ~table["column"].str.endswith(("_per_ha", "half_life")).to_numpy()
        change = np.where(in_both & is_zero, np.nan_to_num(b) - np.nan_to_num(a), change)
    change[np.abs(change) <= TOLERANCE * np.fmax(np.abs(a), np.abs(b))] = 0
    table = table.assign(change=change, change_percent=percent_of(change, a))
    notes = [title for title in ("old_notation", "new_notation") if title in table]
    table = table[[*keys, "old", "new", "change", "change_percent", *notes]]
    if "year" in keys and name != "results":
        table["year"] = table["year"].astype("int64")
        leading = [key for key in ("scenario", "year") if key in keys]
        table = table.sort_values(leading, kind="stable", ignore_index=True)
    return table


def _side(table: pd.DataFrame, keys: list[str], title: str) -> pd.DataFrame:
    """Keys are matched as text, since a column of codes may have gained a name."""
    texts = table.reindex(columns=keys).astype("string").fillna("").astype("str")
    grouped = texts.assign(**{title: table["central"]}).groupby(keys, sort=False)
    side = grouped[title].sum(min_count=1).reset_index()
    return side.assign(**{f"{title}_notation": table["notation"]}) if "notation" in table else side


def _covered(table: pd.DataFrame, side: pd.DataFrame) -> Any:
    """The rows whose year and scenario this run has. A year with no flux has no row."""
    years, own = table["year"].astype("int64"), side["year"].astype("int64")
    inside = years.between(own.min(), own.max())
    if "scenario" in table:
        inside &= table["scenario"].isin(side["scenario"])
    return inside.to_numpy()


def _inputs(old: SavedResult, new: SavedResult) -> list[tuple[str, str, str, str]]:
    kinds = {"file": _files, "model": _model, "factor": _factors, "setting": _settings}
    found = []
    for kind, read in kinds.items():
        if kind != "factor" or (old.inventory and new.inventory):
            a, b = read(old), read(new)
            found += [
                (kind, name, a.get(name, ""), b.get(name, ""))
                for name in a | b
                if a.get(name) != b.get(name) and (kind != "setting" or (name in a and name in b))
            ]
    return found


def _files(run: SavedResult) -> dict[str, str]:
    """By name, as they may have moved, or else by their paths from the model."""
    manifest = run.manifest
    depth = sum(path.count("../") for path in (*manifest["inputs"], manifest["model_folder"]))
    root = "/out" * (depth + 1)
    model = posixpath.join(root, manifest["model_folder"])
    digests = {
        posixpath.relpath(posixpath.join(root, path), model): (digest or "unknown")[-_DIGEST_SHOWN:]
        for path, digest in manifest["inputs"].items()
        if path != manifest["model_file"]  # which is compared key by key
    }
    names = Counter(map(posixpath.basename, digests))
    return {
        name if names[name := posixpath.basename(path)] == 1 else path: digest
        for path, digest in digests.items()
    }


def _model(run: SavedResult) -> dict[str, str]:
    return dict(_flattened(run.manifest["model"], ""))


def _flattened(value: Any, name: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flattened(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        seen: dict[str, int] = {}
        for at, item in enumerate(value, 1):
            # By name where there is one, so that a new module does not shift the others.
            own = item if isinstance(item, Mapping) else {}
            title = str((own.get("module") and own.get("name")) or own.get("module") or "")
            title = str(own.get("event") or title or at)
            seen[title] = seen.get(title, 0) + 1
            yield from _flattened(item, f"{name}[{title}{f' {seen[title]}' * (seen[title] > 1)}]")
    else:
        yield name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _factors(run: SavedResult) -> dict[str, str]:
    """By their variables, since a new submission's files often have new names."""
    table = run.inventory["factors"]
    shared = table.groupby("variable")["file"].transform("nunique") > 1  # between scenarios
    names = table["variable"] + "." + table["factor"] + "[" + table["key"] + "]"
    names = names.where(~shared, names + " in " + table["file"])
    return {
        name: f"{value:.15g}" + f" ({citation})" * bool(citation)
        for name, value, citation in zip(names, table["value"], table["citation"], strict=True)
    }


def _settings(run: SavedResult) -> dict[str, str]:
    manifest = run.manifest
    own = {name: str(manifest.get(name)) for name in _SETTINGS}
    return own | {f"{name} version": text for name, text in manifest["versions"].items()}
