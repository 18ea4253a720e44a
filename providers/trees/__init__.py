"""A tree list as mean above-ground biomass, with the errors of its trees and of its plots."""

import hashlib

import numpy as np

from flintpy.errors import InputError
from flintpy.provider import Context, ReadOptions, Table, read_sheet

from . import density, equations, height, listings, plausibility
from .census import read_census
from .draws import Stand, TreeDraws
from .errors import Diameters
from .keys import TreeKeys


class TreesProvider(TreeKeys):
    """`NAME.agb`, in t of dry matter a hectare, by `stratum` and `census` if they are given."""

    def open(self, context: Context) -> Table:
        if self.cost is not None and not self.sampling_error:
            raise InputError(
                "more plots shrink only the `sampling_error`; turn it on, or drop `cost`"
            )
        census = read_census(self, context)
        trees, diameter = census.trees, census.diameter
        area = context.formula(self.plot_area, trees, ["diameter"])(diameter=diameter)
        plausibility.check_sizes(census, area, self.diameter)

        equation = equations.chosen(self.equation, context, trees)
        for needed in sorted({"height", "wood_density"} & equation.reads):
            if getattr(self, needed) is None:
                raise InputError(f"the equation reads `{needed}`; add that key")
        wood = density.chosen(self, context, census) if "wood_density" in equation.reads else None
        heights = height.chosen(self, context, census) if "height" in equation.reads else None
        diameters = Diameters.chosen(self.diameter_sd, context, census)
        stand = Stand(census, area, diameters, wood, heights, equation)

        draws = TreeDraws(stand, self.sampling_error, _identity(stand))
        rows = [
            {**dict(zip(census.by, key, strict=True)), "agb": float(mean), "plots": int(count)}
            for key, mean, count in zip(census.rows, draws.means, census.plot_counts, strict=True)
        ]
        return Table(
            read_sheet(rows, ReadOptions(decimal="."), name=trees.name),
            census.by,
            draws=draws if draws.parts else None,
            strata=draws.resampling.as_strata(self.cost) if draws.resampling else None,
            listings=listings.listings(stand, draws),
            notes=list(listings.notes(stand, draws)),
        )


def _identity(stand: Stand) -> bytes:
    """A scenario that treats the same trees in another way shares their errors."""
    facts = stand.census.tree_keys, stand.census.diameter
    return hashlib.sha256(b"".join(np.ascontiguousarray(f).tobytes() for f in facts)).digest()
