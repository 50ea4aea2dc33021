"""Quadratics around one stencil, in each choice of coordinates, ranked by how well they predict the other runs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from reliability_dask.numerics.differences.noise import curvature_error
from reliability_dask.numerics.differences.space import Space, length, lengths, unit
from reliability_dask.numerics.differences.stencil import Stencil, differences
from reliability_dask.numerics.quadratic.coordinates import candidates
from reliability_dask.numerics.quadratic.evidence import CENTRE_WEIGHT, Evidence
from reliability_dask.numerics.quadratic.link import Exponential, InverseRoot, Link
from reliability_dask.numerics.quadratic.quadratic import Coordinates, Quadratic
from reliability_dask.numerics.quadratic.secants import Misses, hessian_correction
from reliability_dask.records.arrays import Matrix, Vector

CURVATURE_NOISE = 0.15  # of the slope: a second difference with more noise is not used
EXACT = 1e-7  # a misfit that no other model need try to beat
HANDICAP = 0.02  # for each place later among the coordinates, so that the simplest wins a tie
NEAREST = 0.04  # in z: runs nearer than this weigh no more, or one would decide everything
NOISE_WEIGHT = 30.0  # a run tells curvature only where that is this many times its noise
RATES, WIDEST_RATE, RATE_PASSES = np.linspace(-1.0, 1.0, 21), 1.5, 4  # the grid for the rate, over the slope
MOST_LEVELLING = 0.6  # of rate·g: at 1, the model would level off just short of zero and have no design point
RATE_HANDICAP = 2.5  # a gradient's turn is the Hessian's to explain, unless a rate does it this much better
OWN_GROUND = 0.4  # within this of its stencil, a measured Hessian is not changed by more than its own size
CONVINCING = 0.02  # a rate that leaves this share of the misfit is believed, even if it levels off
UNSEEN_ROUGHNESS, VALUES_ONLY_ROUGHNESS, LEAST_ROUGHNESS = 1.0, 0.3, 0.04  # with no run, no other gradient, and any


class Measurement:
    """What one stencil shows, in some coordinates."""

    def __init__(self, space: Space, stencil: Stencil, coordinates: Coordinates, noise: float) -> None:
        self.space, self.stencil, self.coordinates = space, stencil, coordinates
        offsets, steps = coordinates.of(stencil.z, stencil.x)[1:], stencil.steps
        self.slopes, _, self.overhang = differences(stencil.rises, offsets)
        hessian = stencil.hessian(offsets)
        is_clear = curvature_error(np.sqrt(np.outer(steps, steps)), noise) <= CURVATURE_NOISE * stencil.slope
        self.known = np.isfinite(hessian) & is_clear & (not stencil.straddles)
        self.hessian = np.where(self.known, hessian, 0.0)
        self.outer = np.outer(self.slopes, self.slopes) * self.known  # what a rate adds to the Hessian
        self.bias = self.slopes**2 * self.overhang / 2  # and to a one-sided slope

    def model(self, link: Link) -> Quadratic:
        linear, hessian = self.slopes - link.rate * self.bias, self.hessian - link.rate * self.outer
        return Quadratic(self.space, self.coordinates, self.stencil.g, linear, hessian, link)


class Fit:
    """`measured` holds only what the stencil shows, and the rate. `model` has learnt from the other runs too."""

    _link: type[Link] = Exponential

    def __init__(self, evidence: Evidence, coordinates: Coordinates) -> None:
        self.evidence, self.is_peak = evidence, self._link is InverseRoot
        self._own = Measurement(evidence.space, evidence.centre, coordinates, evidence.noise)
        self.is_full = bool(self._own.known.all())
        self._y = coordinates.of(evidence.z, evidence.x)
        self._gradients, self._overhangs, self._stretches = np.empty((3, len(evidence.stencils), evidence.space.size))
        for row, other in enumerate(evidence.stencils):
            y = coordinates.of(other.z, other.x)
            self._gradients[row], _, self._overhangs[row] = differences(other.rises, y[1:] - y[0])
            self._stretches[row] = (y[1] - y[0]) / (other.z[1] - other.z[0])
        self.rate, self.misfit = self._best_rate() if len(self._y) else self._straightest_rate()
        self.measured = self._own.model(self._link(self.rate))

    def _errors(self, rates: Vector) -> tuple[Matrix, np.ndarray]:
        """For each rate: the errors in the other runs' values, and in the other stencils' gradients by z."""
        own, y, count, k = self._own, self._y, len(self._gradients), rates[:, None]
        plain, by_rate = y @ own.hessian, y @ own.outer
        inner = ((own.slopes + plain / 2) * y).sum(axis=1) - k * ((own.bias + by_rate / 2) * y).sum(axis=1)
        link, rises = self._link(k), self.evidence.g - self.evidence.centre.g
        values, growth = rises - link.rise(inner), link.slope_between(inner[:, :count], rises[:count])[..., None]
        slopes = own.slopes + plain[:count] - k[..., None] * (own.bias + by_rate[:count])
        predicted = growth * slopes * (1 + k[..., None] * slopes * self._overhangs / 2)
        return values, (self._gradients - predicted) * self._stretches

    @cached_property
    def _weights(self) -> tuple[Vector, Vector]:
        """They turn errors into the first derivative that the model lacks, and favour the runs near the focus."""
        evidence, count, blur = self.evidence, len(self._gradients), NOISE_WEIGHT / self.evidence.slope
        reach = evidence.distances ** (1 + self.is_full) + NEAREST / 2
        relevance = unit((evidence.off_focus + CENTRE_WEIGHT * evidence.stride + NEAREST) ** -1.5) / evidence.slope
        values = relevance / (reach * evidence.distances / 2 + blur * evidence.value_errors)
        return values, relevance[:count] / (reach[:count] + blur * evidence.gradient_errors)

    def _misfits(self, rates: Vector) -> Vector:
        (values, gradients), (by_value, by_gradient) = self._errors(rates), self._weights
        values = values / (1 + np.abs(values) / self.evidence.outlying)
        squares = ((values * by_value) ** 2).sum(axis=1) + ((gradients**2).sum(axis=2) * by_gradient**2).sum(axis=1)
        return np.where(np.isfinite(squares), np.sqrt(squares), np.inf)

    def _straightest_rate(self) -> tuple[float, float]:
        """With nothing to predict, the least curvature is the best guess."""
        own, slope, g = self._own, self.evidence.slope, self.evidence.centre.g
        rate = float((own.hessian * own.outer).sum() / ((own.outer**2).sum() or 1.0))
        rate = float(np.clip(rate, -1 / slope, 1 / slope)) * (len(own.slopes) > 1)
        rate = MOST_LEVELLING / g if rate * g > MOST_LEVELLING else rate
        return rate, float(np.linalg.norm(own.hessian - rate * own.outer)) / slope

    def _best_rate(self) -> tuple[float, float]:
        without = float(self._misfits(np.zeros(1))[0])
        if without < EXACT:
            return 0.0, without
        rate, misfit, span = 0.0, without, WIDEST_RATE / self.evidence.slope
        for _ in range(RATE_PASSES):
            rates = rate + span * RATES
            misfits = self._misfits(rates)
            rate, misfit, span = float(rates[misfits.argmin()]), float(misfits.min()), rates[1] - rates[0]
        numbers, g = len(self._y) + self._gradients.size, self.evidence.centre.g
        if rate * g > MOST_LEVELLING and (misfit > CONVINCING * without or numbers == 1):
            rate = MOST_LEVELLING / g
            misfit = float(self._misfits(np.array([rate]))[0])
        # A rate has to earn its place, since it can explain any one number.
        misfit = max(misfit, without / 2 * (numbers == 1)) * (1 + 1 / numbers)
        misfit *= RATE_HANDICAP if self._gradients.size else 1.0
        return (rate, misfit) if misfit <= without else (0.0, without)

    @cached_property
    def errors(self) -> tuple[Vector, Matrix]:
        """Of `measured`: in the other runs' values, and in the other stencils' gradients by z."""
        values, gradients = self._errors(np.array([self.rate]))
        return values[0], gradients[0]

    @cached_property
    def model(self) -> Quadratic:
        return self.measured if not len(self._y) or self.misfit < EXACT else self._corrected()

    def _corrected(self) -> Quadratic:
        """By a secant update of the quadratic under the link."""
        measured, evidence, y, own = self.measured, self.evidence, self._y, self._own
        inner = ((measured.linear + 0.5 * y @ measured.hessian) * y).sum(axis=1)
        wanted = measured.link.inverse(evidence.g - measured.g, inner)
        values, actual = wanted - inner, measured.link.slope(wanted)
        count = len(self._gradients)
        slopes = self._gradients / actual[:count, None]
        turns = slopes * (1 - self.rate * slopes * self._overhangs / 2) - measured.linear
        misses = Misses(y, values, turns - y[:count] @ measured.hessian, turns)
        correction = hessian_correction(evidence, own.known, own.slopes, own.overhang, misses)
        is_outsized = length(correction.ravel()) > length(measured.hessian.ravel()) + evidence.slope
        if self.is_full and evidence.stride < OWN_GROUND and is_outsized:
            return measured  # a kink or a distant run would stiffen the model so much that it stops short
        linear = measured.linear - np.diag(correction) * own.overhang / 2
        return replace(measured, linear=linear, hessian=measured.hessian + correction)

    def roughness(self, move: Vector) -> float:
        """The derivative that the model lacks along a move in z, over the slope: the second, or if full the third.

        It is what the nearest runs show, or what goes with the model's own curvature, if that is more.
        """
        way, slope = unit(move), self.evidence.slope
        inferred = length((self.model.hessian - self.measured.hessian) @ way) / slope
        if not self.is_full:
            return max(self._shown_roughness, inferred / 2)
        bend = length(self.measured.hessian @ way) / slope
        return max(self._shown_roughness, bend**2 / 2, inferred / max(length(move), NEAREST / 4))

    @cached_property
    def _shown_roughness(self) -> float:
        evidence, (values, gradients) = self.evidence, self.errors
        if not len(values):
            return UNSEEN_ROUGHNESS
        distances, count, power = evidence.distances, len(gradients), 2 + self.is_full
        blur = 2 * np.sqrt(evidence.space.size) * evidence.gradient_errors
        # Taylor's remainder, solved for the derivative
        by_value = np.maximum(np.abs(values) - 2 * evidence.value_errors, 0) * power * (power - 1) / distances**power
        by_gradient = np.maximum(lengths(gradients) - blur, 0) * (power - 1) / distances[:count] ** (power - 1)
        turning = by_gradient[distances[:count].argmin()] / evidence.slope if count else VALUES_ONLY_ROUGHNESS
        nearest = np.argsort(distances)[:3]
        near = nearest[distances[nearest] < 3 * (distances[nearest[0]] + NEAREST)]
        return float(np.nan_to_num(max(LEAST_ROUGHNESS, turning, by_value[near].max() / evidence.slope), nan=np.inf))


def fits(evidence: Evidence) -> list[Fit]:
    """Best first."""
    found: list[Fit] = []
    for coordinates in candidates(evidence.space, evidence.centre, evidence.stencils):
        found.append(Fit(evidence, coordinates))
        if found[-1].misfit < EXACT and len(evidence.g):
            break
    return sorted(found, key=lambda fit: fit.misfit * (1 + HANDICAP * found.index(fit)))
