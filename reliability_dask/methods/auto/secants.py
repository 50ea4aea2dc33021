"""The likeliest change to a Hessian, given a model's errors at other points.

This is a secant update as Bayesian regression. Each entry has a prior variance, and each point an error that grows
with its distance, so that many points can be used at once and the near ones count most.
"""

from typing import TYPE_CHECKING

import numpy as np

from reliability_dask.methods.auto.space import length, lengths
from reliability_dask.records.arrays import Mask, Matrix, Vector

if TYPE_CHECKING:
    from reliability_dask.methods.auto.fitting import Evidence

THIRD_ORDER = 0.25  # a third derivative's usual size, beside a second's
OWN_CURVATURE = 3.0  # a variable bends g by itself more than together with another
LEAST_SHARE = 0.15  # of the average variable's scope, for one with no slope


def hessian_correction(
    evidence: "Evidence", known: Mask, slopes: Vector, overhang: Vector, y: Matrix, values: Vector, gradients: Matrix
) -> Matrix:
    """`values` and `gradients` are the errors at the rows of `y`; only its first rows have a gradient."""
    size, count, scale = len(slopes), len(gradients), evidence.slope
    share = np.abs(slopes) / length(slopes) + LEAST_SHARE / np.sqrt(size)
    variances = np.outer(share, share) * (1 + (OWN_CURVATURE - 1) * np.eye(size))
    variances *= np.where(known, min(1.0, THIRD_ORDER * evidence.stride) ** 2, 1.0)
    own, mixed = np.diag(variances), variances - np.diag(np.diag(variances))

    # A value's error is ½ yᵀHy, less what a one-sided slope has already taken in of the diagonal.
    squares = y * (y - overhang) / 2
    products = y[:, None, :] * y
    by_values = (squares * own) @ squares.T + 0.5 * ((products @ mixed) * products).sum(axis=2)
    blocks = [[_between_gradients(variances, mixed, a, b) for b in y[:count]] for a in y[:count]]
    across = [(a * own * squares + y * ((a * y) @ mixed)).T for a in y[:count]]
    covariance = np.block([*([*row, side] for row, side in zip(blocks, across, strict=True)), [*(s.T for s in across), by_values]])

    reach, off = lengths(y), evidence.off_focus
    spread = THIRD_ORDER * (off + 0.2 * reach)
    value_noise = (reach**2 / 2 * spread) ** 2 * share.max() ** 2 + (evidence.value_errors / scale) ** 2
    gradient_noise = (2 * reach * spread)[:count, None] ** 2 * share * share.mean() + (evidence.gradient_errors[:, None] / scale) ** 2
    noise = np.r_[gradient_noise.ravel(), value_noise]
    errors = np.r_[gradients.ravel(), values]
    usable = np.isfinite(errors) & np.isfinite(noise) & np.isfinite(np.diag(covariance))
    weights = np.zeros(len(errors))
    system = covariance[np.ix_(usable, usable)]
    weights[usable] = np.linalg.solve(system + np.diag(noise[usable] + 1e-12 * np.diag(system) + 1e-300), errors[usable])

    for_gradients, for_values = weights[: count * size].reshape(count, size), weights[count * size :]
    pulled = for_gradients.T @ y[:count]
    correction = mixed * (pulled + pulled.T + (y.T * for_values) @ y) + np.diag(own * (np.diag(pulled) + for_values @ squares))
    return correction if np.isfinite(correction).all() else np.zeros_like(correction)


def _between_gradients(variances: Matrix, mixed: Matrix, a: Vector, b: Vector) -> Matrix:
    """The covariance of H a and H b."""
    return np.diag(variances @ (a * b)) + mixed * np.outer(b, a)
