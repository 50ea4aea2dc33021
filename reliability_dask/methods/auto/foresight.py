"""Scouts whose values a track's model foresaw. There the model can stand in for further runs.

If it matches g at the origin and at a scout, no other nearly straight mode crosses the ray between them. Where that
ray leads is then found on the model, for nothing.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from reliability_dask.methods.auto import scouting, seeding
from reliability_dask.methods.auto.direction import Target, solve
from reliability_dask.methods.auto.outlook import Outlook
from reliability_dask.methods.auto.scouting import Lead
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import Points, Search, Track
from reliability_dask.methods.auto.surrogate import Surrogate
from reliability_dask.records.arrays import Mask

# Shares of g's fall from the origin. Another mode can only lower g, so that side is the stricter.
MOST_BELOW, MOST_ABOVE = 0.02, 0.1
SAME_POINT = 0.1  # as a share of β
SAME_WAY = 0.95  # a cosine


def explain(search: Search, lead: Lead, outlooks: Mapping[int, Outlook]) -> None:
    """Mark the scouts that need no track, and start one at each further design point that the models show."""
    for outlook in outlooks.values():
        if outlook.target.reached and not outlook.is_corner:
            model, points = outlook.fits[0].measured, search.state.points
            foreseen = _foreseen(search, lead, model)
            if foreseen.any():
                foreseen[foreseen] = _followed(search, lead, model, points[foreseen])
                search.state = replace(search.state, points=replace(points, explained=points.explained | foreseen))


def _foreseen(search: Search, lead: Lead, model: Surrogate) -> Mask:
    points, sign, drop = search.state.points, search.goal.sign, scouting.drop(search, lead)
    is_open = (points.kinds >= 0) & ~points.explained
    if not is_open.any() or not abs(search.g_at_origin - model.value(0 * lead.v)) < MOST_ABOVE * drop:
        return np.zeros(len(points), bool)
    g = points.g[is_open]
    excess = sign * (g - model.value(points.v[is_open])) / np.maximum(drop, np.abs(g - search.g_at_origin))
    is_close = (excess > -MOST_BELOW) & (excess < MOST_ABOVE)
    is_far_and_safe = (lengths(points.v[is_open]) > 0.85 * scouting.far_radius(search, lead)) & (sign * g > 0)
    is_open[is_open] = is_close | (is_far_and_safe & (np.abs(excess) < seeding.SURPRISE) & scouting.looks_far(search))
    return is_open


def _followed(search: Search, lead: Lead, model: Surrogate, scouts: Points) -> Mask:
    """Follow the promising scouts on the model. False for one that it cannot follow to a design point."""
    ring = scouts.v * (scouting.radius_for(search, lead) / lengths(scouts.v))[:, None]
    reaches = scouting.reaches(search, lead, replace(scouts, v=ring, g=model.value(ring)))
    promising = seeding.is_best_around(search, ring, reaches) & (reaches < seeding.promising_reach(search, lead))
    followed, tracks = np.ones(len(scouts), bool), search.state.tracks
    promising &= ring @ unit(lead.v) < SAME_WAY * lengths(ring)
    for index in sorted(np.flatnonzero(promising), key=reaches.__getitem__):
        target = solve([model], search.goal, ring[index], np.inf)
        followed[index] = target.reached
        is_new = all(length(target.v - track.target) > SAME_POINT * lead.radius for track in tracks)
        if target.reached and is_new and _matters(search, lead, target) and seeding.room_for_tracks(search) > 0:
            tracks.append(Track(target.v, target.v, radius=max(0.5, 0.6 * length(target.v)), fallback=ring[index]))
    return followed


def _matters(search: Search, lead: Lead, target: Target) -> bool:
    gap = length(target.v) - lead.radius + (search.goal.sign * target.g - lead.level) / lead.slope
    return lead.radius + gap < 1.05 * scouting.cutoff(search, lead.radius)
