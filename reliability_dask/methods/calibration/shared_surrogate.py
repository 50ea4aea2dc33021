"""One surrogate for all members of an expensive model, over the variables, the members' keys and the factors."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from reliability_dask.core.asking import Asking, Running, together, workers
from reliability_dask.core.batches import Batch, Values
from reliability_dask.methods.calibration.family import Family
from reliability_dask.methods.calibration.indices import Index
from reliability_dask.methods.probability.estimator import Estimator
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import BadKey

T = TypeVar("T")

FIRST_SPREAD, SPREAD = 0.25, 0.08  # of the factors, in t: among the first runs, and among later ones


class SharedSurrogate:
    def __init__(self, family: Family) -> None:
        self._family, self._space = family, SampleSpace(family.problem)
        self._rng = self._space.rng(len(family))
        self.fit: Surrogate | None = None
        case = self._space.case
        varied = case.model_inputs & {*dict(case.analysis.family[0].inputs), family.time and family.time.parameter}
        parts = sum(not varied.isdisjoint(each.names) for each in case.model_parameters)
        self._inputs = int(self._space.costly.sum()) + min(len(varied), parts)

    def explore(self, t: Vector, reach: float) -> Asking[bool]:
        """Runs in all directions, out to this distance. Returns whether a surrogate can be fitted to them."""
        count = yield from self._filled(6 + 3 * self._inputs)
        v = self._rng.standard_normal((count, self._space.size))
        v *= reach * self._rng.uniform(0.3, 1, (count, 1)) / np.linalg.norm(v, axis=1, keepdims=True)
        return (yield from self._run(self._spread_members(count), t, list(v), FIRST_SPREAD))

    def teach(self, indices: Sequence[Index], t: Vector) -> Asking[bool]:
        """Runs where the members are now thought to fail."""
        members = self._spread_members((yield from self._filled(2 + self._inputs)))
        return (yield from self._run(members, t, [indices[each].near_failure(self._rng) for each in members], SPREAD))

    def run_at(self, points: Mapping[int, Matrix], t: Vector) -> Asking[dict[int, Vector]]:
        """At these members' points of v. Returns the x of each one's first, if all its runs gave a value."""
        if not points:
            return {}
        members, u = [self._family.member(i, t) for i in points], [*map(self._space.u_of, points.values())]
        values = yield from together(*(member.evaluate(own) for member, own in zip(members, u, strict=True)))
        yield from self.refit(t)
        every = zip(points, members, u, values, strict=True)
        return {i: member.transform.u_to_x(own)[0] for i, member, own, g in every if np.isfinite(g).all()}

    def _filled(self, count: int) -> Asking[int]:
        """Idle workers are given runs too, within reason."""
        width = yield from workers()
        return min(width * math.ceil(count / width), 2 * count)

    def _spread_members(self, count: int) -> list[int]:
        return np.resize(self._rng.permutation(len(self._family)), count).tolist()

    def _run(self, members: Sequence[int], t: Vector, points: Sequence[Vector], spread: float) -> Asking[bool]:
        """Each run has factors of its own, since only so is their effect learnt."""
        family, runs = self._family, []
        low, high = np.maximum(t - spread, family.low), np.minimum(t + spread, family.high)
        for position, point in zip(members, points, strict=True):
            member = family.member(position, self._rng.uniform(low, high))
            v, step = np.split(point, [self._space.size])
            if (time := family.time) and time.parameter:
                now = int(step[0] if len(step) else self._rng.integers(time.end))
                member = member.at({time.parameter: time.after(now + 1)})
            runs.append(member.evaluate(self._space.u_of(v[None]), "sampling"))
        yield from together(*runs)
        return (yield from self.refit(t))

    def refit(self, t: Vector) -> Asking[bool]:
        """If it can no longer be fitted, the last fit stands."""
        if self._family.time and (runs := self._family.problem.known_runs()) and runs.outputs is None:
            raise BadKey("model", "over time it needs a surrogate of its outputs, and those are too many. Give fewer.")
        self.fit = (yield from Estimator(self._family.member(0, t)).explore()) or self.fit
        return self.fit is not None

    def answered(self, method: Asking[T]) -> T:
        """What a method finds if the surrogate stands in for the model."""
        running = Running(method)
        running.step(None, 1)
        while running.batch is not None:
            running.step(self._values(running.batch), 1)
        return running.result

    def _values(self, batch: Batch) -> Values:
        assert self.fit is not None
        problem, names = self._family.problem, list(batch.parameters)
        table = np.column_stack([np.zeros(len(batch.x)), *batch.parameters.values()])
        g = np.empty((len(batch.x), len(problem.names)))
        for rows in np.split(np.arange(len(table)), 1 + np.flatnonzero(np.diff(table, axis=0).any(axis=1))):
            moved = {name: own for name, own in zip(names, table[rows[0], 1:], strict=True) if not np.isnan(own)}
            g[rows] = self.fit.at(SampleSpace(problem.at(moved))).limit_states(batch.x[rows])
        return Values(g, np.zeros(len(g), bool))
