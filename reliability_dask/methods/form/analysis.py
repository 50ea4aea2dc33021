"""FORM and SORM from start to result. The search and the estimate of the true probability share their runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.asking import Asking, together, workers
from reliability_dask.core.events import LimitState
from reliability_dask.core.method import Neighbour
from reliability_dask.core.problem import Problem
from reliability_dask.methods.form import results
from reliability_dask.methods.form.findings import Goal, Location
from reliability_dask.methods.form.location import Locator, Starts
from reliability_dask.methods.form.modes import Hunt
from reliability_dask.methods.form.sensitivities import sensitivities
from reliability_dask.methods.probability.estimate import ProbabilityEstimate
from reliability_dask.methods.probability.estimator import DesignPoints, Estimator
from reliability_dask.records.findings.result import CaseResult, Check, Conclusion, reported
from reliability_dask.records.methods.sampling import FormComparison

MOST_HUNTS = 4
WIDE = 6  # workers, over the runs of a gradient
NEARER = "nearer design point"


def form(problem: Problem, goal: Goal, neighbours: Sequence[Neighbour] = ()) -> Asking[Conclusion]:
    locator = Locator(problem, goal, neighbours)
    if problem.settings.estimate is None:
        return (yield from concluded(problem, goal, (yield from locator.locate())))
    estimator = Estimator(problem, problem.settings.target_beta)
    starts, _ = yield from first_starts(locator, estimator)
    search = locator.locate_from(starts)
    if estimator.uses_surrogate and problem.settings.hunts_modes:
        if (yield from is_wide(problem)):  # the second of the two fills what the first leaves idle
            location, estimate = yield from together(search, estimator.run())
        else:
            estimate, location = yield from together(estimator.run(), search)
    else:  # sampling the model itself gains much from knowing the design points
        location = yield from search
        estimate = yield from estimator.run(design_points_of(problem, location))
    location, check = yield from hunted(locator, location, estimate)
    if not estimate.has_seen(design_points_of(problem, location)):
        estimate = yield from estimator.run(design_points_of(problem, location))
    return _beside_form(with_estimate((yield from concluded(problem, goal, location, check)), estimate))


def first_starts(locator: Locator, estimator: Estimator, *, may_wait: bool = True) -> Asking[tuple[Starts, float]]:
    """The design points of a surrogate, and its g there. There are none if the study or a neighbour gives a start.

    With workers to spare, the first surrogate will do, so that the search begins at once. With few, a search that
    waits for a good one takes little more than a gradient.
    """
    problem = locator.problem
    has_start = problem.start.any() or all(each.has_neighbours for each in locator.searches.values())
    if has_start or not (estimator.uses_surrogate and problem.settings.hunts_modes):
        return {}, np.nan
    waits = may_wait and not (yield from is_wide(problem))
    surrogate = yield from estimator.learn() if waits else estimator.explore()
    return Hunt(locator, surrogate).first_starts() if surrogate else ({}, np.nan)


def is_wide(problem: Problem) -> Asking[bool]:
    return bool((yield from workers()) >= WIDE * (1 + problem.costly.sum()))


def hunted(
    locator: Locator, location: Location, estimate: ProbabilityEstimate
) -> Asking[tuple[Location, Check | None]]:
    """Search from wherever the estimate has met failure that the design points do not explain."""
    if not locator.problem.settings.hunts_modes:
        return location, None
    hunt, wants_all = Hunt(locator, estimate.surrogate), locator.problem.settings.design_points == "all"
    for _ in range(MOST_HUNTS):
        before = location
        if starts := (yield from hunt.further_starts(estimate)):
            location = yield from locator.locate(starts, are_close=hunt.has_surrogate)
        if not starts or not _has_gained(before, location, wants_all):
            break
    else:
        return location, reported(NEARER, "inconclusive", "More places promised one than could be searched from.")
    if not estimate.result["trusted"]:
        return location, reported(NEARER, "inconclusive", "None was found, but the sampling is not to be trusted.")
    where = "in any run, nor on the surrogate" if estimate.surrogate else "among the samples"
    return location, reported(NEARER, "passed", f"None {where}.")


def _has_gained(before: Location, now: Location, wants_all: bool) -> bool:
    if before.governing is None or now.governing is None:
        return now.governing is not before.governing
    moved = np.linalg.norm(now.governing.point.u - before.governing.point.u) > 0
    return bool(moved) or (wants_all and len(now.modes) > len(before.modes))


def design_points_of(problem: Problem, location: Location) -> DesignPoints:
    if (mode := location.governing) is None:
        return DesignPoints()
    is_single, is_safe = isinstance(problem.event, LimitState), bool(mode.point.beta >= 0)
    modes = [mode] if location.joint is not None or not (is_single or is_safe) else location.modes
    points = [each.point for each in modes]
    if location.joint is None and is_safe:
        followed = {point.piece for point in points}
        points += [point for each in location.members for point in each.pieces if point.piece not in followed]
    is_smooth = len(points) == 1 and is_single and not mode.on_corner
    return DesignPoints([point.u for point in points], is_safe, mode.point.gradient if is_smooth else None)


def concluded(problem: Problem, goal: Goal, location: Location, check: Check | None = None) -> Asking[Conclusion]:
    """With the sensitivities, which may take a round."""
    conclusion = results.conclusion(problem, goal, location)
    if location.governing is None:
        return conclusion
    result = conclusion.result
    result["sensitivities"], warnings = yield from sensitivities(problem, location.governing)
    result["warnings"] += warnings
    why = "verify = false" if problem.settings.search == "auto" else "this is a textbook search"
    result["checks"].insert(1, check or reported(NEARER, "skipped", f"Not looked for, since {why}."))
    return conclusion


def with_estimate(conclusion: Conclusion, estimate: ProbabilityEstimate) -> Conclusion:
    result = conclusion.result | CaseResult(sampling=estimate.result)
    result["warnings"] = [*result.get("warnings", ()), *estimate.warnings]
    result["checks"] = [*result.get("checks", ()), *estimate.checks]
    if result["status"] != "converged" and (probability := estimate.result.get("failure_probability")):
        result["message"] += f" Sampling needs no design point, and gives P_f = {probability:.2e}."
    return replace(conclusion, result=result, failures=estimate.failures)


def _beside_form(conclusion: Conclusion) -> Conclusion:
    result = conclusion.result
    sampled, beta, own, x = (
        result["sampling"],
        result["beta"],
        result["failure_probability"],
        result.get("design_point_x"),
    )
    if sampled and sampled["failure_probability"] and own and beta is not None and x:
        ratio = sampled["failure_probability"] / own
        sampled["form"] = FormComparison(
            beta=beta, failure_probability=own, ratio=ratio, design_point_x=x, source="search"
        )
    return conclusion


def checked(problem: Problem, stored: CaseResult) -> Asking[Conclusion]:
    """A stored result with a new estimate. Its search is not repeated."""
    points = [point["design_point_u"] for point in stored.get("design_points", ())]
    names = problem.transform.names
    known = [np.array([point[name] for name in names]) for point in points if point.keys() == set(names)]
    estimator = Estimator(problem, problem.settings.target_beta)
    estimate = yield from estimator.run(DesignPoints(known, (stored["beta"] or 0.0) >= 0))
    replaced = {check["name"] for check in estimate.checks}
    result = stored | CaseResult(checks=[each for each in stored.get("checks", ()) if each["name"] not in replaced])
    return _beside_form(with_estimate(Conclusion(result), estimate))
