"""The order and the length of differences, which follow from the noise. Steps are in z."""

import math

import numpy as np

from reliability_dask.numerics.differences.noise import NoiseEstimate, gradient_error, uneven
from reliability_dask.numerics.differences.stencil import CENTRAL, FORWARD, Stencil
from reliability_dask.records.arrays import Vector
from reliability_dask.records.inputs.settings import AnalysisSettings

USUAL_STEP = 0.01  # safe for a solver that prints five digits
FINEST_CENTRAL_STEP, FINEST_FORWARD_STEP = 0.003, 0.001  # where the noise is known to allow them
WIDEST_STEP = 0.7  # spans the rounding of an input that is written with three digits
ONE_SIDED_LIMIT = 1e-4  # noise over slope: with more, a forward difference cannot reach the tolerance
FORWARD_FACTOR, CENTRAL_FACTOR = 5.0, 30.0  # times √(noise/slope): second differences magnify noise by 1/step²
WIDEST_FOR_CURVATURE = 0.2  # beyond this a step grows only as the gradient needs, with the cube root of the noise
MOST_TURN = 0.3  # of the gradient over a step. Where g bends more, a wide step errs by more than the noise it quiets.
SHARP = 2e-3  # a gradient's relative error that costs the answer nothing
SHORTEST_SHARE = 0.4  # of the right step, below which a stencil is run again


def least_order(settings: AnalysisSettings, noise: NoiseEstimate, slope: float) -> int:
    if settings.differences is not None:
        return CENTRAL if settings.differences == "central" else FORWARD
    tight = (settings.tolerance_u or 1.0) < USUAL_STEP / 2 or settings.tolerance_gradient
    return CENTRAL if tight or noise.rounded.any() or noise.level > ONE_SIDED_LIMIT * slope else FORWARD


def steps_for(settings: AnalysisSettings, noise: NoiseEstimate, slope: float, order: int) -> Vector:
    if settings.step is not None:
        return np.full(len(noise.rounded), settings.step)
    if not slope:  # the same first step at any width, so that a probe's runs serve the search
        step = USUAL_STEP
    elif order == FORWARD:
        finest = FINEST_FORWARD_STEP if noise.is_known else USUAL_STEP / 2
        step = max(finest, FORWARD_FACTOR * math.sqrt(noise.level / slope))
    else:
        finest, relative = FINEST_CENTRAL_STEP if noise.is_known else USUAL_STEP / 2, noise.level / slope
        step = min(max(finest, CENTRAL_FACTOR * relative**0.5), max(WIDEST_FOR_CURVATURE, 3 * relative ** (1 / 3)))
        step = min(step, max(WIDEST_FOR_CURVATURE / 2, MOST_TURN / noise.bend)) if noise.bend else step
    return np.where(noise.rounded, WIDEST_STEP, min(step, WIDEST_STEP)) * uneven(len(noise.rounded))


def is_sharp(settings: AnalysisSettings, noise: NoiseEstimate, stencil: Stencil) -> bool:
    """Whether the stencil's steps are long enough for the noise as it is now known."""
    is_exact = not noise.rounded.any() and gradient_error(stencil, noise.level) < SHARP * stencil.slope
    if stencil.retries or is_exact:
        return True
    wanted = steps_for(settings, noise, stencil.slope, least_order(settings, noise, stencil.slope))
    return bool((stencil.steps > SHORTEST_SHARE * wanted).all())
