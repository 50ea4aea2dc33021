"""A search that starts elsewhere must not miss the mode that a start from the median point would have followed."""

from collections.abc import Mapping

import numpy as np

from reliability_dask.methods.auto import scouting
from reliability_dask.methods.auto.outlook import Outlook
from reliability_dask.methods.auto.scouting import Lead
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import TRIAL, Search, Track
from reliability_dask.methods.auto.stencil import Site

SAME_VALUE, SAME_GRADIENT = 0.003, 0.1  # as shares of g's fall, and of the gradient's length
EXACT = 1e-4  # a misfit
SAME_WAY = 0.98  # a cosine
HOPELESS = 1.5  # a tangent plane's reach, beside β


def is_site_wanted(search: Search, lead: Lead, outlooks: Mapping[int, Outlook]) -> bool:
    """Whether g at the median point is not what any track's model expects, and its gradient there is unknown."""
    origin, points = np.zeros(search.space.size), search.state.points
    has_failed = ((points.kinds == TRIAL) & (lengths(points.v) == 0)).any()
    if _site(search) or has_failed or not np.isfinite(g := search.known_value(origin)):
        return False
    allowed = SAME_VALUE * scouting.drop(search, lead) + 3 * search.state.noise.level
    if search.problem.followed and abs(search.problem.followed.g - g) < allowed:
        return False
    # A fitted rate can match any one value, so it counts only in a model that is all but exact.
    fits = (fit for outlook in outlooks.values() for fit in outlook.fits[:1] if not fit.rate or fit.misfit < EXACT)
    return not any(abs(fit.measured.value(origin) - g) < allowed for fit in fits)


def seeds(search: Search, lead: Lead, outlooks: Mapping[int, Outlook]) -> list[Track]:
    """A track at the textbook's first step, unless the gradient there belongs to a mode that is being followed."""
    site, tracks = _site(search), search.state.tracks
    if site is None or not site.slope or not tracks[0].seed.any():
        return []
    gradient = search.space.by_v(site.gradient)
    way, reach = -search.goal.sign * unit(gradient), scouting.drop(search, lead) / length(gradient)
    known = [track.seed for track in tracks[1:]] + [outlook.target.v for outlook in outlooks.values()]
    if followed := search.problem.followed:
        known.append(-search.goal.sign * search.space.from_u(followed.gradient))
    if reach > HOPELESS * lead.radius or any(way @ unit(v) > SAME_WAY for v in known):
        return []
    expected = (outlook.fits[0].measured.expansion(0 * way)[1] for outlook in outlooks.values())
    if any(length(each - gradient) < SAME_GRADIENT * length(gradient) for each in expected):
        return []
    start = way * (min(reach, 1.15 * lead.radius) if search.goal.radius is None else search.goal.radius)
    return [Track(start, start, radius=max(1.0, length(start)))]


def _site(search: Search) -> Site | None:
    return next((site for site in search.state.sites if not site.z[0].any()), None)
