"""What the growth modules share."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.errors import warn
from flintpy.module import Input, Module, Pool, PoolView, State, Transfer

_ROUNDING = 1e-9
_NEARLY_ALL = 0.8
"""A greater loss is more than a thinning takes."""


class Stand(Module):
    """Trees of one age, whose biomass follows a curve."""

    atmosphere = Pool("where growth comes from, and cleared carbon goes")
    above_ground = Pool("carbon in stems, branches and leaves")
    below_ground = Pool("carbon in roots")

    root_to_shoot = Input("root biomass over above-ground biomass", at_least=0)
    carbon_frac_ag = Input("carbon in above-ground biomass", unit="t/t", at_least=0, at_most=1)
    carbon_frac_bg = Input("carbon in roots", unit="t/t", at_least=0, at_most=1)
    forest = Input("whether a stand is there at the start", default=0)
    age = Input("that stand's age at the start", unit="yr", default=0, at_least=0)
    restart_at = Input(
        "share of `above_ground` whose loss to an event starts a new stand",
        default=1,
        above=0,
        at_most=1,
    )

    growing = State("whether a stand is there", unit="1 or 0", offered=True, shared="growing")
    stand_age = State(
        "the stand's age, or 0 with none", unit="yr", offered=True, shared="stand_age"
    )

    def check(self, step: str) -> None:
        if self.given("age") and not self.given("forest"):
            warn("a stand's `age` does nothing without `forest`; add `forest: true`")

    def restart(self, where: Mask) -> Iterable[Transfer]:
        """Put the stand that is there back to age 0."""
        self.stand_age = np.where(where, 0.0, self.stand_age)
        return ()

    def disturbed(self, before: Callable[[PoolView], Array]) -> Iterator[Transfer]:
        stood = before(self.above_ground)
        stands = (self.growing > 0) & (stood > _ROUNDING)
        lost = np.where(stands, 1 - self.above_ground.stock / stood, 0.0)
        killed = stands & (lost >= self.restart_at - _ROUNDING)
        if not self.given("restart_at"):
            self.warn(
                (lost > _NEARLY_ALL) & ~killed,
                f"an event takes most of {self.above_ground.name} but not all, so the stand keeps "
                "its age and does not grow back; if it is replaced, set `restart_at` to the least "
                "share that replaces it, or add a `plant` on that day; if not, set `restart_at: 1`",
            )
        roots = self.below_ground.stock
        self.warn(
            killed & (roots > _ROUNDING) & (roots > _NEARLY_ALL * before(self.below_ground)),
            f"an event kills the stand but leaves its roots in {self.below_ground.name}, and the "
            "new stand's are added to them; have the event move them to a pool of dead matter",
        )
        yield from self.restart(killed)
