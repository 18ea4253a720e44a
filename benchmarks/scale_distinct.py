"""Land in which every pixel is distinct, with 100 iterations and 20 yearly steps.

    python benchmarks/scale_distinct.py [PIXELS]

It sets PIXELS (a million) on two workers against the one-core NumPy loop. It then runs ten times
as many on two workers and on one, and judges `flintpy check` on both sizes.
"""

import sys
import tempfile
from pathlib import Path

from measure import measure, verdict
from scale_land import DOMAINS, ITERATIONS, YEARS, judge_prediction, make_land, run

LOOP = Path(__file__).with_name("growth_loop.py")


def main(pixels: int, folder: Path) -> bool:
    out = folder / "out"
    work = (pixels, ITERATIONS["distinct"], YEARS, 1, DOMAINS)
    loop = float(measure(sys.executable, LOOP, *work, one_thread=True).output)
    print(f"the NumPy loop: {loop:,.1f} s")

    name, model = f"{pixels:,} pixels", make_land("distinct", pixels, folder / "small")
    small = run(f"{name}, two workers", model, out, "--workers", 2)
    met = [
        verdict("time over the loop's", small.seconds / loop, 1),
        verdict("memory of all processes, GB", small.megabytes / 1000, 1.5),
        *judge_prediction(name, model, small, "--workers", 2),
    ]

    name, model = f"{10 * pixels:,} pixels", make_land("distinct", 10 * pixels, folder / "large")
    two = run(f"{name}, two workers", model, out, "--workers", 2)
    one = run(f"{name}, one worker", model, out, "--workers", 1)
    if one.seconds < 60:
        print("the next limit is meant for a run of a minute or more")
    met += [
        verdict("speed of two workers over one", one.seconds / two.seconds, 1.7, at_least=True),
        verdict("time for ten times the pixels", two.seconds / small.seconds, 11),
        *judge_prediction(name, model, two, "--workers", 2),
    ]
    return all(met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        all_met = main(int(float(sys.argv[1])) if sys.argv[1:] else 10**6, Path(temporary))
    sys.exit(not all_met)
