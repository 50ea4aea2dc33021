"""After an edit to a chain's later step, the kept runs go through it before any case starts, so that all count."""

import logging

from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.driver.scheduling.dispatch import Dispatcher
from reliability_dask.records.findings.evaluation import Attempt, Evaluation, Origin

log = logging.getLogger(__name__)


class KeptRuns:
    """One goes first. If that fails, so does the edit, and the others are left until a case asks for them."""

    def __init__(self, study: OpenStudy, dispatcher: Dispatcher) -> None:
        self.study = study
        self._dispatcher = dispatcher
        self._unsent = self._worth_sending() if study.waiting and study.study.model else []
        self._outstanding = 0
        self._has_worked = False
        if self._unsent:
            log.info("%s: %d kept runs go through the edited steps.", study.study.record.name, len(self._unsent))

    def are_up_to_date(self) -> bool:
        """Sends what is due."""
        if self._unsent and not self._outstanding:
            self._dispatcher.workers.start()
            self.study.begin(self._dispatcher.workers)
            count = len(self._unsent) if self._has_worked else 1
            sent, self._unsent, self._outstanding = self._unsent[:count], self._unsent[count:], count
            for key, run in sent:
                assert self.study.study.model is not None
                inputs = {name: run.inputs[name] for name in self.study.study.model.inputs}
                origin = Origin(run.case, run.purpose, run.behind)
                self._dispatcher.request(self.study.ledger, key, inputs, origin, (0,), self)
        return not self._outstanding

    def receive(self, key: str, attempt: Attempt) -> None:
        self._outstanding -= 1
        self._has_worked |= not attempt.failed
        if not self._has_worked:
            self._unsent.clear()

    def _worth_sending(self) -> list[tuple[str, Evaluation]]:
        ledger, model = self.study.ledger, self.study.ledger.model
        return [
            (key, run)
            for key, run in ledger.outdated()
            if model.is_cheap_to_continue(self.study.store.runs_dir, run.attempt)
            and set(run.inputs) == set(model.inputs)
            and ledger.outcome(key) is None
        ]
