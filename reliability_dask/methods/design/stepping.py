"""A step: stencils at the next design, at the worst points of the modes whose models are not yet good enough there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.methods import batches
from reliability_dask.methods.derivatives.noise import quantum_of
from reliability_dask.methods.design import runs, screening, stencils
from reliability_dask.methods.design.modes import FollowedMode, ModelledMode, Reading
from reliability_dask.methods.design.regression import MOST_NOISE
from reliability_dask.methods.design.state import Brief, Knowledge
from reliability_dask.methods.design.stencils import DesignStencil
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.steps import Batch, Values

SHARED, ALWAYS_SHARED = 0.2, 0.02  # points share a stencil within this share of the step, or within this distance
FIRST_SPREAD, LEAST_SPREAD = 3.0, 0.2  # of scattered runs, which otherwise go a third as far as the step did
GOOD, POOR = 0.1, 0.25  # an error in the index, as a share of the step's length
SHORTEST_JUDGED = 0.02  # the error of a shorter step is noise
LEAST_RADIUS = 0.01
SAME_POINT = 0.1  # two modes of one piece that come this near are one


@dataclass(frozen=True, eq=False)
class Move:
    """A step to take."""

    design: Vector
    modes: tuple[FollowedMode, ...]  # all of them, at their new points
    places: Sequence[Vector] = ()  # to measure with nothing expected
    expected: Sequence[tuple[ModelledMode, Reading]] = ()
    noise: float = 0.0  # in β
    error: float = math.inf  # of the local models there, over that allowed
    is_slow: bool = False  # that error has not fallen as it should
    values_only: bool = False  # the stencils are their centres alone


@plain
class Forecast:
    mode: int
    stencil: int
    g: float  # at the stencil's centre
    slope: float
    before: Vector  # the mode's point before this step
    length: float  # of the step, in u and the sizes together


@plain
class StepInFlight:
    design: Vector
    modes: tuple[FollowedMode, ...]
    stencils: tuple[DesignStencil, ...]
    forecasts: tuple[Forecast, ...]
    median_designs: Matrix
    error: float
    is_slow: bool


def ask(brief: Brief, knowledge: Knowledge, move: Move, width: int) -> tuple[StepInFlight, Batch]:
    sizes, inputs, design = brief.sizes, brief.inputs, move.design
    stride = float(np.linalg.norm(sizes.position(design) - sizes.position(knowledge.design)))
    places: list[Vector] = []
    for u in move.places:
        _place(places, u, ALWAYS_SHARED)
    forecasts = []
    for modelled, reading in move.expected:
        length = math.hypot(stride, float(np.linalg.norm(reading.u - modelled.mode.u)))
        number = _place(places, reading.u, max(SHARED * length * (not move.values_only), ALWAYS_SHARED))
        g = float(modelled.model.at(inputs.at(places[number], design))[0])
        # A model may be far steeper where no run has been, which must not make its error look small.
        slope = min(reading.slope, 2 * modelled.read(modelled.mode.u, 0.0, modelled.design).slope)
        forecasts.append(Forecast(knowledge.modes.index(modelled.mode), number, g, slope, modelled.mode.u, length))
    # Every other step goes the other way, which shows curvature, and avoids a run that failed.
    step = (
        stencils.step_for(brief.case.analysis.step, max(min(move.noise, MOST_NOISE), knowledge.noise))
        * (-1) ** knowledge.leg.steps
    )
    spread = max(max((each.length / 3 for each in forecasts), default=FIRST_SPREAD), LEAST_SPREAD)
    median_designs = _median_designs(brief, design, step)[: 1 if move.values_only else None]
    room = max(1, width - len(median_designs))
    if move.values_only or not places:
        laid = [stencils.single_run(inputs, u, design) for u in places]
    else:
        laid = stencils.stencils_at(inputs, places, design, step, spread, room, knowledge.stencils)
    parts = [
        sizes.carried(Batch(each.x, "design", iterates=True, beside=stencils.beside(inputs, each)), each.designs)
        for each in laid
    ]
    parts += [median_batch(brief, median_designs)] if len(median_designs) else []
    flight = StepInFlight(design, move.modes, tuple(laid), tuple(forecasts), median_designs, move.error, move.is_slow)
    return flight, batches.merge(parts, brief.case.parameters)


def _place(places: list[Vector], u: Vector, within: float) -> int:
    distances = [float(np.linalg.norm(u - other)) for other in places]
    if min(distances, default=math.inf) <= within:
        return int(np.argmin(distances))
    places.append(u)
    return len(places) - 1


def _median_designs(brief: Brief, design: Vector, step: float) -> Matrix:
    sizes = brief.sizes
    if not brief.costs.needs_runs.any():
        return np.empty((0, sizes.count))
    return np.array([design, *(sizes.stepped(design, axis, step) for axis in np.flatnonzero(sizes.free))])


def median_batch(brief: Brief, designs: Matrix) -> Batch:
    origin = np.zeros(len(brief.case.variables))
    x = np.array([brief.sizes.transform(design).u_to_x(origin) for design in designs])
    return brief.sizes.carried(Batch(x, "design"), designs)


def take_in(brief: Brief, knowledge: Knowledge, flight: StepInFlight, values: Values) -> Knowledge:
    inputs, counts = brief.inputs, [len(each.x) for each in flight.stencils]
    *answers, at_medians = batches.split(values, [*counts, len(flight.median_designs)])
    knowledge = _judged(brief, knowledge, flight, answers)
    modes, places = list(knowledge.modes), [inputs.of(each.x, each.designs) for each in flight.stencils]
    targets = {own: brief.targets[i] for own, i in brief.requirement_of.items() if not knowledge.by_searches[i]}
    values_only = 1 in counts
    for stencil, w, answer in () if values_only else zip(flight.stencils, places, answers, strict=True):
        modes += screening.new_modes(inputs, stencil, w, answer, targets, modes)
    numbers = np.repeat([-1 if values_only else knowledge.stencils + i for i in range(len(counts))], counts).astype(int)
    w = np.vstack([np.empty((0, inputs.count)), *places])
    return replace(
        knowledge,
        modes=_distinct(modes),
        log=runs.extended(knowledge.log, w, values.take(slice(len(w))), numbers, runs.columns_of(modes)),
        medians=brief.costs.extended(knowledge.medians, flight.median_designs, at_medians),
        stencils=knowledge.stencils + len(counts),
        leg=replace(knowledge.leg, steps=knowledge.leg.steps + 1, error=flight.error, has_settled=values_only),
        noise=knowledge.noise
        if values_only
        else max(_rounding(brief, flight, answers), knowledge.noise if knowledge.trials else 0.0),
    )


def _rounding(brief: Brief, flight: StepInFlight, answers: Sequence[Values]) -> float:
    """The noise of the model's last printed digit, in β, where g shows one."""
    noise, rows = 0.0, len(brief.inputs.variables) + 1
    for stencil, answer in zip(flight.stencils, answers, strict=True):
        steps = np.diag(stencil.x[1:rows, brief.inputs.variables] - stencil.x[0, brief.inputs.variables])
        steps = steps / brief.inputs.scale(stencil.u, stencil.design)[: rows - 1]
        for g in answer.g[: brief.inputs.count + 1].T:
            if np.isfinite(g).all() and steps.all() and (slope := float(np.linalg.norm((g[1:rows] - g[0]) / steps))):
                noise = max(noise, min(quantum_of(g) / math.sqrt(12) / slope, MOST_NOISE))
    return noise


