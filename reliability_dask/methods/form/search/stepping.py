"""The runs that a local search needs next, and those that would help it if slots stand idle."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from reliability_dask.methods.form.search import branches
from reliability_dask.methods.form.search.boundary import PRECISION, Section
from reliability_dask.methods.form.search.convergence import AT_HAND, EXACT_ENOUGH, FEWEST_PROBES, PATIENCE
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.requests import Packer, RunRequest
from reliability_dask.methods.form.search.surface import ARM, SECTION, SPARE, TRIAL, Surface
from reliability_dask.numerics.differences.noise import SURE, uneven
from reliability_dask.numerics.differences.space import along_sphere, length, lengths, unit
from reliability_dask.numerics.differences.stencil import CENTRAL, FORWARD, FULL, Stencil
from reliability_dask.numerics.differences.steps import USUAL_STEP, steps_for
from reliability_dask.numerics.subproblem import solve
from reliability_dask.records.arrays import Vector

MOST_TRIALS = 3  # lone values before a stencil: each corrects the model in one direction only
PLACED = 0.25  # of the step, over the variables: a trial that leaves the target this near is good enough for a stencil
REUSED = 0.4  # of that distance, within which the trial itself is the stencil's centre, which saves a run
WILD = 2.0  # times the slope, by which no smooth g departs from its tangent so near
DEAREST_HESSIAN = 8  # in gradients or rounds
STEP_FRACTIONS = (0.85, 1.15, 0.6, 0.3)  # tried side by side, in place of a line search
POOR_FIT, USELESS_FIT = 0.1, 3.0  # misfits that call for other steps beside the model's, and for the Hessian


def stencils_wanted(search: LocalSearch) -> int:
    return len(search.estimate.solution.active) if search.estimate and search.estimate.is_hidden_corner else 1


def step(
    surface: Surface, search: LocalSearch, packer: Packer, order: int, slope: float
) -> tuple[LocalSearch, list[RunRequest]]:
    """`slope` sets the differences until the search has one of its own."""
    if search.boundary is not None:
        return search, _on_boundary(surface, search, packer.width)
    if (found := search.estimate) is None or search.incumbent is None:
        return search, [RunRequest(surface.stencil_at(search.target, order, slope))]
    if found.is_hidden_corner:
        return replace(search, target=found.solution.v, trials=0), _beside_corner(surface, found, order)
    stencil = surface.runs.stencils[search.incumbent]
    target = _within(surface, surface.centre_of(stencil), found.solution.v, search.radius)
    is_at_kink = search.rejected and found.misfit > USELESS_FIT  # lone values would only creep up to it
    if search.trials and not found.scales and _is_wild(surface, stencil, search.target):
        target = search.target  # only a gradient there can tell another side from a jump
    elif (depth := _into_failure(surface, found, stencil)).any():
        target = target + depth
    elif packer.cost(FORWARD) >= 2 * packer.width and surface.is_sharp(stencil) and not is_at_kink:
        # A stencil takes several rounds, so one value first shows whether the place is worth it, or is the answer.
        shift, size = length(target - search.target) if search.trials else np.inf, surface.space.size
        if _is_exact(surface, found, shift):
            ways = np.random.default_rng(0).standard_normal((min(FEWEST_PROBES, size - 1), size))
            return search, [RunRequest(along_sphere(search.target, ways, USUAL_STEP / 2), ARM)]
        near = max(PLACED / size * found.step, 2 * USUAL_STEP) if size > 1 else USUAL_STEP
        if shift > near and search.trials < MOST_TRIALS + (size == 1):
            return replace(search, target=target, trials=search.trials + 1), [RunRequest(target[None], TRIAL)]
        target = search.target if shift < max(REUSED * near, 2 * USUAL_STEP) else target
    order = FULL if _needs_hessian(surface, search, stencil, packer) else order
    return replace(search, target=target, trials=0), [RunRequest(surface.stencil_at(target, order, stencil.slope))]


def _is_wild(surface: Surface, stencil: Stencil, trial: Vector) -> bool:
    """Whether a near run is so far from the stencil's prediction that a wall or a jump lies between."""
    z = surface.space.z_of(trial)
    distance, error = length(z - stencil.z[0]), abs(surface.runs.value_at(trial) - stencil.predicted(z))
    allowed = WILD * stencil.slope * distance * (1 + stencil.bend * distance) + SURE**2 * surface.noise.level
    return bool(distance < 2 * branches.JUMP_REACH and error > allowed)


