"""Runs that look for failure where the surrogate expects none.

A mode of failure that matters is, roughly, a half-space that begins within some depth of the origin. A safe run beyond
that depth speaks against every such mode that would hold it. Scouts are placed until few directions are left unprobed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from reliability_dask.methods.probability.pool import Event
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.arrays import Matrix, Vector

MATTERS = 2.5  # times the cov, as a share of the probability: a hidden mode with less would hardly leave the interval
LEAST_COV = (
    MATTERS / 4
)  # of the one asked for: a mode that is too small to be scouted for is then within four deviations
LEAST_DEPTH, FIRST_DEPTH = 1.5, 3.6  # the second is for a β of 3, and serves until there is a surrogate
SLIPS = 0.35  # the chance that a mode, being curved, does not hold a run beyond its plane
UNPROBED, AIM = 0.07, 0.045  # the share of directions that may be left; scouts aim lower, so that one batch will do
INCONCLUSIVE = 0.15  # more than this is left where the known modes or the limit on scouts allow no better
LEAST_GAIN = 0.003  # of directions, for a scout to be worth a run
DIRECTIONS, CANDIDATES, JITTER = 400, 300, 0.05
AXES = 0.4  # the share of the directions along one variable alone, since a gap or a limit is often passed that way
BEYOND, PER_VARIABLE = 1.45, 0.8  # the radius in depths: at least the first, and the second times √n, as dimension asks
NEARER = 1.12  # the least radius of a scout, in depths, for where farther points would fail in a known way
NEAR_BOUNDARY, APART, MOST_EXAMINED = 1.5, 0.2, 48  # in u: from the boundary, and from each other, unlike a stencil
MOST_SCOUTS, MOST_SCOUTS_PER_VARIABLE = 32, 1.5


def depth_for(probability: float, cov: float) -> float:
    return max(LEAST_DEPTH, float(-ndtri(min(MATTERS * cov * probability, 0.5))))


def radius_for(space: SampleSpace, depth: float) -> float:
    return depth * max(BEYOND, PER_VARIABLE * np.sqrt(space.costly[space.columns].sum()))


def usual_radius(space: SampleSpace, depth: float) -> float:
    """Nearly all the probability of a mode at this depth lies within it."""
    others = space.costly[space.columns].sum() - 1
    return float(np.sqrt(depth**2 + others + 2 * np.sqrt(2 * max(others, 1))))


def witnesses(space: SampleSpace, event: Event, runs: Matrix, depth: float) -> int:
    """How many separate runs lie near the likely part of the boundary."""
    runs = runs[np.linalg.norm(runs, axis=1) <= usual_radius(space, depth) + APART]
    runs = runs[np.argsort(np.abs(event.heights(runs)))[:MOST_EXAMINED]] if len(runs) else runs
    if not len(runs):
        return 0
    stencil = runs[:, None] + APART * np.vstack([np.zeros(space.size), np.eye(space.size)])
    heights = event.heights(stencil.reshape(-1, space.size)).reshape(len(runs), -1)
    with np.errstate(invalid="ignore"):
        slopes = np.linalg.norm(heights[:, 1:] - heights[:, :1], axis=1) / APART
    near = runs[np.abs(heights[:, 0]) < NEAR_BOUNDARY * slopes]
    is_close = np.linalg.norm(near[:, None] - near, axis=2) < APART
    return int((~np.tril(is_close, -1).any(axis=1)).sum())


def most_scouts(space: SampleSpace) -> int:
    return int(MOST_SCOUTS + MOST_SCOUTS_PER_VARIABLE * space.costly.sum())


def _directions(space: SampleSpace, count: int, rng: np.random.Generator) -> Matrix:
    """Among the variables that the model reads: what the limit states do with the others is known."""
    ways = rng.standard_normal((count, space.size)) * space.costly[space.columns]
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)


def _axes(space: SampleSpace) -> Matrix:
    axes = np.eye(space.size)[space.costly[space.columns]]
    return np.vstack([axes, -axes])


def _along_axes(space: SampleSpace, count: int, depth: float, rng: np.random.Generator) -> Matrix:
    """Points with as many variables just beyond the depth, and the others at their medians, as the radius allows."""
    ways, moved = _directions(space, count, rng), int((radius_for(space, depth) / (NEARER * depth)) ** 2)
    largest = np.abs(ways) >= np.sort(np.abs(ways), axis=1)[:, [-min(moved, space.size)]]
    return NEARER * depth * np.sign(ways) * largest


def first_runs(space: SampleSpace, known: Matrix, count: int, rng: np.random.Generator) -> Matrix:
    """Spread in direction: by turns as far out as scouts, and among the usual values."""
    ways = _directions(space, max(CANDIDATES, 4 * count), rng)
    known = known[known.any(axis=1)]
    nearness = (ways @ (known / np.linalg.norm(known, axis=1, keepdims=True)).T).max(axis=1, initial=-1.0)
    chosen = []
    for _ in range(count):
        chosen.append(ways[nearness.argmin()])
        nearness = np.maximum(nearness, ways @ chosen[-1])
    far, usual = radius_for(space, FIRST_DEPTH), usual_radius(space, FIRST_DEPTH)
    is_far = (len(known) + np.arange(count)) % 2 == 1
    return np.array(chosen) * np.where(is_far, far, usual * rng.uniform(0.2, 1.0, count))[:, None]


@dataclass(frozen=True, eq=False)
class Survey:
    unprobed: float  # the share of directions in which a mode that matters could still hide
    scouts: Matrix  # the runs that would bring it down, the best first


def survey(space: SampleSpace, event: Event, runs: Matrix, depth: float, most: int, rng: np.random.Generator) -> Survey:
    """`runs` are those outside the event: one inside it would hide a second mode behind the first."""
    axes = _axes(space)
    ways = np.vstack([_directions(space, DIRECTIONS, space.rng(0)), axes])
    shares = np.r_[np.full(DIRECTIONS, (1 - AXES) / DIRECTIONS), np.full(len(axes), AXES / len(axes))]
    radii = np.resize([radius_for(space, depth)] * 3 + [NEARER * depth, BEYOND * depth], CANDIDATES)
    candidates = _directions(space, CANDIDATES, rng) * radii[:, None]
    candidates = np.vstack([candidates, np.unique(_along_axes(space, CANDIDATES // 3, depth, rng), axis=0)])
    candidates += JITTER * depth * _directions(space, len(candidates), rng)  # no point is asked for twice
    feet, outside = np.split(event.heights(np.vstack([NEARER * depth * ways, candidates])) > 0, [len(ways)])
    hiding: Vector = shares * feet * SLIPS ** (runs @ ways.T > depth).sum(axis=0)
    candidates, unprobed = candidates[outside], float(hiding.sum())
    probes = (1 - SLIPS) * (candidates @ ways.T > depth)
    chosen: list[int] = []
    while len(chosen) < min(most, len(candidates)) and unprobed > UNPROBED and hiding.sum() > AIM:
        gains = probes @ hiding
        gains[chosen] = 0.0
        if gains.max() < LEAST_GAIN:
            break
        chosen.append(int(gains.argmax()))
        hiding = hiding * (1 - probes[chosen[-1]])
    return Survey(unprobed, candidates[chosen])
