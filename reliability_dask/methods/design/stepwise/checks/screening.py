"""Which of the pieces that a limit state shows could come near the answer. It costs no run."""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.design.stepwise.checks.sphere import Sphere
from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.pieces import MOST_NEAREST, tangent_planes
from reliability_dask.methods.form.search.surface import Surface
from reliability_dask.numerics.differences.space import lengths
from reliability_dask.numerics.subproblem import Solution

TANGENT_ERROR = 1.4  # a distant tangent plane can overstate a β by this factor


def starts(surface: Surface, answer: Solution | None, searches: Sequence[LocalSearch]) -> list[LocalSearch]:
    """A search for each such piece that has none, from the stencil that makes it look nearest.

    The first few are followed for what they add to the probability. Any more must be able to beat the answer.
    """
    table, stencils = surface.runs.pieces, surface.runs.stencils
    if table is None or not surface.shows_pieces or not stencils or answer is None:
        return []
    level, followed = surface.objective.level(answer.g), {each.piece for each in searches}
    planes = (tangent_planes(surface.space, each, table.of_stencil(each)) for each in stencils)
    betas = np.array([(surface.sign * at_origin - level) / lengths(gradients) for at_origin, gradients in planes])
    betas[~np.isfinite(betas)] = np.inf
    nearest, cutoff = betas.min(axis=0), Sphere(surface, answer.v, wants_all=True).cutoff
    ranked = np.argsort(nearest)
    reaches = TANGENT_ERROR * np.where(np.arange(len(ranked)) < MOST_NEAREST, cutoff, answer.radius)
    pieces = [piece for piece in ranked[nearest[ranked] < reaches].tolist() if piece not in followed]
    places = [surface.centre_of(stencils[betas[:, piece].argmin()]) for piece in pieces]
    return [LocalSearch(v, v, piece=piece) for piece, v in zip(pieces, places, strict=True)]
