"""Ten times the usual rows, domains or sources: do time and memory grow only in step?"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import FLINTPY, measure, verdict

USUAL = {"rows": 100_000, "domains": 500, "sources": 100}


def write_model(folder: Path, rows: int = 1, domains: int = 1, sources: int = 1) -> Path:
    """Synthetic strata, each with its own rate, for 20 years."""
    rows, rng = max(rows, domains), np.random.default_rng(0)
    land = {"district": np.arange(rows) % domains, "ha": 1.5, "rate": rng.uniform(1, 2, rows)}
    pd.DataFrame(land).to_csv(folder / "land.csv", index=False)
    names = [f"factor_{number}" for number in range(sources)]
    normal = {"distribution": "normal", "sd": 0.1}
    rate = f"rate * ({' + '.join(names)})"
    model = {
        "time": {"start": 2001, "end": 2020},
        "land": {"table": "land.csv", "area": "ha"},
        "variables": dict.fromkeys(names, 1),
        "domains": "district",
        "pools": ["air", "trees"],
        "modules": [{"module": "transfer", "src": "air", "sink": "trees", "rate": rate}],
        "uncertainty": {
            "iterations": 10 if rows > domains else 1000,
            "sources": {name: {"variable": name, **normal} for name in names},
        },
    }
    (folder / "model.yaml").write_text(json.dumps(model, indent=1))
    return folder / "model.yaml"


def main(folder: Path) -> bool:
    met = []
    for what, usual in USUAL.items():
        runs = []
        for count in usual, 10 * usual:
            model = write_model(folder, **{what: count})
            runs.append(measure(*FLINTPY, "run", model, "--out", folder / "out", "--workers", 1))
            print(f"{count:,} {what}: {runs[-1].seconds:.1f} s, {runs[-1].megabytes:,.0f} MB")
        small, large = runs
        met += [
            verdict(f"ten times the {what}, time", large.seconds / small.seconds, 11),
            verdict(f"ten times the {what}, memory", large.megabytes / small.megabytes, 11),
        ]
    return all(met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        all_met = main(Path(temporary))
    sys.exit(not all_met)
