import itertools
import os
import signal
import threading
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
from long_runs import CHUNK, DRAWS, SAVE_ALWAYS, alive, finished, wait_until

import flintpy
from flintpy.api.opening import opened
from flintpy.compiler.compiler import compile_model
from flintpy.errors import InputError
from flintpy.land.survey import survey_chunk
from flintpy.orchestrator import capacity, orchestrator
from flintpy.orchestrator.options import Options
from flintpy.orchestrator.tasks import Tasks
from flintpy.parallel import workers
from flintpy.parallel.checkpoint import Position
from flintpy.parallel.workers import Stage, Workers
from flintpy.provider import Layer
from flintpy.uncertainty.plan import CENTRAL, Plan


def strata(count, iterations):
    rows = [{"id": n, "ha": 1, "rate": 1 + n} for n in range(count)]
    return flintpy.Model(
        time={"start": 2001, "end": 2010},
        land={"table": rows, "area": "ha"},
        variables={"factor": 1},
        domains="id",
        pools=["air", "trees"],
        modules=[{"module": "transfer", "src": "air", "sink": "trees", "rate": "rate * factor"}],
        uncertainty={
            "iterations": iterations,
            "tolerance": 0.001,
            "sources": {"factor": {"variable": "factor", "distribution": "normal", "sd": 0.1}},
        },
        results={"gain": {"net": "trees"}},
    )


def test_a_run_by_chunks_sums_every_pixel_once(undisturbed):
    # Each pixel is a hectare, and gains its growth times the draw.
    flux = pd.read_csv(undisturbed.out / "flux_total.csv")
    assert np.allclose(flux["mean"], undisturbed.growth.sum() * np.mean(DRAWS), rtol=1e-9)


def test_a_worker_process_that_is_killed_is_replaced(long_run, undisturbed):
    long_run.order("die once")
    code, output = long_run.command("--workers", 2)
    assert code == 0
    assert "a worker process died" in output
    assert long_run.tables() == undisturbed.tables()


def test_workers_that_keep_dying_end_the_run_with_a_message(long_run):
    long_run.order("die always")
    code, output = long_run.command("--workers", 2)
    assert code == 1
    assert "died 3 times" in output
    assert not long_run.out.exists()


@pytest.mark.parametrize("how", ["ctrl-c", "terminate", "kill"])
def test_no_worker_outlives_a_run_that_is_stopped(long_run, how):
    with long_run.paused("--workers", 2) as process:
        children = psutil.Process(process.pid).children(recursive=True)
        assert len(children) >= 2
        if how == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)  # a terminal tells the whole group
        else:
            getattr(process, how)()
        wait_until(lambda: not alive(children))
        if how != "kill":
            code, output = finished(process)
            assert code == 1
            assert "for --resume" in output
    assert not long_run.out.exists()


SWALLOWED = """\
import os, signal, time
from flintpy.parallel import workers

class Deaf:
    def __del__(self):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(300)

def fold(*_):
    Deaf()
    for _ in range(3000):
        time.sleep(0.1)

workers.Workers.fold = fold
"""


def test_a_run_stops_even_if_the_signal_lands_where_python_drops_it(long_run):
    code, output = long_run.command(setup=SWALLOWED)
    assert code == 1
    assert "Aborted" in output


def test_tasks_that_turn_out_slow_go_to_processes(monkeypatch):
    def counts(seconds):
        asked, now = [], itertools.count(0, seconds)
        monkeypatch.setattr(workers, "time", SimpleNamespace(monotonic=now.__next__))
        monkeypatch.setattr(Workers, "count_for", lambda _, n, left, size: asked.append(left) or 1)
        Workers(None).fold(Stage("", lambda *_: 0, range(12), list.append, 0), [])
        return max(asked)

    assert counts(1) == 10  # the ten tasks after the second, which took a second
    assert counts(0.001) == 0


def test_a_corrupt_block_is_named_and_nothing_is_written(long_run):
    long_run.damage_a_block()
    # On a busy machine, the workers' start alone would be worth a checkpoint.
    never = SAVE_ALWAYS.replace("= 0", "= 1e9")
    code, output = long_run.command("--workers", 2, setup=never)
    assert code == 2
    assert "growth.tif cannot be read in rows" in output
    assert not long_run.out.exists()
    assert not long_run.hidden()


def test_results_are_merged_in_order_and_few_wait_for_a_slow_task(tmp_path):
    def run(program, number):
        (tmp_path / str(number)).touch()
        if number == 0:
            while not (tmp_path / "5").exists():  # so the others are known to have run ahead
                time.sleep(0.02)
            time.sleep(0.5)
        return number, len(list(tmp_path.iterdir()))

    with opened(strata(1, 2), Options()) as ready, Workers(ready.program, 2) as pool:
        merged = pool.fold(Stage("Counting", run, range(100), list.append, 0), [])
    assert [number for number, _ in merged] == list(range(100))
    assert 6 <= merged[0][1] <= 10


