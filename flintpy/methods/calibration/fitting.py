"""Calibration: the one engine, on plans whose scores a sampler chooses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Index, Mask, cut
from flintpy.compiler.program import Program
from flintpy.draws import measurement
from flintpy.draws.keys import stream
from flintpy.engine.batching import one_thread
from flintpy.errors import InputError, collect_warnings, listing, warn
from flintpy.estimators.calibration import sampler
from flintpy.estimators.calibration.sampler import Chain
from flintpy.methods.calibration import diagnosis
from flintpy.methods.calibration.parameters import Listing, Parameter, plan_of
from flintpy.methods.calibration.validation import Checked, checked, folds_of, held_out
from flintpy.orchestrator.observed.predictor import Predictions, Predictor
from flintpy.orchestrator.orchestrator import Orchestrator
from flintpy.uncertainty.scores import Dimension, Scores

PARTICLES, FEWEST_PARTICLES, MOST_PARTICLES = 1_000, 100, 100_000
RUNS = 2
MANY_DIMENSIONS = 20
_PARTICLES_A_DIMENSION = 5
_PREDICTED_SETS = 2_000
_PRIOR_SETS = 20_000
_MOST_VALUES = 1e7
"""Of the predictions that are held at once."""
_FOLDS_AT_ONCE = 5


@dataclass(frozen=True, eq=False)
class Fit:
    listing: Listing
    scores: Scores
    """The posterior: one run's draws, and then the other's."""
    best: Array
    """The scores of its mode."""
    parameters: Sequence[Parameter]
    prior: Array
    posterior: Array
    central: Array
    """The last three hold the parameters' values, by parameter and then by draw."""
    fitted: Checked
    held_out: Checked | None
    tried: int
    refused: int


class _Likelihood:
    """For the sampler. Each run has its own observations."""

    def __init__(self, predictor: Predictor, dimensions: Sequence[Dimension]) -> None:
        self.predictor, self.dimensions = predictor, dimensions
        self.tried, self.refused, self.reason = 0, 0, ""

    def predict(self, sets: Array, stage: str) -> Predictions:
        return self.predictor(plan_of(self.predictor.program, Scores(self.dimensions, sets)), stage)

    def sample(self, particles: int, uses: Sequence[Mask], names: Sequence[str]) -> list[Chain]:
        """`RUNS` chains for each of `uses`, which say what observations it is fitted to."""
        program, used = self.predictor.program, np.repeat(uses, RUNS, axis=0)
        seeds = [
            stream(program.seed, f"calibration {name} {run}")
            for name in names
            for run in range(RUNS)
        ]
        what = f"Leaving out {listing(names, 3)}" if any(names) else "Calibrating"
        self.calls = 0

        def log_likelihood(sets: Array, run: Index, beta: float) -> Array:
            self.calls += 1
            stage, logs = f"{what}: step {self.calls}, data at {beta:.1%}", np.empty(len(sets))
            for part in cut(range(len(sets)), int(_MOST_VALUES / self.predictor.count)):
                own = slice(part.start, part.stop)
                found = self.predict(sets[own], stage)
                densities = found.log_densities()
                logs[own] = np.where(used[run[own]], densities, 0.0).sum(axis=1)
                if not self.reason and np.isneginf(logs[own]).any():
                    self.reason = found.reason or _impossible(found, densities)
            self.tried += len(sets)
            self.refused += int(np.isneginf(logs).sum())
            return logs

        try:
            # What a module says of a wild set from the prior is no news of the posterior.
            with collect_warnings():
                return sampler.sample(log_likelihood, len(self.dimensions), particles, seeds)
        except sampler.TooFewPossible:
            raise InputError(
                f"{program.file}: nearly every set from the priors is impossible; correct the "
                f"fault below, or narrow the priors\n{self.reason}"
            ) from None


def calibrate(orchestrator: Orchestrator, particles: int, folds: str | None) -> Fit:
    program, predictor = orchestrator.program, Predictor(orchestrator, RUNS * particles)
    labels = folds_of(predictor.sets, folds) if folds else None
    rng = np.random.default_rng(stream(program.seed, "calibration"))
    with one_thread():
        with collect_warnings():
            predictor.central()
        found = Listing(predictor)
        reaching = found.reaching(rng)
        # A source may matter only near the posterior, where the trial of the priors never came.
        for dimensions in reaching, found.dimensions:
            _check_size(program, dimensions, particles)
            likelihood = _Likelihood(predictor, dimensions)
            chains = likelihood.sample(particles, [np.ones(predictor.count, bool)], [""])
            scores = Scores(dimensions, np.concatenate([chain.scores for chain in chains]))
            logs = np.concatenate([chain.log_likelihood for chain in chains])
            best, fitted, complete = _predicted(found, scores, logs, rng)
            if complete:
                break
        tried, refused = likelihood.tried, likelihood.refused
        diagnosis.of_refusals(tried, refused, likelihood.reason)
        prior, posterior, central = _values(found, scores, best, rng)
        diagnosis.of_parameters(found, dimensions, prior, posterior)
        diagnosis.of_chains(chains, [own.name for own in found.parameters], posterior)
        diagnosis.of_fit(fitted)
        out = None
        if labels is not None:
            out = held_out(labels, _without_each(likelihood, particles, labels, rng))
    values = prior, posterior, central
    return Fit(found, scores, best, found.parameters, *values, fitted, out, tried, refused)


