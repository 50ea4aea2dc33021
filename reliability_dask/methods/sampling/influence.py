"""What the failing samples say of each variable and each key, at no further run."""

import numpy as np

from reliability_dask.methods.sampling.adaptation import SAMPLES_PER_AXIS, effective_count
from reliability_dask.methods.sampling.estimate import Hits
from reliability_dask.methods.sampling.scene import Scene
from reliability_dask.records.arrays import Vector

SIGNIFICANT = 2.0  # standard errors, for a change in a variance to count


def importance(scene: Scene, hits: Hits) -> Vector:
    """How far the event moves each variable from its usual distribution: mean² + |variance − 1| in u, as shares of 1.

    Behind a plane these are FORM's α², or γ² where the variables depend on each other.
    """
    shares, count = hits.weights / hits.weights.sum(), effective_count(hits.weights)
    mean = shares @ hits.v
    apart = np.sqrt(shares)[:, None] * (hits.v - mean)
    if scene.transform.independent:
        change = np.abs((apart**2).sum(axis=0) - 1)
        own = (mean**2 - 1 / count).clip(min=0) + change * (change > SIGNIFICANT * np.sqrt(2 / count))
        moved = scene.u_of((own if own.any() else mean**2)[None])[0]
    else:
        ways, amounts = mean[None], np.array([mean @ mean])
        if count > SAMPLES_PER_AXIS * scene.size:
            variances, axes = np.linalg.eigh(apart.T @ apart)
            distinct = np.abs(np.sqrt(variances.clip(min=0)) - 1) > np.sqrt(scene.size / count)
            ways, amounts = np.vstack([ways, axes.T[distinct]]), np.r_[amounts, np.abs(variances[distinct] - 1)]
        centre = scene.u_of(mean[None])[0]
        moved = scene.used * (amounts @ np.array([scene.transform.gamma(centre, way) ** 2 for way in scene.u_of(ways)]))
    return moved / (moved.sum() or 1.0)
