"""What a design-point search is given, and what it finds."""

from dataclasses import dataclass

import numpy as np

from reliability_dask.probability import Transform
from reliability_dask.records.arrays import Mask, Vector
from reliability_dask.records.plain import plain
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
