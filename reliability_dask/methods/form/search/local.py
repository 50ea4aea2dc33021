"""The state of one local search, and what its models say."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from reliability_dask.methods.form.search.boundary import Boundary
from reliability_dask.methods.form.search.surface import COLLAPSED, Surface
from reliability_dask.numerics.quadratic.fitting import Measurement
from reliability_dask.numerics.quadratic.link import Exponential, InverseRoot
from reliability_dask.numerics.quadratic.quadratic import Coordinates, Quadratic
from reliability_dask.numerics.subproblem import Solution
from reliability_dask.records.arrays import Vector

FIRST_RADIUS = 9.0  # beyond any β of interest, so that the first step is the model's own
SHORT = 0.06  # the subproblem always has this radius, so that a trust region that has shrunk hides no answer

# A search ends "merged" into another, "outdone" by a better one, "refuted" by a check, or "stuck" where g will not
# fall, has no gradient or has no value.
Progress: TypeAlias = Literal["open", "converged", "merged", "outdone", "refuted", "stuck"]


@dataclass(frozen=True, eq=False)
class Form:
    """The coordinates and the rate that were chosen for a stencil, from which its model is rebuilt with no fit."""

    stencil: int
    coordinates: Coordinates
    rate: float
    piece: int | None
    is_peak: bool = False

    def model(self, surface: Surface) -> Quadratic:
        stencil = surface.of(None).runs.stencil_of(self.stencil, self.piece)
        return Measurement(surface.space, stencil, self.coordinates, surface.noise.level).model(
            (InverseRoot if self.is_peak else Exponential)(self.rate)
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    solution: Solution
    step: float  # to it from the stencils that it rests on
    forms: tuple[Form, ...] = ()  # of each active piece; or of the only piece, with the runners-up after it
    error_u: float = np.inf
    error_beta: float = np.inf
    roughness: float = np.inf
    misfit: float = np.inf
    is_full: bool = False  # the whole Hessian was measured
    height: float = np.nan  # of the incumbent, in `unit`
    predicted: float = np.nan  # and of the solution
    unit: float | None = None  # of g; None where pieces compete, each in its own
    on_boundary: bool = False
    in_valley: bool = False  # it lies on the floor of a narrow one, and `unit` is the fall along that
    scales: dict[int, float] | None = None  # of the pieces that it weighs together, where the limit state shows them

    @property
    def piece(self) -> int | None:
        return self.forms[0].piece if self.forms else None

    @property
    def is_peak(self) -> bool:
        return bool(self.forms) and self.forms[0].is_peak

    @property
    def distance(self) -> float:
        """Of the surface. With no answer in reach, it is as far again as a straight g would need."""
        solution = self.solution
        return solution.radius + (
            0.0 if solution.reached else max(0.0, self.predicted) * (self.unit or solution.slope) / solution.slope
        )

    def models(self, surface: Surface) -> list[Quadratic]:
        return [form.model(surface) for form in self.forms[: len(self.solution.active)]]

    @property
    def is_corner(self) -> bool:
        return len(self.solution.active) > 1 and self.solution.reached and not self.on_boundary

    @property
    def is_hidden_corner(self) -> bool:
        """Each of its sides needs a stencil of its own."""
        return self.is_corner and not self.scales

    @property
    def is_smooth(self) -> bool:
        return len(self.solution.active) == 1 and not self.on_boundary


@dataclass(frozen=True, eq=False)
class LocalSearch:
    start: Vector
    target: Vector  # where it last asked for a run
    radius: float = FIRST_RADIUS  # of the trust region
    progress: Progress = "open"
    incumbent: int | None = None  # among the stencils
    stride: float = 0.0  # of the step to the incumbent
    rejected: int = 0  # steps
    trials: int = 0  # lone values since the last stencil
    estimate: Estimate | None = None
    boundary: Boundary | None = None
    seen: int = 0  # stencils, when it last fitted its models
    piece: int | None = None  # that it follows, of a limit state that shows them

    @property
    def is_alive(self) -> bool:
        return self.progress in ("open", "converged")

    def is_hopeless(self, surface: Surface, radius: float) -> bool:
        """Whether it sees no design point anywhere near that distance."""
        return surface.objective.radius is None and self.estimate is not None and self.estimate.distance > 2 * radius

    @property
    def follows_edge(self) -> bool:
        return self.boundary is not None and self.boundary.level == COLLAPSED

    @property
    def follows_crashes(self) -> bool:
        return self.boundary is not None and self.boundary.of_crashes
