"""Which of the pieces that a limit state shows could come near the answer. It costs no run."""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.checks.sphere import Sphere
from reliability_dask.methods.search.archive import Surface
from reliability_dask.methods.search.local import LocalSearch
from reliability_dask.methods.search.pieces import tangent_planes
from reliability_dask.methods.search.subproblem import Solution

TANGENT_ERROR = 1.4  # a distant tangent plane can overstate a β by this factor
MOST_FOLLOWED = 64


def starts(surface: Surface, answer: Solution | None, searches: Sequence[LocalSearch]) -> list[LocalSearch]:
    """A search for each such piece that has none, from the stencil that makes it look nearest."""
    table, stencils = surface.runs.pieces, surface.runs.stencils
    if table is None or not surface.shows_pieces or not stencils or answer is None:
        return []
    level, followed = surface.objective.level(answer.g), {each.piece for each in searches}
    planes = (tangent_planes(surface.space, each, table.of_stencil(each)) for each in stencils)
    betas = np.array([np.where(slopes > 0, (at_origin - level) / slopes, np.inf) for at_origin, slopes in planes])
    nearest, reach = betas.min(axis=0), TANGENT_ERROR * Sphere(surface, answer.v, wants_all=True).cutoff
    pieces = [piece for piece in np.argsort(nearest).tolist() if nearest[piece] < reach and piece not in followed]
    places = [surface.centre_of(stencils[betas[:, piece].argmin()]) for piece in pieces]
    found = [LocalSearch(v, v, piece=piece) for piece, v in zip(pieces, places, strict=True)]
    return found[: max(0, MOST_FOLLOWED - len(followed))]
