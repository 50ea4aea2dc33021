"""Adapting a proposal density to an event, by the cross-entropy method. It serves the model and the surrogate alike."""

from collections.abc import Callable

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.methods.probability import fitting
from reliability_dask.methods.probability.mixture import Mixture, blend, centred
from reliability_dask.methods.probability.samples import Samples, effective_count, tempered
from reliability_dask.numerics.differences.space import lengths
from reliability_dask.records.arrays import Matrix, Vector

Evaluate = Callable[[Matrix], Asking[Vector]]  # g, which is at most zero in the event

DEFENSIVE, PILOT_DEFENSIVE = 0.1, 0.3  # the share of a proposal for failure modes that nothing has pointed to
FITTED, OTHER_PART = 0.6, 0.15  # the shares of the rest: for the fit, and for each other hint
USUAL_BETA = 3.0  # what the defensive components reach for until more is known
FIT_COUNT = 40  # the effective count of samples that is ample for a fit
HITS_KEPT = 1000
MOST_IDLE = 4  # pilot batches that bring the level no lower
NEGLIGIBLE = 1e-9  # the probability of a level at which a slow fall of g is given up; any fall is, at its cube
FEW_VARIABLES = 4  # with no more, a point's own neighbourhood is a fair picture of its mode
SAME_MODE = 0.6  # of the way to a mode's centre: a point that has come so far along it is of that mode
INWARD, MOST_STEPS = 0.75, 8  # of a mode search: what each step keeps of its place


