"""Whether noise limits the answer. It is measured where there is room or reason, and a failed measure is not zero."""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.checks.confirmation import BRACKET, misses_around, run_for
from reliability_dask.methods.checks.verdict import Verdict
from reliability_dask.methods.derivatives.noise import line_from
from reliability_dask.methods.derivatives.stencil import Stencil
from reliability_dask.methods.derivatives.steps import WIDEST_STEP
from reliability_dask.methods.search.archive import LINE, TOLERANCE_BETA, WIDENING, Surface
from reliability_dask.methods.search.local import Estimate, LocalSearch
from reliability_dask.methods.search.requests import RunRequest

MOST_LINES = 2
NEGLIGIBLE = 1e-8  # of the slope
SLOW_STENCILS, SLOW_REJECTED = 6, 2  # a search that needs more may be held up by noise


def check(surface: Surface, found: Estimate) -> Verdict:
    noise, for_sorm = surface.noise, surface.settings.method == "sorm"
    if noise.is_known:
        is_slight = noise.level < NEGLIGIBLE * found.solution.slope
        return Verdict(
            "passed",
            "None that matters." if is_slight else f"About {noise.level:.1g} in g, and the steps were set for it.",
        )
    if found.on_boundary:
        return Verdict("skipped", "Not measured, since the design point rests on the sign of g.")
    may_infer = not for_sorm and surface.settings.step is None  # a round step hides the printed digits
    if may_infer and (misses := misses_around(surface, found)[2][:1]).size and misses[0] < TOLERANCE_BETA / 2:
        return Verdict(
            "passed", "Not measured, but the run nearest to the design point was predicted within the tolerance."
        )
    if not (for_sorm or surface.settings.verify):
        return Verdict("skipped", "Not measured, since verify = false, and g shows no rounding.")
    if may_infer and surface.runs.run_at((one := run_for(surface, found)).v[0]) is None:
        return Verdict(needs=[one])
    if noise.lines < MOST_LINES:
        index = found.forms[0].stencil
        return Verdict(needs=[line(surface, surface.runs.stencils[index], index)])
    warning = "The runs that were to measure the model's noise failed, so β may be less accurate than its tolerance."
    return Verdict("inconclusive", "Too few of the runs that measure it gave a value.", warning)


def line(surface: Surface, stencil: Stencil, index: int) -> RunRequest:
    return RunRequest(surface.space.v_of(line_from(stencil, surface.noise.lines)), LINE, "checks", about=index)


def for_searches(surface: Surface, searches: Sequence[LocalSearch]) -> list[RunRequest]:
    """Differences that were exactly zero are widened, and the noise is measured where it may hold a search up."""
    noise, stencils, requests = surface.noise, surface.runs.stencils, []
    for index in range(len(stencils))[::-1] if surface.settings.step is None else ():
        if (zeros := noise.zeros_in(stencils[index])).size:
            steps = WIDEST_STEP * np.eye(surface.space.size)[zeros]
            places = surface.space.v_of(stencils[index].z[0] + np.vstack([steps, -steps]))
            requests.append(RunRequest(places, WIDENING, about=index))
            break
    troubled = [
        each
        for each in searches
        if each.progress == "open" and each.incumbent is not None and not each.boundary and each.line is None
    ]
    worst = max(troubled, key=lambda each: each.rejected, default=None)
    if worst is None or worst.incumbent is None or noise.quantum or noise.lines >= MOST_LINES:
        return requests
    if noise.measured is None and (
        worst.rejected >= SLOW_REJECTED or (len(stencils) >= SLOW_STENCILS and worst.stride < BRACKET)
    ):
        return [*requests, line(surface, stencils[0], 0)]
    # One short line can show a fraction of the true noise, so where there is some, a second is soon worth its runs.
    is_noisy = noise.level > 100 * NEGLIGIBLE * stencils[worst.incumbent].slope
    if noise.measured is not None and worst.rejected >= (1 if is_noisy else SLOW_STENCILS):
        return [*requests, line(surface, stencils[worst.incumbent], worst.incumbent)]
    return requests
