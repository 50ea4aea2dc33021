"""The optimum on the surrogate, with runs at its most probable points until they no longer move it."""

import copy
from dataclasses import replace

import numpy as np

from reliability_dask.core.asking import Asking, together, workers
from reliability_dask.methods.design.problem import NEAR, DesignProblem
from reliability_dask.methods.design.sora import Approximation, Goals, Sora
from reliability_dask.methods.design.subproblem import Optimum, cost_scales
from reliability_dask.methods.probability.estimator import Estimator
from reliability_dask.numerics.surrogate.known import known_to
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.methods.sampling import DEFAULT_CHECK

FIRST_REACH, FIRST_SPREAD = 2.0, 1.5  # of the first runs: in units of position, and in u
MOVE_LIMIT = 4.0  # in units of position
SCATTER = 0.5  # of the runs around a most probable point, in both
WIDEST = 64  # runs at once, however many workers there are
MOST_ROUNDS = 15
SETTLED = 4.0  # times the error of a β
FURTHER_STARTS, WORTH_A_LOOK = 6, 0.05  # the second is a saving, in units like those of β


class Learner:
    """For an expression, the model is its own surrogate, and no run is needed."""

    model: Approximation

    def __init__(self, task: DesignProblem) -> None:
        self._task, self._rng, case = task, np.random.default_rng(task.seed), task.case
        self.sora, self.path = Sora(task), list[tuple[Vector, Vector]]()  # designs, with each limit state's β
        self._parameters = {name for name in task.space.names if name in case.parameters}
        self._varied = {n for n, free in zip(task.space.names, task.space.low < task.space.high, strict=True) if free}
        self._varied &= self._parameters & case.model_inputs
        self._inputs = int(task.problem.costly.sum()) + len(self._varied)

    def begin(self, design: Vector, *, is_warm: bool) -> Asking[bool]:
        """The first runs, unless those of neighbouring cases serve. False if no surrogate does."""
        task, case, count = self._task, self._task.case, 4 + 2 * self._inputs
        sampled = task.problem.with_settings(replace(case.analysis, sampling=case.analysis.sampling or DEFAULT_CHECK))
        moves_a_field = case.field_keys & {*task.space.names}
        if case.has_model and (moves_a_field or not Estimator(sampled).uses_surrogate):
            return False
        if (is_warm or not case.has_model) and self._fit(design, count):
            yield from self._run_costs(design, FIRST_REACH)
            return True
        for reach in FIRST_REACH * np.array([1, 3, 9]):  # wider, where most runs crash or collapse
            runs = max(count, min((yield from workers()), WIDEST) - self._cost_runs)
            v = FIRST_SPREAD * self._rng.standard_normal((runs, SampleSpace(task.problem).size))
            yield from self._run(task.space.scattered(design, reach, runs, self._rng), v, design, reach)
            if self._fit(design, count):
                return True
        return False

    def optimum(self, design: Vector, goals: Goals) -> Asking[Optimum]:
        """The first one is also shifted by the gaps that sampling the surrogate shows, which spares an analysis."""
        task = self._task
        if self.path:
            return (yield from self._local_optimum(design, goals))
        best = yield from self._best_of_starts(design, goals)
        if not (task.is_sampled and task.case.has_model) or task.is_parallel or best.shortfall > NEAR:
            return best
        betas = np.full(len(task.targets), np.nan)
        for i in np.flatnonzero(best.active):
            points = [own.design_point for own, j in zip(self.sora.points, self.sora.owners, strict=True) if j == i]
            betas[i] = self.model.sampled_beta(best.design, task.requirements[i], np.array(points))
        return (yield from self._local_optimum(best.design, replace(goals, design=best.design, betas=betas)))

    def _best_of_starts(self, design: Vector, goals: Goals) -> Asking[Optimum]:
        """Further starts cost no run, and only one that promises a saving is followed on the model."""
        space = self._task.space
        best = yield from self._local_optimum(design, goals)
        if not (self._task.has_cost or best.shortfall):
            return best
        whole, sora = (space.t_low, space.t_high), self.sora
        saving = WORTH_A_LOOK * cost_scales(self._task, best.design)[0]
        for start in space.scattered(design, np.inf, FURTHER_STARTS, self._rng):
            self.sora = copy.copy(sora)
            held = self.sora.optimise(self.model, start, whole, goals)[0]
            if held.beats(best, saving) and self.sora.solve(self.model, held.design, whole, goals).beats(best, saving):
                if (other := (yield from self._local_optimum(held.design, goals))).beats(best):
                    return other
                self._fit(best.design)
                break
        self.sora = sora
        return best

    def _local_optimum(self, design: Vector, goals: Goals) -> Asking[Optimum]:
        task, has_model = self._task, self._task.case.has_model
        reach, is_tested = MOVE_LIMIT, goals.design is not None  # by the runs of an analysis
        for _ in range(MOST_ROUNDS):
            self._fit(design)
            if not self.path:
                self.path.append((design, np.full(len(self.sora.owners), np.nan)))
            optimum = self.sora.solve(self.model, design, task.space.box(design, reach), goals)
            step, design = task.space.distance(design, optimum.design), optimum.design
            self.path.append((design, np.array([own.betas[0] for own in self.sora.points])))
            is_at_limit = step > 0.99 * reach and optimum.change > task.error
            is_settled = is_tested and step < 2 * SCATTER and optimum.change < SETTLED * task.error
            if not is_at_limit and (is_settled or not has_model or (goals.design is not None and step < SCATTER)):
                break
            reach, is_tested = reach * 2 if is_at_limit else MOVE_LIMIT, True
            if has_model:
                yield from self._run_around(design)
        return optimum

    def _run_around(self, design: Vector) -> Asking[None]:
        """The most probable point of each limit state that comes near its target, and a cloud around all of theirs."""
        sora, space = self.sora, self._task.space
        near = sora.margins <= max(NEAR, sora.margins.min())
        modes = [own.modes() for own, i in zip(sora.points, sora.owners, strict=True) if near[i]]
        first, every = np.array([own[0] for own in modes]), np.vstack(modes)
        count = max(2 + self._inputs // 2, min((yield from workers()), WIDEST) - len(first) - self._cost_runs)
        cloud = every[self._rng.permutation(max(count, len(every)))[:count] % len(every)]
        cloud = cloud + SCATTER * self._rng.standard_normal(cloud.shape)
        designs = np.vstack([np.tile(design, (len(first), 1)), space.scattered(design, SCATTER, count, self._rng)])
        yield from self._run(designs, np.vstack([first, cloud]), design, SCATTER)

    @property
    def _cost_runs(self) -> int:
        return 2 + self._task.space.size if self._task.costs.need_runs.any() else 0

    def _run(self, designs: Matrix, v: Matrix, centre: Vector, reach: float) -> Asking[None]:
        u = SampleSpace(self._task.problem).u_of(v)
        runs = (self._task.space.at(design).evaluate(own[None]) for design, own in zip(designs, u, strict=True))
        yield from together(self._run_costs(centre, reach), *runs)

    def _run_costs(self, centre: Vector, reach: float) -> Asking[None]:
        if self._cost_runs:
            others = self._task.space.scattered(centre, reach, self._cost_runs - 1, self._rng)
            yield from self._task.costs.measure(np.vstack([centre, others]))

    def _fit(self, design: Vector, fewest: int = 0) -> bool:
        """False if the known runs do not serve."""
        task, surrogate = self._task, None
        if task.case.has_model:
            known = known_to(space := SampleSpace(task.space.at(design)))
            if known is None or known.usable.sum() < fewest or known.is_stepped:
                return False
            # Where g itself is approximated, the runs do not show what a parameter outside the model does to it.
            is_hidden = known.outputs is None and self._parameters & task.case.outside_inputs
            if is_hidden or not self._varied <= known.parameters.keys():
                return False
            surrogate = Surrogate(space, known)
        self.model = Approximation(task, surrogate, design)
        return True
