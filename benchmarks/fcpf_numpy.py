"""The yardstick for fcpf.py: the FCPF case and all of its tables, in NumPy alone.

Usage: python benchmarks/fcpf_numpy.py CASE_FOLDER OUT ITERATIONS
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Row = dict[str, object]

Z = NormalDist().inv_cdf(0.95)


def quantile(ordered: Array, p: float) -> float:
    below, part = divmod(p * (len(ordered) - 1), 1)
    return float(ordered[int(below)] * (1 - part) + ordered[int(below) + 1] * part)


def summary(values: Array, further: bool = False) -> dict[str, float]:
    """Element 0 is the central value. One sort is quicker than np.quantile's partitions."""
    ordered = np.sort(values[1:])
    n, mean, sd = len(ordered), float(ordered.mean()), float(ordered.std(ddof=1))
    low, median, high = (quantile(ordered, p) for p in (0.05, 0.5, 0.95))
    margin, scale = Z * sd / n**0.5, 100 / abs(median)
    row = {"mean": mean, "sd": sd, "margin_of_error": margin}
    row |= {"limit_low": mean - margin, "limit_high": mean + margin, "median": median}
    row |= {"percentile_low": low, "percentile_high": high}
    row |= {"uncertainty_percent": (high - low) / 2 * scale, "central": float(values[0])}
    if further:
        ps = np.array([0.05, 0.5, 0.95])
        slopes = [(quantile(ordered, p + 0.005) - quantile(ordered, p - 0.005)) / 0.01 for p in ps]
        terms = np.array([-0.5, -(high - low) / 2 / median, 0.5]) * slopes
        variance = terms @ (np.minimum.outer(ps, ps) - np.outer(ps, ps)) @ terms / n
        below, above = (quantile(ordered, 0.5 + side * Z / 2 / n**0.5) for side in (-1, 1))
        row |= {"level": 90, "half_width": (high - low) / 2}
        row |= {"low_percent": (median - low) * scale, "high_percent": (high - median) * scale}
        row |= {"uncertainty_se": variance**0.5 * scale, "median_low": below, "median_high": above}
        row |= {"median_precision_percent": (above - below) / 2 * scale}
    return row


def main(case: Path, out: Path, iterations: int) -> None:
    generator = np.random.default_rng(1)

    def read(name: str) -> list[dict[str, str]]:
        return list(csv.DictReader((case / name).read_text(encoding="utf-8").splitlines()))

    def draw(value: float | str, percent: float | str) -> Array:
        # The case keeps the 1.96 of the guidance's annex.
        mean = float(value)
        values = generator.normal(mean, mean * float(percent) / 100 / 1.96, iterations + 1)
        values[0] = mean
        return values

    biomass = {row["cover"]: draw(row["agb"], row["u_percent"]) for row in read("biomass.csv")}
    carbon = (1 + draw(0.321, 67)) * draw(0.47, 4)
    flux: dict[tuple[int, str], Array] = {}
    areas = defaultdict[str, float](float)
    for row in read("activity.csv"):
        years, cover = range(int(row["first_year"]), int(row["last_year"]) + 1), row["forest_type"]
        factor = (biomass[cover] - biomass["NF"]) * carbon
        yearly = draw(row["area_ha"], row["u_percent"]) * factor / len(years)
        flux |= {(year, cover): yearly for year in years}
        areas[cover] += float(row["area_ha"])

    tables = defaultdict[str, list[Row]](list)
    emitted = {cover: np.zeros(iterations + 1) for cover in [*areas, ""]}
    for year in range(2001, 2013):
        flux[year, ""] = flux[year, "FT1"] + flux[year, "FT2"]
        for cover, stock in emitted.items():
            keys: Row = {"year": year, **({"localdomain_id": cover} if cover else {})}
            end, pools = (
                "" if cover else "_total",
                {"src_pool": "forest", "sink_pool": "atmosphere"},
            )
            stock += flux[year, cover]
            tables["flux" + end].append({**keys, **pools, **summary(flux[year, cover])})
            tables["stock" + end].append({**keys, "pool": "atmosphere", **summary(stock)})
            tables["stock" + end].append({**keys, "pool": "forest", **summary(-stock)})
        del flux[year, ""]
        if year == 2010:
            reference = emitted[""] / 10
    monitored = (emitted[""] - 10 * reference) / 2

    results = {"emission_reduction": reference - monitored, "monitored": monitored}
    found = {k: summary(v, True) for k, v in (results | {"reference_level": reference}).items()}
    tables["results"] = [{"result": name, **row, "unit": "t/yr"} for name, row in found.items()]
    percent, before = (found["emission_reduction"][k] for k in ("uncertainty_percent", "central"))
    cut = [0, 4, 8, 12, 15][int(np.searchsorted([15, 30, 60, 100], percent))]
    deduction: Row = {"result": "emission_reduction", "rule": "fcpf"}
    deduction |= {"uncertainty_percent": percent, "deduction_percent": cut, "before": before}
    tables["deductions"] = [deduction | {"after": before * (1 - cut / 100)}]
    tables["area"] = [
        {"localdomain_id": cover, "pixels": "", "area_ha": area, "excluded_ha": 0}
        for cover, area in areas.items()
    ]
    out.mkdir(exist_ok=True)
    for name, rows in tables.items():
        with (out / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
