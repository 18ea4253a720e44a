"""The compiled back end: trace large batches, and leave to NumPy what kernels cannot do."""

import sys
from itertools import pairwise

import numpy as np

from flintpy.arrays import cut
from flintpy.engine.batch import Obstacle
from flintpy.engine.parts import Part
from flintpy.engine.recorders.recorder import NotFinite, Recorder
from flintpy.engine.schedule import first_event
from flintpy.engine.stepper import Stepper
from flintpy.engine.traced import TracedBatch
from flintpy.errors import InputError
from flintpy.expressions.scope import Scope
from flintpy.kernels.leaves import lanes_are_iterations
from flintpy.kernels.tape import SMALL, Tape, TooLarge, Untraceable
from flintpy.land.narrowing import Narrowing

MOST_ELEMENTS = 1 << 22
"""In one batch. Tracing costs the same for any size, and no array of this size is made."""
_FEWEST_ELEMENTS = 1 << 16
_MOST_UNITS = 1 << 20
_QUIET_UNITS = 100_000
"""So many units without events gain more from a batch of their own than its trace costs."""
_FEWEST_ROWS = 256


def run_compiled(whole: Part, recorder: Recorder, obstacles: list[Obstacle]) -> list[Part]:
    """Up to the first batch that fails for any reason. Returns that, and those after it."""
    most, waiting = MOST_ELEMENTS, _by_events(whole)[::-1]
    if spin_up := whole.scenario.spin_up:  # its solver holds a matrix for each element
        most = max(most // (2 + len(spin_up.pools)) ** 2 * 4, _FEWEST_ELEMENTS)
    while waiting:
        if len(pieces := _divided(part := waiting.pop(), most)) > 1:
            waiting += pieces[::-1]
            continue
        units, size = part.task_units.part(part.span), len(part.block) * len(part.rows)
        tape = Tape(len(part.rows), len(units), divisible=size > _FEWEST_ELEMENTS)
        tape.files = {own.name: _file_of(own.kind) for own in part.scenario.modules}
        tools = {"tape": tape, "narrowing": Narrowing(units.keys, len(units))}
        try:
            with tape.recording():
                Stepper(part.batch(units, Scope(units.keys), TracedBatch, **tools), recorder).run()
        except TooLarge:
            most = max(size // 4, _FEWEST_ELEMENTS)
            waiting.append(part)
            continue
        except Exception as error:  # if the model is at fault, NumPy will say how
            obstacles.append(_obstacle(tape, error))
            return [part, *waiting[::-1]]
        repeated = [stop for stop, count in tape.stops.items() if count > 1]
        obstacles += [Obstacle(*stop, fatal=False) for stop in repeated]
    return []


def _file_of(kind: type) -> str:
    return getattr(sys.modules.get(kind.__module__), "__file__", None) or ""


def _by_events(part: Part) -> list[Part]:
    """Every unit of a batch pays for each of its events. Those without any lie side by side."""
    if len(part.block) < _QUIET_UNITS or not part.scenario.events:
        return [part]
    first = first_event(part.scenario, Scope(part.task_units.keys))
    quiet = np.broadcast_to(np.isinf(first), len(part.block))
    runs = np.flatnonzero(np.diff(quiet, prepend=False, append=False)).reshape(-1, 2)
    edges = {0, len(quiet), *runs[runs[:, 1] - runs[:, 0] >= _QUIET_UNITS].ravel().tolist()}
    return [part._replace(block=range(*ends)) for ends in pairwise(sorted(edges))]


def _divided(part: Part, most: int) -> list[Part]:
    tall = most // min(len(part.block), SMALL)
    slabs = cut(part.rows, min(max(tall, _FEWEST_ROWS), SMALL))
    height = max(map(len, slabs))
    widest = SMALL if lanes_are_iterations(height, len(part.block)) else _MOST_UNITS
    blocks = cut(part.block, min(most // height, widest))
    return [part._replace(block=block, rows=rows) for block in blocks for rows in slabs]


def _obstacle(tape: Tape, error: Exception) -> Obstacle:
    if tape.too_often:
        return Obstacle(*tape.stops.most_common(1)[0][0], fatal=True)
    if isinstance(error, Untraceable | InputError | NotFinite):
        return Obstacle(tape.owner, str(error) or "a value that is not finite", fatal=True)
    return Obstacle(tape.owner, f"{type(error).__name__}: {error}", fatal=True)
