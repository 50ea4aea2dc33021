"""Sequential optimisation and reliability assessment (Du and Chen 2004), on limit states that cost no run.

The most probable points are found with the design held, and the design with those points held, in turn. Earlier
points stay as cutting planes, so a member that no longer governs is not forgotten.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from reliability_dask.core.asking import Running
from reliability_dask.core.batches import Values
from reliability_dask.methods.design.components import Components
from reliability_dask.methods.design.problem import DesignProblem, Requirement
from reliability_dask.methods.design.subproblem import SLACK, Margins, Optimum, Subproblem
from reliability_dask.methods.probability.estimator import DesignPoints, Estimator
from reliability_dask.numerics.descent import STEP, descend
from reliability_dask.numerics.differences.space import FARTHEST, lengths
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.methods.sampling import SamplingSettings

MOST_CYCLES = 8
CLOUD, NEW_STARTS = 200, 6  # points of the sphere, and the worst of them, from which descents begin
SAME_POINT, MOST_POINTS = 0.5, 30  # in u; for one limit state
LEAST_RADIUS = 0.1
SURROGATE_SAMPLES = 30_000


@dataclass(frozen=True, eq=False)
class Goals:
    """What the analyses so far ask of the next design."""

    aims: Vector  # by requirement
    design: Vector | None = None  # the last that was analysed
    betas: Vector | None = None  # there: each approximation is shifted to agree with its own, if that is finite
    sampled: Mapping[int, Callable[[Vector], Vector]] = field(default_factory=dict)  # in place of a first-order index
    excluded: Collection[tuple[float, ...]] = ()

    def margins(self, indices: Margins) -> Margins:
        """How far each index is above its aim, once it is shifted by its gap."""
        shifts = -self.aims
        if self.design is not None and self.betas is not None:
            gaps = self.betas - np.array([own.min(initial=np.inf) for own in indices(self.design)])
            shifts = shifts + np.where(np.isfinite(gaps), gaps, 0.0)
        return lambda design: [own + shift for own, shift in zip(indices(design), shifts, strict=True)]


class Approximation:
    """The limit states at any design, from a surrogate or from the expression itself. A parallel system is one."""

    def __init__(self, task: DesignProblem, surrogate: Surrogate | None, design: Vector) -> None:
        self._task, self._surrogate, self._scales = task, surrogate, None
        self.space = SampleSpace(task.space.at(design))
        if task.is_parallel:
            usual = self.components(design, np.random.default_rng(0).standard_normal((CLOUD, self.space.size)))
            self._scales = np.array([np.nanstd(own.min(axis=1)) or 1.0 for own in usual])

    def components(self, design: Vector, v: Matrix) -> list[Matrix]:
        """For each limit state, columns whose least is its g: the members of an array or a min, and collapse."""
        problem = self._task.space.at(design)
        x = problem.transform.u_to_x(self.space.u_of(v))
        if self._surrogate is None:
            values, collapse = problem.values_from(x, {}), None
        else:
            values, collapse = self._surrogate.at(SampleSpace(problem)).values(x)
        found = []
        for j, g in enumerate(values.g.T):
            pieces, own = values.pieces(j), g[:, None]
            if pieces and pieces.kind == "min":  # a piece has no value where it cannot govern
                own = np.where(np.isnan(pieces.values), np.fmax.reduce(pieces.values, axis=1)[:, None], pieces.values)
            found.append(own if collapse is None else np.column_stack([own, collapse[:, j]]))
        if self._scales is None:
            return found
        return [(np.column_stack([own.min(axis=1) for own in found]) / self._scales).max(axis=1)[:, None]]

    def g(self, design: Vector, v: Matrix) -> Matrix:
        """A column a limit state."""
        problem = self._task.space.at(design)
        x = problem.transform.u_to_x(self.space.u_of(v))
        g = (
            self._surrogate.at(SampleSpace(problem)).limit_states(x)
            if self._surrogate
            else problem.values_from(x, {}).g
        )
        return g if self._scales is None else (g / self._scales).max(axis=1)[:, None]

    def sampled_beta(self, design: Vector, requirement: Requirement, modes: Matrix) -> float:
        """By importance sampling of the surrogate, as if it were the model. NaN if that is not to be trusted."""
        assert self._surrogate is not None
        problem = self._task.space.at(design)
        surrogate = self._surrogate.at(SampleSpace(problem))
        sampling = SamplingSettings(self._task.cov_for(requirement.target) / 2, SURROGATE_SAMPLES, self._task.seed)
        problem = replace(problem.of(requirement.event), archive=None)
        estimator = Estimator(problem.with_settings(replace(problem.settings, sampling=sampling)))
        running = Running(estimator.run(DesignPoints(list(self.space.u_of(modes)))))
        running.step(None, 1)
        while batch := running.batch:
            running.step(Values(surrogate.limit_states(batch.x), np.zeros(len(batch.x), bool)), 1)
        found = running.result.result
        return found["beta"] or np.nan if found["trusted"] else np.nan


@dataclass(frozen=True, eq=False)
class Points:
    """A limit state's components, each at a most probable point on a sphere, and least index first."""

    v: Matrix
    rows: Vector  # by component: its point
    columns: Vector  # of `Approximation.components`
    width: int  # how many columns that had
    slopes: Vector  # the length of the gradient
    betas: Vector  # the radius plus g over the slope, which is β where g is zero

    def betas_from(self, g: Matrix) -> Vector:
        """From the components at these points of another design. There, a change of sign may turn a min into a max."""
        own = g[self.rows, self.columns] if g.shape[1] == self.width else g.min(axis=1)[self.rows]
        return lengths(self.v[0]) + own / self.slopes

    def modes(self) -> Matrix:
        """The points, the one that governs first."""
        return self.v[list(dict.fromkeys(self.rows.tolist()))]

    @property
    def design_point(self) -> Vector:
        return self.v[self.rows[0]] * self.betas[0] / np.linalg.norm(self.v[0])


