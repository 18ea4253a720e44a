"""Land with 200 distinct units and 1,000 iterations: what do ten times the pixels cost?

    python benchmarks/scale_few.py [PIXELS]

It runs PIXELS (100 million) and a tenth of them, and judges `flintpy check` on both. The
synthetic rasters take about a byte a pixel in the temporary folder.
"""

import sys
import tempfile
from pathlib import Path

from measure import Measured, verdict
from scale_land import judge_prediction, make_land, run

FLAGS = {"default": (), "one worker": ("--workers", 1), "two workers": ("--workers", 2)}


def main(pixels: float) -> bool:
    runs: dict[str, list[Measured]] = {way: [] for way in FLAGS}
    met = []
    for size in pixels / 10, pixels:
        with tempfile.TemporaryDirectory() as folder:
            name, model = f"{size:,.0f} pixels", make_land("few", size, Path(folder))
            for way, flags in FLAGS.items():
                runs[way].append(run(f"{name}, {way}", model, Path(folder, "out"), *flags))
            met += judge_prediction(name, model, runs["default"][-1])
    for way, (small, large) in runs.items():
        time, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
        name = f"ten times the pixels, {way}"
        met += [verdict(f"{name}, time", time, 11), verdict(f"{name}, memory", memory, 1.5)]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(float(sys.argv[1]) if sys.argv[1:] else 1e8))
