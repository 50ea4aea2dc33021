"""Proposal densities for the posterior and for failure, by the cross-entropy method with a tempered target."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from reliability_dask.methods.lifetime.histories import likelihoods_of, observed_in
from reliability_dask.methods.lifetime.response import Predicted, Response
from reliability_dask.methods.probability import fitting
from reliability_dask.methods.probability.mixture import Mixture, Normal, blend, centred
from reliability_dask.methods.probability.samples import effective_count, tempered
from reliability_dask.records.arrays import Matrix, Vector

PILOT, PILOT_PER_COORDINATE, LARGEST_PILOT = 1000, 80, 10_000
KEPT_SHARE = 0.1  # of a pilot, as its effective count after each step of the tempering
POWERS = np.geomspace(1, 1e-18, 37)
WALL = 1e6  # what the logarithm of the target loses where an inequality is violated by one spread of its margin
MOST_STEPS, MOST_IDLE = 30, 3
FARTHEST = 12.0  # in u
NARROW = 0.2  # a standard deviation that the usual fit cannot follow
SAMPLES_PER_AXIS, MOST_PIECES = 15, 4  # for each Gaussian along a curved ridge
WIDE = (1.5, 2.5)  # the spreads of the components that look for what nothing has pointed to

# For each sample, two parts of the logarithm of the target over φ: a fixed one, and one that is raised to a power
Target = Callable[[Matrix], tuple[Vector, Vector]]


@dataclass(frozen=True, eq=False)
class Cloud:
    """The last pilot, weighted for the target at the power that was reached."""

    samples: Matrix
    weights: Vector
    power: float
    fit: Mixture
    is_reached: bool  # some sample violates no inequality
    log_mass: float  # the logarithm of the target's integral, roughly

    @property
    def centre(self) -> Vector:
        return self.weights @ self.samples

    def pick(self, count: int, rng: np.random.Generator) -> Matrix:
        chances = tempered(self.weights, 2 * count) + 1e-12
        return self.samples[rng.choice(len(chances), min(count, len(chances)), False, chances / chances.sum())]


def log_weights(proposal: Mixture, samples: Matrix) -> Vector:
    return -logsumexp(proposal.log_ratios(samples), axis=0)


def followed(target: Target, start: Mixture, guess: Mixture | None, rng: np.random.Generator) -> Cloud:
    """Each pilot is drawn from a fit to the last, at the highest power that left enough samples with weight."""
    count = int(np.clip(PILOT_PER_COORDINATE * start.centres.shape[1], PILOT, LARGEST_PILOT))
    best, idle = 0.0, 0
    for _ in range(MOST_STEPS):
        proposal = blend([(0.85, guess), (0.15, start)]) or start
        samples = proposal.draw(count, rng)
        fixed, varied = target(samples)
        fixed = fixed + log_weights(proposal, samples)
        power, weights = _highest_power(fixed, varied)
        guess, mass = fitted(samples, weights, rng), float(logsumexp(fixed + varied) - np.log(count))
        cloud = Cloud(samples, weights, power, guess, bool(varied.max() > -WALL * 1e-3), mass)
        best, idle, was_whole = max(best, power), idle + 1 if power <= best else 0, best == 1
        is_done = power == 1 and (was_whole or effective_count(weights) >= 2 * KEPT_SHARE * count)
        if is_done or idle == MOST_IDLE or np.linalg.norm(cloud.centre) > FARTHEST:
            break
    return cloud


def _highest_power(fixed: Vector, varied: Vector) -> tuple[float, Vector]:
    """With the weights that it gives. A coarse grid of powers is followed by a fine one."""
    powers, needed = POWERS, None
    for _ in range(2):
        weights = softmax(fixed + powers[:, None] * varied, axis=1)
        counts = 1 / (weights**2).sum(axis=1)
        needed = needed or min(KEPT_SHARE * len(fixed), counts.max() / 2)
        step = int(np.argmax(counts >= 0.999 * needed))
        power, powers = float(powers[step]), np.geomspace(powers[max(step - 1, 0)], powers[step], 12)
    return power, weights[step]


def fitted(samples: Matrix, weights: Vector, rng: np.random.Generator) -> Mixture:
    """The usual fit, and where measurements make a ridge that is too narrow for it, Gaussians that follow that."""
    weights = tempered(weights, 10)
    matter = weights > 1e-6 * weights.max()
    samples, weights = samples[matter], weights[matter] / weights[matter].sum()
    usual, size, count = fitting.fitted(samples, weights, rng), samples.shape[1], effective_count(weights)
    assert usual is not None
    usual = blend([(0.9, usual), (0.1, fitting.at_outliers(samples[np.argsort(-weights)[:400]], usual))]) or usual
    if count < 2 * size + 3:
        return usual
    pieces = int(np.clip(count / (SAMPLES_PER_AXIS * size), 1, MOST_PIECES))
    seeds = samples[rng.choice(len(samples), pieces, replace=False, p=weights)]
    distances = ((samples - seeds[:, None]) ** 2).sum(axis=2)
    memberships = 1.0 * (distances == distances.min(axis=0))
    for _ in range(1 if pieces == 1 else 4):  # expectation–maximisation
        shares = [own for own in memberships * weights if effective_count(own) > size + 2] or [weights]
        ridge = Mixture(tuple(_gaussian(samples, own) for own in shares), np.sum(shares, axis=1) / np.sum(shares))
        memberships = softmax(ridge.log_ratios(samples), axis=0)
    is_narrow = any(np.min(each.axis_scales, initial=1.0) < NARROW for each in ridge.components)  # type: ignore[arg-type]
    return blend([(0.7 * is_narrow, ridge), (0.3, usual)]) or usual


def _gaussian(samples: Matrix, weights: Vector) -> Normal:
    """Its spread is 1, except along the axes where the samples' differs from that by more than chance."""
    weights, size = weights / weights.sum(), samples.shape[1]
    centre, noise = weights @ samples, np.sqrt(size / effective_count(weights))
    variances, axes = np.linalg.eigh((samples - centre).T * weights @ (samples - centre))
    scales = np.sqrt(variances.clip(min=1e-14))
    distinct = np.abs(scales - 1) > noise
    return Normal(centre, 1.0, axes.T[distinct], (1.1 + noise / 2) * scales[distinct])


