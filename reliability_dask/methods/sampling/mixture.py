"""The density that importance samples are drawn from: normal clouds around likely places, and a defensive one."""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain

DEFENSIVE, PILOT_DEFENSIVE = 0.1, 0.3  # the share for failure modes that no search has found
LEARNT = 0.45  # the share of clouds placed by earlier samples
MOST_CLOUDS = 24
MOST_VARIABLES_FOR_CLOUDS = 10  # with more, a sample stands for a region only in the variables where it is far out
FAR_OUT = 2.0
TILTED, MOST_TILTS = 0.15, 12


@plain
class Mixture:
    centres: Matrix
    scales: Vector
    shares: Vector

    def draw(self, count: int, rng: np.random.Generator) -> Matrix:
        clouds = rng.choice(len(self.shares), count, p=self.shares)
        return self.centres[clouds] + self.scales[clouds, None] * rng.standard_normal((count, self.centres.shape[1]))

    def weights(self, v: Matrix) -> Vector:
        """The standard normal density over this one."""
        squares = (v**2).sum(axis=1)
        apart = squares[:, None] - 2 * v @ self.centres.T + (self.centres**2).sum(axis=1)
        logs = np.log(self.shares) - v.shape[1] * np.log(self.scales) - apart / (2 * self.scales**2)
        return np.exp(-squares / 2 - logsumexp(logs, axis=1))


def pilot(points: Matrix) -> Mixture:
    return _blend(points, PILOT_DEFENSIVE, points[:0], np.empty(0))


def adapted(points: Matrix, hits: Matrix, weights: Vector) -> Mixture:
    """`hits` are earlier samples of the event, whose weights show where its probability really lies."""
    if len(hits) < 3:
        return _blend(points, PILOT_DEFENSIVE, hits, weights)
    tempered = np.sqrt(weights)
    owners = (hits @ points.T - (points**2).sum(axis=1) / 2).argmax(axis=1)
    centres, shares = [], []
    for owner in np.unique(owners):  # each design point's cloud moves along its own ray
        own, way = owners == owner, points[owner] / (np.linalg.norm(points[owner]) or 1.0)
        centres.append(way * np.average(hits[own] @ way, weights=tempered[own]))
        shares.append(weights[own].sum() / weights.sum())
    heaviest = np.argsort(-weights)[:MOST_CLOUDS]
    home = points[owners[heaviest]]
    stands_out = (np.abs(hits[heaviest] - home) > FAR_OUT) | (points.shape[1] <= MOST_VARIABLES_FOR_CLOUDS)
    centres += list(np.where(stands_out, hits[heaviest], 0.75 * home + 0.25 * hits[heaviest]))
    shares += list((2 if stands_out.all() else 0.5) * tempered[heaviest] / tempered[heaviest].sum())
    return _blend(points, DEFENSIVE, np.array(centres), np.array(shares))


def _blend(points: Matrix, defensive: float, learnt: Matrix, learnt_shares: Vector) -> Mixture:
    size, radii = points.shape[1], np.linalg.norm(points, axis=1)
    own = np.exp(0.7 * (log_ndtr(-radii) - log_ndtr(-radii.min())))
    parts = [
        own / own.sum() * (1 - defensive - TILTED - LEARNT * bool(len(learnt))),
        [defensive / 3, 2 * defensive / 3],
    ]
    parts.append(LEARNT * learnt_shares / learnt_shares.sum() if len(learnt) else [])
    tilted, tilted_shares = _tilted(points[radii.argmin()])
    parts.append(TILTED * tilted_shares)
    learnt = np.vstack([learnt, tilted])
    # The wide cloud reaches as far as the design points do; the plain one bounds every weight.
    scales = np.r_[np.ones(len(points)), 1.0, np.sqrt(1 + radii.min() ** 2 / size), np.ones(len(learnt))]
    shares = np.maximum(np.concatenate(parts), 1e-12)
    return Mixture(np.vstack([points, np.zeros((2, size)), learnt]), scales, shares / shares.sum())


def _tilted(point: Vector) -> tuple[Matrix, Vector]:
    """The design point with its leading variable's part handed to another, whose tail may do nearly as well."""
    first, *others = np.argsort(-np.abs(point), kind="stable")[: MOST_TILTS + 1]
    centres = np.tile(point, (len(others) + 1, 1))
    for centre, other in zip(centres, others, strict=False):
        centre[first], centre[other] = (
            0.15 * point[first],
            np.copysign(np.hypot(point[first], point[other]), point[other]),
        )
    shares = np.r_[point[others] ** 2 + 0.05, 0.05]
    return centres, shares / shares.sum()
