"""One case under way: its method is stepped from batch to batch, within the case's limits."""

import logging
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from reliability_dask.core.archive import Archive
from reliability_dask.core.asking import Running
from reliability_dask.core.batches import Batch, Values
from reliability_dask.core.method import method_of
from reliability_dask.core.problem import Problem
from reliability_dask.distributions import transform_of
from reliability_dask.distributions.disaggregation import with_hazards
from reliability_dask.driver.cases import at_design_point, user_terms
from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.driver.cases.transcript import Turn
from reliability_dask.driver.scheduling.dispatch import Dispatcher
from reliability_dask.methods.form.results import best_point
from reliability_dask.records.arrays import Vector
from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.findings.evaluation import PURPOSES, Purpose
from reliability_dask.records.findings.iteration import BestPoint, Iteration
from reliability_dask.records.findings.result import CaseResult, Conclusion, Status
from reliability_dask.records.findings.stored import Checkpoint
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.methods.sampling import EstimateSoFar
from reliability_dask.records.packing import pack
from reliability_dask.study.quantities import Outputs

log = logging.getLogger(__name__)

FRUGAL_WIDTH = 4  # with speculate = false: batches this small waste no run, and a surrogate learns between them


class DepartedError(Exception):
    """A batch is not the one that the transcript has in its place."""