@pytest.mark.parametrize("name", ["landscape", "fire_and_soil", "land_use"])
@pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
def test_land_that_is_read_in_threads_gives_the_same_tables(name, monkeypatch):
    model = Path(__file__).parents[2] / "examples" / name / "model.yaml"
    alone = flintpy.run(model, iterations=2, chunk_size=16, workers=1).tables
    readers = set()

    def watched(program, chunk, sample):
        readers.add(threading.get_ident())
        return survey_chunk(program, chunk, sample)

    monkeypatch.setattr(workers, "_THREAD_SECONDS", (0, 1000))
    monkeypatch.setattr(orchestrator, "survey_chunk", watched)
    threaded = flintpy.run(model, iterations=2, chunk_size=16).tables
    assert readers - {threading.get_ident()}
    assert all(threaded[table].equals(alone[table]) for table in alone)


def test_a_plug_ins_layer_is_read_in_threads_only_if_it_says_so(long_run):
    class Foreign(Layer):
        def read(self, window):
            return [np.ones(window.shape)]

    program = compile_model(flintpy.Model.read(long_run.model))
    assert orchestrator.reads_in_threads(program)
    assert not orchestrator.reads_in_threads(replace(program, land_layer=Foreign()))
    Foreign.thread_safe = True
    assert orchestrator.reads_in_threads(replace(program, land_layer=Foreign()))


def test_tasks_cover_each_unit_and_row_once_and_are_made_lazily(long_run):
    with opened(long_run.model, Options(chunk_size=CHUNK)) as ready:
        program, survey = ready.program, ready.survey()
    tasks = Tasks(program, survey, [CENTRAL, Plan(3000, frozenset())])
    covered = {chunk: np.zeros((2, chunk.unit_count), int) for chunk in survey.chunks}
    for task in tasks:
        for position, _, rows in task.rows:
            covered[task.land[0]][position, task.span.start : task.span.stop] += len(rows)
    assert all((counts == [[1], [3000]]).all() for counts in covered.values())
    assert len(tasks) == sum(1 for _ in tasks) > len(survey.chunks)
    assert len(Tasks(program, survey, [Plan(10**12, frozenset())])) > 10**8


def test_a_ledger_that_cannot_fit_is_refused_with_its_size():
    # 2,000 domains x (1 flux + 2 stocks) x 10 years x 10^8 iterations x 8 bytes is 48,000 GB.
    with pytest.raises(InputError, match=r"needs about 48,000\.\d GB.*lower `iterations` to"):
        flintpy.run(strata(2000, 10**8))


def test_the_iterations_that_a_refusal_offers_do_fit(monkeypatch):
    monkeypatch.setattr(capacity, "free_bytes", lambda: 20e6)
    monkeypatch.setattr(capacity, "HARMLESS_BYTES", 0)
    with pytest.raises(InputError) as refusal:
        flintpy.run(strata(20, 10**6))
    offered = int(str(refusal.value).split("` to ")[1].split(", ")[0].replace(",", ""))
    assert flintpy.run(strata(20, offered)).iterations == offered
    with pytest.raises(InputError, match="ledger needs"):
        flintpy.run(strata(20, 2 * offered))


def test_a_later_round_of_auto_is_refused_before_it_outgrows_memory(monkeypatch):
    monkeypatch.setattr(capacity, "free_bytes", lambda: 50e6)
    monkeypatch.setattr(capacity, "HARMLESS_BYTES", 0)
    with pytest.raises(InputError, match=r"10,000 runs.*lower `max_iterations`"):
        flintpy.run(strata(20, "auto"))


def test_accounts_that_the_trial_missed_still_count(monkeypatch):
    monkeypatch.setattr(capacity, "free_bytes", lambda: 20e6)
    monkeypatch.setattr(capacity, "HARMLESS_BYTES", 0)
    monkeypatch.setattr(capacity.Capacity, "lines", lambda _: 1)
    with pytest.raises(InputError, match="ledger needs"):
        flintpy.run(strata(20, 10_000))


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_of_a_batch_job_is_found(tmp_path, line, file):
    files = {
        "proc/self/cgroup": f"3:cpu:/job\n{line}\n",
        f"sys/fs/cgroup/{file}": "4000\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(capacity._limits(tmp_path)) == [4000]


@pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
def test_chunks_that_the_workers_join_give_the_same_tables(monkeypatch):
    model = Path(__file__).parents[2] / "examples/fire_and_soil/model.yaml"
    options = {"iterations": 2, "chunk_size": 8, "workers": 1, "land_sample": 20}
    apart = flintpy.run(model, **options).tables
    monkeypatch.setattr(workers, "_FEWEST_BUNDLES", 3)
    for name, table in flintpy.run(model, **options).tables.items():
        pd.testing.assert_frame_equal(table, apart[name], rtol=1e-6, atol=1e-6)


def test_a_stage_that_stopped_inside_a_bundle_goes_on_from_there(monkeypatch):
    monkeypatch.setattr(workers, "_FEWEST_BUNDLES", 2)
    monkeypatch.setattr(workers, "Position", lambda state: Position(state, done=3))
    stage = workers.Stage("", lambda _, n: n, range(9), list.append, 0, join=lambda _, own: [*own])
    assert workers.Workers(None, 1).fold(stage, []) == [[3], [4, 5, 6, 7], [8]]