class AdaptiveSampler:
    def __init__(self, modes: Matrix, prior: Mixture | None, rng: np.random.Generator) -> None:
        """`modes` are points at which the event is thought to begin, and `prior` an earlier guess of its density."""
        self.modes, self.prior, self.rng = modes, prior, rng
        self.size = modes.shape[1]
        self.hits = Samples.none(self.size)  # in the event
        self.known = modes[:0]  # further points of the event, which have no weight
        self.fit: Mixture | None = None
        self.gradient = np.zeros(self.size)
        self.bound = 1.0  # the probability of the lowest level reached, with room for its error, and so of the event
        self._outliers: Mixture | None = None
        self._searched = np.empty((0, self.size))  # where mode searches began

    def proposal(self, defensive: float = DEFENSIVE, further: float = 0.0, *, with_outliers: bool = True) -> Mixture:
        """`further` is added to the β that the defensive components reach for."""
        hints = (fitting.at_modes(self.modes), self._outliers if with_outliers else None, self.prior)
        informed = blend([(FITTED, self.fit), *((OTHER_PART, hint) for hint in hints)])
        reached = float(lengths(informed.centres[informed.shares.argmax()])) if informed else 0.0
        beta = max(USUAL_BETA, reached) + further
        # The second has its weight as far out as the event. The third crosses any plane that far one time in ten.
        defence = centred(self.size, (1.0, np.sqrt(1 + beta**2 / self.size), 0.75 * beta))
        return blend([(1 - defensive, informed), (defensive, defence)]) or defence

    def heaviest_weight(self) -> float:
        """Of the known points of the event. The components at outliers are left out, being centred on those."""
        points = np.vstack([self.modes, self.known, self.hits.v])
        return float(self.proposal(with_outliers=False).weights(points).max(initial=0.0))

    def draw(self, evaluate: Evaluate, proposal: Mixture, count: int) -> Asking[Samples]:
        v = proposal.draw(count, self.rng)
        drawn = Samples(v, proposal.weights(v), (yield from evaluate(v)))
        self.hits = (self.hits + drawn.take(drawn.g <= 0)).thinned(HITS_KEPT, self.rng)
        return drawn

    def adapt(self, samples: Samples) -> None:
        if len(samples.v):
            weights = tempered(samples.weights, min(FIT_COUNT, len(samples.v) / 2))
            self.fit = fitting.fitted(samples.v, weights, self.rng, self.gradient)
            self._outliers = fitting.at_outliers(np.vstack([samples.v, self.known]), self.fit)

    def locate(self, evaluate: Evaluate, count: int, most: int) -> Asking[list[Samples]]:
        """Up to `most` pilot batches lead the fit to the event through ever lower levels of g. Returns them."""
        pilots: list[Samples] = []
        low, level, idle = Samples.none(self.size), np.inf, 0
        while len(pilots) < most and level > 0 and idle < MOST_IDLE:
            drawn = yield from self.draw(evaluate, self.proposal(PILOT_DEFENSIVE, idle), count)
            pilots.append(drawn)
            if self.size > fitting.MANY_VARIABLES:
                self.gradient = fitting.regressed_gradient(self.gradient, drawn.v, drawn.g)
            lower = _lowest_level(low := low + drawn, min(FIT_COUNT, count / 10))
            self.adapt(low := low.take(low.g <= (lower or 0.0)))
            if lower is None or lower >= level:
                idle += 1
                continue
            self.bound = min(self.bound, 2 * drawn.weights @ (drawn.g <= lower) / count or 1.0)
            if self.bound < (NEGLIGIBLE if lower > 0.95 * level else NEGLIGIBLE**3):
                break
            level, idle = lower, 0
        return pilots

    def search_modes(self, evaluate: Evaluate, failing: Matrix, most: int, count: int) -> Asking[Matrix]:
        """Follow up to `most` of these points inward, if they belong to no known mode. Returns where they end.

        With many variables such a point lies far out in all of them, so its weight is nothing and its place says
        little, though its mode may hold most of the probability. Each step samples `count` points around a place nearer
        the origin, and the mean of those in the event wins back only the part that leads into it.
        """
        known = np.vstack([self.modes, self._searched, *([self.fit.centres] if self.fit else [])])
        # One among the likely samples needs no search, since its weight speaks for it.
        likely = (known**2).sum(axis=1).min(initial=np.inf) + self.size + 3 * np.sqrt(2 * self.size)
        left, places = of_other_modes(failing[lengths(failing) ** 2 > likely], known), failing[:0]
        while len(left) and len(places) < most:
            places, left = np.vstack([places, left[:1]]), of_other_modes(left[1:], left[:1])
        self._searched, moving = np.vstack([self._searched, places]), np.arange(len(places))
        for _ in range(MOST_STEPS):
            if not len(moving):
                break
            v = INWARD * places[moving, None] + self.rng.standard_normal((len(moving), count, self.size))
            inside = ((yield from evaluate(v.reshape(-1, self.size))) <= 0).reshape(len(moving), count)
            kept = inside.any(axis=1)
            moving, v, inside = moving[kept], v[kept], inside[kept]
            before = lengths(places[moving])
            places[moving] = (v * inside[..., None]).sum(axis=1) / inside.sum(axis=1, keepdims=True)
            moving = moving[has_come_nearer(lengths(places[moving]), before)]
        return places


def has_come_nearer(distance: Vector, before: Vector | float) -> np.ndarray:
    return distance < 0.96 * before


def of_other_modes(v: Matrix, centres: Matrix) -> Matrix:
    """Those of `v` that belong to none of the modes at these centres, the nearest first."""
    if v.shape[1] <= FEW_VARIABLES:
        return v[:0]
    others = v[(v @ centres.T < SAME_MODE * (centres**2).sum(axis=1)).all(axis=1)]
    return others[np.argsort(lengths(others))]


def _lowest_level(samples: Samples, count: float) -> float | None:
    """The least g, not below 0, under which the samples have this effective count. None on a plateau of g."""

    def has_weight(weights: Vector) -> bool:
        """The heaviest three are capped, so that one chance weight does not send the level back up."""
        return len(weights) >= max(count, 4) and effective_count(weights.clip(max=np.sort(weights)[-3])) >= count

    if has_weight(samples.weights[samples.g <= 0]):
        return 0.0
    g, shares = np.sort(samples.g[~np.isnan(samples.g)]), np.linspace(0.02, 0.7, 18)  # more would be no progress
    for level in np.unique(g[(shares * len(g)).astype(int)]) if len(g) else ():
        weights = samples.weights[samples.g <= level]
        if level > 0 and len(weights) <= shares[-1] * len(g) + 1 and has_weight(weights):
            return float(level)
    return None
