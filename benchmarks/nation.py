"""The synthetic nation, in which every pixel differs, beside its arithmetic fused by hand in C.

python benchmarks/nation.py [PIXELS_A_SIDE [THE SAME FOR THE CENTRAL RUN]]

All figures are the CPU time of whole commands, over all their processes.
"""

import os
import sys
import tempfile
from pathlib import Path

from land_sample import ITERATIONS, MONTHS, limit_nanoseconds, make_nation, with_cpu_seconds
from measure import FLINTPY, verdict


def main(folder: Path, side: int = 200, central_side: int = 3000) -> list[bool]:
    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")

    def seconds(model: Path, *flags: object) -> float:
        measured, cpu = with_cpu_seconds(*FLINTPY, "run", model, "--out", folder / "out", *flags)
        print(f"  {cpu:.1f} s of CPU, {measured.seconds:.1f} s, {measured.megabytes:,.0f} MB")
        return cpu

    def ratio(model: Path, values: float) -> float:
        """The yardstick is timed before and after, since a shared machine's speed drifts."""
        before, taken, after = limit_nanoseconds(folder), seconds(model), limit_nanoseconds(folder)
        each, limit = taken * 1e9 / values / MONTHS, (before + after) / 2
        print(f"  {each:.1f} ns for a pixel, iteration and month; limit.c takes {limit:.2f}")
        return each / limit

    print("a cold cache and a warm one, on 60 pixels a side")
    small = make_nation(60, folder / "small")
    cold, warm = (seconds(small, "--iterations", 100) for _ in range(2))
    print(f"every pixel in every iteration, on {side} a side")
    exact = ratio(make_nation(side, folder / "exact"), side**2 * ITERATIONS)
    print(f"the central run alone, on {central_side} a side")
    model = make_nation(central_side, folder / "central")
    text = model.read_text()
    model.write_text(text[: text.index("uncertainty:")] + text[text.index("results:") :])
    central = ratio(model, central_side**2)
    return [
        verdict("seconds that a cold cache adds", cold - warm, 10),
        verdict("exact, over limit.c", exact, 5),
        verdict("central, over limit.c", central, 9),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not all(main(Path(scratch), *map(int, sys.argv[1:]))))
