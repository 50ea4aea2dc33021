"""What a textbook leaves out: runs that fail, the records, the stopping test, and saying why there is no answer."""

from collections.abc import Iterator

import numpy as np

from reliability_dask.core.asking import Asking, record
from reliability_dask.core.batches import Batch
from reliability_dask.core.problem import Problem
from reliability_dask.methods.form.findings import DesignPoint, SearchResult
from reliability_dask.numerics.differences.space import FARTHEST, length
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.iteration import BestPoint, Iteration
from reliability_dask.records.findings.result import Status, reported
from reliability_dask.records.inputs.settings import AnalysisSettings
from reliability_dask.records.spelling import listed

DEFAULT_STEP = 0.01
DEFAULT_TOLERANCE = 1e-3
MOST_RETREATS = 12  # halvings of a step whose end the model cannot evaluate
SHORTER_STEPS = (1 / 4, 1 / 16)  # of the difference step, where a perturbation fails on both sides
LONGEST_CYCLE = 16
CYCLE_GAP = 1e-3  # of a step; an oscillation that dies more slowly than this needs thousands of iterations
ALONG_SURFACE = 0.05  # an axis with a smaller α lies in the tangent plane
FAR = 8.0  # Φ(−8) is below the precision of 1 − p, so bounded variables stop moving here


def step_of(settings: AnalysisSettings) -> float:
    return settings.step or DEFAULT_STEP


class NoAnswerError(Exception):
    def __init__(self, status: Status, message: str, best: BestPoint | None = None) -> None:
        self.result = SearchResult(status, message, best=best)