def _check_size(program: Program, dimensions: Sequence[Dimension], particles: int) -> None:
    size = len(dimensions)
    if not size:
        raise InputError(
            f"{program.file}: the observations depend on no source, so there is nothing to fit; "
            "give each unknown a prior under `uncertainty.sources`, or use `flintpy validate`"
        )
    sources = listing(f"`{name}`" for name in dict.fromkeys(own.source for own in dimensions))
    fact = f"{program.file}: {size:,} separate draws are to be fitted ({sources})"
    if size * _PARTICLES_A_DIMENSION > particles:
        raise InputError(
            f"{fact}, too many for {particles:,} sets; share draws more widely with `per`, or "
            f"raise --iterations to {size * _PARTICLES_A_DIMENSION:,} or more"
        )
    if size > MANY_DIMENSIONS:
        warn(f"{fact}; past {MANY_DIMENSIONS} the sampler is less sure, so try another seed")


def _thinned(count: int) -> Index:
    return np.linspace(0, count - 1, min(count, _PREDICTED_SETS)).astype(np.intp)


def _padded(found: Listing, scores: Scores, rest: Array) -> Scores:
    """With every dimension. `rest` is for those that were not fitted."""
    values = np.array(np.broadcast_to(rest, (len(scores.values), len(found.dimensions))))
    values[:, [found.dimensions.index(own) for own in scores.dimensions]] = scores.values
    return Scores(found.dimensions, values)


def _predicted(
    found: Listing, scores: Scores, logs: Array, rng: np.random.Generator
) -> tuple[Array, Checked, bool]:
    """The mode, the predictions, and whether the dimensions left out are truly of no effect."""
    candidates, kept = sampler.mode_candidates(scores.values, logs), _thinned(len(logs))
    sets = np.concatenate([candidates, scores.values[kept]])
    rest = rng.standard_normal((len(sets), len(found.dimensions)))
    plan = plan_of(found.program, _padded(found, Scores(scores.dimensions, sets), rest))
    predictions = found.predictor(plan, "Predicting the observations")
    again, first = predictions.log_densities().sum(axis=1), len(candidates)
    best = int(np.argmax(sampler.log_posterior(candidates, again[:first])))
    complete = bool(np.allclose(again[first:], logs[kept], rtol=1e-9, atol=1e-6))
    drawn = rows_of(predictions, np.arange(first, len(sets)))
    return candidates[best], checked(drawn, rows_of(predictions, np.array([best])), rng), complete


def rows_of(predictions: Predictions, rows: Index) -> Predictions:
    parameters = [
        {key: np.broadcast_to(own, given["mean"].shape)[rows] for key, own in given.items()}
        for given in predictions.parameters
    ]
    return Predictions(predictions.sets, parameters, predictions.refused[rows], predictions.reason)


def _values(
    found: Listing, scores: Scores, best: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """A parameter that was not fitted has its prior as its posterior, and no central value."""
    from scipy.special import ndtri

    def spread(count: int) -> Array:
        even = ndtri((np.arange(count) + 0.5) / count)
        return np.column_stack([rng.permutation(even) for _ in found.dimensions])

    def values(own: Scores) -> Array:
        return np.array([parameter.values(found.program, own) for parameter in found.parameters])

    central = values(_padded(found, Scores(scores.dimensions, best[None]), np.zeros(1)))[:, 0]
    central[[set(own.dimensions).isdisjoint(scores.dimensions) for own in found.parameters]] = (
        np.nan
    )
    prior = values(Scores(found.dimensions, spread(_PRIOR_SETS)))
    return prior, values(_padded(found, scores, spread(len(scores.values)))), central


def _without_each(
    likelihood: _Likelihood, particles: int, labels: Sequence[str], rng: np.random.Generator
) -> Iterator[tuple[Mask, Checked]]:
    """Each fold's observations, and the predictions of a fit to all the others."""
    folds = [fold for fold in dict.fromkeys(labels) if fold]
    for first in range(0, len(folds), _FOLDS_AT_ONCE):
        names = folds[first : first + _FOLDS_AT_ONCE]
        uses = [np.array(labels) != name for name in names]
        chains, sets = likelihood.sample(particles, uses, names), list[Array]()
        for at, name in enumerate(names):
            own = chains[RUNS * at : RUNS * (at + 1)]
            scores = np.concatenate([chain.scores for chain in own])
            sources = [dimension.source for dimension in likelihood.dimensions]
            diagnosis.of_chains(own, sources, scores.T, f"without the fold {name}, ")
            sets.append(scores[_thinned(len(scores))])
        for used, scores in zip(uses, sets, strict=True):
            yield ~used, checked(likelihood.predict(scores, "Predicting a fold"), None, rng)


def _impossible(found: Predictions, densities: Array) -> str:
    """Why some set has no likelihood, when no module refused it."""
    iteration, at = np.argwhere(np.isneginf(densities))[0].tolist()
    for own, given in zip(found.sets, found.parameters, strict=True):
        if at < len(own):
            shape = given["mean"].shape
            one = {key: np.broadcast_to(v, shape)[iteration, at] for key, v in given.items()}
            rule = measurement.requirement(own.distribution, one)[1] or "it is too far to measure"
            fact = f"for {own.place_of(at)} the prediction is {one['mean']:.6g}"
            return f"{own.place}: {fact}, and {rule}"
        at -= len(own)
    raise AssertionError
