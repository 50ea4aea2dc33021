"""The design problem on the local models, and its solution: the next design to go to.

The worst points and the design are improved in turn. With the points held still, each index has the right value and
slope, but lacks the curvature that their motion adds. So a size whose step turns back has its move limit halved.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reliability_dask.methods.design import catalogue, trials, union
from reliability_dask.methods.design.costs import LocalCosts
from reliability_dask.methods.design.modes import FollowedMode, ModelledMode, Reading
from reliability_dask.methods.design.regression import LocalModel
from reliability_dask.methods.design.state import Brief, Knowledge
from reliability_dask.methods.design.subproblem import Slopes, Solution, Subproblem
from reliability_dask.records.arrays import Matrix, Vector

MOST_TURNS, SETTLED_STEP = 40, 1e-3  # a step this short, in units of size, changes no index by more than its square
MOST_ROUNDINGS = 3  # to choices, each with the worst points of the one before
MATTERS_TO_UNION = 2.0  # in β above the aim: a member beyond it adds next to nothing
WILD = 1.0  # an error in an index, beyond which a linear model may do better
RULE_MARGIN, MODELLED_RULE_MARGIN = 1e-8, 1e-3  # in units of size: a rule is met on its safe side


@dataclass(frozen=True, eq=False)
class Proposal:
    design: Vector
    readings: list[Reading]  # by modelled mode
    shortfall: float  # of the targets and rules, in all
    is_held: bool  # by the trust region
    problem: Subproblem
    relaxed: Vector  # the position of the best design if choices were bounds


class LocalProblem:
    def __init__(self, brief: Brief, knowledge: Knowledge) -> None:
        self.brief, self.knowledge, self.sizes = brief, knowledge, brief.sizes
        design = knowledge.design
        self.window = trials.window(brief, knowledge)
        self.aims = trials.aims(brief, self.window) - knowledge.shifts
        found = [self._modelled(mode) for mode in knowledge.modes]
        bridled = [each for each in found if each]
        self.modes = [mode for mode, _ in bridled]
        self.unmodelled = [mode for mode, each in zip(knowledge.modes, found, strict=True) if not each]
        self.requirements = [brief.requirement_of[each.mode.column[0]] for each in self.modes]
        self.costs = LocalCosts(brief.costs, knowledge.medians, design)
        self.of_trials: dict[int, LocalModel] = {
            int(i): model
            for i in np.flatnonzero(knowledge.rests_on_trials)
            if (model := trials.model_of(brief, knowledge, int(i)))
        }
        self._is_union = brief.requirements[0].adds_up and len(self.modes) > 1
        self._union_correction = 0.0
        self.here = [reading for _, reading in bridled]  # at the centre of the trust region
        if self._is_union:
            self.here = self.readings(design, self.here)

    def _modelled(self, mode: FollowedMode) -> tuple[ModelledMode, Reading] | None:
        """Far runs beyond a kink or up a steep wall may make a model wilder than that of the nearest stencil alone."""
        inputs, log, design = self.brief.inputs, self.knowledge.log, self.knowledge.design
        rho, best, least = float(self.aims[self.brief.requirement_of[mode.column[0]]]), None, math.inf
        for linear in (False, True):
            if least > WILD and (model := self.brief.local_model(log, mode, design, linear=linear)):
                modelled, reading = ModelledMode(inputs, mode, model, design).bridled(rho)
                if (error := modelled.error(reading, design)) < least or best is None or not mode.u.any():
                    best, least = (modelled, reading), error
        return best

    def readings(self, design: Vector, before: Sequence[Reading] = (), radii: Vector | None = None) -> list[Reading]:
        """Each mode's worst point. A member of a series system has no target of its own, so it is read at its β."""
        found = []
        for mode, requirement, reading in zip(self.modes, self.requirements, before or self.here, strict=True):
            rho = float((self.aims if radii is None else radii)[requirement])
            if self._is_union:
                rho = float(np.clip(mode.read(reading.u, reading.rho, design).index, rho, rho + MATTERS_TO_UNION))
            found.append(mode.worst(rho, design, reading.u))
        return found

    def betas(self, design: Vector, readings: Sequence[Reading]) -> Vector:
        """By requirement, as the local models have them."""
        betas = np.full(len(self.aims), np.inf)
        np.minimum.at(betas, self.requirements, [reading.index for reading in readings])
        if self._is_union:
            betas[0] = self._integrated(readings)
        for i, model in self.of_trials.items():
            betas[i] = min(betas[i], model.at(design[self.sizes.free])[0])
        return betas

    def proposal(self) -> Proposal:
        sizes, t = self.sizes, self.sizes.position(self.knowledge.design)
        low = np.maximum(sizes.t_low, t - self.knowledge.radius)
        high = np.minimum(sizes.t_high, t + self.knowledge.radius)
        low, high = catalogue.widened(sizes, low, high)
        solution, readings = self._in_turns(t, self.here, low, high)
        if self._is_union:
            self._union_correction = self._integrated(readings) - self._union(readings).beta
            solution, readings = self._in_turns(solution.t, readings, low, high)
        relaxed = solution.t
        for _ in range(MOST_ROUNDINGS if sizes.discrete.any() else 0):
            rounded = catalogue.branch_and_bound(sizes, self.subproblem(solution.t, readings), solution.t, low, high)
            box = (np.where(sizes.discrete, rounded.t, each) for each in (low, high))
            solution, readings = self._in_turns(rounded.t, self.readings(sizes.design(rounded.t), readings), *box)
            if solution.shortfall <= rounded.shortfall:
                break
        at_low, at_high = solution.t < low + SETTLED_STEP, solution.t > high - SETTLED_STEP
        is_held = ((at_low & (low > sizes.t_low)) | (at_high & (high < sizes.t_high))).any()
        problem = self.subproblem(solution.t, readings)
        return Proposal(sizes.snapped(solution.t), readings, solution.shortfall, bool(is_held), problem, relaxed)

    def _in_turns(
        self, t: Vector, readings: list[Reading], low: Vector, high: Vector
    ) -> tuple[Solution, list[Reading]]:
        limits, last = np.full(len(t), np.inf), np.zeros(len(t))
        for _ in range(MOST_TURNS):
            solution = self.subproblem(t, readings).solve(t, np.maximum(low, t - limits), np.minimum(high, t + limits))
            step, t = solution.t - t, solution.t
            readings = self.readings(self.sizes.design(t), readings)
            is_limited = np.abs(step) >= limits - SETTLED_STEP**2
            if np.abs(step).max() < SETTLED_STEP and not (is_limited & (step * last > 0)).any():
                break
            limits = np.where(step * last < 0, np.maximum(np.abs(step) / 2, SETTLED_STEP / 2), limits)
            limits, last = np.where(is_limited & (step * last > 0), 1.5 * limits, limits), step
        return solution, readings

    def subproblem(self, t: Vector, readings: Sequence[Reading]) -> Subproblem:
        indices, requirements = self.indices(t, readings), [*self.requirements, *self.of_trials]
        # An edge stands beside a system's members, and has to meet the target on its own.
        problem = Subproblem(self._scaled_costs(t, indices), indices, requirements, self.aims)
        if not self._is_union:
            return problem
        return replace(problem, union=self._union(readings), members=self._members)

    def indices(self, around: Vector, readings: Sequence[Reading]) -> Slopes:
        """Of the modes with their points held, and then of the requirements that are modelled on trials.

        A transform is slow to build, so x is taken as linear in the sizes around this position. For a mean, it is.
        """
        sizes, inputs, centre = self.sizes, self.brief.inputs, self.sizes.design(around)
        u = np.reshape([reading.u for reading in readings], (len(readings), len(sizes.case.variables)))
        at_centre, by_sizes = inputs.at(u, centre), inputs.by_sizes(u, centre)

        def at(t: Vector) -> tuple[Vector, Matrix]:
            design, count = sizes.design(t), len(readings) + len(self.of_trials)
            values, slopes, scale = np.empty(count), np.zeros((count, len(t))), sizes.scale(design)
            w = at_centre + by_sizes @ (design - centre)
            for i, (mode, reading) in enumerate(zip(self.modes, readings, strict=True)):
                g, gradient = mode.model.at(w[i])
                values[i], slopes[i] = reading.rho + g / reading.slope, gradient @ by_sizes[i] * scale / reading.slope
            for i, model in enumerate(self.of_trials.values(), len(u)):
                values[i], gradient = model.at(design[sizes.free])
                slopes[i, sizes.free] = gradient * scale[sizes.free]
            return values, slopes

        return at

    def _scaled_costs(self, t: Vector, indices: Slopes) -> Slopes:
        """With no objective, the only size goes the way in which β falls, until it meets its target."""
        scales, has_objective = self.costs.scales, self.brief.costs.has_objective
        margins = np.where(self.brief.costs.needs_runs, MODELLED_RULE_MARGIN, RULE_MARGIN)
        safer = 0.0 if has_objective else math.copysign(1.0, self._slope(t, indices))

        def at(t: Vector) -> tuple[Vector, Matrix]:
            values, slopes = self.costs.at(t)
            values, slopes = values / scales - margins, slopes / scales[:, None]
            if not has_objective:
                values[0], slopes[0] = safer * t[0], safer
            return values, slopes

        return at

    def _slope(self, t: Vector, indices: Slopes) -> float:
        values, slopes = indices(t)
        shortfalls = self.aims[[*self.requirements, *self.of_trials]] - values
        return float(slopes[shortfalls.argmax(), 0]) if len(values) else math.nan

    def slope(self) -> float:
        """Of the index that falls shortest, by the first size."""
        t = self.sizes.position(self.knowledge.design)
        return self._slope(t, self.indices(t, self.here))

    def rate(self) -> float:
        """Of g by the first size, from the last stencil of the mode that falls shortest: a wider fit may smooth it."""
        design, inputs, mode = self.knowledge.design, self.brief.inputs, self.modes[self.excesses(self.here).argmin()]
        model = self.brief.local_model(self.knowledge.log, mode.mode, design, linear=True) or mode.model
        gradient = model.at(inputs.at(mode.mode.u, design))[1]
        return float((gradient @ inputs.by_sizes(mode.mode.u, design) * self.sizes.scale(design))[0])

    @cached_property
    def _members(self) -> list[int]:
        """A series system adds up its limit states, and their further design points only if those are asked for."""
        if self.brief.case.analysis.design_points == "all":
            return list(range(len(self.modes)))
        return np.unique([each.mode.column[0] for each in self.modes], return_inverse=True)[1].tolist()

    def _planes(self, readings: Sequence[Reading]) -> tuple[Matrix, Vector]:
        lowest: dict[int, Reading] = {}
        for member, reading in sorted(zip(self._members, readings, strict=True), key=lambda pair: pair[1].index):
            lowest.setdefault(member, reading)
        ordered = [lowest[member] for member in range(len(lowest))]
        return np.array([each.alpha for each in ordered]), np.array([each.index for each in ordered])

    def _union(self, readings: Sequence[Reading]) -> union.Union:
        found = union.union_of(*self._planes(readings), float(self.aims[0]))
        return replace(found, beta=found.beta + self._union_correction)

    def _integrated(self, readings: Sequence[Reading]) -> float:
        beta = union.integrated(self.brief.case, *self._planes(readings), float(self.aims[0]))
        return self._union(readings).beta if beta is None else beta

    def excesses(self, readings: Sequence[Reading]) -> Vector:
        """How far each mode is from holding the design: its index above its aim, or above its system's lowest."""
        indices = np.array([reading.index for reading in readings])
        excesses = indices - self.aims[self.requirements]
        return excesses - max(min(excesses.min(), MATTERS_TO_UNION / 2), 0.0) if self._is_union else excesses

    def allowed_errors(self, readings: Sequence[Reading], closest: Vector) -> Vector:
        """In each mode's index. One that is well clear of its aim need only be known to be so."""
        excesses, closest = self.excesses(readings), closest[self.requirements]
        if self._is_union:  # a member's share of the probability falls about so
            shares = np.exp(-max(self.aims[0], 1.0) * np.clip(excesses, 0.0, MATTERS_TO_UNION))
            return np.maximum(closest / shares, np.maximum(0.2 * (excesses - 1), -0.02 * excesses))
        return np.maximum(closest, np.maximum(0.2 * excesses, -0.02 * excesses))
