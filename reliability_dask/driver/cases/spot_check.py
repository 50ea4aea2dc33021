"""Where the model cannot be shown to be the same, a few stored runs are repeated and compared.

The cases' first batches go out beside them. What those give is held back from the store until the verdict.
"""

import logging
import secrets
from collections import Counter
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import TypeAlias

from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.driver.changes.model_change import refusal
from reliability_dask.driver.changes.spot_agreement import Difference, differences
from reliability_dask.driver.changes.spot_choice import (
    MOST_IN_A_SWEEP,
    MOST_RUNS,
    Spot,
    among_imported,
    near_answers,
    place_of,
)
from reliability_dask.driver.changes.surroundings import Surroundings
from reliability_dask.driver.known.ledger import Ledger
from reliability_dask.driver.scheduling.dispatch import Dispatcher
from reliability_dask.models.programs.folders import remove
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.evaluation import Attempt, Origin
from reliability_dask.records.findings.result import Check
from reliability_dask.records.spelling import listed
from reliability_dask.store.memory import MemoryStore
from reliability_dask.study.quantities import SOLE_OUTPUT

log = logging.getLogger(__name__)

Repeating: TypeAlias = Generator[None, None, None]  # it yields while it waits for runs

_KEY = "spot-"  # with a key of its own, a repeat shares no folder and no finished step with the stored run


