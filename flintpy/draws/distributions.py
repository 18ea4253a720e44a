"""From a distribution's name and parameters, as a model file gives them, to a `Distribution`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from . import shapes
from .base import Array, Distribution, DrawError, Mask, require
from .binomial import Binomial
from .continuous import Scaled
from .listed import Pieces, Rows, check_weights

__all__ = ["LISTS", "PARAMETERS", "Distribution", "DrawError", "Rows", "build", "check_names"]

LISTS = frozenset({"values", "weights", "probabilities"})

_Given = Mapping[str, Array]  # a list's items lie along the last axis
_ZERO, _ONE, _INFINITY = np.array(0.0), np.array(1.0), np.array(np.inf)


def check_names(name: str, given: Collection[str]) -> None:
    """Refuse an unknown distribution, or parameters that are not one of its combinations."""
    if name not in _FAMILIES:
        raise DrawError(f"there is no distribution `{name}`; {_suggest(name, sorted(_FAMILIES))}")
    names = set(given) - {"lower", "upper"}
    forms = _FAMILIES[name][1]
    if any(set(needed) <= names <= {*needed, *optional} for needed, optional in forms):
        return
    if unknown := sorted(names - set(PARAMETERS[name])):
        hint = _suggest(unknown[0], [*PARAMETERS[name], "lower", "upper"])
        raise DrawError(f"{name} has no parameter `{unknown[0]}`; {hint}")
    choices = "; or ".join(
        _listing(needed) + (f" (and optionally {_listing(optional)})" if optional else "")
        for needed, optional in forms
    )
    fact = f"is given {_listing(sorted(names))}" if names else "has no parameters"
    raise DrawError(f"this {name} {fact}; give {choices}")


def build(
    name: str, parameters: Mapping[str, Array | Sequence[Array]], value: Array
) -> Distribution:
    """The checked distribution. `value`, the provider's own, is the default of `mean`."""
    check_names(name, parameters)
    given = {key: _numbers(key, numbers) for key, numbers in parameters.items()}
    whole = _FAMILIES[name][0](given, np.asarray(value, np.float64))
    if "lower" not in given and "upper" not in given:
        return whole
    lower, upper = given.get("lower", -_INFINITY), given.get("upper", _INFINITY)
    require(lower <= upper, "`lower` ({}) is above `upper` ({}); swap them", lower, upper)
    return whole.truncated(lower, upper)


def _normal(given: _Given, value: Array) -> Scaled:
    mean = _mean(given, value)
    if "sd" in given:
        return Scaled(shapes.Normal(), mean, _not_negative(given, "sd"))
    level = given["level"]
    require(
        (level >= 50) & (level < 100),
        "`level` is {}; give the confidence in percent, from 50 to below 100, such as 95",
        level,
    )
    if "margin" in given:
        margin = _not_negative(given, "margin")
    else:
        margin = np.abs(mean) * _not_negative(given, "percent") / 100
    return Scaled(shapes.Normal(), mean, margin / shapes.Normal().quantile(0.5 + level / 200))


def _experts(given: _Given, value: Array) -> Scaled:
    """FCPF's guidance, section 2.2: the mean of the opinions, and its standard error."""
    opinions = given["values"]
    count = opinions.shape[-1]
    if count < 2:
        raise DrawError(
            "one opinion has no standard error; list at least three `values`, "
            "or use a triangular for one expert's range"
        )
    error = opinions.std(axis=-1, ddof=1) / np.sqrt(count)
    return Scaled(shapes.Normal(), opinions.mean(axis=-1), error)


def _student_t(given: _Given, value: Array) -> Scaled:
    scale = _not_negative(given, "scale")
    # Where the value is constant any df will do, so take one with finite moments.
    df = np.where(scale == 0, 3, _positive(given, "df"))
    return Scaled(shapes.StudentT(df), _mean(given, value), scale)


def _uniform(given: _Given, value: Array) -> Scaled:
    return Scaled(shapes.Uniform(), given["min"], _width(given["min"], given["max"]))


def _triangular(given: _Given, value: Array) -> Scaled:
    low, peak, high = given["min"], given["peak"], given["max"]
    width = _width(low, high)
    message = "`peak` is {}; it must lie between `min` ({}) and `max` ({})"
    require((low <= peak) & (peak <= high), message, peak, low, high)
    return Scaled(shapes.Triangular((peak - low) / np.where(width > 0, width, 1)), low, width)


