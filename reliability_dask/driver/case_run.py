"""One case under way: the conversation with its method, within the case's limits."""

import logging
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

from reliability_dask import methods
from reliability_dask.driver import at_design_point
from reliability_dask.driver.archive import Answered
from reliability_dask.driver.dispatch import Dispatcher
from reliability_dask.driver.open_study import OpenStudy
from reliability_dask.methods import user_terms
from reliability_dask.methods.analysis import Analysis, best_point
from reliability_dask.methods.sampling import estimate_so_far
from reliability_dask.records.archive import Archive
from reliability_dask.records.arrays import Vector
from reliability_dask.records.case import Case
from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.evaluation import PURPOSES, Purpose
from reliability_dask.records.plain import UnreadableState, pack, plain, unpack
from reliability_dask.records.result import CaseResult, Conclusion, Status
from reliability_dask.records.sampling import EstimateSoFar
from reliability_dask.records.steps import Ask, Batch, Done, Iteration, Values
from reliability_dask.records.stored import Checkpoint
from reliability_dask.study.quantities import Outputs

log = logging.getLogger(__name__)


@plain
class Position:
    """What a checkpoint holds for the driver."""

    state: object
    batch: Batch
    sent: bool  # and so already counted among the rounds
    evaluations: int
    cost: dict[Purpose, int] | None = None  # these two only for an expression, which has no ledger
    answered: tuple[Answered, ...] = ()
    before_crashes: bytes | None = None  # the position at the first batch of samples of which some crashed


