"""Failure modes, and the worst point of each on its target's sphere.

A mode is one piece of a limit state near one of its design points. At a radius ρ its index is

    β̃ = ρ + g(u*)/‖∇g(u*)‖,    u* the worst point of the sphere,

which is β to first order, and exactly β where g(u*) = 0.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reliability_dask.methods.design.regression import LocalModel
from reliability_dask.methods.design.runs import Column, Inputs
from reliability_dask.numerics.differences.space import FARTHEST
from reliability_dask.records.arrays import Vector
from reliability_dask.records.plain import plain

FIRST_REACH = 2.0  # in u, from the point to which the first gradient leads
LEAST_SLOPE = 1e-3  # by u, as a share of that by the sizes: a limit state with less is a rule for the sizes alone
MOST_DESCENTS, MOST_HALVINGS, MOST_RADII, MOST_RESTRICTIONS = 60, 8, 5, 6
BEARABLE_ERROR = 0.25  # in the index, for each unit of distance that a point moves
ASIDE, SURE_OF_CURVATURE = 0.3, 0.1  # a first descent starts this far off, if the model's error there is below this
SETTLED_TURN = 1e-3  # the angle between u and the gradient at a worst point; β's error is its square
ERROR_SPAN = 0.05  # a slope's error counts over this distance, so one of 2% weighs as 0.001 in β, which is its effect


@plain
class FollowedMode:
    column: Column
    u: Vector  # where it was last measured or expected
    radius: float = FIRST_REACH  # of its trust region around u
    from_median: bool = False  # it is the mode to which the gradient at the median point led
    stencils: tuple[int, ...] | None = None  # of a branch that g hides: the only ones that its model rests on
    floors: tuple[int, ...] = ()  # and other branches' stencils, through whose centres its model has had to be raised


@dataclass(frozen=True, eq=False)
class WorstPoint:
    """What a mode's local model says at a point of a sphere: as a rule the worst, or one on the way there."""

    u: Vector
    rho: float  # signed, as β is
    g: float
    gradient: Vector  # by u
    slope: float  # its length, with a floor
    is_random: bool  # the variables do move g here
    is_held: bool = False  # by the trust region, short of the worst point

    @property
    def index(self) -> float:
        return float(np.clip(self.rho + self.g / self.slope, -FARTHEST, FARTHEST))

    @property
    def alpha(self) -> Vector:
        return -_unit(self.gradient)


