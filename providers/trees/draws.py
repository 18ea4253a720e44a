"""From trees to plots to means, centrally and in each iteration.

The steps are those of BIOMASS (Rejou-Mechain et al. 2017, Methods Ecol. Evol. 8, 1163-1167).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError, warn
from flintpy.provider import Draws, Random

from .census import Census
from .density import Density
from .equations import Equation
from .errors import Diameters, lognormal, normals, shared_normals
from .height import Heights
from .sampling import Resampling, root_of, summing

PLOTS = "tree_plots"
_TREES_AT_ONCE = 96
"""With a block of iterations, these stay in the processor's cache."""
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Stand:
    census: Census
    area: Array
    diameters: Diameters
    density: Density | None
    heights: Heights | None
    equation: Equation

    @cached_property
    def sizes(self) -> dict[str, Array]:
        sizes = {"diameter": self.census.diameter}
        sizes |= {"wood_density": self.density.scatter.centre} if self.density else {}
        return sizes | ({"height": self.heights.scatter.centre} if self.heights else {})

    @cached_property
    def kg(self) -> Array:
        kg, trees = self.kg_with(), self.census.trees
        for row in np.flatnonzero(~(np.isfinite(kg) & (kg >= 0)))[:1]:
            raise InputError(
                f"{trees.place(row)}: the equation gives this tree {kg[row]:g} kg; correct the "
                "equation, or leave out with `where` the trees that it does not cover"
            )
        # A rough rule for any tree is 0.1 D^2.5 kg.
        if not 0.05 < (ratio := kg.sum() / (0.1 * self.census.diameter**2.5).sum()) < 20:
            warn(
                f"{trees.name}: the equation gives {ratio:.2g} times the usual mass of such trees; "
                "it must give kg, from cm, m and g/cm3"
            )
        return kg

    @cached_property
    def per_ha(self) -> Array:
        """What takes a tree's kg to its plot's t/ha."""
        return 1 / (1000 * self.area)

    def kg_with(self, z: Array | None = None, **changed: Array) -> Array:
        return self.equation.kg(np.arange(len(self.area)), self.sizes | changed, z)

    def slope(self, size: str) -> Array:
        """Of each tree's kg to one of its sizes."""
        moved = {size: self.sizes[size] * (1 + _STEP)}
        if size == "diameter" and self.heights:
            moved["height"] = self.heights.following(moved[size], slice(None))
        return (self.kg_with(None, **moved) - self.kg) / (self.sizes[size] * _STEP)

    def stages(
        self, random: Mapping[str, Random], shared: Mapping[str, Array], trees: slice
    ) -> Iterator[tuple[str, Array]]:
        """Some trees' kg, as (iteration, tree), as each error in turn joins those before it."""
        sizes = {name: values[trees] for name, values in self.sizes.items()}
        rows, heights = np.arange(trees.start, trees.stop), self.heights
        if "diameter" in random:
            u = random["diameter"].uniform(self.census.measurement_keys[trees])
            sizes["diameter"] = self.diameters.at(u, trees)
            sizes |= {"height": heights.following(sizes["diameter"], trees)} if heights else {}
            yield "diameter", self.equation.kg(rows, sizes)
        if "wood_density" in random and self.density:
            u = random["wood_density"].uniform(self.density.keys[trees])
            sizes["wood_density"] = self.density.scatter.at(u, trees)
            yield "wood_density", self.equation.kg(rows, sizes)
        if "height" in random and heights:
            u = random["height"].uniform(heights.keys[trees])
            sizes["height"] = sizes["height"] * heights.factor(u, trees)
            yield "height", self.equation.kg(rows, sizes)
        if "height_curve" in random and heights and heights.loadings is not None:
            pairs = zip(shared["height_curve"].T, heights.loadings[trees].T, strict=True)
            sizes["height"] = sizes["height"] * np.exp(sum(z[:, None] * own for z, own in pairs))
            yield "height_curve", self.equation.kg(rows, sizes)
        if "equation" in random or "residual" in random:
            kg = self.equation.kg(rows, sizes, shared.get("equation"))
            if "equation" in random:
                yield "equation", kg
            if "residual" in random:
                z = normals(random["residual"].uniform(self.census.tree_keys[trees]))
                yield "residual", kg * lognormal(z, self.equation.residual_sd)


