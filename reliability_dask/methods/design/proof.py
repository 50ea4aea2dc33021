"""Ruling out the choices that are cheaper than the best so far.

One run that fails within a target's sphere shows that β is below that target, however β depends on the sizes.
"""

import math
from dataclasses import replace

import numpy as np

from reliability_dask.methods import batches
from reliability_dask.methods.design import catalogue, requirements, stepping, trials
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.state import Brief, Knowledge
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.steps import Batch, Values

MOST_SCREENED = 500  # runs that a proof may take
NEIGHBOURS_SCREENED = 32  # where there are too many for a proof
CLEARLY_FAILING = 0.5  # in β: a rival so far below its target fails at the candidate's worst point too


@plain
class Screening:
    designs: Matrix
    radii: Vector  # of each one's run, in u
    priced: Matrix  # designs that are run at the median point instead, to show that they cost more


def rivals(brief: Brief, knowledge: Knowledge, local: LocalProblem, around: Vector, bound: float) -> Matrix:
    """The choices that may cost less than `bound` and have not been seen to fail, cheapest first."""
    designs = catalogue.combinations(brief.sizes, around)
    known = brief.costs.exact(designs)
    for design, values in zip(knowledge.medians.designs, knowledge.medians.values, strict=True):
        known[(designs == design).all(axis=1)] = values
    costs = _costs(brief, local, designs)
    if not brief.costs.has_objective:
        known[:, 0] = costs
    is_open = ~(known[:, 0] >= bound - 1e-12 * abs(bound if math.isfinite(bound) else 0)) & ~(known[:, 1:] < 0).any(
        axis=1
    )
    is_open &= ~_among(designs, np.vstack([knowledge.ruled_out, *(trial.design for trial in knowledge.trials)]))
    return designs[is_open][costs[is_open].argsort(kind="stable")]


def _costs(brief: Brief, local: LocalProblem, designs: Matrix) -> Vector:
    if brief.costs.has_objective:
        return local.costs.values(designs)[:, 0]
    listed = brief.case.analysis.choices_of(brief.sizes.names[0])
    return np.array([listed.index(design[0]) for design in designs], float)


def cost_of(brief: Brief, local: LocalProblem, design: Vector) -> float:
    return float(_costs(brief, local, design[None])[0])


def _among(designs: Matrix, others: Matrix) -> Mask:
    known = {other.tobytes() for other in others}
    return np.array([design.tobytes() in known for design in designs], bool)


def worth_a_run(brief: Brief, knowledge: Knowledge, open_rivals: Matrix, around: Vector) -> Matrix:
    """All, if a proof is within reach; else the nearest, in case the local models are wrong about one."""
    if brief.sizes.count == 1:
        return open_rivals
    if not brief.case.analysis.verify:
        return open_rivals[:0]
    if len(open_rivals) + len(knowledge.ruled_out) <= MOST_SCREENED:
        return open_rivals
    distances = np.linalg.norm(brief.sizes.position(open_rivals) - brief.sizes.position(around), axis=1)
    room = max(NEIGHBOURS_SCREENED - len(knowledge.ruled_out), 0)
    return open_rivals[np.sort(distances.argsort(kind="stable")[:room])]


def screening(
    brief: Brief, knowledge: Knowledge, local: LocalProblem, designs: Matrix, bound: float
) -> tuple[Screening, Batch] | None:
    """One run for each design that has not had one. None if there is none to make."""
    sizes, designs = brief.sizes, designs[~_among(designs, knowledge.screened)]
    modelled = local.costs.values(designs) if len(designs) else np.empty((0, 1))
    is_dearer = ((modelled[:, 0] >= bound) & brief.costs.has_objective) | (modelled[:, 1:] < 0).any(axis=1)
    is_dearer &= ~_among(designs, knowledge.medians.designs)
    found = [(design, u) for design in designs[~is_dearer] if (u := _worst_point(brief, local, design)) is not None]
    parts = [sizes.carried(Batch(sizes.transform(design).u_to_x(u)[None], "verify"), design) for design, u in found]
    parts += [stepping.median_batch(brief, designs[is_dearer])] if is_dearer.any() else []
    if not parts:
        return None
    screened = np.reshape([design for design, _ in found], (len(found), sizes.count))
    radii = np.array([np.linalg.norm(u) for _, u in found])
    return Screening(screened, radii, designs[is_dearer]), batches.merge(parts, brief.case.parameters)


def _worst_point(brief: Brief, local: LocalProblem, design: Vector) -> Vector | None:
    """On the sphere of the target that this design is likeliest to miss."""
    if requirements.is_parallel(brief.case):
        return None
    candidates = [
        (mode.read(reading.u, reading.rho, design).index - brief.targets[i], i, reading.u, mode)
        for mode, reading, i in zip(local.modes, local.here, local.requirements, strict=True)
    ]
    for trial in sorted(local.knowledge.trials, key=lambda trial: brief.sizes.distance(trial.design, design))[:1]:
        for limit_state, member in enumerate(trial.location.members):
            if member.points and local.knowledge.rests_on_trials[i := brief.requirement_of[limit_state]]:
                model, point = local.of_trials.get(i), member.points[0]
                rise = model.at(design[brief.sizes.free])[0] - trial.betas[i] if model else 0.0
                candidates.append((point.beta + rise - brief.targets[i], i, np.sign(point.beta) * point.u, None))  # type: ignore[arg-type]
    candidates = [each for each in candidates if brief.targets[each[1]] > 0 and each[2].any()]
    if not candidates:
        return None
    excess, i, u, mode = min(candidates, key=lambda each: each[0])
    radius = brief.targets[i] - trials.TIE * brief.tolerance
    if mode is not None and excess > -CLEARLY_FAILING:
        u = mode.worst(radius, design, u).u
    return radius * u / np.linalg.norm(u)


def take_in(brief: Brief, knowledge: Knowledge, flight: Screening, values: Values) -> Knowledge:
    at_spheres, at_medians = batches.split(values, [len(flight.designs), len(flight.priced)])
    fails = ((at_spheres.g < 0) | at_spheres.collapsed[:, None]) & (flight.radii[:, None] < brief.limit_state_targets)
    return replace(
        knowledge,
        ruled_out=np.vstack([knowledge.ruled_out, flight.designs[fails.any(axis=1)]]),
        screened=np.vstack([knowledge.screened, flight.designs]),
        medians=brief.costs.extended(knowledge.medians, flight.priced, at_medians),
    )


def rows_of(flight: Screening | None) -> int:
    return 0 if flight is None else len(flight.designs) + len(flight.priced)
