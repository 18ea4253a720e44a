"""What the CF conventions say of stored numbers: missing data, valid ranges, sign and packing."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from flintpy.errors import InputError, warn

from ..decoding import Decoding, Nodata, ValidRange, stated_marks

_PACKING = ("scale_factor", 1.0), ("add_offset", 0.0)
_LIMITS = "valid_range", "valid_min", "valid_max"


def attribute(data: Any, key: str) -> Any:
    """xarray moves the attributes that it has acted on into `encoding`."""
    return data.attrs.get(key, data.encoding.get(key))


def numbers_in(value: Any) -> list[Any] | None:
    """An attribute's numbers, which some programs write as text. None if it holds other text."""
    given = np.ravel(value)
    if given.dtype.kind in "biuf":
        return (decimal(given) if given.dtype.kind == "f" else given).tolist()  # type: ignore[no-any-return]
    text = " ".join(part.decode() if isinstance(part, bytes) else str(part) for part in given)
    words = re.split(r" - | to |[\s,;]+", text.strip("[]() "))
    try:
        return [float(re.sub(r"(?<=[\d.])[fFbBsSL]$", "", word)) for word in words]
    except ValueError:
        return None


def decimal(numbers: Any) -> Any:
    """As float64. In float32, 0.1 is 0.100000001, which would move a cell's edge."""
    narrow = numbers.dtype.kind == "f" and numbers.dtype.itemsize == 4
    return np.array(numbers.astype(str) if narrow else numbers, np.float64)


def packing(attrs: Mapping[str, Any], name: str) -> tuple[float, float]:
    """The scale and the offset."""
    found = []
    for key, default in _PACKING:
        numbers = numbers_in(attrs.get(key, default))
        if not numbers or not np.isfinite(numbers[0]) or (default and not numbers[0]):
            raise InputError(f"{name} has the {key} `{attrs[key]}`, which is no use; correct it")
        found.append(float(numbers[0]))
    return found[0], found[1]


def decoding_of(name: str, data: Any, nodata: Nodata, unwritten: bool = False) -> Decoding:
    """`unwritten` says that a cell that was never written holds NetCDF's default fill value."""
    attrs, stored = data.attrs, data.dtype.newbyteorder("=")
    scale, offset = packing(attrs, name)
    meant = _meant_type(stored, attrs)
    marks = stated_marks(nodata)
    for key in "_FillValue", "missing_value", "nodata":
        found = numbers_in(attrs.get(key, [])) or []
        marks += [(_signed_as(mark, meant), f"its `{key}`") for mark in found if mark == mark]
    if stored.kind == "b":  # xarray hands the packing of `cover` on to `cover > 30`
        return Decoding(name, tuple(marks))
    if unwritten and "_FillValue" not in attrs and stored.itemsize > 1 and meant == stored:
        from netCDF4 import default_fillvals

        default: Any = default_fillvals[stored.str[1:]]
        marks.append((default, "what NetCDF leaves in a cell that was never written"))
    if was_unpacked := any(key in data.encoding for key, _ in _PACKING):
        packed = _meant_type(np.dtype(data.encoding.get("dtype", stored)), data.encoding)
        valid = _valid_range(name, attrs, packed, *packing(data.encoding, name))
    else:
        valid = _valid_range(name, attrs, meant, scale, offset)
    limits = [np.asarray(attrs[key]) for key in attrs if key in _LIMITS]
    computed = stored.kind == "f" and "dtype" not in data.encoding and (scale, offset) == (1, 0)
    if valid and computed and not was_unpacked and any(own.dtype.kind in "iu" for own in limits):
        warn(
            f"{name} holds floats, but {valid.rule}, is in integers. If xarray unpacked it, that "
            "range is in the wrong unit and lets flags pass as values; mask them, and delete it"
        )
    if valid and was_unpacked:
        valid = _unpacked(valid, packed, *packing(data.encoding, name))
    return Decoding(name, tuple(marks), scale, offset, valid, None if meant == stored else meant)


