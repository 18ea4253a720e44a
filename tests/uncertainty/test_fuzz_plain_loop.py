"""Random models give what a plain loop gives. FUZZ_SECONDS makes the search longer."""

import itertools
import os
import time

import numpy as np
import pytest
from plain_loop import stocks
from random_models import Case

import flintpy

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

LEAST = 40


def check(seed, folder):
    case = Case(seed)
    chunk_size = [None, 2, 3][seed % 3]
    results = flintpy.run(case.model(folder), workers=1, chunk_size=chunk_size).results
    for scenario in "base", "project":
        central, *drawn = (stocks(case, scenario, iteration) for iteration in (None, 0, 1, 2))
        expected = [central, np.mean(drawn, 0), np.median(drawn, 0), np.std(drawn, 0, ddof=1)]
        got = results[results["scenario"] == scenario][["central", "mean", "median", "sd"]]
        np.testing.assert_allclose(
            got.fillna({"sd": 0}).T, expected, rtol=0, atol=1e-7 * np.abs(expected).max() + 1e-9
        )


def test_random_models_agree_with_a_plain_loop(tmp_path):
    end = time.monotonic() + float(os.environ.get("FUZZ_SECONDS", 0))
    for seed in itertools.takewhile(
        lambda n: n < LEAST or time.monotonic() < end, itertools.count()
    ):
        try:
            check(seed, tmp_path)
        except Exception as error:
            error.add_note(f"in Case({seed})")
            raise
    print(f"{seed + 1:,} models agreed")
