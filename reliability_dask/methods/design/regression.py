"""A local model of one quantity by any inputs, such as sizes, from whatever runs lie around a centre.

    φ(g − g₀) = a + b·y + r(y),    φ(s) = ln(1 + κ s)/κ

y holds a power of each input (0 for its logarithm), in units of one standard deviation at the centre. The remainder r
is a Taylor series with random coefficients, so far runs count for less, and the model has an error wherever it is
asked. Powers, κ, the reach of the series and the noise are those of the greatest restricted likelihood. A product of
powers of the inputs is thus fitted exactly.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from reliability_dask.records.arrays import Mask, Matrix, Vector

LEAST_RATIO = 0.01  # below this share of its value at the centre, a power that is not whole goes on as a straight line
HIGHEST_POWER = 6.0  # beyond it, an input's curvature is not that of a power
NEARLY_WHOLE = 0.15  # what a power from differences may miss by
MOST_SECANTS = 50  # inputs: with more, the search for their differences is slow, and a sum of powers unlikely
DEGREE = 6  # of the series
QUADRATIC_REACH = 40.0  # leaves little but the second degree
ALTERNATIVES = {"reach": (2.0, 0.7), "roughness": (1e-8, 1e-5, 1e-3), "nugget": (1e-11, 1e-8, 1e-6, 1e-4, 1e-2, 1.0)}
CLEARLY = 1.0  # in log likelihood
MOST_NOISE = 0.03  # of the slope: more is a shape that the series cannot follow, and no search could bear it
STEEPEST_RATE = 1.5  # κ times the slope
RATE_GRID, RATE_ZOOMS = np.linspace(-1.0, 1.0, 17), 5  # each zoom is eightfold
HANDICAP = 2.0  # in log likelihood: what κ or a power has to gain, as one more fitted number
USUAL_REMAINDER = 0.1  # of the slope: assumed until the runs can tell
FEWEST_TO_TELL = 3  # runs beyond those that the linear terms take up
ROUNDING = 1e-8  # of the slope: a smaller remainder is that of floating point
MOST_GROWTH = 50.0  # of an exponent


@dataclass(frozen=True)
class Prior:
    """Of the remainder. The defaults are those of a smooth g, with only enough of the others to factorise."""

    reach: float = 6.0  # ℓ: the distance in y at which the terms of the series are alike in size
    roughness: float = 1e-13  # the share of each run's variance that is its own, as beyond a kink
    nugget: float = 1e-16  # the variance of the noise, over that of a coefficient of the second degree


@dataclass(frozen=True, eq=False)
class PowerCoordinates:
    centre: Vector
    scale: Vector  # of each input, for one unit of y
    powers: Vector

    @cached_property
    def _curved(self) -> Mask:
        return self.powers != 1

    def of(self, w: Matrix) -> tuple[Matrix, Matrix]:
        """y, and dy/dw."""
        y, slopes = (w - self.centre) / self.scale, np.ones(w.shape) / self.scale
        if self._curved.any():
            centre, powers = self.centre[self._curved], self.powers[self._curved]
            ratio = w[..., self._curved] / centre
            kept = np.where((powers > 1) & (powers % 1 == 0), ratio, np.maximum(ratio, LEAST_RATIO))
            slope = kept ** (powers - 1)
            raised = np.where(
                powers != 0, (kept * slope - 1) / np.where(powers != 0, powers, 1.0), np.log(np.abs(kept))
            )
            raised += (ratio - kept) * slope
            y[..., self._curved] = raised * centre / self.scale[self._curved]
            slopes[..., self._curved] *= slope
        return y, slopes


@dataclass(frozen=True, eq=False)
class LocalModel:
    coordinates: PowerCoordinates
    prior: Prior
    rate: float  # κ
    g: float  # at the centre
    trend: Vector  # a, then b
    y: Matrix  # of the runs
    weights: Vector  # of the runs, in the remainder
    remainder: float  # the standard deviation of a coefficient of the second degree
    misfit: float  # minus the log likelihood
    factors: "_Factors"

    def at(self, w: Matrix) -> tuple[Vector, Matrix]:
        """The value and its gradient by w, at a point or at a row of them."""
        y, slopes = self.coordinates.of(w)
        kernel, derivative = _kernel(y @ self.y.T, self.prior.reach)
        inner = self.trend[0] + y @ self.trend[1:] + kernel @ self.weights
        gradient = (self.trend[1:] + (derivative * self.weights) @ self.y) * slopes
        if not self.rate:
            return self.g + inner, gradient
        growth = np.exp(np.minimum(self.rate * inner, MOST_GROWTH))
        return self.g + (growth - 1) / self.rate, gradient * growth[..., None]

    def error(self, w: Matrix) -> Vector:
        """The standard deviation of φ, a row a point. That of g is `growth` times as much."""
        y, factors = self.coordinates.of(w)[0], self.factors
        known = factors.whitened(_kernel(self.y @ y.T, self.prior.reach)[0])
        of_trend = solve_triangular(factors.r, _linear(y).T, trans="T", check_finite=False) - factors.q.T @ known
        prior = _kernel((y * y).sum(axis=1), self.prior.reach)[0] * (1 + self.prior.roughness)
        variance = prior - (known**2).sum(axis=0) + (of_trend**2).sum(axis=0)
        return self.remainder * np.sqrt(np.maximum(variance, 0.0))

    @property
    def is_linear(self) -> bool:
        return len(self.y) == len(self.trend)

    def growth(self, g: float) -> float:
        """dg/dφ at this value."""
        return max(1 + self.rate * (g - self.g), 1e-12)

    @property
    def noise(self) -> float:
        return self.remainder * math.sqrt(self.prior.nugget)


@dataclass(frozen=True, eq=False)
class _Factors:
    """The runs' covariance is D L Lᵀ D, and Q R is their linear terms once whitened."""

    d: Vector
    lower: Matrix
    q: Matrix
    r: Matrix

    def whitened(self, columns: Matrix) -> Matrix:
        return solve_triangular(self.lower, columns / self.d[:, None], lower=True, check_finite=False)


