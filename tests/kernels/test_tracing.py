"""Traced code gives what NumPy gives, whether or not it can be put off."""

import numpy as np
import pytest
from scipy import special
from tapes import TARGETS, traced, use_target

from flintpy.arrays import Entries
from flintpy.kernels import machine
from flintpy.kernels import tape as tapes
from flintpy.kernels.tape import Tape, TooLarge, Untraceable
from flintpy.kernels.tracing import Indexed, known

SHAPES = [(1, 3), (1, 4099), (3, 67), (5, 4101), (7, 1), (9, 5), (41, 50), (131, 7)]
"""Lanes of units and of iterations, with no length that fills a vector."""


def operands(shape, seed=0):
    rng, (rows, units) = np.random.default_rng(seed), shape
    return [rng.uniform(0.1, 3, own) for own in (shape, (rows, 1), (1, units), (units,))]


def assert_as_numpy(function, shape, *arrays, stops=0):
    with np.errstate(all="ignore"):
        expected = function(*(own.copy() for own in arrays))
    for got, wanted in zip(traced(function, shape, *arrays, stops=stops), expected, strict=True):
        np.testing.assert_allclose(got, wanted, rtol=1e-10, atol=1e-13, strict=True)


STEPS = [
    lambda a, b, c: a + b,
    lambda a, b, c: 1 - a,
    lambda a, b, c: a * b / (1 + c * c),
    lambda a, b, c: np.where(a < b, c, 0.25),
    lambda a, b, c: np.exp(-abs(a)),
    lambda a, b, c: np.expm1(np.tanh(b)),
    lambda a, b, c: np.log1p(a**2),
    lambda a, b, c: (0.5 + abs(a)) ** np.clip(b, -2, 2),
    lambda a, b, c: np.maximum(a, b) - np.fmin(b, c),
    lambda a, b, c: ((a > 1) & ~(b > 1) | (c > 2)) * 0.7,
    lambda a, b, c: np.interp(a, [0, 1, 2.5], [3, 1, 2]),
    lambda a, b, c: np.sqrt(np.log(2 + abs(c))),
]


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_random_graphs(seed, monkeypatch):
    use_target([*TARGETS][seed % 3], monkeypatch)

    def graph(full, *values):
        rng, values = np.random.default_rng(seed), [full, *values]
        for _ in range(40):
            picked = (values[at] for at in rng.integers(0, len(values), 3))
            values.append(STEPS[rng.integers(len(STEPS))](*picked))
        return [value * full for value in values[-6:]]

    assert_as_numpy(graph, SHAPES[seed], *operands(SHAPES[seed], seed))


