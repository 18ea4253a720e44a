"""Tempered sequential Monte Carlo, for a prior that is N(0, I).

The particles go from the prior to the posterior through prior x likelihood ** beta. Each rise in
beta halves their effective number. They are then resampled, and moved by Crank-Nicolson steps
about a Student t that is fitted to them. docs/methods/calibration.md has the equations.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Index

STATES = 4
"""Of each particle, that are kept."""
MOST_MOVES = 30
_MOST_STAGES = 100
_MOST_STARTS = 10
_DF = 5
_MOST_CORRELATION = 0.3
_ACCEPTANCE = 0.3


class TooFewPossible(Exception):
    """Nearly every set from the prior has no likelihood."""


class Chain(NamedTuple):
    """What one independent run found."""

    scores: Array
    """As (draw, dimension). Only states that were accepted."""
    log_likelihood: Array
    mixed: bool
    """Whether the particles always forgot their places within `MOST_MOVES`."""
    finished: bool
    """Whether beta reached 1."""


LogLikelihood = Callable[[Array, Index, float], Array]
"""From sets as (set, dimension), the run of each, and the least beta so far. -inf is allowed."""


def sample(
    log_likelihood: LogLikelihood, dimensions: int, particles: int, seeds: Sequence[int]
) -> list[Chain]:
    """One run for each seed. They go in step, so that one call of the model serves them all."""
    runs = [_Run(np.random.default_rng(seed), particles, dimensions) for seed in seeds]
    steps = [run.steps() for run in runs]
    asked = {at: next(own) for at, own in enumerate(steps)}
    chains: dict[int, Chain] = {}
    while asked:
        owner = np.repeat(list(asked), [len(sets) for sets in asked.values()])
        beta = min(run.beta for run in runs)
        values = log_likelihood(np.concatenate(list(asked.values())), owner, beta)
        for at in list(asked):
            try:
                asked[at] = steps[at].send(values[owner == at])
            except StopIteration as end:
                chains[at] = end.value
                del asked[at]
    return [chains[at] for at in range(len(runs))]


@dataclass
class _Run:
    """Its generators yield sets, and are sent their log likelihoods."""

    rng: np.random.Generator
    particles: int
    dimensions: int
    beta: float = 0.0
    stride: float = 1.0
    mixed: bool = True
    scores: Array = field(init=False)
    logs: Array = field(init=False)
    """The particles' log likelihoods."""

    def steps(self) -> Generator[Array, Array, Chain]:
        yield from self._start()
        for _ in range(_MOST_STAGES):
            rise = _rise(self.logs, 1 - self.beta)
            self.beta = 1.0 if rise == 1 - self.beta else self.beta + rise
            weights = _weights(rise * self.logs)
            self._fit(weights)
            places = (self.rng.random() + np.arange(self.particles)) / self.particles
            picked = np.minimum(np.searchsorted(np.cumsum(weights), places), len(weights) - 1)
            self.scores, self.logs = self.scores[picked], self.logs[picked]
            yield from self._mix()
            if self.beta == 1:
                break
        kept = [(self.scores, self.logs)]
        for _ in range(STATES - 1):
            self._fit(np.full(self.particles, 1 / self.particles))
            yield from self._mix()
            kept.append((self.scores, self.logs))
        scores, logs = (np.concatenate(part) for part in zip(*kept, strict=True))
        return Chain(scores, logs, self.mixed, self.beta == 1)

    def _start(self) -> Generator[Array, Array, None]:
        """Sets from the prior that have some likelihood."""
        self.scores, self.logs = np.empty((0, self.dimensions)), np.empty(0)
        for _ in range(_MOST_STARTS):
            scores = self.rng.standard_normal((self.particles, self.dimensions))
            logs = yield scores
            possible = logs > -np.inf
            self.scores = np.concatenate([self.scores, scores[possible]])
            self.logs = np.concatenate([self.logs, logs[possible]])
            if len(self.logs) >= self.particles / 2:
                return
        if len(self.logs) < max(20, 3 * self.dimensions):
            raise TooFewPossible

    def _fit(self, weights: Array) -> None:
        self.centre = weights @ self.scores
        gaps = self.scores - self.centre
        covariance = (gaps.T * weights) @ gaps
        ridge = np.diag(1e-10 * np.diag(covariance) + 1e-26)
        self.root = np.linalg.cholesky(covariance + ridge)
        self.inverse = np.linalg.inv(self.root)

    def _mix(self) -> Generator[Array, Array, None]:
        before = self.scores - self.scores.mean(axis=0)
        for _ in range(MOST_MOVES):
            yield from self._move()
            now = self.scores - self.scores.mean(axis=0)
            spread = np.sqrt((before**2).sum(axis=0) * (now**2).sum(axis=0))
            if ((before * now).sum(axis=0) < _MOST_CORRELATION * spread).all():
                return
        self.mixed = False

    def _move(self) -> Generator[Array, Array, None]:
        rng, df = self.rng, _DF + self.dimensions
        x = (self.scores - self.centre) @ self.inverse.T
        scale = np.sqrt((_DF + _squared(x)) / rng.chisquare(df, len(x)))[:, None]
        y = np.sqrt(1 - self.stride**2) * x + self.stride * scale * rng.standard_normal(x.shape)
        proposed = self.centre + y @ self.root.T
        logs = yield proposed
        ratio = self.beta * (logs - self.logs) - (_squared(proposed) - _squared(self.scores)) / 2
        ratio += df / 2 * np.log((_DF + _squared(y)) / (_DF + _squared(x)))
        accepted = -rng.standard_exponential(len(x)) < ratio
        self.scores = np.where(accepted[:, None], proposed, self.scores)
        self.logs = np.where(accepted, logs, self.logs)
        self.stride = min(self.stride * np.exp(accepted.mean() - _ACCEPTANCE), 1.0)


