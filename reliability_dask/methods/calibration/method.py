"""A calibration from start to result: fit the factors, check every member at them, and fit again if need be."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from reliability_dask.core.asking import Asking, together, workers
from reliability_dask.core.method import headline, method_of
from reliability_dask.core.problem import Problem
from reliability_dask.methods.calibration.family import Family
from reliability_dask.methods.calibration.histories import HistoryIndex
from reliability_dask.methods.calibration.indices import FirstOrderIndex, Index, SampledIndex
from reliability_dask.methods.calibration.least_squares import Fit, NoIndexError, betas_at, fitted
from reliability_dask.methods.calibration.shared_surrogate import SharedSurrogate
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.result import CaseResult, Conclusion
from reliability_dask.records.spelling import listed

T = TypeVar("T")

ALL_SAMPLES, FEWEST_SAMPLES = 120_000, 2000  # of an expression: for the family, and for a member
ON_SURROGATE = 0.5  # of those, since a prediction costs more
EXPRESSION_COV = 0.03  # of each member's check, where that costs no run; over time it is nearly that anyway
RESOLUTION, SURROGATE_RESOLUTION = 2e-3, 0.03  # of the slopes
MOST_LESSONS, MOST_CHECKS = 12, 4
SETTLED = 0.008  # in t: the factors' move by each of the last two lessons
CLOSE = 0.03  # in β: a change that calls for no new check
SIGNIFICANT = 3.0  # standard errors between a check and the fit
MOST_MODES = 16
RUNS_OF_A_CHECK = 8  # about, once other members have explored
BORNE_OUT = "The design point is the surrogate's, and a run of the model there bears it out."


def calibration(problem: Problem) -> Asking[Conclusion]:
    family = Family(problem)
    try:
        first, *others = yield from Calibrator(family).run()
    except NoIndexError as error:
        return Conclusion(_unanswered(family, error) | CaseResult(beta=None, failure_probability=None))
    return replace(first, others=tuple(others))


def _unanswered(family: Family, error: NoIndexError) -> CaseResult:
    if (runs := family.problem.known_runs()) is not None and runs.failed.all():
        return CaseResult(status="model-failed", message="Every run of the model has failed.")
    factors = listed(f"{name} = {value:.4g}" for name, value in family.factors(error.t).items())
    message = (
        f"Case {family.labels[error.position]} has no β at {factors}, or none that changes smoothly. See that it "
        'can both fail and survive there, as with method = "probability", and declare factors nearer the answer.'
    )
    return CaseResult(status="stalled", message=message)


class Calibrator:
    def __init__(self, family: Family) -> None:
        self._family, self._is_sampled = family, family.is_sampled
        self._surrogate = SharedSurrogate(family) if family.problem.case.has_model else None
        count = max(FEWEST_SAMPLES, ALL_SAMPLES // max(len(family), 6))
        self._count = int(count * (ON_SURROGATE if self._surrogate else 1))
        self._indices = [self._index(position) for position in range(len(family))]
        self._offsets = np.zeros(len(family))  # by which a check has found the fit's β wrong

    def _index(self, position: int) -> Index:
        family, shared = self._family, self._surrogate
        if family.time:
            return HistoryIndex(family, position, self._count, lambda: shared.fit if shared else None)
        return SampledIndex(family, position, self._count) if self._is_sampled else FirstOrderIndex(family, position)

    def run(self) -> Asking[list[Conclusion]]:
        family = self._family
        fit = yield from self._first_fit()
        for checks in range(1, MOST_CHECKS + 1):
            members = yield from self._checked(fit)
            if self._surrogate:
                yield from self._surrogate.refit(fit.t)
            has_changed = yield from self._correct(fit.t, members)
            again = (yield from self._fitted(fit.t)) if has_changed or self._surrogate else fit
            is_confirmed = _size(family, again.slopes @ (again.t - fit.t)) < CLOSE
            if is_confirmed or checks == MOST_CHECKS:
                break
            fit = again
        betas = np.array([headline(each.result).beta for each in members], float)
        points = fit.t, family.point(family.rounded(fit.t)), family.start
        found = []
        for t in points:
            found.append((yield from self._cheaply(betas_at(self._indices, t))))
        # The change is better known than either end, since both have the same samples.
        rounded, before = betas + found[1] - found[0], self._offsets + found[2]
        fit = replace(again, t=fit.t, is_settled=again.is_settled and is_confirmed)
        return _concluded(family, fit, members, betas, before, rounded)

    def _cheaply(self, method: Asking[T]) -> Asking[T]:
        """On the surrogate, if there is one."""
        return self._surrogate.answered(method) if self._surrogate else (yield from method)

    def _fitted(self, t: Vector) -> Asking[Fit]:
        resolution = SURROGATE_RESOLUTION if self._surrogate else RESOLUTION
        return self._cheaply(fitted(self._family, self._indices, t, self._offsets, resolution))

    def _first_fit(self) -> Asking[Fit]:
        """From the declared factors, or else from the middle of their bounds."""
        family, reach = self._family, max(3.0, float(np.abs(self._family.targets).max()))
        try:
            return (yield from self._learnt(family.start, reach))
        except NoIndexError:
            return (yield from self._learnt((family.low + family.high) / 2, 1.5 * reach))

    def _learnt(self, t: Vector, reach: float) -> Asking[Fit]:
        """A surrogate is taught where the members fail at its best factors, until that moves them no more."""
        if self._surrogate and not (yield from self._surrogate.explore(t, reach)):
            if self._is_sampled:
                raise NoIndexError(0, t)
            self._surrogate = None
        if self._surrogate is None:
            return (yield from self._fitted(t))
        yield from self._cheaply(betas_at(self._indices, t))
        moves = [np.inf]
        while max(moves[-2:]) > SETTLED and len(moves) <= MOST_LESSONS:
            yield from self._surrogate.teach(self._indices, t)
            fit = yield from self._fitted(t)
            moves.append(np.abs(fit.t - t).max())
            t = fit.t
        return fit

    def _checked(self, fit: Fit) -> Asking[list[Conclusion]]:
        """Each member's own analysis, on the model itself.

        They go in growing waves, or all would explore the same places. The safest lead, since they look farthest out.
        """
        if self._surrogate and not self._is_sampled:
            return (yield from self._confirmed(self._surrogate, fit.t))
        waiting, found = np.argsort(-fit.betas.round(2), kind="stable").tolist(), dict[int, Conclusion]()
        while waiting:
            count = max(2 * len(found), (yield from workers()) // RUNS_OF_A_CHECK) if found else 1
            wave, waiting = waiting[:count], waiting[count:]
            found |= zip(wave, (yield from together(*(self._analysis(each, fit.t) for each in wave))), strict=True)
        return [found[position] for position in sorted(found)]

    def _confirmed(self, surrogate: SharedSurrogate, t: Vector) -> Asking[list[Conclusion]]:
        """To first order: the surrogate's analyses, once a run at each design point has borne them out.

        β is stationary there, so one run tells nearly as much as a search, which follows only if runs keep disagreeing.
        """
        confirmed: dict[int, Conclusion] = {}
        expected = dict(enumerate(surrogate.answered(betas_at(self._indices, t))))
        for _ in range(MOST_CHECKS):
            points = {position: self._indices[position].modes for position, own in expected.items() if np.isfinite(own)}
            anchors, before, expected = (yield from surrogate.run_at(points, t)), expected, {}
            for position, anchor in anchors.items():
                found = surrogate.answered(self._analysis(position, t))
                if abs((beta := np.array(headline(found.result).beta, float)) - before[position]) < CLOSE:
                    result = found.result | CaseResult(message=BORNE_OUT)
                    confirmed[position] = replace(found, result=result, anchor_x=anchor)
                else:
                    expected[position] = beta
        others = [position for position in range(len(self._family)) if position not in confirmed]
        confirmed |= zip(others, (yield from together(*(self._analysis(each, t) for each in others))), strict=True)
        return [confirmed[position] for position in range(len(self._family))]

    def _analysis(self, position: int, t: Vector) -> Asking[Conclusion]:
        if isinstance(index := self._indices[position], FirstOrderIndex):
            return index.analysed(t)
        problem = self._family.member(position, t)
        if not (problem.case.has_model or problem.settings.sampling or self._family.time):
            sampling = replace(SampleSpace(problem).settings, cov=EXPRESSION_COV)
            problem = problem.with_settings(replace(problem.settings, sampling=sampling))
        return method_of(problem.case).solve(problem, ())

    def _correct(self, t: Vector, members: list[Conclusion]) -> Asking[bool]:
        """Where a check contradicts the fit, the samples go where it met failure. What is left becomes an offset."""
        checked, errors = np.array([self._with_error(each.result) for each in members], float).T
        if not (self._surrogate or self._is_sampled):
            return False
        before, betas = self._offsets, (yield from self._cheaply(betas_at(self._indices, t)))
        is_wrong = np.abs(checked - betas - before) > SIGNIFICANT * errors
        for position in np.flatnonzero(is_wrong).tolist():
            index, failures = self._indices[position], members[position].failures
            if isinstance(index, SampledIndex) and failures:
                space, (x, weights) = SampleSpace(self._family.member(position, t)), failures
                v = space.v_of(space.rng().choice(x, MOST_MODES, p=weights / weights.sum()))
                index.restart(v[np.isfinite(v).all(axis=1)])
                betas[position] = yield from self._cheaply(index.beta(t))
        apart = np.nan_to_num(checked - betas)
        # A bias that all members share shows in their mean, though in none alone.
        mean, spread = self._family.weights @ apart, np.linalg.norm(np.nan_to_num(self._family.weights * errors))
        common = mean if abs(mean) > SIGNIFICANT * spread else 0.0
        self._offsets = np.where(np.abs(apart - common) > SIGNIFICANT * errors, apart, common)
        return bool(is_wrong.any() or common)

    def _with_error(self, result: CaseResult) -> tuple[float | None, float]:
        """A check's β, and the standard error of its difference from the fit's. A cov is about β times that of β."""
        beta, sampled = headline(result).beta, result.get("sampling")
        if beta is None or not sampled:
            return beta, 0.0
        return beta, float(np.hypot(sampled.get("cov") or 0.0, 2.5 / np.sqrt(self._count)) / max(1.0, abs(beta)))


def _size(family: Family, changes: Vector) -> float:
    return family.misfit(family.targets + changes)


def _concluded(
    family: Family, fit: Fit, members: list[Conclusion], betas: Vector, before: Vector, rounded: Vector
) -> list[Conclusion]:
    undetermined, factors = fit.undetermined(family), family.factors(fit.t)
    ends = {"lower": family.factors(family.low), "upper": family.factors(family.high)}
    shared: dict[str, Any] = {
        "before": family.factors(family.start),
        "rounded": family.rounded(fit.t),
        "misfit": _number(family.misfit(betas)),
        "misfit_before": _number(family.misfit(before)),
        "misfit_rounded": _number(family.misfit(rounded)),
        "undetermined": undetermined,
        "at_bounds": {name: side for side, end in ends.items() for name in factors if factors[name] == end[name]},
    }
    warnings = [_undetermined(family, fit)] if undetermined else []
    if not fit.is_settled or np.isnan(family.misfit(betas)):
        warnings.append(
            "Better factors may lie close by: the members' own analyses did not confirm the fit, as may happen where "
            "β jumps or runs fail. Each β is right for these factors. Declare them, and repeat the command."
        )
    conclusions = []
    for i, each in enumerate(members):
        own = {"weight": family.weights[i], "beta_before": before[i], "beta_rounded": rounded[i]}
        result = each.result | CaseResult(design=factors, warnings=[*each.result.get("warnings", ()), *warnings])
        result["calibration"] = {key: _number(value) for key, value in own.items()} | shared
        conclusions.append(replace(each, result=result, memory=None))
    return conclusions


def _undetermined(family: Family, fit: Fit) -> str:
    names, count = fit.undetermined(family), len(fit.free)
    said = f"The family does not determine {listed(names)}"
    if len(names) == count:
        said += ": no β changes with " + ("it" if count == 1 else "them")
    elif count == 1:
        way = fit.free[0] / fit.free[0][np.abs(fit.free[0]).argmax()] * 0.01 * family.rates(fit.t)
        changes = (f"{name} by {own:+.2g}" for name, own in zip(family.names, way, strict=True) if name in names)
        said += f", but only their joint effect: changing {listed(changes)} leaves every β as it is"
    else:
        said += ", but only their joint effect"
    remedy = f"Take {'one' if count == 1 else count} of them out of solve_for, or add members that tell them apart."
    return f"{said}. These values are one answer of many, near the declared ones. {remedy}"


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
