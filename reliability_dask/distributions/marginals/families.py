"""The named families in closed form. Fields may be arrays, so that one call maps every variable of a family."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from reliability_dask.distributions.marginals.marginal import Z_MAX, Marginal, Real, log_phi, tail_of, z_from_tails

GUMBEL_STD = math.pi / math.sqrt(6)


def log_hazard_of(z: Real) -> Real:
    """log H, where H = −log(1 − Φ(z)) is standard exponential. Far to the left H = Φ(z), which underflows."""
    usual, is_far = np.log(-special.log_ndtr(-z)), np.less(z, -30)
    return np.where(is_far, special.log_ndtr(z), usual) if is_far.any() else usual


def z_of_log_hazard(log_hazard: Real) -> Real:
    return np.where(log_hazard < -400, special.ndtri_exp(log_hazard), -special.ndtri_exp(-np.exp(log_hazard)))


def log_moment_ratio(power: Real) -> Real:
    """log(1 + cov²) of H**power, which is log Γ(1 + 2 power) − 2 log Γ(1 + power)."""
    is_small = abs(power) < 1e-3  # the difference cancels, so use its series in ζ(2), ζ(3), ...
    series = power**2 * (
        1.6449340668482264 - power * (2.4041138063191885 - power * (3.788131317988984 - power * 6.22156653086022))
    )
    if np.ndim(power):
        exact = special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power)
        return np.where(is_small, series, np.where(power <= -0.5, np.inf, exact))
    if is_small:
        return series
    return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) if power > -0.5 else math.inf


@dataclass(frozen=True)
class Scaled(Marginal):
    loc: Real
    scale: Real

    def standard(self) -> Marginal:
        return replace(self, loc=0.0, scale=1.0)


@dataclass(frozen=True)
class Normal(Scaled):
    def x_of(self, z: Real) -> Real:
        return self.loc + self.scale * z

    def z_of(self, x: Real) -> Real:
        return (x - self.loc) / self.scale

    def density(self, z: Real) -> tuple[Real, Real]:
        return log_phi(z) - np.log(self.scale), -z / self.scale

    def dx_dz(self, z: Real) -> Real:
        return self.scale * np.ones_like(z)

    def d2x_dz2(self, z: Real) -> Real:
        return np.zeros_like(z)

    def moments(self) -> tuple[float, float]:
        return self.loc, self.scale


@dataclass(frozen=True)
class Lognormal(Scaled):
    """`scale` is the median above `loc`."""

    log_std: Real

    def x_of(self, z: Real) -> Real:
        return self.loc + self.scale * np.exp(self.log_std * z)

    def z_of(self, x: Real) -> Real:
        return np.log(np.maximum(x - self.loc, 0) / self.scale) / self.log_std

    def density(self, z: Real) -> tuple[Real, Real]:
        slope = self.dx_dz(z)
        return log_phi(z) - np.log(slope), -(z + self.log_std) / slope

    def dx_dz(self, z: Real) -> Real:
        return self.log_std * self.scale * np.exp(self.log_std * z)

    def d2x_dz2(self, z: Real) -> Real:
        return self.log_std * self.dx_dz(z)

    def moments(self) -> tuple[float, float]:
        mean = self.scale * np.exp(np.square(self.log_std) / 2)
        return self.loc + mean, mean * np.sqrt(np.expm1(np.square(self.log_std)))

    def support(self) -> tuple[float, float]:
        return self.loc, math.inf


@dataclass(frozen=True)
class Gumbel(Scaled):
    """x = loc + side · scale · log H(side · z): minima for side = 1, maxima for side = −1."""

    side: Real

    def x_of(self, z: Real) -> Real:
        return self.loc + self.side * self.scale * log_hazard_of(self.side * z)

    def z_of(self, x: Real) -> Real:
        return self.side * z_of_log_hazard(self.side * (x - self.loc) / self.scale)

    def density(self, z: Real) -> tuple[Real, Real]:
        log_hazard = log_hazard_of(self.side * z)
        hazard = np.exp(log_hazard)
        return log_hazard - hazard - np.log(self.scale), self.side * (1 - hazard) / self.scale

    def moments(self) -> tuple[float, float]:
        return self.loc - self.side * np.euler_gamma * self.scale, GUMBEL_STD * self.scale


def gev_moments(shape: Real) -> tuple[Real, Real]:
    """The mean and the standard deviation at loc = 0 and scale = 1."""
    is_gumbel = np.abs(shape) < 1e-8  # where the error of Gumbel's values equals the rounding error of the others
    first = np.where(shape < 1, special.gamma(1 - shape), np.inf)
    mean, std = (first - 1) / shape, first * np.sqrt(np.expm1(log_moment_ratio(-shape))) / np.abs(shape)
    return np.where(is_gumbel, np.euler_gamma, mean)[()], np.where(is_gumbel, GUMBEL_STD, std)[()]


@dataclass(frozen=True)
class GeneralisedExtreme(Scaled):
    """x = loc + scale · (H(−z)**−shape − 1)/shape, which is Gumbel's distribution of maxima at a shape of 0."""

    shape: Real

    def x_of(self, z: Real) -> Real:
        log_hazard = log_hazard_of(-z)
        return self.loc - self.scale * log_hazard * special.exprel(-self.shape * log_hazard)

    def z_of(self, x: Real) -> Real:
        y = (x - self.loc) / self.scale
        return -z_of_log_hazard(np.where(self.shape == 0, -y, -np.log1p(np.maximum(self.shape * y, -1)) / self.shape))

    def density(self, z: Real) -> tuple[Real, Real]:
        log_hazard = log_hazard_of(-z)
        hazard = np.exp(log_hazard)
        log_density = (1 + self.shape) * log_hazard - hazard - np.log(self.scale)
        return log_density, (hazard - 1 - self.shape) * np.exp(self.shape * log_hazard) / self.scale

    def moments(self) -> tuple[float, float]:
        mean, std = gev_moments(self.shape)
        return self.loc + self.scale * mean, self.scale * std

    def support(self) -> tuple[float, float]:
        end = self.loc - np.divide(self.scale, np.where(self.shape == 0, 1.0, self.shape))
        low, high = np.where(self.shape > 0, end, -np.inf), np.where(self.shape < 0, end, np.inf)
        return low[()], high[()]  # type: ignore[return-value]


