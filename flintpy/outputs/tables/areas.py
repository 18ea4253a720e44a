"""The tables of areas: what was simulated and left out, and what layers count themselves."""

import numpy as np
import pandas as pd

from flintpy.compiler.program import Program
from flintpy.land.findings import Totals
from flintpy.outputs.tables.keys import key_column, sorted_keys, text_column


def area_table(program: Program, totals: Totals) -> pd.DataFrame:
    """Land that was left out for lack of a domain has a last row with none."""
    sums = {name: totals.under(name) for name in ("pixels", "area", "excluded")}
    domains = list({**sums["area"], **sums["excluded"]})
    codes = np.array([np.nan if code is None else code for (code,) in domains])
    keys, order = sorted_keys({"localdomain_id": key_column(codes, program.domain.node.labels)})
    pixels, area, excluded = (
        np.array([own.get(key, 0.0) for key in domains])[order] for own in sums.values()
    )
    counts = pd.Series(np.rint(pixels) if program.grid else [None] * len(keys), dtype="Int64")
    return keys.assign(pixels=counts, area_ha=area, excluded_ha=excluded)


def tally_tables(program: Program, totals: Totals) -> dict[str, pd.DataFrame]:
    """Such as the transitions of a series of land maps."""
    tables: dict[str, list[pd.DataFrame]] = {}
    for layer_id, layer in program.layers.items():
        areas, pixels = totals.under("tally area", layer_id), totals.under("tally pixels", layer_id)
        if not (layer.tally_name and areas):
            continue
        names = ("localdomain_id", *next(iter(areas))[0])
        codes = np.array([key[1:] for key in areas], np.float64)
        variable = program.layer_names[layer_id] if layer_id.startswith("variables.") else layer_id
        columns = {"variable": text_column([variable], np.zeros(len(codes), np.intp))}
        for name, column in zip(names, codes.T, strict=True):
            columns[name] = key_column(
                column, program.domain.node.labels if name == names[0] else {}
            )
        keys, order = sorted_keys(columns)
        counts = np.rint([pixels[key] for key in areas]).astype(np.int64)
        table = keys.assign(pixels=counts[order], area_ha=np.array(list(areas.values()))[order])
        tables.setdefault(layer.tally_name, []).append(table)
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
