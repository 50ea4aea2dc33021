"""The Hessian that SORM needs: measured near enough to the design point, with steps that suit a known noise."""

from reliability_dask.methods.form.search.convergence import PROBE_DISTANCE, noise_errors
from reliability_dask.methods.form.search.local import Estimate
from reliability_dask.methods.form.search.requests import RunRequest
from reliability_dask.methods.form.search.surface import Surface
from reliability_dask.numerics.differences.noise import SURE, curvature_error
from reliability_dask.numerics.differences.space import length
from reliability_dask.numerics.differences.stencil import FULL, Stencil
from reliability_dask.numerics.differences.steps import steps_for
from reliability_dask.records.arrays import Matrix

TOLERANCE = 0.004  # of a curvature, which moves the generalised index by about half as much
NEAREST = 0.02  # a further stencil would stand no nearer to the design point than this
LONG_ENOUGH = 0.7  # of the steps that suit the noise: running it again would gain little
MOST_HESSIANS = 6  # around one design point


def hessian(surface: Surface, found: Estimate) -> Matrix | None:
    """Of G, by v."""
    if found.is_smooth and (surface.space.size == 1 or (surface.noise.is_known and _is_measured(surface, found))):
        return found.forms[0].model(surface).expansion(found.solution.v)[2]
    return None


def wanted(surface: Surface, found: Estimate, owner: int) -> list[RunRequest]:
    if not found.is_smooth or surface.space.size == 1 or _is_measured(surface, found):
        return []
    index, v = found.forms[0].stencil, found.solution.v
    stencil = surface.runs.stencils[index]
    tried = [length(surface.centre_of(each) - v) for each in surface.runs.stencils if each.order == FULL]
    if sum(distance < PROBE_DISTANCE for distance in tried) >= MOST_HESSIANS:
        return []
    drift = min(found.roughness, 1.0) * (found.step + stencil.steps.max() / 2)
    if stencil.order < FULL and max(_blur(surface, stencil), drift) < TOLERANCE:
        return [RunRequest(stencil.raised(FULL), purpose="curvature", owner=owner, about=index)]
    return [RunRequest(surface.stencil_at(v, FULL, stencil.slope), purpose="curvature", owner=owner)]


def _blur(surface: Surface, stencil: Stencil) -> float:
    return float(curvature_error(stencil.steps, surface.noise.level).max() / stencil.slope)


def _is_measured(surface: Surface, found: Estimate) -> bool:
    stencil = surface.runs.stencils[found.forms[0].stencil]
    lengthened = stencil.steps / steps_for(surface.settings, surface.noise, stencil.slope, FULL)
    drift = found.roughness * (found.step + stencil.steps.max() * (lengthened.max() > 2))
    is_near = drift < TOLERANCE or found.step < NEAREST + SURE * noise_errors(surface, found)[0]
    return found.is_full and is_near and (_blur(surface, stencil) < TOLERANCE or lengthened.min() > LONG_ENOUGH)
