"""Fitting a mixture to weighted samples of an event, without fitting their noise."""

import numpy as np
from scipy.special import log_ndtr

from reliability_dask.methods.probability.mixture import Mixture, Normal, around, blend
from reliability_dask.methods.probability.samples import effective_count
from reliability_dask.numerics.differences.space import lengths
from reliability_dask.records.arrays import Matrix, Vector

CLUSTER_COUNTS, CLUSTER_STEPS = (1, 2, 4, 8), 6
NARROWEST, WIDENED = 0.2, 1.15  # a fitted standard deviation is kept above the first, and multiplied by the second
BROAD_SHARE, BROADEST = 0.4, 1.3  # of a cluster, for a component wider than φ: the fitted one has too thin tails
MOST_AXES, SAMPLES_PER_AXIS = 6, 3
LESSER_MODES = 0.7  # the power of its probability that gives a mode its share, so that no small one dies out
MOST_OUTLIERS = 16
MANY_VARIABLES = 10  # with more, the noise in a sample or a mean outweighs what it says of the event


def fitted(v: Matrix, weights: Vector, rng: np.random.Generator, gradient: Vector | None = None) -> Mixture | None:
    """Two components for each cluster of the samples. `gradient` is that of g, as far as it is known."""
    if not weights.any():
        return None
    weights = weights / weights.sum()
    clusters = [own for own in _memberships(v, weights, rng) * weights if own.sum() > np.finfo(float).eps]
    return blend([(own.sum() ** LESSER_MODES, _of_cluster(v, own / own.sum(), gradient)) for own in clusters])


def _memberships(v: Matrix, weights: Vector, rng: np.random.Generator) -> Matrix:
    """A row a cluster, by expectation–maximisation with unit covariances. Akaike's criterion says how many."""
    count, best, best_score = effective_count(weights), np.ones((1, len(v))), -np.inf
    centres = (weights @ v)[None]
    for clusters in CLUSTER_COUNTS:
        while len(centres) < clusters:  # as in k-means++
            chances = weights * ((v**2).sum(axis=1) - 2 * _log_ratios(centres, v).max(axis=0)).clip(min=1e-12) ** 2
            centres = np.vstack([centres, v[rng.choice(len(v), p=chances / chances.sum())]])
        shares = np.full(clusters, 1 / clusters)
        for _ in range(CLUSTER_STEPS if clusters > 1 else 1):
            logs = _log_ratios(centres, v) + np.log(shares)[:, None]
            likelihoods = np.exp(logs - logs.max(axis=0))
            memberships = likelihoods / likelihoods.sum(axis=0)
            shares = np.maximum(memberships @ weights, np.finfo(float).tiny)
            centres = memberships * weights @ v / shares[:, None]
        score = count * weights @ (logs.max(axis=0) + np.log(likelihoods.sum(axis=0))) - clusters * (v.shape[1] + 1)
        if score < best_score:
            break
        best, best_score = memberships, score
    return best


def _log_ratios(centres: Matrix, v: Matrix) -> Matrix:
    """Of a unit component's density over φ."""
    return centres @ v.T - (centres**2).sum(axis=1)[:, None] / 2


def _denoised(mean: Vector, count: float, gradient: Vector | None) -> Vector:
    """What of a mean stands out from its noise: its part along the gradient, single coordinates, and then the rest."""
    along = gradient * (gradient @ mean) / (gradient @ gradient) if gradient is not None and gradient.any() else 0
    single = (mean - along) * (count * (mean - along) ** 2 > 2 * np.log(len(mean)) + 2)
    rest = mean - along - single
    # James and Stein's shrinkage, a little stronger since uneven weights are noisier than their effective count says.
    return along + single + rest * max(0.0, 1 - 1.2 * len(mean) / (count * rest @ rest or 1.0))


