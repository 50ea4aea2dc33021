"""Gaussian-process regression, with a trend and a transformation of the values that are both learnt.

The values y are first bent to w = asinh((y − c)/s), which spans the identity, the logarithm and the taming of heavy
tails. The covariance of w between two points, with t their coordinates in units of the length scales, is

    1 + Σ aₖ bₖ·bₖ′ + a_q (t·t′)² + a_m Matérn₅/₂(‖t − t′‖) + (a_n + a_s ρ) δ

where each bₖ is a set of trend functions, and ρ says how remote a run is from the values that matter. So a cusp or a
pole among the remote ones need not be followed. c, s, the lengths and every a maximise the posterior density. Several
columns share all of these, and each has its own amplitude. See Rasmussen and Williams (2006), chapters 2 and 5.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from reliability_dask.records.arrays import Matrix, Vector

MOST_TUNING_POINTS = 160  # tuning costs the cube of this, some forty times over
MOST_TUNING_COLUMNS = 12
OUTER_OVER_MEDIAN = 2.5  # of a normal sample's deviations, the 90% fractile over the median
TUNING_STEPS = 30
AMPLITUDES = (1e-9, 30.0)  # the least keeps the covariance matrix positive definite in double precision
FIRST_AMPLITUDE, FIRST_NOISE, FIRST_SLACK = 0.1, 1e-5, 1e-3
USUAL_LENGTH = 3.0  # for one coordinate whose spread is 1; it grows with the root of their number, as distances do
LENGTHS_DIFFER, LENGTH_DOUBT = 1.0, 1.5  # standard deviations of the logarithm: between coordinates, and of their mean
LENGTHS = (0.1, 300.0)
BEND_WIDTHS = (0.03, 1e3)  # s, in spreads of y: a sharper bend could fit tied values infinitely well
FIRST_BEND_WIDTH, FARTHEST_BEND = 2.0, 30.0
LARGEST_BENT = 60.0  # keeps sinh, and what is worked out from it, finite
ROWS_AT_ONCE = 1024  # of a prediction, so that its matrices stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Points:
    """A row a point. Every column should have a mean near 0 and a spread near 1."""

    coordinates: Matrix
    trends: tuple[Matrix, ...]

    def __len__(self) -> int:
        return len(self.coordinates)

    def __getitem__(self, rows: slice | Vector) -> "Points":
        return Points(self.coordinates[rows], tuple(trend[rows] for trend in self.trends))


@dataclass(frozen=True, eq=False)
class Prediction:
    """A row a point, a column a column of the values. The error is normal on the bent scale."""

    mean: Matrix
    std: Matrix
    bend: "_Bend"

    def values(self, deviations: float | Vector = 0.0) -> Matrix:
        """The median, or the value that many standard deviations above it."""
        return self.bend.undo(self.mean + deviations * self.std)


class GaussianProcess:
    _tuned: "_Hyperparameters"

    def __init__(
        self, points: Points, values: Matrix, remoteness: Vector | None = None, earlier: "GaussianProcess | None" = None
    ) -> None:
        """Only the first `MOST_TUNING_POINTS` rows choose the hyperparameters, so put those that matter first.

        Those of an `earlier` process are a second start for the choice.
        """
        centre = np.median(values, axis=0)
        apart = np.abs(values - centre)
        spread = np.where(np.median(apart, axis=0) > 0, np.median(apart, axis=0), apart.mean(axis=0))
        varies = spread > 0
        standard = (values - centre) / np.where(varies, spread, 1.0)
        columns = np.flatnonzero(varies)[:: 1 + varies.sum() // (MOST_TUNING_COLUMNS + 1)]
        remoteness, first = np.zeros(len(points)) if remoteness is None else remoteness, slice(MOST_TUNING_POINTS)
        before = earlier._tuned if earlier else None
        self._tuned = tuned = _tune(points[first], standard[first, columns], remoteness[first], before)
        noise = tuned.noise + tuned.slack * remoteness
        self._bend = _Bend(centre, spread, tuned.bend_at, tuned.bend_width)
        self._scaled, self._trend = tuned.scaled(points), tuned.trend(points)
        covariance = self._covariance(self._scaled, self._trend) + np.diag(noise)
        self._whitening = np.asfortranarray(lapack.dtrtri(cholesky(covariance), lower=1)[0])
        whitened = self._whitening @ _bent(standard, tuned.bend_at, tuned.bend_width)
        self._weights = self._whitening.T @ whitened
        self._amplitude = np.sqrt((whitened**2).mean(axis=0))
        # The largest residual, in spreads of the values. Runs that crowd on the limit state must not shrink that unit.
        unit = np.maximum(1.0, np.quantile(np.abs(standard), 0.9, axis=0) / OUTER_OVER_MEDIAN)
        self.misfit = float((noise * np.abs(self._weights / unit).T).max())

    def median(self, points: Points) -> Matrix:
        """Cheaper than `predict`."""
        across = self._covariance(self._tuned.scaled(points), self._tuned.trend(points))
        return self._bend.undo(across @ self._weights)

    def predict(self, points: Points) -> Prediction:
        """Of a further value that is not remote, noise included."""
        mean, variance, tuned = np.empty((len(points), len(self._amplitude))), np.empty(len(points)), self._tuned
        for first in range(0, len(points), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            scaled, trend = tuned.scaled(points[rows]), tuned.trend(points[rows])
            across = self._covariance(scaled, trend)
            mean[rows] = across @ self._weights
            explained = blas.dtrmm(1.0, self._whitening, across.T, lower=1, overwrite_b=1)
            prior = squares(trend) + tuned.quadratic * squares(scaled) ** 2 + tuned.matern
            variance[rows] = np.maximum(prior - squares(explained.T), 0.0) + tuned.noise
        return Prediction(mean, np.sqrt(variance)[:, None] * self._amplitude, self._bend)

    def _covariance(self, scaled: Matrix, trend: Matrix) -> Matrix:
        products = scaled @ self._scaled.T
        covariance = matern(products, squares(scaled), squares(self._scaled))[0]
        covariance *= self._tuned.matern
        products *= products
        products *= self._tuned.quadratic
        covariance += products
        covariance += trend @ self._trend.T
        return covariance


@dataclass(frozen=True, eq=False)
class _Bend:
    centre: Vector
    spread: Vector
    at: float
    width: float

    def undo(self, bent: Matrix) -> Matrix:
        angle = bent / np.hypot(self.at, self.width) + np.arcsinh(-self.at / self.width)
        return self.centre + self.spread * (self.at + self.width * np.sinh(angle.clip(-LARGEST_BENT, LARGEST_BENT)))


def _bent(standard: Matrix, at: float, width: float) -> Matrix:
    """Shifted and scaled to pass through 0 with a slope of 1."""
    return np.hypot(at, width) * (np.arcsinh((standard - at) / width) - np.arcsinh(-at / width))


class _Hyperparameters:
    """From the vector that the optimiser moves: c, then the logarithms of s, the amplitudes and the lengths."""

    def __init__(self, vector: Vector, trends: int) -> None:
        self.vector, positive = vector, np.exp(vector[1:])
        self.bend_at, self.bend_width = float(vector[0]), float(positive[0])
        self.noise, self.slack, self.matern, self.quadratic = positive[1:5]
        self.trends, self.lengths = positive[5 : 5 + trends], positive[5 + trends :]

    def scaled(self, points: Points) -> Matrix:
        return points.coordinates / self.lengths

    def trend(self, points: Points) -> Matrix:
        sets = (each * np.sqrt(a / each.shape[1]) for a, each in zip(self.trends, points.trends, strict=True))
        return np.hstack([np.ones((len(points), 1)), *sets])


def squares(rows: Matrix) -> Vector:
    return np.einsum("ij,ij->i", rows, rows)


def matern(products: Matrix, own_squares: Vector, other_squares: Vector) -> tuple[Matrix, Matrix, Matrix]:
    """The correlation (1 + r + r²/3) e⁻ʳ at r = √5 ‖t − t′‖, then r and e⁻ʳ. It works in place, for speed."""
    r = products * -10.0
    r += 5 * own_squares[:, None]
    r += 5 * other_squares
    np.sqrt(np.abs(r, out=r), out=r)
    decay = np.exp(-r)
    correlation = r / 3
    correlation += 1
    correlation *= r
    correlation += 1
    correlation *= decay
    return correlation, r, decay


def cholesky(covariance: Matrix) -> Matrix:
    """Adds as little to the diagonal as rounding calls for."""
    factor, failed = lapack.dpotrf(covariance, lower=1)
    jitter = np.finfo(float).eps * covariance.diagonal().max()
    while failed:
        jitter *= 100
        factor, failed = lapack.dpotrf(covariance + jitter * np.eye(len(covariance)), lower=1)
    return factor


def _tune(points: Points, standard: Matrix, remoteness: Vector, earlier: _Hyperparameters | None) -> _Hyperparameters:
    from scipy.optimize import minimize

    size, trends = points.coordinates.shape[1], len(points.trends)
    noise, lengths = FIRST_SLACK if remoteness.any() else FIRST_NOISE, [USUAL_LENGTH * size**0.5] * size
    vector = np.r_[0.0, np.log([FIRST_BEND_WIDTH, noise, noise, *[FIRST_AMPLITUDE] * (2 + trends), *lengths])]
    standard = standard[:, standard.any(axis=0)]
    if standard.size:
        bounds = [(-FARTHEST_BEND, FARTHEST_BEND), *np.log([BEND_WIDTHS, *[AMPLITUDES] * (4 + trends)])]
        bounds += [np.log(LENGTHS)] * size
        grams = [trend @ trend.T / trend.shape[1] for trend in points.trends]
        options = {"maxiter": TUNING_STEPS, "maxfun": 2 * TUNING_STEPS, "ftol": 1e-4}
        arguments = (points.coordinates, grams, standard, remoteness)
        starts = [vector, *([earlier.vector] if earlier and len(earlier.vector) == len(vector) else [])]
        fits = [minimize(_misfit, each, arguments, "L-BFGS-B", True, bounds=bounds, options=options) for each in starts]
        vector = min(fits, key=lambda fit: fit.fun).x
    return _Hyperparameters(vector, trends)


def _misfit(
    vector: Vector, coordinates: Matrix, grams: list[Matrix], standard: Matrix, remoteness: Vector
) -> tuple[float, Vector]:
    """The negative logarithm of the posterior density, a column's amplitude being at its best, and its gradient."""
    tuned, (count, columns) = _Hyperparameters(vector, len(grams)), standard.shape
    scaled = coordinates / tuned.lengths
    products = scaled @ scaled.T
    correlation, r, decay = matern(products, products.diagonal(), products.diagonal())
    parts = [tuned.matern * correlation, tuned.quadratic * products**2]
    parts += [amplitude * gram for amplitude, gram in zip(tuned.trends, grams, strict=True)]
    factor = cholesky(sum(parts, 1 + np.diag(tuned.noise + tuned.slack * remoteness)))
    whitening = lapack.dtrtri(factor, lower=1)[0]
    inverse = whitening.T @ whitening

    # Without the scale of `_bent`, which cancels between the amplitude and the Jacobian.
    at, width = tuned.bend_at, tuned.bend_width
    bent = np.arcsinh((standard - at) / width) - np.arcsinh(-at / width)
    slope, slope_at_0 = 1 / np.hypot(standard - at, width), 1 / np.hypot(at, width)
    weights = inverse @ bent
    variances = np.maximum(((whitening @ bent) ** 2).mean(axis=0), np.finfo(float).tiny)
    value = count * np.log(variances).mean() / 2 + np.log(factor.diagonal()).sum() - np.log(slope).sum() / columns

    pull = weights / variances / columns  # the derivative by `bent`
    by_at = (pull * (slope_at_0 - slope)).sum() - ((standard - at) * slope**2).sum() / columns
    by_width = -(pull * ((standard - at) * slope + at * slope_at_0)).sum() + (width**2 * slope**2).sum() / columns
    by_covariance = (inverse - pull @ weights.T) / 2
    by_amplitudes = [tuned.noise * by_covariance.trace(), tuned.slack * by_covariance.diagonal() @ remoteness]
    by_amplitudes += [np.vdot(by_covariance, part) for part in parts]
    near = by_covariance * (5 / 3 * tuned.matern) * (1 + r) * decay
    crossed = (near + 2 * tuned.quadratic * by_covariance * products) @ scaled
    by_lengths = 2 * (near.sum(axis=1) @ scaled**2 - (scaled * crossed).sum(axis=0))

    logs = np.log(tuned.lengths / (USUAL_LENGTH * len(tuned.lengths) ** 0.5))
    apart, mean = (logs - logs.mean()) / LENGTHS_DIFFER, logs.mean() / LENGTH_DOUBT
    by_lengths += apart / LENGTHS_DIFFER + mean / LENGTH_DOUBT / len(logs)
    return value + (apart @ apart + mean**2) / 2, np.r_[by_at, by_width, by_amplitudes, by_lengths]
