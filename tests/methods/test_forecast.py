"""`flintpy check` on land. How near its time and memory come is measured in benchmarks/."""

import re

import numpy as np
import pytest
from long_runs import SIDE, invoke

from flintpy.methods.forecast import sample_survey


def check(run, *flags):
    return invoke(["check", run.model, "--workers", 1, *flags])


def edit(run, old, new):
    run.model.write_text(run.model.read_text().replace(old, new))


@pytest.fixture
def sampled(monkeypatch):
    """The flags with which 20 of the land's 100 chunks are read."""
    monkeypatch.setattr(sample_survey, "SAMPLE_PIXELS", 20 * 33**2)
    return "--chunk-size", 33


def test_check_predicts_time_and_memory_and_writes_nothing(long_run):
    code, output = check(long_run)
    assert code == 0
    assert f"land units: {SIDE**2:,}" in output
    assert re.search(r"time: about [\d.]+ (s|min) on 1 core\n  memory: about [\d,.]+ [MG]B", output)
    assert not long_run.hidden()


def test_the_worst_splitter_is_not_just_the_map_with_most_values(long_run):
    # 4 districts, and a growth of 108,900 values that is only compared, so it makes 2 classes.
    edit(long_run, "growth * factor", "factor * district * (2 if growth > 1.5 else 1)")
    output = check(long_run)[1]
    assert "`district` splits the most units: without it, 8 units would merge into 2" in output


def test_a_source_drawn_by_pixel_is_named_as_the_splitter(long_run):
    long_run.raster("growth", np.ones((SIDE, SIDE)))
    edit(long_run, "factor: {variable: factor,", "noise: {variable: growth, per: pixel,")
    edit(long_run, "distribution: manual, values", "distribution: empirical, values")
    assert "`per: pixel` on the source `noise` splits the most" in check(long_run)[1]


@pytest.mark.parametrize(("decimals", "units"), [(1, "11"), (15, "110,000")])
def test_large_land_is_estimated_from_a_sample(long_run, sampled, decimals, units):
    long_run.raster("growth", long_run.growth.round(decimals))
    output = check(long_run, *sampled)[1]
    assert "no faults found in a trial" in output
    assert "read: 20% of the grid" in output
    assert "land: about 110,000 pixels" in output
    assert f"land units: about {units}\n" in output


def test_the_sample_grows_until_it_finds_a_small_island(long_run, sampled):
    island = np.full((SIDE, SIDE), np.nan)
    island[200, 100] = 1
    long_run.raster("district", island)
    assert "land: 1 pixels, 1.00 ha" in check(long_run, *sampled)[1]


def test_a_sample_lists_all_its_faults_and_all_land_counts_them(long_run, sampled):
    tables = "".join(f"  {name}: {{table: [{{id: 9, k: 1}}], key: id}}\n" for name in "ab")
    edit(long_run, "  factor: 1\n", "  factor: 1\n" + tables)
    edit(long_run, "rate: growth * factor", 'rate: "factor * a.k[district] * b.k[district]"')
    code, output = check(long_run, *sampled)
    assert code == 2
    assert output.count("has no row") == 2
    assert "in the 20% of the grid that was read" in output
    # District 4 is the last 30 columns.
    assert f"4  ({30 * SIDE:,}.0 ha" in check(long_run, *sampled, "--all-land")[1]


def test_check_refuses_a_ledger_that_cannot_fit(long_run):
    edit(long_run, "distribution: manual", "distribution: empirical")
    edit(long_run, "end: 2004", "end: 3000")
    long_run.raster("growth", np.ones((SIDE, SIDE)))
    code, output = check(long_run, "--iterations", 10**8)
    assert code == 2
    assert "the ledger needs about" in output
