"""Taking in a round's values: whole sites, lone points, and what both say about noise."""

from dataclasses import dataclass, field, replace

import numpy as np

from reliability_dask.methods.auto import noise as noises
from reliability_dask.methods.auto import stencil
from reliability_dask.methods.auto.space import Space
from reliability_dask.methods.auto.state import LINE, TRIAL, WIDENING, AutoState, Points
from reliability_dask.methods.auto.stencil import Request, Site
from reliability_dask.records.arrays import Vector
from reliability_dask.records.steps import Values

MOST_REPAIRS = 2
MOST_POINTS = 4000


@dataclass
class News:
    """By track."""

    sites: dict[int, list[int]] = field(default_factory=dict)
    failures: dict[int, list[Vector]] = field(default_factory=dict)  # points at which no site could be had
    repairs: list[Request] = field(default_factory=list)
    trials: Points | None = None


def take_in(space: Space, state: AutoState, values: Values) -> tuple[AutoState, News]:
    g, news, sites, first = np.where(np.isfinite(values.g), values.g, np.nan), News(), list(state.sites), 0
    points, noise = state.points, state.noise
    for request in state.requests:
        rows = slice(first, first := first + int(request.rows.sum()))
        site = request.answered(g[rows])
        if request.replaces is not None:
            sites[request.replaces] = site
        elif not site.holes.any():
            news.sites.setdefault(request.track, []).append(len(sites))
            sites.append(site)
            noise = _noting(noise, site)
        elif not np.isnan(site.g) and not request.optional and site.repairs < MOST_REPAIRS:
            news.repairs.append(stencil.repaired(space, site, request.track))
        elif not values.skipped[rows].any():
            news.failures.setdefault(request.track, []).append(space.v_of(site.z[0]))
            points += Points.of(space.v_of(site.z[:1]), TRIAL, site.g)
    assert state.asked is not None
    answered = replace(state.asked, g=g[first:])
    if (line := answered[answered.kinds == LINE]) and not values.skipped[first:][answered.kinds == LINE].all():
        level = noises.measure(sites[state.line_site].g, line.g) if state.line_site < len(sites) else None
        noise = replace(noise, measured=max(level or 0.0, noise.measured or 0.0), measurements=noise.measurements + 1)
    answered = answered[~values.skipped[first:]]
    noise = _after_widening(space, noise, sites, answered[answered.kinds == WIDENING])
    news.trials = answered[answered.kinds == TRIAL]
    points = (points + answered[(answered.kinds != LINE) & (answered.kinds != WIDENING)])[
        -MOST_POINTS - 2 * space.size :
    ]
    return replace(
        state, sites=sites, points=points, noise=noise, requests=[], asked=None, tracks=list(state.tracks)
    ), news


def _noting(noise: noises.Noise, site: Site) -> noises.Noise:
    moved = (np.nan_to_num(site.rises) != 0).any(axis=0)
    return replace(noise, moved=noise.moved | moved, quantum=noises.quantum_of(site) if moved.any() else noise.quantum)


def unexplained_zeros(noise: noises.Noise, site: Site) -> np.ndarray:
    """Variables whose difference is exactly zero, which may be rounding on the way in."""
    return np.flatnonzero((np.nan_to_num(site.rises) == 0).any(axis=0, where=np.isfinite(site.rises)) & ~noise.widened)


def widening(space: Space, site: Site, variables: np.ndarray) -> Points:
    steps = np.zeros((len(variables), space.size))
    steps[np.arange(len(variables)), variables] = noises.WIDEST_STEP
    return Points.of(space.v_of(site.z[0] + np.vstack([steps, -steps])), WIDENING)


def _after_widening(space: Space, noise: noises.Noise, sites: list[Site], points: Points) -> noises.Noise:
    """Rounding shows as a rise on one side and a fall on the other. Another branch of a min or max does not."""
    if not points:
        return noise
    ahead, behind = np.split(space.z_of(points.v), 2)
    site = min(reversed(sites), key=lambda site: round(float(np.abs(site.z[0] - (ahead[0] + behind[0]) / 2).max()), 9))
    variables, rises = (ahead - behind).argmax(axis=1), np.nan_to_num(points.g.reshape(2, -1) - site.g)
    rises[np.abs(rises) <= 1e-12 * max(abs(site.g), site.slope)] = 0.0  # v to z and back is not exact
    widened, moved, rounded = noise.widened.copy(), noise.moved.copy(), noise.rounded.copy()
    widened[variables] = True
    moved[variables] |= (rises != 0).any(axis=0)
    expected = np.abs(rises).min(axis=0) * site.steps[variables] / noises.WIDEST_STEP
    rounded[variables] = (rises[0] * rises[1] < 0) & (expected > 2 * noise.quantum)
    return replace(noise, widened=widened, moved=moved, rounded=rounded)
