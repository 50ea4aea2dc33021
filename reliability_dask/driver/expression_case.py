"""A case whose limit state is an expression: the driver works out each batch itself, at once."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reliability_dask.driver.archive import BlackBoxArchive
from reliability_dask.driver.case_run import CaseRun, Position
from reliability_dask.driver.dispatch import Dispatcher
from reliability_dask.driver.open_study import OpenStudy
from reliability_dask.driver.points import columns_of, table_of
from reliability_dask.records.evaluation import ExpressionValues, Purpose
from reliability_dask.records.steps import Batch, Values


class ExpressionCase(CaseRun):
    """It saves a checkpoint only when it is stopped, since doing a whole case again is quicker than a journal."""

    outstanding = 0

    def __init__(self, study: OpenStudy, case_id: str, dispatcher: Dispatcher, share: Callable[[], int]) -> None:
        self._archive = BlackBoxArchive()
        self._cost: Counter[Purpose] = Counter()
        super().__init__(study, case_id, dispatcher, share, self._archive)

    @property
    def cost(self) -> Counter[Purpose]:
        return self._cost

    def is_ready(self) -> bool:
        return True

    def _position(self) -> Position:
        return replace(super()._position(), cost=dict(self._cost), answered=tuple(self._archive.answered))

    def _restore(self, position: Position) -> None:
        super()._restore(position)
        self._cost = Counter(position.cost or {"search": position.evaluations})
        self._archive.answered = list(position.answered)

    def _send(self, batch: Batch) -> bool:
        return _is_free(batch) or len(batch.x) <= self.budget

    def _values(self, batch: Batch) -> Values:
        columns, rows, limit_states = columns_of(self.case, batch), len(batch.x), self.study.study.limit_states
        quantities = limit_states.at(columns, None, rows)
        values = Values(quantities.g(), np.zeros(rows, bool), quantities=quantities)
        if not _is_free(batch):
            self._cost.update(batch.row_purposes())
            self._archive.add(batch, values)
            self.rounds += math.ceil(rows / self._dispatcher.workers.known_width)
            names = tuple(name for name in columns if name in self.case.model_inputs and np.ndim(columns[name]) < 2)
            kept = ExpressionValues(self.id, names, table_of(columns, names, rows), limit_states.names, values.g)
            self.study.begin(self._dispatcher.workers)
            self.study.store.record_expression_values(kept)
        return values


def _is_free(batch: Batch) -> bool:
    """Counts are to be those of the same problem with a model, whose sensitivities cost no run."""
    return set(batch.row_purposes()) == {"sensitivities"}