def widened(posterior: Mixture) -> Mixture:
    """Reaches far out in the directions that the evidence leaves open."""
    main = posterior.components[posterior.shares.argmax()]
    if main.axes is None or main.axis_scales is None:
        return Mixture(tuple(Normal(main.centre, wide) for wide in WIDE), np.full(2, 0.5))
    own = main.axis_scales
    wider = (Normal(main.centre, wide, main.axes, own * np.where(own < 0.5, WIDE[0], wide)) for wide in WIDE)
    return Mixture(tuple(wider), np.full(2, 0.5))


class Targets:
    """They take a few steps of a life in place of all, which is enough to steer by."""

    def __init__(self, response: Response, inflation: float, rng: np.random.Generator) -> None:
        self._response, self._inflation, self._rng = response, inflation, rng
        self._question, self._spreads = response.question, dict[int, float]()

    def posterior(self, guess: Cloud | None) -> Cloud:
        def target(samples: Matrix) -> tuple[Vector, Vector]:
            return np.zeros(len(samples)), self._log_likelihood(samples)

        return followed(
            target, centred(self._question.size, (1.0, 1.0, WIDE[1])), guess.fit if guess else None, self._rng
        )

    def failure(self, posterior: Cloud, steps: range, guess: Cloud | None) -> Cloud:
        """In any one of these steps. It includes what the surrogate is unsure of."""

        def target(samples: Matrix) -> tuple[Vector, Vector]:
            v, moments = samples[:, : self._question.space.size], self._rng.choice(steps, len(samples))
            g = self._response.at(v, moments, with_errors=True)
            excess = self._excess(g.value - self._inflation * g.spread, -1)
            return posterior.power * self._log_likelihood(samples), -WALL * excess

        start = blend([(0.6, posterior.fit), (0.4, widened(posterior.fit))]) or posterior.fit
        return followed(target, start, guess.fit if guess else None, self._rng)

    def _log_likelihood(self, samples: Matrix) -> Vector:
        question, total = self._question, np.zeros(len(samples))
        observed: list[Predicted] = observed_in(self._response, samples)
        for number, (likelihood, seen) in enumerate(zip(likelihoods_of(question), observed, strict=True)):
            is_inequality = likelihood.evidence.kind == "holds"
            total += -WALL * self._excess(-seen.value, number) if is_inequality else likelihood.log(seen.value)
        survived, v = question.time.survived, samples[:, : question.space.size]
        for step in sorted({0, survived // 2, survived - 1}) if survived else ():
            ordinary = np.where(question.periods > 0, self._rng.standard_normal(v.shape), v)
            g = self._response.at(ordinary, np.full(len(v), step)).value
            total -= WALL * self._excess(-np.nan_to_num(g, nan=1.0), -2)
        return total

    def _excess(self, values: Vector, quantity: int) -> Vector:
        """How far above zero, in spreads of the first values of this quantity. Any excess at all counts."""
        if quantity not in self._spreads:
            known = values[np.abs(values) < 1e100]
            usual = (np.median(np.abs(known - np.median(known))) or known.std()) if len(known) else 0.0
            self._spreads[quantity] = float(usual or 1.0)
        excess = np.nan_to_num(values, nan=1e100).clip(max=1e100) / self._spreads[quantity]
        return np.where(excess > 0, excess.clip(max=1e3) + 2e-3, 0.0)
