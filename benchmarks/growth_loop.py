"""The yardstick: a hand-written NumPy loop of forest growth and its sums, on one core.

    python benchmarks/growth_loop.py UNITS ITERATIONS YEARS STEPS_A_YEAR DOMAINS

It prints the seconds that the loop itself took. Its inputs are synthetic.
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

BATCH = 16_000


def growth_loop(units: int, iterations: int, years: int, steps_a_year: int, domains: int) -> float:
    rng = np.random.default_rng(0)
    zone, cover = rng.integers(0, 2, units), rng.uniform(0.3, 1, units)
    area = rng.uniform(0, 1, (units, domains))
    zone_max = rng.normal([132, 52], [13, 5], (iterations, 2))
    zone_k = rng.triangular(0.02, 0.037, 0.045, (iterations, 2))
    exponent, above, below = (
        1 / (1 - np.array([0.4, 0.5])),
        np.array([0.5, 0.49]),
        np.array([0.2, 0.11]),
    )
    flux = np.zeros((2, years, iterations, domains))
    width = min(units, 2_000)
    height = BATCH // width
    start = time.perf_counter()
    for left in range(0, units, width):
        own = slice(left, left + width)
        p, to_above, to_below = exponent[zone[own]], above[zone[own]], below[zone[own]]
        for top in range(0, iterations, height):
            rows = slice(top, top + height)
            most = zone_max[rows].take(zone[own], axis=1) * cover[own]
            minus_k = -zone_k[rows].take(zone[own], axis=1)
            age = 60.0
            before = most * (1 - np.exp(minus_k * age)) ** p
            for year in range(years):
                for _ in range(steps_a_year):
                    age += 1 / steps_a_year
                    biomass = most * (1 - np.exp(minus_k * age)) ** p
                    rise, before = biomass - before, biomass
                    flux[0, year, rows] += (rise * to_above) @ area[own]
                    flux[1, year, rows] += (rise * to_below) @ area[own]
    return time.perf_counter() - start


if __name__ == "__main__":
    # A large block, once freed, stops glibc from handing each batch's memory back to the system.
    np.empty(2_000_000)
    with threadpool_limits(1):
        print(growth_loop(*map(int, sys.argv[1:])))
