"""What the failing samples say of each variable and each key, at no further run."""

import numpy as np
from scipy.special import ndtr

from reliability_dask.distributions.scores import End, scores_with_ends
from reliability_dask.methods.probability.fitting import SAMPLES_PER_AXIS
from reliability_dask.methods.probability.samples import Samples, effective_count
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.arrays import Matrix, Vector

SIGNIFICANT = 3.0  # standard errors, for a finding to count. There are many keys, so two would let some noise through.
EDGE_SHARE, WIDEST_EDGE = 0.4, 0.25  # of the samples, and of a variable's probability: what counts as near its end


def importance(space: SampleSpace, hits: Samples, bias: float) -> tuple[Vector, Vector]:
    """How far the event moves each variable from its usual distribution: mean² + |variance − 1| in u, as shares of 1.

    Behind a plane these are FORM's α², or γ² where the variables depend on each other. With them come their standard
    errors. `bias` is how far a surrogate's error may have moved the samples, in standard deviations.
    """
    shares, count = hits.weights / hits.weights.sum(), effective_count(hits.weights)
    mean, error = shares @ hits.v, np.hypot(count**-0.5, bias)
    apart = np.sqrt(shares)[:, None] * (hits.v - mean)
    if space.transform.independent:
        change = np.abs((apart**2).sum(axis=0) - 1)
        own = mean**2 * (np.abs(mean) > SIGNIFICANT * error) + change * (change > SIGNIFICANT * np.sqrt(2) * error)
        moved = space.u_of((own if own.any() else mean**2)[None])[0]
    else:
        ways, amounts = mean[None], np.array([mean @ mean])
        if count > SAMPLES_PER_AXIS * space.size:
            variances, axes = np.linalg.eigh(apart.T @ apart)
            distinct = np.abs(np.sqrt(variances.clip(min=0)) - 1) > np.sqrt(space.size) * error
            ways, amounts = np.vstack([ways, axes.T[distinct]]), np.r_[amounts, np.abs(variances[distinct] - 1)]
        centre = space.u_of(mean[None])[0]
        moved = space.used * (amounts @ np.array([space.transform.gamma(centre, way) ** 2 for way in space.u_of(ways)]))
        moved *= moved >= min((SIGNIFICANT * error) ** 2, moved.max())
    total = moved.sum() or 1.0
    return moved / total, space.used * np.minimum(error * np.sqrt(4 * moved + 2) / total, 1.0)


def log_slopes(space: SampleSpace, hits: Samples, bias: float) -> dict[str, tuple[float, float]]:
    """d ln P/dθ, with its standard error: the samples' mean of d ln f/dθ, and what a moving end adds."""
    case, shares, u = space.case, hits.weights / hits.weights.sum(), space.u_of(hits.v)
    unused = set(space.transform.names) - {space.transform.names[column] for column in space.columns}
    slopes = {}
    for name, score in scores_with_ends(case, u).items():
        if name.partition(".")[0] in unused:
            slopes[name] = 0.0, 0.0
        elif name not in case.model_inputs | case.outside_inputs:  # such a parameter also moves g itself
            each = score.interior + sum(end.inflow * _density_at(space, end, u, shares) for end in score.ends)
            mean = float(shares @ each)
            slopes[name] = mean, float(np.sqrt((shares**2 + bias**2 * shares) @ (each - mean) ** 2))
    return slopes


def _density_at(space: SampleSpace, end: End, u: Matrix, shares: Vector) -> Vector:
    """Its mean is the samples' density at that end of the range, over the variable's own. It is exact for a line."""
    inward = ndtr(u[:, end.position] * np.sign(space.median[end.position] - end.x))
    width = min(np.quantile(inward, EDGE_SHARE, weights=shares, method="inverted_cdf"), WIDEST_EDGE)
    return np.asarray((inward < width) * (4 - 6 * inward / width) / width)
