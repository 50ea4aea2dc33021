"""How noisy the model is, and the difference steps that follow from it.

The measurement follows Moré and Wild, "Estimating computational noise" (2011): what a low polynomial leaves
unexplained along a short line is noise.
"""

import math
from functools import lru_cache

import numpy as np

from reliability_dask.methods.auto.stencil import CENTRAL, FORWARD, Site
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.settings import AnalysisSettings

LINE = np.array([0.0093, 0.0211, 0.0287, 0.0409, 0.0517, 0.0583, 0.0701])  # uneven, or rounding would fall into step
DEGREE = 4
KINK_RATIO = 0.02
USUAL_STEP, FINEST_STEP, FINEST_FORWARD_STEP, WIDEST_STEP = 0.01, 0.003, 0.001, 0.7
ONE_SIDED_LIMIT = 1e-4  # of the slope: with more noise, a forward difference cannot reach the tolerance
GOLDEN = (math.sqrt(5) - 1) / 2


@plain
class Noise:
    rounded: Mask  # variables that a short step leaves unchanged on their way into the model
    moved: Mask  # variables that have changed g
    widened: Mask  # variables whose zero difference was tried again with the widest step
    measured: float | None = None  # a standard deviation of g
    quantum: float = 0.0  # g's last printed digit, where that shows
    measurements: int = 0

    @property
    def level(self) -> float:
        return max(self.measured or 0.0, self.quantum / math.sqrt(12))


def unknown_noise(size: int) -> Noise:
    return Noise(np.zeros(size, bool), np.zeros(size, bool), np.zeros(size, bool))


def quantum_of(site: Site) -> float:
    """The largest power of ten of which all the site's differences are multiples; 0 if there is none."""
    rises = np.abs(site.values[1:200] - site.values[0])
    rises = rises[rises > 1e-13 * abs(site.g)]
    if not rises.size or _has_round_steps(site):
        return 0.0
    powers = 10.0 ** (math.floor(math.log10(rises.min()) + 1e-6) - np.arange(7))
    counts = rises / powers[:, None]
    whole = (np.abs(counts - np.rint(counts)) < 1e-6).all(axis=1) & (counts.max(axis=1) < 1e8)
    return float(powers[whole.argmax()]) if whole.any() else 0.0


def _has_round_steps(site: Site) -> bool:
    """A given step in normal variables makes an exact model's differences round too."""
    steps = np.abs(site.x[1] - site.x[0])[np.nan_to_num(site.rises[0]) != 0]
    steps = steps[steps > 0]
    digits = steps / 10.0 ** (np.floor(np.log10(steps)) - 3)
    return bool(steps.size and (np.abs(digits - np.rint(digits)) < 1e-5).all())


def line_from(site: Site) -> Matrix:
    """To one side only, since a start often lies on a kink."""
    z, stretch = site.z[0], max(1.0, float(np.median(site.steps)) / (3 * USUAL_STEP))
    direction = _uneven(len(z)) * (-1.0) ** np.arange(len(z)) * (1 + 0.5 * np.cos(np.arange(len(z)))) / 1.5
    return z + stretch * LINE[:, None] * direction


def measure(centre: float, line: Vector) -> float | None:
    known = np.r_[True, np.isfinite(line)]
    places, values = np.r_[0.0, LINE][known] / LINE[-1], np.r_[0.0, line - centre][known]
    if len(places) <= DEGREE + 2:
        return None
    level = math.sqrt(_unexplained(places, values, DEGREE) / (len(places) - DEGREE - 1))
    if level < 1e-9 * np.ptp(values) or (np.diff(values) == 0).any():
        return level
    # A line that crosses a kink fits two parabolas far better than noise ever would.
    halves = (
        _unexplained(places[:n], values[:n], 2) + _unexplained(places[n:], values[n:], 2) for n in range(1, len(places))
    )
    return 0.0 if math.sqrt(min(halves) / 2) < KINK_RATIO * level else level


def _unexplained(places: Vector, values: Vector, degree: int) -> float:
    """The sum of squares that a polynomial leaves."""
    basis = np.vander(2 * places - 1, degree + 1)
    residuals = values - basis @ np.linalg.lstsq(basis, values)[0]
    return float(residuals @ residuals)


def least_order(settings: AnalysisSettings, noise: Noise, slope: float) -> int:
    if settings.differences is not None:
        return CENTRAL if settings.differences == "central" else FORWARD
    tight = (settings.tolerance_u or 1.0) < USUAL_STEP / 2 or settings.tolerance_gradient
    return CENTRAL if tight or noise.rounded.any() or noise.level > ONE_SIDED_LIMIT * slope else FORWARD


def steps_for(settings: AnalysisSettings, noise: Noise, slope: float, order: int) -> Vector:
    size = len(noise.rounded)
    if settings.step is not None:
        return np.full(size, settings.step)
    relative = noise.level / slope if slope else 0.0
    is_known = noise.measured is not None or noise.quantum > 0
    if not slope:  # the same first step at any width, so that a probe's runs serve the search
        step = USUAL_STEP
    elif order == FORWARD:
        step = max(FINEST_FORWARD_STEP if is_known else USUAL_STEP / 2, 5 * math.sqrt(relative))
    else:  # second differences magnify noise by 1/step²
        step = min(max(FINEST_STEP if is_known else USUAL_STEP, 30 * relative**0.5), max(0.2, 3 * relative ** (1 / 3)))
    return np.where(noise.rounded, WIDEST_STEP, min(step, WIDEST_STEP)) * _uneven(size)


def finest_steps(size: int) -> Vector:
    return FINEST_STEP * _uneven(size)


def gradient_error(site: Site, level: float) -> float:
    """The length that noise adds to a site's gradient."""
    spans = site.steps * np.isfinite(site.rises).sum(axis=0)
    return float(level * np.sqrt((2 / np.maximum(spans, 1e-12) ** 2).sum()))


@lru_cache(maxsize=8)
def _uneven(size: int) -> Vector:
    """Factors near 1 with no round ratio, so that a plain model's differences never look like printed digits."""
    return 0.9 + 0.2 * (GOLDEN * np.arange(1, size + 1) ** 1.5 % 1)
