"""Heights: measured, from a stated curve, or from a curve fitted to measured trees."""

import hashlib
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError, warn
from flintpy.provider import Context, Sheet

from .census import Census
from .errors import Scatter, lognormal, normals, stated_sd
from .keys import HeightFit, TreeKeys, read
from .plausibility import check_name, refuse_outside

_IN_METRES = "a height of {} is not a tree's in metres; correct it, or empty the cell"
_FEWEST = 10


@dataclass(frozen=True, eq=False)
class Curve:
    """An unweighted least-squares fit, of ln H for `log1` and `log2`, and else of H."""

    form: str
    coefficients: Array
    residual_sd: float = 0.0
    root: Array | None = None
    """R, where R R' is the coefficients' covariance."""

    @property
    def in_logs(self) -> bool:
        return self.form.startswith("log")

    def __call__(self, diameter: Array) -> Array:
        """The mean height. A log curve's is exp(s^2 / 2) times its median (Baskerville 1972)."""
        a, b, c = (*self.coefficients, 0.0)[:3]
        if self.in_logs:
            x = np.log(diameter)
            return np.asarray(np.exp(a + self.residual_sd**2 / 2 + x * (b + c * x)))
        if self.form == "michaelis":
            return np.asarray(a * diameter / (b + diameter))
        return np.asarray(-a * np.expm1(-((diameter / b) ** c)))

    def slopes(self, diameter: Array) -> Array:
        """Of ln H to each coefficient, as (tree, coefficient)."""
        steps = np.diag(1e-6 * np.maximum(np.abs(self.coefficients), 1))
        moved = [
            np.log(Curve(self.form, self.coefficients + step)(diameter))
            - np.log(Curve(self.form, self.coefficients - step)(diameter))
            for step in steps
        ]
        return np.asarray(np.column_stack(moved) / (2 * steps.diagonal()))


def fit(form: str, diameter: Array, height: Array, name: str) -> Curve:
    if form.startswith("log"):
        design = np.vander(np.log(diameter), int(form[-1]) + 1, increasing=True)
        coefficients = np.linalg.lstsq(design, np.log(height))[0]
        residuals = np.log(height) - design @ coefficients
    else:
        from scipy.optimize import least_squares

        start = [height.max(), np.median(diameter), 1.0][: 2 + (form == "weibull")]
        found = least_squares(
            lambda own: Curve(form, own)(diameter) - height,
            start,
            jac="3-point",
            bounds=(1e-6, np.inf),
            xtol=1e-14,
            ftol=1e-14,
        )
        coefficients, residuals, design = found.x, found.fun, found.jac
    scale = np.linalg.norm(design, axis=0)
    if not scale.all() or np.linalg.cond(design / scale) > 1e6:
        raise InputError(
            f"the heights in {name} do not settle the curve `{form}`; measure trees of more "
            "sizes, or take `curve: log1`"
        )
    sd = float(np.sqrt(residuals @ residuals / (len(height) - len(coefficients))))
    upper = np.linalg.cholesky((design / scale).T @ (design / scale)).T
    return Curve(form, coefficients, sd, sd * np.linalg.inv(upper) / scale[:, None])


@dataclass(frozen=True, eq=False)
class Heights:
    scatter: Scatter
    """The central heights, with their errors in metres."""
    keys: Index
    fitted: Mask
    """The trees whose height follows the curve, and so their drawn diameter."""
    curve: Curve | None = None
    loadings: Array | None = None
    """Of ln H on the curve's own errors, as (tree, factor)."""
    note: str = ""

    @property
    def identity(self) -> str:
        assert self.curve
        return hashlib.sha256(self.curve.coefficients.tobytes()).hexdigest()

    @property
    def sd(self) -> Array:
        if not (self.curve and self.curve.in_logs):
            return self.scatter.sd
        relative = np.sqrt(np.expm1(self.curve.residual_sd**2))
        return np.where(self.fitted, self.scatter.centre * relative, self.scatter.sd)

    def following(self, diameter: Array, trees: slice) -> Array:
        central = self.scatter.centre[trees]
        if not self.curve:
            return central
        fitted = self.fitted[trees]
        return (
            self.curve(diameter)
            if fitted.all()
            else np.where(fitted, self.curve(diameter), central)
        )

    def factor(self, u: Array, trees: slice) -> Array:
        """What each tree's own error multiplies its height by."""
        fitted = self.fitted[trees]
        if not (self.curve and self.curve.in_logs and fitted.any()):
            return self.scatter.at(u, trees) / self.scatter.centre[trees]
        factor = lognormal(normals(u), self.curve.residual_sd)
        if fitted.all():
            return factor
        return np.where(fitted, factor, self.scatter.at(u, trees) / self.scatter.centre[trees])