@dataclass(frozen=True)
class PowerOfExponential(Scaled):
    """x = loc + scale · H**power: Weibull for power = 1/shape, exponential for 1, Fréchet for −1/shape."""

    power: Real

    def x_of(self, z: Real) -> Real:
        return self.loc + self.scale * np.exp(self.power * log_hazard_of(np.sign(self.power) * z))

    def z_of(self, x: Real) -> Real:
        return np.sign(self.power) * z_of_log_hazard(np.log(np.maximum(x - self.loc, 0) / self.scale) / self.power)

    def density(self, z: Real) -> tuple[Real, Real]:
        log_hazard = log_hazard_of(np.sign(self.power) * z)
        hazard = np.exp(log_hazard)
        log_density = (1 - self.power) * log_hazard - hazard - np.log(np.abs(self.power) * self.scale)
        return log_density, (1 - self.power - hazard) / (self.power * self.scale) * np.exp(-self.power * log_hazard)

    def log_pdf(self, x: Real) -> Real:
        y = np.where(x >= self.loc, (x - self.loc) / self.scale, np.nan)
        return special.xlogy(1 / self.power - 1, y) - y ** (1 / self.power) - np.log(np.abs(self.power) * self.scale)

    def moments(self) -> tuple[float, float]:
        mean = self.scale * special.gamma(1 + self.power) if self.power > -1 else math.inf
        return self.loc + mean, mean * np.sqrt(np.expm1(log_moment_ratio(self.power)))

    def support(self) -> tuple[float, float]:
        return self.loc, math.inf


@dataclass(frozen=True)
class Gamma(Scaled):
    shape: Real

    def _reduced(self, z: Real) -> Real:
        shape, z = np.broadcast_arrays(self.shape, z)
        tail, left = np.asarray(tail_of(z)), z < 0
        reduced = np.empty(z.shape)
        reduced[left] = special.gammaincinv(shape[left], tail[left])
        reduced[~left] = special.gammainccinv(shape[~left], tail[~left])
        return np.maximum(reduced, np.finfo(float).tiny)

    def x_of(self, z: Real) -> Real:
        return self.loc + self.scale * self._reduced(z)

    def z_of(self, x: Real) -> Real:
        y = np.maximum(x - self.loc, 0) / self.scale
        return z_from_tails(special.gammainc(self.shape, y), special.gammaincc(self.shape, y))

    def density(self, z: Real) -> tuple[Real, Real]:
        y = self._reduced(z)
        return self._log_density(y), ((self.shape - 1) / y - 1) / self.scale

    def log_pdf(self, x: Real) -> Real:
        return self._log_density((x - self.loc) / self.scale)

    def _log_density(self, y: Real) -> Real:
        return special.xlogy(self.shape - 1, y) - y - special.gammaln(self.shape) - np.log(self.scale)

    def moments(self) -> tuple[float, float]:
        return self.loc + self.shape * self.scale, math.sqrt(self.shape) * self.scale

    def support(self) -> tuple[float, float]:
        return self.loc, math.inf


@dataclass(frozen=True)
class Bounded(Marginal):
    """A family on [lower, upper]. Each point is measured from its nearer end, so both ends keep their digits."""

    lower: Real
    upper: Real

    @property
    def width(self) -> Real:
        return self.upper - self.lower

    def _x_at(self, from_lower: Real, from_upper: Real) -> Real:
        width = self.width
        return np.where(from_lower <= from_upper, self.lower + width * from_lower, self.upper - width * from_upper)

    def _fractions_of_x(self, x: Real) -> tuple[Real, Real]:
        return np.clip((x - self.lower) / self.width, 0, 1), np.clip((self.upper - x) / self.width, 0, 1)

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def standard(self) -> Marginal:
        return replace(self, lower=0.0, upper=1.0)


