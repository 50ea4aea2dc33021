"""First differences from the solver's own gradients.

A row that lies `beside` a point is answered from the tangent plane of that point's outputs. What the limit state does
with the outputs thus stays exact, and an input that the solver leaves out simply gets its run.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reliability_dask.core.batches import Batch, merge
from reliability_dask.driver.known.ledger import Ledger
from reliability_dask.driver.known.points import Point, points_of
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.findings.evaluation import Attempt, Value
from reliability_dask.records.inputs.case import Case
from reliability_dask.study import Study
from reliability_dask.study.quantities import sole_output_name

TEST_STEPS = 2.0, 4.0  # the test moves each input by this many of its difference steps, to rise above the noise
TOLERANCE = 0.02  # of the change that the inputs make in quadrature; a smaller error hardly moves β
MINOR = 0.1  # an element of an array that changes less than this share of the most is held to that share
PRINTED = 2e-5  # relative: the rounding of an output with five digits

UNTESTED = "The solver's gradients could not be tested against a difference, since the runs for that failed."
DISAGREE = (
    "The solver's gradient of {name} disagrees with a difference: it predicts a change of {predicted:.3g}, and a run "
    "shows {actual:.3g}. Differences were used instead. Check the order and the units in model.gradients, and that "
    "the output is not noisy."
)


@dataclass(frozen=True, eq=False)
class _Neighbours:
    """The rows of a batch that a tangent plane may serve, as far as is known."""

    rows: Vector
    points: list[Point]
    centres: list[Point]


@dataclass(frozen=True, eq=False)
class _Tangent:
    run: Attempt
    outputs: Mapping[str, Value]  # those that the limit states read
    slopes: Mapping[str, Matrix]  # a row for each element of the output, a column for each input
    left_out: Mask  # the inputs that lack a slope

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [slopes.shape for slopes in self.slopes.values()]

    def change(self, name: str, step: Vector) -> Any:
        moved = step != 0
        return (self.slopes[name][:, moved] @ step[moved]).reshape(np.shape(self.outputs[name]))


class SolverGradients:
    """One for all the cases of a study."""

    def __init__(self, study: Study, ledger: Ledger, warnings: list[str]) -> None:
        self._study, self._ledger, self._warnings = study, ledger, warnings
        self._in_use = study.base.has_gradients
        self._tested = False
        self._latest: _Tangent | None = None

    def to_run(self, case: Case, batch: Batch) -> Batch:
        """The rows that need runs, the points that the others lie beside, and the test. Ask again when those are in."""
        near = self._neighbours(case, batch)
        if not near.rows.size or batch.beside is None:
            return batch
        test = None if self._tested else self._test(case, batch, near)
        if not self._in_use:
            return batch
        own = batch.take(np.setdiff1d(np.arange(len(batch.x)), near.rows))
        is_spare = np.zeros(len(batch.x), bool) if batch.optional is None else batch.optional
        firsts = {(centre.key, is_spare[row]): row for row, centre in zip(near.rows, near.centres, strict=True)}
        centres = replace(batch, x=batch.beside).take(np.array(list(firsts.values())))
        return replace(merge([own, centres, *filter(None, [test])]), beside=None)

    def attempts(self, case: Case, batch: Batch) -> dict[int, Attempt | None]:
        """By row, for those that `to_run` left out. A row shares the fate of a point that gave no outputs."""
        near = self._neighbours(case, batch)
        found = {}
        for row, point, centre in zip(near.rows.tolist(), near.points, near.centres, strict=True):
            if (tangent := self._tangent(centre)) is None:
                found[row] = self._ledger.outcome(centre.key)
                continue
            step = _flat(point) - _flat(centre)
            moved = {name: value + tangent.change(name, step) for name, value in tangent.outputs.items()}
            found[row] = replace(tangent.run, outputs=moved, folder=None)
        return found

    def _neighbours(self, case: Case, batch: Batch) -> _Neighbours:
        if batch.beside is None or not self._in_use:
            return _Neighbours(np.zeros(0, int), [], [])
        rows = np.flatnonzero(np.isfinite(batch.beside).all(axis=1))
        points, centres = (
            points_of(self._study, case, replace(batch, x=x).take(rows)) for x in (batch.x, batch.beside)
        )
        served = [
            (row, point, centre)
            for row, point, centre in zip(rows, points, centres, strict=True)
            if point and centre and point.key != centre.key and self._may_serve(centre, point)
        ]
        return _Neighbours(np.array([s[0] for s in served], int), [s[1] for s in served], [s[2] for s in served])

    def _may_serve(self, centre: Point, point: Point) -> bool:
        """Until the centre has been run, the inputs that were last left out are expected to be so again."""
        known = self._tangent(centre) or self._latest
        return known is None or not (known.left_out & (_flat(point) != _flat(centre))).any()

    def _tangent(self, point: Point) -> _Tangent | None:
        """None unless the point has been run, and gave outputs."""
        run = self._ledger.outcome(point.key)
        if run is None or run.outputs is None:
            return None
        if self._latest is None or self._latest.run is not run:
            slopes, size = self._ledger.model.jacobians(point.inputs, run.outputs), len(_flat(point))
            needed = self._study.limit_states.outputs or [sole_output_name(run.outputs)]
            outputs = {name: run.outputs[name] for name in needed}
            slopes = {name: slopes.get(name, np.full((np.size(outputs[name]), size), np.nan)) for name in outputs}
            self._latest = _Tangent(run, outputs, slopes, np.isnan(np.vstack(list(slopes.values()))).any(axis=0))
        return self._latest

    def _test(self, case: Case, batch: Batch, near: _Neighbours) -> Batch | None:
        """Judge the gradients if the runs for that are in, and else return those that are needed.

        All inputs move at once, by uneven steps. Errors can cancel in one such move, so there is a second, in which
        every other input goes the opposite way.
        """
        assert batch.beside is not None
        centre = near.centres[0]
        rows = near.rows[[other.key == centre.key for other in near.centres]]
        steps = np.abs(batch.x[rows] - batch.beside[rows]).max(axis=0)
        signs = np.array([np.ones(len(steps)), (-1) ** np.cumsum(steps > 0)])
        x = batch.beside[rows[0]] + signs * np.random.default_rng(0).uniform(*TEST_STEPS, signs.shape) * steps
        test = replace(batch.take(rows[[0, 0]]), x=x, optional=None, purposes=("checks", "checks"))
        points, start = list(filter(None, points_of(self._study, case, test))), self._tangent(centre)
        if start is None:  # after a failure, the next stencil will do
            return test if self._ledger.outcome(centre.key) is None else None
        if any(self._ledger.outcome(point.key) is None for point in points):
            return test
        self._tested = True
        ends = [(end, point) for point in points if (end := self._tangent(point)) and end.shapes == start.shapes]
        problems = (_disagreement(start, end, _flat(point) - _flat(centre)) for end, point in ends)
        if problem := next(filter(None, problems), None):
            self._warnings.append(problem)
            self._in_use = False
        elif not ends:
            self._warnings.append(UNTESTED)
        return None


def _disagreement(start: _Tangent, end: _Tangent, step: Vector) -> str | None:
    """The change should lie between what the slopes at the two ends predict."""
    for name, value in start.outputs.items():
        scale = np.linalg.norm(np.nan_to_num(start.slopes[name]) * step, axis=1)
        first, second = np.ravel(start.change(name, step)), np.ravel(end.change(name, step))
        actual = np.ravel(end.outputs[name] - value)
        slack = TOLERANCE * np.maximum(scale, MINOR * scale.max()) + PRINTED * np.abs(value)
        excess = np.maximum(np.fmin(first, second) - actual, actual - np.fmax(first, second)) - slack
        if excess.max() > 0:
            worst = int(excess.argmax())
            label = f"{name}[{worst}]" if np.ndim(value) else name
            return DISAGREE.format(name=label, predicted=first[worst], actual=actual[worst])
    return None


def _flat(point: Point) -> Vector:
    return np.hstack(list(point.inputs.values()))
