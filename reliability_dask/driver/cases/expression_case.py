"""A case of an expression or a vectorised function: the driver works out each batch itself, at once."""

import math
from collections import Counter

import numpy as np

from reliability_dask.core.archive import Archive
from reliability_dask.core.batches import Batch, Values
from reliability_dask.driver.cases.case_run import CaseRun
from reliability_dask.driver.cases.transcript import Turn
from reliability_dask.driver.known.archive import ExpressionArchive
from reliability_dask.driver.known.points import table_of
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.evaluation import ExpressionValues, Purpose
from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.inputs.case import Case
from reliability_dask.study.columns import columns_of
from reliability_dask.study.quantities import Outputs


class ExpressionCase(CaseRun):
    """It saves its transcript only when it is stopped, since doing a whole case again is quicker than a journal."""

    outstanding = 0

    @property
    def cost(self) -> Counter[Purpose]:
        return self._cost

    def is_ready(self) -> bool:
        return True

    def _new_archive(self) -> Archive:
        self._cost: Counter[Purpose] = Counter()
        return ExpressionArchive(self.study.study)

    def _send(self, batch: Batch) -> bool:
        return batch.purpose == "sensitivities" or len(batch.x) <= self.budget

    def _recorded_values(self, batch: Batch, turn: Turn) -> Values:
        return self._worked_out(batch)

    def _worked_out(self, batch: Batch) -> Values:
        quantities = self.study.study.limit_states.at(columns_of(self.case, batch), None, len(batch.x))
        if batch.purpose != "sensitivities":  # which cost a model no run either
            self._cost.update(batch.row_purposes())
        return Values(quantities.g(), np.zeros(len(batch.x), bool), quantities=quantities)

    def _values(self, batch: Batch) -> Values:
        values = self._worked_out(batch)
        if batch.purpose != "sensitivities":
            self.rounds += math.ceil(len(batch.x) / self._dispatcher.workers.known_width)
            if not self.study.study.limit_states.function:
                self._record(batch, values)
        return values

    def _describe_runs(self, result: CaseResult, case: Case, anchor_x: Vector | None) -> Outputs | None:
        limit_states = self.study.study.limit_states
        if anchor_x is None or not limit_states.function:
            return None
        return limit_states.at(columns_of(case, Batch(anchor_x[None], "")), None, 1).outputs(0)

    def _record(self, batch: Batch, values: Values) -> None:
        """All but samples, which are quicker to draw again than to read."""
        rows = np.flatnonzero([purpose != "sampling" for purpose in batch.purposes or batch.row_purposes()[:1]])
        if not len(rows):
            return
        if batch.purposes:
            batch, values = batch.take(rows), values.take(rows)
        columns = columns_of(self.case, batch)
        names = tuple(name for name in columns if name in self.case.model_inputs and np.ndim(columns[name]) < 2)
        inputs = table_of(columns, names, len(batch.x))
        self.study.begin(self._dispatcher.workers)
        self.study.store.record_expression_values(
            ExpressionValues(self.id, names, inputs, self.case.limit_states, values.g)
        )