def spans(w: Matrix, scale: Vector) -> bool:
    """Whether these runs give a slope along every input."""
    if len(w) <= w.shape[1]:
        return False
    least_step = 1e-6  # of a unit
    return bool(np.linalg.svd((w[1:] - w[0]) / scale, compute_uv=False).min(initial=np.inf) > least_step)


def fit(w: Matrix, g: Vector, scale: Vector, signed: Mask, is_size: Mask) -> LocalModel | None:
    """The first row is the centre. `signed` inputs keep their sign, and so may be raised to powers."""
    if not spans(w, scale):
        return None
    # With nothing to tell them apart the first holds: a response is more often a power of a size than linear in it.
    logs = (signed & is_size, np.zeros(len(scale), bool), signed, signed & ~is_size)
    distinct = {each.tobytes(): PowerCoordinates(w[0], scale, np.where(each, 0.0, 1.0)) for each in logs}
    candidates = list(distinct.values()) if len(w) > len(scale) + 1 else [next(iter(distinct.values()))]
    with np.errstate(all="ignore"):
        best = _likeliest([_fitted(each, Prior(), w, g) for each in candidates])
        if best is None or len(w) - len(scale) - 1 < FEWEST_TO_TELL or _is_exact(best):
            return best
        own = [_own_powers(best, signed), _secant_powers(best.coordinates, w, g)]
        others = [_fitted(each, Prior(reach=QUADRATIC_REACH), w, g) for each in candidates]
        best = _likeliest([best, *others, *(_with_powers_counted(each, w, g) for each in own)]) or best
        smooth = best
        for name, settings in ALTERNATIVES.items():
            best = _climbed(best, name, settings, w, g)
        if best is smooth:
            return best
        again = candidates if best.prior.nugget > Prior.nugget else [best.coordinates]
        return _likeliest([best, *(_fitted(each, best.prior, w, g) for each in again)])


def _climbed(best: LocalModel, name: str, settings: tuple[float, ...], w: Matrix, g: Vector) -> LocalModel:
    """Each setting in turn, until one is clearly less likely than the best."""
    prior = best.prior
    for setting in settings:
        model = _fitted(best.coordinates, replace(prior, **{name: setting}), w, g, best.rate)
        if model is None or model.misfit > best.misfit + CLEARLY:
            break
        if model.misfit < best.misfit - CLEARLY and model.noise < MOST_NOISE * np.linalg.norm(model.trend[1:]):
            best = model
    return best


def _likeliest(models: list[LocalModel | None]) -> LocalModel | None:
    return min((model for model in models if model), key=lambda model: model.misfit, default=None)


def _is_exact(model: LocalModel) -> bool:
    return model.remainder <= 100 * ROUNDING * float(np.linalg.norm(model.trend[1:]))


def _own_powers(model: LocalModel, signed: Mask) -> PowerCoordinates:
    """The power of each input that takes away its own curvature, which is exact for a sum of powers."""
    old, slopes = model.coordinates, model.trend[1:]
    curvatures = model.weights @ model.y**2 * 2 + model.rate * slopes**2
    return _with_powers(old, old.powers + curvatures / slopes * old.centre / old.scale, signed)


def _secant_powers(old: PowerCoordinates, w: Matrix, g: Vector) -> PowerCoordinates:
    """The whole powers that account for the change of each difference between the nearest stencil and the farthest."""
    powers = np.ones(w.shape[1])
    for axis in range(len(powers) if len(powers) <= MOST_SECANTS else 0):
        by_others: dict[bytes, list[int]] = {}
        for row, others in enumerate(np.delete(w, axis, axis=1)):
            by_others.setdefault(others.tobytes(), []).append(row)
        if len(pairs := [rows[:2] for rows in by_others.values() if len(rows) > 1]) > 1:
            ends = np.array([pairs[0], pairs[-1]])
            slopes, places = np.diff(g[ends])[:, 0] / np.diff(w[ends, axis])[:, 0], w[ends, axis].mean(axis=1)
            powers[axis] = 1 + np.log(np.abs(slopes[1] / slopes[0])) / np.log(np.abs(places[1] / places[0]))
    return _with_powers(old, powers, np.zeros(len(powers), bool))


