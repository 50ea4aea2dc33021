"""The one way in to sampling, for every method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reliability_dask.core.asking import Asking, workers
from reliability_dask.core.problem import Problem
from reliability_dask.methods.probability import assisted, direct
from reliability_dask.methods.probability.direct import Leads
from reliability_dask.methods.probability.estimate import Outcome, Spent
from reliability_dask.methods.probability.lines import Tangent
from reliability_dask.methods.steps import Ask
from reliability_dask.numerics.surrogate.known import known_to
from reliability_dask.numerics.surrogate.scene import Scene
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
        self._scene, self._target = Scene(problem), target_beta
        self._state: Any = assisted.AssistedSampling(
            Leads(True, np.empty((0, self._scene.size))), np.empty((0, self._scene.size)), spent or Spent()
        )

    def then(self, problem: Problem, target_beta: float | None = None) -> "Estimator":
        """For another event, on what is left of the budget."""
        return Estimator(problem, target_beta, replace(self._state.spent, history=()))

    @property
    def uses_surrogate(self) -> bool:
        return assisted.suits(self._scene)

    def explore(self) -> Asking[Surrogate | None]:
        """Only the runs that a first surrogate needs. None if no surrogate serves."""
        scene = self._scene
        while self.uses_surrogate:
            known, first = known_to(scene), assisted.first_count(scene)
            if known is not None and known.usable.sum() >= first:
                return None if known.is_stepped else Surrogate(scene, known)
            if self._state.spent.evaluations >= assisted.MOST_TRIES * first or not self._state.spent.left(
                scene.settings
            ):
                break
            step = assisted.first_runs(scene, self._state, known, (yield from workers()))
            self._state = assisted.absorbed(scene, step.state, (yield from scene.problem.ask(step.batch)))
        return None

    def run(self, design_points: DesignPoints | None = None) -> Asking[Outcome]:
        """May be called again, and then goes on with what the archive has gained."""
        while True:
            found = yield from self._sample(design_points or DesignPoints())
            settings = self._scene.settings
            if not is_undecided(found.result, self._target) or settings.cov <= DECISIVE_COV:
                return replace(found, result=found.result | {"target_beta": self._target})  # type: ignore[arg-type]
            self._scene = replace(self._scene, cov=max(DECISIVE_COV, settings.cov / 1.75))

    def _sample(self, given: DesignPoints) -> Asking[Outcome]:
        scene, state, width = self._scene, self._state, (yield from workers())
        points = np.reshape([u[scene.columns] for u in given.u], (-1, scene.size))
        leads = replace(state.leads, design_points=points)
        leads = replace(leads, of_failure=given.median_is_safe) if len(points) else leads
        if given.gradient is not None and 0 < (slope := float(np.linalg.norm(given.gradient[scene.columns]))) < np.inf:
            way = given.gradient[scene.columns] / slope * (-1 if given.median_is_safe else 1)
            leads = replace(leads, tangent=Tangent(way, slope, float(points[0] @ way)))
        if self.uses_surrogate and isinstance(state, assisted.AssistedSampling):
            step = assisted.plan(scene, replace(state, leads=leads), width)
        else:
            step = direct.start(scene, leads, state.spent)
        while isinstance(step, Ask):
            history = step.state.spent.history
            so_far = dict(zip(EstimateSoFar.__annotations__, history[-1][1:], strict=True)) if history else None
            values = yield from scene.problem.ask(replace(step.batch, estimate=so_far))  # type: ignore[arg-type]
            if isinstance(step.state, assisted.AssistedSampling):
                self._state = assisted.absorbed(scene, step.state, values)
                step = assisted.plan(scene, self._state, values.width)
            else:
                self._state = replace(step.state, spent=step.state.spent.plus(values, scene.heights(values)))
                step = direct.advance(scene, step.state, values)
        return replace(step.result, scene=scene)
