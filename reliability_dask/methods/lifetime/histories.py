"""Samples of a structure's whole life, and what each adds to the probability of first failing in each step.

A sample has the lasting variables and one value of each renewed one. It is tried in every step, after a past of
ordinary loads. A load that is renewed more slowly keeps the sample's value back to its last renewal. So, with w the
sample's weight and L its likelihood, the mean of w L [fails in step k] [has stood until then] is that step's share.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from reliability_dask.methods.lifetime.likelihood import LEAST_LOG, Likelihood
from reliability_dask.methods.lifetime.question import Question
from reliability_dask.methods.lifetime.response import LOGISTIC, Predicted, Response
from reliability_dask.records.arrays import Mask, Matrix, Vector

NUMBERS_AT_ONCE = 2_000_000  # samples times steps times coordinates
SURE = 3.0  # standard deviations


class Layer(NamedTuple):
    """The steps as they are when some renewed variables have the sample's values, and the others ordinary ones."""

    kept: tuple[int, ...]  # the periods of the former
    steps: Vector  # that are needed
    first: Vector  # for each remaining step: the part of its past that this layer has, from first to before last
    last: Vector


@lru_cache(maxsize=16)
def _layers(periods: tuple[int, ...], survived: int, end: int, has_trial: bool) -> list[Layer]:
    """The first has only ordinary loads, and the last none."""
    past, now = np.arange(end), np.arange(survived, end)[:, None]
    shared = np.zeros((len(now), end), np.int64)  # a bit for each period
    for bit, period in enumerate(() if has_trial else periods):
        shared |= (past // period == now // period) << bit
    layers, every = [], 2 ** len(periods) - 1
    for bits in sorted({0, every, *np.unique(shared[past < now]).tolist()}):
        span = (shared == bits) & (past < now)
        is_needed = span.any(axis=0) | (bits == 0) | ((bits == every) & (past >= survived))
        kept, first = tuple(own for bit, own in enumerate(periods) if bits >> bit & 1), span.argmax(axis=1)
        layers.append(Layer(kept, np.flatnonzero(is_needed), first, first + span.sum(axis=1)))
    return layers


def layers_of(question: Question) -> list[Layer]:
    periods, time = tuple(sorted(set(question.periods.tolist()) - {0})), question.time
    return _layers(periods, time.survived, time.end, question.trial is not None)


def likelihoods_of(question: Question) -> list[Likelihood]:
    return [Likelihood.of(each, question.problem.case.parameters) for each in question.evidence]


def observed_in(response: Response, samples: Matrix, *, with_errors: bool = False) -> list[Predicted]:
    question = response.question
    return [
        response.at(question.seen_by_evidence(samples, number), np.full(len(samples), moment), with_errors=with_errors)
        for number, moment in enumerate(range(question.time.end, len(question.observed)))
    ]


class Outcomes(NamedTuple):
    """A row a sample, and a column for each step that remains."""

    fails: Mask  # for the first time
    stands: Mask  # at its end
    has_survived: Mask


@dataclass(frozen=True, eq=False)
class Histories:
    question: Question
    samples: Matrix
    log_weights: Vector  # without the likelihood
    margins: (
        Matrix  # by layer, sample and step: g, in standard deviations of the surrogate's error if that is asked for
    )
    observed: list[Predicted]
    # For each sample, a moment whose outcome is in doubt: the place for a real run
    critical_v: Matrix
    critical_step: Vector
    critical_margin: Vector

    @cached_property
    def log_likelihoods(self) -> Matrix:
        """A row a piece of evidence."""
        own = [each.log(seen.value) for each, seen in zip(likelihoods_of(self.question), self.observed, strict=True)]
        return np.reshape(own, (-1, len(self.samples))).clip(min=LEAST_LOG)

    @cached_property
    def weights(self) -> Vector:
        return np.exp(self.log_weights + self.log_likelihoods.sum(axis=0))

    def outcomes(self, error: Vector | float = 0.0, *, undefined_fails: bool = False) -> Outcomes:
        """If every g of a sample is larger by `error` standard deviations."""
        level, survived = -np.reshape(error, (-1, 1)), self.question.time.survived
        fails = ~(self.margins > level) if undefined_fails else self.margins <= level
        counts = np.zeros((*fails.shape[:2], fails.shape[2] + 1), np.int16)
        np.cumsum(fails, axis=2, out=counts[..., 1:])
        is_first = fails[-1, :, survived:].copy()
        for layer, own in zip(layers_of(self.question), counts, strict=True):
            is_first &= own[:, layer.last] == own[:, layer.first]
        return Outcomes(is_first, counts[0, :, survived + 1 :] == 0, counts[0, :, survived] == 0)


def simulated(
    response: Response, samples: Matrix, log_weights: Vector, rng: np.random.Generator, inflation: float | None = None
) -> Histories:
    """With an `inflation`, the factor on the surrogate's standard deviations, they are fit for a correction."""
    question = response.question
    most = max(1, NUMBERS_AT_ONCE // (question.time.end * question.space.size * len(layers_of(question))))
    parts = [
        _lives(response, samples[first : first + most, : question.space.size], rng, inflation)
        for first in range(0, len(samples), most)
    ]
    margins, *critical = zip(*parts, strict=True)
    observed = observed_in(response, samples, with_errors=inflation is not None)
    return Histories(
        question, samples, log_weights, np.concatenate(margins, axis=1), observed, *map(np.concatenate, critical)
    )


def _lives(
    response: Response, v: Matrix, rng: np.random.Generator, inflation: float | None
) -> tuple[Matrix, Matrix, Vector, Vector]:
    question, count = response.question, len(v)
    layers, end, periods = layers_of(question), question.time.end, question.periods
    ordinary = np.repeat(v[:, None], end, axis=1)
    for period in layers[-1].kept:
        own, draws = periods == period, np.arange(end) // period
        if question.trial:  # it has loads of its own
            draws[-1] += 1
        ordinary[..., own] = rng.standard_normal((count, draws[-1] + 1, own.sum()))[:, draws]
    margins = np.full((len(layers), count, end), np.inf, np.float32)
    is_kept = np.array([np.isin(periods, layer.kept) for layer in layers])
    for layer, kept, margin in zip(layers, is_kept, margins, strict=True):
        points = np.where(kept, v[:, None], ordinary[:, layer.steps]).reshape(-1, v.shape[1])
        found = response.at(points, np.tile(layer.steps, count), with_errors=inflation is not None)
        with np.errstate(over="ignore"):
            margin[:, layer.steps] = (found.value / (found.spread if inflation else 1.0)).reshape(count, -1)
    if inflation is None:
        return margins, v[:0], np.empty(0, int), np.empty(0)
    # Gumbel's noise picks each with the chance that its sign is wrong. Nothing matters after a sure failure.
    doubts = rng.gumbel(size=margins.shape) - LOGISTIC / inflation * np.nan_to_num(np.abs(margins), nan=np.inf).clip(
        max=1e20
    )
    has_failed = np.cumsum(margins[0] < -SURE * inflation, axis=1) > 0
    doubts[..., 1:] -= 1e21 * has_failed[:, :-1]
    doubts[np.isposinf(margins)] -= 1e22
    layer_of, step = np.divmod(doubts.transpose(1, 0, 2).reshape(count, -1).argmax(axis=1), end)
    rows = np.arange(count)
    return margins, np.where(is_kept[layer_of], v, ordinary[rows, step]), step, margins[layer_of, rows, step]
