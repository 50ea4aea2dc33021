"""How noisy the model is: from the digits that it prints, or from what a polynomial leaves unexplained on a short line.

The second follows Moré and Wild, "Estimating computational noise" (2011).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.numerics.differences.stencil import Stencil
from reliability_dask.records.arrays import Mask, Matrix, Vector

LINE = np.array([0.0093, 0.0211, 0.0287, 0.0409, 0.0517, 0.0583, 0.0701])  # uneven, or rounding would fall into step
LINE_STEP = 0.03  # the line is stretched for a stencil with longer steps than this
DEGREE = 4  # leaves three of the eight values to show the noise, and nothing of a smooth g
KINK_RATIO = 0.02  # a line that crosses a kink fits two parabolas this much better than one quartic; noise never does
SMOOTH_RATIO = 0.2  # a sharp peak leaves this much less to each further degree, and noise about the same
ROUNDOFF = 1e-12  # relative: a difference this small is the arithmetic's
WHOLE = 1e-6  # a count of last digits is a whole number to within this
MOST_DIGITS = 7  # in a difference: with more, rounding does not matter
SURE = 3.0  # standard deviations, beyond which a difference is not put down to noise
GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    moved: Mask  # variables that have changed g
    widened: Mask  # variables whose zero difference was tried again with a wide step
    rounded: Mask  # variables that move g with a wide step and not with a short one
    measured: float | None = None  # a standard deviation of g; None unless a line came back whole enough
    quantum: float = 0.0  # g's last printed digit, where that shows
    lines: int = 0  # that were run, whether or not they came back
    bend: float = 0.0  # curvature over slope in the latest stencil, as far as it stands out from the noise

    @staticmethod
    def unknown(size: int) -> "NoiseEstimate":
        return NoiseEstimate(*np.zeros((3, size), bool))

    @property
    def level(self) -> float:
        return max(self.measured or 0.0, self.quantum / math.sqrt(12))

    @property
    def is_known(self) -> bool:
        return self.measured is not None or self.quantum > 0

    def after_stencil(self, stencil: Stencil) -> "NoiseEstimate":
        moved = (np.nan_to_num(stencil.rises) != 0).any(axis=0)
        found = replace(self, moved=self.moved | moved)
        if self.level and stencil.slope:
            clear = np.abs(stencil.curvatures) - SURE * curvature_error(stencil.steps, self.level)
            found = replace(found, bend=float(np.nan_to_num(clear).max(initial=0.0)) / stencil.slope)
        if not moved.any() or _has_round_steps(stencil):
            return found
        return replace(found, quantum=quantum_of(stencil.values))

    def after_line(self, centre: float, line: Vector) -> "NoiseEstimate":
        """One line can show a fraction of the true noise, so the largest counts."""
        levels = [level for level in (self.measured, measure(centre, line)) if level is not None]
        return replace(self, measured=max(levels, default=None), lines=self.lines + 1)

    def zeros_in(self, stencil: Stencil) -> np.ndarray:
        """Variables whose difference is exactly zero, and has not been tried again."""
        return np.flatnonzero((stencil.rises == 0).any(axis=0) & ~self.widened)

    def after_widening(self, stencil: Stencil, z: Matrix, g: Vector) -> "NoiseEstimate":
        """Rounding shows as a rise on one side and a fall on the other. Another branch of a min or max does not."""
        steps, rises = z[: len(z) // 2] - stencil.z[0], np.nan_to_num(g.reshape(2, -1) - stencil.g)
        variables, step = steps.argmax(axis=1), steps.max()
        rises[np.abs(rises) <= ROUNDOFF * max(abs(stencil.g), stencil.slope)] = 0.0
        moved, widened, rounded = self.moved.copy(), self.widened.copy(), self.rounded.copy()
        moved[variables] |= (rises != 0).any(axis=0)
        widened[variables] = True
        expected = np.abs(rises).min(axis=0) * stencil.steps[variables] / step
        rounded[variables] = (rises[0] * rises[1] < 0) & (expected > 2 * self.quantum)
        return replace(self, moved=moved, widened=widened, rounded=rounded)


def quantum_of(values: Vector) -> float:
    """The largest power of ten of which all differences from the first value are multiples; 0 if there is none."""
    rises = np.abs(values[1:] - values[0])
    if not (rises := rises[rises > ROUNDOFF * abs(values[0])]).size:
        return 0.0
    powers = 10.0 ** (math.floor(math.log10(rises.min()) + WHOLE) - np.arange(MOST_DIGITS))
    counts = rises / powers[:, None]
    whole = (np.abs(counts - np.rint(counts)) < WHOLE).all(axis=1) & (counts.max(axis=1) < 10 ** (MOST_DIGITS + 1))
    return float(powers[whole.argmax()]) if whole.any() else 0.0


def _has_round_steps(stencil: Stencil) -> bool:
    """A given step in normal variables makes an exact model's differences round too."""
    steps = np.abs(stencil.x[1] - stencil.x[0])[np.nan_to_num(stencil.rises[0]) != 0]
    steps = steps[steps > 0]
    digits = steps / 10.0 ** (np.floor(np.log10(steps)) - 3)
    return bool(steps.size and (np.abs(digits - np.rint(digits)) < 10 * WHOLE).all())