def _limits(attrs: Mapping[str, Any]) -> tuple[str, list[Any] | None]:
    if "valid_range" in attrs:
        found = numbers_in(attrs["valid_range"])
        return "`valid_range`", found if found and len(found) == 2 else None
    ends = {"valid_min": -np.inf, "valid_max": np.inf}
    low, high = (numbers_in(attrs.get(key, default)) for key, default in ends.items())
    rule = " and ".join(f"`{key}`" for key in ends if key in attrs)
    return rule, low + high if low and high and len(low + high) == 2 else None


def _meant_type(stored: np.dtype[Any], attrs: Mapping[str, Any]) -> np.dtype[Any]:
    """Classic NetCDF has only signed integers, and two ways to say that they are not."""
    if stored.kind not in "iu":
        return stored
    said = str(attrs.get("_Unsigned", "")).lower()
    low, high = _limits(attrs)[1] or (0, 0)
    if said == "true" or (not said and stored.itemsize == 1 and low >= 0 and 127 < high <= 255):
        return np.dtype(f"u{stored.itemsize}")
    return np.dtype(f"i{stored.itemsize}") if said == "false" else stored


def _signed_as(number: Any, meant: np.dtype[Any]) -> Any:
    """The number with the same bits: among unsigned bytes, -1 is 255."""
    if meant.kind in "iu" and float(number).is_integer():
        span = 2 ** (8 * meant.itemsize)
        if meant.kind == "u" and -span // 2 <= number < 0:
            return int(number) + span
        if meant.kind == "i" and span // 2 <= number < span:
            return int(number) - span
    return number


def _valid_range(
    name: str, attrs: Mapping[str, Any], meant: np.dtype[Any], scale: float, offset: float
) -> ValidRange | None:
    """In stored numbers."""
    rule, limits = _limits(attrs)
    if not rule:
        return None
    given = [np.asarray(attrs[key]) for key in re.findall(r"\w*_\w*", rule)]
    if limits and meant.kind == "u" and all(each.dtype == f"i{meant.itemsize}" for each in given):
        limits = [_signed_as(limit, meant) for limit in limits]
    if not limits or not limits[0] <= limits[1]:
        warn(
            f"the {rule} of {name}, {' and '.join(map(str, given))}, is not a least and a "
            "greatest number, so it masks nothing; name what is missing with `nodata`"
        )
        return None
    low, high = limits
    rule = f"its {rule}, {low:g} to {high:g}"
    as_stored = ValidRange(low, high, rule)
    if meant.kind == "f" or (scale, offset) == (1, 0) or given[0].dtype.kind in "iu":
        return as_stored
    # CF asks for the packed type. Limits of the unpacked type are usually in unpacked units.
    ends = np.array([limit for limit in limits if np.isfinite(limit)])
    least, most = np.iinfo(meant).min, np.iinfo(meant).max

    def fit(numbers: Any, slack: float) -> bool:
        return bool(((numbers >= least - slack) & (numbers <= most + slack)).all())

    may_be_packed = fit(ends, 0) and (ends % 1 == 0).all()
    if may_be_packed and not fit((ends - offset) / scale, 0.01 * (most - least)):
        return as_stored
    low, high = sorted((limit - offset) / scale for limit in limits)
    return ValidRange(low - 0.01, high + 0.01, rule, as_stored if may_be_packed else None)


def _unpacked(valid: ValidRange, packed: np.dtype[Any], scale: float, offset: float) -> ValidRange:
    """For values that xarray has unpacked, which leaves their limits as they were."""
    slack = 0.0 if packed.kind == "f" else 0.4
    low, high = sorted(end * scale + offset for end in (valid.low - slack, valid.high + slack))
    other = valid.other and _unpacked(valid.other, packed, scale, offset)
    return ValidRange(low, high, valid.rule, other)