def _squared(vectors: Array) -> Array:
    return np.asarray((vectors**2).sum(axis=1))


def _weights(logs: Array) -> Array:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _rise(logs: Array, most: float) -> float:
    """The rise in beta that leaves half of the particles effective. It may be very small."""

    def keeps_half(rise: float) -> bool:
        return bool(1 / (_weights(rise * logs) ** 2).sum() >= len(logs) / 2)

    if keeps_half(most):
        return most
    low, high = -700.0, np.log(most)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_half(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def mode_candidates(scores: Array, log_likelihood: Array) -> Array:
    """Sets that may lie nearer the posterior's mode than any draw does, for the caller to try.

    In many dimensions every draw is far from the mode. So these are means of the best draws, the
    tops of quadratics that are fitted to them, and points on the way to each from the best draw.
    """
    heights = log_posterior(scores, log_likelihood)
    order, size = np.argsort(-heights, kind="stable"), scores.shape[1]
    ends = []
    for share in 1, 0.3, 0.1, 0.03, 0.01:
        top = order[: max(int(share * len(order)), 1)]
        ends.append(centre := scores[top].mean(axis=0))
        if size <= 40 and len(top) > 2 * (size + 1) * (size + 2) and share < 1:
            ends.append(centre + _summit(scores[top] - centre, heights[top]))
    best = scores[order[0]]
    ways = [best + part * (end - best) for end in ends for part in (0.25, 0.5, 0.75, 1)]
    return np.array([best, *ways])


def log_posterior(scores: Array, log_likelihood: Array) -> Array:
    return log_likelihood - _squared(scores) / 2


def _summit(gaps: Array, heights: Array) -> Array:
    unit = gaps.std(axis=0) + 1e-300
    x, size = gaps / unit, gaps.shape[1]
    i, j = np.triu_indices(size)
    terms = np.column_stack([np.ones(len(x)), x, x[:, i] * x[:, j]])
    fitted = np.linalg.lstsq(terms, heights - heights.max())[0]
    half = np.zeros((size, size))
    half[i, j] = fitted[size + 1 :]
    step = np.linalg.lstsq(half + half.T, -fitted[1 : size + 1])[0]
    return np.asarray(np.clip(step, -3, 3) * unit)
