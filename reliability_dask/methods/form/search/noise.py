"""Whether noise limits the answer. It is measured where there is room or reason, and a failed measure is not zero."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.form.search.confirmation import BRACKET, misses_around, run_for
from reliability_dask.methods.form.search.convergence import PATIENCE
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.requests import RunRequest
from reliability_dask.methods.form.search.surface import LINE, TOLERANCE_BETA, WIDENING, SearchArchive, Surface
from reliability_dask.numerics.differences.noise import SURE, gradient_error, line_from
from reliability_dask.numerics.differences.space import length, lengths
from reliability_dask.numerics.differences.stencil import FORWARD, Stencil
from reliability_dask.numerics.differences.steps import ONE_SIDED_LIMIT, WIDEST_STEP
from reliability_dask.records.findings.result import Check, CheckOutcome, reported

MOST_LINES = 2  # the second goes another way, in case the runs of the first failed
NEGLIGIBLE = 1e-8  # of the slope
BLURRED = 2 * SURE  # a slope within so many of its standard errors says nothing
MANY_STENCILS = 6  # a search that still creeps after these needs finer differences, which only a known noise allows


def wanted(surface: Surface, found: Estimate) -> list[RunRequest]:
    if _settled(surface, found) or surface.noise.lines >= MOST_LINES:
        return []
    if _may_infer(surface) and surface.runs.run_at((one := run_for(surface, found)).v[0]) is None:
        return [one]
    return [line(surface, surface.runs.stencils[found.forms[0].stencil], found.forms[0].stencil)]


def check(surface: Surface, found: Estimate) -> Check:
    detail = "The runs that were to measure the model's noise failed, so β may be less accurate than its tolerance."
    return reported("noise", *(_settled(surface, found) or ("inconclusive", detail)))


def _may_infer(surface: Surface) -> bool:
    return not surface.wants_hessian and surface.settings.step is None  # a round step hides the printed digits


def _settled(surface: Surface, found: Estimate) -> tuple[CheckOutcome, str] | None:
    noise = surface.noise
    if noise.is_known:
        is_slight = noise.level < NEGLIGIBLE * found.solution.slope
        said = "None that matters." if is_slight else f"About {noise.level:.1g} in g, and the steps were set for it."
        return "passed", said
    if found.on_boundary:
        return "skipped", "Not measured, since the design point rests on the sign of g."
    if _may_infer(surface) and (misses_around(surface, found)[2][:1] < TOLERANCE_BETA / 2).any():
        return "passed", "Not measured, but the run nearest to the design point was predicted within the tolerance."
    if not (surface.wants_hessian or surface.settings.verify):
        return "skipped", "Not measured, since verify = false, and g shows no rounding."
    return None


def line(surface: Surface, stencil: Stencil, index: int) -> RunRequest:
    return RunRequest(surface.space.v_of(line_from(stencil, surface.noise.lines)), LINE, "checks", about=index)


def for_searches(surface: Surface, searches: Sequence[LocalSearch]) -> list[RunRequest]:
    """Differences that were exactly zero are widened, and the noise is measured where it may hold a search up."""
    is_held_up = any(_may_be_held_up(surface, each) for each in searches)
    return [*_widening(surface), *([line(surface, surface.runs.stencils[0], 0)] if is_held_up else ())]


def without_blurred(surface: Surface) -> SearchArchive | None:
    """If the first differences turn out to be noise: the runs without any stencil, since all were steered by those."""
    runs = surface.runs
    if not runs.stencils or not runs.noise.measured or surface.is_sharp(first := runs.stencils[0]):
        return None
    if not 0 < first.slope < BLURRED * gradient_error(first, runs.noise.level):
        return None
    level = max(runs.noise.level, float(np.sqrt(np.nanmean(first.rises**2) / 2)))  # one line can show too little
    return replace(runs, stencils=(), noise=replace(runs.noise, measured=level, bend=0.0))


def secant_slope(surface: Surface) -> float:
    """From the median to the farthest run. It sets the steps where no difference can be believed."""
    radii = np.where(np.isfinite(surface.runs.g), lengths(surface.runs.v), 0.0)
    if not (surface.noise.measured and radii.any()):
        return 0.0
    return float(np.nan_to_num(abs(surface.runs.g[radii.argmax()] - surface.g_at_origin) / radii.max(), posinf=0.0))


def _widening(surface: Surface) -> list[RunRequest]:
    for index, stencil in reversed(list(enumerate(surface.runs.stencils))) if surface.settings.step is None else ():
        if (zeros := surface.noise.zeros_in(stencil)).size:
            steps = WIDEST_STEP * np.eye(surface.space.size)[zeros]
            return [RunRequest(surface.space.v_of(stencil.z[0] + np.vstack([steps, -steps])), WIDENING, about=index)]
    return []


def _may_be_held_up(surface: Surface, search: LocalSearch) -> bool:
    """Second differences hold all the noise, so small ones rule it out with no further run."""
    noise, stencils = surface.noise, surface.runs.stencils
    if noise.is_known or noise.lines >= MOST_LINES:
        return False
    if search.progress != "open" or search.boundary or search.incumbent is None:
        return False
    own = stencils[search.incumbent]
    is_creeping = len(stencils) >= MANY_STENCILS and search.stride < BRACKET and own.order == FORWARD
    seconds = (np.abs(each.curvatures * each.steps**2).max() for each in stencils if each.order > FORWARD)
    is_ruled_out = min(seconds, default=np.inf) < ONE_SIDED_LIMIT * own.slope
    is_wild = search.rejected and own.slope * length(own.z[0]) > SURE * abs(own.g - surface.g_at_origin)
    return bool(is_creeping or ((search.rejected >= PATIENCE or is_wild) and not is_ruled_out))
