"""Five copulas of two variables, as maps between normal scores.

A copula is the conditional distribution of the second variable given the first: `z2_of(z1, u2)` and its inverse
`u2_of(z1, z2)`, where u2 is independent of z1. Probabilities appear only as logarithms or from their nearer end, so
both tails keep their digits.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp, spence

from reliability_dask.distributions.marginals.marginal import Z_MAX, Real, log_phi, z_from_tails
from reliability_dask.distributions.marginals.roots import bisect
from reliability_dask.distributions.marginals.student import student_of_z, z_of_student
from reliability_dask.records.distributions import Copula
from reliability_dask.records.errors import BadKey

STRONGEST_TAU = 0.999  # beyond it the second variable has next to no scatter of its own to search in
WEAKEST_TAU = 1e-12  # below it every family is independence, to the digits that its formulas keep
DF_RANGE = (1.0, 1e6)  # below, quantiles overflow in the tails; above, the copula is Gaussian
SLOPE_STEP = 1e-3  # in normal space; the rounding error of such a slope is small enough to difference it again
NEWTON_STEPS = 12  # from its upper bound, Gumbel's root takes at most 8


class PairCopula(ABC):
    @abstractmethod
    def z2_of(self, z1: Real, u2: Real) -> Real: ...

    @abstractmethod
    def u2_of(self, z1: Real, z2: Real) -> Real: ...

    def log_density(self, z1: Real, z2: Real) -> Real:
        """Of the copula itself: c = φ(u₂) (∂u₂/∂z₂) / φ(z₂)."""
        slope = (self.u2_of(z1, z2 + SLOPE_STEP) - self.u2_of(z1, z2 - SLOPE_STEP)) / (2 * SLOPE_STEP)
        return log_phi(self.u2_of(z1, z2)) + np.log(slope) - log_phi(z2)


@dataclass(frozen=True)
class Gaussian(PairCopula):
    rho: float

    def z2_of(self, z1: Real, u2: Real) -> Real:
        return self.rho * z1 + math.sqrt(1 - self.rho**2) * u2

    def u2_of(self, z1: Real, z2: Real) -> Real:
        return (z2 - self.rho * z1) / math.sqrt(1 - self.rho**2)


@dataclass(frozen=True)
class StudentCopula(PairCopula):
    """Given t₁, t₂ is ρ t₁ plus a scaled Student variable with one more degree of freedom."""

    rho: float
    df: float

    def _centre_and_scale(self, z1: Real) -> tuple[Real, Real]:
        t1 = student_of_z(self.df, z1)
        return self.rho * t1, np.hypot(math.sqrt(self.df), t1) * math.sqrt((1 - self.rho**2) / (self.df + 1))

    def z2_of(self, z1: Real, u2: Real) -> Real:
        centre, scale = self._centre_and_scale(z1)
        return z_of_student(self.df, centre + scale * student_of_z(self.df + 1, u2))

    def u2_of(self, z1: Real, z2: Real) -> Real:
        centre, scale = self._centre_and_scale(z1)
        return z_of_student(self.df + 1, (student_of_z(self.df, z2) - centre) / scale)


def _minus_log(z: Real) -> Real:
    return -log_ndtr(np.minimum(z, Z_MAX))


def _log_expm1(a: Real) -> Real:
    return a + np.log(-np.expm1(-a))


def _log1p_exp(a: Real) -> Real:
    return np.logaddexp(0.0, a)


@dataclass(frozen=True)
class Clayton(PairCopula):
    """With p, q and w the probabilities of z₁, z₂ and u₂: q^−θ − 1 = p^−θ (w^(−θ/(1+θ)) − 1)."""

    theta: float

    def z2_of(self, z1: Real, u2: Real) -> Real:
        theta = self.theta
        return ndtri_exp(-_log1p_exp(theta * _minus_log(z1) + _log_expm1(_minus_log(u2) * theta / (1 + theta))) / theta)

    def u2_of(self, z1: Real, z2: Real) -> Real:
        theta = self.theta
        return ndtri_exp(-_log1p_exp(_log_expm1(theta * _minus_log(z2)) - theta * _minus_log(z1)) * (1 + theta) / theta)


@dataclass(frozen=True)
class GumbelCopula(PairCopula):
    """With a = −ln p, b = −ln q and d = ln(1 + (b/a)^θ)/θ: −ln w = a (e^d − 1) + (θ − 1) d."""

    theta: float

    def z2_of(self, z1: Real, u2: Real) -> Real:
        a, target, rest = _minus_log(z1), _minus_log(u2), self.theta - 1
        # The right side is convex and rising in d, so Newton's method falls to the root from any upper bound.
        d = np.minimum(target / (a + rest), _log1p_exp(np.log(target) - np.log(a)))
        for _ in range(NEWTON_STEPS):
            grown = np.exp(np.log(a) + _log_expm1(d))
            d = d - (grown + rest * d - target) / (grown + a + rest)
        return ndtri_exp(-np.exp(np.log(a) + _log_expm1(self.theta * d) / self.theta))

    def u2_of(self, z1: Real, z2: Real) -> Real:
        log_a = np.log(_minus_log(z1))
        d = _log1p_exp(self.theta * (np.log(_minus_log(z2)) - log_a)) / self.theta
        return ndtri_exp(-np.exp(log_a + _log_expm1(d)) - (self.theta - 1) * d)


@dataclass(frozen=True)
class Frank(PairCopula):
    """w/(1 − w) = e^(−θp) (e^(θq) − 1)/(1 − e^(−θ(1−q))). Its two tails mirror each other."""

    theta: float

    def _below(self, z1: Real, u2: Real) -> Real:
        theta, log_w = self.theta, log_ndtr(u2)
        log_divisor = np.logaddexp(log_w - theta, log_ndtr(-u2) - theta * ndtr(z1))
        return _log1p_exp(log_w + math.log(-math.expm1(-theta)) - log_divisor) / theta

    def z2_of(self, z1: Real, u2: Real) -> Real:
        return z_from_tails(self._below(z1, u2), self._below(-z1, -u2))

    def u2_of(self, z1: Real, z2: Real) -> Real:
        theta = self.theta
        log_odds = _log_expm1(theta * ndtr(z2)) - theta * ndtr(z1) - np.log(-np.expm1(-theta * ndtr(-z2)))
        return -np.sign(log_odds) * ndtri_exp(-_log1p_exp(np.abs(log_odds)))


@dataclass(frozen=True)
class Rotated(PairCopula):
    """By 90°: the first variable is reversed, which turns τ round."""

    upright: PairCopula

    def z2_of(self, z1: Real, u2: Real) -> Real:
        return self.upright.z2_of(-z1, u2)

    def u2_of(self, z1: Real, z2: Real) -> Real:
        return self.upright.u2_of(-z1, z2)


def _tau_of_frank(theta: float) -> float:
    """1 − 4 (1 − D₁(θ))/θ, with Debye's function by the dilogarithm. For a small θ that cancels, so take its series."""
    if theta < 0.3:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920 - theta**7 / 2721600
    rest = -math.expm1(-theta)
    return 1 - 4 / theta + 4 * (math.pi**2 / 6 + theta * math.log(rest) - spence(rest)) / theta**2