def _lognormal(given: _Given, value: Array) -> Scaled:
    if "mu" in given:
        mu, sigma = given["mu"], _not_negative(given, "sigma")
        require(
            mu < 700, "`mu` is {}, but it is the mean of the logarithm; use `mean` and `sd`", mu
        )
        constant, centre = sigma == 0, np.exp(mu)
        return _unless(constant, centre, shapes.Lognormal(np.where(constant, 1, sigma)), centre)
    mean, constant, cv = _mean_and_cv("lognormal", given, value)
    shape = shapes.Lognormal(np.sqrt(np.log1p(cv**2)))
    return _unless(constant, mean, shape, mean / np.sqrt(1 + cv**2))


def _gamma(given: _Given, value: Array) -> Scaled:
    if "shape" in given:
        return Scaled(shapes.Gamma(_positive(given, "shape")), _ZERO, _not_negative(given, "scale"))
    mean, constant, cv = _mean_and_cv("gamma", given, value)
    return _unless(constant, mean, shapes.Gamma(cv**-2), mean * cv**2)


def _weibull(given: _Given, value: Array) -> Scaled:
    return Scaled(shapes.Weibull(_positive(given, "shape")), _ZERO, _not_negative(given, "scale"))


def _beta(given: _Given, value: Array) -> Scaled:
    low, high = given.get("min", _ZERO), given.get("max", _ONE)
    width = _width(low, high)
    if "alpha" in given:
        return Scaled(shapes.Beta(_positive(given, "alpha"), _positive(given, "beta")), low, width)
    mean, sd = _mean(given, value), _not_negative(given, "sd")
    message = "the mean is {}, outside the beta's range of {} to {}; set `min` and `max`"
    require((low <= mean) & (mean <= high), message, mean, low, high)
    constant, most = sd == 0, np.sqrt((mean - low) * (high - mean))
    message = "`sd` is {}, but a beta with mean {} from {} to {} needs one below {}"
    require(constant | (sd < most), message + "; widen `min` and `max`", sd, mean, low, high, most)
    share = np.where(constant, 0.5, (mean - low) / np.where(constant, 1, width))
    size = np.where(constant, 2, (most / np.where(constant, 1, sd)) ** 2 - 1)
    return _unless(constant, mean, shapes.Beta(share * size, (1 - share) * size), width, low)


def _binomial(given: _Given, value: Array) -> Binomial:
    n = given["n"]
    message = "`n` is {}; it must be a whole number of trials, from 0 to 1e9"
    require((n >= 0) & (n <= 1e9) & (n == np.floor(n)), message, n)
    total = _not_negative(given, "total") if "total" in given else n
    message = "`n` is 0, so there is no share of `total` ({}); give at least 1 trial"
    require((n > 0) | (total == 0), message, total)
    if "p" in given:
        p = given["p"]
        require((p >= 0) & (p <= 1), "`p` is {}; it must be a fraction from 0 to 1", p)
    else:
        message = "the variable's value is {}; it must be from 0 to `total` ({}), or give `p`"
        require((value >= 0) & (value <= total), message, value, total)
        p = value / np.where(total > 0, total, 1)
    return Binomial(n, p, total, _ZERO, n)


def _empirical(given: _Given, value: Array) -> Pieces:
    values = given["values"]
    if "weights" not in given:
        values = np.sort(values)
        return Pieces(values, values, _ONE)
    check_weights(given["weights"], values.shape[-1])
    values, weights = np.broadcast_arrays(values, given["weights"])
    order = np.argsort(values, kind="stable")
    values = np.take_along_axis(values, order, -1)
    return Pieces(values, values, np.take_along_axis(weights, order, -1))


def _fractile(given: _Given, value: Array) -> Pieces:
    probabilities, values = given["probabilities"], given["values"]
    if probabilities.shape[-1] != values.shape[-1]:
        raise DrawError(
            f"there are {values.shape[-1]} `values` but {probabilities.shape[-1]} "
            "`probabilities`; give one cumulative probability for each value"
        )
    first, last = probabilities[..., 0], probabilities[..., -1]
    message = (
        "`probabilities` run from {} to {}; they must be fractions that start at 0 and end at 1, "
        "so add the least and the greatest possible value"
    )
    require((first == 0) & (last == 1), message, first, last)
    for key in ("probabilities", "values"):
        before, after = given[key][..., :-1], given[key][..., 1:]
        message = f"`{key}` fall from {{}} to {{}}; list them in rising order"
        require(before <= after, message, before, after)
    return Pieces(values[..., :-1], values[..., 1:], np.diff(probabilities))


