"""How two runs are compared, and a search for the best along a line, where no model can be believed."""

import numpy as np

from reliability_dask.methods.derivatives.noise import GOLDEN
from reliability_dask.methods.derivatives.space import length, lengths
from reliability_dask.methods.search.archive import SAME_PLACE, TOLERANCE_BETA, Surface
from reliability_dask.methods.search.boundary import MOST_CUTS
from reliability_dask.methods.search.estimating import SHORT
from reliability_dask.methods.search.local import Estimate
from reliability_dask.methods.search.requests import Arrival
from reliability_dask.records.arrays import Matrix, Vector

LEAST_PENALTY, MOST_PENALTY = 1.5, 100.0  # times the multiplier of a plane, which is β
NARROW = 0.15  # a bracket in which even the sharpest resonance is nearly a parabola


class Merit:
    """The objective with an exact penalty on the height, which is taken as a distance."""

    def __init__(self, surface: Surface, found: Estimate, centre: Vector) -> None:
        self.surface, self.found, self.centre = surface, found, centre
        aim, is_form = found.solution, surface.objective.radius is None
        self.scale = aim.slope if is_form else 1.0
        reach, needed = (
            max(length(centre), aim.radius),
            (aim.v @ aim.v - centre @ centre) / max(found.height - max(found.predicted, 0.0), SAME_PLACE),
        )
        # Large enough that reaching the surface pays, and that the origin is never the better point
        at_origin = centre @ centre * (found.unit or 0.0) / (abs(surface.g_at_origin) or np.inf)
        self.penalty = max(LEAST_PENALTY * reach, min(needed, MOST_PENALTY * reach) * (found.height > 0), at_origin)
        blur = TOLERANCE_BETA + 3 * surface.noise.level / aim.slope
        self.slack = blur * (self.penalty if is_form else aim.slope / (found.unit or 1.0))

    def of(self, v: Vector, height: float) -> float:
        return float(np.nan_to_num(self.surface.objective.merit(v, height, self.penalty), nan=np.inf, posinf=np.inf))

    def own_height(self, arrival: Arrival, v: Vector) -> float:
        gradient = self.surface.space.by_v(self.surface.runs.stencils[arrival.stencil or 0].gradient)
        unit = length(gradient) if self.surface.objective.radius is None else 1.0
        return self.surface.sign * (arrival.g + gradient @ (v - arrival.v)) / unit

    def of_incumbent(self, stencil: int) -> float:
        if self.found.unit is None:
            return self.of(self.centre, self.found.height)
        return self.of_arrival(Arrival(self.centre, self.surface.runs.stencils[stencil].g, stencil))

    def of_arrival(self, arrival: Arrival) -> float:
        """A stencil just beside the surface is as good as the point of the surface beside it."""
        surface = self.surface
        if surface.objective.radius is None and arrival.has_slope(surface.runs):
            gradient = surface.space.by_v(surface.runs.stencils[arrival.stencil or 0].gradient)
            move = -arrival.g * gradient / (gradient @ gradient)
            if length(move) < SHORT:
                return self.of(arrival.v + move, length(move) ** 2)
        height = surface.sign * arrival.g / (self.found.unit or self.scale)
        return self.of(arrival.v, height) if np.isfinite(height) else np.inf


def narrowed(merit: Merit, line: Matrix, width: int) -> tuple[Matrix, Matrix]:
    """The best of a line's runs between its neighbours, with new points among them; and those points alone.

    They are multisection's, or on one worker the golden section's. Once the bracket is narrow, only the best is left.
    """
    surface = merit.surface
    best = int(np.argmin([merit.of_arrival(Arrival(v, surface.runs.value_at(v))) for v in line]))
    v, ends = line[best], line[[max(best - 1, 0), min(best + 1, len(line) - 1)]]
    spans, width = lengths(ends - v), min(width, MOST_CUTS)
    if spans.sum() < NARROW:
        return v[None], line[:0]
    before = round(width * spans[0] / spans.sum())
    shares = [np.arange(1, n + 1) / (n + 1) if width > 1 else np.full(n, 1 - GOLDEN) for n in (before, width - before)]
    cuts = [surface.objective.onto(v + np.outer(share, end - v)) for share, end in zip(shares, ends, strict=True)]
    return np.vstack(
        [ends[: int(best > 0)], cuts[0][::-1], v, cuts[1], ends[1 : 1 + (best < len(line) - 1)]]
    ), np.vstack(cuts)