class CaseRun(ABC):
    """Subclasses say how a batch becomes values."""

    def __init__(self, study: OpenStudy, case_id: str, dispatcher: Dispatcher, share: Callable[[], int]) -> None:
        self.study = study
        self.id = case_id
        self.case = study.study.case(study.position(case_id))
        self.ended = False
        self.rounds = self.reused = 0
        self._dispatcher = dispatcher
        self._share = share

    def _start(self, first: Turn) -> None:
        """With a new generator, which has been told nothing."""
        problem = Problem.of_case(self.case, self._new_archive())
        method = method_of(self.case)
        neighbours, self._stored = self.study.neighbours(self.id, first.neighbours), first.stored
        stored = first.stored and first.stored.copy()
        self._method = Running(method.check_stored(problem, stored) if stored else method.solve(problem, neighbours))
        self.batch: Batch | None = None
        self.sampled: EstimateSoFar | None = None
        self.iterations: list[Iteration] = (
            self.study.store.iterations(self.id)[: stored["iterations"]] if stored else []
        )
        self._best_point: BestPoint | None = None
        self._turns: list[Turn] = []
        self._saved_turns, self._saved_iterations = 0, len(self.iterations)
        self._is_counted = False  # the present batch, among the rounds

    @property
    @abstractmethod
    def cost(self) -> Counter[Purpose]:
        """The evaluations so far, by purpose."""

    @property
    def evaluations(self) -> int:
        return self.cost.total()

    @property
    def beta_so_far(self) -> float | None:
        """The search's, or where there is none the generalised index of the samples."""
        if self.iterations:
            return beta if math.isfinite(beta := self.iterations[-1].beta) else None
        probability = self.sampled["failure_probability"] if self.sampled else 0.0
        return -NormalDist().inv_cdf(probability) if 0 < probability < 1 else None

    @property
    def budget(self) -> float:
        limit = self.case.analysis.max_evaluations
        return math.inf if limit is None else limit - self.evaluations

    @property
    @abstractmethod
    def outstanding(self) -> int:
        """How many runs it waits for."""

    @abstractmethod
    def is_ready(self) -> bool: ...

    @abstractmethod
    def _new_archive(self) -> Archive | None: ...

    @abstractmethod
    def _send(self, batch: Batch) -> bool:
        """Start on the batch, unless it needs more evaluations than are left."""

    @abstractmethod
    def _values(self, batch: Batch) -> Values: ...

    @abstractmethod
    def _recorded_values(self, batch: Batch, turn: Turn) -> Values | None:
        """None if some of its runs have no outcome. Raises DepartedError."""

    def send_backups(self) -> None:  # noqa: B027
        """For its runs that are late. Called while most slots are idle."""

    def _describe_runs(self, result: CaseResult, case: Case, anchor_x: Vector | None) -> Outputs | None:
        """Add to a result what only the model's runs can tell, and return the outputs of the run at the anchor."""
        return None

    @property
    def _slots_held(self) -> int:
        """By runs that it no longer waits for, and that cannot be ended."""
        return 0

    @property
    def _known(self) -> int:
        """The points in the ledger."""
        return 0

    def _archive_as_it_was(self, known: int) -> AbstractContextManager[None]:
        return nullcontext()

    def _step_method(self, values: Values | None, turn: Turn) -> None:
        rows = self._method.step(values, turn.width)
        self.iterations += [user_terms.recorded(self.case, row) for row in rows]
        self.batch = batch = self._method.batch
        if batch is not None:
            filled = {name: np.nan_to_num(own, nan=self.case.value_of(name)) for name, own in batch.parameters.items()}
            self.batch = replace(batch, parameters=filled) if filled else batch
            self.sampled, self._best_point = batch.estimate or self.sampled, batch.best_point or self._best_point
            self._turns.append(replace(turn, rows=len(batch.x)))

    def _usable_checkpoint(self) -> Checkpoint | None:
        result = self.study.store.result(self.id)
        is_retry = result is not None and result["status"] not in ("pending", "limit-reached", "converged")
        return None if is_retry else self.study.store.checkpoint(self.id)

    def begin(self) -> None:
        checkpoint, stored = self._usable_checkpoint(), self.study.unchecked_result(self.id)
        if stored:
            self.rounds, self.reused, checkpoint = stored["rounds"], stored["reused"], None
        elif checkpoint:
            self.rounds, self.reused = checkpoint.rounds, checkpoint.reused
        if checkpoint and checkpoint.transcript:
            try:
                self._replay(checkpoint)
            except Exception as error:  # whatever went wrong, a fresh start is right, and finds the runs in the archive
                log.info("Case %s starts afresh from its stored runs, since its replay ended in %r.", self.id, error)
            else:
                self._pursue()
                return
        first = Turn(neighbours=self.study.nearest_solved(self.id), stored=stored)
        self._start(first)
        self._consult(None, first)

    def _replay(self, checkpoint: Checkpoint) -> None:
        """Up to the last batch, or to an earlier one whose failed runs are to be tried again."""
        turns, values = [Turn.unpacked(each) for each in checkpoint.transcript], None
        self._start(turns[0])
        for turn in turns:
            with self._archive_as_it_was(turn.known):
                self._step_method(values, turn)
            if self.batch is None or len(self.batch.x) != turn.rows:
                raise DepartedError
            if turn is turns[-1]:
                self._recognise(self.batch, turn)
            elif (values := self._recorded_values(self.batch, turn)) is None:
                break
        self._is_counted = turn is turns[-1] and bool(turn.runs)  # one that a limit held back was never sent
        self._saved_turns, self._saved_iterations = len(self._turns), min(len(self.iterations), checkpoint.iterations)

    def _recognise(self, batch: Batch, turn: Turn) -> None:  # noqa: B027
        """Have the turn's finished runs answer the batch's rows. Raises DepartedError."""

    def step(self) -> None:
        try:
            self._step()
        except BadKey as fault:  # what only the model's outputs can show, such as arrays that do not fit each other
            raise InputError(f"{self.study.study.source}: {fault}") from None

    def _step(self) -> None:
        assert self.batch is not None
        self._consult(self._values(self.batch), Turn())

    def save(self) -> None:
        """Only what is new. The last turn on record is written again, now with the runs that answered it."""
        kept, new = max(0, self._saved_turns - 1), self.iterations[self._saved_iterations :]
        turns = [turn.packed() for turn in self._turns[kept:]]
        checkpoint = Checkpoint(self.id, len(self.iterations), self.rounds, self.reused, self.beta_so_far, turns)
        self.study.begin(self._dispatcher.workers)
        self.study.store.record_step(checkpoint, new, kept_turns=kept)
        self._saved_turns, self._saved_iterations = len(self._turns), len(self.iterations)

    def _consult(self, values: Values | None, turn: Turn) -> None:
        width = int(max(1, min(self._share() - self._slots_held, self.budget)))
        width = width if self.case.analysis.speculate else min(width, FRUGAL_WIDTH)
        try:
            self._step_method(values, replace(turn, width=width, known=self._known))
        except InputError as error:  # this case's numbers are impossible, which is no reason to stop the others
            self._give_up("stalled", str(error))
        except Exception as error:
            log.exception("The method failed on case %s.", self.id)
            self._give_up("stalled", f"The method itself failed ({error!r}). Please report this, with the log.")
        else:
            self._is_counted = False
            self._pursue()

    def _pursue(self) -> None:
        settings = self.case.analysis
        if self.batch is None:
            self._conclude(self._method.result)
        elif self.batch.iterates and self._depth >= settings.max_iterations:
            self._hold("max_iterations", settings.max_iterations)
        elif not self._send(self.batch):
            self._hold("max_evaluations", settings.max_evaluations)

    @property
    def _depth(self) -> int:
        """Each limit state has a search of its own, and the limit holds for the longest."""
        return max(Counter(row.limit_state for row in self.iterations).values(), default=0)

    def _hold(self, key: str, limit: int | None) -> None:
        message = (
            f"There is no answer yet, and analysis.{key} = {limit} allows no further step. "
            "Raise it and repeat the command: the case goes on from where it stands."
        )
        before = self.study.store.result(self.id)
        if before is not None and before.get("message") == message and self._saved_turns == len(self._turns):
            self.study.note_end(self.id, before)
            self.ended = True
            return
        self.save()
        result = unanswered(self.case.analysis.method, "limit-reached", message)
        if self._best_point:
            result["best_point"] = best_point(transform_of(self.case), self._best_point)
        self._conclude(Conclusion(result))

    def _give_up(self, status: Status, message: str) -> None:
        self._conclude(Conclusion(unanswered(self.case.analysis.method, status, message)))

    def _conclude(self, conclusion: Conclusion) -> None:
        result = self._with_standing_keys(conclusion.result)
        result["iterations"], result["rounds"] = len(self.iterations), self.rounds
        result["evaluations"], result["reused"] = self.evaluations, self.reused
        result["cost"] = {purpose: self.cost[purpose] for purpose in PURPOSES}
        result, arrays = self._in_users_terms(self.case, result, conclusion)
        is_resumable = result["status"] == "converged" and bool((result.get("sampling") or {}).get("crashed"))
        if is_resumable:  # --retry-failed replays up to the first crash, and goes on from there
            self.save()
        self.study.begin(self._dispatcher.workers)
        self.study.note_end(self.id, result)
        self._record_other_members(conclusion)  # first, so that a kill leaves the checkpoint to go on from
        self.study.store.record_result(
            self.id,
            result,
            pack(conclusion.memory),
            self.iterations[self._saved_iterations :],
            len(self.iterations),
            arrays=arrays,
            resumable=is_resumable,
        )
        self.ended = True

    def _with_standing_keys(self, result: CaseResult) -> CaseResult:
        warnings = [*result.get("warnings", ()), *self.study.warnings]
        return result | CaseResult(method=self.case.analysis.method, warnings=warnings)

    def _record_other_members(self, first: Conclusion) -> None:
        """A family's cost is all its first member's. Without an answer, the others end as that one does."""
        study = self.study.study
        for position in range(1, len(self.case.analysis.family)):
            if self.study.position(case_id := study.record.cases[position].id) == position:  # not a repeated row
                ending = unanswered(self.case.analysis.method, first.result["status"], first.result["message"])
                own = first.others[position - 1] if first.others else Conclusion(ending)
                result, arrays = self._in_users_terms(study.case(position), self._with_standing_keys(own.result), own)
                result |= CaseResult(iterations=0, rounds=0, evaluations=0, reused=0, cost=dict.fromkeys(PURPOSES, 0))
                result |= CaseResult(collapsed_evaluations=0, failed_evaluations=0, failed_runs=[])
                self.study.store.record_result(case_id, result, pack(own.memory), [], 0, arrays=arrays)

    def _in_users_terms(
        self, case: Case, result: CaseResult, conclusion: Conclusion
    ) -> tuple[CaseResult, dict[str, Vector]]:
        """With the arrays that are too long for it."""
        for name, size in (result.get("design") or {}).items():
            case = case.with_value(name, size)
        outputs = self._describe_runs(result, case, conclusion.anchor_x)
        if self._stored and conclusion.anchor_x is None and "design_point_x" in result:  # it has been through this
            result["warnings"] = list(dict.fromkeys(result["warnings"]))
            return result, self.study.store.arrays(self.id)
        result, arrays = user_terms.finished(case, with_hazards(case, result, conclusion.failures))
        if (x := conclusion.anchor_x if conclusion.design_x is None else conclusion.design_x) is not None:
            arrays |= at_design_point.describe(result, case, self.study.study.limit_states, x, outputs)
        return result, arrays


def unanswered(method: str, status: Status, message: str) -> CaseResult:
    return {"method": method, "status": status, "message": message, "beta": None, "failure_probability": None}
