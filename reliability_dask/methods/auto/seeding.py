"""Which scouts start a track of their own."""

import math
from collections.abc import Mapping

import numpy as np

from reliability_dask.methods.auto import scouting
from reliability_dask.methods.auto.outlook import Outlook
from reliability_dask.methods.auto.scouting import FIRST_RADIUS, Lead
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import Points, Search, Track
from reliability_dask.records.arrays import Mask, Matrix, Vector

MOST_BLIND_TRACKS = 3
MOST_TRACKS, MOST_TRACKS_FOR_ALL, MOST_HUNCHES = 10, 40, 2
SAME_RAY = 0.999  # a cosine
SURPRISE = 0.2  # of g's fall from the origin


def seeds(search: Search, lead: Lead | None, outlooks: Mapping[int, Outlook]) -> list[Track]:
    """New tracks, the most promising first."""
    found, room = _from_near_scouts(search, lead, outlooks), max(0, room_for_tracks(search))
    if lead is None:
        return found[: min(room, 1 + search.width // 16)]
    return (found or _from_far_scouts(search, lead, outlooks))[:room]


def _from_near_scouts(search: Search, lead: Lead | None, outlooks: Mapping[int, Outlook]) -> list[Track]:
    tracks, scouts = search.state.tracks, scouting.near_scouts(search, lead)
    scouts = scouts[np.isfinite(scouts.g)]
    if scouts.explained.all():
        return []
    reaches, near = scouting.reaches(search, lead, scouts), _neighbourhood(search)
    is_candidate = is_best_around(search, scouts.v, reaches) & ~scouts.explained
    if lead is None and len(tracks) > MOST_BLIND_TRACKS:  # from here on, only a scout that fails is worth a search
        is_candidate &= reaches <= lengths(scouts.v)
    aims, tried = [unit(outlook.target.v) for outlook in outlooks.values()], _tried(search)
    surprising = _shortfalls(search, lead, scouts, outlooks) > SURPRISE
    far = scouting.far_scouts(search, lead)
    stays_safe = np.isin(scouts.kinds, far.kinds[search.goal.sign * far.g > 0])
    hunches = sum(track.hunch for track in tracks)
    found: list[Track] = []
    for index in sorted(np.flatnonzero(is_candidate), key=reaches.__getitem__):
        way, reach = unit(scouts.v[index]), reaches[index]
        promising = np.isfinite(reach) if lead is None else reach < promising_reach(search, lead)
        hunch = lead is not None and not promising and reach < 3 * lead.radius
        hunch = bool(hunch and surprising[index] and not stays_safe[index])
        is_known = any(way @ other > near for other in (*tried, *(() if surprising[index] else aims)))
        if lead is not None and search.goal.radius is None and reach < 0.99 * lead.radius:
            is_known &= _is_followed(search, way, [*tracks, *found])
        if not is_known and (promising or (hunch and hunches < MOST_HUNCHES)):
            found.append(_track_from(search, scouts.v[index], reach, hunch))
            tried.append(way)
            hunches += hunch
    return found


def _from_far_scouts(search: Search, lead: Lead, outlooks: Mapping[int, Outlook]) -> list[Track]:
    """Several may have met the same mode, so they take turns: its track's model then accounts for the others."""
    scouts = scouting.far_scouts(search, lead)
    if not (scouts := scouts[(search.goal.sign * scouts.g < 0) & ~scouts.explained]):
        return []
    nearer = scouting.near_scouts(search, lead)
    # What the models lack of a smooth g shows at the near scout too, and grows no faster than a cubic.
    partners = scouts.kinds[:, None] == nearer.kinds
    growth = (lengths(scouts.v)[:, None] / lengths(nearer.v)) ** 3 * partners
    smooth = growth @ np.nan_to_num(np.maximum(_shortfalls(search, lead, nearer, outlooks), 0.0))
    reaches = scouting.reaches(search, lead, scouts)
    is_candidate = partners.any(axis=1) | (scouts.kinds >= scouting.required(search))
    is_candidate &= _shortfalls(search, lead, scouts, outlooks) > SURPRISE + smooth
    is_candidate &= reaches < promising_reach(search, lead)
    tried, near = _tried(search), _neighbourhood(search)
    order = sorted(np.flatnonzero(is_candidate), key=reaches.__getitem__)
    new = [v for v in scouts.v[order] if all(unit(v) @ other <= near for other in tried)]
    return [Track(v, v, radius=length(v)) for v in new[: 1 + search.width // 32]]


def track_from_witness(search: Search, v: Vector) -> Track | None:
    tracks = search.state.tracks
    if len(tracks) > MOST_TRACKS_FOR_ALL or any(length(track.seed - v) == 0 for track in tracks):
        return None
    return Track(v, v, radius=max(0.5, 0.5 * length(v)))


def promising_reach(search: Search, lead: Lead) -> float:
    """A ray beside a design point meets the surface farther out than that point lies."""
    return 1.15 * scouting.cutoff(search, lead.radius)


def room_for_tracks(search: Search) -> int:
    return (MOST_TRACKS_FOR_ALL if search.problem.wants_all else MOST_TRACKS) - len(search.state.tracks)


def is_best_around(search: Search, v: Matrix, reaches: Vector) -> Mask:
    """The rays that meet the surface sooner than their neighbours do."""
    ways = v / lengths(v)[:, None]
    return np.logical_not(((ways @ ways.T > _neighbourhood(search)) & (reaches < reaches[:, None])).any(axis=1))


def _neighbourhood(search: Search) -> float:
    """The cosine within which two directions lead to the same design point."""
    return math.cos(1.3 * 2 * math.pi / scouting.required(search) if search.space.size == 2 else math.pi / 4)


def _tried(search: Search) -> list[Vector]:
    tracks = search.state.tracks
    return [unit(track.seed) for track in tracks] + [unit(t.target) for t in tracks if t.status == "outdone"]


def _is_followed(search: Search, way: Vector, tracks: list[Track]) -> bool:
    """A scout that promises to beat the lead is not settled by a track that began beside it and then went elsewhere."""
    near = _neighbourhood(search)
    return any(way @ unit(track.target) > near or way @ unit(track.seed) > SAME_RAY for track in tracks)


def _shortfalls(search: Search, lead: Lead | None, scouts: Points, outlooks: Mapping[int, Outlook]) -> Vector:
    """How much nearer to failure each scout is than any track's model expects, as a share of g's fall."""
    if lead is None or not outlooks or not scouts:
        return np.zeros(len(scouts))
    sign = search.goal.sign
    expected = np.nanmin([sign * each.fits[0].measured.value(scouts.v) for each in outlooks.values()], axis=0)
    fall = np.maximum(scouting.drop(search, lead), sign * search.g_at_origin - expected)
    return (expected - sign * scouts.g) / fall


def _track_from(search: Search, scout: Vector, reach: float, hunch: bool) -> Track:
    """It starts where the ray should cross the surface, if that is near enough to be on the scout's own branch."""
    share = reach / length(scout) if search.goal.radius is None and search.state.sites else 1.0
    start = scout * share if 0.7 < share < 1 else scout
    radius = FIRST_RADIUS if hunch or reach > length(scout) else max(0.5, 0.6 * length(start))
    return Track(start, start, radius=radius, fallback=None if length(start - scout) == 0 else scout, hunch=hunch)
