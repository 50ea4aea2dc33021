"""What the stages of an analysis hand on to each other."""

import numpy as np

from reliability_dask.methods.problem import BestPoint, DesignPoint, SearchResult
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.result import ByName, Status
from reliability_dask.records.sampling import SamplingResult

NEAR_ORIGIN = 0.1  # below this |β|, the error of u* would swamp its direction


@plain
class Mode:
    """A design point, and the limit state that it lies on."""

    limit_states: tuple[int, ...]  # several where they meet; point.corner_gradients then has a row for each
    point: DesignPoint

    @property
    def on_corner(self) -> bool:
        return self.point.corner_gradients is not None

    @property
    def side_gradients(self) -> Matrix:
        corner = self.point.corner_gradients
        return self.point.gradient[None] if corner is None else corner

    @property
    def alpha(self) -> Vector:
        """u*/β, which is −∇G/‖∇G‖ on a smooth surface and has a meaning on a corner too."""
        point = self.point
        radius, slope = float(np.linalg.norm(point.u)), float(np.linalg.norm(point.gradient))
        if radius > NEAR_ORIGIN or (self.on_corner and radius > 0):
            return point.u / np.copysign(radius, point.beta)
        return -point.gradient / (slope or 1.0)


@plain
class Location:
    """Where a case's searches ended."""

    status: Status
    message: str
    members: tuple[SearchResult, ...] = ()  # one for each limit state
    governing: Mode | None = None  # the case's own design point; None unless converged
    modes: tuple[Mode, ...] = ()  # the design points of the limit states taken singly, nearest first
    joint: SearchResult | None = None
    best: BestPoint | None = None  # with no answer: of the search that has none


@plain
class Findings:
    """What has been established so far."""

    location: Location
    sensitivities: ByName | None = None
    sampling: SamplingResult | None = None
    warnings: tuple[str, ...] = ()