def uneven(size: int) -> Vector:
    """Factors near 1 with no round ratio, so that a plain model's differences never look like printed digits."""
    return 0.9 + 0.2 * (GOLDEN * np.arange(1, size + 1) ** 1.5 % 1)


def line_from(stencil: Stencil, attempt: int = 0) -> Matrix:
    """In z, and to one side only, since a start often lies on a kink. Each attempt goes another way."""
    places, stretch = np.arange(stencil.size), max(1.0, float(np.median(stencil.steps)) / LINE_STEP)
    direction = uneven(stencil.size) * (-1.0) ** (places + attempt) * (2 + np.cos(places)) / 3
    return stencil.z[0] + stretch * LINE[:, None] * direction


def measure(centre: float, line: Vector) -> float | None:
    """The standard deviation of the noise; None if too few of the line's runs came back to tell."""
    known = np.isfinite(np.r_[centre, line])
    places, values = np.r_[0.0, LINE][known] / LINE[-1], np.r_[0.0, line - centre][known]
    if len(places) <= DEGREE + 2:
        return None
    level = math.sqrt(_unexplained(places, values, DEGREE) / (len(places) - DEGREE - 1))
    if (np.diff(values) == 0).any():  # a staircase, which two parabolas would fit as well as a kink
        return level
    halves = (
        _unexplained(places[:n], values[:n], 2) + _unexplained(places[n:], values[n:], 2) for n in range(1, len(places))
    )
    lower = math.sqrt(_unexplained(places, values, DEGREE - 1) / (len(places) - DEGREE))
    return 0.0 if math.sqrt(min(halves) / 2) < KINK_RATIO * level or level < SMOOTH_RATIO * lower else level


def _unexplained(places: Vector, values: Vector, degree: int) -> float:
    """The sum of squares that a polynomial leaves."""
    basis = np.vander(2 * places - 1, degree + 1)
    residuals = values - basis @ np.linalg.lstsq(basis, values)[0]
    return float(residuals @ residuals)


def gradient_error(stencil: Stencil, level: float) -> float:
    """The length that noise adds to a stencil's gradient."""
    if not level:
        return 0.0
    spans = stencil.steps * np.isfinite(stencil.rises).sum(axis=0)
    return float(level * np.sqrt((2 / np.maximum(spans, ROUNDOFF) ** 2).sum()))


def curvature_error(steps: Vector, level: float) -> np.ndarray:
    """The standard deviation that noise gives a second difference."""
    return math.sqrt(6) * level / steps**2
