"""The smoother's least squares: y = 1 - exp(-p * t ** q), for many curves at once.

CBM runs MINPACK's unbounded Levenberg-Marquardt method (Moré 1978), and its residual function
raises p and q to their bounds in the solver's own vector. On the bound of q that stalls short of
the optimum. The stalled value is CBM's answer, and a proper bounded fit can differ from it by
several t C/ha. So these are the same steps, in closed form for two parameters. A library's solver
takes one curve at a time, which is too slow where every iteration draws its own yields.
"""

from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array

_LEAST = np.array([[0.0], [0.7]])
_TOLERANCE = 1e-14
_MOST_EVALUATIONS = 3000
_AT_ONCE = 1024
_TINY = np.finfo(float).tiny


class _Linear(NamedTuple):
    """Each problem made linear: R of its Jacobian's QR factors, and Q' times the residuals."""

    r11: Array
    r12: Array
    r22: Array
    q1: Array
    q2: Array

    @property
    def columns(self) -> Array:
        """The lengths of the Jacobian's columns."""
        return np.array([self.r11, np.hypot(self.r12, self.r22)])

    @property
    def gradient(self) -> Array:
        return np.array([self.r11 * self.q1, self.r12 * self.q1 + self.r22 * self.q2])

    def solved(self, scale: Array, damping: Array) -> tuple[Array, Array, Array]:
        """The step downhill, its scaled length, and how fast the log of that falls with damping."""
        r11, r12, r22, q1, q2 = self
        (e1, e2), (g1, g2) = damping * scale**2, self.gradient
        determinant = (r11 * r22) ** 2 + e1 * (r12**2 + r22**2) + e2 * r11**2 + e1 * e2
        step = np.array([r11 * r22 * (r22 * q1 - r12 * q2) + e2 * g1, r11**2 * r22 * q2 + e1 * g2])
        step = np.where(determinant > 0, step / determinant, [q1 / r11, 0 * q1])
        length = np.hypot(*(scale * step))
        w1, w2 = scale**2 * step / length
        fall = (
            (r22 * w1) ** 2 + (r12 * w1 - r11 * w2) ** 2 + e2 * w1**2 + e1 * w2**2
        ) / determinant
        return -step, length, fall

    def step(self, scale: Array, radius: Array, damping: Array) -> tuple[Array, Array, Array]:
        """The step, its length and its damping: none if it fits the radius, or else just enough."""
        step, length, fall = self.solved(scale, 0 * radius)
        excess, slope = length - radius, np.hypot(*(self.gradient / scale))
        going = excess > 0.1 * radius
        low, high = np.where(self.r22 != 0, excess / radius / fall, 0.0), slope / radius
        damping = np.minimum(np.maximum(damping, low), high)
        damping = np.where(going, np.where(damping == 0, slope / length, damping), 0.0)
        for left in reversed(range(10)):
            if not going.any():
                break
            damping = np.where(going & (damping == 0), np.maximum(_TINY, 0.001 * high), damping)
            tried, reach, fall = self.solved(scale, damping)
            step, length = np.where(going, tried, step), np.where(going, reach, length)
            before, excess = excess, length - radius
            stuck = (low == 0) & (excess <= before) & (before < 0)
            going = going & (abs(excess) > 0.1 * radius) & ~stuck & (left > 0)
            low = np.where(excess > 0, np.maximum(low, damping), low)
            high = np.where(excess < 0, np.minimum(high, damping), high)
            damping = np.where(going, np.maximum(low, damping + excess / radius / fall), damping)
        return step, length, damping


def fit(t: Array, y: Array) -> Array:
    """p and q as (2, curve), from points as (curve, point). Every t is above 0."""
    with np.errstate(all="ignore"):
        blocks = (slice(at, at + _AT_ONCE) for at in range(0, len(t), _AT_ONCE))
        p, q = np.hstack([np.zeros((2, 0)), *(_solve(np.log(t[own]), y[own]) for own in blocks)])
    return np.array([np.minimum(p, 150), np.where(p > 150, np.minimum(q, 5), q)])


