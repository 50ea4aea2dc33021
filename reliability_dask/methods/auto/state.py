"""All that the search knows between two rounds."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from reliability_dask.methods.auto.direction import Goal
from reliability_dask.methods.auto.noise import Noise
from reliability_dask.methods.auto.space import Space, lengths, space_of
from reliability_dask.methods.auto.stencil import Request, Site, rows_of
from reliability_dask.methods.problem import Problem
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.steps import Iteration

TOLERANCE_BETA, TOLERANCE_U = 1e-3, 1e-2
FIRST_RADIUS = 9.0
MOST_FREE_VARIABLES = 30

# What a lone point is for. A scout has its number in the sequence of directions, from 0 up.
ORIGIN, TRIAL, PROBE, SPARE, LINE, WIDENING, DOWNHILL, CONFIRMATION = range(-1, -9, -1)

SIDE = -1  # in place of a track, for a site that only informs the models

# A track ends "merged" into another, "outdone" by a better one, "stuck" where g will not fall, "flat" with no
# gradient, "far" at the end of the variables' range, or "blocked" by runs that fail.
TrackStatus = Literal["open", "converged", "merged", "outdone", "stuck", "flat", "far", "blocked"]


@plain
class Points:
    """Lone points, with no stencil."""

    v: Matrix
    kinds: np.ndarray
    g: Vector  # NaN where the run failed
    explained: Mask  # scouts that a track's model foresaw, and that lead it to no new design point

    @staticmethod
    def of(v: Matrix, kind: int | np.ndarray, g: float = np.nan) -> "Points":
        return Points(v, np.full(len(v), kind, np.int64), np.full(len(v), g), np.zeros(len(v), bool))

    def __len__(self) -> int:
        return len(self.g)

    def __add__(self, other: "Points") -> "Points":
        return Points(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __getitem__(self, which: np.ndarray | slice) -> "Points":
        return Points(self.v[which], self.kinds[which], self.g[which], self.explained[which])


@plain
class Track:
    """One local search. Several run side by side when scouts find other ways to fail."""

    seed: Vector
    target: Vector  # where it last meant to go
    status: TrackStatus = "open"
    centre: int | None = None  # among the sites
    radius: float = FIRST_RADIUS
    stride: float = 0.0  # of the move to the centre
    penalty: float = 0.0  # on g, in the merit function
    expects_answer: bool = False  # the target was a model's design point
    estimate: float | None = None  # |β|, or sign·g for inverse FORM
    trials: int = 0  # values asked for since the last stencil
    foothold: Vector | None = None  # the latest of them that was better than the centre
    misses: int = 0  # lone values that were worse than the centre
    setbacks: int = 0
    aims_at_corner: bool = False
    fallback: Vector | None = None  # where to start if the seed will not do
    hunch: bool = False  # seeded by a surprising value alone
    horizon: tuple[int, int, int] | None = None  # its centre, and the counts of sites and points, when last converged
    examinations: int = 0  # stencils spent on curvature since it converged


@plain
class AutoState:
    noise: Noise
    tracks: list[Track]
    sites: list[Site]
    points: Points
    requests: list[Request] = field(default_factory=list)  # the batch that is out: these, then `asked`
    asked: Points | None = None
    line_site: int = 0  # the site that the noise is being measured at
    rescues: int = 0  # rings of scouts sent out for want of any answer
    vouched: tuple[str, ...] = ()  # checks that neighbouring cases have made
    last: Iteration | None = None
    lull: int = 0  # batches since the last that was an iteration


@dataclass
class Search:
    """The state, with the problem and what follows from the two. A round works on a copy."""

    problem: Problem
    state: AutoState
    width: int

    @cached_property
    def space(self) -> Space:
        return space_of(self.problem.joint, self.problem.used)

    @property
    def tolerance_beta(self) -> float:
        given = self.problem.settings.tolerance_beta
        return np.inf if given is False else given or TOLERANCE_BETA

    @property
    def tolerance_u(self) -> float:
        given = self.problem.settings.tolerance_u
        return np.inf if given is False else given or TOLERANCE_U

    def cost(self, order: int) -> int:
        """The model runs in a stencil."""
        size = self.space.size
        return rows_of(order, size if size > MOST_FREE_VARIABLES else max(1, int(self.problem.costly.sum())))

    def centre_v(self, track: Track) -> Vector:
        return track.seed if track.centre is None else self.space.v_of(self.state.sites[track.centre].z[0])

    def all_points(self) -> tuple[Matrix, Vector]:
        """The sites' centres and the lone points."""
        sites, points = self.state.sites, self.state.points
        centres = self.space.v_of(np.array([site.z[0] for site in sites]).reshape(-1, self.space.size))
        return np.vstack([centres, points.v]), np.r_[[site.g for site in sites], points.g]

    def known_value(self, v: Vector) -> float:
        """NaN unless a lone point was run just there."""
        same = np.flatnonzero(lengths(self.state.points.v - v) == 0)
        return float(self.state.points.g[same[0]]) if same.size else np.nan

    @cached_property
    def g_at_origin(self) -> float:
        """Estimated, where the model does not run there."""
        v, g = self.all_points()
        if (known := (lengths(v) == 0) & np.isfinite(g)).any():
            return float(g[known][0])
        if not self.state.sites:
            return float(np.nanmedian(g)) if np.isfinite(g).any() else np.nan
        site = min(self.state.sites, key=lambda site: float(site.z[0] @ site.z[0]))
        return site.g - float(site.gradient @ site.z[0])

    @cached_property
    def goal(self) -> Goal:
        target = self.problem.target_beta
        if target is None:
            return Goal(-1.0 if self.g_at_origin < 0 else 1.0)
        return Goal(-1.0 if target < 0 else 1.0, abs(target))
