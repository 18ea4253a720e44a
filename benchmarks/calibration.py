"""CPU seconds of `flintpy calibrate` as a whole command, and its cost in Monte Carlo runs."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml
from measure import FLINTPY, SHARED, verdict

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from calibration_cases import reference_keys, worst_miss

LIMITS = {"regrowth": 5, "hoosfield": 120}


def cpu_seconds(*words: object) -> float:
    before = os.times()
    subprocess.run([*FLINTPY, *map(str, words)], check=True, capture_output=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def main() -> bool:
    met = []
    with tempfile.TemporaryDirectory() as name:
        for case, limit in LIMITS.items():
            model, out = Path(name, f"{case}.yaml"), Path(name, case)
            model.write_text(yaml.safe_dump(reference_keys(SHARED, case), sort_keys=False))
            run = cpu_seconds("run", model, "--out", Path(name, "run"))
            seconds = cpu_seconds("calibrate", model, "--out", out)
            miss = worst_miss(SHARED, case, pd.read_csv(out / "parameters.csv"))
            print(f"{case}: {seconds / run:.1f} times a run of 1,000 iterations ({run:.1f} s)")
            met += [verdict("  CPU seconds", seconds, limit), verdict("  miss, in SDs", miss, 0.3)]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
