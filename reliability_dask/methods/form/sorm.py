"""The second-order formulas of Breitung, Hohenbichler and Rackwitz, and Tvedt."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from reliability_dask.methods.form.findings import DesignPoint
from reliability_dask.numerics.multinormal import inverse_mills_ratio
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.result import Probability, SormResult

FORMULAS = ("breitung", "hohenbichler", "tvedt")
LARGEST_HESSIAN_SHOWN = 200  # variables


def curvatures_at(gradient: Vector, hessian: Matrix) -> Vector:
    """Ascending; positive where the failure set is smaller than FORM's half-space."""
    tangents = np.linalg.qr(gradient[:, None], mode="complete")[0][:, 1:]
    return np.linalg.eigvalsh(tangents.T @ hessian @ tangents) / np.linalg.norm(gradient)


def second_order(point: DesignPoint) -> SormResult | None:
    if point.hessian is None:
        return None
    curvatures = curvatures_at(point.gradient, point.hessian)
    breitung, hohenbichler, tvedt = probabilities(point.beta, curvatures)
    result = SormResult(curvatures=curvatures.tolist(), breitung=breitung, hohenbichler=hohenbichler, tvedt=tvedt)
    if len(point.hessian) <= LARGEST_HESSIAN_SHOWN:
        result["hessian"] = point.hessian.tolist()
    return result


def probabilities(beta: float, curvatures: Vector) -> list[Probability]:
    """In the order of FORMULAS. Where the median fails, they are applied to the safe set."""
    sign = -1.0 if beta < 0 else 1.0
    distance, bends = sign * beta, sign * curvatures

    def product(lever: complex) -> float:
        factors = 1 + lever * bends
        return float(np.prod(factors.astype(complex) ** -0.5).real) if (factors.real > 0).all() else np.nan

    mills, first = inverse_mills_ratio(distance), product(distance)
    further = (first - product(distance + 1)) + (distance + 1) * (first - product(distance + 1j))
    ratios = (first, product(mills), first + (distance - mills) * further)
    return [_probability(float(log_ndtr(-distance)), ratio, sign) for ratio in ratios]


def _probability(log_tail: float, ratio: float, sign: float) -> Probability:
    if not (ratio > 0 and (log := log_tail + np.log(ratio)) < 0):
        return Probability(failure_probability=None, beta=None)
    tail = np.exp(log) if sign > 0 else -np.expm1(log)
    return Probability(failure_probability=float(tail), beta=float(-sign * ndtri_exp(log)))