def _numbers(key: str, numbers: Array | Sequence[Array]) -> Array:
    if key in LISTS:
        if not len(numbers):
            raise DrawError(f"`{key}` is empty; list at least one number")
        if not isinstance(numbers, np.ndarray) and len({np.shape(item) for item in numbers}) > 1:
            numbers = np.broadcast_arrays(*numbers)
        array = np.asarray(numbers, np.float64)
        array = np.ascontiguousarray(array.transpose(*range(1, array.ndim), 0))
    else:
        array = np.asarray(numbers, np.float64)
    valid = ~np.isnan(array) if key in ("lower", "upper") else np.isfinite(array)
    require(valid, f"`{key}` has the value {{}}; check for missing data or a division by 0", array)
    return array


def _mean(given: _Given, value: Array) -> Array:
    if "mean" in given:
        return given["mean"]
    require(np.isfinite(value), "the variable's value is {}; correct it, or give `mean`", value)
    return value


def _mean_and_cv(name: str, given: _Given, value: Array) -> tuple[Array, Mask, Array]:
    """A positive quantity's mean, where it is constant, and sd / mean (1 where constant)."""
    mean, sd = _mean(given, value), _not_negative(given, "sd")
    constant = sd == 0
    message = f"the mean is {{}} with `sd` {{}}, but a {name} needs a mean above 0; use a normal"
    require((mean > 0) | (constant & (mean == 0)), message, mean, sd)
    return mean, constant, np.where(constant, 1, sd) / np.where(constant, 1, mean)


def _unless(
    constant: Mask, fixed: Array, shape: shapes.Shape, scale: Array, location: Array = _ZERO
) -> Scaled:
    """The scaled shape, except that it is `fixed` where it is `constant`."""
    return Scaled(shape, np.where(constant, fixed, location), np.where(constant, 0, scale))


def _not_negative(given: _Given, key: str) -> Array:
    message = f"`{key}` is {{}}; it must be 0 or more (use abs() if it follows a negative value)"
    require(given[key] >= 0, message, given[key])
    return given[key]


def _positive(given: _Given, key: str) -> Array:
    require(given[key] > 0, f"`{key}` is {{}}; it must be above 0", given[key])
    return given[key]


def _width(low: Array, high: Array) -> Array:
    require(low <= high, "`min` ({}) is above `max` ({}); swap them", low, high)
    return high - low


def _listing(names: Sequence[str]) -> str:
    *most, last = (f"`{name}`" for name in names)
    return f"{', '.join(most)} and {last}" if most else last


def _suggest(word: str, choices: Sequence[str]) -> str:
    close = get_close_matches(word, choices, n=1)
    return f"did you mean `{close[0]}`?" if close else f"the choices are {_listing(choices)}"


_Form = tuple[tuple[str, ...], tuple[str, ...]]  # the parameters needed, and those optional
_BY_MOMENTS: _Form = (("sd",), ("mean",))
_FAMILIES: dict[str, tuple[Callable[[_Given, Array], Scaled | Pieces | Binomial], list[_Form]]] = {
    "normal": (
        _normal,
        [_BY_MOMENTS, (("percent", "level"), ("mean",)), (("margin", "level"), ("mean",))],
    ),
    "triangular": (_triangular, [(("min", "peak", "max"), ())]),
    "empirical": (_empirical, [(("values",), ("weights",))]),
    "uniform": (_uniform, [(("min", "max"), ())]),
    "lognormal": (_lognormal, [(("mu", "sigma"), ()), _BY_MOMENTS]),
    "beta": (_beta, [(("alpha", "beta"), ("min", "max")), (("sd",), ("mean", "min", "max"))]),
    "binomial": (_binomial, [(("n", "p"), ()), (("n", "total"), ("p",))]),
    "gamma": (_gamma, [(("shape", "scale"), ()), _BY_MOMENTS]),
    "weibull": (_weibull, [(("shape", "scale"), ())]),
    "student_t": (_student_t, [(("df", "scale"), ("mean",))]),
    "fractile": (_fractile, [(("probabilities", "values"), ())]),
    "experts": (_experts, [(("values",), ())]),
}

PARAMETERS: dict[str, tuple[str, ...]] = {
    name: tuple(dict.fromkeys(key for needed, optional in forms for key in needed + optional))
    for name, (_, forms) in _FAMILIES.items()
}