class CaseRun(ABC):
    """Subclasses say how a batch becomes values."""

    def __init__(
        self, study: OpenStudy, case_id: str, dispatcher: Dispatcher, share: Callable[[], int], archive: Archive
    ) -> None:
        self.study = study
        self.id = case_id
        self.case = replace(study.study.case(study.position(case_id)), archive=archive)
        self.ended = False
        self.ask: Ask | None = None
        self.latest: Iteration | None = None
        self.iterations = self.rounds = self.reused = 0
        self._dispatcher = dispatcher
        self._share = share
        self._depths: Counter[int] = Counter()  # iterations by limit state, since each has a search of its own
        self._unsaved: list[Iteration] = []
        self._sent = False
        self._resumed = False
        self._before_crashes: bytes | None = None

    @property
    @abstractmethod
    def cost(self) -> Counter[Purpose]:
        """The evaluations so far, by purpose."""

    @property
    def evaluations(self) -> int:
        return self.cost.total()

    @property
    def sampled(self) -> EstimateSoFar | None:
        state = self.ask.state if self.ask else None
        return estimate_so_far(state.state if isinstance(state, Analysis) else state)

    @property
    def beta_so_far(self) -> float | None:
        """The search's, or where there is none the generalised index of the samples."""
        if self.latest:
            return self.latest.beta if math.isfinite(self.latest.beta) else None
        probability = sampled["failure_probability"] if (sampled := self.sampled) else 0.0
        return -NormalDist().inv_cdf(probability) if 0 < probability < 1 else None

    @property
    @abstractmethod
    def outstanding(self) -> int:
        """How many runs it waits for."""

    @abstractmethod
    def is_ready(self) -> bool: ...

    @abstractmethod
    def _send(self, batch: Batch) -> bool:
        """Start on the batch, unless it needs more evaluations than are left."""

    @abstractmethod
    def _values(self, batch: Batch) -> Values: ...

    def send_backups(self) -> None:  # noqa: B027
        """For its runs that are late. Called while most slots are idle."""

    def _describe_runs(self, result: CaseResult, case: Case, anchor_x: Vector | None) -> Outputs | None:
        """Add to a result what only the model's runs can tell, and return the outputs of the run at the anchor."""
        return None

    def _position(self) -> Position:
        assert self.ask is not None
        return Position(
            self.ask.state, self.ask.batch, self._sent, self.evaluations, before_crashes=self._before_crashes
        )

    def _restore(self, position: Position) -> None:
        self._sent, self._resumed, self._before_crashes = position.sent, True, position.before_crashes

    def _usable_checkpoint(self) -> Checkpoint | None:
        result = self.study.store.result(self.id)
        is_retry = result is not None and result["status"] not in ("pending", "limit-reached", "converged")
        return None if is_retry else self.study.store.checkpoint(self.id)

    def begin(self) -> None:
        checkpoint = self._usable_checkpoint()
        if checkpoint is None:
            neighbours = self.study.neighbours(self.id)
            self._consult(lambda width: methods.start(self.case, width, neighbours))
            return
        self.rounds, self.reused = checkpoint.rounds, checkpoint.reused
        self._count(list(self.study.store.iterations(self.id)))
        methods.procedure_of(self.case)  # makes the classes of its state known
        try:
            position = unpack(checkpoint.state)
        except UnreadableState:
            self._restart()
            return
        self._restore(position)
        self._pursue(Ask(position.state, position.batch))

    def step(self) -> None:
        try:
            self._step()
        except BadKey as fault:  # what only the model's outputs can show, such as arrays that do not fit each other
            raise InputError(f"{self.study.study.source}: {fault}") from None

    def _step(self) -> None:
        assert self.ask is not None
        state, values = self.ask.state, self._values(self.ask.batch)
        self._consult(lambda width: methods.advance(self.case, state, values, width))

    def save(self, position: bytes | None = None) -> None:
        position = position or pack(self._position())
        checkpoint = Checkpoint(self.id, position, self.iterations, self.rounds, self.reused, self.beta_so_far)
        self.study.begin(self._dispatcher.workers)
        self.study.store.record_step(checkpoint, self._unsaved)
        self._unsaved = []

    @property
    def budget(self) -> float:
        limit = self.case.analysis.max_evaluations
        return math.inf if limit is None else limit - self.evaluations

    @property
    def _slots_held(self) -> int:
        """By runs that it no longer waits for, and that cannot be ended."""
        return 0

    def _restart(self) -> None:
        log.info("The checkpoint of case %s is another release's, so it goes on from its last iteration.", self.id)
        self._resumed = False
        rows = () if self.case.fields else self.study.store.iterations(self.id)  # they keep no field's coefficients
        self._consult(lambda width: methods.restart(self.case, rows, width))

    def _consult(self, method: Callable[[int], Ask | Done[Conclusion]]) -> None:
        width = int(max(1, min(self._share() - self._slots_held, self.budget)))
        try:
            answer = method(width)
        except InputError as error:  # this case's numbers are impossible, which is no reason to stop the others
            self._give_up("stalled", str(error))
            return
        except Exception as error:
            if self._resumed:
                self._restart()
                return
            log.exception("The method failed on case %s.", self.id)
            self._give_up("stalled", f"The method itself failed ({error!r}). Please report this, with the log.")
            return
        self._sent = self._resumed = False
        self._unsaved += [user_terms.recorded(self.case, row) for row in answer.iterations]
        self._count(list(answer.iterations))
        if isinstance(answer, Done):
            self._conclude(answer.result)
        else:
            self._pursue(answer)

    def _count(self, rows: list[Iteration]) -> None:
        self.iterations += len(rows)
        self._depths.update(row.limit_state for row in rows)
        self.latest = rows[-1] if rows else self.latest

    def _pursue(self, ask: Ask) -> None:
        self.ask, settings = ask, self.case.analysis
        if ask.batch.iterates and max(self._depths.values(), default=0) >= settings.max_iterations:
            self._hold("max_iterations", settings.max_iterations)
        elif not self._send(ask.batch):
            self._hold("max_evaluations", settings.max_evaluations)

    def _hold(self, key: str, limit: int | None) -> None:
        message = (
            f"There is no answer yet, and analysis.{key} = {limit} allows no further step. "
            "Raise it and repeat the command: the case goes on from where it stands."
        )
        before = self.study.store.result(self.id)
        if self._resumed and before is not None and before.get("message") == message:
            self.study.note_end(self.id, before)
            self.ended = True
            return
        self.save()
        result = unanswered(self.case.analysis.method, "limit-reached", message)
        if self.ask and (best := best_point(self.case, self.ask.state)):
            result["best_point"] = best
        self._conclude(Conclusion(result))

    def _give_up(self, status: Status, message: str) -> None:
        self._conclude(Conclusion(unanswered(self.case.analysis.method, status, message)))

    def _conclude(self, conclusion: Conclusion) -> None:
        result = conclusion.result.copy()
        result["warnings"] = [*result.get("warnings", ()), *self.study.warnings]
        result["iterations"], result["rounds"] = self.iterations, self.rounds
        result["evaluations"], result["reused"] = self.evaluations, self.reused
        result["cost"] = {purpose: self.cost[purpose] for purpose in PURPOSES}
        case = self.case
        for name, size in (result.get("design") or {}).items():
            case = case.with_value(name, size)
        outputs = self._describe_runs(result, case, conclusion.anchor_x)
        result, arrays = user_terms.finished(case, result)
        if (x := conclusion.anchor_x if conclusion.design_x is None else conclusion.design_x) is not None:
            arrays |= at_design_point.describe(result, case, self.study.study.limit_states, x, outputs)
        is_resumable = result["status"] == "converged" and self._before_crashes is not None
        if is_resumable:  # --retry-failed goes on from there, so that it asks for the very same samples
            self.save(self._before_crashes)
        self.study.begin(self._dispatcher.workers)
        self.study.note_end(self.id, result)
        self.study.store.record_result(
            self.id,
            result,
            pack(conclusion.memory),
            self._unsaved,
            self.iterations,
            arrays=arrays,
            resumable=is_resumable,
        )
        self.ended = True


def unanswered(method: str, status: Status, message: str) -> CaseResult:
    return {"method": method, "status": status, "message": message, "beta": None, "failure_probability": None}
