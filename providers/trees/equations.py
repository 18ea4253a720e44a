"""Allometric equations: a tree's dry mass above ground, in kg."""

from abc import ABC, abstractmethod

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError, suggest, warn
from flintpy.provider import Context, Sheet

from .keys import OwnEquation

SIZES = ("diameter", "height", "wood_density")


class Equation(ABC):
    reads: frozenset[str]
    identity: str
    """Variables with the same one share the error of its coefficients."""
    factors: int
    """The independent errors of its coefficients."""
    residual_sd: float
    """Of one tree's ln(kg)."""

    @abstractmethod
    def kg(self, trees: Index, sizes: dict[str, Array], z: Array | None = None) -> Array:
        """The mean for such trees. `z` (iteration, factor) moves the coefficients."""


class Chave2014(Equation):
    """Equation 4 of Chave et al. (2014), Global Change Biology 20, 3177-3190.

        AGB = 0.0673 (rho H D^2)^0.976

    The 0.0673 holds the back-correction exp(sigma^2 / 2) of ln AGB = a + b ln(rho H D^2) + e.
    The figures below are the moments of the posterior of a, b and sigma that BIOMASS 2.2.4 has
    from the paper's 4,004 felled trees (Rejou-Mechain et al. 2017).
    """

    reads, identity, factors, residual_sd = frozenset(SIZES), "chave_2014", 3, 0.35744
    A, B = -2.76155, 0.97578
    SD_A, SD_B, SD_SIGMA, CORRELATION = 0.021475, 0.002747, 0.003996, -0.96455

    def kg(self, trees: Index, sizes: dict[str, Array], z: Array | None = None) -> Array:
        x = np.log(sizes["wood_density"] * sizes["height"] * sizes["diameter"] ** 2)
        if z is None:
            return np.asarray(0.0673 * np.exp(0.976 * x))
        r, (z0, z1, z2) = self.CORRELATION, z.T[:, :, None]
        a, b = self.A + self.SD_A * z0, self.B + self.SD_B * (r * z0 + np.sqrt(1 - r**2) * z1)
        sigma = self.residual_sd + self.SD_SIGMA * z2
        return np.asarray(np.exp(a + sigma**2 / 2 + b * x))


class Written(Equation):
    """The user's expression, whose coefficients are jointly normal."""

    def __init__(self, spec: OwnEquation, context: Context, trees: Sheet) -> None:
        self.coefficients, self.residual_sd = spec.coefficients, spec.residual_sd
        for name in spec.coefficients.keys() & set(SIZES):
            raise InputError(f"`{name}` cannot name a coefficient; rename it")
        short = [] if trees.find("density") or "density" in spec.coefficients else ["density"]
        self.formula = context.formula(spec.value, trees, [*SIZES, *short, *spec.coefficients])
        self.reads, self.identity = self.formula.reads, spec.model_dump_json()
        if self.reads.intersection(short):
            self.reads |= {"wood_density"}
        self.root = _root(spec)
        self.factors = self.root.shape[1]
        for name in sorted(spec.coefficients.keys() - self.reads):
            raise InputError(f"the equation does not read its coefficient `{name}`; remove it")
        if "diameter" not in self.reads:
            warn(
                f"the equation of `{context.name}` does not read `diameter`, so the diameters' "
                "error does not reach it; write `diameter` in place of the column's name"
            )
        if not self.factors:
            warn(
                f"the equation of `{context.name}` has no error that all trees share, which more "
                "plots would not shrink; give it `coefficients` with their `standard_errors` or "
                "`covariance`"
            )

    def kg(self, trees: Index, sizes: dict[str, Array], z: Array | None = None) -> Array:
        own = {
            name: np.asarray(value) if z is None else value + (z * row).sum(axis=1, keepdims=True)
            for (name, value), row in zip(self.coefficients.items(), self.root, strict=True)
        }
        short = {"density": sizes["wood_density"]} if "wood_density" in sizes else {}
        return self.formula(trees, **short | sizes | own)


def _root(spec: OwnEquation) -> Array:
    """R (coefficient, factor), where R R' is the covariance."""
    names = list(spec.coefficients)
    for name in spec.standard_errors.keys() - set(names):
        raise InputError(f"the equation has no coefficient `{name}`; {suggest(name, names)}")
    if spec.covariance is None:
        root = np.diag([spec.standard_errors.get(name, 0.0) for name in names])
        if root.any(axis=0).sum() > 1:
            warn(
                "an equation's coefficients are as a rule strongly correlated, so separate "
                "`standard_errors` overstate its error; give their `covariance` if it is known"
            )
        return np.asarray(root[:, root.any(axis=0)])
    if spec.standard_errors or {len(spec.covariance), *map(len, spec.covariance)} != {len(names)}:
        raise InputError(
            "`covariance` takes a row and a column for each of `coefficients`, in their order, "
            "and no `standard_errors`"
        )
    matrix = np.array(spec.covariance)
    try:
        if np.allclose(matrix, matrix.T, atol=0):
            return np.asarray(np.linalg.cholesky(matrix), np.float64)
    except np.linalg.LinAlgError:
        pass
    raise InputError(
        "`covariance` is not symmetric and positive definite; check it, with more digits"
    )


def chosen(spec: OwnEquation | str | float | None, context: Context, trees: Sheet) -> Equation:
    if spec is None:
        return Chave2014()
    if isinstance(spec, str) and spec.isidentifier() and not trees.find(spec):
        if spec.casefold().replace("_", "") == "chave2014":
            return Chave2014()
        raise InputError(
            f"there is no equation `{spec}`; write `chave_2014`, or an expression for a tree's kg "
            "over `diameter`, `height` and `wood_density`"
        )
    return Written(
        spec if isinstance(spec, OwnEquation) else OwnEquation(value=spec), context, trees
    )
