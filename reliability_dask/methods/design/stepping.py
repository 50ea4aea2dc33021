"""A step: stencils at the next design, at the worst points of the modes whose models are not yet good enough there."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.batches import Batch, Values
from reliability_dask.methods.design import branches, pieces, runs, stencils
from reliability_dask.methods.design.modes import FollowedMode
from reliability_dask.methods.design.plans import Step
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.regression import MOST_NOISE
from reliability_dask.methods.design.state import DesignState
from reliability_dask.methods.design.stencils import DesignStencil
from reliability_dask.methods.design.stepwise import batches, searches
from reliability_dask.numerics.differences.noise import quantum_of
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain

SHARED, ALWAYS_SHARED = 0.2, 0.02  # points share a stencil within this share of the step, or within this distance
FIRST_SPREAD, LEAST_SPREAD = 3.0, 0.2  # of scattered runs, which otherwise go a third as far as the step did
GOOD, POOR = 0.1, 0.25  # an error in the index, as a share of the step's length
SHORTEST_JUDGED = 0.02  # the error of a shorter step is noise
LEAST_RADIUS = 0.01
SAME_POINT = 0.1  # two modes of one piece that come this near are one


@plain
class Prediction:
    mode: int
    stencil: int
    g: float  # at the stencil's centre
    slope: float
    before: Vector  # the mode's point before this step
    length: float  # of the step, in u and the sizes together


@plain
class RunningStep:
    design: Vector
    modes: tuple[FollowedMode, ...]
    stencils: tuple[DesignStencil, ...]
    predictions: tuple[Prediction, ...]
    median_designs: Matrix
    error: float
    is_slow: bool
    unmodelled: tuple[int, ...]  # the modes that are measured with nothing expected


def ask(problem: DesignProblem, state: DesignState, plan: Step, width: int) -> tuple[RunningStep, Batch]:
    sizes, inputs, design = problem.sizes, problem.inputs, plan.design
    stride = float(np.linalg.norm(sizes.position(design) - sizes.position(state.design)))
    places: list[Vector] = [] if plan.modes else [searches.problem_of(sizes.at(design)).start_u()]
    for u in (mode.u for mode in plan.measured):
        _place(places, u, ALWAYS_SHARED)
    predictions = []
    for modelled, worst in plan.expected:
        length = math.hypot(stride, float(np.linalg.norm(worst.u - modelled.mode.u)))
        number = _place(places, worst.u, max(SHARED * length * (not plan.values_only), ALWAYS_SHARED))
        g = float(modelled.model.at(inputs.at(places[number], design))[0])
        # A model may be far steeper where no run has been, which must not make its error look small.
        slope = min(worst.slope, 2 * modelled.read(modelled.mode.u, 0.0, modelled.design).slope)
        predictions.append(Prediction(state.modes.index(modelled.mode), number, g, slope, modelled.mode.u, length))
    # Every other step goes the other way, which shows curvature, and avoids a run that failed.
    step = (
        stencils.step_for(problem.case.analysis.step, max(min(plan.noise, MOST_NOISE), state.noise))
        * (-1) ** state.recent.steps
    )
    spread = max(max((each.length / 3 for each in predictions), default=FIRST_SPREAD), LEAST_SPREAD)
    spread = abs(step) if state.has_branches else spread  # a far run might lie on another branch
    median_designs = _median_designs(problem, design, step)[: 1 if plan.values_only else None]
    room = max(1, width - len(median_designs))
    if plan.values_only or not places:
        laid = [stencils.single_run(inputs, u, design) for u in places]
    else:
        laid = stencils.stencils_at(inputs, places, design, step, spread, room, state.stencils)
    parts = [
        sizes.carried(Batch(each.x, "design", iterates=True, beside=stencils.beside(inputs, each)), each.designs)
        for each in laid
    ]
    parts += [median_batch(problem, median_designs)] if len(median_designs) else []
    running = RunningStep(
        design,
        plan.modes,
        tuple(laid),
        tuple(predictions),
        median_designs,
        plan.error,
        plan.is_slow,
        tuple(map(plan.modes.index, plan.measured)),
    )
    return running, batches.merge(parts, problem.case.parameters)


def _place(places: list[Vector], u: Vector, within: float) -> int:
    distances = [float(np.linalg.norm(u - other)) for other in places]
    if min(distances, default=math.inf) <= within:
        return int(np.argmin(distances))
    places.append(u)
    return len(places) - 1


def _median_designs(problem: DesignProblem, design: Vector, step: float) -> Matrix:
    sizes = problem.sizes
    if not problem.costs.needs_runs.any():
        return np.empty((0, sizes.count))
    return np.array([design, *(sizes.stepped(design, axis, step) for axis in np.flatnonzero(sizes.free))])


def median_batch(problem: DesignProblem, designs: Matrix) -> Batch:
    origin = np.zeros(len(problem.case.variables))
    x = np.array([problem.sizes.transform(design).u_to_x(origin) for design in designs])
    return problem.sizes.carried(Batch(x, "design"), designs)


def take_in(problem: DesignProblem, state: DesignState, running: RunningStep, values: Values) -> DesignState:
    inputs, counts = problem.inputs, [len(each.x) for each in running.stencils]
    *answers, at_medians = batches.split(values, [*counts, len(running.median_designs)])
    state = (_judged_by_branch if state.has_branches else _judged)(problem, state, running, answers)
    modes, places = list(state.modes), [inputs.of(each.x, each.designs) for each in running.stencils]
    targets = {own: problem.targets[i] for own, i in problem.requirement_of.items() if not state.by_trials[i]}
    values_only = 1 in counts
    for stencil, w, answer in () if values_only else zip(running.stencils, places, answers, strict=True):
        modes += pieces.new_modes(inputs, stencil, w, answer, targets, modes)
    numbers = np.repeat([-1 if values_only else state.stencils + i for i in range(len(counts))], counts).astype(int)
    w, own = np.vstack([np.empty((0, inputs.count)), *places]), runs.stencils_of(modes)
    return replace(
        state,
        modes=_distinct(modes),
        log=runs.extended(state.log, w, values.take(slice(len(w))), numbers, runs.columns_of(modes), own),
        medians=problem.costs.extended(state.medians, running.median_designs, at_medians),
        stencils=state.stencils + len(counts),
        recent=replace(state.recent, steps=state.recent.steps + 1, error=running.error, has_settled=values_only),
        noise=state.noise
        if values_only
        else max(_rounding(problem, running, answers), state.noise if state.trials else 0.0),
    )


def _rounding(problem: DesignProblem, running: RunningStep, answers: Sequence[Values]) -> float:
    """The noise of the model's last printed digit, in β, where g shows one."""
    noise, rows = 0.0, len(problem.inputs.variables) + 1
    for stencil, answer in zip(running.stencils, answers, strict=True):
        steps = np.diag(stencil.x[1:rows, problem.inputs.variables] - stencil.x[0, problem.inputs.variables])
        steps = steps / problem.inputs.scale(stencil.u, stencil.design)[: rows - 1]
        for g in answer.g[: problem.inputs.count + 1].T:
            if np.isfinite(g).all() and steps.all() and (slope := float(np.linalg.norm((g[1:rows] - g[0]) / steps))):
                noise = max(noise, min(quantum_of(g) / math.sqrt(12) / slope, MOST_NOISE))
    return noise


