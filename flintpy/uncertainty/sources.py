"""Sources of uncertainty, and the node at which the interceptor replaces a value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from flintpy.arrays import Array
from flintpy.draws.distributions import Distribution
from flintpy.draws.field import Field
from flintpy.expressions.scope import Node, Scope, Value, all_faults, only_where, truth


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    place: str
    variable: str
    distribution: str
    per: tuple[str, ...] = ("all",)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """As the model has them."""
    group: str | None = None
    combine: Literal["add", "multiply"] | None = None


class SourceNode(Node):
    """A source at one place in an expression. As a node, it stands for all that it reads."""

    def __init__(
        self,
        source: Source,
        value: Node,
        keys: Sequence[Node] = (),
        parameters: Mapping[str, Node | tuple[Node, ...] | Array] | None = None,
        picked: Node | None = None,
        *,
        cells: Sequence[Node] = (),
        spatial_field: Field | None = None,
        rows: Distribution | None = None,
        loadings: Array | None = None,
        column: str = "",
    ) -> None:
        self.source = source
        self.value = value
        """The provider's value."""
        self.keys = tuple(keys)
        """Who shares a draw, apart from `cells`."""
        self.parameters = parameters or {}
        self.picked = picked
        """Where the source's `where` holds."""
        self.cells = tuple(cells)
        """For `per: pixel`, the row and the column."""
        self.spatial_field = spatial_field
        self.rows = rows
        """For a source on data, what it draws from."""
        self.loadings = loadings
        """For a provider's own error, (row, factor). The one key is then the row."""
        self.column = column
        """Where one source replaces several fields or columns, which this is."""
        conditions = [picked] if picked else []
        super().__init__(value, *self.keys, *self.cells, *self.parameter_nodes, *conditions)

    @property
    def parameter_nodes(self) -> list[Node]:
        return [
            node
            for given in self.parameters.values()
            for node in (given if isinstance(given, tuple) else [given])
            if isinstance(node, Node)
        ]

    def field_year(self, scope: Scope) -> int:
        """The year whose spatial field is drawn, or 0 if all years share one."""
        return int(scope.value(self.keys[0]).array) if self.keys else 0

    def evaluate(self, scope: Scope) -> Value:
        faults = all_faults(scope.value(child) for child in self.children[1:])
        if faults and self.picked:
            faults = only_where(faults, truth(scope.value(self.picked).array))
        return Value(scope.value(self.value).array, faults)


class Drawn(Node):
    """A provider's value, replaced by its sources in turn."""

    def __init__(self, value: Node, uses: Sequence[SourceNode]) -> None:
        super().__init__(value, *uses)
        self.take_kind_of(value)
        self.uses = uses
        self.sources |= {use.source.name for use in uses}

    def evaluate(self, scope: Scope) -> Value:
        values = [scope.value(child) for child in self.children]
        current = values[0].array
        for use in self.uses:
            if scope.draws is not None and use.source.name in scope.draws.active:
                values.append(scope.draws.intercept(use, current, scope))
                current = values[-1].array
        return Value(current, all_faults(values))
