"""A variable's CRS, from its grid mapping (CF section 5.6 and appendix F)."""

import re
from collections.abc import Mapping
from typing import Any

from flintpy.errors import InputError

from .attributes import attribute, numbers_in
from .axes import LONGITUDE

_WHOLE = "crs_wkt", "spatial_ref"
_OTHER_WHOLES = "esri_pe_string", "epsg_code", "proj4", "proj4_params", "proj4string", "proj4text"
# pyproj takes 0 for a parameter that a file has under its neighbour's name.
_SYNONYMS = [
    (
        "longitude_of_central_meridian",
        "longitude_of_projection_origin",
        "straight_vertical_longitude_from_pole",
    ),
    ("scale_factor_at_central_meridian", "scale_factor_at_projection_origin"),
]
_FARTHEST_ORIGIN_M = 7e7
"""Gauss-Krüger zones put their number before the false easting, which so reaches 64,500 km."""


def grid_mapping(dataset: Any, data: Any, axes: set[str]) -> dict[str, Any]:
    """The attributes of the mapping that goes with these axes. Empty if there is none."""
    said = str(attribute(data, "grid_mapping") or "")
    pairs = re.findall(r"(\S+):((?:\s*[^\s:]+(?!\S))*)", said)
    named = [key for key, own in pairs if axes & set(own.split())] if pairs else [said.strip()]
    keys = {*_WHOLE, *_OTHER_WHOLES, "grid_mapping_name"}
    mappings = {key: v.attrs for key, v in dataset.variables.items() if v.attrs.keys() & keys}
    mappings = {key: attrs for key, attrs in mappings.items() if key not in dict(pairs)} | {
        key: mappings[key] for key in named if key in mappings
    }
    lone = [key for key in mappings if len(mappings) == 1 and dataset[key].size == 1]
    in_degrees = {name.lower() for name in axes} & LONGITUDE
    for key in *named, "spatial_ref", "crs", *([] if in_degrees else lone):
        if key in mappings:
            return dict(mappings[key])
    # As older rioxarray, odc-geo and stackstac leave it.
    for attrs in data.attrs, dataset.attrs:
        if _is_crs(text := str(attrs.get("crs", attrs.get("proj4", "")))):
            return {"crs_wkt": text}
    return {}


def _is_crs(text: str) -> bool:
    return bool(re.match(r"(?i)epsg:\d+$|\+(proj|init)=|(geog|proj|bound)cr?s\[", text))


def stated_whole(mapping: Mapping[str, Any], name: str) -> str | None:
    """The CRS, if the mapping gives it as WKT, or as a code for lack of parameters."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    keys = _WHOLE if "grid_mapping_name" in mapping else _WHOLE + _OTHER_WHOLES
    text = next((str(mapping[key]) for key in keys if str(mapping.get(key, "")).strip()), None)
    try:
        return text and CRS.from_user_input(text).to_wkt()
    except CRSError as error:
        raise _unknown(name, error) from None


def from_parameters(mapping: Mapping[str, Any], name: str, axis_unit_m: float) -> str | None:
    """The CRS in metres or degrees. A false origin is given in the axes' unit."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if not (method := str(mapping.get("grid_mapping_name", "")).strip().lower()):
        return None
    given: dict[str, Any] = {}
    for key, value in mapping.items():
        if key not in _WHOLE:
            numbers = None if key.endswith("name") else numbers_in(value)
            given[key] = value if not numbers else numbers[0] if len(numbers) == 1 else numbers
    for names in _SYNONYMS:
        if known := [given[key] for key in names if key in given]:
            given = dict.fromkeys(names, known[0]) | given
    try:
        if "conic" in method and not isinstance(parallel := given["standard_parallel"], list):
            given["standard_parallel"] = [parallel, parallel]
            given.setdefault("latitude_of_projection_origin", parallel)
        origin = {key: given.get(key, 0) for key in ("false_easting", "false_northing")}
        if max(map(abs, origin.values())) * axis_unit_m < _FARTHEST_ORIGIN_M:
            given |= {key: value * axis_unit_m for key, value in origin.items()}
        if "semi_major_axis" in given and not (
            given.get("inverse_flattening") or given.get("semi_minor_axis")
        ):
            given["earth_radius"] = given.pop("semi_major_axis")
            given.pop("inverse_flattening", None)
        described = CRS.from_cf(given | {"grid_mapping_name": method}).to_json_dict()
        if described.get("name", "").lower() in ("undefined", "unknown"):
            described["name"] = method
        return CRS.from_json_dict(described).to_wkt()
    except KeyError as error:
        raise _unknown(name, f"{method} needs {error.args[0]}") from None
    except (CRSError, TypeError, ValueError) as error:
        raise _unknown(name, error) from None


def _unknown(name: str, reason: object) -> InputError:
    return InputError(f"the grid mapping of {name} is no known CRS ({reason}); correct it")