class TreeDraws(Draws):
    columns = ("agb",)
    block = 250

    def __init__(self, stand: Stand, resampled: bool, identity: bytes) -> None:
        self.stand, self._identity = stand, identity
        census, heights, equation = stand.census, stand.heights, stand.equation
        self.biomass = census.by_visit(stand.kg * stand.per_ha)
        """Each visit's t/ha."""
        row, visits = census.row_of_visit, len(census.visits)
        shape = len(census.rows), visits
        self._mean = summing(1 / census.plot_counts[row], row, np.arange(visits), shape)
        self.means: Array = self._mean @ self.biomass
        self.resampling = Resampling(census, self.biomass) if resampled else None
        self._shared = {"equation": equation.factors}
        """The factors of each error that all trees share."""
        if heights and heights.loadings is not None:
            self._shared["height_curve"] = heights.loadings.shape[1]

        on = {
            "diameter": "diameter" in equation.reads and stand.diameters.sd.any(),
            "wood_density": stand.density and stand.density.scatter.sd.any(),
            "height": heights and heights.sd.any(),
            "height_curve": "height_curve" in self._shared,
            "equation": equation.factors,
            "residual": equation.residual_sd,
            "sampling": resampled,
        }
        shapes = {"residual": "lognormal", "sampling": "bootstrap"}
        if heights and heights.curve and heights.curve.in_logs:
            shapes |= dict.fromkeys(["height", "height_curve"], "lognormal")
        self.parts = {part: shapes.get(part, "normal") for part, has in on.items() if has}
        common = {"equation": equation.identity}
        common |= {"height_curve": heights.identity} if heights and heights.curve else {}
        self.common = {
            part: f"{part} {what}" for part, what in common.items() if part in self.parts
        }
        self._loadings: dict[str, Array] = {}

    def identity(self) -> bytes:
        return self._identity

    def draw(self, random: Mapping[str, Random]) -> dict[str, dict[str, Array]]:
        changes, plots, means = {}, np.tile(self.biomass, (self.block, 1)), self.means
        for part, plots in self._plots(random).items():
            drawn = (self._mean @ plots.T).T
            if not np.isfinite(drawn).all():
                raise InputError(
                    f"{self.stand.census.trees.name}: the equation gives no number for some draws "
                    f"of `{part}`; check its errors, and any log or root in it"
                )
            changes[part], means = {"agb": drawn - means}, drawn
        if "sampling" in random and self.resampling:
            # Resampling the drawn plots would count each tree's own errors a second time.
            changes["sampling"] = {"agb": means * (self.resampling.ratios(random["sampling"]) - 1)}
        return changes | {self.LISTED: {PLOTS: plots}}

    def _plots(self, random: Mapping[str, Random]) -> dict[str, Array]:
        """After each stage, the t/ha as (iteration, visit)."""
        stand, visit = self.stand, self.stand.census.visit_of_tree
        shared = {p: shared_normals(random[p], n) for p, n in self._shared.items() if p in random}
        on = [part for part in self.parts if part in random and part != "sampling"]
        plots = {part: np.zeros((self.block, len(self.biomass))) for part in on}
        for start in range(0, len(visit) if on else 0, _TREES_AT_ONCE):
            trees = slice(start, min(start + _TREES_AT_ONCE, len(visit)))
            visits, firsts = np.unique(visit[trees], return_index=True)
            for part, kg in stand.stages(random, shared, trees):
                plots[part][:, visits] += np.add.reduceat(kg * stand.per_ha[trees], firsts, axis=-1)
        return plots

    def loadings(self, part: str, column: str) -> Array:
        if part not in self._loadings:
            found = self._first_order(part)
            self._loadings[part] = found if found.size else np.zeros((len(self.means), 1))
        return self._loadings[part]

    def _first_order(self, part: str) -> Array:
        stand, census, heights = self.stand, self.stand.census, self.stand.heights
        if part == "sampling" and self.resampling:
            return np.hstack(self.resampling.loadings)
        if part == "equation":
            z = _STEP * np.eye(stand.equation.factors)
            return self._together((stand.kg_with(z) - stand.kg_with(-z)) / (2 * _STEP))
        if part == "height_curve" and heights and heights.loadings is not None:
            return self._together(
                heights.loadings.T * stand.slope("height") * stand.sizes["height"]
            )
        if part == "height" and heights:
            return self._apart(stand.slope(part) * heights.sd, heights.keys)
        if part == "wood_density" and stand.density:
            return self._apart(stand.slope(part) * stand.density.scatter.sd, stand.density.keys)
        if part == "diameter":
            return self._apart(stand.slope(part) * stand.diameters.sd, census.measurement_keys)
        relative = np.sqrt(np.expm1(stand.equation.residual_sd**2))
        return self._apart(stand.kg * relative, census.tree_keys)

    def _together(self, kg: Array) -> Array:
        """From each shared error's effect, as (factor, tree)."""
        plots = [self.stand.census.by_visit(own * self.stand.per_ha) for own in kg]
        return np.asarray(self._mean @ np.column_stack(plots))

    def _apart(self, kg: Array, keys: Index) -> Array:
        """From the effect of each tree's own error. Trees with one key have one error."""
        distinct, key = np.unique(keys, return_inverse=True)
        visit, shape = self.stand.census.visit_of_tree, (len(self.biomass), len(distinct))
        return root_of(self._mean @ summing(kg * self.stand.per_ha, visit, key, shape))