def _judged_by_branch(
    problem: DesignProblem, state: DesignState, running: RunningStep, answers: Sequence[Values]
) -> DesignState:
    """A mode is not to blame for a stencil that lies on another branch."""
    found: list[FollowedMode | None] = list(running.modes)
    for place, (stencil, answer) in enumerate(zip(running.stencils, answers, strict=True)):
        askers = {each.mode for each in running.predictions if each.stencil == place}
        askers |= {i for i in running.unmodelled if np.linalg.norm(state.modes[i].u - stencil.u) <= ALWAYS_SHARED}
        for column in runs.columns_of(state.modes[i] for i in sorted(askers) if state.modes[i].stencils is not None):
            found = branches.assigned(problem, state, found, column, stencil, state.stencils + place, answer, askers)

    def is_own(each: Prediction) -> bool:
        mode = found[each.mode]
        has_failed = np.isnan(answers[each.stencil].g[0]).any()
        return mode is not None and (
            mode.stencils is None or state.stencils + each.stencil in mode.stencils or has_failed
        )

    modes = tuple(mode or running.modes[i] for i, mode in enumerate(found))
    own = replace(running, modes=modes, predictions=tuple(filter(is_own, running.predictions)))
    judged = _judged(problem, state, own, answers)
    radius = judged.radius if own.predictions else state.radius
    return replace(
        judged, radius=radius, modes=tuple(mode for mode, kept in zip(judged.modes, found, strict=True) if kept)
    )


def _judged(problem: DesignProblem, state: DesignState, running: RunningStep, answers: Sequence[Values]) -> DesignState:
    """The trust regions follow how well the runs were predicted. A step whose centre has no value is taken back."""
    modes, ratios = list(running.modes), []
    for each in running.predictions:
        mode = modes[each.mode]
        error = abs(runs.column_of(answers[each.stencil], mode.column)[0] - each.g) / each.slope
        ratios.append(error / max(each.length, SHORTEST_JUDGED) if math.isfinite(error) else math.inf)
        moved = float(np.linalg.norm(mode.u - each.before))
        radius = adjusted(mode.radius, max(moved, each.length / 2), ratios[-1]) if each.before.any() else mode.radius
        modes[each.mode] = replace(mode, u=mode.u if math.isfinite(error) else each.before, radius=radius)
    worst, stride = max(ratios, default=0.0), problem.sizes.distance(running.design, state.design)
    if math.isfinite(worst) and not any(each.before.any() for each in running.predictions):
        worst = min(worst, POOR)  # no model from the median point alone is expected to hold on the sphere
    return replace(
        state,
        design=running.design if math.isfinite(worst) else state.design,
        modes=tuple(modes),
        radius=adjusted(state.radius, max(stride, *(each.length / 4 for each in running.predictions), 0.0), worst),
        recent=replace(state.recent, poor=state.recent.poor + (worst > POOR or running.is_slow)),
    )


def adjusted(radius: float, length: float, ratio: float) -> float:
    """A trust radius, after a step of this length whose error was `ratio` times that."""
    if ratio > POOR:
        return min(radius, max(length / 2, LEAST_RADIUS))
    return max(radius, (4 if ratio < GOOD**2 else 2) * length) if ratio < GOOD else radius


def _distinct(modes: Sequence[FollowedMode]) -> tuple[FollowedMode, ...]:
    kept: list[FollowedMode] = []
    for mode in modes:
        if mode.stencils is not None or not any(
            other.column == mode.column and np.linalg.norm(other.u - mode.u) < SAME_POINT for other in kept
        ):
            kept.append(mode)
    return tuple(kept)
