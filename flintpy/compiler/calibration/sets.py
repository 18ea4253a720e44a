"""A set of observations, checked and bound."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.compiler.selectors import Formula, Sum
from flintpy.draws.keys import Keys, keys_of
from flintpy.expressions.codes import Labels
from flintpy.expressions.scope import Node, UnitKeys
from flintpy.files.tables.sheet import Sheet

ROW = "#observation"
"""The key by which an expression reads an observation's row."""
VALUE, RESULT = "value", "#result"
"""The slots of the prediction, and of the result that it comes from."""


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows of one set that belong to one scenario. Each array has an item for each."""

    name: str
    place: str
    sheet: Sheet
    """The whole table."""
    rows: Index
    observed: Array
    result: str | None
    scenario: str
    keys: Mapping[str, Array]
    """The codes that pick the result's row: `localdomain_id`, `year`, categories and `process`."""
    labels: Mapping[str, Labels]
    days: Array | None
    pixels: Index | None
    """Their numbers in the land's grid."""
    distribution: str
    parameters: Mapping[str, Node]
    """`mean` comes first."""
    states_mean: bool
    """Whether the model says how the result becomes what was measured."""
    groups: Sequence[str] | None
    replicates: Keys | None
    """The same for rows that repeat one measurement."""
    stated: tuple[Array, Array] | None
    """Each one's standard error, and the replicates behind it, if the data give them."""

    def __len__(self) -> int:
        return len(self.rows)

    def place_of(self, at: int | np.integer) -> str:
        return self.sheet.place(self.rows[at])

    @property
    def row_keys(self) -> UnitKeys:
        return {ROW: [self.rows.astype(np.float64)]}

    @property
    def marks(self) -> Keys:
        """To know the same measurement again, in whatever file or order."""
        places = [own for own in (self.days, self.pixels) if own is not None]
        return keys_of(self.observed, *(self.keys[key] for key in sorted(self.keys)), *places)


def behind(
    results: Mapping[str, Sum | Formula], name: str | None, scenario: str
) -> list[tuple[Sum | Formula, str]]:
    """A result and all that it reads, each with its scenario, and operands before their formula."""
    if name is None:
        return []
    result = results[name]
    scenario = scenario if len(result.scenarios) > 1 else result.scenarios[0]
    operands = result.operands if isinstance(result, Formula) else ()
    found = [pair for operand in operands for pair in behind(results, operand, scenario)]
    return list(dict.fromkeys([*found, (result, scenario)]))
