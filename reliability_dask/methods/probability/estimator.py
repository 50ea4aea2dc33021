"""The one way in to sampling, for every method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reliability_dask.core.asking import Asking, workers
from reliability_dask.core.problem import Problem
from reliability_dask.methods.probability import assisted, direct
from reliability_dask.methods.probability.direct import Leads
from reliability_dask.methods.probability.estimate import ProbabilityEstimate, Spent
from reliability_dask.methods.probability.lines import Tangent
from reliability_dask.methods.steps import Ask
from reliability_dask.numerics.surrogate.known import known_to
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Vector
from reliability_dask.records.sampling import DECISIVE_COV, EstimateSoFar, is_undecided


@dataclass(frozen=True, eq=False)
class DesignPoints:
    """What searches have found of the event."""

    u: Sequence[Vector] = ()
    median_is_safe: bool = True
    gradient: Vector | None = None  # where there is only one, on a smooth surface


class Estimator:
    """With a target, it samples on, within its budget, until the interval is on one side of that."""

    def __init__(self, problem: Problem, target_beta: float | None = None, spent: Spent | None = None) -> None:
        self._space, self._target = SampleSpace(problem), target_beta
        self._state: Any = assisted.AssistedSampling(
            Leads(True, np.empty((0, self._space.size))), np.empty((0, self._space.size)), spent or Spent()
        )

    def then(self, problem: Problem, target_beta: float | None = None) -> "Estimator":
        """For another event, on what is left of the budget."""
        return Estimator(problem, target_beta, replace(self._state.spent, history=()))

    @property
    def uses_surrogate(self) -> bool:
        return assisted.suits(self._space)

    def explore(self) -> Asking[Surrogate | None]:
        """Only the runs that a first surrogate needs. None if no surrogate serves."""
        space = self._space
        while self.uses_surrogate:
            known, first = known_to(space), assisted.first_count(space)
            if known is not None and known.usable.sum() >= first:
                return None if known.is_stepped else Surrogate(space, known)
            if self._state.spent.evaluations >= assisted.MOST_TRIES * first or not self._state.spent.left(
                space.settings
            ):
                break
            step = assisted.first_runs(space, self._state, known, (yield from workers()))
            self._state = assisted.absorbed(space, step.state, (yield from space.problem.ask(step.batch)))
        return None

    def run(self, design_points: DesignPoints | None = None) -> Asking[ProbabilityEstimate]:
        """May be called again, and then goes on with what the archive has gained."""
        while True:
            found = yield from self._sample(design_points or DesignPoints())
            settings = self._space.settings
            if not is_undecided(found.result, self._target) or settings.cov <= DECISIVE_COV:
                return replace(found, result=found.result | {"target_beta": self._target})  # type: ignore[arg-type]
            self._space = replace(self._space, cov=max(DECISIVE_COV, settings.cov / 1.75))

    def _sample(self, given: DesignPoints) -> Asking[ProbabilityEstimate]:
        space, state, width = self._space, self._state, (yield from workers())
        points = np.reshape([u[space.columns] for u in given.u], (-1, space.size))
        leads = replace(state.leads, design_points=points)
        leads = replace(leads, of_failure=given.median_is_safe) if len(points) else leads
        if given.gradient is not None and 0 < (slope := float(np.linalg.norm(given.gradient[space.columns]))) < np.inf:
            way = given.gradient[space.columns] / slope * (-1 if given.median_is_safe else 1)
            leads = replace(leads, tangent=Tangent(way, slope, float(points[0] @ way)))
        if self.uses_surrogate and isinstance(state, assisted.AssistedSampling):
            step = assisted.plan(space, replace(state, leads=leads), width)
        else:
            step = direct.start(space, leads, state.spent)
        while isinstance(step, Ask):
            history = step.state.spent.history
            so_far = dict(zip(EstimateSoFar.__annotations__, history[-1][1:], strict=True)) if history else None
            values = yield from space.problem.ask(replace(step.batch, estimate=so_far))  # type: ignore[arg-type]
            if isinstance(step.state, assisted.AssistedSampling):
                self._state = assisted.absorbed(space, step.state, values)
                step = assisted.plan(space, self._state, values.width)
            else:
                self._state = replace(step.state, spent=step.state.spent.plus(values, space.event_g(values)))
                step = direct.advance(space, step.state, values)
        return replace(step.result, space=space)
