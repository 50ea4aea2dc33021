"""A batch on its way from points to values: through the model and the limit states, or through an expression."""

import math
import time
from collections.abc import Iterable

import numpy as np

from reliability_dask.driver.dispatch import Dispatcher
from reliability_dask.driver.ledger import Ledger, point_key
from reliability_dask.records.arrays import Vector
from reliability_dask.records.case import Case
from reliability_dask.records.evaluation import Attempt, Origin
from reliability_dask.records.steps import Batch

LEAST_GRACE = 2.0  # seconds


def columns_of(case: Case, batch: Batch) -> dict[str, Vector | float]:
    """Every variable and parameter by name, with a value a row or one for all rows."""
    variables = {variable.name: batch.x[:, i] for i, variable in enumerate(case.variables)}
    return {**case.parameters, **batch.parameters, **variables}


def table_of(columns: dict[str, Vector | float], names: Iterable[str], rows: int) -> np.ndarray:
    names = list(names)
    table = np.empty((rows, len(names)))
    for i, name in enumerate(names):
        table[:, i] = columns[name]
    return table


class ModelBatch:
    """The model runs behind a batch's rows. Making one looks up what is known; `send` asks for the rest."""

    def __init__(self, case: Case, batch: Batch, ledger: Ledger, dispatcher: Dispatcher) -> None:
        self._ledger = ledger
        self._dispatcher = dispatcher
        names = ledger.model.inputs
        table = table_of(columns_of(case, batch), names, len(batch.x))
        points = [dict(zip(names, row, strict=True)) for row in table.tolist()]
        self.keys = [point_key(inputs) for inputs in points]
        optional = batch.optional if batch.optional is not None and not batch.optional.all() else [False] * len(points)
        self._required = {key for key, spare in zip(self.keys, optional, strict=True) if not spare}
        self.outcomes: dict[str, Attempt] = {}
        self._missing: dict[str, dict[str, float]] = {}
        for key, inputs in dict(zip(self.keys, points, strict=True)).items():
            if (outcome := ledger.outcome(key)) is None:
                self._missing[key] = inputs
            else:
                self.outcomes[key] = outcome
        self._required &= self._missing.keys()
        if not self._required:  # no round is spent on optional rows alone
            self._missing.clear()
        self.failures = sum(outcome.failure is not None for outcome in self.outcomes.values())
        self._slowest = 0.0
        self._patient_until = math.inf

    @property
    def outstanding(self) -> int:
        return len(self._missing)

    def found(self, case_id: str) -> set[str]:
        """The points that were run, or are being run, for some other case."""
        known = {key for key in self.outcomes if self._ledger.made_for(key) != case_id}
        return known | {key for key in self._missing if self._dispatcher.is_requested(self._ledger, key)}

    def fit(self, budget: float) -> bool:
        """Drop the optional rows that would take more runs than the budget. False if the required ones would."""
        new = [key for key in self._missing if not self._dispatcher.is_requested(self._ledger, key)]
        spare = [key for key in new if key not in self._required]
        room = min(budget - (len(new) - len(spare)), len(spare))
        for key in spare[max(0, int(room)) :]:
            del self._missing[key]
        return room >= 0 or not new

    def send(self, case_id: str, rank: int) -> None:
        for key, inputs in self._missing.items():
            self._dispatcher.request(
                self._ledger, key, inputs, Origin(case_id), (key not in self._required, rank), self
            )

    def receive(self, key: str, attempt: Attempt) -> None:
        del self._missing[key]
        self.outcomes[key] = attempt
        self.failures += attempt.failure is not None
        if key in self._required:
            self._required.remove(key)
            self._slowest = max(self._slowest, attempt.seconds)
            if not self._required:
                self._patient_until = time.monotonic() + max(LEAST_GRACE, self._slowest)

    def is_complete(self) -> bool:
        """Once the required rows are in, optional ones get one more run's time if they have started, or none."""
        if self._missing and not self._required:
            patient = time.monotonic() < self._patient_until
            self._withdraw([k for k in self._missing if not (patient and self._dispatcher.is_running(self._ledger, k))])
        return not self._missing

    def abandon(self) -> None:
        self._withdraw(list(self._missing))

    def _withdraw(self, keys: list[str]) -> None:
        for key in keys:
            del self._missing[key]
            self._dispatcher.withdraw(self._ledger, key, self)
