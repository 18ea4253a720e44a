"""Survey small land wholly and large land by a sample of its chunks, for `flintpy check`."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.compiler.program import Program
from flintpy.errors import InputError, warn
from flintpy.land.chunks import Chunk, chunks_of
from flintpy.land.survey import MOST_UNITS, Survey, survey_chunk
from flintpy.orchestrator.orchestrator import Orchestrator

SAMPLE_PIXELS = 8_000_000
"""Land with up to twice as many is read wholly."""
_FEWEST_CHUNKS = 4
_TIMED_SECONDS = 0.3


@dataclass(frozen=True)
class SampleSurvey:
    survey: Survey
    share: float
    """Of the chunks, those that were read. The fields below are estimates for all of them."""
    chunks: Sequence[Chunk]
    units: float
    domains: float
    core_seconds: float
    """For the survey, on one core."""


def sample_survey(orchestrator: Orchestrator, whole: bool) -> SampleSurvey:
    program, chunk_size = orchestrator.program, orchestrator.chunk_size
    chunks = chunks_of(program, chunk_size)
    wanted = max(SAMPLE_PIXELS // chunk_size**2, _FEWEST_CHUNKS)
    survey, read, half = Survey(), 0, (1, 1, 1)
    if whole or len(chunks) <= 2 * wanted:
        survey, read = orchestrator.read(chunks, survey), len(chunks)
    order = np.random.default_rng(0).permutation(len(chunks)).tolist()
    # Sea is quick to read, so the sample doubles until it holds enough land.
    while read < len(chunks) and (half[0] == 1 or len(survey.chunks) < wanted / 2):
        if read:
            half = (read, survey.unit_count, len(survey.domains))
        more = sorted(order[read : max(2 * read, wanted // 2)])
        survey, read = orchestrator.read([chunks[at] for at in more], survey), read + len(more)
        if not survey.chunks and survey.total("excluded") and read >= wanted:
            break
    share = read / len(chunks)
    if share == 1 or not survey.chunks:
        survey.judge(program)
    else:
        _judge_sample(program, survey, share)

    def grown(before: int, now: int) -> float:
        """A count of distinct things, if it goes on growing as it did in the sample."""
        if share == 1:
            return now
        power = math.log(now / max(before, 1)) / math.log(read / half[0])
        return float(now / share ** min(max(power, 0), 1))

    units = grown(half[1], survey.unit_count)
    if not survey.units or units > MOST_UNITS:
        survey.parts = None
        units = survey.unit_count / share
    domains = grown(half[2], len(survey.domains))
    survey.backend = orchestrator.backend_for(units, domains)
    seconds = _seconds_a_chunk(program, chunks, survey) * len(survey.chunks) / share
    return SampleSurvey(survey, share, chunks, units, domains, seconds)


def _judge_sample(program: Program, survey: Survey, share: float) -> None:
    note = f"in the {100 * share:.2g}% of the grid that was read"
    if faults := survey.faults(program):
        raise InputError(*faults[:20], f"These areas are those {note}; --all-land reads the rest")
    excluded = survey.total("excluded")
    if percent := 100 * excluded / (excluded + survey.total("area")):
        layers = ", ".join(name for (name,) in survey.totals.under("missing"))
        warn(
            f"{program.file}: {percent:.3g}% of the land lacks data in {layers}, {note}. A run is "
            f"refused if over {program.max_excluded:g}% of all the land does (`land.max_excluded`)"
        )


def _seconds_a_chunk(program: Program, chunks: Sequence[Chunk], survey: Survey) -> float:
    """Of those that have land. Neighbours are read in turn, as they share a file's blocks."""
    number = {chunk: at for at, chunk in enumerate(chunks)}
    middle = sorted(number[each.chunk] for each in survey.chunks)[len(survey.chunks) // 2]
    first = max(min(middle, len(chunks) - 9), 0)
    survey_chunk(program, chunks[first])  # opens the files
    start, landed = time.process_time(), 0
    for chunk in [*chunks[first + 1 : first + 9], *chunks[middle : middle + 1]]:
        landed += survey_chunk(program, chunk) is not None
        if landed and time.process_time() - start > _TIMED_SECONDS:
            break
    return (time.process_time() - start) / max(landed, 1)
