"""Land with 200 distinct units and 1,000 iterations: what do ten times the pixels cost?

    python benchmarks/scale_few.py [PIXELS]

It runs PIXELS (100 million) and a tenth of them, and judges `flintpy check` on both. The
synthetic rasters take about a byte a pixel in the temporary folder.
"""

import sys
import tempfile
from pathlib import Path

from measure import verdict
from scale_land import judge_prediction, make_land, run


def main(pixels: float) -> bool:
    runs, met = [], []
    for size in pixels / 10, pixels:
        with tempfile.TemporaryDirectory() as folder:
            name, model = f"{size:,.0f} pixels", make_land("few", size, Path(folder))
            runs.append(run(name, model, Path(folder, "out")))
            met += judge_prediction(name, model, runs[-1])
    small, large = runs
    met.append(verdict("time for ten times the pixels", large.seconds / small.seconds, 11))
    met.append(verdict("memory for ten times the pixels", large.megabytes / small.megabytes, 1.5))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(float(sys.argv[1]) if sys.argv[1:] else 1e8))
