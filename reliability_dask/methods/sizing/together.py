"""Moving the size and the design point together.

The size is one more axis of the local model. On that model, the size is found at which the worst point of the sphere
of radius β just fails, and the next stencil goes there. A distribution key needs no axis: the model is one of x.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reliability_dask.methods import searches
from reliability_dask.methods.auto import noise as noises
from reliability_dask.methods.auto import stencil
from reliability_dask.methods.auto.direction import Goal, Target, solve
from reliability_dask.methods.auto.evidence import gather
from reliability_dask.methods.auto.fitting import Fit, fits
from reliability_dask.methods.auto.space import Space, length, space_of, unit
from reliability_dask.methods.auto.stencil import CENTRAL, FORWARD, FULL, Request, Site
from reliability_dask.methods.problem import Followed
from reliability_dask.probability import joint_distribution
from reliability_dask.records.arrays import Vector
from reliability_dask.records.case import Case, Variable
from reliability_dask.records.plain import plain
from reliability_dask.records.steps import Ask, Batch, Done, Iteration, Values

MOST_SETBACKS, CONTRACTION = 6, 0.7
LONGEST_LEAP, LEAP_ERROR = 2.0, 1e-3
NEAR, NEAR_WITH_HESSIAN = 0.08, 0.25  # a step this short leaves an error within a search's tolerance


@plain
class Guess:
    size: float
    u: Vector | None  # the design point, if the models have settled on one
    slope: float | None = None  # dβ by the size
    rate: float | None = None  # dg by the size
    followed: Followed | None = None


@plain
class Together:
    size: float
    request: Request
    sites: tuple[Site, ...] = ()
    shortest: float = np.inf  # of the steps so far
    setbacks: int = 0  # steps that were not clearly shorter


@dataclass(frozen=True)
class Scale:
    """The sizes between the bounds, as a variable with much the same reach as the others."""

    case: Case

    @cached_property
    def name(self) -> str:
        return self.case.analysis.solve_for or ""

    @cached_property
    def bounds(self) -> tuple[float, float]:
        given = self.case.analysis.bounds or self.case.analysis.choices or ()
        return min(given), max(given)

    @property
    def is_parameter(self) -> bool:
        return self.name in self.case.parameters

    def first(self) -> float:
        low, high = self.bounds
        written = self.case.value_of(self.name)
        return written if low <= written <= high else self.middle(low, high)

    def middle(self, low: float, high: float) -> float:
        return math.sqrt(low * high) if low > 0 else (low + high) / 2

    def space(self, size: float) -> Space:
        problem = searches.problem_of(self.case.with_value(self.name, size))
        return space_of(problem.joint, problem.used)

    def model_space(self, size: float) -> Space:
        if not self.is_parameter:
            return self.space(size)
        low, high = self.bounds
        if low > 0:
            spread = min(math.log(high / low) / 6, max(0.2, math.log(high / low) / 40))
            axis = Variable(self.name, "lognormal", (("median", self.middle(low, high)), ("log_std", spread)))
        else:
            axis = Variable(self.name, "normal", (("mean", self.middle(low, high)), ("std", (high - low) / 12)))
        joint = joint_distribution((*self.case.variables, axis), self.case.correlation)
        return space_of(joint, np.r_[searches.problem_of(self.case).used, True])

    def place(self, v: Vector, size: float) -> Vector:
        """In the model's space."""
        if not self.is_parameter:
            return v
        return np.r_[v, self.model_space(size).marginals.marginals[-1].z_of(np.array([size]))]


def start(case: Case, width: int, near: Guess | None) -> Ask | Done[Guess]:
    scale = Scale(case)
    if scale.bounds[0] == scale.bounds[1] or case.analysis.search != "auto":
        return Done(Guess(scale.first(), None))
    size = float(np.clip(near.size, *scale.bounds)) if near else scale.first()
    u = near.u if near and near.u is not None else searches.problem_of(case).start_u()
    return _ask(scale, size, scale.space(size).from_u(u), (), width)


def advance(case: Case, state: Together, values: Values, width: int) -> Ask | Done[Guess]:
    scale, g = Scale(case), values.g.max(axis=1) if case.system == "parallel" else values.g.min(axis=1)
    site = state.request.answered(g)
    with np.errstate(all="ignore"):
        is_flat = not length(site.gradient[: site.size - scale.is_parameter]) > 1e-9 * site.slope
        if site.holes.any() or is_flat:  # the whole searches that follow know what to do
            return Done(Guess(state.size if np.isfinite(site.g) else scale.first(), None))
        fit, size, target, slope = _solved(scale, state, site)
    space = scale.space(size)
    step = length(scale.place(target.v, size) - scale.model_space(size).v_of(_in(scale.model_space(size), site).z[0]))
    rows = (_row(scale, state.size, site, step),)
    rate = slope and slope * length(target.gradient)
    if target.reached and _is_near(fit, step):
        followed = _followed(scale, size, (*state.sites, site)[0])
        return Done(Guess(size, space.to_u(target.v), slope, rate, followed), rows)
    setbacks = state.setbacks + (not step < CONTRACTION * state.shortest) * (1 if _is_in_valley(fit) else 3)
    if setbacks >= MOST_SETBACKS or not NEAR / 8 < step < np.inf:  # a corner or a narrow valley needs a whole search
        return Done(Guess(scale.first() if size in scale.bounds else size, None, slope, rate), rows)
    ask = _ask(scale, size, target.v, (*state.sites, site), width)
    return Ask(replace(ask.state, shortest=min(step, state.shortest), setbacks=setbacks), ask.batch, rows)


