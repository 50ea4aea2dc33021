"""Runs that look for failure where the surrogate expects none.

A mode of failure that matters is, roughly, a half-space that begins within some depth of the origin. A safe run beyond
that depth speaks against every such mode that would hold it. Runs are placed until few directions are left unprobed.
"""

import numpy as np
from scipy.special import ndtri

from reliability_dask.methods.probability.pool import PredictedEvent
from reliability_dask.numerics.differences.space import lengths
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.arrays import Matrix, Vector

MATTERS = 2.5  # times the cov, as a share of the probability: a hidden mode with less would hardly leave the interval
LEAST_DEPTH, FIRST_DEPTH = 1.5, 3.6  # the second is for a β of 3, and serves until there is a surrogate
ESCAPES = 0.35  # the chance that a mode, being curved, does not hold a run beyond its plane
UNPROBED = 0.15  # the share of directions that may be left
LEAST_GAIN = 0.005  # of directions, for a point to be worth a run
DIRECTIONS = 400
NEAREST, BEYOND = 1.12, 1.45  # radii in depths: the least, for where farther points fail in a known way, and the usual


def depth_for(probability: float, cov: float) -> float:
    """In u: a mode that begins farther out does not matter."""
    return max(LEAST_DEPTH, float(-ndtri(min(MATTERS * cov * probability, 0.5))))


def far_radius(space: SampleSpace, depth: float) -> float:
    """A run so far out lies beyond the depth in about a tenth of all directions."""
    return depth * max(BEYOND, 0.8 * np.sqrt(space.costly.sum()))


def likely_radius(space: SampleSpace, depth: float) -> float:
    """Nearly all the probability of a mode at this depth lies within it."""
    others = space.costly.sum() - 1
    return float(np.sqrt(depth**2 + others + 2 * np.sqrt(2 * max(others, 1))))


def _directions(space: SampleSpace, count: int, rng: np.random.Generator) -> Matrix:
    """Among the variables that the model reads: what the limit states do with the others is known."""
    ways = rng.standard_normal((count, space.size)) * space.costly[space.columns]
    return ways / lengths(ways)[:, None]


def spread_out(space: SampleSpace, known: Matrix, count: int, rng: np.random.Generator) -> Matrix:
    """Points in directions that differ from each other's and from the known runs': by turns far out, and likely."""
    ways, known = _directions(space, max(DIRECTIONS, 4 * count), rng), known[known.any(axis=1)]
    nearness = (ways @ (known / lengths(known)[:, None]).T).max(axis=1, initial=-1.0)
    chosen, is_far = np.empty((count, space.size)), np.arange(count) % 3 < 2
    for row in range(count):
        is_new = not np.isclose(nearness.min(), 1.0)  # one variable has only two directions, and so two far points
        chosen[row], is_far[row] = ways[nearness.argmin() if is_new else row], is_far[row] and is_new
        nearness = np.maximum(nearness, ways @ chosen[row])
    likely = likely_radius(space, FIRST_DEPTH) * rng.uniform(0.2, 1.0, count)
    return chosen * np.where(is_far, far_radius(space, FIRST_DEPTH), likely)[:, None]


def survey(
    space: SampleSpace, event: PredictedEvent, runs: Matrix, depth: float, most: int, rng: np.random.Generator
) -> tuple[float, Matrix]:
    """The share of directions in which a mode could still hide, and the points that would bring it down, best first.

    `runs` are those outside the event: one inside it would hide a second mode behind the first.
    """
    ways = _directions(space, DIRECTIONS, space.rng(0))
    radii = np.resize([far_radius(space, depth)] * 3 + [NEAREST * depth, BEYOND * depth], DIRECTIONS)
    radii *= rng.uniform(0.98, 1.0, DIRECTIONS)  # so that even with one variable no point is asked for twice
    candidates = _directions(space, DIRECTIONS, rng) * radii[:, None]
    is_open, is_outside = np.split(event.g(np.vstack([NEAREST * depth * ways, candidates])) > 0, 2)
    hiding: Vector = is_open * ESCAPES ** (runs @ ways.T > depth).sum(axis=0) / DIRECTIONS
    candidates, unprobed = candidates[is_outside], float(hiding.sum())
    probes = (1 - ESCAPES) * (candidates @ ways.T > depth)
    chosen: list[int] = []
    # It aims lower than it must, so that one batch will do.
    while len(chosen) < min(most, len(candidates)) and unprobed > UNPROBED and hiding.sum() > UNPROBED * 0.8:
        gains = probes @ hiding
        gains[chosen] = 0.0
        if gains.max() < LEAST_GAIN:
            break
        chosen.append(int(gains.argmax()))
        hiding = hiding * (1 - probes[chosen[-1]])
    return unprobed, candidates[chosen]
