"""What a calibration fits: each draw that some observation depends on."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.calibration.sets import behind
from flintpy.compiler.program import Program, roots
from flintpy.compiler.selectors import Formula
from flintpy.draws.keys import keys_of
from flintpy.errors import InputError, collect_warnings, listing, warn
from flintpy.expressions.codes import label
from flintpy.expressions.scope import Node, UnitKeys, walk
from flintpy.land.survey import Survey
from flintpy.land.units import Units
from flintpy.methods.listed_draws import Draw, LeftOut, draws_on
from flintpy.orchestrator.observed.predictor import Predictions, Predictor
from flintpy.uncertainty.kinds import Joint
from flintpy.uncertainty.plan import Scored
from flintpy.uncertainty.scores import Dimension, Scores
from flintpy.uncertainty.sources import SourceNode
from flintpy.uncertainty.stated import Stated

_MOST_ROWS_NAMED = 12
"""Of a table whose rows share one draw. Past this, the draw's quantile stands for them."""
_FEWEST_TRIALS, _TRIAL_SETS = 16, 1_000
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Parameter:
    """A row of `parameters.csv`."""

    name: str
    draw: Draw
    dimensions: Sequence[Dimension]

    def values(self, program: Program, scores: Scores) -> Array:
        return self.draw.values(program, plan_of(program, scores))


def plan_of(program: Program, scores: Scores) -> Scored:
    """A source that is correlated with one that has scores is drawn too."""
    given = scores.by_source.keys()
    tied = (name for name, others in program.mixing.items() if not given.isdisjoint(others))
    return Scored(len(scores.values), frozenset([*given, *tied]), scores=scores)


