"""Posteriors against their references in ten seeds, cross-validation counts, and coverage.

Name some of the checks to run only those. Hoosfield's ten seeds take the longest by far.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import SHARED, verdict
from scipy import stats

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from calibration_cases import calibrated, reference_keys, worst_miss

DATA = SHARED / "data" / "calibration"
DATA_SETS = 100


def ten_seeds(case: str) -> bool:
    misses = []
    for seed in range(1, 11):
        found = calibrated(reference_keys(SHARED, case), seed=seed, workers=1)
        misses.append(worst_miss(SHARED, case, found.parameters))
        print(f"  seed {seed}: {misses[-1]:.2f}", *(own[:60] for own in found.warnings), sep="; ")
    return verdict(f"{case}: the worst miss, in reference SDs", max(misses), 0.3)


def left_out(keys: dict, column: str, group: str, expected: int, allowed: int) -> bool:
    table = calibrated(keys, folds=column, workers=1).validation
    print(table.drop(columns=["observations", "mean_group_bias"]).round(1).to_string())
    inside = table[table["group"] == group]["inside"].iloc[0]
    return verdict(
        f"by {column}: the count's distance from {expected}", abs(inside - expected), allowed
    )


def straw_folds() -> bool:
    """All the soils, with one set of five parameters."""
    keys, data = (
        reference_keys(SHARED, "straw_all_soils"),
        pd.read_csv(DATA / "straw_all_soils.csv"),
    )
    for source in keys["uncertainty"]["sources"].values():
        source.pop("per", None)
    keys["observations"]["straw_all_soils"] |= {
        "data": data.assign(fold=data["id"] % 5),
        "group": None,
    }
    return all([left_out(keys, "fold", "", 215, 4), left_out(keys, "soil", "", 197, 4)])


def coverage() -> bool:
    """Synthetic plots from the priors of regrowth, through the whole of `calibrate`."""
    rng, plots = np.random.default_rng(1), pd.read_csv(DATA / "regrowth.csv")[::4]
    keys, covered = reference_keys(SHARED, "regrowth"), np.zeros(4)
    for seed in range(DATA_SETS):
        top, k = rng.lognormal([5.3, -3], [0.5, 0.8])
        m, spread = rng.uniform([-1, 0.1], [0.8, 1.5])
        mean = top * (-np.expm1(-k * plots["age"])) ** (1 / (1 - m))
        observed = plots.assign(agb=rng.gamma(spread**-2, mean * spread**2))
        keys["observations"]["regrowth"]["data"] = observed
        table, truth = calibrated(keys, seed=seed, iterations=300).parameters, [top, k, m, spread]
        covered += (table["percentile_low"] < truth) & (table["percentile_high"] > truth)
    low, high = stats.binom.interval(0.99, DATA_SETS, 0.9)
    print(f"90% intervals with the truth, of {DATA_SETS}: {covered.tolist()} ({low:g} to {high:g})")
    return bool(((low <= covered) & (covered <= high)).all())


CHECKS = {
    **{
        case: partial(ten_seeds, case)
        for case in ("regrowth", "straw", "straw_all_soils", "hoosfield")
    },
    "coverage": coverage,
    "regrowth_folds": lambda: left_out(reference_keys(SHARED, "regrowth"), "fold", "", 77, 2),
    "straw_folds": straw_folds,
    "hoosfield_folds": lambda: left_out(
        reference_keys(SHARED, "hoosfield"), "treatment", "until_1871", 1, 2
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(not all([CHECKS[name]() for name in sys.argv[1:] or CHECKS]))  # noqa: C419