def _judged(brief: Brief, knowledge: Knowledge, flight: StepInFlight, answers: Sequence[Values]) -> Knowledge:
    """The trust regions follow how well the runs were foretold. A step whose centre has no value is taken back."""
    modes, ratios = list(flight.modes), []
    for each in flight.forecasts:
        mode = modes[each.mode]
        error = abs(runs.column_of(answers[each.stencil], mode.column)[0] - each.g) / each.slope
        ratios.append(error / max(each.length, SHORTEST_JUDGED) if math.isfinite(error) else math.inf)
        moved = float(np.linalg.norm(mode.u - each.before))
        radius = adjusted(mode.radius, max(moved, each.length / 2), ratios[-1]) if each.before.any() else mode.radius
        modes[each.mode] = replace(mode, u=mode.u if math.isfinite(error) else each.before, radius=radius)
    worst, stride = max(ratios, default=0.0), brief.sizes.distance(flight.design, knowledge.design)
    if math.isfinite(worst) and not any(each.before.any() for each in flight.forecasts):
        worst = min(worst, POOR)  # no model from the median point alone is expected to hold on the sphere
    return replace(
        knowledge,
        design=flight.design if math.isfinite(worst) else knowledge.design,
        modes=tuple(modes),
        radius=adjusted(knowledge.radius, max(stride, *(each.length / 4 for each in flight.forecasts), 0.0), worst),
        leg=replace(knowledge.leg, setbacks=knowledge.leg.setbacks + (worst > POOR or flight.is_slow)),
    )


def adjusted(radius: float, length: float, ratio: float) -> float:
    """A trust radius, after a step of this length whose error was `ratio` times that."""
    if ratio > POOR:
        return min(radius, max(length / 2, LEAST_RADIUS))
    return max(radius, (4 if ratio < GOOD**2 else 2) * length) if ratio < GOOD else radius


def _distinct(modes: Sequence[FollowedMode]) -> tuple[FollowedMode, ...]:
    kept: list[FollowedMode] = []
    for mode in modes:
        if not any(other.column == mode.column and np.linalg.norm(other.u - mode.u) < SAME_POINT for other in kept):
            kept.append(mode)
    return tuple(kept)