class Listing:
    """The draws that the observed land, the observed results and their errors take."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor, self.program = predictor, predictor.program
        self.uses: list[SourceNode] = []
        self.unfit: dict[str, str] = {}
        """Why some sources cannot be calibrated."""
        self.held: set[str] = set()
        """Those of them that matter, and that stay at their central values."""
        draws: dict[tuple[str, str], Draw] = {}
        for name, uses, keys in self._uses():
            self.uses += uses
            try:
                for draw in self._draws(uses, keys):
                    draws.setdefault((name, draw.key), draw)
            except LeftOut as reason:
                self.unfit[name] = str(reason)
        shared: dict[tuple[object, ...], list[Draw]] = {}
        for draw in (draw for draw in draws.values() if draw.source not in self.unfit):
            shared.setdefault((draw.source, draw.use.column, draw.codes), []).append(draw)
        order = list(self.program.all_sources)
        found = (parameter for own in shared.values() for parameter in self._parameters(own))
        self.parameters = sorted(found, key=lambda own: (order.index(own.draw.source), _rank(own)))
        self.dimensions = sorted({d for own in self.parameters for d in own.dimensions})

    def _uses(self) -> Iterator[tuple[str, list[SourceNode], UnitKeys]]:
        program = self.program
        read: list[tuple[list[Node], UnitKeys]] = [
            (list(roots(program.domain, [view.scenario(program)], {})), view.units.keys)
            for view in self.predictor.views
        ]
        self.of_model = {name for nodes, _ in read for node in nodes for name in node.sources}
        for own in self.predictor.sets:
            results = behind(program.results, own.result, own.scenario)
            formulas = [result.nodes[at] for result, at in results if isinstance(result, Formula)]
            self.of_model.update(*(node.sources for node in (*formulas, own.parameters["mean"])))
            read.append(([*formulas, *own.parameters.values()], own.row_keys))
        for nodes, keys in read:
            uses: dict[str, list[SourceNode]] = {}
            for node in walk(nodes):
                if isinstance(node, SourceNode):
                    uses.setdefault(node.source.name, []).append(node)
            yield from ((name, own, keys) for name, own in uses.items())

    def _draws(self, uses: list[SourceNode], keys: UnitKeys) -> list[Draw]:
        if not uses[0].random:
            raise LeftOut("it lists its values; use `distribution: empirical`")
        if isinstance(uses[0], Stated):
            raise LeftOut("its provider makes its draws")
        each, one = np.zeros(1, np.intp), np.ones(1)
        survey = Survey(parts=[Units(keys, each, each, one, one, one)])
        with np.errstate(all="ignore"):
            return list(draws_on(self.program, survey, uses).values())

    def _parameters(self, draws: list[Draw]) -> Iterator[Parameter]:
        """From the rows of a table that share one draw."""
        first, source = draws[0], draws[0].use.source
        keys = keys_of(*(np.array([code]) for code in first.codes))
        if isinstance(first.use, Joint):
            keys = keys_of(np.arange(first.use.loadings.shape[-1]))
        tied = self.program.mixing.get(source.name, [source.name])
        dimensions = [Dimension(name, key) for name in tied for key in keys.tolist()]
        if len(draws) > 1:
            trial = Scores(dimensions, np.array([[-1.0], [0.3], [1.5]]) * np.ones(len(dimensions)))
            plan = plan_of(self.program, trial)
            if len({draw.values(self.program, plan).tobytes() for draw in draws}) == 1:
                draws = [first]
            elif len(draws) > _MOST_ROWS_NAMED:
                draws = [replace(first, land=None)]
        sharing = [name for name in source.per if name not in ("all", "row", "pixel")]
        shown = list(zip(first.codes, first.use.keys, strict=True))[
            len(first.codes) - len(sharing) :
        ]
        by_row = len(draws) > 1 or "row" in source.per or isinstance(first.use, Joint)
        for draw in draws:
            parts = [label(code, key.labels) for code, key in shown]
            parts += [draw.row] if by_row and draw.row else []
            name = source.name + f".{draw.use.column}" * bool(draw.use.column)
            name += f"[{', '.join(parts)}]" * bool(parts) + " (quantile)" * (draw.land is None)
            yield Parameter(name, draw, dimensions)

    def reaching(self, rng: np.random.Generator) -> list[Dimension]:
        """The dimensions that change some prediction or error, when each is redrawn alone."""
        size, program = len(self.dimensions), self.program
        trials = max(_TRIAL_SETS // (size + 1), _FEWEST_TRIALS)
        base = rng.standard_normal((trials, size))
        reaches, at_once = np.zeros(size, bool), max(2 * _TRIAL_SETS // trials, 1)
        usable = np.ones(trials, bool)
        for first in range(0, size, at_once):
            columns = range(first, min(first + at_once, size))
            sets = np.tile(base, (len(columns) + 1, 1, 1))
            for at, column in enumerate(columns, 1):
                sets[at, :, column] = rng.standard_normal(trials)
            plan = plan_of(program, Scores(self.dimensions, sets.reshape(-1, size)))
            found = self._quietly(plan, "Finding the sources that the observations depend on")
            usable = ~found.refused[:trials]
            for values in _outputs(found):
                values = values.reshape(len(columns) + 1, trials, -1)
                reaches[columns] |= _differ(values[1:], values[:1]).any(axis=(1, 2))
        self._check_unfit(base[usable][:_FEWEST_TRIALS] if usable.any() else base[:1])
        reaches |= usable.sum() < _FEWEST_TRIALS / 2
        return [own for own, kept in zip(self.dimensions, reaches, strict=True) if kept]

    def _quietly(self, plan: Scored, stage: str) -> Predictions:
        with collect_warnings():
            return self.predictor(plan, stage)

    def _check_unfit(self, base: Array) -> None:
        for name, reason in self.unfit.items():
            source = self.program.all_sources[name]
            listed = len(base) if source.kind.random else len(source.parameters["values"])
            plan = plan_of(self.program, Scores(self.dimensions, base[:listed]))
            held, drawn = (
                _outputs(self._quietly(replace(plan, active=plan.active | more), f"Trying {name}"))
                for more in (set(), {name})
            )
            if not any(_differ(a, b).any() for a, b in zip(held, drawn, strict=True)):
                continue
            if source.kind.declared:
                fix = "; use `per: all` or a class, and let the observations' `sd` hold the scatter"
                raise InputError(
                    f"{source.place}: the observations depend on `{name}`, which cannot be "
                    f"calibrated, since {reason}{fix * source.kind.random}"
                )
            self.held.add(name)
        if self.held:
            warn(
                f"the observations depend on {listing(f'`{name}`' for name in sorted(self.held))}, "
                "which a provider draws and which cannot be calibrated. The fit takes the central "
                "values as exact, so add their error to the observations' `sd`"
            )


def _rank(parameter: Parameter) -> list[str | int]:
    parts = re.split(r"(\d+)", parameter.name.partition("[")[2])
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def _outputs(found: Predictions) -> Iterator[Array]:
    for given in found.parameters:
        yield from (np.broadcast_to(values, given["mean"].shape) for values in given.values())


def _differ(a: Array, b: Array) -> Mask:
    return ~np.isclose(a, b, rtol=_ROUNDING, atol=0, equal_nan=True)
