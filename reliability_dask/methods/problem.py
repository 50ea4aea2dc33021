"""What a design-point search is given, and what it finds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reliability_dask.probability import Transform
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.result import Check, Status
from reliability_dask.records.settings import AnalysisSettings


@plain
class Followed:
    """The mode that governs at the median point, where it is known to lead to the start."""

    g: float  # expected there
    gradient: Vector  # by u


@dataclass(frozen=True, eq=False)
class Problem:
    """One limit state over one joint distribution."""

    joint: Transform
    settings: AnalysisSettings
    costly: Mask  # variables whose change costs an evaluation
    used: Mask  # variables that can move g at all, through the model or outside it
    target_beta: float | None = None  # given: inverse FORM on that sphere; None: FORM
    wants_hessian: bool = False  # SORM follows
    wants_all: bool = False  # every design point that matters, not only the nearest
    starts_close: bool = False  # settings.start_u is expected to be the answer already, so verify from the first round
    followed: Followed | None = None
    has_gradients: bool = False  # the solver gives them, so a first difference costs no run

    def start_u(self) -> Vector:
        """A variable that the start leaves out is at its median."""
        names, start_x = self.joint.names, self.settings.start_x
        if not start_x:
            return np.array([(self.settings.start_u or {}).get(name, 0.0) for name in names], float)
        return self.joint.start_u(start_x)


@plain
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


@plain
class BestPoint:
    """The run that came nearest to being an answer."""

    u: Vector
    beta: float  # its distance, with the sign that an answer would have
    g: float | None  # None where the structure collapsed


@plain
class SearchResult:
    status: Status
    message: str  # unless converged, what to try next
    points: tuple[DesignPoint, ...] = ()  # best first; empty unless converged
    warnings: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    memory: Any = None  # comes back to the search as Neighbour.memory
    inert: tuple[int, ...] = ()  # positions of the used variables that never moved g; the analysis warns of them
    rounded: tuple[int, ...] = ()  # and of those that moved it only with a wide step
    pieces: tuple[DesignPoint, ...] = ()  # of those that matter, nearest first; any not in `points` is an estimate
    best: BestPoint | None = None  # unless converged
    hides_modes: bool = False  # the limit state shows no pieces, and yet the search met several ways of failing
