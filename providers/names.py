"""The files, tables, layers, fields and variables that users name."""

import os
import re
from typing import Any

from pydantic import AfterValidator

from flintpy.errors import InputError, listing, suggest
from flintpy.provider import Context

from .memory import is_a

_GDAL_PREFIXES = {"curl": "", "s3": "s3://", "gs": "gs://", "az": "az://"}


def listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def as_written(source: Any) -> Any:
    """A path as text, GDAL's name for a URL as that URL, and an object as it is."""
    if not isinstance(source, str | os.PathLike):
        return source
    text = str(os.fspath(source))
    if found := re.fullmatch(r"/vsi(curl|s3|gs|az)/(.+)", text):
        return _GDAL_PREFIXES[found[1]] + found[2]
    return text


def array_name(source: Any, context: Context, number: int = 1, count: int = 1) -> str:
    """What messages and the manifest call an object in memory."""
    return f"<{type(source).__name__}{f' {number}' * (count > 1)} for {context.name}>"


def data_source(
    module: str, *kinds: str, several: bool = True, by_year: bool = False
) -> AfterValidator:
    """For a key that takes a path, or in Python an object of one of these kinds."""

    def check_each(value: Any) -> None:
        for each in listed(value) if several else [value]:
            if not (isinstance(each, str | os.PathLike) or is_a(each, module, *kinds)):
                hint = ""
                if is_a(each, "xarray", "Dataset") and module == "xarray":
                    hint = '; pick one of its variables, as in data["name"]'
                elif is_a(each, "geopandas", "GeoDataFrame"):
                    hint = "; polygons are a `vector` variable, on a land grid that is a raster"
                elif is_a(each, "numpy", "ndarray") and module == "xarray":
                    hint = "; give the array its x, y and CRS as a DataArray"
                raise ValueError(
                    f"must be a file's path{', a URL' * several} or a {' or '.join(kinds)}, not "
                    f"{'nothing' if each is None else f'of the type {type(each).__name__}'}{hint}"
                )

    def check(value: Any) -> Any:
        if not (by_year and isinstance(value, dict)):
            check_each(value)
            return value
        for year, own in value.items():
            if not (str(year).removesuffix(".0").isdecimal() and 1 <= float(year) <= 9998):
                raise ValueError(
                    f"has a map for `{year}`, which is no year; put `{{year}}` in quotes"
                )
            check_each(own)
        return {int(float(year)): own for year, own in value.items()}

    return AfterValidator(check)


def a_table(rows: str) -> AfterValidator:
    """For a key that takes a path, a list of rows or a DataFrame."""

    def check(value: object) -> object:
        if not (isinstance(value, str | os.PathLike | list | tuple) or hasattr(value, "iloc")):
            raise ValueError(f"must be a file's path, or {rows}")
        return value

    return AfterValidator(check)


def pick(wanted: str, names: list[str], fault: str) -> str:
    """The name that is `wanted`, in any letter case."""
    if wanted in names:
        return wanted
    matches = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if len(matches) == 1:
        return matches[0]
    hint = f"spell it as one of {listing(matches)}" if matches else suggest(wanted, names)
    raise InputError(f"{fault} `{wanted}`; {hint}")
