"""A member's β over time, as a function of the factors."""

from collections.abc import Callable

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.methods.calibration.family import Family
from reliability_dask.methods.calibration.indices import SampledIndex
from reliability_dask.methods.lifetime.question import Question
from reliability_dask.methods.lifetime.response import Response
from reliability_dask.methods.probability.adaptive import Evaluate
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector

REACH = 0.1  # in t: a greater move calls for new histories


class HistoryIndex(SampledIndex):
    """Of each history only the worst moment is kept, as a row of v and then its step.

    A small change of the factors leaves that moment the worst, so it alone gives the change of β.
    """

    def __init__(self, family: Family, position: int, count: int, surrogate: Callable[[], Surrogate | None]) -> None:
        super().__init__(family, position, count)
        self._surrogate, self._drawn_at = surrogate, family.start

    def _evaluator(self, t: Vector) -> Evaluate:
        question, surrogate = Question.of(self._at(t)), self._surrogate()
        response = Response(question, surrogate and surrogate.at(question.space))

        def evaluate(rows: Matrix) -> Asking[Vector]:
            yield from ()
            return response.at(rows[:, :-1], rows[:, -1].astype(int)).value

        return evaluate

    def _is_stale(self, t: Vector) -> bool:
        return super()._is_stale(t) or np.abs(t - self._drawn_at).max() > REACH

    def _drawn(self, t: Vector) -> Asking[tuple[Matrix, Vector, Vector]]:
        """Of the first reference period, or the last if that is worse. The check allows for any that lies between."""
        self._drawn_at, question, found = t, Question.of(self._at(t)), []
        time = question.time
        for start in sorted({time.survived, time.end - time.reference if time.parameter else time.survived}):
            found.append((yield from self._of_period(question, self._evaluator(t), start)))
        return max(found, key=lambda each: each[1] @ (each[2] <= 0))

    def _of_period(self, question: Question, evaluate: Evaluate, start: int) -> Asking[tuple[Matrix, Vector, Vector]]:
        """Each history has ordinary loads, but for one step of the period, where it has a sample of the proposal.

        Its weight allows for every step that this could have been. Failing within the period is failing by its end,
        less failing before its start, so the worst moment of that earlier time is kept too, with the opposite weight.
        """
        count, end, rng = self._count, start + question.time.reference, question.space.rng(self._position)

        def at(step: int, v: Matrix) -> Matrix:
            return np.column_stack([v, np.full(len(v), step)])

        proposal = yield from self._proposal(lambda v: evaluate(at(end - 1, v)), rng)
        drawn, own_step = proposal.draw(count, rng), rng.integers(start, end, (count, 1))
        lengths = np.where(question.periods, question.periods, end)
        ordinary, worst = np.zeros_like(drawn), at(0, drawn)
        least, density, before = np.full(count, np.inf), np.zeros(count), (worst[:0], np.empty(0))
        for step in range(end):
            is_new = step % lengths == 0
            ordinary[:, is_new] = rng.standard_normal((count, is_new.sum()))
            v = np.where(own_step // lengths == step // lengths, drawn, ordinary)
            if step == start > 0:
                before = worst, least
            if step >= start:
                density += 1 / proposal.weights(v)
            g = yield from evaluate(rows := at(step, v))
            worst, least = np.where((g < least)[:, None], rows, worst), np.fmin(g, least)
        weights = (end - start) / count / density
        if not start:
            return worst, weights, least
        differs = least < before[1]  # the others cancel
        rows = np.vstack([worst[differs], before[0][differs]])
        return rows, np.r_[weights[differs], -weights[differs]], np.r_[least[differs], before[1][differs]]
