"""Looking for other design points. A failing point inside the sphere of radius β proves that a nearer one exists."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reliability_dask.methods.auto.outlook import Outlook
from reliability_dask.methods.auto.space import Space, length, lengths, unit
from reliability_dask.methods.auto.state import DOWNHILL, Points, Search, Track
from reliability_dask.records.arrays import Matrix, Vector

FIRST_RADIUS = 3.5  # while nothing is known of β
RESCUE_RADII = (FIRST_RADIUS, 1.5, 7.0, 14.0)
MIRRORS = 4  # the opposite of the design point, and its mirror images in the leading variables
NEGLIGIBLE = 12.0  # in β² beyond the nearest point's, which is a four-hundredth of its probability
MOST_BLIND_TRACKS = 3
MOST_TRACKS, MOST_TRACKS_FOR_ALL, MOST_HUNCHES = 10, 40, 2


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
    return min(math.sqrt(lead.radius**2 + 6) if search.problem.wants_all else 1.15 * lead.radius + 0.1, 37.0)


def valid_scouts(search: Search, lead: Lead | None) -> Points:
    """For each direction, the scout nearest to the right radius, if it is near enough to count."""
    points, wanted = search.state.points, radius_for(search, lead)
    radii = lengths(points.v)
    exact = lead is None or search.goal.radius is not None
    low, high = (
        (0.99 * wanted, 1.01 * wanted) if exact or not lead else (max(0.99 * lead.radius, 0.8 * wanted), 1.5 * wanted)
    )
    found = np.flatnonzero((points.kinds >= 0) & (radii >= low) & (radii <= high))
    found = found[np.argsort(np.abs(radii[found] - wanted), kind="stable")]
    return points[found[np.unique(points.kinds[found], return_index=True)[1]]]


def missing_scouts(search: Search, lead: Lead | None, most: int | None = None) -> Points:
    done = set(valid_scouts(search, lead).kinds.tolist()) if search.state.sites or search.state.points else set()
    numbers = (number for number in range(required(search)) if number not in done)
    towards = None if lead is None else lead.v
    chosen = {number: way for number in numbers if (way := direction(search.space, number, towards)) is not None}
    ways = np.reshape(list(chosen.values()), (-1, search.space.size))[:most]
    return Points.of(radius_for(search, lead) * ways, np.array(list(chosen), np.int64)[:most])


def closer_looks(search: Search, lead: Lead) -> Points:
    """Scouts lie outside the sphere, so for those that failed by a wide margin, the same ray just inside it."""
    scouts, points = valid_scouts(search, lead), search.state.points
    if search.goal.radius is not None or not scouts:
        return scouts[:0]
    scouts = scouts[_reaches(search, lead, scouts) < 0.99 * lead.radius]
    places = scouts.v * ((lead.radius - 0.002 * max(1.0, lead.radius)) / lengths(scouts.v))[:, None]
    done = np.vstack(
        [points.v[points.kinds == DOWNHILL], *(t.target for t in search.state.tracks if t.status == "converged")]
    )
    is_new = [lengths(done - place).min() > 0.15 * lead.radius for place in places]
    return Points.of(places[np.array(is_new, bool)], DOWNHILL)


def witness(search: Search, lead: Lead) -> Vector | None:
    """The point that most clearly beats the lead."""
    v, g = search.all_points()
    goal, radii = search.goal, lengths(v)
    slack = max(
        min(search.tolerance_beta, 1e-3),
        4 * search.state.noise.level / lead.slope,
        0.2 * search.state.noise.rounded.any(),
    )
    if goal.radius is None:
        gains = np.where(goal.sign * g <= 0, lead.radius - radii, 0.0)
    else:
        gains = np.where(
            np.abs(radii - goal.radius) < 1e-6, np.nan_to_num((lead.level - goal.sign * g) / lead.slope), 0.0
        )
    return v[gains.argmax()] if gains.max() > slack else None


def seeds(search: Search, lead: Lead | None, outlooks: Mapping[int, Outlook]) -> list[Track]:
    """New tracks, the most promising first."""
    tracks = search.state.tracks
    room = (MOST_TRACKS_FOR_ALL if search.problem.wants_all else MOST_TRACKS) - len(tracks)
    scouts = valid_scouts(search, lead)
    scouts = scouts[np.isfinite(scouts.g)]
    if room <= 0 or not scouts:
        return []
    reaches, ways = _reaches(search, lead, scouts), scouts.v / lengths(scouts.v)[:, None]
    near = _neighbourhood(search)
    is_best_around: Any = ~((ways @ ways.T > near) & (reaches[None, :] < reaches[:, None])).any(axis=1)
    aims = [unit(outlook.target.v) for outlook in outlooks.values()]
    tried = [unit(track.seed) for track in tracks] + [unit(t.target) for t in tracks if t.status == "outdone"]
    surprising = _surprises(search, lead, scouts, outlooks)
    hunches, found, found_reaches = sum(track.hunch for track in tracks), [], []
    for index in np.argsort(reaches):
        way, reach = ways[index], reaches[index]
        promising = np.isfinite(reach) if lead is None else reach < 1.15 * cutoff(search, lead.radius)
        hunch = lead is not None and not promising and surprising[index] and reach < 3 * lead.radius
        is_known = any(way @ other > near for other in (*tried, *(() if surprising[index] else aims)))
        if is_best_around[index] and not is_known and (promising or (hunch and hunches < MOST_HUNCHES)):
            found.append(_track_from(search, scouts.v[index], reach, hunch))
            found_reaches.append(reach)
            tried.append(way)
            hunches += hunch
    if lead is None and len(tracks) > MOST_BLIND_TRACKS:  # from here on, only a scout that fails is worth a search
        found = [track for track, reach in zip(found, found_reaches, strict=True) if reach <= radius_for(search, None)]
    return found[: room if lead else min(room, 1 + search.width // 16)]


def track_from_witness(search: Search, v: Vector) -> Track | None:
    tracks = search.state.tracks
    if len(tracks) > MOST_TRACKS_FOR_ALL or any(length(track.seed - v) == 0 for track in tracks):
        return None
    return Track(v, v, radius=max(0.5, 0.5 * length(v)))


def cutoff(search: Search, nearest: float) -> float:
    """The radius within which another design point matters."""
    return math.sqrt(nearest**2 + NEGLIGIBLE) if search.problem.wants_all else 1.1 * nearest


def _neighbourhood(search: Search) -> float:
    """The cosine within which two directions lead to the same design point."""
    return math.cos(1.3 * 2 * math.pi / required(search) if search.space.size == 2 else math.pi / 4)


def _drop(search: Search, lead: Lead | None) -> float:
    """How far sign·g has to fall from the origin to match the lead."""
    drop = search.goal.sign * search.g_at_origin - (lead.level if lead else 0.0)
    return drop if search.goal.radius is None or lead is None else max(drop, 0.3 * lead.slope * lead.radius)


def _reaches(search: Search, lead: Lead | None, scouts: Points) -> Vector:
    """Where each scout's ray would match the lead, if g were straight along it."""
    heights, radii = search.goal.sign * scouts.g, lengths(scouts.v)
    if lead is None and (search.goal.radius is not None or not search.state.sites):
        return radii * (1 + (heights - heights.min()) / (np.ptp(heights) or 1.0))  # any start is better than none
    progress = 1 - (heights - (lead.level if lead else 0.0)) / _drop(search, lead)
    return np.where(progress > 1e-9, radii / progress, np.inf)


def _surprises(search: Search, lead: Lead | None, scouts: Points, outlooks: Mapping[int, Outlook]) -> np.ndarray:
    """Scouts that are much nearer to failure than any track's model expects, as under another failure mode."""
    if lead is None or not outlooks:
        return np.zeros(len(scouts), bool)
    sign = search.goal.sign
    expected: Matrix = np.array([sign * each.fits[0].measured.value(scouts.v) for each in outlooks.values()])
    return sign * scouts.g < np.nanmin(expected, axis=0) - 0.2 * _drop(search, lead)


def _track_from(search: Search, scout: Vector, reach: float, hunch: bool) -> Track:
    """It starts where the ray should cross the surface, if that is near enough to be on the scout's own branch."""
    share = reach / length(scout) if search.goal.radius is None and search.state.sites else 1.0
    start = scout * share if 0.7 < share < 1 else scout
    radius = FIRST_RADIUS if hunch or reach > length(scout) else max(0.5, 0.6 * length(start))
    return Track(start, start, radius=radius, fallback=None if length(start - scout) == 0 else scout, hunch=hunch)
