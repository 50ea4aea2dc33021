"""What a sample leaves open about the keys that were fitted to it, as a quadrature rule over their posterior.

The prior is flat in a location and in the logarithm of a positive key. For a family of location and scale, and for one
whose logarithm is such, one more value then exceeds the predictive p-fractile with probability 1 − p exactly.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from reliability_dask.distributions.catalogue import marginal_from
from reliability_dask.distributions.marginals.forms import EXTREMES, FAMILIES, STARTING_AT_LOC
from reliability_dask.distributions.marginals.truncated import Truncated
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.distributions import Posterior, Variable
from reliability_dask.records.errors import BadKey

TRIALS, TRIAL_NODES = 6, 1024
NODES, PEAK_NODES = (4096, 16_384, 65_536), 60  # tried in turn, until the peak holds this many
CORE = 3.0  # the fall in log density that bounds the region whose shape sets the axes
NEGLIGIBLE = 42.0  # a fall in log weight, far enough for the predictive tails out to z = 8
FARTHEST = 22.0  # asinh of a distance in standard deviations; three values leave that much open
GROUPS = 60  # that stand for a long sample
SHAPE_PRIOR = 2.0  # the std about its fit of an unbounded shape, or of its logarithm. A flat prior can be improper.
LEAST_SHARE = 0.05  # of the fit's probability within a truncation, below which the prior dies away, for the same reason
# A value of their distribution function takes up to a millisecond or more, and the mixture needs a million.
INTEGRATED = {
    *("scipy.gausshyper", "scipy.genhyperbolic", "scipy.geninvgauss", "scipy.norminvgauss", "scipy.levy_stable"),
    *("scipy.irwinhall", "scipy.ksone", "scipy.kstwo", "scipy.studentized_range"),
}
# The spread of a key may depend on those before it: that of a location grows with the scale.
_LATE_KEYS = ("std", "cov", "log_std", "scale", "rate", "mean", "median", "mode", "loc", "lower", "upper")


def posterior_of(variable: Variable, fitted: Mapping[str, float], data: Vector) -> Posterior:
    """`variable` has the keys that were held, and `data` ascend."""
    plain = replace(variable, formulas=(), constants=(), sample=None)
    keys = {key: value for key, value in variable.keys if key not in EXTREMES} | dict(fitted)
    free = sorted(fitted, key=lambda key: _LATE_KEYS.index(key) if key in _LATE_KEYS else -1)
    logarithmic = tuple(key for key in free if _is_positive(plain, keys, key))
    about = Posterior(tuple(keys.items()), tuple(free), logarithmic, np.empty((0, len(free))), np.empty(0))
    is_shape = np.array([key not in _LATE_KEYS and _has_open_shape(variable.distribution) for key in free])
    values, counts = _grouped(data)
    fit = marginal_from(plain, keys | plain.truncation)

    def log_density(offsets: Matrix) -> Vector:
        tried = replace(about, offsets=offsets).nodes(keys)
        marginal = marginal_from(plain, tried | plain.truncation)
        total = counts @ marginal.log_pdf(values[:, None]) - ((offsets[:, is_shape] / SHAPE_PRIOR) ** 2).sum(axis=1) / 2
        if variable.distribution == "uniform":  # its width is its scale
            total -= np.log(tried["upper"] - tried["lower"])
        if isinstance(marginal, Truncated):
            own = fit.log_mass if isinstance(fit, Truncated) else 0.0
            total += 2 * np.minimum(marginal.log_mass - own - math.log(LEAST_SHARE), 0)
        return np.where(np.isfinite(total), total, -np.inf)

    units = [data.std() if key in _LATE_KEYS and key not in logarithmic else 1.0 for key in free]
    with np.errstate(all="ignore"):
        offsets, weights = _quadrature(log_density, np.array(units) / math.sqrt(len(data)))
    return replace(about, offsets=offsets, weights=weights)


def _has_open_shape(family: str) -> bool:
    return family == "gev" or family not in FAMILIES


def _is_positive(variable: Variable, keys: Mapping[str, float], key: str) -> bool:
    if key in ("mean", "median"):
        return variable.distribution in STARTING_AT_LOC or (variable.distribution != "beta" and "cov" in keys)
    if key in ("loc", "mode", "lower", "upper"):
        return False
    try:
        marginal_from(replace(variable, truncate=None), {**keys, key: -keys[key]})
    except BadKey:
        return keys[key] > 0
    return False


def _grouped(data: Vector) -> tuple[Vector, Vector]:
    """Values and how many each stands for. Two keep a group's mean and variance, and the groups narrow to the ends."""
    count = len(data)
    if count <= 2 * GROUPS:
        return data, np.ones(count)
    edges = np.unique(np.rint(count * ndtr(np.linspace(-1, 1, GROUPS) * ndtri(1 / count))).astype(int))
    groups = np.split(data, edges)
    values = [np.clip(each.mean() + np.array([-1, 1]) * each.std(), each[0], each[-1]) for each in groups]
    return np.concatenate(values), np.repeat([len(each) / 2 for each in groups], 2)


