"""The error that remains in a model's answer, and the one test on it. No round is spent to see a step of zero.

If the normal at the answer is wrong by an angle θ and the surface by an offset δ, then u is wrong by ℓθ + δ and β by
ℓθ²/2 + δ, with the lever ℓ = β over the Lagrangian's least curvature.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.form.search.boundary import PRECISION
from reliability_dask.methods.form.search.local import Estimate
from reliability_dask.methods.form.search.surface import ARM, TRIAL, Surface
from reliability_dask.numerics.differences.noise import gradient_error
from reliability_dask.numerics.differences.space import length, lengths, unit
from reliability_dask.numerics.differences.stencil import FORWARD
from reliability_dask.numerics.quadratic.fitting import Fit
from reliability_dask.records.arrays import Vector

LONGEST_LEAP = 0.45  # from a stencil to an answer, beyond which the roughness nearby says too little
AT_HAND = 0.05  # a run this near a point stands for it
FLATTEST_VALLEY, STEEPEST_INFERRED = 0.25, 2.0  # on a flatter floor, u is loosely defined and β hardly depends on it
PROBE_DISTANCE = 0.4  # far enough for curvature to show above noise, near enough for it to be the answer's own
FEWEST_PROBES = 2
PROBE_CAUTION = 10.0  # a random direction may all but miss the gradient's error
EXACT_ENOUGH = 1e-3  # a misfit that moves no answer by its tolerance
SECANT_ERROR = 1 / 3  # of the curvature that was only inferred
CORNER_STEPS = 10  # a side's stencil may stand this many of its steps from a sharp corner
ROUNDING_COST = 0.1  # in u: what the wide step of a rounded input may cost
PATIENCE = 2  # rejected steps, after which the Hessian is measured, and β alone is held: the valley is flat or rough


def with_errors(surface: Surface, found: Estimate, fit: Fit, stride: float) -> Estimate:
    """`stride` is the length of the step before this one."""
    space, solution, step = surface.space, found.solution, found.step
    move = solution.v - surface.centre_of(fit.evidence.centre)
    roughness = fit.roughness(space.z_of(move))
    rate = roughness * length(space.by_v(fit.measured.linear)) / solution.slope
    turn = rate * (step**2 / 2 if fit.is_full else step)
    offset, is_near = turn * step / (2 + fit.is_full), step <= LONGEST_LEAP
    gaps = lengths(space.v_of(fit.evidence.z) - solution.v)
    if len(gaps) and gaps.min() < min(step / 3, AT_HAND):  # a run at the far end has measured the offset
        run = gaps.argmin()
        miss = abs(fit.evidence.g[run] - fit.model.value(space.v_of(fit.evidence.z[run]))) / solution.slope
        if stride > step and not fit.is_full:
            turn = min(turn, _contracted_turn(surface, found, fit, stride, abs(fit.errors[0][run])))
        if (probed := _probed_turn(surface, found, fit)) < turn or (probed < np.inf and not is_near):
            turn, is_near = probed, True
        offset = miss + gaps[run] * min(1.0, turn)
    error_u, error_beta = _errors(surface, found, turn if is_near else np.inf, offset)
    # The lever takes every direction for the flattest. In a narrow valley, so short a step says more.
    if step < PRECISION / 2:
        error_u = min(error_u, 2 * step)
    return replace(found, error_u=error_u, error_beta=error_beta, roughness=roughness)


def with_corner_errors(surface: Surface, found: Estimate, sides: Sequence[Fit]) -> Estimate:
    """The stencils cannot stand on the corner, so being as near as they can be counts as being there."""
    is_measured = all(side.evidence.centre.order > FORWARD for side in sides)
    clearance = 2 * PRECISION + CORNER_STEPS * max(side.evidence.centre.steps.mean() for side in sides)
    return replace(found, error_u=0.0, error_beta=0.0) if found.step < clearance and is_measured else found


def noise_errors(surface: Surface, found: Estimate) -> tuple[float, float]:
    """In u and in β: the part that no further round could remove."""
    noise, slope = surface.noise, found.solution.slope
    if found.on_boundary:
        return PROBE_DISTANCE / 4, PRECISION
    stencil = surface.runs.stencils[found.forms[0].stencil]
    coarse = ROUNDING_COST * length(stencil.gradient[noise.rounded]) / slope
    turn, offset = gradient_error(stencil, noise.level) / slope, 2 * noise.level / slope
    return _errors(surface, found, turn + coarse, offset + coarse)


def is_converged(surface: Surface, found: Estimate, rejected: int) -> bool:
    solution, stencils = found.solution, [surface.runs.stencils[form.stencil] for form in found.forms]
    if not (solution.reached and all(map(surface.is_sharp, stencils))):
        return False
    tolerance_beta = surface.tolerance_beta / 2  # since the error is itself an estimate
    if surface.objective.radius:  # where g steepens outwards, a small error in β is a large one in g
        tolerance_beta *= np.clip(abs(surface.g_at_origin - solution.g) / solution.slope, AT_HAND, 1.0)
    if (limit := surface.settings.tolerance_gradient) and found.is_smooth:
        gradient = surface.space.by_v(stencils[0].gradient)
        if length(gradient - solution.gradient) > limit * length(gradient):
            return False
    noise_u, noise_beta = noise_errors(surface, found)
    is_placed = found.error_u <= max(surface.tolerance_u, 2 * noise_u) or rejected >= PATIENCE
    return is_placed and found.error_beta <= max(tolerance_beta, 2 * noise_beta) and found.error_beta < np.inf


def _errors(surface: Surface, found: Estimate, turn: float, offset: float) -> tuple[float, float]:
    margin = min(max(found.solution.margin, FLATTEST_VALLEY), np.inf if found.is_full else STEEPEST_INFERRED)
    lever = found.solution.radius / margin * (surface.space.size > 1)
    return (lever * turn + offset, lever * turn**2 / 2 + offset) if turn < np.inf else (np.inf, np.inf)


def _across(vector: Vector, normal: Vector) -> float:
    return length(vector - (vector @ unit(normal)) * unit(normal))


def _contracted_turn(surface: Surface, found: Estimate, fit: Fit, stride: float, miss: float) -> float:
    """The error of the normal where the steps shrink: this step mended the last one's, which was as much greater."""
    space, solution = surface.space, found.solution
    move = solution.v - surface.centre_of(fit.evidence.centre)
    shrunk = _across(move, solution.gradient) * found.step / stride / max(solution.radius, 1.0)
    inferred = space.by_v((fit.model.hessian - fit.measured.hessian) @ space.z_of(move)) / solution.slope
    return max(shrunk + miss / solution.slope / found.step, SECANT_ERROR * _across(inferred, solution.gradient))


def _probed_turn(surface: Surface, found: Estimate, fit: Fit) -> float:
    """The error of the normal, from short steps in random directions. Fewer than a gradient's can show none."""
    runs, tangents = surface.runs, surface.space.size - 1
    if not tangents:
        return 0.0 if fit.misfit < EXACT_ENOUGH or not surface.settings.verify else np.inf
    is_near = np.isfinite(runs.g) & (lengths(runs.v - found.solution.v) < AT_HAND)
    probes, trials = (np.flatnonzero(is_near & (runs.kinds == kind)) for kind in (ARM, TRIAL))
    if len(probes) < min(FEWEST_PROBES, tangents) or not len(trials):
        return np.inf
    misses = runs.g[[trials[-1], *probes]] - fit.measured.value(runs.v[[trials[-1], *probes]])
    errors = np.abs(misses[1:] - misses[0]) / lengths(runs.v[probes] - runs.v[trials[-1]])
    return min(tangents, PROBE_CAUTION) * np.sqrt(tangents) * float(errors.max()) / found.solution.slope
