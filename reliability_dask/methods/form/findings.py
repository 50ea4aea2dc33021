"""What a search is asked for, and what it finds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.iteration import BestPoint
from reliability_dask.records.findings.result import Check, Status

NEAR_ORIGIN = 0.1  # below this |β|, the error of u* would swamp its direction
NEGLIGIBLE = 12.0  # in β² beyond the nearest design point's, which is a four-hundredth of its probability


def reach_of(beta: float) -> float:
    """The distance within which another design point adds to the probability."""
    return math.sqrt(beta**2 + NEGLIGIBLE)


@dataclass(frozen=True)
class Goal:
    target_beta: float | None = None  # given: the worst point of that sphere; None: the nearest failure
    hessian: bool = False  # SORM follows


@dataclass(frozen=True, eq=False)
class DesignPoint:
    u: Vector
    beta: float  # signed
    g: float  # G at u: about 0 for FORM, the answer for inverse FORM
    gradient: Vector  # of G by u, at u
    anchor_x: Vector  # a point at or next to u that was evaluated, so asking for it again is free
    ahead_x: Vector | None = None  # as are the points that differ from the anchor by one of these values
    anchor_u: Vector | None = None  # the anchor itself, where the search stepped in u
    hessian: Matrix | None = None  # of G by u; only where it was measured well enough for SORM
    corner_gradients: Matrix | None = None  # on a corner, the gradient of each side that meets there
    noise: float = 0.0  # the standard deviation of g's noise, where it was noticed
    error: float = 0.0  # the ± of β, where noise or a boundary known by sign alone limits it
    on_boundary: bool = False  # on a jump or the edge of collapse, whose normal is then the last of corner_gradients
    piece: str | None = None  # of a limit state that shows its pieces


@dataclass(frozen=True, eq=False)
class SearchResult:
    status: Status
    message: str  # unless converged, what to try next
    points: tuple[DesignPoint, ...] = ()  # best first; empty unless converged
    warnings: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    memory: Any = None  # comes back to the search as Neighbour.memory, so only numbers, arrays, lists and dicts
    inert: tuple[int, ...] = ()  # positions of the used variables that never moved g; the analysis warns of them
    rounded: tuple[int, ...] = ()  # and of those that moved it only with a wide step
    pieces: tuple[DesignPoint, ...] = ()  # of those that matter, nearest first; any not in `points` is an estimate
    best: BestPoint | None = None  # unless converged
    hides_modes: bool = False  # the limit state shows no pieces, and yet the search met several ways of failing


@dataclass(frozen=True, eq=False)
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


@dataclass(frozen=True, eq=False)
class Location:
    """Where a case's searches ended."""

    status: Status
    message: str
    members: tuple[SearchResult, ...] = ()  # one for each limit state
    governing: Mode | None = None  # the case's own design point; None unless converged
    modes: tuple[Mode, ...] = ()  # the design points of the limit states taken singly, nearest first
    joint: SearchResult | None = None
    best: BestPoint | None = None  # with no answer: of the search that has none
