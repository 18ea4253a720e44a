"""Time whole commands, and watch the memory of all their processes."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

SHARED = Path(__file__).resolve().parents[2] / "shared"
FLINTPY = (sys.executable, "-m", "flintpy")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the resident memory of the process and its children, summed."""
    output: str


def measure(*command: object, one_thread: bool = False) -> Measured:
    env = os.environ | (ONE_THREAD if one_thread else {})
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen([*map(str, command)], stdout=output, stderr=output, env=env)
        while True:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with suppress(psutil.TimeoutExpired):
                code = process.wait(0.1)
                break
        seconds = time.perf_counter() - start
        output.seek(0)
        text = output.read()
    if code:
        raise subprocess.CalledProcessError(code, [*map(str, command)], text)
    return Measured(seconds, peak / 1e6, text)


def side_by_side(*commands: tuple[object, ...], repeats: int = 5) -> list[Measured]:
    """Each command's median time and largest memory. They take turns, so noise hits all alike."""
    rounds = [[measure(*command) for command in commands] for _ in range(repeats)]
    return [
        Measured(
            statistics.median(run.seconds for run in runs),
            max(run.megabytes for run in runs),
            runs[-1].output,
        )
        for runs in zip(*rounds, strict=True)
    ]


def verdict(name: str, value: float, limit: float, *, at_least: bool = False) -> bool:
    met = value >= limit if at_least else value <= limit
    bound = "at least" if at_least else "at most"
    print(f"{name}: {value:,.2f} ({bound} {limit:g}: {'met' if met else 'MISSED'})")
    return met