@dataclass(frozen=True, eq=False)
class ModelledMode:
    inputs: Inputs
    mode: FollowedMode
    model: LocalModel
    design: Vector  # at which the model was fitted
    start: Vector | None = None  # the centre of the trust region, if the mode's point is not yet on a sphere
    reach: float = math.inf  # how far from there the model's own error lets it be trusted

    @property
    def _centre(self) -> Vector:
        return self.mode.u if self.start is None else self.start

    def read(self, u: Vector, rho: float, design: Vector, *, is_held: bool = False) -> WorstPoint:
        inputs = self.inputs
        g, by_w = self.model.at(inputs.at(u, design))
        gradient = by_w[~inputs.is_size] @ inputs.jacobian(u, design)
        if not math.isfinite(g + (slope := _length(gradient))):
            return WorstPoint(u, rho, math.inf, 0 * u, 1.0, is_random=False)
        least = max(
            LEAST_SLOPE * _length((by_w * self.model.coordinates.scale)[inputs.is_size]), 1e-9 * abs(float(g)), 1e-150
        )
        return WorstPoint(u, rho, float(g), gradient, max(slope, least), slope > least, is_held)

    def worst(self, rho: float, design: Vector, start: Vector | None = None) -> WorstPoint:
        """Gradient descent on the sphere, with Barzilai and Borwein's steps. The first is the mean-value method's."""
        u = self._centre if start is None else start
        if not rho:
            return self.read(0 * u, rho, design)
        if not u.any():
            first = self.read(u, 0.0, design)
            u = rho * first.alpha if first.is_random else np.ones(len(u))
        here, sign, stride = self._on_sphere(u, rho, design), math.copysign(1.0, rho), 1.0
        for _ in range(MOST_DESCENTS):
            if not here.is_random or _length(downhill := _downhill(here)) < SETTLED_TURN * abs(rho):
                break
            for _ in range(MOST_HALVINGS):
                there = self._on_sphere(here.u + stride * downhill, rho, design)
                if sign * there.g < sign * here.g and math.isfinite(there.g):
                    break
                stride /= 3
            else:
                break
            step = there.u - here.u
            bend = float(step @ (downhill - _downhill(there)))
            here, stride = there, min(float(step @ step) / bend, 1e2) if bend > 0 else 3 * stride
            if here.is_held and _length(step) < SETTLED_TURN:
                break
        return here

    def _on_sphere(self, u: Vector, rho: float, design: Vector) -> WorstPoint:
        u, centre = abs(rho) * _unit(u), abs(rho) * _unit(self._centre)
        radius = min(self.mode.radius, self.reach)
        is_held = bool(centre.any()) and _length(u - centre) > radius
        if is_held:
            angle = 2 * math.asin(radius / (2 * abs(rho)))
            u = math.cos(angle) * centre + math.sin(angle) * abs(rho) * _unit(u - (u @ centre) / rho**2 * centre)
        return self.read(u, rho, design, is_held=is_held)

    def design_point(self, worst: WorstPoint, design: Vector) -> WorstPoint:
        """The worst point of the sphere on which g just reaches zero, by Newton's method on its radius.

        Its index is FARTHEST where there is none within reach.
        """
        for _ in range(MOST_RADII):
            index = worst.index
            if not worst.is_random or abs(index - worst.rho) < SETTLED_TURN:
                break
            worst = self.worst(index, design, worst.u if index * worst.rho > 0 else 0 * worst.u)
        return worst

    def error(self, worst: WorstPoint, design: Vector, span: float = ERROR_SPAN) -> float:
        """The standard deviation of the index, with that of the slopes on which its place and the design rest."""
        w = self.inputs.at(worst.u, design)
        around = w + span * np.vstack([np.zeros(len(w)), np.diag(self.inputs.scale(worst.u, design))])
        slope = min(worst.slope / self.model.growth(worst.g), self._slope_measured)
        return float(np.nan_to_num(self.model.error(around).max() / slope, nan=np.inf, posinf=np.inf))

    @cached_property
    def _slope_measured(self) -> float:
        """A series may be far steeper where no run has been, which must not make its error look small."""
        worst = self.read(self.mode.u, 0.0, self.design)
        return worst.slope / self.model.growth(worst.g) if worst.is_random else math.inf

    def restricted(self, rho: float) -> tuple["ModelledMode", WorstPoint]:
        """With a trust region that ends before the model's error outgrows the step, and its worst point within that."""
        design, u = self.design, self.mode.u
        if not u.any():
            first = self.read(u, 0.0, design)
            u = rho * first.alpha if first.is_random else np.ones(len(u))
        restricted = replace(self, start=u)
        if not rho or self.model.is_linear:
            return restricted, restricted.worst(rho, design)
        centre = restricted._on_sphere(u, rho, design)
        error = self.error(centre, design)
        # A start on a line of symmetry would stay on it, be that a saddle.
        aside = centre.u + ASIDE * np.random.default_rng(0).standard_normal(len(u)) / math.sqrt(len(u))
        for _ in range(MOST_RESTRICTIONS):
            worst = restricted.worst(
                rho, design, aside if error < SURE_OF_CURVATURE and not self.mode.u.any() else None
            )
            distance = _length(worst.u - centre.u)
            if self.error(worst, design) <= error + BEARABLE_ERROR * distance + SETTLED_TURN:
                break
            restricted = replace(restricted, reach=distance / 2)
        return restricted, worst


def _downhill(worst: WorstPoint) -> Vector:
    """Along the sphere, and as long as the mean-value method's step."""
    towards = worst.rho * worst.alpha
    return towards - (towards @ worst.u) / worst.rho**2 * worst.u


def _length(vector: Vector) -> float:
    return math.sqrt(vector @ vector)


def _unit(vector: Vector) -> Vector:
    return vector / (_length(vector) or 1.0)
