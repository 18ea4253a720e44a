"""A run of many tasks that can be paused or killed at a known point, as a command."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import numpy as np
import psutil
from click.testing import CliRunner
from spatial_files import write_raster

from flintpy.commands import main

SIDE, CHUNK, YEARS = 330, 110, 4
"""Too many distinct pixels to keep, so each of the nine chunks is read by its own task."""
DRAWS = [0.8, 1.0, 1.3, 0.9, 1.1]

MODEL = f"""\
time: {{start: 2001, end: {2000 + YEARS}}}
land: {{grid: district.tif}}
variables:
  district: {{raster: district.tif}}
  growth: {{raster: growth.tif}}
  factor: 1
domains: district
pools: [atmosphere, trees]
modules:
  - {{module: "tripwire.py:Growth", rate: growth * factor}}
uncertainty:
  iterations: {len(DRAWS)}
  sources:
    factor: {{variable: factor, distribution: manual, values: {DRAWS}}}
"""

# Each batch adds a byte to `batches`, and each chunk has at least two: the central run and the
# draws. From the 12th on, the files beside it say what to do.
TRIPWIRE = """\
import os, signal, time
from pathlib import Path
from flintpy.errors import warn
from flintpy.module import Input, Module, Pool, Transfer

HERE = Path(__file__).parent

class Growth(Module):
    atmosphere = Pool("the source")
    trees = Pool("the sink")
    rate = Input("growth", unit="t/ha/yr")

    def start(self):
        with open(HERE / "batches", "ab") as log:
            log.write(b".")
        count = (HERE / "batches").stat().st_size
        if not (HERE / "quiet").exists():
            warn("a warning of the module")
        if count < 12:
            return
        if (HERE / "die always").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        try:
            (HERE / "die once").unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        except FileNotFoundError:
            pass
        # One worker may run far ahead of another, whose first task a checkpoint must wait for.
        while (HERE / "pause").exists() and any(HERE.rglob("stage-2.npz")):
            (HERE / "paused").touch()
            time.sleep(0.02)

    def step(self, step):
        yield Transfer(self.atmosphere, self.trees, self.rate * step.years)
"""

STOPPED_CLOCK = SimpleNamespace(monotonic=lambda: 0.0)
PATIENCE = 300
"""Seconds. It only turns a hang into a failure."""

SAVE_NEVER = """\
from flintpy.parallel import checkpoint
checkpoint.INTERVAL_SECONDS = checkpoint.LEAST_SECONDS = float("inf")
"""
SAVE_ALWAYS = """\
from flintpy.parallel import checkpoint
checkpoint.INTERVAL_SECONDS = checkpoint.LEAST_SECONDS = checkpoint.WORK_A_SAVE = 0
"""

# A shell has its background jobs ignore Ctrl-C, and their children inherit that.
AS_IN_A_TERMINAL = """\
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
"""


class LongRun:
    def __init__(self, folder):
        self.folder, self.model, self.out = folder, folder / "model.yaml", folder / "out"
        self.growth = np.random.default_rng(0).uniform(1, 2, (SIDE, SIDE))
        self.raster("district", np.broadcast_to(np.arange(SIDE) // 100 + 1.0, (SIDE, SIDE)))
        self.raster("growth", self.growth)
        self.model.write_text(MODEL)
        (folder / "tripwire.py").write_text(TRIPWIRE)

    def raster(self, name, values):
        """Of cells of exactly one hectare."""
        cells = (100, 0, 0, 0, -100, 1_000_000)
        path = self.folder / f"{name}.tif"
        write_raster(path, values, cells, "EPSG:6933", compress="deflate", tiled=True)

    def damage_a_block(self):
        path = self.folder / "growth.tif"
        data = bytearray(path.read_bytes())
        middle = len(data) * 3 // 4
        data[middle : middle + 2000] = bytes(2000)
        path.write_bytes(data)

    def order(self, what):
        (self.folder / what).touch()

    @property
    def batches(self):
        return (self.folder / "batches").stat().st_size

    def arguments(self, *flags):
        return [*map(str, ("run", self.model, "--out", self.out, "--chunk-size", CHUNK, *flags))]

    @contextmanager
    def started(self, *flags, setup=""):
        """`setup` is Python to run before the command."""
        code = f"{AS_IN_A_TERMINAL}{SAVE_NEVER}{setup}\nfrom flintpy.commands import main\nmain()"
        with ending(sys.executable, "-c", code, *self.arguments(*flags)) as process:
            yield process

    def here(self, *flags):
        """As `command`, but in this process, which is quicker."""
        return invoke(self.arguments(*flags))

    def command(self, *flags, setup=""):
        """The exit code and all that was printed."""
        with self.started(*flags, setup=setup) as process:
            return finished(process)

    @contextmanager
    def paused(self, *flags, setup=SAVE_ALWAYS):
        self.order("pause")
        try:
            with self.started(*flags, setup=setup) as process:
                wait_until(lambda: (self.folder / "paused").exists() or process.poll() is not None)
                assert process.poll() is None, process.stdout.read()
                yield process
        finally:
            (self.folder / "pause").unlink(missing_ok=True)

    def tables(self):
        return {path.name: path.read_bytes() for path in self.out.glob("*.csv")}

    def hidden(self):
        """What a run left of its checkpoints and locks."""
        kinds = ("checkpoint", "lock")
        return [path for kind in kinds for path in self.folder.rglob(f".*flintpy-{kind}")]


def invoke(arguments):
    done = CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)
    return done.exit_code, done.output


@contextmanager
def ending(*command, output=subprocess.PIPE):
    """A process that ends with the block, and its children too."""
    process = subprocess.Popen(
        [*map(str, command)],
        stdout=output,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, 9)


def finished(process):
    output = process.communicate(timeout=PATIENCE)[0]
    assert "Traceback" not in output, output
    return process.returncode, output


def alive(processes):
    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if runs(process)]


def wait_until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.05)
