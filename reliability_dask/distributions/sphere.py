"""Evenly spread points on a sphere in normal space, among them the greatest and least value of each variable."""

from functools import lru_cache

import numpy as np

from reliability_dask.distributions.transform import Transform
from reliability_dask.records.arrays import Matrix, Vector

CANDIDATES = 20_000  # directions, from which those in three or more dimensions are picked
MOST_SETTLED = 12  # variables; with more, no table of states is read for its extremes
FIRST_TURN, LAST_TURN = 0.05, 1e-4  # radians. An extreme is flat, so its value is then right to eight digits.
MOST_TURNS = 200


@lru_cache(maxsize=64)
def states_on_sphere(transform: Transform, radius: float, count: int) -> Matrix:
    """In u. The point that comes nearest to a variable's extreme is moved onto it."""
    ways = _spread(transform.size, count).copy()
    if not transform.independent and transform.size <= MOST_SETTLED:
        x, settled = transform.u_to_x(radius * ways), set()
        for column in range(transform.size):
            for sign in (1, -1):
                if (best := int((sign * x[:, column]).argmax())) not in settled:
                    ways[best] = _climbed(transform, radius, ways[best], column, sign)
                    settled.add(best)
    return radius * ways


def _climbed(transform: Transform, radius: float, way: Vector, column: int, sign: int) -> Vector:
    """A compass search."""
    turn, compass = FIRST_TURN, np.vstack([np.eye(len(way)), -np.eye(len(way))])
    for _ in range(MOST_TURNS):
        beside = way + turn * compass
        tried = np.vstack([way, beside / np.linalg.norm(beside, axis=1, keepdims=True)])
        best = (sign * transform.u_to_x(radius * tried)[:, column]).argmax()
        way, turn = tried[best], turn if best else turn / 4
        if turn < LAST_TURN:
            break
    return way


@lru_cache(maxsize=8)
def _spread(size: int, count: int) -> Matrix:
    """Unit vectors. In a plane they go round from the first axis. In more dimensions the axes come first, both ways,
    and each further one is as far as can be from all before it."""
    if size == 2:
        angles = 2 * np.pi * np.arange(count) / count
        return np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 14) + 0.0
    axes = np.stack([np.eye(min(size, count), size), -np.eye(min(size, count), size)], axis=1).reshape(-1, size)
    if count <= len(axes):
        return axes[:count] + 0.0
    candidates = np.random.default_rng(0).standard_normal((max(CANDIDATES // max(1, size // 10), 3 * count), size))
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    nearness, chosen = np.abs(candidates).max(axis=1), []  # the cosine to the nearest that is chosen
    for _ in range(count - len(axes)):
        chosen.append(int(nearness.argmin()))
        nearness = np.maximum(nearness, candidates @ candidates[chosen[-1]])
    return np.vstack([axes, np.round(candidates[chosen], 14)]) + 0.0
