"""Fitting a density to weighted samples of an event, without fitting their noise."""

import numpy as np
from scipy.special import log_ndtr

from reliability_dask.methods.probability.mixture import Cloud, Density, around, blend
from reliability_dask.records.arrays import Matrix, Vector

CLUSTER_COUNTS, CLUSTER_STEPS = (1, 2, 4, 8), 6
NARROWEST, WIDENED = 0.2, 1.15  # a fitted standard deviation is kept above the first, and multiplied by the second
UNFITTED_SHARE, BROADEST = 0.4, 1.3  # of a cluster, for a cloud that is wider than φ: the fitted one has too thin tails
MOST_AXES, SAMPLES_PER_AXIS = 6, 3
LESSER_MODES = 0.7  # the power of its probability that gives a mode its share, so that no small one dies out
MOST_STRAYS = 16
MANY_VARIABLES = 10  # with more, the noise in a sample or a mean outweighs what it says of the event
NOISE_ALLOWED = 1.2  # uneven weights make a mean somewhat noisier than their effective count says
FAR_OUT = 2.0
MOST_TILTS, TILT_KEPT, LEAST_TILT_SHARE = 12, 0.15, 0.05


def effective_count(weights: Vector) -> float:
    if not weights.any():
        return 0.0
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / (relative @ relative))


def tempered(weights: Vector, count: float) -> Vector:
    """The weights raised to the greatest power up to 1 that leaves them this effective count."""
    logs = np.log(np.maximum(weights, np.finfo(float).tiny))
    for power in 0.7 ** np.arange(20):
        if effective_count(evened := np.exp(power * (logs - logs.max()))) >= count:
            break
    return evened


def fitted(v: Matrix, weights: Vector, rng: np.random.Generator, slope: Vector | None = None) -> Density | None:
    """Two clouds for each cluster of the samples. `slope` is that of g, as far as it is known."""
    if not weights.any():
        return None
    weights = weights / weights.sum()
    clusters = [own for own in _memberships(v, weights, rng) * weights if own.sum() > np.finfo(float).eps]
    return blend([(own.sum() ** LESSER_MODES, _clouds(v, own / own.sum(), slope)) for own in clusters])


def _memberships(v: Matrix, weights: Vector, rng: np.random.Generator) -> Matrix:
    """A row a cluster, by expectation–maximisation with unit covariances. Akaike's criterion says how many."""
    count, best, best_score = effective_count(weights), np.ones((1, len(v))), -np.inf
    centres = (weights @ v)[None]
    for clusters in CLUSTER_COUNTS:
        while len(centres) < clusters:  # as in k-means++
            chances = weights * ((v**2).sum(axis=1) - 2 * _closeness(centres, v).max(axis=0)).clip(min=1e-12) ** 2
            centres = np.vstack([centres, v[rng.choice(len(v), p=chances / chances.sum())]])
        shares = np.full(clusters, 1 / clusters)
        for _ in range(CLUSTER_STEPS if clusters > 1 else 1):
            logs = _closeness(centres, v) + np.log(shares)[:, None]
            likelihoods = np.exp(logs - logs.max(axis=0))
            memberships = likelihoods / likelihoods.sum(axis=0)
            shares = np.maximum(memberships @ weights, np.finfo(float).tiny)
            centres = memberships * weights @ v / shares[:, None]
        score = count * weights @ (logs.max(axis=0) + np.log(likelihoods.sum(axis=0))) - clusters * (v.shape[1] + 1)
        if score < best_score:
            break
        best, best_score = memberships, score
    return best


def _closeness(centres: Matrix, v: Matrix) -> Matrix:
    """The logarithm of a unit cloud's density over φ."""
    return centres @ v.T - (centres**2).sum(axis=1)[:, None] / 2


def _denoised(mean: Vector, count: float, slope: Vector | None) -> Vector:
    """What of a mean stands out from its noise: its part along the slope, single coordinates, and then the rest."""
    along = slope * (slope @ mean) / (slope @ slope) if slope is not None and slope.any() else 0 * mean
    single = (mean - along) * (count * (mean - along) ** 2 > 2 * np.log(len(mean)) + 2)
    rest = mean - along - single
    return along + single + rest * max(0.0, 1 - NOISE_ALLOWED * len(mean) / (count * rest @ rest or 1.0))  # James–Stein


