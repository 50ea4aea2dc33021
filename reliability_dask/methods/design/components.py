"""From the indices of a requirement's components, such as members, signs and modes, to its margins."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from reliability_dask.numerics.differences.space import FARTHEST
from reliability_dask.records.arrays import Matrix, Vector

MOST_ADDED = 40  # components whose probabilities add up; any more only have to be safe enough alone
TAIL_SHARES = (np.arange(8) + 0.5) / 8  # the nodes of the quadrature over a component's failure domain
LEAST_SPREAD = 0.1  # of one component given another, so that the union is smooth where the two are parallel


class Components:
    """Each is a half-space α·u ≥ β. They come least β first, and keep that order while the design moves."""

    def __init__(self, alphas: Matrix, *, add_up: bool) -> None:
        self._added = min(len(alphas), MOST_ADDED) if add_up else 0
        self._correlations = alphas[: self._added] @ alphas[: self._added].T

    def indices(self, betas: Vector) -> Vector:
        """Every one of these has to reach the target, and the least is the requirement's own."""
        betas = np.nan_to_num(betas, nan=-FARTHEST, posinf=FARTHEST, neginf=-FARTHEST)
        return np.r_[self._union(betas[: self._added]), betas[self._added :]] if self._added > 1 else betas

    def _union(self, betas: Vector) -> float:
        """P = Σₖ Pₖ Π (1 − P(j | k)), over j < k. It is exact for independent components and for parallel ones."""
        if betas.min() < -3:  # failure is all but certain
            return float(betas.min())
        log_tails, rho = log_ndtr(-betas), self._correlations[..., None]
        depths = -ndtri_exp(log_tails[:, None, None] + np.log(TAIL_SHARES))
        given = ndtr((rho * depths - betas[:, None]) / np.sqrt(np.maximum(1 - rho**2, LEAST_SPREAD**2))).mean(axis=2)
        total = np.exp(log_tails - log_tails.max()) @ (1 - np.tril(given, -1)).prod(axis=1)
        return float(np.fmin(-ndtri_exp(log_tails.max() + np.log(max(total, 1.0))), betas.min()))
