"""A tree list's CPU time and memory, and how they grow. The trees are synthetic."""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import FLINTPY, measure, verdict

MODEL = """\
variables:
  forest:
    trees: trees.csv
    diameter: dbh_cm
    plot_area: 0.1
    stratum: stratum
    wood_density: density.csv
    height: {column: height_m}
uncertainty: {iterations: 10000}
results:
  biomass: forest.agb[0] + forest.agb[1] + forest.agb[2]
"""


def cost(trees: int) -> tuple[float, float]:
    """CPU seconds and megabytes of a whole run, with its tables and report."""
    random, plot = np.random.default_rng(1), np.arange(trees) // 50
    diameter = 10 + random.exponential(12, trees)
    height = 4.5 * diameter**0.5 * random.lognormal(0, 0.2, trees)
    species = [f"Genus{number // 4} species{number}" for number in range(800)]
    table = {"plot": plot, "stratum": plot % 3, "tree": range(trees), "dbh_cm": diameter.round(1)}
    table["species"] = random.choice(species, trees)
    table["height_m"] = np.where(random.random(trees) < 0.1, height.round(1), np.nan)
    densities = {"species": species[::2], "density": random.uniform(0.3, 0.9, 400).round(2)}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pd.DataFrame(table).to_csv(folder / "trees.csv", index=False)
        pd.DataFrame(densities).to_csv(folder / "density.csv", index=False)
        (folder / "model.yaml").write_text(MODEL)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run = measure(*FLINTPY, "run", folder / "model.yaml", "--out", folder / "out")
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    print(f"{trees:,} trees: {seconds:.1f} CPU seconds, {run.megabytes:.0f} MB")
    return seconds, run.megabytes


if __name__ == "__main__":
    seconds, megabytes = cost(30_000)
    met = [verdict("CPU seconds", seconds, 60), verdict("megabytes", megabytes, 1000)]
    met.append(verdict("ten times the trees, over that", cost(300_000)[0] / seconds, 11))
    sys.exit(not all(met))
