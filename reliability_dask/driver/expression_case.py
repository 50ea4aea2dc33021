"""A case whose limit state is an expression: the driver works out each batch itself, at once."""

import math

import numpy as np

from reliability_dask.driver.batches import columns_of, table_of
from reliability_dask.driver.case_run import CaseRun, Position
from reliability_dask.records.evaluation import ExpressionValues
from reliability_dask.records.steps import Batch, Values


class ExpressionCase(CaseRun):
    """It saves a checkpoint only when it is stopped, since doing a whole case again is quicker than a journal."""

    evaluations = 0
    outstanding = 0

    def is_ready(self) -> bool:
        return True

    def _restore(self, position: Position) -> None:
        super()._restore(position)
        self.evaluations = position.evaluations

    def _send(self, batch: Batch) -> bool:
        return _is_free(batch) or len(batch.x) <= self.budget

    def _values(self, batch: Batch) -> Values:
        columns, rows, limit_states = columns_of(self.case, batch), len(batch.x), self.study.study.limit_states
        g = limit_states.evaluate(columns, None, rows)
        if not _is_free(batch):
            self.evaluations += rows
            self.rounds += math.ceil(rows / self._dispatcher.workers.known_width)
            names = tuple(name for name in columns if name in self.case.model_inputs)
            values = ExpressionValues(self.id, names, table_of(columns, names, rows), tuple(limit_states.names), g)
            self.study.begin(self._dispatcher.workers)
            self.study.store.record_expression_values(values)
        return Values(g, np.zeros(rows, bool))


def _is_free(batch: Batch) -> bool:
    """Counts are to be those of the same problem with a model, whose sensitivities cost no run."""
    return batch.purpose == "sensitivities"
