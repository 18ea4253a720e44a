"""How an observation scatters about its prediction: densities, and simulated observations."""

from collections.abc import Collection, Mapping

import numpy as np

from .base import Array, DrawError, Mask

Parameters = Mapping[str, Array]
"""Always with `mean`. They broadcast to (iteration, observation)."""

FORMS: Mapping[str, tuple[tuple[str, ...], ...]] = {
    "normal": (("sd",),),
    "lognormal": (("sd",), ("sigma",), ("mu", "sigma")),
    "gamma": (("sd",),),
    "student_t": (("sd",), ("df", "sd"), ("scale",), ("df", "scale")),
}
POSITIVE = ("lognormal", "gamma")
_USUAL_DF = np.array(4.0)
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def check_form(distribution: str, given: Collection[str]) -> None:
    forms = FORMS[distribution]
    if tuple(sorted(set(given) - {"mean"})) not in forms:
        choices = "; or ".join(" and ".join(f"`{key}`" for key in form) for form in forms)
        raise DrawError(f"a {distribution} error takes {choices}, as in `sd: 0.2 * value`")


def requirement(distribution: str, given: Parameters) -> tuple[Mask, str]:
    """Where the parameters describe a distribution, and the first rule that some of them break."""
    holds, broken = np.asarray(True), ""
    for key, values in given.items():
        least = -np.inf if key in ("mean", "mu") else 0.0
        if key == "mean" and distribution in POSITIVE and "mu" not in given:
            least = 0.0
        if key == "df" and "sd" in given:
            least = 2.0
        sound = (values > least) & (values < np.inf)
        if not broken and not sound.all():
            rule = f"above {least:g}" if least > -np.inf else "a finite number"
            subject = "the prediction" if key == "mean" else f"`{key}`"
            broken = f"{subject} must be {rule} for a {distribution} error"
        holds = holds & sound
    return holds, broken


def log_density(distribution: str, observed: Array, given: Parameters) -> Array:
    """Minus infinity where the parameters describe no distribution."""
    from scipy.special import betaln, gammaln

    with np.errstate(all="ignore"):
        location, scale, shape = _standard(distribution, given)
        if distribution == "gamma":
            x = observed / scale
            density = shape * np.log(x) - x - gammaln(shape) - np.log(observed)
        elif distribution == "student_t":
            tail = (shape + 1) / 2 * np.log1p(((observed - location) / scale) ** 2 / shape)
            density = -tail - betaln(shape / 2, 0.5) - np.log(scale * np.sqrt(shape))
        else:
            x = np.log(observed) if distribution == "lognormal" else observed
            density = -(((x - location) / scale) ** 2) / 2 - np.log(scale) - _LOG_ROOT_TWO_PI
            density = density - x if distribution == "lognormal" else density
    return np.where(requirement(distribution, given)[0] & np.isfinite(density), density, -np.inf)


def simulate(distribution: str, given: Parameters, repeats: int, rng: np.random.Generator) -> Array:
    """`repeats` observations for each iteration, as (draw, observation).

    Where the parameters describe no distribution, as for a gamma about 0, it is the prediction.
    """
    sound = requirement(distribution, given)[0]
    size = (repeats, *np.broadcast_shapes(*(values.shape for values in given.values())))
    with np.errstate(all="ignore"):
        location, scale, shape = (np.where(sound, x, 1.0) for x in _standard(distribution, given))
        if distribution == "gamma":
            drawn = scale * rng.standard_gamma(shape, size)
        elif distribution == "student_t":
            drawn = location + scale * rng.standard_t(shape, size)
        else:
            drawn = location + scale * rng.standard_normal(size)
            drawn = np.exp(drawn) if distribution == "lognormal" else drawn
    return np.where(sound, drawn, given["mean"]).reshape(-1, size[-1])


def _standard(distribution: str, given: Parameters) -> tuple[Array, Array, Array]:
    """A location, a scale and a shape. Those of a lognormal are of its logarithm."""
    mean, unused = given["mean"], np.ones(())
    if distribution == "gamma":
        return unused, given["sd"] ** 2 / mean, (mean / given["sd"]) ** 2
    if distribution == "student_t":
        df = given.get("df", _USUAL_DF)
        return mean, given["scale"] if "scale" in given else given["sd"] * np.sqrt(1 - 2 / df), df
    if distribution == "lognormal":
        sigma = given["sigma"] if "sigma" in given else np.sqrt(np.log1p((given["sd"] / mean) ** 2))
        return given["mu"] if "mu" in given else np.log(mean) - sigma**2 / 2, sigma, unused
    return mean, given["sd"], unused
