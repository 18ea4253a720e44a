import hashlib
import struct

import numpy as np
import pytest
from scipy import stats

from flintpy.draws.keys import keys_of, normals, stream, uniforms

WORD = 2**64
GOLDEN = 0x9E3779B97F4A7C15


def mix(x):
    x %= WORD
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % WORD
    x = (x ^ x >> 27) * 0x94D049BB133111EB % WORD
    return x ^ x >> 31


def plain_key(*numbers):
    key = 0
    for number in numbers:
        bits = int.from_bytes(struct.pack("<d", number), "little")
        key = mix(mix(key + GOLDEN) ^ (int(number) % WORD if number % 1 == 0 else mix(bits)))
    return key


def plain_uniform(seed, name, key, iteration):
    digest = hashlib.blake2b(f"{seed}:{name}".encode(), digest_size=8).digest()
    number = int.from_bytes(digest, "little")
    bits = mix(mix(mix(key ^ number)) + mix(iteration * GOLDEN + number))
    return ((bits >> 12) + 0.5) / 2**52


def test_the_plain_mixer_is_splitmix64():
    # The generator's first output from state 0.
    assert mix(GOLDEN) == 0xE220A8397B1DCDAF


@pytest.mark.parametrize("numbers", [(), (0,), (7, -3), (2020, 0.25, 2**60 + 1)])
@pytest.mark.parametrize(("seed", "name"), [(0, "area"), (-5, "forêt"), (2**70, "")])
def test_draws_are_those_of_the_plain_python_definition(seed, name, numbers):
    iterations = [0, 1, 999, 2**40]
    expected = [[plain_uniform(seed, name, plain_key(*numbers), i)] for i in iterations]
    drawn = uniforms(stream(seed, name), keys_of(*numbers), np.array(iterations))
    assert drawn.tolist() == expected


def test_equal_numbers_have_one_key_whatever_their_type():
    for dtype in (np.uint8, np.int32, np.uint64, np.float32, np.float64, bool):
        assert keys_of(np.array([0, 1], dtype)).tolist() == keys_of([0, 1]).tolist()
    assert keys_of(-0.0) == keys_of(0)
    assert keys_of(-4.0) == keys_of(np.int8(-4))
    assert keys_of([1.0, 0.5])[0] == keys_of(1)
    nans = np.array([0x7FF8000000000000, 0xFFF8000000000001], np.uint64).view(np.float64)
    assert len(set(keys_of(nans))) == 1


def test_different_numbers_and_orders_have_different_keys():
    assert len(set(keys_of([2**60, 2**60 + 1]))) == 2
    assert len(set(keys_of([0, 0.5, np.nan, np.inf, -np.inf, 1e300]))) == 6
    grid = keys_of(np.arange(-300, 300)[:, None], np.arange(-300, 300))
    assert grid.shape == (600, 600)
    assert np.unique(grid).size == grid.size
    assert len({keys_of()[0], keys_of(0)[0], keys_of(0, 0)[0]}) == 3


def test_text_is_not_read_as_a_number():
    with pytest.raises(TypeError):
        keys_of(["007"])


def test_a_draw_does_not_depend_on_its_company_and_inputs_are_left_alone():
    keys, iterations = keys_of(np.arange(50)), np.arange(40)
    whole = uniforms(9, keys, iterations)
    assert np.array_equal(uniforms(9, keys[::-7], iterations[5::3]), whole[5::3, ::-7])
    keys_of(keys)
    assert np.array_equal(keys, keys_of(np.arange(50)))
    assert np.array_equal(iterations, np.arange(40))


@pytest.mark.parametrize("number", [0, stream(1, "a")])
@pytest.mark.parametrize("keys", [np.arange(1000, dtype=np.uint64), keys_of(np.arange(1000))])
def test_consecutive_keys_and_iterations_are_uniform_and_independent(number, keys):
    u = uniforms(number, keys, np.arange(1000))
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-4
    other = uniforms(number + 1, keys, np.arange(1000))
    above = np.triu_indices(1000, 1)
    for a, b in [(u[::2], u[1::2]), (u[:, ::2], u[:, 1::2]), (u[above], u.T[above]), (u, other)]:
        cells = np.bincount(((a * 32).astype(int) * 32 + (b * 32).astype(int)).ravel())
        assert stats.chisquare(cells).pvalue > 1e-4
    z = normals(number, keys, np.arange(1000))
    for totals in (z.sum(axis=0), z.sum(axis=1)):
        assert stats.kstest(totals / 1000**0.5, "norm").pvalue > 1e-4


def test_normals_are_the_uniforms_quantiles():
    arguments = 3, keys_of(np.arange(20)), np.arange(20)
    np.testing.assert_allclose(stats.norm.cdf(normals(*arguments)), uniforms(*arguments))
