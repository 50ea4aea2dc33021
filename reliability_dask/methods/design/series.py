"""The β of a series system, as a smooth function of its members' own.

Its probability changes by −wᵢ φ(βᵢ) dβᵢ, where wᵢ is the chance that all others are safe on member i's tangent plane.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp, softmax

from reliability_dask.core.problem import Problem
from reliability_dask.methods.form import systems
from reliability_dask.methods.form.findings import DesignPoint
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.case import Case

SAMPLES = 512  # for each w: their error only turns the gradient a little, since the level is set by the integral
BLUR = 0.05  # in β: members that coincide share their weight, and do not take it in turns
MOST_GAIN = 3.0  # it is near 1 wherever failure is rare
NEAR_TARGET = 1.0  # in β: a system that is farther off is weighed as if it stood this near


@dataclass(frozen=True, eq=False)
class Union:
    """Around the members' present indices, the system's is a soft minimum of them."""

    betas: Vector
    beta: float
    shares: Vector  # of the members, in the system's change
    gain: float  # dβ for one unit more in every member
    sharpness: float

    def at(self, betas: Vector) -> tuple[float, Vector]:
        exponents = np.log(self.shares + 1e-300) - self.sharpness * (betas - self.betas)
        return self.beta - self.gain * float(logsumexp(exponents)) / self.sharpness, self.gain * softmax(exponents)


def union_of(alphas: Matrix, betas: Vector, target: float) -> Union:
    offset = _offset(betas, target)
    near, correlation = betas + offset, alphas @ alphas.T
    values, vectors = np.linalg.eigh(correlation)
    z = _samples(len(betas)) @ (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    weights = np.empty(len(betas))
    for i, beta in enumerate(near):
        safe = ndtr((near - z - np.outer(beta - z[:, i], correlation[i])) / BLUR)
        weights[i] = np.delete(safe, i, axis=1).prod(axis=1).mean() + 1e-12
    beta = -float(ndtri_exp(min(logsumexp(log_ndtr(-near), b=weights), -1e-9)))
    beta, densities = min(beta, near.min()), np.log(weights) - near**2 / 2
    gain = float(np.clip(np.exp(logsumexp(densities) + beta**2 / 2), 1.0, MOST_GAIN))
    return Union(betas, beta - offset, softmax(densities), gain, max(target, 1.0))


def integrated(case: Case, alphas: Matrix, betas: Vector, target: float) -> float | None:
    """The system's β as it will be reported, which takes too long for every step of the optimiser."""
    offset = _offset(betas, target)
    planes = (DesignPoint(b * a, b, 0.0, -a, a) for a, b in zip(alphas, betas + offset, strict=True))
    beta = systems.combine(Problem.of_case(case), [systems.Component(0, plane) for plane in planes])["beta"]
    return None if beta is None else beta - offset


def _offset(betas: Vector, target: float) -> float:
    return float(np.clip(betas.min(), target - NEAR_TARGET, target + NEAR_TARGET) - betas.min())


@lru_cache(maxsize=8)
def _samples(members: int) -> Matrix:
    half = np.random.default_rng(0).standard_normal((SAMPLES // 2, members))
    return np.vstack([half, -half])
