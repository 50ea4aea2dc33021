"""Several tracks at once: which one leads, and which are no longer worth their runs."""

from dataclasses import replace

import numpy as np

from reliability_dask.methods.auto import corners, scouting
from reliability_dask.methods.auto.outlook import Outlook
from reliability_dask.methods.auto.scouting import Lead
from reliability_dask.methods.auto.space import length, unit
from reliability_dask.methods.auto.state import Search, TrackStatus

SAME_POINT = 0.1  # two tracks that aim this near each other are one
DISTINCT = 0.3  # a difference of two gradients, as a share of the longer


def ranked(search: Search, outlooks: dict[int, Outlook]) -> list[int]:
    def rank(number: int) -> tuple[float, int]:
        estimate = search.state.tracks[number].estimate
        return (np.inf if estimate is None else float(f"{estimate:.9g}")), number

    return sorted(outlooks, key=rank)


def lead_of(search: Search, outlooks: dict[int, Outlook]) -> Lead | None:
    for number in ranked(search, outlooks):
        if (target := outlooks[number].target).reached:
            level = 0.0 if search.goal.radius is None else search.goal.sign * target.g
            return Lead(target.v, level, length(target.gradient))
    return None


def prune(search: Search, outlooks: dict[int, Outlook]) -> None:
    """End the tracks that duplicate another, or that clearly cannot win."""
    tracks = search.state.tracks
    kept: list[int] = []
    for number in sorted(outlooks, key=lambda n: (tracks[n].status != "converged", outlooks[n].step)):
        if ending := _ending(search, number, outlooks, kept):
            tracks[number] = replace(tracks[number], status=ending)
            del outlooks[number]
        else:
            kept.append(number)


def _ending(search: Search, number: int, outlooks: dict[int, Outlook], kept: list[int]) -> TrackStatus | None:
    outlook, is_hunch = outlooks[number], search.state.tracks[number].hunch
    blur = 0.0 if outlook.is_settled else min(0.5 * outlook.step, 0.2 * length(outlook.target.v))
    near = SAME_POINT * min(1.0, 0.1 + length(outlook.target.v)) + blur + 3 * outlook.doubt.noise_u
    beside = (outlooks[other] for other in kept if length(outlook.target.v - outlooks[other].target.v) < near)
    if not all(_is_better_mode(search, outlook, other) for other in beside):
        return "merged"
    firm = [other for other in kept if outlooks[other].step < 0.3 and outlooks[other].target.reached]
    for other in firm:
        if _is_lost(search, number, outlook, outlooks[other]):
            return "merged"
        if is_hunch and _is_false_alarm(search, number, outlooks, other):
            return "merged"
    if not any(_is_outdone(search, outlook, outlooks[other]) for other in firm):
        return None
    if outlook.target.margin < 0:  # a saddle is no rival
        return "merged"
    return None if outlook.is_settled and _matters(search, outlook, outlooks, kept) else "outdone"


def _is_better_mode(search: Search, outlook: Outlook, other: Outlook) -> bool:
    """Two modes may have their design points side by side. Their gradients there tell them apart."""
    own, theirs = outlook.target.gradient, other.target.gradient
    is_distinct = length(own - theirs) > DISTINCT * max(length(own), length(theirs))
    return outlook.target.reached and not outlook.is_corner and is_distinct and _gap(search, outlook, other) < -0.01


def _gap(search: Search, outlook: Outlook, other: Outlook) -> float:
    """How much worse one answer is than another, in units of β."""
    if search.goal.radius is None:
        return length(outlook.target.v) - length(other.target.v)
    return search.goal.sign * (outlook.target.g - other.target.g) / length(other.target.gradient)


def _is_lost(search: Search, number: int, outlook: Outlook, other: Outlook) -> bool:
    """A track that sees no design point anywhere near the known one's distance."""
    reach = 2 * scouting.cutoff(search, length(other.target.v))
    return (
        search.goal.radius is None
        and not outlook.target.reached
        and (search.state.tracks[number].estimate or np.inf) > reach
    )


def _is_false_alarm(search: Search, number: int, outlooks: dict[int, Outlook], other: int) -> bool:
    """A hunch whose model leads back towards a known point, and promises nothing better."""
    track, known = search.state.tracks[number], outlooks[other].target
    site, centre = outlooks[number].fits[0].evidence.centre, search.centre_v(track)
    gradient = search.goal.sign * search.space.by_v(site.gradient)
    # The tangent plane's least value on the sphere through the known point
    least = search.goal.sign * (site.g - known.g) - gradient @ centre - length(gradient) * length(known.v)
    return bool(least > 0 and -unit(gradient) @ unit(known.v) > 0.6 and outlooks[number].step > 0.3)


def _is_outdone(search: Search, outlook: Outlook, other: Outlook) -> bool:
    if not (outlook.target.reached and other.target.reached):
        return False
    nearest = length(other.target.v)
    allowance = scouting.cutoff(search, nearest) - nearest if search.problem.wants_all else 0.01
    step = _farthest_side(search, outlook) if outlook.is_corner else outlook.step
    return _gap(search, outlook, other) > allowance + step * min(0.5, 0.1 + step) + other.step


def _farthest_side(search: Search, outlook: Outlook) -> float:
    """A corner is known no better than the side that was seen from farthest away."""
    sites = [outlook.fits[side].evidence.centre for side in corners.active_sides(outlook.target)]
    return max(length(search.space.v_of(site.z[0]) - outlook.target.v) for site in sites)


def _matters(search: Search, outlook: Outlook, outlooks: dict[int, Outlook], kept: list[int]) -> bool:
    nearest = min(length(outlooks[other].target.v) for other in kept)
    return all(_gap(search, outlook, outlooks[other]) < scouting.cutoff(search, nearest) - nearest for other in kept)
