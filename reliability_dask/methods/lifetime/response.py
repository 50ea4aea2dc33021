"""The limit state and what was observed, at any moment and for no run: by the surrogate, or by the expression."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from reliability_dask.core.batches import Values
from reliability_dask.methods.lifetime.question import Question
from reliability_dask.numerics.surrogate.sample_space import spreads_of
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import BadKey
from reliability_dask.records.methods.assessment import Evidence

ROWS_AT_ONCE, NUMBERS_AT_ONCE = 8000, 2_000_000  # the second is rows times the points of the fields
LEAST_SPREAD = 1e-12  # relative, where the outputs' errors cannot move a value
LOGISTIC = 1.7  # a margin of z standard deviations is wrong with a chance of about e^(−1.7 z)
COLLAPSE = -1  # in place of the limit state that governs


class Predicted(NamedTuple):
    """A value a row. That of an inequality or a limit state is at most zero where it is violated."""

    value: Vector  # NaN where there is none
    spread: Vector  # one standard deviation of the surrogate's error
    governs: Vector


class Response:
    def __init__(self, question: Question, surrogate: Surrogate | None) -> None:
        self.question, self.surrogate, self.evaluations = question, surrogate, 0
        rng, time = np.random.default_rng(0), question.time
        v, steps = rng.standard_normal((200, question.space.size)), rng.integers(time.end, size=200)
        self._scales = spreads_of(self._tables(v, steps, None, with_errors=False)[0][0])

    def at(self, v: Matrix, moments: Vector, *, with_errors: bool = False) -> Predicted:
        question, found = self.question, np.empty((3, len(v)))
        points = sum(len(field.points) for field in question.problem.case.fields)
        most = max(1, min(ROWS_AT_ONCE, NUMBERS_AT_ONCE // (1 + points)))
        kinds = moments.clip(min=question.time.end - 1 - (question.trial is not None))  # the steps are of one kind
        for kind in np.unique(kinds):
            observed, own = question.observed[kind] if kind >= 0 else None, np.flatnonzero(kinds == kind)
            for rows in np.split(own, np.arange(most, len(own), most)):
                found[:, rows] = self._predicted(v[rows], moments[rows], observed, with_errors)
        return Predicted(found[0], found[1], found[2].astype(int))

    def errors(self, values: Values, v: Matrix, moments: Vector) -> tuple[Vector, Vector]:
        """How many standard deviations real runs lie above the prediction, and whether each gave no value.

        Where one of the two is a collapse, it is just enough to put the prediction on the side that the run is on.
        """
        predicted = self.at(v, moments, with_errors=True)
        found, is_unknown = np.zeros(len(v)), np.zeros(len(v), bool)
        for row, (value, spread, governs) in enumerate(zip(*predicted, strict=True)):
            observed, run = self.question.observed[moments[row]], values.take(slice(row, row + 1))
            own = self._table(run, observed, is_real=True)[0] / (1.0 if observed else self._scales)
            is_comparable = governs != COLLAPSE and np.isfinite(own[governs] + value)
            error = (own[governs] - value) / spread if is_comparable else 0.0
            is_unknown[row] = np.isnan(own).any() and not run.collapsed[0]
            if observed and observed.kind != "holds":
                error = -np.inf if run.collapsed[0] else error
            elif not is_unknown[row] and np.isfinite(value):
                fails = run.collapsed[0] or (own[0] if observed else self.question.problem.event.join(own)) <= 0
                if fails != (value + error * spread <= 0):
                    error = -value / spread + (-0.1 if fails else 0.1)
            found[row] = error
        return found, is_unknown

    @np.errstate(all="ignore")
    def _predicted(self, v: Matrix, moments: Vector, observed: Evidence | None, with_errors: bool) -> Predicted:
        tables, collapse = self._tables(v, moments, observed, with_errors=with_errors)
        value, *moved = (table / (1.0 if observed else self._scales) for table in tables)
        spread = np.fmax.reduce(np.abs(np.array(moved) - value), initial=0.0) if moved else np.zeros_like(value)
        spread = np.maximum(spread, LEAST_SPREAD * np.nan_to_num(np.abs(value), posinf=0.0) + 1e-150)
        governs = np.zeros(len(v), int)
        if value.shape[1] > 1:
            margins = value / spread if moved else value
            joined = self.question.problem.event.join(margins)
            governs = ((margins == joined[:, None]) | np.isnan(margins)).argmax(axis=1)
        value, spread = value[np.arange(len(v)), governs], spread[np.arange(len(v)), governs]
        if collapse is None:
            return Predicted(value, spread, governs)
        latent, doubt = collapse
        if observed and observed.kind != "holds":  # nothing is measured on a structure that has collapsed
            return Predicted(np.where(latent > 0, value, np.nan), spread, governs)
        # Errors are taken to have logistic tails, which on a classifier's margin would put the median itself in doubt.
        doubt = LOGISTIC * latent / (log_ndtr(latent / doubt) - log_ndtr(-latent / doubt))
        comes_first = ~(value / spread <= latent / doubt if moved else value <= latent)
        return Predicted(*np.where(comes_first, [latent, doubt, np.full(len(v), COLLAPSE)], [value, spread, governs]))

    def _tables(
        self, v: Matrix, moments: Vector, observed: Evidence | None, *, with_errors: bool
    ) -> tuple[list[Matrix], tuple[Vector, Vector] | None]:
        """A column a limit state: first as predicted, and then with the outputs off by their errors."""
        question, (x, parameters) = self.question, self.question.inputs(v, moments)
        self.evaluations += len(v)
        outputs: list[dict[str, Matrix]] = [{}]
        collapse = None
        if self.surrogate is not None:
            names = observed.outputs if observed else question.assessment.outputs or None
            outputs, collapse = self.surrogate.outputs(x, parameters, names, with_errors=with_errors)
        values = (question.problem.values_from(x, {**own, **parameters}) for own in outputs)
        tables = [self._table(own, observed, is_real=self.surrogate is None) for own in values]
        return tables, collapse if observed is None or observed.outputs else None

    def _table(self, values: Values, observed: Evidence | None, *, is_real: bool) -> Matrix:
        if observed is None:
            return values.g
        found = values.of(observed.expression).reshape(len(values.g), -1)
        if found.shape[1] > 1 and observed.kind != "holds":
            raise BadKey(observed.expression.key, "it is an array. Pick one element, or take its mean, min or max.")
        is_no_chance = np.abs(found - 0.5) > 0.5 + 1e-6
        if observed.kind == "likelihood" and is_real and is_no_chance.any():
            remedy = "A chance lies between 0 and 1. Divide a density by its greatest value, or use measured."
            raise BadKey(observed.expression.key, f"it is {found[is_no_chance][0]:.3g} at some point. {remedy}")
        return found.clip(0, 1) if observed.kind == "likelihood" else found.min(axis=1, keepdims=True)