def _clouds(v: Matrix, weights: Vector, slope: Vector | None) -> Density:
    size, count, mean = v.shape[1], effective_count(weights), weights @ v
    centre = _denoised(mean, count, slope) if size > MANY_VARIABLES else mean
    if count < 5:
        return Density((Cloud(centre),), np.ones(1))
    apart = np.sqrt(weights / (1 - 1 / count))[:, None] * (v - mean)
    total = float((apart**2).sum())
    if count > SAMPLES_PER_AXIS * size:
        variances, axes = np.linalg.eigh(apart.T @ apart)
        # Marchenko and Pastur: the sample variances of a round cloud spread over this range.
        ratios, noise = np.sqrt(variances.clip(min=1e-12)), np.sqrt(size / count)
        distinct = np.flatnonzero(np.abs(ratios / min(1.0, np.median(ratios)) ** (size > MOST_AXES) - 1) > noise)
        distinct = distinct[np.argsort(-np.abs(np.log(ratios[distinct])))[:MOST_AXES]]
        axes, variances = axes.T[distinct], variances[distinct]
    else:  # only the spread along the mean can be told
        axes = centre[None] / np.linalg.norm(centre) if centre.any() else np.empty((0, size))
        variances = ((apart @ axes.T) ** 2).sum(axis=0)
    others = size - len(axes)
    rest = (total - variances.sum()) / others if others else 1.0
    scale = max(rest**0.5, NARROWEST) if (rest - 1) ** 2 * others * count > 2 * 3**2 else 1.0  # three standard errors
    scales = np.maximum(WIDENED * np.sqrt(variances.clip(min=0)), NARROWEST)
    wider = min(1 + 1 / np.sqrt(size), BROADEST)  # which costs about the same in any number of variables
    broad = Cloud(centre, wider * max(scale, 1.0), axes, np.maximum(scales, 1.0))
    return Density((Cloud(centre, scale, axes, scales), broad), np.array([1 - UNFITTED_SHARE, UNFITTED_SHARE]))


def strays(v: Matrix, density: Density | None) -> Density | None:
    """Clouds at those samples of the event that `density` serves worst. They lead to modes that it lacks."""
    if density is None or not len(v):
        return None
    weights = density.weights(v).clip(np.finfo(float).tiny, 1.0)
    worst = np.argsort(-weights, kind="stable")[:MOST_STRAYS]
    centres = v[worst]
    if v.shape[1] > MANY_VARIABLES:
        homes = np.array([density.clouds[row].centre for row in density.log_ratios(centres).argmax(axis=0)])
        far = max(FAR_OUT, np.sqrt(2 * np.log(v.shape[1])))  # the largest of so many normal values
        centres = np.where(np.abs(centres - homes) > far, centres, homes)
    return around(centres, np.sqrt(weights[worst]))


def at_nearest(v: Matrix) -> Density | None:
    nearest = v[np.argsort(np.linalg.norm(v, axis=1))[:MOST_STRAYS]]
    return around(nearest, np.ones(len(nearest)))


def at_design_points(points: Matrix) -> Density | None:
    if not len(points):
        return None
    logs = log_ndtr(-np.linalg.norm(points, axis=1))
    return around(points, np.exp(LESSER_MODES * (logs - logs.max())))


def tilted(points: Matrix) -> Density | None:
    """The nearest design point with its leading variable's part handed to another, whose tail may do nearly as well."""
    if not len(points):
        return None
    point = points[np.linalg.norm(points, axis=1).argmin()]
    first, *others = np.argsort(-np.abs(point), kind="stable")[: MOST_TILTS + 1]
    centres = np.tile(point, (len(others), 1))
    centres[:, first] *= TILT_KEPT
    centres[np.arange(len(others)), others] = np.copysign(np.hypot(point[first], point[others]), point[others])
    return around(centres, point[others] ** 2 + LEAST_TILT_SHARE)