@lru_cache(maxsize=1024)
def _upright(family: str, tau: float, df: float | None) -> PairCopula:
    if family == "student":
        assert df is not None
        return StudentCopula(math.sin(math.pi / 2 * tau), df)
    if family == "gaussian" or tau < WEAKEST_TAU:
        return Gaussian(math.sin(math.pi / 2 * tau))
    if family == "clayton":
        return Clayton(2 * tau / (1 - tau))
    if family == "gumbel":
        return GumbelCopula(1 / (1 - tau))
    return Frank(float(bisect(lambda theta: _tau_of_frank(float(theta)) - tau, 8 * tau, 10 * tau / (1 - tau))))


def pair_copula(copula: Copula) -> PairCopula:
    """Raises BadKey, naming the key within the copula's table."""
    if not abs(copula.tau) <= STRONGEST_TAU:
        raise BadKey(
            "tau",
            f"{copula.tau:g} is not between {-STRONGEST_TAU} and {STRONGEST_TAU}. Kendall's τ is -1 or 1 only for "
            "variables that move as one, which are better written as one variable.",
        )
    if copula.df is not None and not DF_RANGE[0] <= copula.df <= DF_RANGE[1]:
        raise BadKey(
            "df", f"{copula.df:g} will not do. Give from {DF_RANGE[0]:g} to {DF_RANGE[1]:,.0f} degrees of freedom."
        )
    upright = _upright(copula.family, abs(copula.tau), copula.df)
    return Rotated(upright) if copula.tau < 0 else upright
