"""The kernels on disk."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from tapes import traced

from flintpy.kernels import cache, machine


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Runs a sum as a new process would, and gives the number of kernels that it had to build."""
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "home" / "kernels")
    built, build = [], machine._Machine._built
    monkeypatch.setattr(machine._Machine, "_built", lambda *args: built.append(1) or build(*args))

    def run():
        machine._machine.cache_clear()
        built.clear()
        (found,) = traced(lambda a: [a * 3 + 1], (1, 3), np.arange(3.0))
        assert found.tolist() == [1, 4, 7]
        return len(built)

    return run


def test_a_second_run_builds_nothing(builds):
    assert [builds(), builds()] == [3, 0]


@pytest.mark.parametrize("harm", ["cut", "flipped", "empty", "swapped", "open to all", "a folder"])
def test_a_damaged_or_foreign_kernel_is_built_again(builds, harm):
    builds()
    first, second, _ = sorted(cache.folder().iterdir())
    data = first.read_bytes()
    damaged = {
        "cut": data[:-9],
        "flipped": data[:200] + bytes([data[200] ^ 1]) + data[201:],
        "empty": b"",
        "swapped": second.read_bytes(),
    }
    if harm == "open to all":
        first.chmod(0o666)
    elif harm == "a folder":
        first.unlink()
        first.mkdir()
    else:
        first.write_bytes(damaged[harm])
    assert [builds(), builds()] == [1, harm == "a folder"]
    assert len(list(cache.folder().iterdir())) == 3


def test_another_users_cache_is_neither_run_nor_written(builds, monkeypatch):
    builds()
    files = {path: path.stat().st_ino for path in cache.folder().iterdir()}
    monkeypatch.setattr(os, "getuid", lambda own=os.getuid(): own + 1)  # noqa: B008
    assert builds() == 3
    assert {path: path.stat().st_ino for path in cache.folder().iterdir()} == files


def test_a_home_that_cannot_be_written_only_costs_time(builds, tmp_path):
    (tmp_path / "home").write_text("a file, so that not even root can make a folder in it")
    assert [builds(), builds()] == [3, 3]


def test_readers_and_writers_at_once_see_whole_files(builds, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_FILES", 4)

    def fetched(number):
        code = bytes([number % 7]) * 100_000
        return cache.fetch(f"k{number % 7}", lambda: code) == code

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(fetched, range(200)))
    cache.fetch("last", lambda: b"")
    assert len(list(cache.folder().iterdir())) <= 4
