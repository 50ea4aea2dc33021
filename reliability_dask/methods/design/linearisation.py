"""The optimum where no surrogate serves: FORM on the model at each step, and linear indices within move limits."""

from collections.abc import Callable
from functools import partial

import numpy as np

from reliability_dask.core.asking import Asking, together
from reliability_dask.core.batches import Batch
from reliability_dask.methods.design.analysis import Analysis, RequirementAnalysis
from reliability_dask.methods.design.components import Components
from reliability_dask.methods.design.learning import MOVE_LIMIT
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.sora import Goals
from reliability_dask.methods.design.subproblem import Optimum, Subproblem
from reliability_dask.methods.form.findings import Mode
from reliability_dask.records.arrays import Matrix, Vector

MOST_STEPS = 25
SMOOTH_STEP, ROUGH_STEP = 0.05, 0.3  # of the differences, in units of position

Index = Callable[[Vector], Vector]


def first_analysis(task: DesignProblem, design: Vector) -> Asking[Analysis]:
    """Where the start has no β, as when it collapses, the middle of the bounds and their ends are tried."""
    space, analyses = task.space, []
    for each in (design, space.design((space.t_low + space.t_high) / 2), space.high, space.low):
        analyses.append(analysis := Analysis(task, each, {}))
        yield from analysis.search()
        if _has_beta(analysis) and np.isfinite(analysis.betas).any():
            return analysis
    return min(analyses, key=lambda analysis: analysis.shortfall)


def _has_beta(analysis: Analysis) -> bool:
    return not analysis.has_failed and not (analysis.betas == -np.inf).any()


def optimum(
    task: DesignProblem, analysis: Analysis, goals: Goals, path: list[Analysis]
) -> Asking[tuple[Optimum, Analysis]]:
    """Each first-order β keeps the gap to the sampled one that it has in `analysis`. Adds its steps to `path`."""
    space, aims = task.space, goals.aims
    gaps = np.array([each.beta - each.form_beta if np.isfinite(each.form_beta) else 0.0 for each in analysis.parts])
    reach, last, indices = np.full(space.size, MOVE_LIMIT / 2), np.zeros(space.size), None
    for _ in range(MOST_STEPS):
        indices = indices or (yield from _linearised(task, analysis))
        betas = np.array([each.form_beta for each in analysis.parts]) + gaps
        margins = Goals(aims, analysis.design, betas).margins(partial(_each_at, indices))
        found = Subproblem(task, margins, analysis.design).solve(*space.box(analysis.design, reach), goals.excluded)
        step = space.position(found.design) - space.position(analysis.design)
        error = max(each.error for each in analysis.parts) if not task.is_sampled else task.error
        if np.abs(step).max() < 1e-5 or (found.change < error and not (analysis.shortfall and not task.is_sampled)):
            break
        moved = Analysis(task, found.design, analysis.starts)
        yield from moved.search()
        if task.is_discrete and any(np.array_equal(each.design, moved.design) for each in path):
            return found, moved  # it goes round in a circle
        path.append(moved)
        if not _has_beta(moved) or not np.isfinite(moved.betas).any():
            reach = np.full(space.size, np.abs(step).max() / 2)
            continue
        # A variable that turns back has its limit halved, and one that goes on at its limit has it widened.
        reach = np.where(step * last < 0, np.abs(step) / 2, np.where(np.abs(step) > 0.99 * reach, 1.5, 1.0) * reach)
        analysis, last, indices = moved, step, None
    return found, analysis


def _each_at(indices: list[Index], design: Vector) -> list[Vector]:
    return [index(design) for index in indices]


def _linearised(task: DesignProblem, analysis: Analysis) -> Asking[list[Index]]:
    """A smooth limit state takes a run for each design variable at each design point, and any other a search."""
    is_smooth = all(each.is_smooth for each in analysis.parts)
    designs = task.space.neighbours(analysis.design, SMOOTH_STEP if is_smooth else ROUGH_STEP)
    costs = task.costs.measure(np.vstack([analysis.design, designs]))
    if is_smooth:
        return (yield from together(costs, *(_at_points(task, analysis, each, designs) for each in analysis.parts)))[1:]
    others = [Analysis(task, design, analysis.starts) for design in designs]
    yield from together(*(other.search() for other in others))
    yield from costs
    betas = np.array([[each.form_beta for each in own.parts] for own in (analysis, *others)])
    alone = Components(np.empty((0, 0)), add_up=False)
    return [_linear(task, analysis, designs, own[:, None][:, np.isfinite(own[:1])], alone) for own in betas.T]


def _at_points(task: DesignProblem, analysis: Analysis, own: RequirementAnalysis, designs: Matrix) -> Asking[Index]:
    found = [(j, p) for j, each in enumerate(own.location.members) for p in each.pieces or each.points]
    found.sort(key=lambda pair: pair[1].beta)
    if not found:
        return lambda _: np.empty(0)
    u, event = np.array([point.u for _, point in found]), own.problem.event
    problems = [task.space.at(design).of(event) for design in (analysis.design, *designs)]
    answers = yield from together(*(problem.ask(Batch(problem.transform.u_to_x(u), "search")) for problem in problems))
    g = np.array([values.g[np.arange(len(u)), [j for j, _ in found]] for values in answers])
    betas = [point.beta for _, point in found] + g / np.linalg.norm([point.gradient for _, point in found], axis=1)
    alphas = np.array([Mode((j,), point).alpha for j, point in found])
    return _linear(task, analysis, designs, betas, Components(alphas, add_up=task.is_sampled or task.is_for_system))


@np.errstate(all="ignore")
def _linear(task: DesignProblem, analysis: Analysis, designs: Matrix, betas: Matrix, components: Components) -> Index:
    """`betas` has a row for the analysed design and one for each of its neighbours."""
    space, t = task.space, task.space.position(analysis.design)
    slopes = (betas[1:] - betas[0]) / np.diag(space.position(designs) - t)[:, None]
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    return lambda design: components.indices(betas[0] + (space.position(design) - t) @ slopes)