def _quadrature(log_density: Callable[[Matrix], Vector], units: Vector) -> tuple[Matrix, Vector]:
    """Nodes and weights for a density that peaks near the origin.

    The nodes are factor @ sinh(v), for v on a lattice: close at the peak, and ever wider apart in the heavy tails.
    Trials first fit the triangular factor to the peak, and then the lattice's box to all that has any weight.
    """
    size = len(units)
    peak = log_density(np.zeros((1, size)))[0]
    factor = np.diag([_width(log_density, step, peak) for step in np.diag(units)])

    def rule(low: Vector, high: Vector, count: int) -> tuple[Matrix, Matrix, Vector, Vector]:
        v = low + (high - low) * _lattice(size, count)
        nodes = np.sinh(v) @ factor.T
        return v, nodes, log_density(nodes), np.log(np.cosh(v)).sum(axis=1)

    for _ in range(TRIALS):
        _, nodes, density, volume = rule(np.full(size, -3.0), np.full(size, 3.0), TRIAL_NODES)
        top = peak if math.isfinite(peak) else density.max()  # a fit may lie on the edge of what is possible
        core = np.argsort(-density)[: max(np.count_nonzero(density > top - CORE), 8 * size)]
        shares = np.exp(volume[core]) / np.exp(volume[core]).sum()
        whitened = np.linalg.solve(factor, nodes[core].T)
        change = np.linalg.cholesky((whitened * shares) @ whitened.T)
        factor = factor @ change
        if np.abs(change - np.eye(size)).max() < 0.5:
            break
    low, high = np.full(size, -4.0), np.full(size, 4.0)
    for _ in range(TRIALS):
        v, _, density, volume = rule(low, high, TRIAL_NODES)
        held = v[density + volume > (density + volume).max() - NEGLIGIBLE]
        least, most, margin = held.min(axis=0), held.max(axis=0), 0.05 * (high - low)
        open_low, open_high = least < low + margin, most > high - margin
        low = np.maximum(np.where(open_low, 1.5 * low, least - margin), -FARTHEST)
        high = np.minimum(np.where(open_high, 1.5 * high, most + margin), FARTHEST)
        if not (open_low.any() or open_high.any()):
            break
    for count in NODES[size > 2 :]:
        _, nodes, density, volume = rule(low, high, count)
        weights = np.exp(density + volume - (density + volume).max())
        if weights.sum() > PEAK_NODES:
            break
    kept = weights > math.exp(-NEGLIGIBLE)
    return nodes[kept], weights[kept] / weights.sum()


def _width(log_density: Callable[[Matrix], Vector], unit: Vector, peak: float) -> float:
    """The longest step along one axis, either way, that stays within the core."""
    steps = np.outer([-1, 1], np.geomspace(1e-12, 10, 40)).ravel()
    within = np.abs(steps[log_density(np.outer(steps, unit)) > peak - CORE])
    return float(unit.sum() * (within.max() / 2 if len(within) and math.isfinite(peak) else 1.0))


def _lattice(size: int, count: int) -> Matrix:
    """Evenly spread in the unit cube: midpoints, and multiples of the powers of a generalised golden ratio."""
    ratio, index = 2.0, np.arange(count) + 0.5
    for _ in range(50):  # the root of x**size = x + 1
        ratio = (1 + ratio) ** (1 / max(size, 2))
    return np.column_stack([index / count, np.outer(index, ratio ** -np.arange(1.0, size)) % 1])