@pytest.mark.parametrize("length", [5, 50, 300])
@pytest.mark.parametrize(
    ("shape", "target"), [((3, 67), "host"), ((41, 9), "host"), ((1, 9), "avx2"), ((9, 5), "sse2")]
)
def test_lookups(shape, target, length, monkeypatch):
    use_target(target, monkeypatch)
    rng = np.random.default_rng(length)
    keys, drawn = np.sort(rng.uniform(0, 3, length)), rng.random((shape[0], length))
    full, *_ = operands(shape)
    full.flat[:4] = np.nan, keys[2], -np.inf, np.inf

    def lookups(full, keys, drawn, square, own):
        left, right = (np.searchsorted(keys, full, side) for side in ("left", "right"))
        at = np.minimum(right, length - 1)
        found = [left, right, keys[at], keys[-1 - at], keys.take(at), square[at % 3, at // 100 - 1]]
        return [*found, *(np.take_along_axis(drawn, index, axis=1) for index in (at, own))]

    own = rng.integers(-length, length, (1, shape[1]))
    assert_as_numpy(lookups, shape, full, keys, drawn, rng.random((3, 4)), own)


def test_types_and_shapes_are_numpys():
    def mixed(full, by_row, by_unit, flat):
        high, whole = full > 1, (full * 5).astype(int)
        total = np.zeros_like(full)
        total += by_row * flat
        total[high] = 7
        numbers = [whole * -2, whole / 2, whole % 3, whole + high, 1 / (0 * -whole), full**0.5]
        choices = [np.select([high, full > 0.5], [by_row, by_unit], 2), np.where(high, 1, 0)]
        others = [np.nan_to_num(np.log(full - 1)), np.isclose(full, np.round(full), atol=0.1)]
        assert isinstance(high, np.ndarray) and np.shape(high) == (9, 5)
        return [high + (by_row > 1), high * high, total, *numbers, *choices, *others]

    assert_as_numpy(mixed, (9, 5), *operands((9, 5)))


def test_what_cannot_be_put_off_gets_real_arrays():
    def awkward(full, by_row, by_unit, flat):
        a = special.erf(full * by_row) * by_unit
        b = np.cumsum(np.stack([a, a * 2]), axis=0)[1] * flat
        c = b * 2 if (b > 5).any() else b
        c[:, 0] = 1
        return [c + np.asarray(a * 3).max()]

    assert_as_numpy(awkward, (9, 5), *operands((9, 5)), stops=4)


def test_an_array_that_changes_after_its_use_counts_as_it_was():
    def reused(full, by_row, *_):
        scratch, results = by_row * 2, []
        for value in 1, 5, 1:
            scratch[:] = value
            results.append(full * scratch)
        return results

    assert_as_numpy(reused, (9, 5), *operands((9, 5)))


@pytest.mark.parametrize(
    "function",
    [
        lambda full, table: [table[(full * 9).astype(int)]],
        lambda full, table: [(full * np.nan).astype(int)],
        lambda full, table: [(full > 0) * (2**60 + 1)],
        lambda full, table: [np.atleast_2d(np.broadcast_to(full + 1, (9, 5))).__iadd__(1)],
    ],
)
def test_what_a_kernel_would_get_wrong_is_left_to_numpy(function):
    with pytest.raises(Untraceable):
        traced(function, (9, 5), operands((9, 5))[0], np.ones(4))


def test_a_long_loop_needs_few_kernels():
    def rounds(count):
        def loop(full, by_row, *_):
            for _ in range(count):
                full = np.where(full > by_row, full * 0.9, full + 0.2) - 0.01 * np.minimum(full, 2)
            return [full]

        before = len(machine._machine(machine.host()).addresses)
        assert_as_numpy(loop, (9, 5), *operands((9, 5)))
        return len(machine._machine(machine.host()).addresses) - before

    assert rounds(3000) <= 6


@pytest.mark.parametrize("shape", SHAPES)
def test_weighted_sums_by_group(shape):
    rng, units = np.random.default_rng(1), shape[1]
    # Long runs of one group, and then units that each lie in several.
    unit = np.sort(np.append(np.arange(units), rng.integers(units * 0.9, units, 9)))
    group = np.where(unit < units * 0.9, unit // 1000, rng.integers(0, 6, len(unit)))
    entries = Entries(unit, group, rng.random(len(unit)), 6)
    full, by_row, *_ = operands(shape)
    tape = Tape(*shape)
    with tape.recording():
        product = known(full) * by_row
        sums = [own.summed(entries) for own in (product, product + 1, product)]
        tape.run()
    for found, more in zip(sums, (0, 1, 0), strict=True):
        expected = np.zeros((6, shape[0]))
        np.add.at(expected, group, ((full * by_row + more)[:, unit] * entries.weight).T)
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("shape", [(1, 4099), (3, 67), (41, 50)])
def test_operations_on_a_table_and_its_index(shape):
    rng, tape = np.random.default_rng(2), Tape(*shape)
    tables, index = rng.random((2, shape[0], 4)), np.arange(shape[1]) % 4
    full = operands(shape)[0]
    with tape.recording():
        shared = known(index)
        a, b = (Indexed(tape, table, shared) for table in tables)
        both = special.erf(np.where(a > 0.5, a, 2 * b))
        assert type(both) is Indexed and not (both > 1).any()
        both += known(full)
        assert not tape.stops
        found = np.asarray(both)
    a, b = tables[:, :, index]
    np.testing.assert_array_equal(found, special.erf(np.where(a > 0.5, a, 2 * b)) + full)


def test_work_that_would_store_too_much_is_handed_back(monkeypatch):
    monkeypatch.setattr(tapes, "MOST_BYTES", 1000)
    with Tape(9, 5, divisible=True).recording(), pytest.raises(TooLarge):
        kept = [known(np.ones((9, 5))) * n for n in range(3, 9)]
        np.asarray(kept[0])
