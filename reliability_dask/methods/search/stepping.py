"""The runs that a local search needs next, and those that would help it if slots stand idle."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from reliability_dask.methods.derivatives.noise import gradient_error, uneven
from reliability_dask.methods.derivatives.space import length, lengths, unit
from reliability_dask.methods.derivatives.stencil import CENTRAL, FORWARD, FULL, Stencil
from reliability_dask.methods.derivatives.steps import USUAL_STEP, steps_for
from reliability_dask.methods.search import branches
from reliability_dask.methods.search.archive import ARM, SECTION, SPARE, TRIAL, Surface
from reliability_dask.methods.search.boundary import PRECISION, Section
from reliability_dask.methods.search.convergence import AT_HAND, EXACT_ENOUGH, FEWEST_PROBES, PROBE_DISTANCE
from reliability_dask.methods.search.local import Estimate, LocalSearch
from reliability_dask.methods.search.merit import Merit, narrowed
from reliability_dask.methods.search.requests import Packer, RunRequest
from reliability_dask.methods.search.subproblem import solve
from reliability_dask.records.arrays import Matrix, Vector

MOST_TRIALS = 3  # lone values before a stencil
PLACED = 0.25  # of the step, over the variables: a trial that leaves the target this near is good enough for a stencil
SECANT_PATIENCE = 2  # rejected steps, after which the Hessian is measured and no longer inferred
DEAREST_HESSIAN = 8  # in gradients or rounds
BLINDING = 0.3  # a gradient with this relative error is taken again before it is followed
WIDE = 32  # workers: from here, shorter steps ride along with each stencil, and a line search would only add rounds
STEP_FRACTIONS = (0.85, 1.15, 0.6, 0.3)  # tried side by side, in place of a line search
POOR_FIT, LOST_FIT, USELESS_FIT = 0.1, 0.5, 3.0  # misfits that call for other steps, a line search, and the Hessian


def stencils_wanted(search: LocalSearch) -> int:
    return len(search.estimate.solution.active) if search.estimate and search.estimate.is_corner else 1


def step(
    surface: Surface, search: LocalSearch, packer: Packer, order: int, slope: float
) -> tuple[LocalSearch, list[RunRequest]]:
    """`slope` sets the differences until the search has one of its own."""
    if search.boundary is not None:
        return search, _on_boundary(surface, search, packer.width)
    if (found := search.estimate) is None or search.incumbent is None:
        return search, [RunRequest(surface.stencil_at(search.target, order, slope))]
    stencil = surface.runs.stencils[search.incumbent]
    centre, slope = surface.centre_of(stencil), stencil.slope
    target = _within(surface, centre, found.solution.v, search.radius)
    if (
        search.line is not None
        and found.unit is not None
        and ((found.misfit > LOST_FIT and packer.width < WIDE) or len(search.line) > 2)
        and surface.is_sharp(stencil)
    ):
        line, cuts = narrowed(Merit(surface, found, centre), search.line, packer.width)
        if len(cuts):
            return replace(search, line=line), [RunRequest(cuts, SPARE)]
        if length(line[0] - centre) > 0:
            order = FULL if packer.cost(FULL) <= DEAREST_HESSIAN * packer.width else order
            return replace(search, line=line, target=line[0]), [RunRequest(surface.stencil_at(line[0], order, slope))]
    search = replace(search, line=None)
    if not surface.is_sharp(stencil) and gradient_error(stencil, surface.noise.level) > BLINDING * slope:
        target = centre
    elif search.trials and branches.is_wild(
        surface, stencil, surface.space.z_of(search.target), surface.runs.value_at(search.target)
    ):
        target = search.target  # only a gradient there can tell a wall from a jump
    elif found.is_corner:
        return replace(search, target=found.solution.v, trials=0), _beside_corner(surface, found, order)
    elif branches.is_steep(surface, stencil):
        target = target + _into_failure(surface, found, stencil)
    elif (
        packer.cost(FORWARD) >= 2 * packer.width
        and surface.is_sharp(stencil)
        and (found.misfit < 1 or not stencil.z[0].any())
    ):
        # A stencil takes several rounds, so one value first shows whether the place is worth it, or is the answer.
        shift, size = length(target - search.target) if search.trials else np.inf, surface.space.size
        is_exact = max(shift / found.step, found.misfit) < EXACT_ENOUGH and found.solution.reached and size > 1
        if is_exact and not (surface.runs.kinds == ARM).any() and surface.settings.method != "sorm":
            return search, [RunRequest(probes(search.target, min(FEWEST_PROBES, size - 1), 0, USUAL_STEP / 2), ARM)]
        near = max(PLACED / size * found.step, 2 * USUAL_STEP) if size > 1 else USUAL_STEP
        if shift > near and search.trials < MOST_TRIALS + (size == 1):
            return replace(search, target=target, trials=search.trials + 1), [RunRequest(target[None], TRIAL)]
        target = search.target if shift < max(near / 2.5, 2 * USUAL_STEP) else target
    is_affordable = packer.cost(FULL) <= DEAREST_HESSIAN * max(packer.cost(FORWARD), packer.width)
    is_needed = search.rejected >= SECANT_PATIENCE or (found.misfit > USELESS_FIT and stencil.z[0].any())
    if is_needed and is_affordable and surface.settings.differences is None:
        order = FULL
    return replace(search, target=target, trials=0), [RunRequest(surface.stencil_at(target, order, slope))]


def alternatives(surface: Surface, search: LocalSearch, packer: Packer, order: int) -> Iterator[RunRequest]:
    """Stencils at the other models' answers, then at shorter and longer steps; failing that, values there."""
    found = search.estimate
    if (
        found is None
        or search.incumbent is None
        or not found.is_smooth
        or search.boundary is not None
        or search.line is not None
    ):
        return
    stencil, objective = surface.runs.stencils[search.incumbent], surface.objective
    centre, aim = surface.centre_of(stencil), search.target
    kept, depth = [aim, centre], _into_failure(surface, found, stencil) * branches.is_steep(surface, stencil)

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


