"""The design problem on the local models, and its solution: the next design to go to.

The worst points and the design are improved in turn. With the points held still, each index has the right value and
slope, but lacks the curvature that their motion adds. So a size whose step turns back has its move limit halved.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reliability_dask.methods.design import discrete, series, trials
from reliability_dask.methods.design.costs import LocalCosts
from reliability_dask.methods.design.modes import FollowedMode, ModelledMode, WorstPoint
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.regression import LocalModel
from reliability_dask.methods.design.state import DesignState
from reliability_dask.methods.design.subproblem import Slopes, Solution, Subproblem
from reliability_dask.records.arrays import Matrix, Vector

MOST_ALTERNATIONS, SETTLED_STEP = (
    40,
    1e-3,
)  # in units of size: such a step changes an index only by its square
MOST_ROUNDINGS = 3  # to choices, each with the worst points of the one before
MATTERS_TO_UNION = 2.0  # in β above the aim: a member beyond it adds next to nothing
LARGE_ERROR = 1.0  # an error in an index, beyond which a linear model may do better
RULE_MARGIN, MODELLED_RULE_MARGIN = 1e-8, 1e-3  # in units of size: a rule is met on its safe side


@dataclass(frozen=True, eq=False)
class Proposal:
    design: Vector
    worst_points: list[WorstPoint]  # by modelled mode
    shortfall: float  # of the targets and rules, in all
    is_held: bool  # by the trust region
    subproblem: Subproblem
    relaxed: Vector  # the position of the best design if choices were bounds


class LocalProblem:
    def __init__(self, problem: DesignProblem, state: DesignState) -> None:
        self.problem, self.state, self.sizes = problem, state, problem.sizes
        design = state.design
        self.window = trials.window(problem, state)
        self.aims = trials.aims(problem, self.window) - state.shifts
        found = [self._modelled(mode) for mode in state.modes]
        restricted = [each for each in found if each]
        self.modes = [mode for mode, _ in restricted]
        self.unmodelled = [mode for mode, each in zip(state.modes, found, strict=True) if not each]
        self.requirements = [problem.requirement_of[each.mode.column[0]] for each in self.modes]
        self.costs = LocalCosts(problem.costs, state.medians, design)
        self.of_trials: dict[int, LocalModel] = {
            int(i): model
            for i in np.flatnonzero(state.rests_on_trials)
            if (model := trials.model_of(problem, state, int(i)))
        }
        self._is_union = problem.requirements[0].adds_up and len(self.modes) > 1
        self._union_correction = 0.0
        self.here = [worst for _, worst in restricted]  # at the centre of the trust region
        if self._is_union:
            self.here = self.worst_points(design, self.here)

    def _modelled(self, mode: FollowedMode) -> tuple[ModelledMode, WorstPoint] | None:
        """Far runs beyond a kink or up a steep wall may make a model wilder than that of the nearest stencil alone."""
        inputs, log, design = self.problem.inputs, self.state.log, self.state.design
        rho, best, least = float(self.aims[self.problem.requirement_of[mode.column[0]]]), None, math.inf
        for linear in (False, True):
            if least > LARGE_ERROR and (model := self.problem.local_model(log, mode, design, linear=linear)):
                modelled, worst = ModelledMode(inputs, mode, model, design).restricted(rho)
                if (error := modelled.error(worst, design)) < least or best is None or not mode.u.any():
                    best, least = (modelled, worst), error
        return best

    def worst_points(
        self, design: Vector, before: Sequence[WorstPoint] = (), radii: Vector | None = None
    ) -> list[WorstPoint]:
        """Each mode's worst point. A member of a series system has no target of its own, so it is read at its β."""
        found = []
        for mode, requirement, worst in zip(self.modes, self.requirements, before or self.here, strict=True):
            rho = float((self.aims if radii is None else radii)[requirement])
            if self._is_union:
                rho = float(np.clip(mode.read(worst.u, worst.rho, design).index, rho, rho + MATTERS_TO_UNION))
            found.append(mode.worst(rho, design, worst.u))
        return found

    def betas(self, design: Vector, worst_points: Sequence[WorstPoint]) -> Vector:
        """By requirement, as the local models have them."""
        betas = np.full(len(self.aims), np.inf)
        np.minimum.at(betas, self.requirements, [worst.index for worst in worst_points])
        if self._is_union:
            betas[0] = self._integrated(worst_points)
        for i, model in self.of_trials.items():
            betas[i] = min(betas[i], model.at(design[self.sizes.free])[0])
        return betas

    def proposal(self) -> Proposal:
        sizes, t = self.sizes, self.sizes.position(self.state.design)
        low = np.maximum(sizes.t_low, t - self.state.radius)
        high = np.minimum(sizes.t_high, t + self.state.radius)
        low, high = discrete.widened(sizes, low, high)
        solution, worst_points = self._alternated(t, self.here, low, high)
        if self._is_union:
            self._union_correction = self._integrated(worst_points) - self._union(worst_points).beta
            solution, worst_points = self._alternated(solution.t, worst_points, low, high)
        relaxed = solution.t
        for _ in range(MOST_ROUNDINGS if sizes.discrete.any() else 0):
            rounded = discrete.branch_and_bound(sizes, self.subproblem(solution.t, worst_points), solution.t, low, high)
            box = (np.where(sizes.discrete, rounded.t, each) for each in (low, high))
            solution, worst_points = self._alternated(
                rounded.t, self.worst_points(sizes.design(rounded.t), worst_points), *box
            )
            if solution.shortfall <= rounded.shortfall:
                break
        at_low, at_high = solution.t < low + SETTLED_STEP, solution.t > high - SETTLED_STEP
        is_held = ((at_low & (low > sizes.t_low)) | (at_high & (high < sizes.t_high))).any()
        subproblem = self.subproblem(solution.t, worst_points)
        return Proposal(sizes.snapped(solution.t), worst_points, solution.shortfall, bool(is_held), subproblem, relaxed)

    def _alternated(
        self, t: Vector, worst_points: list[WorstPoint], low: Vector, high: Vector
    ) -> tuple[Solution, list[WorstPoint]]:
        limits, last = np.full(len(t), np.inf), np.zeros(len(t))
        for _ in range(MOST_ALTERNATIONS):
            solution = self.subproblem(t, worst_points).solve(
                t, np.maximum(low, t - limits), np.minimum(high, t + limits)
            )
            step, t = solution.t - t, solution.t
            worst_points = self.worst_points(self.sizes.design(t), worst_points)
            is_limited = np.abs(step) >= limits - SETTLED_STEP**2
            if np.abs(step).max() < SETTLED_STEP and not (is_limited & (step * last > 0)).any():
                break
            limits = np.where(step * last < 0, np.maximum(np.abs(step) / 2, SETTLED_STEP / 2), limits)
            limits, last = np.where(is_limited & (step * last > 0), 1.5 * limits, limits), step
        return solution, worst_points

    def subproblem(self, t: Vector, worst_points: Sequence[WorstPoint]) -> Subproblem:
        indices, requirements = self.indices(t, worst_points), [*self.requirements, *self.of_trials]
        # An edge stands beside a system's members, and has to meet the target on its own.
        subproblem = Subproblem(self._scaled_costs(t, indices), indices, requirements, self.aims)
        if not self._is_union:
            return subproblem
        return replace(subproblem, union=self._union(worst_points), members=self._members)

    def indices(self, around: Vector, worst_points: Sequence[WorstPoint]) -> Slopes:
        """Of the modes with their points held, and then of the requirements that are modelled on trials.

        A transform is slow to build, so x is taken as linear in the sizes around this position. For a mean, it is.
        """
        sizes, inputs, centre = self.sizes, self.problem.inputs, self.sizes.design(around)
        u = np.reshape([worst.u for worst in worst_points], (len(worst_points), len(sizes.case.variables)))
        at_centre, by_sizes = inputs.at(u, centre), inputs.by_sizes(u, centre)

        def at(t: Vector) -> tuple[Vector, Matrix]:
            design, count = sizes.design(t), len(worst_points) + len(self.of_trials)
            values, slopes, scale = np.empty(count), np.zeros((count, len(t))), sizes.scale(design)
            w = at_centre + by_sizes @ (design - centre)
            for i, (mode, worst) in enumerate(zip(self.modes, worst_points, strict=True)):
                g, gradient = mode.model.at(w[i])
                values[i], slopes[i] = worst.rho + g / worst.slope, gradient @ by_sizes[i] * scale / worst.slope
            for i, model in enumerate(self.of_trials.values(), len(u)):
                values[i], gradient = model.at(design[sizes.free])
                slopes[i, sizes.free] = gradient * scale[sizes.free]
            return values, slopes

        return at

    def _scaled_costs(self, t: Vector, indices: Slopes) -> Slopes:
        """With no objective, the only size goes the way in which β falls, until it meets its target."""
        scales, has_objective = self.costs.scales, self.problem.costs.has_objective
        margins = np.where(self.problem.costs.needs_runs, MODELLED_RULE_MARGIN, RULE_MARGIN)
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
        t = self.sizes.position(self.state.design)
        return self._slope(t, self.indices(t, self.here))

    def rate(self) -> float:
        """Of g by the first size, from the last stencil of the mode that falls shortest: a wider fit may smooth it."""
        design, inputs, mode = self.state.design, self.problem.inputs, self.modes[self.excesses(self.here).argmin()]
        model = self.problem.local_model(self.state.log, mode.mode, design, linear=True) or mode.model
        gradient = model.at(inputs.at(mode.mode.u, design))[1]
        return float((gradient @ inputs.by_sizes(mode.mode.u, design) * self.sizes.scale(design))[0])

    @cached_property
    def _members(self) -> list[int]:
        """A series system adds up its limit states, and their further design points only if those are asked for."""
        if self.problem.case.analysis.design_points == "all":
            return list(range(len(self.modes)))
        return np.unique([each.mode.column[0] for each in self.modes], return_inverse=True)[1].tolist()

    def _planes(self, worst_points: Sequence[WorstPoint]) -> tuple[Matrix, Vector]:
        lowest: dict[int, WorstPoint] = {}
        for member, worst in sorted(zip(self._members, worst_points, strict=True), key=lambda pair: pair[1].index):
            lowest.setdefault(member, worst)
        ordered = [lowest[member] for member in range(len(lowest))]
        return np.array([each.alpha for each in ordered]), np.array([each.index for each in ordered])

    def _union(self, worst_points: Sequence[WorstPoint]) -> series.Union:
        found = series.union_of(*self._planes(worst_points), float(self.aims[0]))
        return replace(found, beta=found.beta + self._union_correction)

    def _integrated(self, worst_points: Sequence[WorstPoint]) -> float:
        beta = series.integrated(self.problem.case, *self._planes(worst_points), float(self.aims[0]))
        return self._union(worst_points).beta if beta is None else beta

    def excesses(self, worst_points: Sequence[WorstPoint]) -> Vector:
        """How far each mode is from holding the design: its index above its aim, or above its system's lowest."""
        indices = np.array([worst.index for worst in worst_points])
        excesses = indices - self.aims[self.requirements]
        return excesses - max(min(excesses.min(), MATTERS_TO_UNION / 2), 0.0) if self._is_union else excesses

    def allowed_errors(self, worst_points: Sequence[WorstPoint], closest: Vector) -> Vector:
        """In each mode's index. One that is well clear of its aim need only be known to be so."""
        excesses, closest = self.excesses(worst_points), closest[self.requirements]
        if self._is_union:  # a member's share of the probability falls about so
            shares = np.exp(-max(self.aims[0], 1.0) * np.clip(excesses, 0.0, MATTERS_TO_UNION))
            return np.maximum(closest / shares, np.maximum(0.2 * (excesses - 1), -0.02 * excesses))
        return np.maximum(closest, np.maximum(0.2 * excesses, -0.02 * excesses))
