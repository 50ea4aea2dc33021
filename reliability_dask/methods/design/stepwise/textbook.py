"""The textbook searches, HLRF and AMV, with no safeguard but a retreat from runs that fail.

Both repeat u ← β α. HLRF takes β = α·u + G/‖∇G‖, and AMV takes the target. Neither depends on the width.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.batches import Batch, Values
from reliability_dask.core.method import Neighbour
from reliability_dask.methods.design.stepwise.problem import Problem
from reliability_dask.methods.form.findings import DesignPoint, SearchResult
from reliability_dask.methods.steps import Ask, Done
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.iteration import BestPoint, Iteration
from reliability_dask.records.plain import plain
from reliability_dask.records.result import Check
from reliability_dask.records.settings import AnalysisSettings
from reliability_dask.records.spelling import listed

DEFAULT_STEP = 0.01
DEFAULT_TOLERANCE = 1e-3
MOST_RETREATS = 12  # halvings of a step whose end the model cannot evaluate
RETRY_STEPS = (1.0, 1.0, 1 / 4, 1 / 16)  # fractions of the difference step, for each try at one gradient
LONGEST_CYCLE = 16
CYCLE_GAP = 1e-3  # of a step; an oscillation that dies more slowly than this needs thousands of iterations
ALONG_SURFACE = 0.05  # an axis with a smaller α lies in the tangent plane
FAR = 8.0  # Φ(−8) is below the precision of 1 − p, so bounded variables stop moving here
BEYOND_REACH = 38.0  # Φ(−38) underflows

CHECKS = (
    Check(name="saddle", done=False, outcome="skipped", detail="The textbook search does not look for a saddle."),
    Check(
        name="nearer design point",
        done=False,
        outcome="skipped",
        detail="The textbook search does not look for other design points.",
    ),
)


@plain
class TextbookState:
    u: Vector
    moved: Mask  # axes along which G has differed
    previous: Iteration | None = None
    visited: tuple[Vector, ...] = ()  # the last few iterates
    retreats: int = 0
    retries: int = 0
    sidesteps: int = 0
    seen_safe: bool = False
    seen_failing: bool = False


def start(problem: Problem, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[SearchResult]:
    u = problem.start_u()
    return _ask(problem, TextbookState(u, np.zeros(u.size, bool)), iterates=True)


def resume(problem: Problem, last: Iteration) -> Ask | Done[SearchResult]:
    """Go on from a recorded iteration, through the same points as a search that was never interrupted."""
    state = TextbookState(last.beta * last.alpha, last.gradient != 0, last, (last.u,))
    return _ask(problem, state, iterates=True)


def advance(problem: Problem, state: TextbookState, values: Values, width: int) -> Ask | Done[SearchResult]:
    g = np.where(np.isfinite(values.g), values.g, np.nan)
    if np.isnan(g[0]):
        return _retreat(problem, state)
    gradient = _gradient(g, _step(problem.settings, state), state.u.size)
    if np.isnan(gradient).any():
        return _retry(problem, state)
    state = replace(
        state,
        moved=state.moved | (np.nan_to_num(g[1:] - g[0]).reshape(-1, state.u.size) != 0).any(axis=0),
        seen_safe=state.seen_safe or bool(g[0] > 0),
        seen_failing=state.seen_failing or bool(g[0] <= 0),
    )
    rise = np.abs(gradient).max() * _step(problem.settings, state)
    if state.previous is None and state.sidesteps < 2 and rise < 0.05 * (np.nanmax(g[0] - g[1:]) - 1e-3 * abs(g[0])):
        # The start lies on a ridge, whose two sides cancel in a central difference.
        way = np.eye(state.u.size)[0] if state.sidesteps else np.ones(state.u.size)
        beside = problem.start_u() + 3 * _step(problem.settings, state) * way
        return _ask(problem, replace(state, u=beside, sidesteps=state.sidesteps + 1), iterates=False)
    if rise <= 4 * np.spacing(abs(g[0])):
        return Done(_flat(problem, state))
    row = _iteration(problem, state, float(g[0]), gradient)
    if ending := _ending(problem, state, row):
        if ending.status == "converged":
            return Done(replace(ending, warnings=_saddle_warning(problem, state, row, g)), (row,))
        return Done(replace(ending, best=_best(problem, row)), (row,))
    visited = (*state.visited, state.u)[-LONGEST_CYCLE:]
    following = replace(state, u=row.beta * row.alpha, previous=row, visited=visited, retreats=0, retries=0)
    return replace(_ask(problem, following, iterates=True), iterations=(row,))


def best_point(problem: Problem, state: TextbookState) -> BestPoint | None:
    return None if state.previous is None else _best(problem, state.previous)


def _best(problem: Problem, row: Iteration) -> BestPoint:
    """These searches rank no iterates, so it is the last."""
    return BestPoint(row.u, float(np.copysign(np.linalg.norm(row.u), row.beta)), row.g)


def _saddle_warning(problem: Problem, state: TextbookState, row: Iteration, g: Vector) -> tuple[str, ...]:
    """Central differences give the curvature along each axis for nothing, and some axes may lie along the surface."""
    size, step = row.u.size, _step(problem.settings, state)
    if len(g) < 1 + 2 * size:
        return ()
    curvatures = (g[1 : 1 + size] + g[1 + size :] - 2 * g[0]) / step**2 / np.linalg.norm(row.gradient)
    # Noise would curve every axis at random, so that along which g slopes has to look smooth.
    is_saddle = (np.abs(row.alpha) < ALONG_SURFACE) & (1 + row.beta * curvatures < -ALONG_SURFACE)
    if not is_saddle.any() or abs(curvatures[np.abs(row.alpha).argmax()]) > np.abs(curvatures[is_saddle]).max() / 4:
        return ()
    names = listed(name for name, bends in zip(problem.joint.names, is_saddle, strict=True) if bends)
    return (
        f"This point is a saddle: the surface bends towards the median point along {names}, so a nearer design point "
        'exists and the answer is unsafe. Use search = "auto".',
    )


def _step(settings: AnalysisSettings, state: TextbookState) -> float:
    return (settings.step or DEFAULT_STEP) * RETRY_STEPS[state.retries]


def _ask(problem: Problem, state: TextbookState, *, iterates: bool) -> Ask | Done[SearchResult]:
    """The centre and its perturbations along the axes of u, as one batch."""
    axes = _step(problem.settings, state) * np.eye(state.u.size)
    forward = problem.settings.differences == "forward" and not state.retries
    offsets: Matrix = np.vstack([np.zeros_like(state.u), axes, *(() if forward else (-axes,))])
    with np.errstate(all="ignore"):
        x = problem.joint.u_to_x(state.u + offsets)
    if not np.isfinite(x).all():  # so far out that the transform overflows: no model should be given that
        return _retreat(problem, state, iterates=iterates)
    return Ask(
        state, Batch(x, "search", iterates, beside=np.tile(x[0], (len(x), 1)) if problem.has_gradients else None)
    )


def _gradient(g: Vector, step: float, size: int) -> Vector:
    """Central differences where both sides have a value, and one-sided ones elsewhere."""
    centre, ahead, behind = g[0], g[1 : size + 1], g[size + 1 :]
    if not behind.size:
        return (ahead - centre) / step
    one_sided = np.where(np.isnan(ahead), centre - behind, ahead - centre) / step
    return np.where(np.isnan(ahead - behind), one_sided, (ahead - behind) / (2 * step))


def _retry(problem: Problem, state: TextbookState) -> Ask | Done[SearchResult]:
    """A perturbation failed: take the other side, then shorter steps."""
    was_central = problem.settings.differences != "forward"
    retries = max(state.retries + 1, 2 if was_central else 1)
    if retries == len(RETRY_STEPS):
        return _retreat(problem, state)
    return _ask(problem, replace(state, retries=retries), iterates=False)


def _retreat(problem: Problem, state: TextbookState, *, iterates: bool = False) -> Ask | Done[SearchResult]:
    """The iterate cannot be used: go halfway back to the last one that could."""
    if state.previous is None:
        advice = "Correct the model, or give a start_x where it runs."
        return Done(SearchResult("model-failed", f"The model gave no value at or around the start point. {advice}"))
    if state.retreats == MOST_RETREATS:
        if _ran_away(state):
            return Done(_never_crosses(state))
        advice = "Make the model run there, or narrow the variables with truncate."
        return Done(SearchResult("model-failed", f"The model gave no value however short the next step. {advice}"))
    halfway = replace(state, u=(state.u + state.previous.u) / 2, retreats=state.retreats + 1, retries=0)
    return _ask(problem, halfway, iterates=iterates)


def _iteration(problem: Problem, state: TextbookState, g: float, gradient: Vector) -> Iteration:
    norm = float(np.linalg.norm(gradient))
    alpha = -gradient / norm
    beta = float(alpha @ state.u) + g / norm if problem.target_beta is None else problem.target_beta
    last = state.previous
    return Iteration(
        state.u,
        problem.joint.u_to_x(state.u),
        g,
        gradient,
        alpha,
        beta,
        change_u=float(np.linalg.norm(beta * alpha - state.u)),
        change_beta=np.nan if last is None else abs(beta - last.beta),
        change_gradient=np.nan if last is None else float(np.linalg.norm(gradient - last.gradient)),
    )


def _ending(problem: Problem, state: TextbookState, row: Iteration) -> SearchResult | None:
    if not state.retreats and _within_tolerances(problem, state, row):
        u = row.beta * row.alpha if problem.target_beta is None else row.u
        point = DesignPoint(u, row.beta, row.g, row.gradient, row.x, anchor_u=row.u)
        inert = tuple(np.flatnonzero(problem.used & ~state.moved).tolist())
        return SearchResult("converged", "", (point,), checks=CHECKS, inert=inert)
    recent = (*state.visited[-2:], state.u)
    if problem.target_beta is None and _ran_away(state) and all(np.linalg.norm(u) > BEYOND_REACH for u in recent):
        return _never_crosses(state)
    if period := _cycle_period(state, row):
        return SearchResult(
            "stalled",
            f"{problem.settings.search.upper()} cycles: it returns to the same point every {period} iterations. "
            'Use search = "auto", or a larger step if the output is noisy.',
        )
    return None


def _within_tolerances(problem: Problem, state: TextbookState, row: Iteration) -> bool:
    """A change that is NaN, as on the first iteration, is within no tolerance."""
    settings = problem.settings
    if problem.target_beta is not None and state.previous is None:
        return False  # the start need not lie on the sphere
    tests = [
        (settings.tolerance_u, row.change_u),
        (settings.tolerance_beta if problem.target_beta is None else False, row.change_beta),
        (settings.tolerance_gradient, row.change_gradient / max(1.0, float(np.linalg.norm(row.gradient)))),
    ]
    held = [change <= (tolerance or DEFAULT_TOLERANCE) for tolerance, change in tests if tolerance is not False]
    return bool(held) and all(held)


def _cycle_period(state: TextbookState, row: Iteration) -> int | None:
    following = row.beta * row.alpha
    for age, u in enumerate(reversed(state.visited), start=2):
        if np.linalg.norm(following - u) < CYCLE_GAP * row.change_u:
            return age
    return None


def _ran_away(state: TextbookState) -> bool:
    return state.seen_safe != state.seen_failing and bool(np.linalg.norm(state.u) > FAR)


def _never_crosses(state: TextbookState) -> SearchResult:
    found = "No failure was found" if state.seen_safe else "No safe point was found"
    return SearchResult(
        "no-failure-found" if state.seen_safe else "no-safe-point-found",
        f"{found}: g kept its sign as the search went out to ‖u‖ = {np.linalg.norm(state.u):.3g}. "
        'Check the limit state (failure is g ≤ 0), or use search = "auto", which looks in other directions.',
    )


def _flat(problem: Problem, state: TextbookState) -> SearchResult:
    if problem.target_beta is None and _ran_away(state):
        return _never_crosses(state)
    where = "the start point" if state.previous is None else "an iterate"
    return SearchResult(
        "stalled",
        f"The gradient is flat at {where}, so {problem.settings.search.upper()} has no direction. "
        'Use search = "auto", another start_x, or a larger step if the output is rounded.',
    )
