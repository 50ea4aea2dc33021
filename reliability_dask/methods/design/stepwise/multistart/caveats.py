"""The warnings that go with an answer of the default search."""

from collections.abc import Iterator, Sequence

import numpy as np

from reliability_dask.methods.design.stepwise.checks import saddle
from reliability_dask.methods.design.stepwise.checks.nearer import FLAT
from reliability_dask.methods.design.stepwise.checks.sphere import Sphere
from reliability_dask.methods.form.search.convergence import AT_HAND, noise_errors
from reliability_dask.methods.form.search.local import Estimate
from reliability_dask.methods.form.search.pieces import MOST_NEAREST
from reliability_dask.methods.form.search.surface import TOLERANCE_BETA, Surface

MANY_TIES = 4  # with so many found, there are more than a search could list


def on_accuracy(surface: Surface, best: Estimate) -> Iterator[str]:
    solution, is_form = best.solution, surface.objective.radius is None
    error = 2 * noise_errors(surface, best)[1]
    what = f"β to about ±{error:.1g}" if is_form else f"g to about ±{error * solution.slope:.1g}"
    if best.on_boundary:
        yield (
            f"The design point lies on a jump in g or on the edge of collapse, which is known by sign alone. That "
            f'limits {what}, and SORM does not apply. Check it with method = "probability".'
        )
    elif error > 2 * min(surface.tolerance_beta, TOLERANCE_BETA):
        yield f"Noise in the model limits {what}. More digits would sharpen it."
    if surface.objective.radius and surface.sign * solution.gradient @ solution.v > 0:
        yield "g is worse inside the sphere than on it, so this is not the response at the target reliability."


def on_rivals(surface: Surface, best: Estimate, gaps: Sequence[float], pieces: Sequence[Estimate]) -> Iterator[str]:
    """`gaps` are how far behind the answer's own piece has further design points, and `pieces` are the others'."""
    solution, gap = best.solution, min(gaps, default=np.inf)
    close = Sphere(surface, solution.v).cutoff - solution.radius
    to_piece = min((surface.gap(each.solution, solution) for each in pieces), default=np.inf)
    if surface.objective.radius is not None:
        if (gap := min(gap, to_piece)) < close:
            short = max(gap, 0.0) * solution.slope
            yield f"Another point of the sphere is nearly as bad: it falls short by about {short:.3g}."
    elif best.is_smooth and (
        sum(each < AT_HAND for each in gaps) >= MANY_TIES or saddle.least_margin(surface.of(best.piece), best) < FLAT
    ):
        yield (
            "This design point is one of many that are nearly as close, all round the median "
            'point. FORM leaves out much of the failure probability: use method = "probability".'
        )
    elif gap < close + AT_HAND and surface.settings.design_points != "all":
        yield (
            f"Another design point is nearly as close, at β ≈ {surface.sign * (solution.radius + max(gap, 0.0)):.3f}, "
            'so this failure probability leaves out part of the whole. Set design_points = "all".'
        )
    elif to_piece < close + AT_HAND and surface.settings.design_points != "all" and not surface.settings.sizes:
        yield (  # of an optimum, it would say nothing: its pieces tie by construction
            f"Another piece is nearly as close, at β ≈ {surface.sign * (solution.radius + max(to_piece, 0.0)):.3f}. "
            "Use the system's probability, which counts every piece, and not the design point's own."
        )


def on_pieces(surface: Surface, counted: int) -> Iterator[str]:
    table = surface.runs.pieces
    if table and surface.objective.radius is None and MOST_NEAREST <= counted < table.count:
        yield (
            f"The probability over the pieces counts the nearest {counted} of {table.count:,}, and more may add to "
            'it. Check it with method = "probability".'
        )
