"""A study together with its store: which cases remain, and in what order."""

import logging
import os
import socket
import time
from collections import deque
from collections.abc import Sequence
from functools import cache, cached_property
from importlib import metadata
from platform import python_version

from reliability_dask.core.method import Neighbour, method_of
from reliability_dask.driver.cases.neighbours import Neighbourhood, coarse_to_fine
from reliability_dask.driver.changes.model_change import (
    MODEL_CHANGED,
    as_stored,
    changed_parts,
    former_reading,
    standing_warnings,
)
from reliability_dask.driver.changes.study_files import declare
from reliability_dask.driver.changes.surroundings import Surroundings
from reliability_dask.driver.known.archive import ModelArchive
from reliability_dask.driver.known.gradients import SolverGradients
from reliability_dask.driver.known.ledger import Ledger
from reliability_dask.driver.options import RunOptions
from reliability_dask.driver.scheduling.workers import Workers
from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.findings.stored import RunRecord
from reliability_dask.records.version import __version__
from reliability_dask.store import Store
from reliability_dask.study import Study
from reliability_dask.study.analysis.reading import TARGETS

log = logging.getLogger(__name__)


class OpenStudy:
    def __init__(self, study: Study, store: Store, options: RunOptions) -> None:
        """Check the study against the store, without writing to it."""
        self.study = study = as_stored(study, store, accept_model_change=options.accept_model_change)
        self.store = store
        self._before = store.study
        self._method = method_of(study.record)
        self.warnings = standing_warnings(study, store, accept_model_change=options.accept_model_change)
        can_repeat = not (study.is_offline or study.base.analysis.makes_no_runs)  # a stored run, for a spot check
        self.surroundings = around = Surroundings(study, study.model, store) if study.model and can_repeat else None
        self._accepts, self._has_answers = options.accept_model_change, bool(around and store.fingerprints())
        is_changed = bool(changed_parts(study, store))
        if around and around.changed and self._accepts and self._has_answers:
            self.warnings, is_changed = list(dict.fromkeys([*self.warnings, MODEL_CHANGED])), True
        self._retry_failed = options.retry_failed or is_changed
        self._positions = {entry.id: position for position, entry in reversed(list(enumerate(study.record.cases)))}
        self.cases = len(self._positions)
        self.converged = self.failed = 0
        self.waiting: deque[str] = deque()
        self.kept_folders: set[str] = set()
        self._witnesses: list[str] | None = None
        self._begun = False
        self._sort_cases()
        self.waiting_at_start = bool(self.waiting)
        # Read now if it will be needed, so that damage is found before anything is written.
        self._ledger = self._read_ledger() if self.waiting and study.model else None

    def declare(self) -> None:
        """Make it the store's study, and settle every change that needs no spot check."""
        if reading := former_reading(self.study, self.store):
            self.ledger.rename_reading(reading)
        declare(self.study, self.store, self.warnings)
        if (around := self.surroundings) is None:
            return
        if around.has_left_trial or (around.has_edits and not self._has_answers):
            self.ledger.forget_unfinished(kept_steps=not self._has_answers)
        if self._accepts or not self._has_answers:
            around.update(imports=[], stale_outputs=[])
        if self._accepts or not self._has_answers or (self.waiting and not around.changed):
            around.settle()

    def look_around(self) -> None:
        """After some runs, and never before a spot check's verdict."""
        if self.surroundings:
            self.surroundings.look()

    @property
    def needs_spot_check(self) -> bool:
        around = self.surroundings
        return around is not None and bool(around.changed or (around.record.imports and self.waiting_at_start))

    @property
    def has_work(self) -> bool:
        return bool(self.waiting) or self.needs_spot_check

    @property
    def ledger(self) -> Ledger:
        self._ledger = self._ledger or self._read_ledger()
        return self._ledger

    @cached_property
    def archive(self) -> ModelArchive:
        return ModelArchive(self.study, self.ledger)

    @cached_property
    def gradients(self) -> SolverGradients:
        return SolverGradients(self.study, self.ledger, self.warnings)

    def _read_ledger(self) -> Ledger:
        assert self.study.model is not None
        ledger = Ledger(self.study.model, self.store)
        # The first runs to be handed in may be the failed ones, and that says nothing of the model.
        is_early = self.study.is_offline and not ledger.has_success and not any(map(self._has_failed, self._positions))
        if self._retry_failed or not (ledger.has_success or is_early):
            ledger.doubt_failures()
        return ledger

    @cached_property
    def _neighbourhood(self) -> Neighbourhood:
        inside = sorted(self.study.base.model_inputs) if self.study.model else None
        return Neighbourhood(self.store, self.study.record, self._before, inside)

    @cached_property
    def _shares_surrogate(self) -> bool:
        return self.study.model is not None and self.study.warm_start and self._method.uses_surrogate(self.study.base)

    @property
    def lacks_surrogate(self) -> bool:
        """Whether its cases share one, which none of them has yet seen through."""
        return not (self.converged or self.failed) and self._shares_surrogate

    def position(self, case: str) -> int:
        return self._positions[case]

    def nearest_solved(self, case: str) -> list[str]:
        return self._neighbourhood.nearest(case) if self.study.warm_start else []

    def neighbours(self, case: str, others: Sequence[str]) -> list[Neighbour]:
        return self._neighbourhood.seen_from(case, others) if others else []

    def unchecked_result(self, case: str) -> CaseResult | None:
        result = self.store.result(case)
        return result if result and self._lacks_check(case, result) else None

    def _lacks_check(self, case: str, result: CaseResult) -> bool:
        if result["status"] != "converged":
            return False
        has_own_target = any(key in TARGETS for key in self.study.record.swept)  # and making each case takes time
        return self._method.lacks_check(
            self.study.case(self.position(case)) if has_own_target else self.study.base, result
        )

    def has_case(self, case: str) -> bool:
        return case in self._positions

    def begin(self, workers: Workers) -> None:
        """Put this driver on record, before the first thing that it writes. A finished store stays untouched."""
        if not self._begun:
            self._begun = True
            width, cores, fingerprint = workers.known_width, workers.settings.slot_cores, self.study.record.fingerprint
            job = os.environ.get("SLURM_JOB_ID")
            self.store.begin_run(
                RunRecord(time.time(), socket.gethostname(), width, cores, fingerprint, _versions(), job)
            )

    def next_case(self) -> str | None:
        """None also while it is being found out whether the model works at all."""
        if self._witnesses and not self.ledger.has_success:
            return self.waiting.popleft() if self.waiting and self.waiting[0] in self._witnesses else None
        return self.waiting.popleft() if self.waiting else None

    def note_end(self, case: str, result: CaseResult) -> None:
        """To be called before the result is stored."""
        count = self.cases if self._method.solves_family else 1
        if result["status"] == "converged":
            self.converged += count
            if self.study.warm_start:
                self._neighbourhood.add(case)
        else:
            self.failed += count
        if self.study.model is not None and not self.ledger.has_success:
            self._doubt_model(case, result)

    def _doubt_model(self, case: str, result: CaseResult) -> None:
        """One bad case stops no other, so the sweep is given up only if its middle and its end fail as well."""
        if self._witnesses is None and self.waiting and result["status"] == "model-failed":
            self._witnesses = list({self.waiting[len(self.waiting) // 2]: None, self.waiting[-1]: None})
            for witness in self._witnesses:
                self.waiting.remove(witness)
            self.waiting.extendleft(self._witnesses)
        elif self._witnesses and case in self._witnesses:
            self._witnesses.remove(case)
            if not self._witnesses and self.waiting:
                log.error(
                    "%s: no run of the model has succeeded, in any part of the sweep, so %d cases were left "
                    "pending. Mend the model and repeat the command. %s",
                    *(self.study.record.name, len(self.waiting), result["message"]),
                )
                self.waiting.clear()

    def _sort_cases(self) -> None:
        """New cases go first, so that bad ones that are tried again cannot keep them from their turn."""
        failed = []
        has_never_worked = self.study.model is not None and not self.store.has_worked()
        record = self.study.record
        entries = [record.cases[position] for position in sorted(self._positions.values())]
        for case in coarse_to_fine(entries, record.swept) if self.study.warm_start else (e.id for e in entries):
            result = self.store.result(case)
            if result is None or result["status"] in ("pending", "limit-reached") or self._lacks_check(case, result):
                self.waiting.append(case)
            elif result["status"] == "converged" and not (self._retry_failed and _has_crashed_samples(result)):
                self.converged += 1
                self.kept_folders.add(result.get("folder") or "")
            elif self._retry_failed or has_never_worked or self._failed_with_another_model(case):
                failed.append(case)
            else:
                self.failed += 1
        self.waiting.extend(failed)
        if self.waiting and self._method.solves_family:  # the first case is run for them all
            self.waiting, self.converged, self.failed = deque([record.cases[0].id]), 0, 0

    def _has_failed(self, case: str) -> bool:
        result = self.store.result(case)
        return result is not None and result["status"] == "model-failed"

    def _failed_with_another_model(self, case: str) -> bool:
        return self.store.result_fingerprint(case) not in ("", self.study.record.fingerprint)


def _has_crashed_samples(result: CaseResult) -> bool:
    return bool((result.get("sampling") or {}).get("crashed"))


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "distributed", "zarr")}
    return {"reliability-dask": __version__, "python": python_version(), **libraries}