@dataclass(frozen=True)
class Uniform(Bounded):
    def x_of(self, z: Real) -> Real:
        return self._x_at(special.ndtr(z), special.ndtr(-z))

    def z_of(self, x: Real) -> Real:
        return z_from_tails(*self._fractions_of_x(x))

    def density(self, z: Real) -> tuple[Real, Real]:
        return np.zeros_like(z) - np.log(self.width), np.zeros_like(z)

    def log_pdf(self, x: Real) -> Real:
        return np.where((self.lower <= x) & (x <= self.upper), -np.log(self.width), -np.inf)

    def moments(self) -> tuple[float, float]:
        return self.lower + self.width / 2, self.width / math.sqrt(12)


@dataclass(frozen=True)
class Triangular(Bounded):
    peak: Real  # the mode's place between the ends, from 0 to 1; also the probability below it

    def _fractions(self, z: Real) -> tuple[Real, Real, Real]:
        """The distances from both ends as fractions of the width, and whether the point is left of the mode."""
        z = np.clip(z, -Z_MAX, Z_MAX)
        below, above, peak, rest = special.ndtr(z), special.ndtr(-z), self.peak, 1 - self.peak
        rising = np.where(z < 0, below < peak, above > rest)
        left, right = np.sqrt(below * peak), np.sqrt(above * rest)
        # 1 − √a = (1 − a)/(1 + √a), for a mode that lies on an end.
        from_lower = np.where(rising, left, (below + above * peak) / (1 + right))
        return from_lower, np.where(rising, (above + below * rest) / (1 + left), right), rising

    def x_of(self, z: Real) -> Real:
        return self._x_at(*self._fractions(z)[:2])

    def z_of(self, x: Real) -> Real:
        left, right = self._fractions_of_x(x)
        peak, rest = self.peak, 1 - self.peak
        rising = (peak > 0) & np.where(left < right, left <= peak, right >= rest)
        below = np.where(rising, left * left / peak, (left * (1 + right) - peak) / rest)
        above = np.where(rising, (right * (1 + left) - rest) / peak, right * right / rest)
        return z_from_tails(below, above)

    def density(self, z: Real) -> tuple[Real, Real]:
        left, right, rising = self._fractions(z)
        height = np.where(rising, left / self.peak, right / (1 - self.peak))
        return np.log(2 * height / self.width), np.where(rising, 1 / left, -1 / right) / self.width

    def moments(self) -> tuple[float, float]:
        spread = math.sqrt((1 - self.peak + self.peak**2) / 18)
        return self.lower + self.width * (1 + self.peak) / 3, self.width * spread


@dataclass(frozen=True)
class Beta(Bounded):
    a: Real
    b: Real

    def _fractions(self, z: Real) -> tuple[Real, Real]:
        # Mirror the points right of the middle, so that it is always the small fraction that is solved for.
        mirrored = z > self.z_of(self.lower + self.width / 2)
        a: Real = np.where(mirrored, self.b, self.a)
        b: Real = np.where(mirrored, self.a, self.b)
        z = np.where(mirrored, -z, z)
        tail, left = np.asarray(tail_of(z)), z < 0
        near = np.empty(z.shape)
        near[left] = special.betaincinv(a[left], b[left], tail[left])
        near[~left] = special.betainccinv(a[~left], b[~left], tail[~left])
        # Where the fraction is tiny its leading term is exact, and the library's inverse can fail.
        leading = np.exp((special.log_ndtr(z) + np.log(a) + special.betaln(a, b)) / a)
        near = np.maximum(np.where((leading * (1 + b) < 1e-15) | np.isnan(near), leading, near), np.finfo(float).tiny)
        return np.where(mirrored, 1 - near, near), np.where(mirrored, near, 1 - near)

    def x_of(self, z: Real) -> Real:
        return self._x_at(*self._fractions(z))

    def z_of(self, x: Real) -> Real:
        left, right = self._fractions_of_x(x)
        mirrored = right < left
        a, b, near = np.where(mirrored, self.b, self.a), np.where(mirrored, self.a, self.b), np.minimum(left, right)
        return np.where(mirrored, -1, 1) * z_from_tails(special.betainc(a, b, near), special.betaincc(a, b, near))

    def density(self, z: Real) -> tuple[Real, Real]:
        left, right = self._fractions(z)
        return self._log_density(left, right), ((self.a - 1) / left - (self.b - 1) / right) / self.width

    def log_pdf(self, x: Real) -> Real:
        return self._log_density(*self._fractions_of_x(x))

    def _log_density(self, left: Real, right: Real) -> Real:
        log_density = (self.a - 1) * np.log(left) + (self.b - 1) * np.log(right) - special.betaln(self.a, self.b)
        return log_density - np.log(self.width)

    def moments(self) -> tuple[float, float]:
        total = self.a + self.b
        spread = math.sqrt(self.a / total * self.b / total / (total + 1))
        return self.lower + self.width * self.a / total, self.width * spread
