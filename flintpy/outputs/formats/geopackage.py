"""`domains.gpkg`: the domains' polygons, joined to their totals."""

from __future__ import annotations

import sqlite3
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flintpy.compiler.program import Program
from flintpy.engine.recorders.ledger import Ledger
from flintpy.errors import InputError, listing, warn
from flintpy.expressions.codes import encode
from flintpy.expressions.nodes import LayerValue
from flintpy.files.names import distinct
from flintpy.methods.run import Run
from flintpy.outputs.tables.ledgers import Kind, Ledgers, ledger_table

if TYPE_CHECKING:
    import pandas as pd

_DOMAIN = "localdomain_id"


def domain_layer(program: Program) -> Any:
    node = program.domain.node
    if not (program.time and isinstance(node, LayerValue) and hasattr(node.layer, "shapes")):
        raise InputError(
            f"{program.domain.place}: the format gpkg needs `domains` to name a variable of "
            "polygons, {vector: FILE, field: NAME}; leave that format out, or give such domains"
        )
    return node.layer


def write_geopackage(run: Run, tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    import geopandas
    from pyogrio.errors import DataLayerError, DataSourceError

    shapes = domain_layer(run.program).shapes()
    codes = partial(_codes, match_case=run.model.match_case)
    outlines = shapes.assign(value=codes(shapes["value"])).dissolve("value").geometry
    layers = {
        "area": tables["area"].dropna(subset=_DOMAIN),
        "flux_whole_run": _totals(run, "flux").drop(columns="year"),
        "stock_at_end": _totals(run, "stock").drop(columns="year"),
    }
    if _DOMAIN in tables.get("results", ()):
        layers["results"] = tables["results"].dropna(subset=_DOMAIN)
    domains = layers["area"][_DOMAIN]
    if len(bare := domains[~np.isin(codes(domains), outlines.index)]):
        warn(f"domains.gpkg has no polygon for these domains, only their figures: {listing(bare)}")
    for name, table in layers.items():
        *_, fid, geom, own = distinct([*table.columns, "fid", "geom", "geometry"])
        frame = geopandas.GeoDataFrame(
            table.assign(**{own: outlines.reindex(codes(table[_DOMAIN])).array}), geometry=own
        )
        try:
            frame.to_file(
                folder / "domains.gpkg",
                layer=name,
                index=False,
                promote_to_multi=True,
                dataset_options={"VERSION": "1.3"},  # older GIS programs warn of 1.4
                layer_options={"FID": fid, "GEOMETRY_NAME": geom},
            )
        except (DataLayerError, DataSourceError) as error:
            raise OSError(str(error)) from error
        _check_whole(folder / "domains.gpkg", name, len(frame))


def _check_whole(path: Path, layer: str, rows: int) -> None:
    """GDAL finishes a layer as it closes the file, and does not say if that fails."""
    query = (
        f"SELECT (SELECT COUNT(*) FROM {layer}), COUNT(*) FROM gpkg_extensions "
        "WHERE table_name = ? AND extension_name = 'gpkg_rtree_index'"
    )
    try:
        with closing(sqlite3.connect(path)) as database:
            whole = database.execute(query, [layer]).fetchone() == (rows, 1)
    except sqlite3.DatabaseError:
        whole = False
    if not whole:
        raise OSError(f"{path.name} was cut short")


def _codes(column: pd.Series, match_case: bool) -> Any:
    return encode([str(value) for value in column.tolist()], match_case)[0]


def _totals(run: Run, kind: Kind) -> pd.DataFrame:
    central = _as_one_year(run.central.ledgers, kind)
    drawn = _as_one_year(run.drawn.ledgers, kind) if run.drawn else None
    return ledger_table(run.program, central, drawn, kind, False, run.summarise)


def _as_one_year(ledgers: Ledgers, kind: Kind) -> Ledgers:
    """Fluxes summed over the years within each iteration, or the last year's stocks."""
    years = slice(None) if kind == "flux" else slice(-1, None)
    return {
        scenario: Ledger(
            ledger.years[-1:],
            ledger.rows,
            {
                key: {
                    item: amounts[years].sum(axis=0, keepdims=True)
                    for item, amounts in items.items()
                    if item[0] == kind
                }
                for key, items in ledger.accounts.items()
            },
            {key: np.atleast_1d(present[years].any()) for key, present in ledger.present.items()},
        )
        for scenario, ledger in ledgers.items()
    }