class Iterates:
    """Those of one search. Its generators raise NoAnswerError."""

    def __init__(self, problem: Problem, *, is_inverse: bool) -> None:
        self._problem, self._is_inverse = problem, is_inverse
        self._name = problem.settings.search.upper()
        self._rows: list[Iteration] = []
        self._moved = np.zeros(problem.transform.size, bool)  # axes along which G has differed
        self._signs: set[bool] = set()  # whether g was safe, at each iterate

    def differences(self, u: Vector) -> Asking[tuple[Vector, float, Vector]]:
        """The iterate, G and its gradient. Where the model gives no value, the iterate goes halfway back."""
        self._retreats, sidesteps, is_new = 0, [np.ones(len(u)), np.eye(len(u))[0]], True
        while True:
            g, step = yield from self._stencil(u, is_new)
            is_new, gradient = False, _gradient(g, step, len(u))
            if np.isnan(gradient).any():
                u = self._retreat(u)
                continue
            self._moved |= (np.nan_to_num(g[1:] - g[0]).reshape(-1, len(u)) != 0).any(axis=0)
            self._signs.add(bool(g[0] > 0))
            rise = np.abs(gradient).max() * step
            if not self._rows and sidesteps and rise < 0.05 * (np.nanmax(g[0] - g[1:]) - 1e-3 * abs(g[0])):
                u = self._problem.start + 3 * step * sidesteps.pop(0)  # on a ridge, a central difference cancels
                continue
            if rise <= 4 * np.spacing(abs(g[0])):
                raise self._flat(u)
            self._u, self._g, self._step, self._gradient = u, g, step, gradient
            return u, float(g[0]), gradient

    def _stencil(self, u: Vector, is_new: bool) -> Asking[tuple[Vector, float]]:
        """G at u and beside it, and the step. If a perturbation fails, it tries the other side, then shorter steps."""
        problem, usual = self._problem, step_of(self._problem.settings)
        tries: list[tuple[float, tuple[int, ...]]] = (
            [(usual, (1,))] if problem.settings.differences == "forward" else []
        )
        tries += [(usual * share, (1, -1)) for share in (1.0, *SHORTER_STEPS)]
        for number, (step, sides) in enumerate(tries):
            offsets = np.vstack([np.zeros(len(u)), *(side * step * np.eye(len(u)) for side in sides)])
            with np.errstate(all="ignore"):
                x = problem.transform.u_to_x(u + offsets)
            if not np.isfinite(x).all():  # so far out that the transform overflows: no model should be given that
                return np.full(len(x), np.nan), step
            beside = np.tile(x[0], (len(x), 1)) if problem.case.has_gradients else None
            batch = Batch(x, "search", is_new and not number, beside=beside, best_point=self._best)
            g = (yield from problem.ask(batch)).g[:, 0]
            g = np.where(np.isfinite(g), g, np.nan)
            if np.isnan(g[0]) or not np.isnan(_gradient(g, step, len(u))).any():
                break
        return g if np.isfinite(g[0]) else g * np.nan, step

    def _retreat(self, u: Vector) -> Vector:
        if not self._rows:
            advice = "Correct the model, or give a start_x where it runs."
            raise NoAnswerError("model-failed", f"The model gave no value at or around the start point. {advice}")
        if self._retreats == MOST_RETREATS:
            advice = "Make the model run there, or narrow the variables with truncate."
            message = f"The model gave no value however short the next step. {advice}"
            raise self._never_crosses(u) or NoAnswerError("model-failed", message)
        self._retreats += 1
        return (u + self._rows[-1].u) / 2

    def have_converged(self, beta: float) -> Asking[bool]:
        """Record the iteration, and test it."""
        u, gradient, last = self._u, self._gradient, self._rows[-1] if self._rows else None
        alpha, problem = -gradient / length(gradient), self._problem
        changes = (abs(beta - last.beta), length(gradient - last.gradient)) if last else (np.nan, np.nan)
        x, change = problem.transform.u_to_x(u), length(beta * alpha - u)
        row = Iteration(u, x, float(self._g[0]), gradient, alpha, beta, change, *changes, problem.label)
        self._rows.append(row)
        yield from record(row)
        if not self._retreats and (last or not self._is_inverse) and self._is_within_tolerances(row):
            return True
        if all(length(each.u) > FARTHEST + 1 for each in self._rows[-3:]) and (lost := self._never_crosses(u)):
            raise lost
        for period, earlier in enumerate(reversed(self._rows[-LONGEST_CYCLE - 1 : -1]), start=2):
            if length(beta * alpha - earlier.u) < CYCLE_GAP * change:
                message = (
                    f"{self._name} cycles: it returns to the same point every {period} iterations. "
                    'Use search = "auto", or a larger step if the output is noisy.'
                )
                raise NoAnswerError("stalled", message, self._best)
        return False

    def _is_within_tolerances(self, row: Iteration) -> bool:
        """A change that is NaN, as on the first iteration, is within none."""
        settings = self._problem.settings
        tests = [
            (settings.tolerance_u, row.change_u),
            (False if self._is_inverse else settings.tolerance_beta, row.change_beta),
            (settings.tolerance_gradient, row.change_gradient / max(1.0, length(row.gradient))),
        ]
        held = [change <= (tolerance or DEFAULT_TOLERANCE) for tolerance, change in tests if tolerance is not False]
        return bool(held) and all(held)

    @property
    def _best(self) -> BestPoint | None:
        """These searches rank no iterates, so it is the last."""
        row = self._rows[-1] if self._rows else None
        return BestPoint(row.u, float(np.copysign(length(row.u), row.beta)), row.g) if row else None

    def design_point(self, u: Vector) -> DesignPoint:
        row = self._rows[-1]
        return DesignPoint(u, row.beta, row.g, row.gradient, row.x, anchor_u=row.u)

    def result(self, point: DesignPoint) -> SearchResult:
        checks = (reported("saddle", "skipped", "The textbook search does not look for a saddle."),)
        inert = tuple(np.flatnonzero(self._problem.used & ~self._moved).tolist())
        return SearchResult("converged", "", (point,), tuple(self._saddle_warning()), checks, inert=inert)

    def _saddle_warning(self) -> Iterator[str]:
        """Central differences give the curvature along each axis for nothing, and some may lie along the surface."""
        row, g, size = self._rows[-1], self._g, len(self._u)
        if len(g) < 1 + 2 * size:
            return
        curvatures = (g[1 : 1 + size] + g[1 + size :] - 2 * g[0]) / self._step**2 / length(row.gradient)
        is_saddle = (np.abs(row.alpha) < ALONG_SURFACE) & (1 + row.beta * curvatures < -ALONG_SURFACE)
        # Noise would curve every axis at random, so that along which g slopes has to look smooth.
        if (
            is_saddle.any()
            and not abs(curvatures[np.abs(row.alpha).argmax()]) > np.abs(curvatures[is_saddle]).max() / 4
        ):
            names = listed(name for name, bends in zip(self._problem.transform.names, is_saddle, strict=True) if bends)
            yield (
                f"This point is a saddle: the surface bends towards the median point along {names}, so a nearer design "
                'point exists and the answer is unsafe. Use search = "auto".'
            )

    def _never_crosses(self, u: Vector) -> NoAnswerError | None:
        if self._is_inverse or len(self._signs) != 1 or length(u) <= FAR:
            return None
        found = "No failure was found" if True in self._signs else "No safe point was found"
        message = (
            f"{found}: g kept its sign as the search went out to ‖u‖ = {length(u):.3g}. "
            'Check the limit state (failure is g ≤ 0), or use search = "auto", which looks in other directions.'
        )
        return NoAnswerError("no-failure-found" if True in self._signs else "no-safe-point-found", message, self._best)

    def _flat(self, u: Vector) -> NoAnswerError:
        message = (
            f"The gradient is flat at {'an iterate' if self._rows else 'the start point'}, so {self._name} has no "
            'direction. Use search = "auto", another start_x, or a larger step if the output is rounded.'
        )
        return self._never_crosses(u) or NoAnswerError("stalled", message)


def _gradient(g: Vector, step: float, size: int) -> Vector:
    """Central differences where both sides have a value, and one-sided ones elsewhere."""
    centre, ahead, behind = g[0], g[1 : size + 1], g[size + 1 :]
    if not behind.size:
        return (ahead - centre) / step
    one_sided = np.where(np.isnan(ahead), centre - behind, ahead - centre) / step
    return np.where(np.isnan(ahead - behind), one_sided, (ahead - behind) / (2 * step))
