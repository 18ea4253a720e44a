"""A finished run."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from flintpy.compiler.program import Program
from flintpy.errors import InputError
from flintpy.files.digests import stamp
from flintpy.land.chunks import DEFAULT_SIZE
from flintpy.land.survey import Survey
from flintpy.methods.monte_carlo import Outcome
from flintpy.model.schema import Model, Uncertainty


@dataclass(frozen=True, eq=False)
class Run:
    """All that the engine found."""

    model: Model
    settings: Uncertainty
    """The model's, with what the caller set instead."""
    program: Program
    survey: Survey
    central: Outcome
    drawn: Outcome | None
    chunk_size: int = DEFAULT_SIZE
    _stamps: dict[Path, str | None] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self._stamps.update({path: _stamp(path) for path in self.program.files})

    @property
    def outcome(self) -> Outcome:
        """Every iteration. Without uncertainty there is one, the central one."""
        return self.drawn or self.central

    def changed_inputs(self) -> list[Path]:
        """Since the run, as may happen in a notebook before the result is written."""
        return [path for path, then in self._stamps.items() if _stamp(path) != then]


def _stamp(path: Path) -> str | None:
    try:
        return stamp(path)
    except InputError:
        return None
