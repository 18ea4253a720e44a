"""Make the synthetic plots and reference sample of examples/redd."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "redd"

FORESTS = {"moist": (80, 260.0, 0.35), "dry": (50, 110.0, 0.45)}
"""Each type's number of plots, its mean biomass in t/ha, and its coefficient of variation."""

STRATA = {
    "moist_loss_reference": (92_000, 200),
    "dry_loss_reference": (64_000, 150),
    "moist_loss_monitoring": (19_000, 150),
    "dry_loss_monitoring": (17_000, 150),
    "stable": (1_308_000, 1500),
}
"""Each mapped class's hectares, and its sample units."""


def plots(generator: np.random.Generator) -> pd.DataFrame:
    parts = [
        pd.DataFrame({"forest": name, "agb": generator.gamma(cv**-2, mean * cv**2, count).round(1)})
        for name, (count, mean, cv) in FORESTS.items()
    ]
    table = pd.concat(parts, ignore_index=True)
    table.insert(0, "plot", table.index + 1)
    return table


def sample(generator: np.random.Generator) -> pd.DataFrame:
    """The map is right for 80% of its loss, and misses some in what it calls stable."""
    rows = []
    for position, (mapped, (_, units)) in enumerate(STRATA.items()):
        chances = np.array([0.003, 0.003, 0.001, 0.001, 0.992])
        if mapped != "stable":
            chances = np.array([0.02, 0.02, 0.02, 0.02, 0.14])
            chances[position] = 0.8
        rows += [(mapped, found) for found in generator.choice(list(STRATA), units, p=chances)]
    counts = pd.DataFrame(rows, columns=["stratum", "reference"]).value_counts(sort=False)
    table = counts.rename("units").reset_index()
    table.insert(1, "map", table["stratum"])
    return table


def main() -> None:
    generator = np.random.default_rng(1)
    strata = pd.DataFrame({"stratum": list(STRATA), "area_ha": [ha for ha, _ in STRATA.values()]})
    tables = {"plots": plots(generator), "sample": sample(generator), "strata": strata}
    for name, table in tables.items():
        table.to_csv(FOLDER / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