def _residuals(x: Array, log_t: Array, y: Array) -> Array:
    gaps: Array = y - (1 - np.exp(-x[0, :, None] * np.exp(x[1, :, None] * log_t)))
    return gaps


def _dot(a: Array, b: Array) -> Array:
    product: Array = (a * b).sum(axis=1)
    return product


def _linearised(x: Array, residuals: Array, log_t: Array, y: Array) -> _Linear:
    """By forward differences, and Gram-Schmidt."""
    h = _TOLERANCE**0.5 * np.where(x == 0, 1, x)
    first, second = (
        (_residuals(x + h * np.eye(2)[:, [at]], log_t, y) - residuals) / h[at, :, None]
        for at in (0, 1)
    )
    r11 = np.sqrt(_dot(first, first))
    first /= np.where(r11 > 0, r11, 1)[:, None]
    r12, q1 = _dot(first, second), _dot(first, residuals)
    second -= first * r12[:, None]
    r22 = np.sqrt(_dot(second, second))
    q2 = _dot(second, residuals - first * q1[:, None]) / np.where(r22 > 0, r22, 1)
    return _Linear(r11, r12, r22, q1, q2)


def _solve(log_t: Array, y: Array) -> Array:
    count = len(y)
    x, curves = np.tile([[1.0], [0.7]], count), np.arange(count)
    found, residuals = x.copy(), _residuals(x, log_t, y)
    scale = _linearised(x, residuals, log_t, y).columns
    radius, damping = 100 * np.hypot(*(scale * x)), np.zeros(count)
    evaluations, unmoved = np.full(count, 3), np.ones(count, bool)
    while len(curves):
        linear, error = _linearised(x, residuals, log_t, y), np.sqrt(_dot(residuals, residuals))
        level = ~(abs(linear.gradient) / linear.columns / error > _TOLERANCE).any(axis=0)
        scale = np.maximum(scale, linear.columns)
        step, length, damping = linear.step(scale, radius, damping)
        radius = np.where(unmoved, np.minimum(radius, length), radius)
        tried = np.maximum(x + step, _LEAST)
        after = _residuals(tried, log_t, y)
        left = np.sqrt(_dot(after, after)) / error

        # The share of the squared error that the step removes, against what was foreseen.
        gain = np.where(left < 10, 1 - left**2, -1.0)
        along = np.hypot(linear.r11 * step[0] + linear.r12 * step[1], linear.r22 * step[1])
        undamped, damped = (along / error) ** 2, damping * (length / error) ** 2
        foreseen, slope = undamped + 2 * damped, undamped + damped
        ratio = np.where(foreseen != 0, gain / foreseen, 0.0)
        shrink = np.where(gain >= 0, 0.5, slope / (2 * slope - gain))
        shrink = np.where(left < 10, np.maximum(shrink, 0.1), 0.1)
        poor, good = ratio <= 0.25, (damping == 0) | (ratio >= 0.75)
        radius = np.where(
            poor, shrink * np.minimum(radius, 10 * length), np.where(good, 2 * length, radius)
        )
        damping = np.where(poor, damping / shrink, np.where(good, damping / 2, damping))

        moves = (ratio >= 1e-4) & ~level
        x, residuals = np.where(moves, tried, x), np.where(moves[:, None], after, residuals)
        evaluations, unmoved = evaluations + 1 + 2 * moves, unmoved & ~moves
        found[:, curves] = x
        flat = (abs(gain) <= _TOLERANCE) & (foreseen <= _TOLERANCE) & (ratio <= 2)
        going = ~level & ~flat & (radius > _TOLERANCE * np.hypot(*(scale * x)))
        going &= evaluations < _MOST_EVALUATIONS
        x, scale = x[:, going], scale[:, going]
        residuals, log_t, y = residuals[going], log_t[going], y[going]
        curves, evaluations, unmoved = curves[going], evaluations[going], unmoved[going]
        radius, damping = radius[going], damping[going]
    return found