def chosen(keys: TreeKeys, context: Context, census: Census) -> Heights:
    spec, trees, diameter = keys.height, census.trees, census.diameter
    assert spec is not None
    if isinstance(spec, HeightFit):
        return _fitted(spec, keys, context, census)
    formula = context.formula(spec, trees, ["diameter"])
    try:
        heights = formula(diameter=diameter)
    except InputError as error:
        raise InputError(
            f"{error}; or fit a curve for the gaps, with `height: {{column: {spec}}}`"
        ) from None
    refuse_outside(trees, np.nan_to_num(heights), 0.1, 130, _IN_METRES)
    if formula.reads and keys.height_sd is None:
        warn(f"`{context.name}` takes its heights from a curve as exact; give its `height_sd`")
    sd = _measuring_sd(keys, context, census, heights)
    # A tree stands above or below a curve in every census, but a clinometer errs anew.
    sharing = census.tree_keys if formula.reads else census.measurement_keys
    return Heights(Scatter(heights, sd, 1.3, heights.max() + 15), sharing, np.zeros(len(sd), bool))


def _measuring_sd(keys: TreeKeys, context: Context, census: Census, heights: Array) -> Array:
    sizes = {"diameter": census.diameter, "height": heights}
    return stated_sd(keys.height_sd or 0, "height_sd", context, census.trees, **sizes)


def _measured(sheet: Sheet, column: str) -> Array:
    heights = sheet.numbers(column, allow_empty=True)
    refuse_outside(sheet, heights, 0.1, 130, _IN_METRES)
    return heights


def _fitted(spec: HeightFit, keys: TreeKeys, context: Context, census: Census) -> Heights:
    trees, diameter = census.trees, census.diameter
    sheet = trees if spec.fit is None else read(spec.fit, spec, context)
    heights = _measured(sheet, spec.column)
    rows = np.flatnonzero(~np.isnan(heights))
    if len(rows) < _FEWEST:
        raise InputError(
            f"{sheet.name} has {len(rows)} heights, and a fit needs {_FEWEST}; add more, or give "
            "`height` as an expression over `diameter`"
        )
    check_name(spec.diameter or keys.diameter, sheet)
    sizes = context.formula(spec.diameter or keys.diameter, sheet)(rows)
    refuse_outside(sheet.take(rows), sizes, 0.1, 1200, "a diameter of {} is not in cm; correct it")
    curve = fit(spec.curve, sizes, heights[rows], sheet.name)

    own = _measured(trees, spec.column) if trees.find(spec.column) else np.full(len(trees), np.nan)
    fitted = np.isnan(own)
    central = np.where(fitted, curve(diameter), own)
    if (diameter[fitted] > 1.5 * sizes.max()).any() or np.median(diameter) < sizes.min() / 1.5:
        warn(
            f"{sheet.name}: the height curve is fitted on diameters of {sizes.min():g} to "
            f"{sizes.max():g} cm, but used on {diameter.min():g} to {diameter.max():g}; check the "
            "units, and the heights in tree_list.csv"
        )
    sd = _measuring_sd(keys, context, census, central)
    sd = np.where(fitted, 0.0 if curve.in_logs else curve.residual_sd, sd)
    loadings = None
    if spec.curve_error and fitted.any():
        assert curve.root is not None
        loadings = (curve.slopes(diameter)[:, :, None] * curve.root).sum(axis=1) * fitted[:, None]
    named = ", ".join(f"{n} = {v:.6g}" for n, v in zip("abc", curve.coefficients, strict=False))
    note = (
        f"{fitted.sum():,} heights from the curve {spec.curve}, fitted to {len(rows):,} trees: "
        f"{named}, residual SD {curve.residual_sd:.4g}{'' if curve.in_logs else ' m'}"
    )
    sharing = np.where(fitted, census.tree_keys, census.measurement_keys)
    scatter = Scatter(central, sd, 1.3, central.max() + 15)
    return Heights(scatter, sharing, fitted, curve, loadings, note)
