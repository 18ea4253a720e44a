"""Settle a project's rules: run it once on central values, and note what happens to each stand.

A stand that splits becomes two with the same past. So the stands that exist at the end, each with
its whole history, give the project's totals in every step.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError
from flintpy.importer import Rehearsal
from flintpy.provider import Table

from ...cfs3 import Cbm
from ...pools import BIOMASS, DEAD, ECOSYSTEM
from .eligibility import AGE, LAST_TYPE, MERCH, SINCE, SNAGS, Condition, summed
from .inventory import NO_CURVE, Inventory, Sets
from .legend import ANY
from .rules import EVERY_STAND, ONE_STAND, RANDOM, Event, Transition

MOST_STANDS = 2_000_000
UNDISTURBED = -1
_STATES = {
    AGE: "age_",
    SINCE: "since_disturbance",
    "land_class": "land_class_",
    "regeneration_delay": "regeneration_delay",
    "time_since_land_class_change": "since_change",
}
_BY_STOCK = {3: (AGE,), 12: (AGE,), 7: SNAGS, 8: SNAGS[:1], 9: SNAGS[1:]}
_BY_PRODUCTION = {2: ECOSYSTEM, 10: BIOMASS[:5] + DEAD, 11: BIOMASS[5:] + DEAD}
_STAND = np.dtype(
    [("area", float)]
    + [(name, np.intp) for name in ("first", "parent", "set", "last_type", "last_event")]
    # Of the step in hand. `unit` is the stand's place in the rehearsal.
    + [(name, np.intp) for name in ("unit", "type", "delay", "reset_age")]
)


class Met(NamedTuple):
    """How an event went."""

    event: Event
    achieved: float
    """In the unit of its target."""
    area: float
    stands: int


class Settler:
    def __init__(
        self,
        inventory: Inventory,
        sets: Sets,
        types: Sequence[str],
        tables: Mapping[str, Table],
        pools: Sequence[str],
    ) -> None:
        """`types` has the default name of each of the project's."""
        self.inventory, self.sets, self.legend = inventory, sets, sets.legend
        self.stands = stands = np.zeros(len(inventory.row), _STAND)
        stands["first"] = stands["unit"] = np.arange(len(stands))
        stands["area"], stands["set"] = inventory.area, inventory.classifier_set
        stands["last_type"], stands["parent"], stands["last_event"] = inventory.last_pass, -1, -1
        self.types, self.codes, self.step = types, Rehearsal.codes(types), 0
        inputs = {
            "spatial_unit": inventory.spatial_unit,
            "curve": sets.curves[inventory.classifier_set],
            "age": inventory.age,
            "delay": inventory.delay,
            "land_class": inventory.land_class,
            "historical": self.codes[inventory.historical],
            "last_pass": self.codes[inventory.last_pass],
            "pre_type": Rehearsal.codes(inventory.pre_type),
        }
        arrays = {name: np.array([values], float) for name, values in inputs.items()}
        self.rehearsal = Rehearsal(Cbm, pools, tables, arrays, self.place)
        self.random = np.random.default_rng(1)
        self.met: list[Met] = []
        self.log: list[Any] = []
        """The disturbed stands of each step, as they were after its transitions."""
        self.steps: list[int] = []

    def place(self, stand: int) -> str:
        row = self.inventory.row[self.stands["first"][stand]]
        return self.inventory.sheet.place(row) + (f", in step {self.step}" if self.step else "")

    def settle(self, events: Sequence[Event], transitions: Sequence[Transition]) -> None:
        by_step: dict[int, list[Event]] = {}
        for event in events:
            by_step.setdefault(event.step, []).append(event)
        if by_step:
            self.rehearsal.call(Cbm.start, True)
        for self.step in range(1, max(by_step, default=0) + 1):
            if self.step in by_step:
                stands = self.stands
                stands["type"], stands["delay"], stands["reset_age"] = UNDISTURBED, 0, -1
                for event in by_step[self.step]:
                    self.happen(event)
                self.transit(transitions)
                self.disturb()
            self.rehearsal.call(Cbm.end_step, True, step=None)

    def read(self, stands: Index, name: str) -> Array:
        """A pool or a part of the state, as the step's events find it."""
        if name == LAST_TYPE:
            return np.take(
                self.legend.type_numbers, np.array(self.stands["last_type"][stands], np.intp)
            )
        module = self.rehearsal.module
        values = getattr(module, _STATES[name]) if name in _STATES else self.rehearsal.stocks[name]
        own: Array = values[0].take(self.stands["unit"][stands], mode="clip")
        return own * (self.stands["type"][stands] == UNDISTURBED) if name == SINCE else own

    def meeting(self, stands: Index, choices: Index, conditions: Sequence[Condition]) -> Index:
        sets = self.legend.matches(choices, self.sets.values)
        stands = np.compress(sets[self.stands["set"][stands]], stands)
        for condition in conditions:
            holds = condition(partial(self.read, stands))
            stands = stands[np.broadcast_to(np.asarray(holds, bool), len(stands))]
        return stands

    def happen(self, event: Event) -> None:
        if event.sort == ONE_STAND:
            taken = self.referred_to(event)
            shares, achieved = np.ones(len(taken)), event.target
        else:
            taken, shares, achieved = self.choose(event)
        none = self.rehearsal.module.parameters.matrices.none
        for stand in taken[self.matrices(taken, event)[0] == none][:1].tolist():
            raise InputError(
                f"{event.place}: `{self.types[event.type]}` has no matrix in the spatial unit of "
                f"the stand at {self.place(stand)}; map it to another type, or spare that stand"
            )
        area = self.stands["area"][taken]
        self.met.append(Met(event, achieved, float(area @ shares), len(taken)))
        self.copy(taken[shares < 1], 1 - shares[shares < 1], event.place)
        self.stands["area"][taken] = area * shares
        self.stands["type"][taken] = self.stands["last_type"][taken] = event.type

    def referred_to(self, event: Event) -> Index:
        references = self.inventory.reference
        first = np.flatnonzero(False if references is None else references == event.reference)
        if len(first) != 1:
            raise InputError(
                f"{event.place}: {len(first) or 'no'} stands of {self.inventory.sheet.name} have "
                f"the reference {event.reference}; correct it, so that one has"
            )
        count = len(self.inventory.row)
        return np.append(first, count + np.flatnonzero(self.stands["first"][count:] == first[0]))

    def choose(self, event: Event) -> tuple[Index, Array, float]:
        """The stands in the order taken, the share of each, and how much of the target is met."""
        free = np.flatnonzero(self.stands["type"] == UNDISTURBED)
        stands = self.meeting(free, event.choices, event.conditions)
        if event.target_type == "P":
            return stands, np.full(len(stands), event.target), event.target * bool(len(stands))
        amounts, efficiency = self.stands["area"][stands], 1.0
        if event.target_type == "M":
            efficiency = event.efficiency
            amounts = self.production(stands, event, ECOSYSTEM) * amounts * efficiency
        whole = float(amounts.sum())
        if whole <= 0:
            return stands[:0], amounts[:0], 0.0
        if event.sort == EVERY_STAND:
            shares = np.full(len(stands), min(event.target / whole, 1))
        else:
            stands, amounts = stands[amounts > 0], amounts[amounts > 0]
            # Ties go to the higher stand number.
            order = np.argsort(self.priority(stands, free, event), kind="stable")[::-1]
            stands, amounts = stands[order], amounts[order]
            sums = np.append(0, np.cumsum(amounts))
            shares = np.where(sums[1:] <= event.target, 1.0, (event.target - sums[:-1]) / amounts)
            stands, shares = stands[shares > 0], shares[shares > 0]
        return stands, shares * efficiency, min(event.target, whole)

    def priority(self, stands: Index, free: Index, event: Event) -> Array:
        if event.sort == RANDOM:
            return self.random.random(len(stands))
        if event.sort in _BY_STOCK:
            return summed(partial(self.read, stands), _BY_STOCK[event.sort])
        own = self.production(stands, event, _BY_PRODUCTION[event.sort])
        if own.any() or self.production(free, event, ECOSYSTEM).any():
            return own
        return summed(partial(self.read, stands), MERCH)

    def matrices(self, stands: Index, event: Event) -> Array:
        module, units = self.rehearsal.module, self.stands["unit"][stands]
        return module.parameters.matrices.number(module.unit[:, units], self.codes[event.type])

    def production(self, stands: Index, event: Event, pools: Sequence[str]) -> Array:
        """The t C/ha that the event's matrix would send to `Products` from these pools."""
        matrices, total = self.rehearsal.module.parameters.matrices, np.zeros(len(stands))
        for (src, _), share in matrices.shares(self.matrices(stands, event), "Products").items():
            if src in pools:
                total = total + self.read(stands, src) * share[0]
        return total

    def copy(self, stands: Index, shares: Array | float, place: str) -> Index:
        """Add a share of each of these as a new stand, and give the new ones' numbers."""
        count = len(self.stands)
        if len(stands):
            if count + len(stands) > MOST_STANDS:
                raise InputError(
                    f"{place}: by step {self.step} there are over {MOST_STANDS:,} stands; "
                    "use fewer events that take a share of every stand, or fewer --years"
                )
            copies = self.stands[stands]
            copies["area"], copies["parent"] = copies["area"] * shares, stands
            self.stands = np.concatenate([self.stands, copies])
        return np.arange(count, len(self.stands))

    def transit(self, transitions: Sequence[Transition]) -> None:
        """A stand follows the first group that it meets."""
        left: Mask = np.ones(len(self.stands), bool)
        types = self.stands["type"]
        by_type = {kind: np.flatnonzero(types == kind) for kind in np.unique(types).tolist()}
        for group in (own for own in transitions if own.type is None or own.type in by_type):
            stands = np.arange(len(left)) if group.type is None else by_type[group.type]
            stands = self.meeting(stands[left[stands]], group.choices, group.conditions)
            if not len(stands):
                continue
            left[stands], place = False, group.outcomes[0].place
            if (types[stands] == UNDISTURBED).any():
                raise InputError(
                    f"{place}: in step {self.step} this takes stands that are not disturbed; add "
                    f"`{SINCE} == 0` to its eligibility"
                )
            parts = [stands, *(self.copy(stands, share, place) for share in group.shares[1:])]
            self.stands["area"][stands] *= group.shares[0]
            for part, outcome in zip(parts, group.outcomes, strict=False):
                old = self.sets.values[self.stands["set"][part]]
                new = self.sets.numbers(np.where(outcome.values == ANY, old, outcome.values))
                for number in new[self.sets.curves[new] == NO_CURVE][:1].tolist():
                    raise InputError(f"{outcome.place}: {self.sets.lacks_curve(number)}")
                self.stands["set"][part], self.stands["delay"][part] = new, outcome.delay
                self.stands["reset_age"][part] = outcome.reset_age

    def disturb(self) -> None:
        stands = self.stands
        if stands["unit"][-1] != len(stands) - 1:
            self.rehearsal.take(stands["unit"], keeping=("parameters", "classes", "multipliers"))
            stands["unit"] = np.arange(len(stands))
        hit = stands["type"] != UNDISTURBED
        if not hit.any():
            return
        self.rehearsal.call(
            Cbm.disturbance.method,
            hit[None],
            type=self.codes[stands["type"]][None],
            curve=self.sets.curves[stands["set"]][None].astype(float),
            classifier_set=np.zeros((1, 1)),
            reset_age=stands["reset_age"][None].astype(float),
            regeneration_delay=stands["delay"][None].astype(float),
            process="",
        )
        self.log.append(stands[hit])
        stands["last_event"][hit] = len(self.steps) + np.arange(hit.sum())
        self.steps += [self.step] * int(hit.sum())

    def histories(self) -> tuple[Index, Index, Any]:
        """Every event of every stand at the end: the stand, the step, and its entry of the log."""
        log = np.concatenate([self.stands[:0], *self.log])
        stands, entries = [np.arange(len(self.stands))], [self.stands["last_event"]]
        while (some := entries[-1] >= 0).any():
            stands.append(stands[-1][some])
            entries.append(log["last_event"][entries[-1][some]])
        stand, entry = np.concatenate(stands), np.concatenate(entries)
        order = np.lexsort((entry, stand))
        order = order[entry[order] >= 0]
        return stand[order], np.array(self.steps, np.intp)[entry[order]], log[entry[order]]
