"""Run NumPy code through the kernels, for this processor or for a plainer one."""

import numpy as np
import pytest

from flintpy.kernels import functions, machine  # noqa: F401
from flintpy.kernels.ir import Target
from flintpy.kernels.tape import Tape
from flintpy.kernels.tracing import known

HOST = machine.host()
TARGETS = {
    "host": HOST,
    "avx2": Target("x86-64", "+sse2,+avx,+avx2,+fma", 8),
    "sse2": Target("x86-64", "+sse2", 4),
}


def use_target(name, monkeypatch):
    target = TARGETS[name]
    if not all(HOST.has(feature[1:]) for feature in target.features.split(",") if "+" in feature):
        pytest.skip(f"this processor cannot run {name}")
    monkeypatch.setattr(machine, "host", lambda: target)


def traced(function, shape, *arrays, stops=0):
    """The results, which must all have come from kernels."""
    tape = Tape(*shape)
    with np.errstate(all="ignore"), tape.recording():
        results = function(*known(arrays))
        assert tape.stops.total() == stops, tape.stops
        assert stops or all(result.waits for result in results)
        return [np.asarray(result) for result in results]