def _is_exact(surface: Surface, found: Estimate, shift: float) -> bool:
    """Whether a trial has borne the model out, so that a few steps beside it can stand in for a stencil. Only once."""
    if found.scales or surface.space.size == 1 or surface.wants_hessian:
        return False
    is_borne_out = found.solution.reached and max(shift / found.step, found.misfit) < EXACT_ENOUGH
    return is_borne_out and not (surface.runs.kinds == ARM).any()


def _needs_hessian(surface: Surface, search: LocalSearch, stencil: Stencil, packer: Packer) -> bool:
    """Where inferring it has failed, or a peak's model needs it. The first stencil's misfit is no sign of that."""
    assert search.estimate is not None
    is_useless = (search.estimate.misfit > USELESS_FIT and stencil.z[0].any()) or search.estimate.is_peak
    is_affordable = packer.cost(FULL) <= DEAREST_HESSIAN * max(packer.cost(FORWARD), packer.width)
    return bool(search.rejected >= PATIENCE or is_useless) and is_affordable and surface.settings.differences is None


def alternatives(surface: Surface, search: LocalSearch, packer: Packer, order: int) -> Iterator[RunRequest]:
    """Stencils at the other models' answers, then at shorter and longer steps; failing that, values there."""
    found = search.estimate
    if found is None or search.incumbent is None or not found.is_smooth or search.boundary is not None:
        return
    stencil, objective = surface.runs.stencils[search.incumbent], surface.objective
    centre, aim = surface.centre_of(stencil), search.target
    kept, depth = [aim, centre], _into_failure(surface, found, stencil)

    def places() -> Iterator[Vector]:
        if found.misfit > POOR_FIT:  # the other runs may have misled every model
            yield solve([found.forms[0].model(surface)], objective, centre, search.radius).v
            tangent = objective.tangent_step(centre, stencil.g, surface.space.by_v(stencil.gradient))
            yield _within(surface, centre, tangent, search.radius)
        for form in found.forms[1:] if packer.cost(order) < packer.width / 2 else ():
            yield solve([form.model(surface)], objective, centre, search.radius).v
        yield from (objective.onto(centre + fraction * (aim - centre)) for fraction in STEP_FRACTIONS)

    for place in places():
        if lengths(np.array(kept) - place).min() > AT_HAND:
            kept.append(place)
            yield RunRequest(surface.stencil_at(place + depth, order, stencil.slope))
    yield RunRequest(np.reshape(kept[2:], (-1, len(aim))), SPARE)


def _within(surface: Surface, centre: Vector, aim: Vector, radius: float) -> Vector:
    is_inside = length(aim - centre) <= radius or not surface.objective.admits(centre)
    return aim if is_inside else surface.objective.onto(centre + radius * unit(aim - centre))


def _into_failure(surface: Surface, found: Estimate, stencil: Stencil) -> Vector:
    """The whole stencil of a steep mode has to stand where that fails. Zero for any other."""
    depth = (branches.CLEARANCE + 1) * min(stencil.steps.max(), USUAL_STEP)
    is_steep = branches.is_steep(surface, stencil) and not found.scales
    return -surface.sign * depth * unit(found.solution.gradient) * is_steep


def _beside_corner(surface: Surface, found: Estimate, order: int) -> list[RunRequest]:
    """With curvatures, which tell a corner from a narrow valley, and with the short steps of a gradient alone."""
    steps = steps_for(surface.settings, surface.noise, found.solution.slope, FORWARD)
    steps = steps if surface.settings.step else np.maximum(steps, USUAL_STEP / 3 * uneven(len(steps)))
    places = branches.beside(surface.sign, found.solution, steps.max() + USUAL_STEP * min(found.step, 1.0) / 2)
    return [RunRequest(Stencil.around(surface.space, place, steps, max(order, CENTRAL))) for place in places]


def _on_boundary(surface: Surface, search: LocalSearch, width: int) -> list[RunRequest]:
    """The next cuts; and after each move, a stencil on the low side, where g has a slope."""
    assert search.boundary is not None
    boundary, requests = search.boundary, []
    section = Section(surface, boundary)
    if search.incumbent is not None and search.estimate and not len(section.lines[0].t):
        depth = boundary.reach + branches.CLEARANCE * PRECISION
        place = surface.objective.onto(boundary.origin + depth * boundary.normal)
        requests.append(RunRequest(surface.stencil_at(place, CENTRAL, surface.runs.stencils[search.incumbent].slope)))
        width = max(1, width - len(requests[0]))
    return [*requests, RunRequest(section.wanted(width), SECTION)]
