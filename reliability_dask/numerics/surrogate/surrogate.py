"""A global model of the outputs, from which the limit states are worked out exactly, and of where runs collapse."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import chain, pairwise, repeat

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.distributions.fields import has_remainder
from reliability_dask.numerics.surrogate.classifier import Classifier
from reliability_dask.numerics.surrogate.features import Features
from reliability_dask.numerics.surrogate.gaussian_process import GaussianProcess, Points
from reliability_dask.numerics.surrogate.known import Known, worth_learning
from reliability_dask.numerics.surrogate.sample_space import SampleSpace, spreads_of
from reliability_dask.records.arrays import Mask, Matrix, Vector

LOGISTIC = 1.7  # 1/(1 + e^(1.7 z)) is within 0.01 of Φ(−z), with the heavier tails that errors have
SAME = 0.05  # standard deviations of the inputs: runs so close together count as one
USUAL_SAMPLES = 600  # that show where each variable usually lies
MOST_PROCESSES = 6  # further outputs share one set of hyperparameters
NEAR, FAR = 1.5, 5.0  # standard deviations of the outputs, at which the limit states are worked out
PLAINLY_FAILED, BRINK = 0.2, 0.05  # of the usual safe margin, and of the way from collapse to the safest run
SURE = 1e6  # the margin where the outputs' error cannot move g
NUMBERS_AT_ONCE, ROWS_AT_ONCE = 200_000, 4000  # bound the memory: rows times outputs, and rows


@dataclass(frozen=True, eq=False)
class Classification:
    """What the surrogate says of some points. All but `margin` are of the limit state that governs each."""

    margin: Vector  # how many standard deviations lie between the point and failure; ≤ 0 if it fails or collapses
    g: Vector
    spread: Vector  # of g
    limit_state: Vector


class Surrogate:
    def __init__(
        self,
        space: SampleSpace,
        known: Known,
        jumps: Mapping[int, float] | None = None,
        earlier: "Surrogate | None" = None,
        *,
        of_sign: bool = False,
    ) -> None:
        """`jumps` has, by column of x, a value at which the outputs jump. Its side is one more input.

        So is whether a run had the whole of its random fields. An `earlier` fit speeds this one. One `of_sign` is to
        tell failure from survival, and no more. It need not follow runs far from the limit state, and of a stencil it
        takes one run, since at a kink the others would set its length scales.
        """
        self._jumps, self._of_sign = dict(jumps or {}), of_sign
        self._space, self.has_outputs = space, known.outputs is not None
        self._reads = space.costly if self.has_outputs else space.used
        self._varied = tuple(known.parameters)
        self._parameters = np.array([space.case.parameters[name] for name in known.parameters])
        varied = np.array([*known.parameters.values()]).reshape(-1, len(known.x)).T
        usual = space.x_of(np.random.default_rng(0).standard_normal((USUAL_SAMPLES, space.size)))[:, self._reads]
        tried = self._as_read(np.vstack([varied, self._parameters]))
        ranges = np.linspace(tried.min(axis=0), tried.max(axis=0), USUAL_SAMPLES)
        sides = np.outer([0.0, 1.0], np.ones(len(self._jumps) + bool(space.cut_fields)))
        self._features = Features.usual_for(usual[np.isfinite(usual).all(axis=1)], ranges, sides)
        points = self._points(known.x, varied)
        self._scales = spreads_of(known.values.g)
        usable, self._collapse = known.usable, None
        if known.values.collapsed.any():
            self._collapse = self._fit_collapse(known, points, usable)
            if (running_away := self._running_away(known, points, self._collapse)).any():
                usable = usable & ~running_away
                self._collapse = self._fit_collapse(known, points, usable)
        self._fit_outputs(known, points, np.flatnonzero(usable), earlier._processes if earlier else [])

    def _running_away(self, known: Known, points: Points, collapse: Classifier) -> Mask:
        """Runs that have plainly failed, at the brink of collapse. Their outputs soar, and would pass for noise."""
        heights, latent = self._space.event_g(known.values), collapse.latent(points)
        safe = known.usable & (heights > 0)
        if not safe.any():
            return safe
        has_failed = known.usable & (heights < -PLAINLY_FAILED * np.median(heights[safe]))
        return has_failed & (latent < BRINK * latent[safe].max())

    def _fit_outputs(self, known: Known, points: Points, usable: Vector, earlier: list[GaussianProcess]) -> None:
        heights = self._space.event_g(known.values, self._scales)
        rows = usable[worth_learning(points.coordinates[usable], heights[usable], SAME * self._of_sign)]
        self.passed_over = np.isin(np.arange(len(known.x)), np.setdiff1d(usable, rows))  # of the known runs
        outputs = known.outputs or {str(i): g for i, g in enumerate(known.values.g.T)}
        self._shapes = {name: each.shape[1:] for name, each in outputs.items()}
        tables = [each.reshape(len(each), -1)[rows] for each in outputs.values()]
        self._ends = np.cumsum([table.shape[1] for table in tables])
        tables = tables if len(tables) <= MOST_PROCESSES else [np.hstack(tables)]
        remoteness = np.nan_to_num(np.arcsinh(heights[rows]) ** 2) * self._of_sign
        for _ in range(2):  # a remote run may be missed, but not by so much that its sign is
            pairs = zip(tables, chain(earlier, repeat(None)), strict=False)
            self._processes = [GaussianProcess(points[rows], table, remoteness, before) for table, before in pairs]
            fitted = self._g(known.x[rows], np.hstack([process.median(points[rows]) for process in self._processes]))
            if not (is_lost := (remoteness > 1) & (self._space.of_system(fitted) * heights[rows] < 0)).any():
                break
            remoteness[is_lost] = 0.0
        self.misfit = max(process.misfit for process in self._processes)
        self._signs = _sign_patterns(int(self._ends[-1]))

    def _fit_collapse(self, known: Known, points: Points, usable: Mask) -> Classifier:
        from scipy.spatial.distance import cdist

        answered = np.flatnonzero(usable | known.values.collapsed)
        coordinates, collapsed = points.coordinates[answered], known.values.collapsed[answered]
        apart, to_other_side = cdist(coordinates[collapsed], coordinates[~collapsed]), np.empty(len(answered))
        to_other_side[collapsed], to_other_side[~collapsed] = apart.min(axis=1), apart.min(axis=0)
        rows = worth_learning(coordinates, to_other_side)
        return Classifier(points[answered[rows]], collapsed[rows])

    def event_g(self, v: Matrix) -> Vector:
        """At most zero where it fails or collapses. Each way of failing is in units of its own spread."""
        return self.event_g_at(self._space.samples_at(v))

    def event_g_at(self, x: Matrix, *, in_own_units: bool = False) -> Vector:
        points = self._points(x)
        g = self._g(x, np.hstack([process.median(points) for process in self._processes]))
        heights = self._space.of_system(g if in_own_units else g / self._scales)
        if self._collapse is None:
            return heights
        return np.minimum(heights, self._collapse.latent(points) * (self._scales.max() if in_own_units else 1.0))

    def limit_states(self, x: Matrix) -> Matrix:
        """The g of each, in its own units. Where the structure collapses, all are below zero."""
        points = self._points(x)
        g = self._g(x, np.hstack([process.median(points) for process in self._processes]))
        return g if self._collapse is None else np.minimum(g, self._collapse.latent(points)[:, None] * self._scales)

    def at(self, space: SampleSpace) -> "Surrogate":
        """The same fit, for other values of the parameters or other distributions, such as another design's."""
        moved = copy.copy(self)
        moved._space, moved._parameters = space, np.array([space.case.parameters[name] for name in self._varied])
        return moved

    def values(self, x: Matrix) -> tuple[Values, Matrix | None]:
        """The limit states with their pieces. Apart from them, what is below zero where the structure collapses."""
        points = self._points(x)
        values = self._values(x, np.hstack([process.median(points) for process in self._processes]))
        return values, None if self._collapse is None else self._collapse.latent(points)[:, None] * self._scales

    def outputs(
        self, x: Matrix, parameters: Mapping[str, Vector], names: Collection[str] | None, *, with_errors: bool
    ) -> tuple[list[dict[str, Matrix]], tuple[Vector, Vector] | None]:
        """At parameters that differ from row to row. Outputs that `names` leaves out may be left as NaN.

        The first are the medians, and any others are off by a standard deviation, in each way that they can be
        together. Last comes what is below zero where the structure collapses, with its standard deviation.
        """
        own = zip(self._varied, self._parameters, strict=True)
        varied = np.array([np.broadcast_to(parameters.get(name, value), len(x)) for name, value in own])
        points, starts = self._points(x, varied.reshape(-1, len(x)).T), np.r_[0, self._ends]
        spans = list(pairwise(starts)) if len(self._processes) == len(self._shapes) else [(0, starts[-1])]
        is_wanted = np.repeat([names is None or name in names for name in self._shapes], np.diff(starts))
        wanted = [(each, a, b) for each, (a, b) in zip(self._processes, spans, strict=True) if is_wanted[a:b].any()]
        signs = _sign_patterns(sum(b - a for _, a, b in wanted) or 1)
        moves = np.vstack([0 * signs[0], signs])[: None if with_errors and wanted else 1, None]
        tables = np.full((len(moves), len(x), starts[-1]), np.nan)
        for process, a, b in wanted:
            if with_errors:
                tables[..., a:b], moves = process.predict(points).values(moves[..., : b - a]), moves[..., b - a :]
            else:
                tables[0, :, a:b] = np.vstack([process.median(points[i : i + 512]) for i in range(0, len(x), 512)])
        parts = list(zip(self._shapes.items(), np.split(tables, self._ends[:-1], axis=2), strict=True))
        found = [{name: own[i].reshape(len(x), *shape) for (name, shape), own in parts} for i in range(len(tables))]
        if self._collapse is None:
            return found, None
        latent = self._collapse.latent(points)
        return found, (latent, latent / self._collapse.margins(points) if with_errors else np.ones(len(x)))

    def classify(self, v: Matrix) -> Classification:
        return self.classify_at(self._space.samples_at(v))

    def classify_at(self, x: Matrix) -> Classification:
        rows = min(ROWS_AT_ONCE, NUMBERS_AT_ONCE // (int(self._ends[-1]) * len(self._signs)))
        parts = [self._classify(own) for own in np.array_split(x, 1 + len(x) // rows)]
        return Classification(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    def _classify(self, x: Matrix) -> tuple[Vector, Vector, Vector, Vector]:
        points = self._points(x)
        margins, g, spreads = self._margins(x, points)
        governs = (margins == self._space.of_system(margins)[:, None]).argmax(axis=1)
        own = np.arange(len(x)), governs
        margin = margins[own] if self._collapse is None else np.fmin(margins[own], self._collapse.margins(points))
        return margin, g[own], spreads[own], governs

    def _points(self, x: Matrix, parameters: Matrix | None = None) -> Points:
        if parameters is None:
            parameters = np.broadcast_to(self._parameters, (len(x), len(self._parameters)))
        sides = x[:, list(self._jumps)] > list(self._jumps.values())
        is_whole = has_remainder(x[:, self._space.cut_fields[:1]])
        return self._features.of(np.hstack([x[:, self._reads], self._as_read(parameters), sides, is_whole]))

    def _as_read(self, parameters: Matrix) -> Matrix:
        """Where the model reads several parameters only through fewer derived values, those are the inputs."""
        case = self._space.case
        parts = [each for each in case.model_parameters if {*each.names} & {*self._varied}]
        if not 0 < len(parts) < len(self._varied):
            return parameters
        values = {**case.parameters, **dict(zip(self._varied, parameters.T, strict=True))}
        return np.column_stack([each.evaluate(values) for each in parts])

    def _g(self, x: Matrix, table: Matrix) -> Matrix:
        return self._values(x, table).g

    def _values(self, x: Matrix, table: Matrix) -> Values:
        if not self.has_outputs:
            return Values(table, np.zeros(len(x), bool))
        columns = zip(self._shapes.items(), np.split(table, self._ends[:-1], axis=1), strict=True)
        return self._space.problem.values_from(x, {name: own.reshape(len(x), *shape) for (name, shape), own in columns})

    def _margins(self, x: Matrix, points: Points) -> tuple[Matrix, Matrix, Matrix]:
        """A column a limit state. The outputs are moved by their errors, to see where g would change sign."""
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
