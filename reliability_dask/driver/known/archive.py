"""The archive that methods read: a model's runs from the ledger, or an expression's values."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from reliability_dask.core.archive import Runs
from reliability_dask.core.batches import Batch, Values
from reliability_dask.driver.known.known_points import KnownPoints
from reliability_dask.driver.known.ledger import Ledger
from reliability_dask.driver.known.points import Point, input_columns, points_of, table_of
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.findings.evaluation import Attempt, Evaluation, Value
from reliability_dask.records.inputs.case import Case
from reliability_dask.study import Study
from reliability_dask.study.columns import columns_of
from reliability_dask.study.quantities import SOLE_OUTPUT, with_sole_output

SAME_INPUT = 1e-9  # relative; a derived input that is worked out again differs by rounding at most
ROWS_AT_ONCE = 256  # whose derived inputs are compared, since a field's are long
MOST_OUTPUTS = 256  # numbers a run; more are left in the store, so that memory does not follow their size
WIDE_ROWS_AT_ONCE = 64  # that are read from there


def values_from(study: Study, case: Case, batch: Batch, attempts: Sequence[Attempt | None], skipped: Mask) -> Values:
    outputs = [attempt.outputs if attempt else None for attempt in attempts]
    quantities = study.limit_states.at(columns_of(case, batch), outputs, len(outputs))
    collapsed = np.array([attempt is not None and attempt.collapsed for attempt in attempts], bool)
    return Values(quantities.g(), skipped, collapsed, quantities)


def _from_outputs(study: Study, case: Case, x: Matrix, outputs: Mapping[str, Matrix]) -> Values:
    batch = Batch(x, "", parameters={name: own for name, own in outputs.items() if name in case.parameters})
    quantities = study.limit_states.at({**columns_of(case, batch), **outputs}, None, len(x))
    return Values(quantities.g(), np.zeros(len(x), bool), quantities=quantities)


class _Row(NamedTuple):
    evaluation: Evaluation
    sources: Vector | None  # the variables and parameters behind its inputs; None if it has no place among them
    outputs: list[Value] | None


class ModelArchive:
    """One for all the cases of a study, unless it `shows` only some runs, by their key and their case."""

    def __init__(
        self, study: Study, ledger: Ledger, shows: Callable[[str, str], bool] = lambda key, case: True
    ) -> None:
        self._study, self._ledger, self._shows = study, ledger, shows
        self._sources = sorted(study.base.model_inputs)
        self._outputs = study.limit_states.outputs or (SOLE_OUTPUT,)
        self._read: dict[str, _Row] = {}  # by key
        self._is_wide = False
        self._latest: tuple[int, Case, Runs, list[Attempt]] | None = None

    def points(self, case: Case, batch: Batch) -> list[Point | None]:
        """The runs that these rows stand for. A solver's gradients are taken at the exact points."""
        points = points_of(self._study, case, batch)
        return points if case.has_gradients else [point and self._points.first_like(point) for point in points]

    @cached_property
    def _points(self) -> KnownPoints:
        return KnownPoints(self._ledger.model.inputs, self._ledger.store.evaluations())

    def runs(self, case: Case) -> Runs:
        return self._known(case)[0]

    def values(self, case: Case, x: Matrix, outputs: Mapping[str, Matrix]) -> Values:
        return _from_outputs(self._study, case, x, outputs)

    def values_of_runs(self, case: Case, x: Matrix, runs: Vector) -> Values:
        attempts, order = self._known(case)[1], np.argsort(runs)  # the store's order, which reads each chunk once

        def of(rows: Vector) -> Values:
            own = [attempts[run] for run in runs[rows]]
            return values_from(self._study, case, Batch(x[rows], ""), own, np.zeros(len(rows), bool))

        if not self._is_wide or len(order) <= WIDE_ROWS_AT_ONCE:
            return of(order).take(np.argsort(order))
        parts = map(of, np.array_split(order, 1 + len(order) // WIDE_ROWS_AT_ONCE))
        g, collapsed = map(np.concatenate, zip(*((part.g, part.collapsed) for part in parts), strict=True))
        return Values(g, np.zeros(len(g), bool), collapsed).take(np.argsort(order))

    def _known(self, case: Case) -> tuple[Runs, list[Attempt]]:
        if self._latest is None or self._latest[0] != self._ledger.version or self._latest[1] is not case:
            found = self._gather(case)
            self._latest = self._ledger.version, case, *found
        return self._latest[2:]

    def _gather(self, case: Case) -> tuple[Runs, list[Attempt]]:
        """Each run is read from the store once, however many steps and cases look at it."""
        if case.fields and self._latest and self._latest[1].fields != case.fields:
            self._read.clear()  # the same coefficients now make another field
        settled = [(key, run) for key, run in self._ledger.settled() if self._shows(key, run.case)]
        new = [(key, run) for key, run in settled if key not in self._read or self._read[key].evaluation is not run]
        for first in range(0, len(new), ROWS_AT_ONCE):
            keys, evaluations = zip(*new[first : first + ROWS_AT_ONCE], strict=True)
            self._read.update(zip(keys, self._rows(case, evaluations), strict=True))
        rows = [row for key, _ in settled if (row := self._read[key]).sources is not None]
        attempts = [row.evaluation.attempt for row in rows]
        runs = Runs(
            *self._places(case, [row.sources for row in rows]),
            None if self._is_wide else _stacked(self._outputs, [row.outputs for row in rows]),
            np.array([attempt.failed for attempt in attempts], bool),
            np.array([attempt.collapsed for attempt in attempts], bool),
        )
        return runs, attempts

    def _rows(self, case: Case, evaluations: Sequence[Evaluation]) -> list[_Row]:
        sources = [self._sources_of(evaluation) for evaluation in evaluations]
        placed = np.isfinite(sources).all(axis=1) & self._lead_to_their_inputs(case, sources, evaluations)
        return [
            _Row(evaluation, own, self._outputs_of(evaluation.attempt)) if is_placed else _Row(evaluation, None, None)
            for evaluation, own, is_placed in zip(evaluations, sources, placed, strict=True)
        ]

    def _sources_of(self, evaluation: Evaluation) -> Vector:
        assert self._study.model is not None
        given = dict(evaluation.inputs.items())
        given = dict(evaluation.behind.items()) | given if len(given) == len(self._study.model.inputs) else {}
        return np.array([given.get(name, np.nan) for name in self._sources], float)

    def _outputs_of(self, attempt: Attempt) -> list[Value] | None:
        if self._is_wide or not attempt.outputs:
            return None
        outputs = with_sole_output(attempt.outputs) if self._outputs == (SOLE_OUTPUT,) else attempt.outputs
        own = [outputs[name] for name in self._outputs]
        self._is_wide = sum(getattr(value, "size", 1) for value in own) > MOST_OUTPUTS
        return own

    def _places(self, case: Case, sources: Sequence[Vector | None]) -> tuple[Matrix, dict[str, Vector]]:
        """x, and the parameters that the model reads."""
        rows, names = len(sources), [variable.name for variable in case.variables]
        columns = dict(zip(self._sources, np.array(sources, float).reshape(rows, len(self._sources)).T, strict=True))
        x = table_of(dict.fromkeys(names, np.nan) | columns, names, rows)
        return x, {name: columns[name] for name in case.parameters if name in columns}

    def _lead_to_their_inputs(self, case: Case, sources: Sequence[Vector], evaluations: Sequence[Evaluation]) -> Mask:
        """After an edit of what is derived, an old run belongs to another x, and nothing says to which."""
        assert self._study.model is not None
        made = [name for name in self._study.model.inputs if name not in case.model_inputs]
        if not made:
            return np.ones(len(sources), bool)
        x, parameters = self._places(case, sources)
        columns = input_columns(self._study, case, Batch(x, "", parameters=parameters))
        return np.array(
            [
                all(_is_same(evaluation.inputs.get(name, np.nan), columns[name][row]) for name in made)
                for row, evaluation in enumerate(evaluations)
            ]
        )


def _is_same(stored: Any, now: Any) -> bool:
    return np.shape(stored) == np.shape(now) and bool(np.all(np.abs(stored - now) <= SAME_INPUT * np.abs(now).max()))


def _stacked(names: Sequence[str], rows: Sequence[list[Any] | None]) -> dict[str, Matrix] | None:
    present = [position for position, row in enumerate(rows) if row is not None]
    stacked = {}
    for i, name in enumerate(names):
        own = [row[i] for row in rows if row is not None]
        shapes = {getattr(value, "shape", ()) for value in own}
        if len(shapes) > 1:
            return None
        stacked[name] = np.full((len(rows), *next(iter(shapes), ())), np.nan)
        stacked[name][present] = own
    return stacked


class ExpressionArchive:
    """An expression keeps no runs, since it can be worked out anywhere for nothing."""

    def __init__(self, study: Study) -> None:
        self._study = study

    def runs(self, case: Case) -> Runs:
        return Runs(np.empty((0, len(case.variables))), {}, {}, np.zeros(0, bool), np.zeros(0, bool))

    def values(self, case: Case, x: Matrix, outputs: Mapping[str, Matrix]) -> Values:
        return _from_outputs(self._study, case, x, outputs)

    def values_of_runs(self, case: Case, x: Matrix, runs: Vector) -> Values:
        return self.values(case, x, {})
