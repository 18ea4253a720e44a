"""How many times fewer iterations Sobol' draws need, and whether their stated errors are honest.

Each model is run with many seeds, both ways. The saving is the ratio of the seeds' variances.
"""

import sys
import warnings
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas as pd
from measure import verdict

from flintpy import Model
from flintpy.compiler.compiler import compile_model
from flintpy.estimators.statistics import summarise_result
from flintpy.methods.monte_carlo import monte_carlo
from flintpy.model.document import read_yaml
from flintpy.orchestrator.options import Options
from flintpy.orchestrator.orchestrator import orchestrated

SEEDS, AUTO_SEEDS, COUNTS = 200, 20, (1024, 8192)
FIGURES = ["mean", "percentile_low", "percentile_high", "uncertainty_percent"]
TREES = {"stock": ["above_ground", "below_ground"], "year": 2034}


def repeated(example, result, draws, iterations, seeds):
    """The result's iterations, for each seed."""
    data, origin = read_yaml(files("flintpy.examples") / example / "model.yaml")
    data.setdefault("results", {result: TREES})
    data["uncertainty"] |= {"draws": draws, "iterations": iterations}
    model = Model(origin, **data)
    program = compile_model(model)
    with orchestrated(model, program, Options(workers=1)) as orchestrator:
        land = orchestrator.survey()
    for seed in range(seeds):
        with orchestrated(model, replace(program, seed=seed), Options(workers=1)) as orchestrator:
            yield monte_carlo(orchestrator, land)[1].results[result][""].values[0]


def compare(example, result):
    runs = {
        draws: np.array(list(repeated(example, result, draws, max(COUNTS), SEEDS)))
        for draws in ("random", "sobol")
    }
    truth, met = runs["sobol"].mean(), []
    for count in COUNTS:
        plain, sobol = (
            pd.DataFrame(summarise_result(runs[draws][:, :count], np.zeros(SEEDS), 90, scrambles))
            for draws, scrambles in (("random", 0), ("sobol", 4))
        )
        saving = plain[FIGURES].var() / sobol[FIGURES].var()
        print(f"{example}, {count:,} iterations, times fewer: {saving.round(1).to_dict()}")
        held = 100 * np.mean(abs(sobol["mean"] - truth) < sobol["margin_of_error"])
        stated = sobol["uncertainty_se"].mean() / sobol["uncertainty_percent"].std()
        met += [
            verdict(
                "  saving for the percentiles", saving[FIGURES[1:3]].mean(), 2.5, at_least=True
            ),
            verdict("  percent of 90% limits that hold the mean", held, 85, at_least=True),
            verdict("  uncertainty_se over the true error", stated, 0.9, at_least=True),
        ]
    for draws in runs:
        counts = [len(run) for run in repeated(example, result, draws, "auto", AUTO_SEEDS)]
        print(f"  `iterations: auto` with {draws} draws stops at {np.mean(counts):,.0f} on average")
    return all(met)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(not all([compare("redd", "emission_reduction"), compare("forest", "trees")]))