def _followed(scale: Scale, size: float, first: Site) -> Followed | None:
    """The first stencil carried over to the size found, if it stood at the median point."""
    space, model_space = scale.space(size), scale.model_space(size)
    if first.z[0, : space.size].any():
        return None
    median = model_space.x_of(model_space.z_of(scale.place(np.zeros(space.size), size)))
    slopes = stencil.differences(first.rises, first.x[1:] - first.x[0])[0]
    gradient = space.to_u(model_space.by_v(first.gradient)[: space.size])
    return Followed(first.g + float(slopes @ (median - first.x[0])), gradient)


def _is_near(fit: Fit, step: float) -> bool:
    """A model that foretold the earlier sites may be trusted over a longer step."""
    if step < (NEAR_WITH_HESSIAN if fit.is_full else NEAR):
        return True
    error = fit.misfit * (step**3 if fit.is_full else step**2)
    return bool(fit.evidence.sites) and step < LONGEST_LEAP and error < LEAP_ERROR


def _is_in_valley(fit: Fit) -> bool:
    """Whether the measured curvature accounts for the gradient's turn, so that Newton's steps will get there."""
    if not (fit.is_full and fit.evidence.sites):
        return False
    centre, other = fit.evidence.centre, fit.evidence.sites[0]
    bend = np.linalg.norm(fit.measured.quadratic) * length(other.z[0] - centre.z[0])
    return bool(length(other.gradient - centre.gradient) < 0.5 * bend)


def _ask(scale: Scale, size: float, v: Vector, sites: tuple[Site, ...], width: int) -> Ask:
    space, settings = scale.model_space(size), scale.case.analysis
    width = width if settings.speculate else 1
    order = next((order for order in (FULL, CENTRAL) if stencil.rows_of(order, space.size) <= width), FORWARD)
    noise = replace(noises.unknown_noise(space.size), quantum=noises.quantum_of(sites[-1]) if sites else 0.0)
    steps = noises.steps_for(settings, noise, sites[-1].slope if sites else 0.0, order)
    request = stencil.new_site(space, scale.place(v, size), steps, order, 0)
    if scale.is_parameter and request.site.x[1, -1] > scale.bounds[1]:  # the model may not run beyond its bounds
        request = stencil.new_site(space, scale.place(v, size), np.r_[steps[:-1], -steps[-1]], order, 0)
    x = space.whole_x(request.points())
    parameters = {scale.name: x[:, -1]} if scale.is_parameter else {}
    return Ask(
        Together(size, request, sites), Batch(x[:, : len(scale.case.variables)], "sizing", True, None, parameters)
    )


def _in(space: Space, site: Site) -> Site:
    """A changed distribution gives the same runs other places in z."""
    return replace(site, z=space.marginals.x_to_z(site.x))


def _solved(scale: Scale, state: Together, site: Site) -> tuple[Fit, float, Target, float | None]:
    from scipy.optimize import brentq

    space, beta = scale.model_space(state.size), scale.case.analysis.target_beta or 0.0
    others = [other for other in (_in(space, each) for each in state.sites) if np.isfinite(other.z).all()]
    noise, none = noises.quantum_of(site) / math.sqrt(12), np.empty((0, space.size))
    fit = fits(gather(space, site, others, none, np.empty(0), noise, site.z[0]), in_z=scale.is_parameter)[0]
    v = space.v_of(site.z[0])[: space.size - scale.is_parameter]

    radius = _trust(site, others[-1]) if others else np.inf

    def worst(size: float) -> Target:
        if scale.is_parameter:
            z = scale.place(v, size)[-1]
            y = fit.features.of(np.r_[site.z[0, :-1], z], np.r_[site.x[0, :-1], size])[-1]
            model = fit.model.with_last_fixed(scale.space(size), y)
        else:
            model = replace(fit.model, space=scale.space(size))
        return solve([model], Goal(-1.0 if beta < 0 else 1.0, abs(beta)), v, radius)

    def level(size: float) -> float:
        return float(np.nan_to_num(worst(size).g))

    # Outwards from the present size, since a quadratic may have a second root far away.
    here, size = level(state.size), None
    ladder = [state.size + share * (bound - state.size) for share in (0.03, 0.1, 0.3, 1.0) for bound in scale.bounds]
    levels: dict[float, float] = {}
    for rung in ladder:
        levels[rung] = level(rung)
        if levels[rung] * here <= 0 and rung != state.size:
            size = float(brentq(level, rung, state.size, xtol=1e-9 * abs(rung - state.size), disp=False))
            break
    size = min(scale.bounds, key=lambda bound: abs(levels.get(bound, here))) if size is None else size
    size = float(np.clip(size, *scale.bounds))
    target, nudge = worst(size), 1e-4 * (scale.middle(*scale.bounds) - size or scale.bounds[1] - size)
    slope = (level(size + nudge) - target.g) / nudge / (length(target.gradient) or np.nan)
    return fit, size, target, slope if np.isfinite(slope) and slope else None


def _trust(site: Site, before: Site) -> float:
    """A gradient that has turned far calls for a shorter step than the last."""
    turn = length(unit(site.gradient) - unit(before.gradient))
    return np.inf if turn < 0.4 else max(NEAR_WITH_HESSIAN, 0.45 * length(site.z[0] - before.z[0]))


def _row(scale: Scale, size: float, site: Site, step: float) -> Iteration:
    model_space, space = scale.model_space(size), scale.space(size)
    u = space.to_u(model_space.v_of(site.z[0])[: space.size])
    gradient = space.to_u(model_space.by_v(site.gradient)[: space.size])
    slope = length(gradient) or 1.0
    beta = (site.g - gradient @ u) / slope
    return Iteration(u, space.joint.u_to_x(u), site.g, gradient, -gradient / slope, float(beta), step, np.nan, np.nan)
