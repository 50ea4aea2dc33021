"""Student's t, to and from normal space, and the predictive distributions of a small sample."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from reliability_dask.probability.marginals.families import Scaled
from reliability_dask.probability.marginals.marginal import Real, tail_of


def student_of_z(df: Real, z: Real) -> Real:
    """Both of df/(df + t²) and its complement are solved for, so that neither is a difference from 1."""
    both_tails = 2 * tail_of(z)
    rest, share = special.betaincinv(df / 2, 0.5, both_tails), special.betainccinv(0.5, df / 2, both_tails)
    return np.sign(z) * np.sqrt(df * share / rest)


def z_of_student(df: Real, t: Real) -> Real:
    return -np.sign(t) * special.ndtri(special.stdtr(df, -np.abs(t)))


def _density(df: Real, t: Real) -> tuple[Real, Real]:
    log_density = -(df + 1) / 2 * np.log1p(t * t / df) - special.betaln(0.5, df / 2) - np.log(df) / 2
    return log_density, -(df + 1) * t / (df + t * t)


@dataclass(frozen=True)
class Student(Scaled):
    df: Real

    def x_of(self, z: Real) -> Real:
        return self.loc + self.scale * student_of_z(self.df, z)

    def z_of(self, x: Real) -> Real:
        return z_of_student(self.df, (x - self.loc) / self.scale)

    def density(self, z: Real) -> tuple[Real, Real]:
        log_density, log_slope = _density(self.df, student_of_z(self.df, z))
        return log_density - np.log(self.scale), log_slope / self.scale

    def moments(self) -> tuple[float, float]:
        std = self.scale * math.sqrt(self.df / (self.df - 2)) if self.df > 2 else math.inf
        return self.loc if self.df > 1 else math.inf, std


@dataclass(frozen=True)
class LogStudent(Scaled):
    """x = loc + scale · exp(spread · t), which has no mean."""

    spread: Real
    df: Real

    def x_of(self, z: Real) -> Real:
        return self.loc + self.scale * np.exp(self.spread * student_of_z(self.df, z))

    def z_of(self, x: Real) -> Real:
        return z_of_student(self.df, np.log(np.maximum(x - self.loc, 0) / self.scale) / self.spread)

    def density(self, z: Real) -> tuple[Real, Real]:
        t = student_of_z(self.df, z)
        (log_density, log_slope), log_dx_dt = _density(self.df, t), np.log(self.spread * self.scale) + self.spread * t
        return log_density - log_dx_dt, (log_slope - self.spread) * np.exp(-log_dx_dt)

    def moments(self) -> tuple[float, float]:
        return math.inf, math.inf

    def support(self) -> tuple[float, float]:
        return self.loc, math.inf
