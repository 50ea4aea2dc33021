"""A narrow valley of the height, such as a resonance peak: its model, and FORM's way along its floor.

The nearest failure of a model may lie anywhere up such a valley, since a slight error in the floor moves it far. The
worst point of a sphere is where the valley crosses it, which the model knows well. So FORM goes from sphere to sphere.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reliability_dask.methods.form.search.branches import PEAK_BEND
from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.surface import Surface
from reliability_dask.numerics.differences.space import length, unit
from reliability_dask.numerics.differences.stencil import Stencil
from reliability_dask.numerics.objective import WorstOnSphere
from reliability_dask.numerics.quadratic.fitting import Fit
from reliability_dask.numerics.quadratic.peak import PeakFit
from reliability_dask.numerics.quadratic.quadratic import Quadratic
from reliability_dask.numerics.subproblem import Solution, solve
from reliability_dask.records.arrays import Vector

FLANK_BEND = 1.0  # a flank bends by two over its distance from the peak, so with less no peak is in reach
GOOD_FIT, LOST_FIT = 0.1, 1.0  # misfits of a plain model: that needs no rival, and that says nothing
ACROSS = 0.3  # about a valley's width: a step across it is always allowed, and a shorter one needs no sphere
STEEPENING = 5.0  # a model whose answer is this much steeper than its stencil has only met its own pole
MOST_AMPLITUDES = 2.0  # likewise one whose floor lies this much lower, so its depth is unknown
LONGEST_STEP = 1.5  # along the floor, which may curve away
ALONG = 0.8  # of the trust region: the rest is for crossing to the floor
SHARES = (1.0, 0.5, 0.25)  # of Newton's step along the floor, until the model there bears it out


class FloorStep(NamedTuple):
    solution: Solution
    fall: float  # of the floor's height, outwards; 0 where that is unknown


def is_on_peak(search: LocalSearch, stencil: Stencil) -> bool:
    """Whether the stencil bends as the last model, of a peak, foresaw."""
    return search.estimate is not None and search.estimate.is_peak and stencil.bend > PEAK_BEND


def with_peak(surface: Surface, ranked: list[Fit], *, is_expected: bool) -> list[Fit]:
    """A peak's model goes first if it fits better. Near the top, the other runs are too far off to judge by."""
    plain, evidence = ranked[0], ranked[0].evidence
    heights = surface.sign * (surface.runs.g - evidence.centre.g)
    amplitude, bend = heights[np.isfinite(heights)].max(initial=0.0), evidence.centre.bend
    is_possible = plain.is_full and len(evidence.g) and bend >= FLANK_BEND and amplitude > 0
    if not is_possible or (plain.misfit < GOOD_FIT and not is_expected):
        return ranked
    peaks = (PeakFit(evidence, each.measured.coordinates, surface.sign * amplitude) for each in ranked)
    peak = min(peaks, key=lambda each: each.misfit)
    is_near_top = is_expected or (bend > 2 * PEAK_BEND and plain.misfit > LOST_FIT)
    return [peak, *ranked] if is_near_top or peak.misfit < plain.misfit else ranked


def step(surface: Surface, search: LocalSearch, fit: Fit, ordinary: Solution, radius: float) -> FloorStep | None:
    """In place of the ordinary one, unless that is short. A search that fails on a flank is not drawn in."""
    centre = surface.centre_of(fit.evidence.centre)
    is_following = search.estimate is not None and search.estimate.in_valley
    is_in_valley = fit.is_peak and centre.any() and (surface.sign * fit.measured.g > 0 or is_following)
    is_short = length(ordinary.v - centre) <= ACROSS and not ordinary.slope > STEEPENING * fit.evidence.slope
    if surface.objective.radius is not None or not is_in_valley or (ordinary.reached and is_short):
        return None
    steps = (_along_floor(model, surface.sign, centre, radius) for model in (fit.model, fit.measured))
    return next(filter(None, steps), None)


def _along_floor(model: Quadratic, sign: float, centre: Vector, radius: float) -> FloorStep | None:
    """Newton's step on the floor's height as a function of the sphere's radius. None if that does not fall."""

    def floor_at(distance: float) -> Solution:
        return replace(solve([model], WorstOnSphere(sign, distance), centre, max(radius, ACROSS)), reached=False)

    here = floor_at(length(centre))
    height, fall = sign * here.g, -sign * float(here.gradient @ unit(here.v))
    if abs(here.g - model.g) > MOST_AMPLITUDES * abs(3 / model.link.rate):
        return FloorStep(here, 0.0)
    if not fall > 0:
        return None
    longest = min(ALONG * radius, LONGEST_STEP, here.radius / 2 if height < 0 else np.inf)
    for move in np.clip(height / fall, -longest, longest) * np.array(SHARES):
        there = floor_at(here.radius + move)
        if abs(sign * there.g - (height - fall * move)) <= abs(fall * move):
            return FloorStep(there, fall)
    return FloorStep(here, fall)
