"""What the growth modules share."""

from flintpy.errors import warn
from flintpy.module import Input, Module, Pool, State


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

    growing = State("whether a stand is there")
    stand_age = State("time since planting", unit="yr")

    def check(self, step: str) -> None:
        if self.given("age") and not self.given("forest"):
            warn("a stand's `age` does nothing without `forest`; add `forest: true`")
