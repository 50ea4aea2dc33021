"""The runs of the model, and the one surrogate that all the questions of a case share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from reliability_dask.core.asking import Asking, together, workers
from reliability_dask.core.batches import Values
from reliability_dask.core.problem import Problem
from reliability_dask.methods.lifetime.question import Question
from reliability_dask.methods.lifetime.response import Response
from reliability_dask.methods.probability import exploration
from reliability_dask.methods.probability.budget import Budget
from reliability_dask.numerics.surrogate.known import Known, known_to
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.result import Status

REACH = 4.5  # in u: the first runs include both tails of each variable
JITTER = 0.2  # in u, so that with one variable no two of the others coincide
FIRST_RUNS, FIRST_RUNS_PER_INPUT = 12, 2  # besides those
FEWEST_USABLE, MOST_STEPS_TRIED = 8, 50
EVIDENCE_SHARE, EVIDENCE_SPREAD = 0.3, 1.3  # of the first runs; and in u, since evidence is mostly of usual structures


@dataclass(eq=False)
class NoAnswer(Exception):
    status: Status
    message: str


class Learner:
    def __init__(self, problem: Problem) -> None:
        self._space = SampleSpace(problem)
        self.budget, self.is_exact = Budget(self._space), not problem.case.has_model
        self._fit: tuple[int, Surrogate] | None = None
        self._streams, self._is_new = 0, False

    def rng(self, question: Question) -> np.random.Generator:
        """Cases that share an archive must not draw the same points, nor may one draw a point that it has learnt."""
        self._streams += 1
        return question.space.rng(question.space.stream, self._streams, self._known_count)

    @property
    def _known_count(self) -> int:
        runs = self._space.problem.known_runs()
        return len(runs.x) if runs else 0

    def response(self, question: Question) -> Response:
        if self.is_exact:
            return Response(question, None)
        if self._fit is None or self._fit[0] != self._known_count:
            known = known_to(self._space)
            assert known is not None
            self._fit = self._known_count, Surrogate(self._space, known)
        return Response(question, self._fit[1].at(question.space))

    def run(self, question: Question, v: Matrix, moments: Vector) -> Asking[Values]:
        """The question may be at other sizes than the case."""
        x, parameters = question.inputs(v, moments)
        moved = {name: np.full(len(x), value) for name, value in question.problem.moved.items()}
        return (yield from self.budget.spend(x, moved | parameters))

    def filled(self, runs: int) -> Asking[int]:
        """As many more as make whole rounds, within reason and the budget."""
        width = yield from workers()
        return min(width * math.ceil(runs / width), 4 * runs, self.budget.left)

    def explore(self, question: Question, sizes: Mapping[str, tuple[float, ...]]) -> Asking[None]:
        """First runs in all directions, at all times and over the range of `sizes`, unless the archive has them."""
        if self.is_exact:
            return
        space, case = self._space, self._space.case
        varied = [
            name for name in (*question.settings, *sizes) if name in case.parameters and name in case.model_inputs
        ]
        tails = REACH * np.vstack([sign * space.axes(space.costly) for sign in (-1, 1)])
        spread = FIRST_RUNS + FIRST_RUNS_PER_INPUT * (int(space.costly.sum()) + len(varied))
        known = known_to(space)
        for tries in range(3):
            is_usable = known is not None and known.usable.sum() >= FEWEST_USABLE
            if not self.budget.left or (is_usable and (tries or _has_explored(known, varied, spread))):
                break
            count = min((yield from self.filled(len(tails) + spread)), max(self.budget.left // 2, 1))
            rng, tails = self.rng(question), tails[: 0 if tries else count // 2]
            v = JITTER * rng.standard_normal((count - len(tails), space.size))
            v += exploration.spread_out(space, tails, len(v), rng) if space.costly.any() else 0.0
            yield from self._run_anywhere(question, np.vstack([tails, v]), sizes, rng)
            known, self._is_new = known_to(space), True
        if known is None or not (known.usable.any() or known.values.collapsed.any()):
            raise NoAnswer("model-failed", "Every run of the model has failed.")
        if known.outputs is None:
            remedy = "Have the model give only the few that govern, in arrays of one length."
            raise BadKey(
                "model", f"time and evidence need a surrogate of its outputs, and those are too many. {remedy}"
            )
        if known.usable.sum() < (FEWEST_USABLE if space.costly.any() else 1):
            remedy = "Mend the runs that fail." if self.budget.crashed else "Raise analysis.sampling.max_evaluations."
            raise NoAnswer("stalled", f"Too few runs gave a value for a surrogate to be fitted. {remedy}")

    def untried_steps(self, question: Question) -> Vector:
        """Those that still need a run near failure, since a model may do something of its own in any one step."""
        time = question.time
        if not self._is_new or time.parameter not in self._space.case.model_inputs or time.remaining == 1:
            return np.empty(0, int)
        self._is_new, count = False, min(time.remaining, MOST_STEPS_TRIED, self.budget.left // 3)
        return np.linspace(time.survived, time.end - 1, count).round().astype(int)

    def _run_anywhere(
        self, question: Question, v: Matrix, sizes: Mapping[str, tuple[float, ...]], rng: np.random.Generator
    ) -> Asking[None]:
        count, end = len(v), question.time.end
        moments = rng.permutation(np.linspace(0, end - 1, count).round().astype(int))
        if seen := [end + number for number, each in enumerate(question.evidence) if each.outputs]:
            last = int(EVIDENCE_SHARE * count)
            v = np.vstack([v[: count - last], EVIDENCE_SPREAD * rng.standard_normal(v[:last].shape)])
            moments[count - last :] = np.resize(rng.permutation(seen), last)
        values = {name: rng.permutation(np.linspace(min(own), max(own), count)) for name, own in sizes.items()}
        if not values:
            yield from self.run(question, v, moments)
            return
        sized = [Question.of(question.problem.at({n: own[row] for n, own in values.items()})) for row in range(count)]
        yield from together(*(self.run(own, v[[row]], moments[[row]]) for row, own in enumerate(sized)))


def _has_explored(known: Known | None, varied: list[str], count: int) -> bool:
    """A search's runs lie close together, and may all be at one time."""
    if known is None or not all(np.ptp(known.parameters.get(name, 0.0)) for name in varied):
        return False
    places = np.column_stack([known.v.round(1), *known.parameters.values()])
    return len(np.unique(places[known.placed & known.usable], axis=0)) >= count