def _of_cluster(v: Matrix, weights: Vector, gradient: Vector | None) -> Mixture:
    size, count, mean = v.shape[1], effective_count(weights), weights @ v
    centre = _denoised(mean, count, gradient) if size > MANY_VARIABLES else mean
    if count < 5:
        return Mixture((Normal(centre),), np.ones(1))
    apart = np.sqrt(weights / (1 - 1 / count))[:, None] * (v - mean)
    if count > SAMPLES_PER_AXIS * size:
        variances, axes = np.linalg.eigh(apart.T @ apart)
        # Marchenko and Pastur: the sample variances of a round density spread over this range.
        ratios, noise = np.sqrt(variances.clip(min=1e-12)), np.sqrt(size / count)
        distinct = np.flatnonzero(np.abs(ratios / min(1.0, np.median(ratios)) ** (size > MOST_AXES) - 1) > noise)
        distinct = distinct[np.argsort(-np.abs(np.log(ratios[distinct])))[:MOST_AXES]]
        axes, variances = axes.T[distinct], variances[distinct]
    else:  # only the spread along the mean can be told
        axes = centre[None] / np.linalg.norm(centre) if centre.any() else np.empty((0, size))
        variances = ((apart @ axes.T) ** 2).sum(axis=0)
    others = size - len(axes)
    rest = ((apart**2).sum() - variances.sum()) / others if others else 1.0
    is_distinct = (rest - 1) ** 2 * others * count > 2 * 3**2  # by three standard errors
    scale = max(rest, NARROWEST**2) ** 0.5 if is_distinct else 1.0
    scales = np.maximum(WIDENED * np.sqrt(variances.clip(min=0)), NARROWEST)
    wider = min(1 + 1 / np.sqrt(size), BROADEST)  # which costs about the same in any number of variables
    broad = Normal(centre, wider * max(scale, 1.0), axes, np.maximum(scales, 1.0))
    return Mixture((Normal(centre, scale, axes, scales), broad), np.array([1 - BROAD_SHARE, BROAD_SHARE]))


def at_outliers(v: Matrix, mixture: Mixture | None) -> Mixture | None:
    """Components at those points of the event that `mixture` serves worst. They lead to modes that it lacks."""
    if mixture is None or not len(v):
        return None
    weights = mixture.weights(v).clip(np.finfo(float).tiny, 1.0)
    worst = np.argsort(-weights, kind="stable")[:MOST_OUTLIERS]
    centres = v[worst]
    if v.shape[1] > MANY_VARIABLES:  # keep only the coordinates that are farther out than chance would put one
        nearest = mixture.centres[mixture.log_ratios(centres).argmax(axis=0)]
        centres = np.where(np.abs(centres - nearest) > np.sqrt(2 * np.log(v.shape[1])), centres, nearest)
    return around(centres, np.sqrt(weights[worst]))


def at_modes(points: Matrix) -> Mixture | None:
    logs = log_ndtr(-lengths(points))
    return around(points, np.exp(LESSER_MODES * (logs - logs.max(initial=-np.inf))))


def regressed_gradient(gradient: Vector, v: Matrix, g: Vector) -> Vector:
    """`gradient`, plus a ridge regression on what it leaves unexplained. Generalised cross-validation sets the ridge.

    With many variables the mean of a few failing samples is mostly noise, but every sample's g tells of the direction.
    """
    distances = lengths(v - np.median(v, axis=0))
    rows = np.isfinite(g) & (distances <= BROADEST * np.median(distances))  # the wide components say little of here
    if rows.sum() <= MANY_VARIABLES:
        return gradient
    apart = v[rows] - v[rows].mean(axis=0)
    rest = g[rows] - g[rows].mean() - apart @ gradient
    is_tall = len(apart) > apart.shape[1]
    values, vectors = np.linalg.eigh(apart.T @ apart if is_tall else apart @ apart.T)
    kept = values > 1e-10 * values[-1]
    values, vectors = values[kept], vectors[:, kept]
    along = rest @ apart @ vectors / np.sqrt(values) if is_tall else rest @ vectors
    shares = values / (values + np.logspace(-6, 2, 17)[:, None] * values[-1])
    misfits = max(rest @ rest - along @ along, 0.0) + ((1 - shares) ** 2) @ along**2
    best = shares[np.argmin(misfits / (len(rest) - 1 - shares.sum(axis=1)).clip(min=1e-9) ** 2)]
    return gradient + (
        vectors @ (best * along / np.sqrt(values)) if is_tall else vectors @ (best * along / values) @ apart
    )
