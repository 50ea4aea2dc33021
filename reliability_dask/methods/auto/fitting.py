"""Surrogates around one site, in x, log x, z and powers of x, ranked by how well they predict the other points."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from reliability_dask.methods.auto import stencil
from reliability_dask.methods.auto.evidence import Evidence
from reliability_dask.methods.auto.secants import Misses, hessian_correction
from reliability_dask.methods.auto.space import length
from reliability_dask.methods.auto.surrogate import MOST_GROWTH, Features, Surrogate, grown
from reliability_dask.records.arrays import Matrix, Vector

WIDEST_SPREAD = 0.45  # std/|x| beyond which a variable that can change sign is not taken in logarithms
CURVATURE_NOISE = 0.15  # of the slope: a second difference with more noise is not used
KINK = 0.2  # a slope that changes by this share across one step straddles a kink
RATES = np.linspace(-1.0, 1.0, 21)
MOST_LEVELLING, RATE_HANDICAP = 0.6, 2.5
HIGHEST_POWER, ROUNDED_POWER = 6.0, 0.015
SHORT_STRIDE = 0.4  # within this, only a kink changes a measured Hessian by more than its own size
EXACT = 1e-7  # a misfit that no other model need try to beat


class Fit:
    """One choice of coordinates. `measured` holds only what the site itself shows, and the rate."""

    def __init__(self, evidence: Evidence, features: Features) -> None:
        self.evidence, self.features = evidence, features
        centre = evidence.centre
        offsets = features.of(centre.z, centre.x)[1:]
        self._slopes, curvatures, self._overhang = stencil.differences(centre.rises, offsets)
        hessian = stencil.mixed_derivatives(centre, offsets[0])
        np.fill_diagonal(hessian, curvatures)
        is_short, blur = centre.steps.max() < 0.03, 10 * evidence.noise / centre.steps.min()
        if is_short and np.nanmax(np.abs(hessian * centre.steps), initial=0.0) > KINK * evidence.slope + blur:
            hessian[:] = np.nan
        hessian[2.5 * evidence.noise > CURVATURE_NOISE * evidence.slope * np.outer(centre.steps, centre.steps)] = np.nan
        self.known = np.isfinite(hessian)
        self.is_full = bool(self.known.all())
        self._hessian = np.where(self.known, hessian, 0.0)
        self._outer = np.outer(self._slopes, self._slopes) * self.known
        self._y = features.of(evidence.z, evidence.x)
        self._read_other_sites()
        self.rate, self.misfit = self._best_rate()

    def _read_other_sites(self) -> None:
        gradients, stretches, overhangs = [], [], []
        for site in self.evidence.sites:
            y = self.features.of(site.z, site.x)
            slopes, _, overhang = stencil.differences(site.rises, y[1:] - y[0])
            gradients.append(slopes)
            overhangs.append(overhang)
            stretches.append((y[1] - y[0]) / (site.z[1] - site.z[0]))
        shape = (len(gradients), self.evidence.space.size)
        self._gradients, self._stretches = np.reshape(gradients, shape), np.reshape(stretches, shape)
        self._overhangs = np.reshape(overhangs, shape)

    def _errors(self, rates: Vector) -> tuple[Matrix, np.ndarray]:
        """For each rate: the errors in the other points' values, and in the other sites' gradients by z."""
        y, count, k = self._y, len(self._gradients), rates[:, None]
        bias = self._slopes**2 * self._overhang / 2  # what a rate adds to a one-sided slope
        plain, by_rate = y @ self._hessian, y @ self._outer
        inner = ((self._slopes + plain / 2) * y).sum(axis=1) - k * ((bias + by_rate / 2) * y).sum(axis=1)
        values = self.evidence.g - self.evidence.centre.g - grown(k, inner)
        growth = np.exp(np.minimum(k * inner[:, :count], MOST_GROWTH))[..., None]
        slopes = self._slopes + plain[:count] - k[..., None] * (bias + by_rate[:count])
        predicted = growth * slopes * (1 + k[..., None] * slopes * self._overhangs / 2)
        return values, (self._gradients - predicted) * self._stretches

    @cached_property
    def _weights(self) -> tuple[Vector, Vector]:
        """They turn errors into curvatures, and favour the points near the focus."""
        evidence, count = self.evidence, len(self._gradients)
        reach = evidence.distances * (evidence.distances if self.is_full else 1.0) + 0.02
        relevance = (evidence.off_focus + 0.3 * evidence.stride + 0.05) ** -1.5
        relevance /= length(relevance) * evidence.slope
        values = relevance / (reach * evidence.distances / 2 + 30 * evidence.value_errors / evidence.slope)
        return values, relevance[:count] / (reach[:count] + 30 * evidence.gradient_errors / evidence.slope)

    def _misfits(self, rates: Vector) -> Vector:
        (values, gradients), (by_value, by_gradient) = self._errors(rates), self._weights
        values = values / (1 + np.abs(values) / self.evidence.outlying)
        squares = ((values * by_value) ** 2).sum(axis=1) + ((gradients**2).sum(axis=2) * by_gradient**2).sum(axis=1)
        return np.where(np.isfinite(squares), np.sqrt(squares), np.inf)

    def _best_rate(self) -> tuple[float, float]:
        slope = self.evidence.slope
        if not len(self._y):  # with nothing to predict, the coordinates with the least curvature are the best guess
            rate = float((self._hessian * self._outer).sum() / ((self._outer**2).sum() or 1.0))
            rate = float(np.clip(rate, -1 / slope, 1 / slope)) if self.evidence.space.size > 1 else 0.0
            rate = (
                min(rate, MOST_LEVELLING / self.evidence.centre.g, key=abs)
                if rate * self.evidence.centre.g > 0
                else rate
            )
            return rate, float(np.linalg.norm(self._hessian - rate * self._outer)) / slope
        without = float(self._misfits(np.zeros(1))[0])
        if without < EXACT:
            return 0.0, without
        rate, misfit, span = 0.0, without, 1.5 / slope
        for _ in range(4):
            rates = rate + span * RATES
            misfits = self._misfits(rates)
            rate, misfit, span = float(rates[misfits.argmin()]), float(misfits.min()), span / 10
        # A rate makes g level off. Unless that fits very well, it must not do so short of zero.
        numbers, g = len(self._y) + self._gradients.size, self.evidence.centre.g
        if rate * g > MOST_LEVELLING and (misfit > 0.02 * without or numbers == 1):
            rate = MOST_LEVELLING / g
            misfit = float(self._misfits(np.array([rate]))[0])
        # It has to earn its place: it can explain any one number, and a gradient's turn is the Hessian's to explain.
        misfit = max(misfit, 0.5 * without if numbers == 1 else 0.0) * (1 + 1 / numbers)
        misfit *= RATE_HANDICAP if self._gradients.size else 1.0
        return (rate, misfit) if misfit <= without else (0.0, without)

    @cached_property
    def measured(self) -> Surrogate:
        linear = self._slopes - self.rate * self._slopes**2 * self._overhang / 2
        quadratic = self._hessian - self.rate * self._outer
        return Surrogate(self.evidence.space, self.features, self.evidence.centre.g, linear, quadratic, self.rate)

    @cached_property
    def errors(self) -> tuple[Vector, Matrix]:
        values, gradients = self._errors(np.array([self.rate]))
        return values[0], gradients[0]

    @cached_property
    def model(self) -> Surrogate:
        """With the Hessian corrected towards the other points."""
        measured, evidence, y = self.measured, self.evidence, self._y
        if not len(y) or self.misfit < EXACT:
            return measured
        inner = ((measured.linear + 0.5 * y @ measured.quadratic) * y).sum(axis=1)
        growth = np.exp(np.clip(self.rate * inner, -MOST_GROWTH, MOST_GROWTH))
        actual = np.maximum(1 + self.rate * (evidence.g - measured.g), 0.1 * growth)
        values = np.log(actual / growth) / self.rate if self.rate else self.errors[0]
        count = len(self._gradients)
        slopes = self._gradients / actual[:count, None]
        turns = slopes * (1 - self.rate * slopes * self._overhangs / 2) - measured.linear
        misses = Misses(y, values, turns - y[:count] @ measured.quadratic, turns)
        correction = hessian_correction(evidence, self.known, self._slopes, self._overhang, misses)
        outweighs = length(correction.ravel()) > length(measured.quadratic.ravel()) + evidence.slope
        if self.is_full and outweighs and evidence.stride < SHORT_STRIDE:
            return measured
        linear = measured.linear - np.diag(correction) * self._overhang / 2
        return replace(measured, linear=linear, quadratic=measured.quadratic + correction)


def fits(evidence: Evidence, *, in_z: bool = True) -> list[Fit]:
    """Best first. Where they tie, x comes before log x, and that before z."""
    found: list[Fit] = []
    for features in _coordinates(evidence, in_z):
        found.append(Fit(evidence, features))
        if found[-1].misfit < EXACT and len(evidence.g):
            break
    return sorted(found, key=lambda fit: fit.misfit * (1 + 0.02 * found.index(fit)))


def _coordinates(evidence: Evidence, in_z: bool) -> Iterator[Features]:
    marginals, z, x = evidence.space.marginals, evidence.centre.z[0], evidence.centre.x[0]
    scale = marginals.dx_dz(z)
    itself = Features(z, x, scale, None)
    if not (np.isfinite(scale) & (scale > 1e-9 * np.abs(x)) & (scale > 0)).all():  # at the very end of a range
        yield itself
        return
    bends = marginals.d2x_dz2(z) / scale
    logs = (np.abs(scale) < WIDEST_SPREAD * np.abs(x)) | ((marginals.lower >= 0) & (x > 0))
    z_is_x = np.abs(bends) < 1e-9
    z_is_log = logs & (np.abs(bends - scale / x) < 1e-9)
    is_like_logs = (z_is_log | (z_is_x & ~logs)).all()
    yield itself if z_is_x.all() and in_z else Features(z, x, scale, np.ones(len(z)))
    if logs.any():
        yield itself if is_like_logs and in_z else Features(z, x, scale, np.where(logs, 0.0, 1.0))
    if in_z and not z_is_x.all() and not is_like_logs:
        yield itself
    if (powers := _own_powers(evidence, scale)) is not None:
        yield Features(z, x, scale, powers)


def _own_powers(evidence: Evidence, scale: Vector) -> Vector | None:
    """The power of each variable that takes away its own curvature, which is exact for a sum of powers."""
    centre, x = evidence.centre, evidence.centre.x[0]
    slopes, curvatures, _ = stencil.differences(centre.rises, centre.x[1:] - x)
    powers = 1 + x * curvatures / slopes
    if is_inferred := bool(np.isnan(curvatures).all() and evidence.sites):
        other = evidence.sites[0]
        growth = stencil.differences(other.rises, other.x[1:] - other.x[0])[0] / slopes
        powers = 1 + np.log(np.abs(growth)) / np.log(np.abs(other.x[:2].mean(axis=0) / centre.x[:2].mean(axis=0)))
        powers = np.where(np.abs(growth - 1) < 1e-6, 1.0, powers)
    # Formulas have whole powers, and differences miss them a little.
    is_whole = (np.abs(powers - np.rint(powers)) < ROUNDED_POWER) & (np.abs(x) > 0.05 * np.abs(scale))
    if is_inferred and not is_whole.all():  # any powers would fit one gradient
        return None
    powers = np.where(is_whole, np.rint(powers), powers)
    is_usable = (np.abs(scale) < np.abs(x)) | (is_whole & (powers > 1))
    fitted = is_usable & (np.abs(powers) <= HIGHEST_POWER) & (np.abs(powers - 1) > 0.05)
    return np.where(fitted, powers, 1.0) if fitted.any() else None
