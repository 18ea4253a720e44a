"""The keys of a `trees` variable."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WrapValidator

from flintpy.provider import Context, Provider, ReadOptions, Sheet

from ..names import a_table
from ..table import TableProvider

_FILE = re.compile(r".*\.(csv|tsv|tab|txt|dat|xls[xm]?|ods|parquet|sqlite3?|db|gpkg|gz|zip)", re.I)


def is_table(value: object) -> bool:
    """Whether a value names a file or holds rows, and so is no number or expression."""
    if isinstance(value, str):
        return bool(_FILE.fullmatch(value.strip()))
    return isinstance(value, os.PathLike | list | tuple) or hasattr(value, "iloc")


def _expression(value: object) -> str | float:
    if not isinstance(value, str | int | float):
        raise ValueError("must be a number, a column or an expression")
    return value


def _names(value: object) -> list[str]:
    return [str(name) for name in (value if isinstance(value, list | tuple) else [value])]


def _keys_or(kind: type[BaseModel], other: Callable[[Any], Any]) -> WrapValidator:
    def check(value: object, _: object) -> object:
        if isinstance(value, Mapping | kind):
            return kind.model_validate(value)
        return None if value is None else other(value)

    return WrapValidator(check)


Expression = Annotated[str | float, BeforeValidator(_expression)]
Names = Annotated[list[str], BeforeValidator(_names), Field(min_length=1)]
Rows = Annotated[Any, a_table("a list of rows")]


class Saved(ReadOptions):
    """A further table, with how it was saved."""

    table: Rows


class DensityTable(Saved):
    column: str | None = None
    per: Literal["tree", "taxon"] = "tree"
    """Who shares a draw."""


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)


class DensitySds(_Keys):
    """A tree's SD about its taxon's mean in g/cm3, as BIOMASS 2.2.4 has them."""

    species: float = Field(0.07082326, ge=0)
    genus: float = Field(0.09413391, ge=0)
    family: float = Field(0.12340172, ge=0)


class HeightFit(ReadOptions):
    column: str
    fit: Rows = None
    """The measured trees, if not those of the list itself."""
    diameter: Expression | None = None
    curve: Literal["log1", "log2", "michaelis", "weibull"] = "log2"
    curve_error: bool = True


class OwnEquation(_Keys):
    value: Expression
    """A tree's kilograms."""
    residual_sd: float = Field(0.0, ge=0, le=2)
    """Of the logarithm of one tree's biomass."""
    coefficients: dict[str, float] = {}
    standard_errors: dict[str, Annotated[float, Field(ge=0)]] = {}
    covariance: list[list[float]] | None = None


def _density(value: object) -> object:
    return DensityTable(table=value) if is_table(value) else _expression(value)


class TreeKeys(Provider, ReadOptions):
    trees: Rows
    """A row for each stem."""
    diameter: Expression
    """In cm."""
    plot_area: Expression
    """The hectares on which such a tree is counted."""
    where: Expression | None = None
    plots: Annotated[Saved | None, _keys_or(Saved, lambda value: Saved(table=value))] = None
    plot: Names = ["plot"]
    tree: Names | None = None
    stratum: str | None = None
    cluster: str | None = None
    census: str | None = None
    family: str | None = None
    genus: str | None = None
    species: str | None = None
    wood_density: Annotated[DensityTable | str | float | None, _keys_or(DensityTable, _density)] = (
        None
    )
    height: Annotated[HeightFit | str | float | None, _keys_or(HeightFit, _expression)] = None
    equation: Annotated[OwnEquation | str | float | None, _keys_or(OwnEquation, _expression)] = None
    diameter_sd: Expression = "chave_2004"
    wood_density_sd: Annotated[
        DensitySds | str | float | None, _keys_or(DensitySds, _expression)
    ] = None
    height_sd: Expression | None = None
    sampling_error: bool = True
    cost: Expression | None = None
    """Of one more plot, or cluster."""

    @classmethod
    def claims(cls, keys: Mapping[str, Any]) -> bool:
        listed = keys["trees"]
        named = isinstance(listed, str) and {"diameter", "plot_area", "equation"} <= keys.keys()
        return is_table(listed) or named


def read(table: Any, options: ReadOptions, context: Context) -> Sheet:
    how = {key: getattr(options, key) for key in ReadOptions.model_fields}
    return TableProvider(table=table, **how).open(context).sheet
