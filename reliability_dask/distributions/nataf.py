"""The correlation in normal space that reproduces a given correlation of the variables (the Nataf model).

With each standardised variable expanded in Hermite polynomials of its z, Mehler's formula makes Pearson's ρ a power
series in the normal-space r: ρ = Σ a_k b_k r^k. It rises with r, so all pairs are solved at once by Newton's method.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from reliability_dask.distributions.marginals.families import Normal
from reliability_dask.distributions.marginals.marginal import Marginal
from reliability_dask.distributions.marginals.quadrature import HERMITE_TERMS, hermite_coefficients
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.case import Correlation

_PAIRS_AT_ONCE = 4096


def normal_space_cholesky(names: Sequence[str], marginals: Sequence[Marginal], correlation: Correlation) -> Matrix:
    table = np.array(correlation.pairs)
    first, second, given = table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2]
    if correlation.kind == "spearman":
        given = 2 * np.sin(np.pi / 6 * given)
    elif correlation.kind == "pearson":
        given = _from_pearson(names, marginals, first, second, given)
    matrix = np.eye(len(names))
    matrix[first, second] = matrix[second, first] = given
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise _not_positive_definite(names, matrix) from None
    if factor.diagonal().min() < 1e-7:  # singular but for rounding
        raise _not_positive_definite(names, matrix)
    factor.flags.writeable = False
    return factor


def _from_pearson(
    names: Sequence[str], marginals: Sequence[Marginal], first: NDArray[np.intp], second: NDArray[np.intp], rho: Vector
) -> Vector:
    involved = np.union1d(first, second)
    if all(isinstance(marginals[i], Normal) for i in involved):
        return rho
    coefficients = np.zeros((len(names), HERMITE_TERMS))
    for i in involved:
        coefficients[i] = _coefficients(names[i], marginals[i])
    terms = np.flatnonzero(np.abs(coefficients).max(axis=0) > 3e-7)[-1] + 1
    coefficients = coefficients[:, :terms]
    signs = (-1.0) ** np.arange(1, terms + 1)
    solved = np.empty_like(rho)
    for start in range(0, rho.size, _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        series = coefficients[first[part]] * coefficients[second[part]]
        least, most = series @ signs, series.sum(axis=1)
        for k in np.flatnonzero((rho[part] <= least) | (rho[part] >= most)):
            raise _unattainable(names[first[start + k]], names[second[start + k]], rho[start + k], least[k], most[k])
        solved[part] = _invert(series, rho[part])
    return solved


def normal_space_row(marginal: Marginal, others: Sequence[Marginal], pearson: Vector) -> Vector:
    """One variable's correlations in normal space, for Pearson values that are known to be attainable."""
    return _invert(_coefficients("", marginal) * np.array([_coefficients("", other) for other in others]), pearson)


def normal_space_slopes(marginals: Sequence[Marginal], correlation: Correlation, cholesky: Matrix) -> Vector:
    """Of each pair's correlation in normal space, by the one that was given."""
    first, second, given = (np.array(column) for column in zip(*correlation.pairs, strict=True))
    if correlation.kind != "pearson":
        return np.pi / 3 * np.cos(np.pi / 6 * given) if correlation.kind == "spearman" else np.ones(len(given))
    series = np.array(
        [_coefficients("", marginals[i]) * _coefficients("", marginals[j]) for i, j, _ in correlation.pairs]
    )
    powers = np.vander(np.einsum("pk,pk->p", cholesky[first], cholesky[second]), HERMITE_TERMS, increasing=True)
    return 1 / ((series * powers) @ np.arange(1, HERMITE_TERMS + 1))


def _coefficients(name: str, marginal: Marginal) -> Vector:
    coefficients = hermite_coefficients(marginal.standard())
    if coefficients is None:
        raise BadKey(
            "correlation",
            f"the variance of {name} is infinite or nearly so, and Pearson's correlation needs it. "
            f'Use kind = "spearman", or truncate {name}.',
        )
    return coefficients


def _invert(series: Matrix, rho: Vector) -> Vector:
    """Solve Σ series_k r^k = rho for each row. A Newton step that leaves the bracket is replaced by bisection."""
    derivative = series * np.arange(1, series.shape[1] + 1)
    low, high, r = np.full_like(rho, -1), np.ones_like(rho), rho
    for _ in range(100):
        powers = np.vander(r, series.shape[1], increasing=True)
        excess = r * np.einsum("pk,pk->p", series, powers) - rho
        if np.abs(excess).max() < 1e-14:
            break
        low, high = np.where(excess < 0, r, low), np.where(excess > 0, r, high)
        newton = r - excess / np.maximum(np.einsum("pk,pk->p", derivative, powers), 1e-300)
        r = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
    return r


def _unattainable(first: str, second: str, rho: float, least: float, most: float) -> BadKey:
    return BadKey(
        "correlation",
        f"{first} and {second} cannot have a Pearson correlation of {rho:g}: with their distributions the least "
        f'possible is {least:.4g} and the greatest {most:.4g}. Give a value between these, or use kind = "spearman".',
    )


def _not_positive_definite(names: Sequence[str], matrix: Matrix) -> BadKey:
    values, vectors = np.linalg.eigh(matrix)
    weight = np.abs(vectors[:, 0])
    culprits = sorted(i for i in np.argsort(-weight)[:6] if weight[i] > 0.2 * weight.max())
    return BadKey(
        "correlation",
        f"the correlation matrix is not positive definite in normal space (least eigenvalue {values[0]:.3g}), so no "
        f"variables can have all these correlations at once. Weaken those among "
        f"{', '.join(names[i] for i in culprits)}; a pair that is not listed counts as 0.",
    )