class Sora:
    """It keeps its points and radii from one solution to the next."""

    def __init__(self, task: DesignProblem) -> None:
        self._task, self._rng = task, np.random.default_rng(task.seed)
        self._members = [[0]] if task.is_parallel else [each.members for each in task.requirements]
        self.owners = [i for i, members in enumerate(self._members) for _ in members]  # by limit state
        self._radii = np.maximum(task.targets, LEAST_RADIUS)
        self.points: list[Points] = []
        self.margins = np.zeros(len(task.targets))  # by requirement, at the last design

    @np.errstate(all="ignore")
    def solve(self, model: Approximation, design: Vector, box: tuple[Vector, Vector], goals: Goals) -> Optimum:
        change = 0.0
        for _ in range(MOST_CYCLES):
            self.points = [self._assess(model, design, j) for j in range(len(self.owners))]
            optimum, radii = self.optimise(model, design, box, goals)
            moved = np.abs(radii - self._radii)[optimum.active].max(initial=0.0)
            design, self._radii, change = optimum.design, radii, change + optimum.change
            if optimum.change < max(SLACK, self._task.error / 2) and moved < LEAST_RADIUS:
                break
        return Optimum(design, optimum.cost, optimum.shortfall, change, optimum.active, optimum.marginal_costs)

    def _assess(self, model: Approximation, design: Vector, j: int) -> Points:
        radius, size = self._radii[self.owners[j]], model.space.size
        old = self.points[j].modes() if self.points else np.empty((0, size))
        cloud = self._rng.standard_normal((CLOUD, size))
        old, cloud = (radius * v / lengths(v)[:, None] for v in (old, cloud))
        starts = np.vstack([old, cloud[np.argsort(model.g(design, cloud)[:, j])[:NEW_STARTS]]])
        new, g, _ = descend(lambda v: model.g(design, v)[:, j], starts, radius)
        v = np.vstack([new[np.argsort(g)], old])
        v = v[~np.tril(lengths(v[:, None] - v) < SAME_POINT * min(1.0, radius), -1).any(axis=1)][:MOST_POINTS]
        around = model.components(design, (v[:, None] + STEP * np.eye(size + 1, size, -1)).reshape(-1, size))[j]
        around = around.reshape(len(v), size + 1, -1)
        slopes = np.linalg.norm(around[:, 1:] - around[:, :1], axis=1) / STEP
        slopes = np.fmax(slopes, np.abs(around[:, 0]) / FARTHEST) + np.finfo(float).tiny
        betas = np.nan_to_num(radius + around[:, 0] / slopes, nan=np.inf)
        # Each point holds the component that governs there, and each component is held where it is least safe.
        g = np.nan_to_num(around[:, 0], nan=np.inf)
        pairs = {*enumerate(g.argmin(axis=1).tolist()), *((k, i) for i, k in enumerate(g.argmin(axis=0).tolist()))}
        rows, columns = np.array(sorted(pairs, key=lambda pair: (betas[pair], pair))).T
        return Points(v, rows, columns, g.shape[1], slopes[rows, columns], betas[rows, columns])

    @np.errstate(all="ignore")
    def optimise(
        self, model: Approximation, design: Vector, box: tuple[Vector, Vector], goals: Goals
    ) -> tuple[Optimum, Vector]:
        """With the points held. Also the radii at which each requirement's nearest point would then be on g = 0."""
        points, task = self.points, self._task
        v, firsts = np.vstack([own.v for own in points]), np.cumsum([0, *(len(own.v) for own in points)])
        orders = [np.argsort(np.concatenate([points[j].betas for j in members])) for members in self._members]
        systems = []
        for members, order in zip(self._members, orders, strict=True):
            held = np.vstack([points[j].v[points[j].rows] for j in members])[order]
            systems.append(Components(held / lengths(held)[:, None], add_up=task.is_sampled or task.is_for_system))

        def betas(design: Vector) -> list[Vector]:
            values = zip(points, model.components(design, v), firsts, strict=False)
            own = [p.betas_from(g[first:]) for p, g, first in values]
            return [
                np.concatenate([own[j] for j in js])[order] for js, order in zip(self._members, orders, strict=True)
            ]

        def indices(design: Vector) -> list[Vector]:
            each = enumerate(zip(systems, betas(design), strict=True))
            return [
                goals.sampled[i](design) if i in goals.sampled else system.indices(own) for i, (system, own) in each
            ]

        margins = goals.margins(indices)
        optimum = Subproblem(task, margins, design).solve(*box, goals.excluded)
        self.margins = np.array([own.min() for own in margins(optimum.design)])
        radii = np.array([own.min() for own in betas(optimum.design)]) - self.margins
        return optimum, np.where(np.isfinite(radii), radii, self._radii).clip(LEAST_RADIUS, np.abs(goals.aims) + 3)
