"""Forest growth as FLINT's Chapman-Richards example has it. `chapman_richards` supersedes it."""

from collections.abc import Iterator

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.errors import InputError
from flintpy.module import Input, Module, Pool, State, Step, TableInput, Transfer, event

from ..roles import emptied

_COLUMNS = {
    "max": Input("above-ground biomass of an old stand", unit="t dry matter/ha", at_least=0),
    "k": Input("growth rate", unit="1/yr", at_least=0),
    "m": Input("shape of the curve", below=1),
    "root_to_shoot": Input("root biomass over above-ground biomass", at_least=0),
    "carbon_frac_ag": Input("carbon in above-ground biomass", at_least=0, at_most=1),
    "carbon_frac_bg": Input("carbon in roots", at_least=0, at_most=1),
}


class FlintForest(Module):
    """Grow a stand along B(age) = max * (1 - exp(-k * age)) ** (1 / (1 - m)), as FLINT does.

    In each part of a step of dt years, the stand gains B(age + dt) - B(age) times that part's share
    of the step, and ages by the whole dt. A stand that is there at the start has empty pools.
    """

    atmosphere = Pool("where growth comes from, and cleared carbon goes")
    above_ground = Pool("carbon in stems, branches and leaves")
    below_ground = Pool("carbon in roots")

    types = TableInput(f"a row for each forest type: id, {', '.join(_COLUMNS)}")
    forest = Input("whether a stand is there at the start", default=0)
    forest_type = Input("that stand's id in `types`", code=True, optional=True)
    age = Input("that stand's age at the start", unit="yr", default=0, at_least=0)

    growing = State("whether a stand is there")
    stand_age = State("the age that FLINT counts", unit="yr")
    minus_k = State("the stand's -k", unit="1/yr")
    exponent = State("the stand's 1 / (1 - m)", initial=1)
    maturity = State("B / max at that age")
    full_stock = State("above-ground carbon at B = max, or 0 with no stand", unit="t C/ha")
    full_roots = State("below-ground carbon at B = max, or 0 with no stand", unit="t C/ha")

    def check(self, step: str) -> None:
        if self.given("forest") and not self.given("forest_type"):
            raise InputError("`forest` needs `forest_type`, the stand's id in `types`; add it")

    def curve(self, age: Array) -> Array:
        level: Array = (1 - np.exp(self.minus_k * age)) ** self.exponent
        return level

    def start(self) -> None:
        if self.given("forest"):
            self.establish(self.forest != 0, self.forest_type, self.age)

    def step(self, step: Step) -> Iterator[Transfer]:
        before = self.maturity
        self.stand_age = self.stand_age + step.step_years
        self.maturity = self.curve(self.stand_age)
        rise = (self.maturity - before) * step.share
        yield Transfer(self.atmosphere, self.above_ground, rise * self.full_stock)
        yield Transfer(self.atmosphere, self.below_ground, rise * self.full_roots)

    @event(forest_type=Input("the new stand's id in `types`", code=True))
    def plant(self, forest_type: Array) -> None:
        """Start a stand at age 0."""
        self.refuse(self.growing != 0, "a forest is planted where one stands; clear that first")
        self.establish(np.asarray(True), forest_type, np.zeros(()))

    @event()
    def clear(self) -> Iterator[Transfer]:
        """Move both pools to the atmosphere, and end growth."""
        self.refuse(self.growing == 0, "land is cleared where no forest stands; plant one first")
        self.growing = self.full_stock = self.full_roots = np.zeros(())
        yield from emptied(self.atmosphere, self.above_ground, self.below_ground)

    def establish(self, where: Mask, forest_type: Array, age: Array) -> None:
        own = self.parameters(where, forest_type)
        self.growing, self.stand_age = np.where(where, 1.0, 0.0), age
        self.minus_k, self.exponent = -own["k"], 1 / (1 - own["m"])
        self.maturity = self.curve(age)
        self.full_stock = own["max"] * own["carbon_frac_ag"]
        self.full_roots = own["max"] * (own["root_to_shoot"] * own["carbon_frac_bg"])

    def parameters(self, where: Mask, forest_type: Array) -> dict[str, Array]:
        """Each column of `types` by unit, and 0 where there is no stand."""
        ids = self.types.codes("id")
        row = (forest_type[..., None] == ids).argmax(axis=-1)
        unknown = where & (ids[row] != forest_type)
        for code in np.unique(np.broadcast_to(forest_type, unknown.shape)[unknown]):
            self.refuse(
                unknown & (forest_type == code),
                f"`{self.types.name}` has no forest type with the id {code:g}; add it",
            )
        own = {}
        for name, column in _COLUMNS.items():
            values = np.take_along_axis(self.types.numbers(name), row, axis=1)
            self.refuse(
                where & ~column.allows(values),
                f"`{name}` in `{self.types.name}` must be {column.range}; correct it, or narrow "
                "the distribution that it is drawn from",
            )
            own[name] = np.where(where, values, 0.0)
        return own
