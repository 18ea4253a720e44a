"""However code is written, a stand-in gives what an array gives, or the batch goes to NumPy."""

from collections import deque
from contextlib import suppress

import numpy as np
import pytest

from flintpy.kernels import functions  # noqa: F401
from flintpy.kernels import tape as tapes
from flintpy.kernels.tape import Tape, TooLarge, Untraceable
from flintpy.kernels.tracing import Indexed, known


class Quantity:
    __array_priority__ = 100

    def __rmul__(self, other):
        return other * 0.5


def outcome(code, x, by_cell, real):
    names = {"np": np, "deque": deque, "Quantity": Quantity, "x": x, "t": by_cell, "k": real}
    try:
        with np.errstate(all="ignore"):
            exec(code, names)
            return np.array(names["y"])
    except (TypeError, FloatingPointError) as error:
        return repr(error)


@pytest.mark.parametrize(
    "code",
    [
        "y = np.nan_to_num(np.log(x - 2), 1.0)",
        "y = np.log(x - 2); np.nan_to_num(y, False)",
        "y = np.digitize(t, [2.5, 1.5, 0.5])",
        "y = np.clip(x, 2)",
        "y = np.interp(x, [0, 2], [0, 1], right=k)",
        "with np.errstate(invalid='raise'): y = np.fmax(np.sqrt(x - 2), 0)",
        "y = x; x[x > 2] *= 0.5; x += 1",
        "y = x; np.minimum(x, 2, out=x)",
        "y = x; np.asarray(x)[0] = 7",
        "y = x.T; x += 1",
        "y = x; view = x.reshape(-1); x * 2; view *= 3; y = y + x",
        "y = t; t += 1; t *= x; t[t > 3] = 0",
        "y = t; t[:, 0] = 9; y = y * 2",
        "view = np.broadcast_to(k, x.shape); y = x * view; k[...] = 5; y = y + x * view",
        "y, _ = np.broadcast_arrays(x, k); y *= 2",
        "y = np.stack([x, t], axis=-1) @ np.ones((2, 3))",
        "y = np.stack(deque([x, t]))",
        "y = sum(divmod(x, 0.7)) + ((x > 2).astype(int) << 1) + (9 in x)",
        "y = x * Quantity()",
        "y = np.ma.log(x - 2).filled(0) + (t * np.ma.masked_less(k, 2)).filled(1)",
        "y = (np.ma.masked_less(k, 2) * k / x).filled(1) + np.ma.masked_less(x, 2).filled(0)",
    ],
)
def test_as_an_array(code):
    rng, shape = np.random.default_rng(0), (3, 1500)
    full, table, index = rng.uniform(0, 3, shape), rng.uniform(0, 3, (3, 4)), np.arange(1500) % 4
    expected = outcome(code, full * 1.5, table[:, index], full.copy())
    with (tape := Tape(*shape)).recording():
        stand_ins = known(full) * 1.5, Indexed(tape, table, known(index)), known(full.copy())
        found = outcome(code, *stand_ins)
    if isinstance(expected, str):
        assert found == expected
    else:
        np.testing.assert_allclose(found, expected, rtol=1e-12, strict=True)


def test_no_except_can_hide_that_the_trace_has_failed(monkeypatch):
    with (tape := Tape(9, 5)).recording():
        with suppress(Exception):
            known(np.ones((9, 5))) * (2**60 + 1)
        with pytest.raises(Untraceable, match="too large"):
            tape.run()
    monkeypatch.setattr(tapes, "MOST_BYTES", 100)
    with (tape := Tape(9, 5, divisible=True)).recording():
        with suppress(Exception):
            np.asarray(known(np.ones((9, 5))) * 3)
        with pytest.raises(TooLarge):
            tape.run([])
