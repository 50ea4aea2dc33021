"""The optimum where no surrogate serves: FORM on the model at each step, and linear indices within move limits."""

from collections.abc import Callable

import numpy as np

from reliability_dask.core.asking import Asking, together
from reliability_dask.core.batches import Batch
from reliability_dask.methods.design.components import Components
from reliability_dask.methods.design.learning import MOVE_LIMIT
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.sora import Goals
from reliability_dask.methods.design.subproblem import Optimum, Subproblem
from reliability_dask.methods.design.trial import Analysis, Trial
from reliability_dask.methods.form.findings import Mode
from reliability_dask.records.arrays import Matrix, Vector

MOST_STEPS = 25
SMOOTH_STEP, ROUGH_STEP = 0.05, 0.3  # of the differences, in units of position

Index = Callable[[Vector], Vector]


def first_trial(task: DesignProblem, design: Vector) -> Asking[Trial]:
    """Where the start has no β, as when it collapses, the middle of the bounds and their ends are tried."""
    space, trials = task.space, []
    for each in (design, space.design((space.t_low + space.t_high) / 2), space.high, space.low):
        trials.append(trial := Trial(task, each, {}))
        yield from trial.search()
        if _has_beta(trial) and np.isfinite(trial.betas).any():
            return trial
    return min(trials, key=lambda trial: trial.shortfall)


def _has_beta(trial: Trial) -> bool:
    return not trial.has_failed and not (trial.betas == -np.inf).any()


def optimum(task: DesignProblem, trial: Trial, goals: Goals, path: list[Trial]) -> Asking[tuple[Optimum, Trial]]:
    """From a trial. Each first-order β keeps the gap that it has there to the sampled one. Adds its steps to `path`."""
    space, aims = task.space, goals.aims
    gaps = np.array([each.beta - each.form_beta if np.isfinite(each.form_beta) else 0.0 for each in trial.analyses])
    reach, last, indices = np.full(space.size, MOVE_LIMIT / 2), np.zeros(space.size), None
    for _ in range(MOST_STEPS):
        indices = indices or (yield from _linearised(task, trial))
        betas = np.array([each.form_beta for each in trial.analyses]) + gaps
        own = indices
        shifts = Goals(aims, trial.design, betas).gaps(lambda d: [index(d) for index in own]) - aims  # noqa: B023
        margins = lambda d: [index(d) + shift for index, shift in zip(own, shifts, strict=True)]  # noqa: B023, E731
        found = Subproblem(task, margins, trial.design).solve(*space.box(trial.design, reach), goals.excluded)
        step = space.position(found.design) - space.position(trial.design)
        error = max(each.error for each in trial.analyses) if not task.is_sampled else task.error
        if np.abs(step).max() < 1e-5 or (found.change < error and not (trial.shortfall and not task.is_sampled)):
            break
        moved = Trial(task, found.design, trial.starts)
        yield from moved.search()
        if task.is_discrete and any(np.array_equal(each.design, moved.design) for each in path):
            return found, moved  # it goes round in a circle
        path.append(moved)
        if not _has_beta(moved) or not np.isfinite(moved.betas).any():
            reach = np.full(space.size, np.abs(step).max() / 2)
            continue
        # A variable that turns back has its limit halved, and one that goes on at its limit has it widened.
        reach = np.where(step * last < 0, np.abs(step) / 2, np.where(np.abs(step) > 0.99 * reach, 1.5, 1.0) * reach)
        trial, last, indices = moved, step, None
    return found, trial


def _linearised(task: DesignProblem, trial: Trial) -> Asking[list[Index]]:
    """A smooth limit state takes a run for each design variable at each design point, and any other a search."""
    is_smooth = all(each.is_smooth for each in trial.analyses)
    designs = task.space.neighbours(trial.design, SMOOTH_STEP if is_smooth else ROUGH_STEP)
    costs = task.costs.measure(np.vstack([trial.design, designs]))
    if is_smooth:
        return (yield from together(costs, *(_at_points(task, trial, each, designs) for each in trial.analyses)))[1:]
    others = [Trial(task, design, trial.starts) for design in designs]
    yield from together(*(other.search() for other in others))
    yield from costs
    betas = np.array([[each.form_beta for each in own.analyses] for own in (trial, *others)])
    alone = Components(np.empty((0, 0)), add_up=False)
    return [_linear(task, trial, designs, own[:, None][:, np.isfinite(own[:1])], alone) for own in betas.T]


def _at_points(task: DesignProblem, trial: Trial, own: Analysis, designs: Matrix) -> Asking[Index]:
    found = [(j, p) for j, each in enumerate(own.location.members) for p in each.pieces or each.points]
    found.sort(key=lambda pair: pair[1].beta)
    if not found:
        return lambda _: np.empty(0)
    u, event = np.array([point.u for _, point in found]), own.problem.event
    problems = [task.space.at(design).of(event) for design in (trial.design, *designs)]
    answers = yield from together(*(problem.ask(Batch(problem.transform.u_to_x(u), "search")) for problem in problems))
    g = np.array([values.g[np.arange(len(u)), [j for j, _ in found]] for values in answers])
    betas = [point.beta for _, point in found] + g / np.linalg.norm([point.gradient for _, point in found], axis=1)
    alphas = np.array([Mode((j,), point).alpha for j, point in found])
    return _linear(task, trial, designs, betas, Components(alphas, add_up=task.is_sampled or task.is_for_system))


@np.errstate(all="ignore")
def _linear(task: DesignProblem, trial: Trial, designs: Matrix, betas: Matrix, components: Components) -> Index:
    """`betas` has a row for the trial's design and one for each of its neighbours."""
    space, t = task.space, task.space.position(trial.design)
    slopes = (betas[1:] - betas[0]) / np.diag(space.position(designs) - t)[:, None]
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    return lambda design: components.indices(betas[0] + (space.position(design) - t) @ slopes)
