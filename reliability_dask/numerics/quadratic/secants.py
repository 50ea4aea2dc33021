"""The likeliest change to a Hessian, given a model's errors at other points.

This is a secant update as Bayesian regression. Each entry has a prior variance, and each point an error that grows
with its distance, so that many points can be used at once and the near ones count most. The direction in which a
gradient has turned gets a prior of its own, as in a rank-one update: that is how a narrow valley is learnt.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from reliability_dask.numerics.differences.space import length, lengths
from reliability_dask.numerics.quadratic.evidence import Evidence
from reliability_dask.records.arrays import Mask, Matrix, Vector

THIRD_ORDER = 0.25  # a third derivative's usual size, beside a second's
OWN_CURVATURE = 5.0  # a variable bends g by itself more than together with another
LEAST_SHARE = 0.15  # of the average variable's scope, for one with no slope
USUAL_CURVATURE = 0.15  # beside the slope
LEAST_COSINE = 0.15  # between a step and the gradient's turn, below which a rank-one update would blow up
VALLEY_DRIFT = 0.2  # the share of a valley's own variance that changes along it
GRADIENT_REACH, VALUE_REACH = 0.2, 0.03  # how far a run's distance from the centre counts as one from the focus


@dataclass(frozen=True, eq=False)
class Misses:
    """A model's errors at the rows of `y`. Only the first rows have a gradient."""

    y: Matrix
    values: Vector
    gradients: Matrix
    turns: Matrix  # each of those gradients less the centre's


def hessian_correction(evidence: Evidence, known: Mask, slopes: Vector, overhang: Vector, misses: Misses) -> Matrix:
    y, size, count = misses.y, len(slopes), len(misses.gradients)
    share = np.abs(slopes) / length(slopes) + LEAST_SHARE / np.sqrt(size)
    freedom = np.where(known, min(1.0, THIRD_ORDER * evidence.stride), 1.0)
    variances = np.outer(share, share) * (1 + (OWN_CURVATURE - 1) * np.eye(size)) * freedom**2
    own, mixed = np.diag(variances), variances - np.diag(np.diag(variances))

    # A value's error is ½ yᵀHy, less what a one-sided slope has already taken in of the diagonal.
    squares, products = y * (y - overhang) / 2, y[:, None, :] * y
    by_values = (squares * own) @ squares.T + 0.5 * ((products @ mixed) * products).sum(axis=2)
    across = [(a * own * squares + y * ((a * y) @ mixed)).T for a in y[:count]]
    rows = [
        [*(_between_gradients(variances, mixed, a, b) for b in y[:count]), across[i]] for i, a in enumerate(y[:count])
    ]
    covariance = np.block([*rows, [*(block.T for block in across), by_values]])

    valleys = [freedom * valley for valley in _valleys(evidence, misses)]
    effects = np.array([np.r_[(y[:count] @ each).ravel(), ((y @ each) * y).sum(axis=1) / 2] for each in valleys])
    effects = effects.reshape(len(valleys), len(covariance))
    noise = _noise(evidence, share, misses, (effects**2).sum(axis=0))
    weights = _solved(covariance + effects.T @ effects, noise, np.r_[misses.gradients.ravel(), misses.values])

    pulled, for_values = weights[: count * size].reshape(count, size).T @ y[:count], weights[count * size :]
    correction = mixed * (pulled + pulled.T + (y.T * for_values) @ y)
    correction += np.diag(own * (np.diag(pulled) + for_values @ squares))
    correction += sum(amount * valley for amount, valley in zip(effects @ weights, valleys, strict=True))
    return correction if np.isfinite(correction).all() else np.zeros_like(correction)


def _between_gradients(variances: Matrix, mixed: Matrix, a: Vector, b: Vector) -> Matrix:
    """The covariance of H a and H b."""
    return np.diag(variances @ (a * b)) + mixed * np.outer(b, a)


def _valleys(evidence: Evidence, misses: Misses) -> list[Matrix]:
    """For each other stencil, the rank-one Hessian that would explain its gradient."""
    found = []
    for y, turn in zip(misses.y, misses.turns, strict=False):
        lever = max(abs(turn @ y), LEAST_COSINE * length(turn) * length(y))
        if np.isfinite(lever) and lever > 0:
            found.append(np.outer(turn, turn) / (lever * USUAL_CURVATURE * evidence.slope))
    return found


def _noise(evidence: Evidence, share: Vector, misses: Misses, by_valleys: Vector) -> Vector:
    """The variance of what no Hessian can explain in each error."""
    reach, count, slope = lengths(misses.y), len(misses.gradients), evidence.slope
    spread = (THIRD_ORDER * (evidence.off_focus + GRADIENT_REACH * reach)) ** 2
    of_gradients, of_values = np.split(by_valleys, [count * len(share)])
    of_gradients = of_gradients.reshape(count, len(share))
    values = (THIRD_ORDER * (evidence.off_focus + VALUE_REACH * reach)) ** 2 * (
        (reach**2 / 2 * share.max()) ** 2 + VALLEY_DRIFT * of_values
    ) + (evidence.value_errors / slope) ** 2
    values *= 1 + (misses.values / evidence.outlying) ** 4
    gradients = spread[:count, None] * (
        4 * reach[:count, None] ** 2 * share * share.mean() + VALLEY_DRIFT * of_gradients
    )
    gradients += (evidence.gradient_errors[:, None] / slope) ** 2
    gradients *= 1 + (lengths(misses.gradients)[:, None] / (3 * slope)) ** 4
    return np.r_[gradients.ravel(), values]


def _solved(covariance: Matrix, noise: Vector, errors: Vector) -> Vector:
    usable = np.isfinite(errors) & np.isfinite(noise) & np.isfinite(np.diag(covariance))
    system, weights = covariance[np.ix_(usable, usable)], np.zeros(len(errors))
    system += np.diag(noise[usable] + 1e-12 * np.diag(system) + 1e-300)
    with suppress(np.linalg.LinAlgError):  # rounding can leave it singular, and then nothing is corrected
        weights[usable] = np.linalg.solve(system, errors[usable])
    return weights
