"""Ruling out the choices that are cheaper than the best so far.

One run that fails within a target's sphere shows that β is below that target, however β depends on the sizes.
"""

import math
from dataclasses import replace

import numpy as np

from reliability_dask.core.batches import Batch, Values
from reliability_dask.methods.design import discrete, stepping, trials
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.plans import Screening
from reliability_dask.methods.design.problem import DesignProblem, is_parallel
from reliability_dask.methods.design.state import DesignState, TrialResult
from reliability_dask.methods.design.stepwise import batches
from reliability_dask.records.arrays import Mask, Matrix, Vector

MOST_SCREENED = 500  # runs that a proof may take
NEIGHBOURS_SCREENED = 32  # where there are too many for a proof
CLEARLY_FAILING = 0.5  # in β: a rival so far below its target fails at the candidate's worst point too


def cheaper_choices(
    problem: DesignProblem, state: DesignState, local: LocalProblem, around: Vector, bound: float
) -> Matrix:
    """The choices that may cost less than `bound` and have not been seen to fail, cheapest first."""
    designs = discrete.combinations(problem.sizes, around)
    known = problem.costs.exact(designs)
    for design, values in zip(state.medians.designs, state.medians.values, strict=True):
        known[(designs == design).all(axis=1)] = values
    costs = _costs(problem, local, designs)
    if not problem.costs.has_objective:
        known[:, 0] = costs
    is_open = ~(known[:, 0] >= bound - 1e-12 * abs(bound if math.isfinite(bound) else 0)) & ~(known[:, 1:] < 0).any(
        axis=1
    )
    is_open &= ~_among(designs, np.vstack([state.ruled_out, *(trial.design for trial in state.trials)]))
    return designs[is_open][costs[is_open].argsort(kind="stable")]


def _costs(problem: DesignProblem, local: LocalProblem, designs: Matrix) -> Vector:
    if problem.costs.has_objective:
        return local.costs.values(designs)[:, 0]
    listed = problem.case.analysis.choices_of(problem.sizes.names[0])
    return np.array([listed.index(design[0]) for design in designs], float)


def cost_of(problem: DesignProblem, local: LocalProblem, design: Vector) -> float:
    return float(_costs(problem, local, design[None])[0])


def _among(designs: Matrix, others: Matrix) -> Mask:
    known = {other.tobytes() for other in others}
    return np.array([design.tobytes() in known for design in designs], bool)


def worth_a_run(problem: DesignProblem, state: DesignState, candidates: Matrix, around: Vector) -> Matrix:
    """All, if a proof is within reach; else the nearest, in case the local models are wrong about one."""
    if problem.sizes.count == 1:
        return candidates
    if not problem.case.analysis.verify:
        return candidates[:0]
    if len(candidates) + len(state.ruled_out) <= MOST_SCREENED:
        return candidates
    distances = np.linalg.norm(problem.sizes.position(candidates) - problem.sizes.position(around), axis=1)
    room = max(NEIGHBOURS_SCREENED - len(state.ruled_out), 0)
    return candidates[np.sort(distances.argsort(kind="stable")[:room])]


def screening(
    problem: DesignProblem, state: DesignState, local: LocalProblem, designs: Matrix, bound: float
) -> tuple[Screening, Batch] | None:
    """One run for each design that has not had one. None if there is none to make."""
    sizes, designs = problem.sizes, designs[~_among(designs, state.screened)]
    modelled = local.costs.values(designs) if len(designs) else np.empty((0, 1))
    is_dearer = ((modelled[:, 0] >= bound) & problem.costs.has_objective) | (modelled[:, 1:] < 0).any(axis=1)
    is_dearer &= ~_among(designs, state.medians.designs)
    found = [(design, u) for design in designs[~is_dearer] if (u := _worst_point(problem, local, design)) is not None]
    parts = [sizes.carried(Batch(sizes.transform(design).u_to_x(u)[None], "verify"), design) for design, u in found]
    parts += [stepping.median_batch(problem, designs[is_dearer])] if is_dearer.any() else []
    if not parts:
        return None
    screened = np.reshape([design for design, _ in found], (len(found), sizes.count))
    radii = np.array([np.linalg.norm(u) for _, u in found])
    return Screening(screened, radii, designs[is_dearer]), batches.merge(parts, problem.case.parameters)


def _worst_point(problem: DesignProblem, local: LocalProblem, design: Vector) -> Vector | None:
    """On the sphere of the target that this design is likeliest to miss."""
    if is_parallel(problem.case):
        return None
    candidates = [
        (mode.read(worst.u, worst.rho, design).index - problem.targets[i], i, worst.u, mode)
        for mode, worst, i in zip(local.modes, local.here, local.requirements, strict=True)
    ]
    for trial in sorted(local.state.trials, key=lambda trial: problem.sizes.distance(trial.design, design))[:1]:
        for limit_state, member in enumerate(trial.location.members):
            if member.points and local.state.rests_on_trials[i := problem.requirement_of[limit_state]]:
                model, point = local.of_trials.get(i), member.points[0]
                rise = model.at(design[problem.sizes.free])[0] - trial.betas[i] if model else 0.0
                candidates.append((point.beta + rise - problem.targets[i], i, np.sign(point.beta) * point.u, None))  # type: ignore[arg-type]
    candidates = [each for each in candidates if problem.targets[each[1]] > 0 and each[2].any()]
    if not candidates:
        return None
    excess, i, u, mode = min(candidates, key=lambda each: each[0])
    radius = problem.targets[i] - trials.TIE * problem.tolerance
    if mode is not None and excess > -CLEARLY_FAILING:
        u = mode.worst(radius, design, u).u
    return radius * u / np.linalg.norm(u)


def take_in(problem: DesignProblem, state: DesignState, running: Screening, values: Values) -> DesignState:
    at_spheres, at_medians = batches.split(values, [len(running.designs), len(running.priced)])
    fails = ((at_spheres.g < 0) | at_spheres.collapsed[:, None]) & (
        running.radii[:, None] < problem.limit_state_targets
    )
    return replace(
        state,
        ruled_out=np.vstack([state.ruled_out, running.designs[fails.any(axis=1)]]),
        screened=np.vstack([state.screened, running.designs]),
        medians=problem.costs.extended(state.medians, running.priced, at_medians),
    )


def rows_of(running: Screening | None) -> int:
    return 0 if running is None else len(running.designs) + len(running.priced)


def is_complete(
    problem: DesignProblem, state: DesignState, local: LocalProblem, best: TrialResult, bound: float
) -> bool:
    """That no choice below this cost is safe enough."""
    if not problem.is_discrete or not discrete.is_listable(problem.sizes):
        return False
    has_gap = any(trial.has_failed and not trials.cost(problem, trial) >= bound for trial in state.trials)
    return not has_gap and not len(cheaper_choices(problem, state, local, best.design, bound))
