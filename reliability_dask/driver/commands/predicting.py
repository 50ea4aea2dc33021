"""The surrogate that a store's runs make for one of its cases, at points of the user's choice."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_dask.core.problem import Problem
from reliability_dask.driver.known.archive import ExpressionArchive, ModelArchive
from reliability_dask.driver.known.ledger import Ledger
from reliability_dask.methods.probability.assisted import first_count, why_unsuitable
from reliability_dask.methods.probability.validation import PredictionErrors
from reliability_dask.numerics.surrogate.known import known_to
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.store.memory import MemoryStore
from reliability_dask.study import Study
from reliability_dask.study.study import varied


class Predictor:
    """Raises InputError. `snapshot` has the one case."""

    def __init__(self, study: Study, snapshot: Snapshot) -> None:
        result, sampled = snapshot.results[0], snapshot.results[0].get("sampling") or {}
        case = varied(study.base, {**snapshot.study.cases[0].inputs, **(result.get("design") or {})})
        if case.assessment or not case.limit_states:
            raise InputError("predict: this study has no single g at a point, as with time, evidence or no model.")
        self._problem = Problem.of_case(case, ExpressionArchive(study))
        self._surrogate: Surrogate | None = None
        self._inflation = PredictionErrors.of(sampled.get("validation")).inflation
        if study.model is None:
            return
        with MemoryStore() as store:  # a ledger may write to its store
            store.declare(study.record)
            store.record_together(snapshot.evaluations())
            space = SampleSpace(replace(self._problem, archive=ModelArchive(study, Ledger(study.model, store))))
            if reason := sampled.get("no_surrogate") or why_unsuitable(space):
                raise InputError(f"predict: this result has no surrogate, since {reason}.")
            known = known_to(space)
            if known is None or known.usable.sum() < first_count(space):
                raise InputError(f"predict: a surrogate needs {first_count(space)} runs. Run with verify = true.")
            self._surrogate = Surrogate(space, known)

    def __call__(self, points: Mapping[str, Any]) -> tuple[Vector, Vector, Vector]:
        """The g that governs, its standard deviation, and whether the structure fails or collapses."""
        x = self._x_of(points)
        if self._surrogate is None:
            g = self._problem.event.join(self._problem.values_from(x, {}).g)
            return g, np.zeros(len(g)), g <= 0
        found = self._surrogate.classify_at(x)
        return found.g, self._inflation * found.spread, found.margin <= 0

    def _x_of(self, points: Mapping[str, Any]) -> Matrix:
        """A variable that g does not read may be left out."""
        problem, columns = self._problem, []
        medians = SampleSpace(problem).median
        for name, is_used, median in zip(problem.transform.names, problem.used, medians, strict=True):
            try:
                column = np.atleast_1d(np.asarray(points[name] if is_used else median, float))
            except (LookupError, TypeError, ValueError):
                column = np.empty(0)
            if column.ndim > 1 or not column.size or not np.isfinite(column).all():
                raise InputError(f"points: give {name} by name, as a finite number or a vector of them.")
            columns.append(column)
        if len({len(column) for column in columns} - {1}) > 1:
            raise InputError("points: the vectors differ in length. Give each variable one value, or one a point.")
        return np.column_stack(np.broadcast_arrays(*columns))