def _with_powers(old: PowerCoordinates, powers: Vector, signed: Mask) -> PowerCoordinates:
    """Formulas have whole powers, which a fit misses by a little. Only those can pass through zero."""
    is_whole = np.abs(powers - np.rint(powers)) < NEARLY_WHOLE
    powers = np.where(is_whole, np.rint(powers), powers)
    is_usable = signed | (is_whole & (powers > 1) & (np.abs(old.centre) > LEAST_RATIO * np.abs(old.scale)))
    return replace(old, powers=np.where(is_usable & (np.abs(powers) <= HIGHEST_POWER), powers, 1.0))


def _with_powers_counted(own: PowerCoordinates, w: Matrix, g: Vector) -> LocalModel | None:
    model = _fitted(own, Prior(), w, g) if (own.powers != 1).any() else None
    return model and replace(model, misfit=model.misfit + HANDICAP * int((own.powers != 1).sum()))


def _fitted(
    coordinates: PowerCoordinates, prior: Prior, w: Matrix, g: Vector, rate: float | None = None
) -> LocalModel | None:
    """With this rate, or else the likeliest."""
    y = coordinates.of(w)[0]
    if (factors := _factorised(y, prior)) is None:
        return None
    rises, spare = g - g[0], len(g) - y.shape[1] - 1

    def solved(rates: Vector) -> tuple[Matrix, Matrix]:
        whitened = factors.whitened(_shrunk(rates, rises[:, None]))
        explained = factors.q.T @ whitened
        return explained, whitened - factors.q @ explained

    slope = float(np.linalg.norm(solve_triangular(factors.r, solved(np.zeros(1))[0], check_finite=False)[1:]))

    def misfits(rates: Vector) -> Vector:
        variances = (solved(rates)[1] ** 2).sum(axis=0) / max(spare, 1) + (ROUNDING * (slope or 1.0)) ** 2
        stretch = np.log1p(rates * rises[:, None]).sum(axis=0)
        return np.nan_to_num(spare / 2 * np.log(variances) + stretch + HANDICAP * (rates != 0), nan=np.inf)

    if rate is None and (spare < FEWEST_TO_TELL or not slope):
        rate = 0.0
    elif rate is None:
        # Every run has to lie on the near side of the level that κ lets g approach.
        low = -1 / max(rises.max(), slope / STEEPEST_RATE)
        high = 1 / max(-rises.min(), slope / STEEPEST_RATE)
        rate, span = (low + high) / 2, (high - low) / 2
        for _ in range(RATE_ZOOMS):
            rates = (rate + span * RATE_GRID)[1:-1]
            rate, span = float(rates[misfits(rates).argmin()]), span / 8
        rate = (0.0, rate)[int(misfits(np.array([0.0, rate])).argmin())]
    explained, left = (each[:, 0] for each in solved(np.array([rate])))
    remainder = float(np.linalg.norm(left)) / math.sqrt(max(spare - (rate != 0), 1))
    volume = np.log(np.abs(np.r_[factors.d, np.diag(factors.lower), np.diag(factors.r)])).sum()
    misfit = float(misfits(np.array([rate]))[0] + volume)
    return LocalModel(
        coordinates,
        prior,
        rate,
        float(g[0]),
        trend=solve_triangular(factors.r, explained, check_finite=False),
        y=y,
        weights=solve_triangular(factors.lower, left, lower=True, trans="T", check_finite=False) / factors.d,
        remainder=remainder if spare >= FEWEST_TO_TELL else max(remainder, USUAL_REMAINDER * slope),
        misfit=misfit if math.isfinite(misfit) else math.inf,
        factors=factors,
    )


def _factorised(y: Matrix, prior: Prior) -> _Factors | None:
    covariance = _kernel(y @ y.T, prior.reach)[0] + prior.nugget * np.eye(len(y))
    d = np.sqrt(np.diag(covariance))
    if not np.isfinite(d).all():
        return None
    try:
        lower = cholesky(covariance / d / d[:, None] + prior.roughness * np.eye(len(y)), lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        return None
    q, r = np.linalg.qr(solve_triangular(lower, _linear(y) / d[:, None], lower=True, check_finite=False))
    return _Factors(d, lower, q, r) if np.diag(r).all() else None


def _linear(y: Matrix) -> Matrix:
    return np.column_stack([np.ones(len(y)), y])


def _kernel(products: Matrix, reach: float) -> tuple[Matrix, Matrix]:
    """s² Σ 2 (s/ℓ²)ᵖ⁻²/p!, for p from 2 to the degree, and its derivative by s = y·y′."""
    scaled, series = products / reach**2, np.ones(())
    for degree in range(DEGREE, 2, -1):
        series = 1 + scaled * series / degree
    last_term = scaled ** (DEGREE - 1) / math.factorial(DEGREE)
    return products**2 * series, products * (2 + scaled * series - 2 * last_term)


def _shrunk(rate: Vector, rise: Matrix) -> Matrix:
    """φ, which is the rise itself at a rate of zero."""
    return np.where(rate != 0, np.log1p(rate * rise) / rate, rise)
