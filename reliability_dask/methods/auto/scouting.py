"""Where to look for other design points. A failing point inside the sphere of radius β proves that a nearer one exists.

Near scouts lie just outside that sphere. With three or more variables they would miss a steep mode that lies along no
axis, since such a mode shows only where it fails. Far scouts catch those, and one that a model explains stands in for
the near scout on its ray.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from reliability_dask.methods.auto.space import FARTHEST, Space, length, lengths, unit
from reliability_dask.methods.auto.state import DOWNHILL, Points, Search
from reliability_dask.records.arrays import Matrix, Vector

FIRST_RADIUS, FIRST_FAR_RADIUS = 3.5, 5.5  # while nothing is known of β
RESCUE_RADII = (FIRST_RADIUS, 1.5, 7.0, 14.0)
FAR, MOST_BEYOND = 1.5, 3.0  # a far scout beside a near one: as a factor, and at most as a distance
MOST_FOR_FAR = 20  # variables: with more, even a far scout on an axis seldom meets a mode that lies along none
MIRRORS = 4  # the opposite of the design point, and its mirror images in the leading variables
MOST_FURTHER = 64  # scouts beyond the required ones; twice as many found no more modes
NEGLIGIBLE = 12.0  # in β² beyond the nearest point's, which is a four-hundredth of its probability


@dataclass(frozen=True, eq=False)
class Lead:
    """The best answer so far."""

    v: Vector
    level: float  # of sign·g there
    slope: float

    @property
    def radius(self) -> float:
        return length(self.v)


def required(search: Search) -> int:
    size, thorough = search.space.size, 2 if search.problem.wants_all else 1
    return 2 if size == 1 else 16 * thorough if size == 2 else MIRRORS + 2 * size + (4 if thorough == 1 else 32)


def direction(space: Space, number: int, lead: Vector | None) -> Vector | None:
    """The sequence of scouts: round a circle for two variables; else mirror images, each axis, then at random."""
    size = space.size
    if size == 1:
        return np.array([(-1.0) ** number])
    if size == 2:
        angle = 2 * math.pi * int(f"{number:016b}"[::-1], 2) / 2**16 + 0.05
        return np.array([math.cos(angle), math.sin(angle)])
    if number < MIRRORS:
        if lead is None or not lead.any():
            return None
        z = space.z_of(lead).copy()
        z[np.argsort(-np.abs(z))[number - 1] if number else slice(None)] *= -1
        return unit(space.v_of(z))
    variable, backwards = divmod(number - MIRRORS, 2)
    if variable < size:
        return (-1.0) ** backwards * space.axis(variable)
    # Opposite pairs, of which one has no less than a fair share in any direction.
    return (-1.0) ** backwards * unit(np.random.default_rng(variable).standard_normal(size))


def radius_for(search: Search, lead: Lead | None) -> float:
    """A little beyond β, which also shows the points that are nearly as close."""
    if search.goal.radius is not None:
        return search.goal.radius
    if lead is None:
        return RESCUE_RADII[min(search.state.rescues, len(RESCUE_RADII) - 1)]
    return min(math.sqrt(lead.radius**2 + 6) if search.problem.wants_all else 1.15 * lead.radius + 0.1, FARTHEST)


def far_radius(search: Search, lead: Lead | None) -> float:
    near = radius_for(search, lead)
    return FIRST_FAR_RADIUS if lead is None else min(FAR * near, near + MOST_BEYOND, FARTHEST)


def looks_far(search: Search) -> bool:
    return 2 < search.space.size <= MOST_FOR_FAR and search.goal.radius is None


def cutoff(search: Search, nearest: float) -> float:
    """The radius within which another design point matters."""
    return math.sqrt(nearest**2 + NEGLIGIBLE) if search.problem.wants_all else 1.1 * nearest


def near_scouts(search: Search, lead: Lead | None) -> Points:
    wanted = radius_for(search, lead)
    if search.goal.radius is not None:
        return _in_band(search, wanted, 0.99 * wanted, 1.01 * wanted)
    if lead is None:
        return _in_band(search, wanted, 0.99 * wanted, 1.01 * wanted if search.state.rescues else np.inf)
    return _in_band(search, wanted, max(0.99 * lead.radius, 0.8 * wanted), (1.3 if looks_far(search) else 1.5) * wanted)


def far_scouts(search: Search, lead: Lead | None) -> Points:
    wanted = far_radius(search, lead)
    return _in_band(search, wanted, 0.85 * wanted, 2 * wanted) if looks_far(search) else search.state.points[:0]


def _in_band(search: Search, wanted: float, low: float, high: float) -> Points:
    """For each direction, the scout nearest to the right radius. One that is explained counts however far out."""
    points = search.state.points
    radii = lengths(points.v)
    found = np.flatnonzero((points.kinds >= 0) & (radii >= low) & ((radii <= high) | points.explained))
    found = found[np.argsort(np.abs(radii[found] - wanted), kind="stable")]
    return points[found[np.unique(points.kinds[found], return_index=True)[1]]]


def missing_scouts(search: Search, lead: Lead | None) -> tuple[Points, Points]:
    """Those that are needed now, and the near ones that the far ones among them may yet make needless."""
    near, far = set(range(required(search))).difference(near_scouts(search, lead).kinds.tolist()), set()
    if looks_far(search) and (lead is not None or not search.state.sites):
        far = set(range(MIRRORS, required(search))).difference(far_scouts(search, lead).kinds.tolist())
    near_radius = radius_for(search, lead)
    now = scouts_at(search, far, far_radius(search, lead), lead) + scouts_at(search, near - far, near_radius, lead)
    return now, scouts_at(search, near & far, near_radius, lead)


def further_scouts(search: Search, lead: Lead, count: int) -> Points:
    """Directions beyond the required ones, for slots that would stand idle."""
    is_far, first = looks_far(search), required(search)
    seen = (far_scouts if is_far else near_scouts)(search, lead).kinds
    numbers = np.setdiff1d(np.arange(first, first + MOST_FURTHER * (search.space.size > 1)), seen)[:count]
    return scouts_at(search, numbers.tolist(), (far_radius if is_far else radius_for)(search, lead), lead)


def scouts_at(search: Search, numbers: Iterable[int], radius: float, lead: Lead | None) -> Points:
    towards = None if lead is None else lead.v
    chosen = {n: way for n in sorted(numbers) if (way := direction(search.space, n, towards)) is not None}
    ways = np.reshape(list(chosen.values()), (-1, search.space.size))
    return Points.of(radius * ways, np.array(list(chosen), np.int64))


def closer_looks(search: Search, lead: Lead) -> Points:
    """Scouts lie outside the sphere, so for those that failed by a wide margin, the same ray just inside it."""
    scouts, points = near_scouts(search, lead), search.state.points
    if search.goal.radius is not None or not scouts:
        return scouts[:0]
    scouts = scouts[(reaches(search, lead, scouts) < 0.99 * lead.radius) & ~scouts.explained]
    inside, radii = lead.radius - 0.002 * max(1.0, lead.radius), lengths(points.v)
    places = scouts.v * (inside / lengths(scouts.v))[:, None]
    # One that was sent for an earlier estimate of β still counts if it was no farther in, and settles the matter.
    counts = (points.kinds == DOWNHILL) & (radii > 0.997 * inside)
    counts &= (radii < 1.001 * inside) | (search.goal.sign * points.g > 0)
    done = np.vstack([points.v[counts], lead.v, *(t.target for t in search.state.tracks if t.status == "converged")])
    is_new = [lengths(done - place).min() > 0.15 * lead.radius for place in places]
    return Points.of(places[np.array(is_new, bool)], DOWNHILL)


def as_answers(search: Search, v: Matrix, g: Vector) -> Vector:
    """How good an answer each run would be, lower being better: its β, or its sign·g. Infinite if it would be none."""
    goal, radii = search.goal, lengths(v)
    if goal.radius is None:
        return np.where(goal.sign * g <= 0, radii, np.inf)
    return np.where(np.isfinite(g) & (np.abs(radii - goal.radius) < 1e-6), goal.sign * g, np.inf)


def witness(search: Search, lead: Lead) -> Vector | None:
    """The point that most clearly beats the lead."""
    v, g = search.all_points()
    scores = as_answers(search, v, g)
    slack = max(
        min(search.tolerance_beta, 1e-3),
        4 * search.state.noise.level / lead.slope,
        0.2 * search.state.noise.rounded.any(),
    )
    gains = lead.radius - scores if search.goal.radius is None else np.nan_to_num((lead.level - scores) / lead.slope)
    return v[gains.argmax()] if gains.max() > slack else None


def drop(search: Search, lead: Lead | None) -> float:
    """How far sign·g has to fall from the origin to match the lead."""
    fall = search.goal.sign * search.g_at_origin - (lead.level if lead else 0.0)
    return fall if search.goal.radius is None or lead is None else max(fall, 0.3 * lead.slope * lead.radius)


def reaches(search: Search, lead: Lead | None, scouts: Points) -> Vector:
    """Where each scout's ray would match the lead, if g were straight along it."""
    heights, radii = search.goal.sign * scouts.g, lengths(scouts.v)
    if lead is None and (search.goal.radius is not None or not search.state.sites):
        return radii * (1 + (heights - heights.min()) / (np.ptp(heights) or 1.0))  # any start is better than none
    progress = 1 - (heights - (lead.level if lead else 0.0)) / drop(search, lead)
    return np.where(progress > 1e-9, radii / progress, np.inf)