def probes(v: Vector, count: int, seed: int, distance: float = PROBE_DISTANCE) -> Matrix:
    """Points of the sphere through v, in random directions from it."""
    ways = np.random.default_rng(seed).standard_normal((count, len(v)))
    return along_sphere(v, ways, distance)


def along_sphere(v: Vector, ways: Matrix, distance: float) -> Matrix:
    ways, angle = ways - np.outer(ways @ unit(v), unit(v)), min(1.0, distance / (length(v) or 1.0))
    return np.cos(angle) * v + np.sin(angle) * length(v) * ways / lengths(ways)[:, None]


def _within(surface: Surface, centre: Vector, aim: Vector, radius: float) -> Vector:
    is_inside = length(aim - centre) <= radius or not np.isfinite(surface.objective.merit(centre, 0.0, 0.0))
    return aim if is_inside else surface.objective.onto(centre + radius * unit(aim - centre))


def _into_failure(surface: Surface, found: Estimate, stencil: Stencil) -> Vector:
    """The whole stencil of a steep mode has to stand where that fails."""
    depth = (branches.CLEARANCE + 1) * min(stencil.steps.max(), USUAL_STEP)
    return -surface.sign * depth * unit(found.solution.gradient)


def _beside_corner(surface: Surface, found: Estimate, order: int) -> list[RunRequest]:
    """With curvatures, which tell a corner from a narrow valley, and with the short steps of a gradient alone."""
    steps = steps_for(surface.settings, surface.noise, found.solution.slope, FORWARD)
    steps = steps if surface.settings.step else np.maximum(steps, USUAL_STEP / 3 * uneven(len(steps)))
    places = branches.beside(surface.sign, found.solution, steps.max() + USUAL_STEP * min(found.step, 1.0) / 2)
    return [RunRequest(Stencil.around(surface.space, place, steps, max(order, CENTRAL))) for place in places]


def _on_boundary(surface: Surface, search: LocalSearch, width: int) -> list[RunRequest]:
    assert search.boundary is not None
    section, requests = Section(surface, search.boundary), []
    if search.incumbent is not None and search.estimate and not len(section.lines[0].t):
        place = surface.objective.onto(
            search.boundary.origin + (search.boundary.reach + 3 * PRECISION) * search.boundary.normal
        )
        requests.append(RunRequest(surface.stencil_at(place, CENTRAL, surface.runs.stencils[search.incumbent].slope)))
        width = max(1, width - len(requests[0]))
    return [*requests, RunRequest(section.wanted(width), SECTION)]
