"""Single real runs, drawn with known chances, correct the curves that the surrogate gives.

A *term* is the limit state, or one piece of evidence. A run tries one term of one sample. Its error is put into that
sample's history, which is then worked out again. The change, over the chance of that run, estimates the change of all.
For the limit state the error is taken to hold in every step of the sample, in standard deviations. That matters only in
those whose outcome is in doubt, and the run is made in one of those.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reliability_dask.methods.lifetime.curves import CUMULATIVE, PER_REFERENCE, Curves, Shares, over_periods
from reliability_dask.methods.lifetime.histories import Histories, likelihoods_of
from reliability_dask.methods.probability.samples import chances_of
from reliability_dask.records.arrays import Mask, Matrix, Vector

# A quadrature of errors with logistic tails, in standard deviations, and the chance of each with either sign
ERRORS = ((0.5, 0.345), (1.4, 0.122), (2.7, 0.031), (6.0, 0.002))
BY_ERROR, BY_STAKE, ANYWHERE = 0.65, 0.3, 0.05  # of the runs. Only the first trusts the surrogate's idea of its error.
CURVE_SHARE = 0.3  # how much the cumulative curve counts beside the headline, in choosing runs
UNSEEN = 0.6  # over the runs, as a cov: a few runs with none on the wrong side prove little
NONLINEAR = 0.25  # of a correction, as its own error: the terms are corrected one at a time
LARGEST_ERROR = 5.0  # standard deviations. One wild run must not widen every margin.


def shares_of(pool: Histories) -> Shares:
    found, weights = pool.outcomes(), pool.weights
    least = max(float(weights @ found.has_survived), 1e-200) / len(weights) / 2  # half a sample, where none stands
    return Shares(weights @ found.fails, np.maximum(weights @ found.stands, least), pool.question.time.reference)


@dataclass(frozen=True, eq=False)
class Round:
    """What the runs have shown, as changes of the hazards."""

    change: Vector
    variance: Matrix
    undefined: Matrix
    runs: int
    inflation: Vector  # for each term, the size of its errors in standard deviations

    def applied_to(self, curves: Curves) -> Curves:
        curves = replace(curves, hazards=(curves.hazards + self.change).clip(min=0))
        moved, values = over_periods(self.change, curves.reference), curves.values
        # Steps that few samples reach are not the better known for that.
        least = self.variance[CUMULATIVE, -1] / max(values[CUMULATIVE, -1], 1e-100) ** 2 * values**2
        variance = np.maximum(self.variance, least) + (UNSEEN / self.runs * values) ** 2 + (NONLINEAR * moved) ** 2
        return replace(curves, model_variance=variance, undefined=curves.undefined + self.undefined)


class Correction:
    """A candidate for a run is numbered term × samples + sample, where term 0 is the limit state."""

    def __init__(self, pool: Histories, inflation: Vector) -> None:
        self.pool, self._inflation, self._shares = pool, inflation, shares_of(pool)
        self._likelihoods, self._outcomes = likelihoods_of(pool.question), pool.outcomes()
        self._reference, self._count = pool.question.time.reference, len(pool.samples)
        nothing = np.zeros((3, len(self._shares.hazards)))
        self.curves = Curves(self._shares.hazards, self._reference, nothing, nothing, nothing, nothing[0])
        self._expected = self._expectation(inflation)

    @cached_property
    def _parts(self) -> Matrix:
        """What each sample adds to the hazards, for a unit of its weight."""
        return self._shares.change(1.0 * self._outcomes.fails, 1.0 * self._outcomes.stands)

    def _life_change(self, error: Vector | float) -> tuple[Vector, Matrix]:
        """The samples whose history is changed by such an error of the limit state, and the change of the hazards."""
        found, before = self.pool.outcomes(error), self._outcomes
        rows = np.flatnonzero(((found.fails != before.fails) | (found.stands != before.stands)).any(axis=1))
        change = self._shares.change(1.0 * found.fails[rows], 1.0 * found.stands[rows]) - self._parts[rows]
        return rows, change * self.pool.weights[rows, None]

    def _weight_change(self, number: int, error: Vector | float) -> Vector:
        """Of each sample, by such an error in what this evidence observes."""
        pool, seen = self.pool, self.pool.observed[number]
        others = pool.log_weights + pool.log_likelihoods.sum(axis=0) - pool.log_likelihoods[number]
        return np.exp(others + self._likelihoods[number].log(seen.value + error * seen.spread)) - pool.weights

    def _expectation(self, inflation: Vector) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """The mean square and the mean size of each change: of the curves by the limit state, and of the weights."""
        life, weight = (
            np.zeros((2, self._count, *self.curves.values.shape)),
            np.zeros((2, len(inflation) - 1, self._count)),
        )
        for error, chance in _errors():
            rows, change = self._life_change(error * inflation[0])
            change = np.abs(over_periods(change, self._reference))
            life[:, rows] += chance * np.array([change**2, change])
            for number in range(len(inflation) - 1):
                change = np.abs(self._weight_change(number, error * inflation[number + 1]))
                weight[:, number] += chance * np.array([change**2, change])
        return life[0], life[1], weight[0], weight[1]

    @cached_property
    def _sizes(self) -> Matrix:
        return np.abs(over_periods(self._parts, self._reference))

    def _importance(self, squares: Matrix) -> Vector:
        """For each sample, from the squares of its changes of the curves to one relative size."""
        values, tiny = self.curves.values, 1e-100
        headline = squares[:, PER_REFERENCE].max(axis=1) / (values[PER_REFERENCE].max() + tiny) ** 2
        along = squares[:, CUMULATIVE] / (values[CUMULATIVE] + 0.02 * values[CUMULATIVE, -1] + tiny) ** 2
        return np.sqrt(headline + CURVE_SHARE * along.mean(axis=1))

    @cached_property
    def _flip(self) -> Vector:
        """The error that just changes the outcome of each sample's critical moment."""
        margin = np.nan_to_num(self.pool.critical_margin.astype(float)).clip(-1e30, 1e30)
        return -1.001 * margin + np.where(margin > 0, -1e-3, 1e-3)

    @cached_property
    def _density(self) -> Vector:
        pool, of_weight = self.pool, self._importance(self._sizes**2)
        life, _, weight, _ = self._expected
        by_error = np.vstack([self._importance(life), np.sqrt(weight) * of_weight])
        # Whatever the surrogate thinks of its error: near the limit state, and where the evidence leaves weight.
        rows, change = self._life_change(self._flip)
        stake, near = np.zeros(self._count), np.argsort(np.abs(self._flip), kind="stable")
        stake[rows] = self._importance(over_periods(change, self._reference) ** 2).clip(max=0.1)
        stake[near[np.searchsorted(np.cumsum(stake[near]), 1.0) + 1 :]] = 0.0
        needs_runs = np.array([bool(each.outputs) for each in pool.question.evidence], bool)
        of_evidence = np.outer(needs_runs, pool.weights * of_weight)
        by_stake = np.vstack([stake / (stake.sum() or 1.0), of_evidence / (of_evidence.sum() or 1.0)])
        anywhere = np.outer(np.r_[True, needs_runs], np.ones(self._count))
        parts = ((BY_ERROR, by_error * anywhere), (BY_STAKE, by_stake), (ANYWHERE, anywhere))
        density = np.sum([share * part / part.sum() for share, part in parts if part.sum() > 0], axis=0)
        return density.ravel() / density.sum()

    def _chances(self, runs: int) -> Vector:
        return chances_of(self._density, runs)

    def _variance(self, runs: int, expected: tuple[Matrix, Matrix, Matrix, Matrix]) -> Matrix:
        """Of the correction. Where a run is unlikely to be made, the error that is left is the lesser."""
        life, life_size, weight, weight_size = expected
        inverse = 1 / self._chances(runs).reshape(-1, self._count).clip(min=1e-12)
        variance = np.tensordot(inverse[0], life, 1) + np.tensordot(
            (inverse[1:] * weight).sum(axis=0), self._sizes**2, 1
        )
        whole = life_size.sum(axis=0) + np.tensordot(weight_size.sum(axis=0), self._sizes, 1)
        return np.minimum(variance, 1.5 * whole**2)

    def runs_needed(self, cov: float, fewest: int) -> int:
        """For the correction to have this cov, or else as many as the pool can take."""
        runs, nothing = fewest, np.zeros_like(self.curves.values)
        while runs < self._count // 3:
            planned = Round(nothing[0], self._variance(runs, self._expected), nothing, runs, self._inflation)
            if planned.applied_to(self.curves).cov <= cov:
                break
            runs = int(1.3 * runs)
        return runs

    def draw(self, runs: int, rng: np.random.Generator) -> Vector:
        """Systematically, so that each term and each side of the limit state gets its share."""
        order = (np.argsort(self._flip) + self._count * np.arange(len(self._inflation))[:, None]).ravel()
        places = np.searchsorted(np.cumsum(self._chances(runs)[order]), np.arange(runs) + rng.random())
        return order[places.clip(max=len(order) - 1)]

    def places(self, candidates: Vector) -> tuple[Matrix, Vector]:
        """The points v of their runs, and the moments."""
        pool, (terms, rows) = self.pool, np.divmod(candidates, self._count)
        v, question = pool.critical_v[rows], pool.question
        for term in np.unique(terms[terms > 0]):
            v[terms == term] = question.seen_by_evidence(pool.samples[rows[terms == term]], term - 1)
        return v, np.where(terms > 0, question.time.end + terms - 1, pool.critical_step[rows])

    def observed(self, candidates: Vector, errors: Vector, is_unknown: Mask) -> Round:
        """A run that gave no value could have had either outcome."""
        (terms, rows), runs = np.divmod(candidates, self._count), len(candidates)
        errors = np.where(is_unknown, np.where(terms == 0, self._flip[rows], -np.inf), errors)
        changes, inflation = np.zeros((runs, len(self._shares.hazards))), self._inflation.copy()
        for term in np.unique(terms):
            own, by_sample = terms == term, np.zeros(self._count)
            by_sample[rows[own]] = errors[own]
            if term:
                changes[own] = self._weight_change(term - 1, by_sample)[rows[own], None] * self._parts[rows[own]]
            else:
                whole, (changed, change) = np.zeros_like(self._parts), self._life_change(by_sample)
                whole[changed] = change
                changes[own] = whole[rows[own]]
            if len(sizes := np.abs(errors[own & ~is_unknown]).clip(max=1e9)):
                usual = np.sqrt(np.mean(sizes.clip(max=LARGEST_ERROR) ** 2))
                inflation[term] = max(1.0, usual, np.median(sizes))
        changes /= self._chances(runs)[candidates, None]
        moved = over_periods(changes, self._reference)
        # The runs' own spread says nothing while few are on the wrong side, so it can only raise what was expected.
        variance = np.maximum(self._variance(runs, self._expectation(inflation)), (moved[~is_unknown] ** 2).sum(axis=0))
        # The runs lie near the limit state. Those that crash on its far side stand for all that lies beyond.
        is_failing = (terms == 0) & (self.pool.critical_margin[rows] <= 0)
        beyond = (is_failing & is_unknown).sum() / max(1, is_failing.sum()) * self.curves.values
        undefined = np.maximum(np.abs(moved[is_unknown]).sum(axis=0), beyond)
        return Round(changes[~is_unknown].sum(axis=0), variance, undefined, runs, inflation)


def _errors() -> Iterator[tuple[float, float]]:
    return ((sign * error, chance) for error, chance in ERRORS for sign in (-1, 1))
