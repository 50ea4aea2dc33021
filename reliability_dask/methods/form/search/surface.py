"""The runs that a search has seen, and the limit-state surface as far as they show it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reliability_dask.methods.form.search.pieces import PieceTable
from reliability_dask.numerics.differences import steps
from reliability_dask.numerics.differences.noise import NoiseEstimate
from reliability_dask.numerics.differences.space import Space, length, lengths
from reliability_dask.numerics.differences.stencil import Stencil
from reliability_dask.numerics.objective import Objective, objective_for
from reliability_dask.numerics.subproblem import Solution
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.inputs.settings import AnalysisSettings

TOLERANCE_BETA, TOLERANCE_U = 1e-3, 1e-2
CLEARLY = 0.01  # in β: a gain that no error of a converged search explains
COLLAPSED = -np.inf  # in place of g: the structure fails there, by no known amount
SAME_PLACE = 1e-9  # v to z and back is not exact

# What a run was for. Models are fitted to those before CENTRE, and know the stencils' centres as stencils.
TRIAL, SAMPLE, PROBE, CONFIRMATION, SPARE, CENTRE, SECTION, LINE, WIDENING, ARM = range(10)


@dataclass(frozen=True, eq=False)
class SearchArchive:
    noise: NoiseEstimate
    v: Matrix  # every run but those arms of a stencil that gave a value
    g: Vector  # NaN where the run failed
    kinds: np.ndarray
    rows: np.ndarray  # among all the runs that were asked for
    stencils: tuple[Stencil, ...] = ()
    pieces: PieceTable | None = None

    @staticmethod
    def empty(noise: NoiseEstimate) -> "SearchArchive":
        return SearchArchive(noise, np.empty((0, len(noise.moved))), np.empty(0), *np.empty((2, 0), int))

    def with_runs(self, v: Matrix, g: Vector, kind: int, rows: np.ndarray) -> "SearchArchive":
        kinds, rows = np.concatenate([self.kinds, np.full(len(g), kind)]), np.concatenate([self.rows, rows])
        return replace(self, v=np.vstack([self.v, v]), g=np.concatenate([self.g, g]), kinds=kinds, rows=rows)

    def of_piece(self, piece: int) -> "SearchArchive":
        """As if that piece were the whole limit state."""
        assert self.pieces is not None
        stencils = (self.stencil_of(number, piece) for number in range(len(self.stencils)))
        g = np.where(self.g == COLLAPSED, COLLAPSED, self.pieces.values[self.rows, piece])
        return replace(self, g=g, stencils=tuple(stencils))

    def stencil_of(self, number: int, piece: int | None) -> Stencil:
        """One that does not show the piece counts as flat."""
        stencil = self.stencils[number]
        if piece is None or self.pieces is None:
            return stencil
        own = replace(stencil, values=self.pieces.of_stencil(stencil)[:, piece], straddles=False)
        return replace(own, values=np.zeros(len(own.values))) if own.holes.any() else own

    def governing(self, v: Vector) -> int | None:
        """The least piece in the run there."""
        if self.pieces is None or (run := self.run_at(v)) is None or not np.isfinite(self.g[run]):
            return None
        values = self.pieces.values[self.rows[run]]
        return int(np.nanargmin(self.pieces.sense * values)) if np.isfinite(values).any() else None

    def run_at(self, v: Vector) -> int | None:
        same = np.flatnonzero(lengths(self.v - v) < SAME_PLACE)
        return int(same[0]) if same.size else None

    def value_at(self, v: Vector) -> float:
        """NaN unless a run gave one just there."""
        return np.nan if (run := self.run_at(v)) is None else float(self.g[run])


@dataclass(frozen=True, eq=False)
class Surface:
    """One limit state, read-only. Points are in the space's v."""

    space: Space
    settings: AnalysisSettings
    target_beta: float | None
    runs: SearchArchive
    wants_hessian: bool = False  # SORM follows
    piece: int | None = None  # that it stands for, if not for the whole limit state
    _views: dict[int | None, "Surface"] = field(default_factory=dict)

    def of(self, piece: int | None) -> "Surface":
        whole = self._views.setdefault(None, self)
        if piece not in self._views and piece is not None:
            self._views[piece] = replace(whole, runs=whole.runs.of_piece(piece), piece=piece)
        return self._views[piece]

    @property
    def shows_pieces(self) -> bool:
        """Whether the height is the least of several, so that each can have a search of its own."""
        return self.runs.pieces is not None and self.runs.pieces.sense == self.sign

    @property
    def shows_intersection(self) -> bool:
        """Whether the height is the greatest of several, which one search has to bring down together."""
        return self.runs.pieces is not None and self.runs.pieces.sense != self.sign

    @property
    def noise(self) -> NoiseEstimate:
        return self.runs.noise

    @property
    def tolerance_beta(self) -> float:
        return np.inf if self.settings.tolerance_beta is False else self.settings.tolerance_beta or TOLERANCE_BETA

    @property
    def tolerance_u(self) -> float:
        return np.inf if self.settings.tolerance_u is False else self.settings.tolerance_u or TOLERANCE_U

    @cached_property
    def g_at_origin(self) -> float:
        """Estimated, where the model does not run there."""
        runs = self.runs
        if not np.isnan(g := runs.value_at(np.zeros(self.space.size))):
            return g
        if not any(each.slope for each in runs.stencils):
            return float(np.median(known)) if (known := runs.g[np.isfinite(runs.g)]).size else np.nan
        nearest = min(runs.stencils, key=lambda stencil: (not stencil.slope, length(stencil.z[0])))
        return nearest.g - float(nearest.gradient @ nearest.z[0])

    @cached_property
    def objective(self) -> Objective:
        return objective_for(self.target_beta, self.g_at_origin)

    @property
    def sign(self) -> float:
        return self.objective.sign

    def centre_of(self, stencil: Stencil) -> Vector:
        return self.space.v_of(stencil.z[0])

    def gap(self, solution: Solution, other: Solution) -> float:
        """How much worse one answer is than another, in units of β."""
        levels = self.objective.level(solution.g) - self.objective.level(other.g)
        return solution.radius - other.radius + (levels and levels / other.slope)

    def best_run(self) -> int | None:
        """The run that would be the best answer. Runs are never forgotten, so it never gets worse."""
        scores = self.objective.scores(self.runs.v, self.runs.g)
        return int(scores.argmin()) if (scores < np.inf).any() else None

    def stencil_at(self, v: Vector, order: int, slope: float) -> Stencil:
        sizes = steps.steps_for(self.settings, self.noise, slope, order)
        return Stencil.around(self.space, v, sizes, order, self.runs.value_at(v))

    def least_order(self, slope: float) -> int:
        return steps.least_order(self.settings, self.noise, slope)

    def is_sharp(self, stencil: Stencil) -> bool:
        return steps.is_sharp(self.settings, self.noise, stencil)
