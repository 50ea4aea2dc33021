"""A global model of the outputs, from which the limit states are worked out exactly."""

from dataclasses import dataclass

import numpy as np

from reliability_dask.methods.approximation.gaussian_process import GaussianProcess, Points
from reliability_dask.methods.sampling.features import Features
from reliability_dask.methods.sampling.known import Known, worth_learning
from reliability_dask.methods.sampling.scene import Scene, spreads_of
from reliability_dask.records.arrays import Matrix, Vector

USUAL_SAMPLES = 600  # that show where each variable usually lies
MOST_PROCESSES = 6  # further outputs share one set of hyperparameters
NEAR, FAR = 1.5, 5.0  # standard deviations of the outputs, at which the limit states are worked out
SURE = 1e6  # the margin where the outputs' error cannot move g
NUMBERS_AT_ONCE = 200_000  # rows times outputs


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the surrogate says of some points. All but `margin` are of the limit state that governs each."""

    margin: Vector  # how many standard deviations of the outputs lie between the point and failure; ≤ 0 if it fails
    g: Vector  # less the threshold
    spread: Vector  # of g
    limit_state: Vector


class Surrogate:
    def __init__(self, scene: Scene, known: Known) -> None:
        self._scene, self._exact = scene, known.outputs is not None
        self._reads = scene.costly if self._exact else scene.used
        self._parameters = np.array([scene.case.parameters[name] for name in known.parameters])
        usable = np.flatnonzero(known.usable)
        varied = np.array([*known.parameters.values()]).reshape(-1, len(known.x)).T[usable]
        usual = scene.x_of(np.random.default_rng(0).standard_normal((USUAL_SAMPLES, scene.size)))[:, self._reads]
        tried = np.vstack([varied, self._parameters])
        ranges = np.linspace(tried.min(axis=0), tried.max(axis=0), USUAL_SAMPLES)
        self._features = Features.usual_for(usual[np.isfinite(usual).all(axis=1)], ranges)
        points = self._features.of(np.hstack([known.x[usable][:, self._reads], varied]))
        self.scales = spreads_of(known.values.g)
        learnt = worth_learning(points.coordinates, scene.heights(known.values, self.scales)[usable])
        outputs = known.outputs or dict(zip(scene.case.limit_states, known.values.g.T, strict=True))
        self._shapes = {name: each.shape[1:] for name, each in outputs.items()}
        tables = [each.reshape(len(each), -1)[usable[learnt]] for each in outputs.values()]
        self._ends = np.cumsum([table.shape[1] for table in tables])
        tables = tables if len(tables) <= MOST_PROCESSES else [np.hstack(tables)]
        self._processes = [GaussianProcess(points[learnt], table) for table in tables]
        self._signs = _sign_patterns(int(self._ends[-1]))

    def heights(self, v: Matrix) -> Vector:
        """As `Scene.heights`, with the limit states of a system in one unit."""
        return self._scene.of_system(self.limit_states(self._scene.x_of(v)) / self.scales)

    def limit_states(self, x: Matrix) -> Matrix:
        """Less the threshold."""
        return self._g(x, np.hstack([process.median(self._points(x)) for process in self._processes]))

    def verdict(self, v: Matrix) -> Verdict:
        parts = [self._margins(self._scene.x_of(own)) for own in np.array_split(v, self._chunks(len(v)))]
        margins, g, spreads = (np.vstack(each) for each in zip(*parts, strict=True))
        governs = margins.argmax(axis=1) if self._scene.case.system == "parallel" else margins.argmin(axis=1)
        rows = np.arange(len(v))
        return Verdict(margins[rows, governs], g[rows, governs], spreads[rows, governs], governs)

    def _chunks(self, rows: int) -> int:
        return 1 + rows * int(self._ends[-1]) * len(self._signs) // NUMBERS_AT_ONCE

    def _points(self, x: Matrix) -> Points:
        parameters = np.broadcast_to(self._parameters, (len(x), len(self._parameters)))
        return self._features.of(np.hstack([x[:, self._reads], parameters]))

    def _g(self, x: Matrix, table: Matrix) -> Matrix:
        case = self._scene.case
        if self._exact and case.archive is not None:
            columns = zip(self._shapes.items(), np.split(table, self._ends[:-1], axis=1), strict=True)
            table = case.archive.values(
                case, x, {name: own.reshape(len(x), *shape) for (name, shape), own in columns}
            ).g
        return table - self._scene.threshold

    def _margins(self, x: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """A column a limit state. The outputs are moved by their errors, to see where g would change sign."""
        points = self._points(x)
        predictions = [process.predict(points) for process in self._processes]
        ends = np.cumsum([prediction.mean.shape[1] for prediction in predictions])[:-1]
        moves = np.vstack([0 * self._signs[0], NEAR * self._signs, FAR * self._signs])
        by_process = zip(predictions, np.split(moves[:, None, :], ends, axis=2), strict=True)
        table = np.concatenate([prediction.values(own) for prediction, own in by_process], axis=2)
        g = self._g(np.tile(x, (len(moves), 1)), table.reshape(len(moves) * len(x), -1)).reshape(len(moves), len(x), -1)
        side = np.where(g[0] <= 0, -1.0, 1.0)
        here, near, far = side * g[0], *(np.fmin.reduce(side * own) for own in np.split(g[1:], 2))
        with np.errstate(all="ignore"):
            within = NEAR * here / (here - near)
            beyond = NEAR + (FAR - NEAR) * near / (near - np.minimum(far, near))
            margins = np.where(near < 0, within, beyond)
        # A point with no g is taken as safe, as a crashed run is.
        margins = np.nan_to_num(margins, nan=SURE, posinf=SURE).clip(np.finfo(float).tiny, SURE)
        return side * margins, g[0], np.abs(here - near) / NEAR


def _sign_patterns(columns: int) -> Matrix:
    """Ways for the outputs to err together: all alike, and neighbours against each other, singly and in pairs."""
    periods = [columns, *(period for period in (1, 2) if period < columns)]
    patterns = np.array([1.0 - 2 * (np.arange(columns) // period % 2) for period in periods])
    return np.vstack([patterns, -patterns])