class SpotCheck:
    def __init__(self, study: OpenStudy, dispatcher: Dispatcher) -> None:
        self.study = study
        self._dispatcher = dispatcher
        self._steps: Repeating | None = None
        self._outcomes: dict[str, Attempt] = {}
        self._made: Counter[str] = Counter()  # runs by case
        self._stale: set[str] = set()
        self.begin()

    @property
    def is_pending(self) -> bool:
        return self._steps is not None

    def begin(self) -> None:
        if self.study.surroundings and self.study.needs_spot_check:
            self._steps = self._check(self.study.surroundings)

    def advance(self) -> bool:
        """Whether it is still pending. Raises InputError if the model has changed."""
        if self._steps is not None and next(self._steps, True):
            self._steps = None
        return self.is_pending

    def receive(self, key: str, attempt: Attempt) -> None:
        self._outcomes[key] = attempt

    def _check(self, around: Surroundings) -> Repeating:
        study, ledger, changed = self.study.study, self.study.ledger, listed(around.changed)
        answers = [run for _, run in ledger.settled() if not run.attempt.failed]
        answers = [run for run in answers if run.attempt.outputs is not None] or answers
        answers = [run for run in answers if set(run.inputs) == set(ledger.model.inputs)]
        imported, findings = [run for run in answers if run.imported], []
        own = [run for run in answers if not run.imported] or ([] if around.record.imports else imported)
        unchecked = around.changed if not own and ledger.outdated() else []  # until those runs have been read again
        self._clear_folders()
        around.begin_trial()
        ledger.hold()
        if changed and own:
            is_mixed = around.may_be_mixed(own[-1].attempt.started)
            spots = near_answers(study, self.study.store, own, may_be_mixed=is_mixed)
            if problem := (yield from self._compare(spots, MOST_IN_A_SWEEP if self.study.cases > 1 else MOST_RUNS)):
                if around.record.edited:
                    self._note(f"The model changed while these runs were being made ({changed}): {problem}.", False)
                raise refusal(self.study.store, changed, f"A stored run was repeated: {problem}.")
            findings.append(f"The stored runs still hold after a change in {changed}.")
        if self.study.waiting_at_start and (spots := among_imported(study, imported, around.record.imports)):
            if problem := (yield from self._compare(spots, MOST_RUNS)):
                self._note(f"The imported runs disagree with the model: {problem}.", False)
                raise _imports_refused(self.study, problem)
            findings.append("The imported runs agree with the model.")
            around.update(imports=[])
        self._pass(around, findings, unchecked)

    def _compare(self, spots: Sequence[Spot], most: int) -> Generator[None, None, str | None]:
        """What shows that the model has changed, if anything does. One run is kept back, to measure the noise."""
        pairs = yield from self._repeat(spots[: most - 1])
        found = [(differences(spot, made, made), spot, made) for spot, made in pairs if not made.failed]
        if not any(each[0] for each in found):
            pairs += (last := (yield from self._repeat(spots[most - 1 : most])))
            if all(made.failed for _, made in pairs) and (failure := pairs[0][1].failure):
                return f"{_at(pairs[0][0])} it now fails ({failure.message.rstrip('.')})"
            if not last or last[0][1].failed:
                return None
            ((spot, first),), second = last, last[0][1]
        else:
            _, spot, first = max(found, key=lambda each: max((d.size for d in self._read(each[0])), default=0.0))
            ((_, second),) = yield from self._repeat([spot])
        beyond = differences(spot, first, first if second.failed else second)
        self._stale |= beyond.keys() - {SOLE_OUTPUT}
        return f"{_at(spot)} {max(read).text}" if (read := self._read(beyond)) else None

    def _read(self, found: dict[str, Difference]) -> list[Difference]:
        """Those in what the limit states read. Other outputs, such as a solver's own timings, may differ."""
        settings = self.study.ledger.model.settings
        read = {*(settings.needed or [SOLE_OUTPUT]), *settings.gradients.values()}
        is_collapse = {SOLE_OUTPUT} == found.keys()
        return [difference for name, difference in found.items() if name in read or is_collapse]

    def _repeat(self, spots: Sequence[Spot]) -> Generator[None, None, list[tuple[Spot, Attempt]]]:
        model, keys = self.study.ledger.model, [_KEY + secrets.token_hex(6) for _ in spots]
        apart = Ledger(model, MemoryStore(self.study.store.runs_dir))
        for key, spot in zip(keys, spots, strict=True):
            inputs = {name: spot.run.inputs[name] for name in model.inputs}
            self._dispatcher.request(apart, key, inputs, Origin(spot.case), (-1,), self)
        while not self._outcomes.keys() >= set(keys):
            yield
        pairs = [(spot, self._outcomes.pop(key)) for key, spot in zip(keys, spots, strict=True)]
        self._made.update(spot.case for spot in spots)
        return pairs

    def _pass(self, around: Surroundings, findings: list[str], unchecked: list[str]) -> None:
        around.update(stale_outputs=sorted({*around.record.stale_outputs, *self._stale}))
        around.settle(unchecked)
        self.study.ledger.release()
        self._clear_folders()
        if findings:
            detail = f"{' '.join(findings)} Runs repeated: {self._made.total()}."
            log.info("%s: spot check. %s", self.study.study.record.name, detail)
            self._note(detail, True)

    def _note(self, detail: str, has_passed: bool) -> None:
        """For every result of the store."""
        check = Check(name="spot check", done=True, outcome="passed" if has_passed else "inconclusive", detail=detail)
        record = self.study.store.study
        assert record is not None
        repeats, self._made = dict(Counter(record.repeats) + self._made), Counter()
        self.study.store.declare(replace(record, spot_check=check, repeats=repeats))

    def _clear_folders(self) -> None:
        for path in self.study.store.runs_dir.glob(f"{_KEY}*"):
            remove(path)


def _at(spot: Spot) -> str:
    return f"at {listed(f'{name} = {value:.6g}' for name, value in place_of(spot.run).items()) or 'its inputs'},"


def _imports_refused(study: OpenStudy, problem: str) -> InputError:
    return InputError(
        f"{study.store.path}: the imported runs disagree with the model. One was repeated: {problem}. "
        "Check that the table is of this model and in its units. There are two ways on:\n"
        "  - start a new store with --store NEW.zarr (in Python, store=...). `runs` exports this one's runs, and "
        "`import` takes the rows that you keep\n"
        "  - if the difference does not matter, use them with --accept-model-change "
        "(in Python, accept_model_change=True)"
    )
