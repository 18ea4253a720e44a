"""A million iterations of the FCPF case, against a NumPy script that writes the same tables.

Usage: python benchmarks/fcpf.py [ITERATIONS [REPEATS]]
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from measure import FLINTPY, SHARED, side_by_side, verdict

CASE = SHARED / "cases" / "fcpf"


def disagreement(ours: Path, theirs: Path, iterations: int) -> float:
    """The largest gap between two means, in standard errors. All that is not drawn must agree."""
    gaps = []
    for path in sorted(theirs.glob("*.csv")):
        a, b = pd.read_csv(ours / path.name), pd.read_csv(path)
        assert list(a) == list(b), path.name
        fixed = [*list(b)[: list(b).index("mean")], "central"] if "mean" in b else list(b)
        fixed = [column for column in fixed if column != "uncertainty_percent"]
        pd.testing.assert_frame_equal(a[fixed], b[fixed], check_dtype=False, rtol=1e-9)
        if "mean" in b:
            gaps.append(((a["mean"] - b["mean"]).abs() / b["sd"]).max() * (iterations / 2) ** 0.5)
    return float(max(gaps))


def main(iterations: int = 1_000_000, repeats: int = 5) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        ours, theirs = Path(scratch, "flintpy"), Path(scratch, "numpy")
        flags = ("--out", ours, "--iterations", iterations, "--no-report")
        flintpy, script = side_by_side(
            (*FLINTPY, "run", CASE / "model.yaml", *flags),
            (sys.executable, Path(__file__).with_name("fcpf_numpy.py"), CASE, theirs, iterations),
            repeats=repeats,
        )
        gap = disagreement(ours, theirs, iterations)
    print(f"{iterations:,} iterations of the FCPF case")
    print(
        f"NumPy {script.seconds:.1f} s, {script.megabytes:,.0f} MB; flintpy {flintpy.seconds:.1f} s"
    )
    return all(
        [
            verdict("largest gap between means, in standard errors", gap, 4),
            verdict("flintpy over the NumPy script", flintpy.seconds / script.seconds, 3),
            verdict("flintpy's peak memory, MB", flintpy.megabytes, 1500),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
