"""Each operation of a kernel beside NumPy's."""

import numpy as np
import pytest
from tapes import TARGETS, traced, use_target

from flintpy.kernels.operations import ELEMENTWISE, FROM_C

TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max
EDGES = [0, 5e-324, TINY / 3, TINY, 1e-17, 0.5, 1 - 2**-53, 1, 1 + 2**-52, 2, 2.5, 3, 36.8, 40.1]
EDGES += [709.78, 709.79, 745.1, 745.2, 2**52 + 1, 2**53, 1e300, HUGE, np.inf, np.nan]
EDGES = np.concatenate([EDGES, np.negative(EDGES, dtype=float)])
ROUNDED = {"exp", "expm1", "log", "log1p", "tanh", "power", "float_power", *FROM_C}
"""All others must give NumPy's bits."""


def numbers(rng, count):
    """Of every size and both signs, and many where the functions are hardest to get right."""
    signs = rng.choice([-1, 1], count)
    spread = [10 ** rng.uniform(*ends, count) * signs for ends in [(-320, 308), (-20, 3)]]
    near = [rng.uniform(*ends, count) for ends in [(-750, 715), (-2, 2), (0.69, 1.42)]]
    return np.concatenate([*spread, *near, rng.integers(-9, 9, count)])


def assert_close(name, got, wanted, inputs):
    assert got.dtype == wanted.dtype, name
    got, wanted = got.ravel().astype(float), wanted.ravel().astype(float)
    finite = np.isfinite(wanted)
    np.testing.assert_array_equal(got[~finite], wanted[~finite], name)
    with np.errstate(all="ignore"):
        ulps = np.where(finite, np.abs(got - wanted) / np.spacing(np.abs(wanted) * 0.999999), 0)
    worst = np.argmax(np.nan_to_num(ulps, nan=np.inf))
    assert ulps[worst] <= 4 * (name in ROUNDED), (name, [own[worst] for own in inputs])
    if not name.endswith(("min", "max", "imum")):  # NumPy's own zeros differ by processor there
        np.testing.assert_array_equal(np.signbit(got[finite]), np.signbit(wanted[finite]), name)


@pytest.mark.parametrize("target", TARGETS)
def test_operations_match_numpy_with_its_infinities_and_nans(target, monkeypatch):
    use_target(target, monkeypatch)
    rng = np.random.default_rng(0)
    bases = np.concatenate([numbers(rng, 5000), rng.uniform(0.69, 1.42, 20_001)])
    # Powers that are nearly too large or too small magnify an error in the logarithm most.
    steep = rng.uniform(-700, 700, 20_001) / np.log(bases[-20_001:])
    x = np.concatenate([np.repeat(EDGES, len(EDGES)), bases])
    y = np.concatenate([np.tile(EDGES, len(EDGES)), rng.permutation(numbers(rng, 5000)), steep])
    ufuncs = [getattr(np, name) for name in ELEMENTWISE if name != "where"]

    def all_of_them(x, y):
        return [ufunc(*(x, y)[: ufunc.nin]) for ufunc in ufuncs]

    with np.errstate(all="ignore"):
        expected = all_of_them(x, y)
    found = traced(all_of_them, (1, len(x)), x, y)
    for ufunc, got, wanted in zip(ufuncs, found, expected, strict=True):
        assert_close(ufunc.__name__, got, wanted, (x, y))
