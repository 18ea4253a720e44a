"""Make the synthetic trees, plots and reference sample of examples/trees."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "trees"

FORESTS = {"moist": (24, 520, 13.0, 3), "dry": (14, 380, 8.0, 1)}
"""Each type's plots, stems a hectare, mean diameter above 10 cm, and days of work for a plot."""

TAXA = [
    ("Fabaceae", "Inga", "alba", 0.6),
    ("Fabaceae", "Inga", "edulis", 0.55),
    ("Fabaceae", "Eperua", "falcata", 0.75),
    ("Lecythidaceae", "Eschweilera", "coriacea", 0.85),
    ("Myristicaceae", "Virola", "michelii", 0.45),
    ("Burseraceae", "Protium", "opacum", 0.55),
]
"""The names are real, and the densities made up."""
UNLISTED = [
    ("Fabaceae", "Inga", "sp."),
    ("Fabaceae", "", ""),
    ("", "", ""),
    (*TAXA[4][:2], "michelli"),
]

LOSSES = {"reference": (90_000, 60_000), "2019-2020": (8_000, 6_000)}
LOSSES |= {"2021-2022": (20_000, 13_000), "2023-2024": (6_000, 5_000)}
"""Each period's mapped hectares of moist and dry forest lost."""


def trees(generator: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Stems of 30 cm or more are counted on 0.25 ha, and smaller ones on 0.05 ha."""
    plots, rows = [], []
    names = [taxon[:3] for taxon in TAXA] + UNLISTED
    for forest, (count, stems, spread, days) in FORESTS.items():
        for number in range(1, count + 1):
            plots.append((plot := f"{forest[0].upper()}{number:02}", forest, days))
            if plot == "D07":
                continue
            sizes = 10 + generator.exponential(spread, int(stems * generator.gamma(25, 0.01)))
            sizes = sizes[(sizes >= 30) | (generator.random(len(sizes)) < 0.2)].round(1)
            for tree, size in enumerate(sizes, 1):
                height = round(4.4 * size**0.5 * generator.lognormal(0, 0.2), 1)
                name = names[generator.choice(len(names), p=[0.14] * 6 + [0.07, 0.04, 0.04, 0.01])]
                rows.append((plot, tree, *name, size, height if generator.random() < 0.2 else None))
    columns = ["plot", "tree", "family", "genus", "species", "dbh_cm", "height_m"]
    return pd.DataFrame(rows, columns=columns), pd.DataFrame(
        plots, columns=["plot", "forest", "days"]
    )


def sample(generator: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The map is right for 85% of its loss, and misses some in what it calls stable."""
    areas = {
        f"{f} {when}": ha
        for when, own in LOSSES.items()
        for f, ha in zip(FORESTS, own, strict=True)
    }
    areas["stable"] = 600_000
    rows = []
    for at, stratum in enumerate(areas):
        chances = np.array([0.003, 0.003, *[0.0005] * 6, 0.991])
        if stratum != "stable":
            chances = np.array([0.005] * 8 + [0.115])
            chances[at] = 0.85
        counts = generator.multinomial(1200 if stratum == "stable" else 100, chances)
        rows += [(stratum, found, n) for found, n in zip(areas, counts, strict=True) if n]
    strata = pd.DataFrame({"stratum": list(areas), "area_ha": list(areas.values())})
    return pd.DataFrame(rows, columns=["stratum", "reference", "units"]), strata


def main() -> None:
    generator = np.random.default_rng(1)
    tables = dict(zip(["trees", "plots"], trees(generator), strict=True))
    tables |= dict(zip(["sample", "strata"], sample(generator), strict=True))
    tables["wood_density"] = pd.DataFrame(TAXA, columns=["family", "genus", "species", "density"])
    for name, table in tables.items():
        table.to_csv(FOLDER / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
