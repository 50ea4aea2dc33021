"""Whether a track moves to a new site, and how far it trusts its models afterwards."""

from dataclasses import replace

import numpy as np

from reliability_dask.methods.auto.intake import News
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import Search, Track, TrackStatus
from reliability_dask.methods.auto.stencil import Site
from reliability_dask.records.arrays import Vector

SHORT = 0.06  # a step to a model's design point that is this short is taken whatever the merit says
LEAST_RADIUS = 0.004
MOST_SETBACKS = 14


def merit(search: Search, track: Track, v: Vector, g: float) -> float:
    goal = search.goal
    if np.isnan(g):
        return np.inf
    if goal.radius is None:
        return float(v @ v / 2 + track.penalty * max(0.0, goal.sign * g))
    return goal.sign * g if abs(length(v) - goal.radius) < SHORT else np.inf


def penalty_for(search: Search, centre: Vector, g: float, slope: float, target: Vector) -> float:
    """Large enough that reaching the surface pays, and that the origin is never the better point."""
    reach, height = max(length(centre), length(target)), search.goal.sign * g
    gain = (target @ target - centre @ centre) / height if height > 0 else 0.0
    return max(
        1.5 * reach / slope, min(gain, 20 * reach / slope), centre @ centre / (abs(search.g_at_origin) or np.inf)
    )


def updated(search: Search, number: int, news: News) -> Track:
    track, sites = search.state.tracks[number], search.state.sites
    if arrived := news.sites.get(number):
        places = {index: search.space.v_of(sites[index].z[0]) for index in arrived}
        sloping = [index for index in arrived if sites[index].slope > 0]
        if track.centre is None:
            return replace(track, centre=min(sloping or arrived, key=lambda index: length(places[index] - track.seed)))
        if sloping:
            best = min(sloping, key=lambda index: merit(search, track, places[index], sites[index].g))
            return _after_site(search, track, best, sloping)
        return _set_back(search, track, 0.5 * min(length(v - search.centre_v(track)) for v in places.values()), "far")
    if failures := news.failures.get(number):
        if track.centre is None:
            return _restarted(track, "blocked")
        return _set_back(search, track, 0.5 * min(length(v - search.centre_v(track)) for v in failures), "blocked")
    if track.trials and news.trials and (own := news.trials[lengths(news.trials.v - track.target) == 0]):
        return _after_trial(search, track, float(own.g[0]))
    return track


def on_flat_site(search: Search, track: Track) -> Track:
    """With slots to spare, the scouts have looked around already. Otherwise wider steps get their say first."""
    noise = search.state.noise
    if noise.rounded.any() and search.state.sites[track.centre or 0].steps.max() < 0.3:
        return replace(track, centre=None)
    awaits_widening = search.problem.settings.step is None and not noise.widened.all()
    return track if awaits_widening and search.width == 1 else _restarted(track, "flat")


def refuted(track: Track, onwards: Vector) -> Track:
    """Its answer did not fail, so it starts afresh beyond it."""
    status: TrackStatus = "open" if track.setbacks < MOST_SETBACKS else "stuck"
    return Track(track.seed, onwards, status, radius=1.5, setbacks=track.setbacks + 1)


def on_other_side(track: Track, site: int) -> Track:
    """The trials so far still count, or a track could change sides for ever without a new stencil."""
    return replace(track, centre=site, radius=max(track.radius, 1.5), foothold=None)


def _restarted(track: Track, otherwise: TrackStatus) -> Track:
    if track.fallback is None:
        return replace(track, status=otherwise)
    return replace(track, centre=None, target=track.fallback, fallback=None)


def _improves(search: Search, track: Track, v: Vector, g: float) -> bool:
    assert track.centre is not None
    forgiven = search.goal.sign * 3 * search.state.noise.level
    before = merit(search, track, search.centre_v(track), search.state.sites[track.centre].g)
    # An equal merit is no gain, or a track would hop across a valley for ever.
    return before == np.inf or merit(search, track, v, g - forgiven) < before - 1e-9 * abs(before)


def _improves_in_any_units(search: Search, track: Track, arrived: list[int]) -> bool:
    """The pieces of a corner need not share a unit, so each site's value is taken as a distance, by its own slope."""
    if search.goal.radius is not None:
        return False
    sites, centre = search.state.sites, search.centre_v(track)
    old, *new = (max(0.0, search.goal.sign * sites[i].g / sites[i].slope) for i in (track.centre or 0, *arrived))
    gain = (centre @ centre - track.target @ track.target) / 2
    return max(new) < 0.5 * old and gain + 3 * length(track.target) * (old - max(new)) > 0


def _on_surface(search: Search, site: Site) -> tuple[Vector, float]:
    """A stencil that stands just beyond the surface is as good as the point of the surface beside it."""
    v, gradient = search.space.v_of(site.z[0]), search.space.by_v(site.gradient)
    if search.goal.radius is None and -SHORT < search.goal.sign * site.g / length(gradient) < 0:
        return v - site.g * gradient / (gradient @ gradient), 0.0
    return v, site.g


def _after_site(search: Search, track: Track, index: int, arrived: list[int]) -> Track:
    site = search.state.sites[index]
    stride = length(search.space.v_of(site.z[0]) - search.centre_v(track))
    moved = replace(track, centre=index, stride=stride, trials=0, foothold=None, fallback=None)
    if stride < 1e-9:  # the same place, measured again
        return replace(_set_back(search, moved, track.radius, "stuck"), stride=track.stride)
    # The stencils stand beside a corner, so it is the value on it that counts.
    if track.aims_at_corner and (
        _improves(search, track, track.target, search.known_value(track.target))
        or _improves_in_any_units(search, track, arrived)
    ):
        return replace(moved, radius=max(track.radius, 2 * stride))
    if _improves(search, track, *_on_surface(search, site)):
        turn = length(unit(site.gradient) - unit(search.state.sites[track.centre or 0].gradient))
        earned = stride * (2.0 if turn < 0.3 else 1.0 if turn < 0.7 else 0.6)
        return replace(moved, radius=max(earned, min(track.radius, 1.0 if turn > 0.3 else np.inf)))
    if (
        track.expects_answer
        and stride < max(SHORT, 4 * float(np.median(site.steps)))
        and track.setbacks < MOST_SETBACKS
    ):
        return replace(moved, setbacks=track.setbacks + 1)
    return _set_back(search, track, 0.45 * stride, "stuck")


def _after_trial(search: Search, track: Track, g: float) -> Track:
    stride = length(track.target - search.centre_v(track))
    if np.isnan(g):
        return _set_back(search, track, 0.5 * stride, "blocked")
    if _improves(search, track, track.target, g) or (track.expects_answer and stride < SHORT):
        return replace(track, foothold=track.target)
    return replace(track, radius=min(track.radius, 0.6 * stride), misses=track.misses + 1)


def _set_back(search: Search, track: Track, radius: float, ending: TrackStatus) -> Track:
    status = ending if radius < LEAST_RADIUS or track.setbacks >= MOST_SETBACKS else track.status
    return replace(track, radius=radius, trials=0, foothold=None, setbacks=track.setbacks + 1, status=status)
