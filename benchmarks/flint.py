"""FLINT's uncertainty example on every pixel of Dominica, beside the NumPy yardstick.

    python benchmarks/flint.py [REPEATS]

The config runs unchanged: 100 iterations, with its CSV files, its database and its 63 maps.
"""

import json
import os
import statistics
import sys
import tempfile
from pathlib import Path

from measure import FLINTPY, SHARED, measure, verdict

CONFIGS = SHARED / "flint" / "config"
LOOP = (sys.executable, Path(__file__).resolve().parent / "growth_loop.py", 1205, 1000, 21, 12, 10)
PIXELS, ITERATIONS = 1_012_172, 100
FLINT_SECONDS = 263e-6
"""For each pixel and iteration, on one core of another machine: see ../shared/flint/README.md."""


def main(repeats: int = 3) -> bool:
    whole = CONFIGS / "uncert_forest_config.json"
    config = json.loads(whole.read_text("utf-8-sig"))
    config["Modules"]["WriteVariableGeotiff"]["enabled"] = False
    run = (*FLINTPY, "run", "--config_provider", CONFIGS / "forest_provider.json", "--out", "out")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("data").symlink_to(SHARED / "data" / "dominica")
        Path("no_maps.json").write_text(json.dumps(config))
        rounds = [
            (
                float(measure(*LOOP).output),
                measure(*run, whole).seconds,
                measure(*run, "no_maps.json").seconds,
            )
            for _ in range(repeats)
        ]
        os.chdir(SHARED)
    loop, unchanged, no_maps = map(statistics.median, zip(*rounds, strict=True))
    print(f"NumPy loop: {loop:.2f} s; the config: {unchanged:.2f} s; without maps: {no_maps:.2f} s")
    print(f"FLINT at its measured rate: {PIXELS * ITERATIONS * FLINT_SECONDS / 3600:.1f} hours")
    print(f"without its maps, over the NumPy loop: {no_maps / loop:.2f}")
    return verdict("the unchanged config over the NumPy loop", unchanged / loop, 5)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
