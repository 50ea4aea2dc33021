"""Sampling the model itself, with no surrogate and no gradient.

Pilot batches lead a density to the event, from design points if there are any. They are not counted, since they would
choose their own estimate. Adaptive importance sampling follows, or line sampling where that is cheaper. Batch sizes and
random numbers depend on the seed and the values alone, and so the estimate does too.
"""

import math
from dataclasses import replace

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.methods.probability import adaptation, levels, pursuit, slope
from reliability_dask.methods.probability import lines as line_sampling
from reliability_dask.methods.probability.estimate import (
    Hits,
    ProbabilityEstimate,
    Spent,
    outcome,
    outcome_without_hits,
)
from reliability_dask.methods.probability.levels import Level, Low
from reliability_dask.methods.probability.lines import FEWEST_LINES, Lines, Tangent
from reliability_dask.methods.probability.mixture import Density, centred, defended
from reliability_dask.methods.probability.pursuit import Pursuit
from reliability_dask.methods.probability.tally import Tally, empty_tally
from reliability_dask.methods.steps import Ask, Done
from reliability_dask.numerics.surrogate.sample_space import SampleSpace, spreads_of, toward
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain

ROUND = 64  # every batch is a multiple of this, and so fills whole rounds on 1, 2, 4, … 64 workers
PILOT, PILOT_PER_VARIABLE = 192, 5
FEWEST_PILOTS = 3  # a budget that cannot pay for so many is spent on one batch, which is then counted
FIRST_BATCH, LARGEST_BATCH = 256, 8192
SPARE = 1.1  # more samples than the cov calls for, so that one batch is usually the last
FITTED_SHARE, AMPLE_COUNT = 0.1, 40  # the effective count to fit a density to: a share of a pilot, up to a limit
HITS_KEPT = 1000
COMMONER = 1.5  # times the probability of its complement, for an event to give way to that
DEFENSIVE, PILOT_DEFENSIVE = 0.1, 0.25  # the share for failure modes that nothing has pointed to
LEARNT, STRAYS, KNOWN, TILTED = 0.55, 0.15, 0.2, 0.1  # the shares of the rest
MOST_PURSUITS = 3
UNLIKELY = 3.0  # standard deviations of the squared distance
WORTH_A_CLOUD = 1.5  # a mode that is farther than the leading one by more than this holds too little
USUAL_BETA = 3.0  # what the wide clouds reach for until more is known
WIDEST = 0.75  # times β: a cloud of that scale crosses any plane so far out about one time in ten
ZERO_HIT_BOUND = 3.0  # the rule of three: at 95%, the most hits to be expected where none was seen


@plain
class Leads:
    """What is known beforehand of where the event lies."""

    of_failure: bool
    design_points: Matrix
    density: Density | None = None
    tangent: Tangent | None = None  # given where line sampling may be tried


@plain
class DirectSampling:
    leads: Leads
    spent: Spent
    density: Density
    size: int  # of the batch that is out
    hits: Hits
    pilot: Tally
    tally: Tally | None = None  # None until the pilots have reached the event
    level: Level = Level()
    low: Low | None = None
    slope: Vector | None = None  # of the height, with many variables
    scales: Vector | None = None  # that bring a system's limit states to one unit
    stage: int = 0
    lines: Lines | None = None
    pursuit: Pursuit | None = None
    pursued: tuple[Vector, ...] = ()  # where each pursuit began and ended


def start(
    space: SampleSpace, leads: Leads, spent: Spent, orphan: Vector | None = None
) -> Ask | Done[ProbabilityEstimate]:
    """`orphan` is a run in the event that the leads do not explain."""
    density = _density(space, leads, None, None, PILOT_DEFENSIVE)
    hits = Hits(np.empty((0, space.size)), np.empty(0))
    left = spent.left(space.settings)
    size = _pilot_size(space, leads) if left >= FEWEST_PILOTS * PILOT else left
    state = DirectSampling(leads, spent, density, min(size, left), hits, empty_tally())
    if orphan is not None and _may_pursue(space, state):
        return _pursue(space, state, Pursuit(orphan))
    return _draw(space, state)


def advance(space: SampleSpace, state: DirectSampling, values: Values) -> Ask | Done[ProbabilityEstimate]:
    scales = state.scales
    if scales is None:  # a single limit state keeps its unit, which is that of the tangent's slope
        scales = spreads_of(values.g) if values.g.shape[1] > 1 else np.ones(1)
    state = replace(state, spent=state.spent.plus(values, space.event_g(values)), scales=scales)
    heights = toward(space.event_g(values, scales), state.leads.of_failure)
    if state.lines is not None:
        return _after_lines(space, state, state.lines, heights)
    if state.pursuit is not None:
        return _after_pursuit(space, state, state.pursuit, heights)
    v = state.density.draw(state.size, space.rng(state.stage))
    weights = state.density.weights(v)
    if not state.pilot.count and weights[heights <= 0].sum() > COMMONER * weights[heights > 0].sum():
        leads = replace(state.leads, of_failure=not state.leads.of_failure, tangent=None)
        state, heights = replace(state, leads=leads), toward(space.event_g(values, scales), leads.of_failure)
    inside, crashed = heights <= 0, np.isnan(heights)
    hits = state.hits.plus(v[inside], weights[inside]).thinned(HITS_KEPT, space.rng(state.stage, 1))
    state = replace(state, hits=hits, stage=state.stage + 1)
    if state.tally is None:
        pilot = state.pilot.plus(state.size, weights[inside], weights[crashed])
        return _after_pilot(space, replace(state, pilot=pilot), v, weights, heights)
    return _more_samples(space, _counting(state, state.tally.plus(state.size, weights[inside], weights[crashed])))


def _whole_rounds(count: float) -> int:
    return ROUND * math.ceil(count / ROUND)


def _pilot_size(space: SampleSpace, leads: Leads) -> int:
    """Without a lead, the density's centre has to be learnt in every variable."""
    wanted = 0 if len(leads.design_points) else PILOT / 2 + PILOT_PER_VARIABLE * space.size
    return _whole_rounds(max(PILOT, min(wanted, space.settings.max_evaluations / 10)))


def _draw(space: SampleSpace, state: DirectSampling) -> Ask:
    return Ask(state, space.batch(state.density.draw(state.size, space.rng(state.stage))))


def _density(
    space: SampleSpace, leads: Leads, learnt: Density | None, hits: Hits | None, defensive: float, idle: int = 0
) -> Density:
    points = leads.design_points
    guide = learnt or leads.density
    centres = points if len(points) or guide is None else guide.clouds[guide.shares.argmax()].centre[None]
    parts = [(LEARNT, learnt), (KNOWN, adaptation.at_design_points(points)), (TILTED, adaptation.tilted(centres))]
    parts += [(STRAYS, adaptation.strays(hits.v, learnt) if hits else None), (KNOWN, leads.density)]
    beta = max(USUAL_BETA, np.linalg.norm(centres, axis=1).min() if len(centres) else 0.0) + idle
    # The second cloud has its weight as far out as the event.
    return defended(parts, defensive, centred(space.size, (1.0, math.sqrt(1 + beta**2 / space.size), WIDEST * beta)))


def _fitted_count(space: SampleSpace, state: DirectSampling) -> float:
    return min(FITTED_SHARE * _pilot_size(space, state.leads), AMPLE_COUNT)


def _fitted(space: SampleSpace, state: DirectSampling, samples: Hits) -> Density | None:
    count = min(_fitted_count(space, state), len(samples.v) / 2)
    weights = adaptation.tempered(samples.weights, count) if len(samples.v) else samples.weights
    return adaptation.fitted(samples.v, weights, space.rng(state.stage, 2), state.slope)


def _after_pilot(
    space: SampleSpace, state: DirectSampling, v: Matrix, weights: Vector, heights: Vector
) -> Ask | Done[ProbabilityEstimate]:
    if space.size > adaptation.MANY_VARIABLES:
        state = replace(state, slope=slope.updated(0 * v[0] if state.slope is None else state.slope, v, heights))
    count = _fitted_count(space, state)
    samples = state.low.plus(Low(v, weights, heights)) if state.low else Low(v, weights, heights)
    height = levels.lowest_level(samples, count)
    low = samples.below(height or 0.0)
    reached = Tally(len(v), weights[heights <= (height or 0.0)], np.empty(0)).upper
    state = replace(state, level=state.level.after(height, reached or 1.0), low=low)
    size = min(_pilot_size(space, state.leads), state.spent.left(space.settings))
    must_count = len(state.hits.v) and (state.level.is_settled or state.spent.left(space.settings) < 2 * size)
    if height == 0 or must_count:
        state = replace(state, tally=empty_tally(), low=None)
        root = _start_for_lines(space, state, v, heights)
        return _more_samples(space, state) if root is None else _more_lines(space, state, root)
    if state.level.is_settled or size <= 0:
        return _conclude(space, state)
    learnt = _fitted(space, state, Hits(low.v, low.weights))
    if learnt is None and np.isfinite(state.level.height):  # a plateau: what was learnt on the way to it stays
        return _draw(space, replace(state, size=size))
    density = _density(space, state.leads, learnt, Hits(low.v, low.weights), PILOT_DEFENSIVE, state.level.idle)
    return _draw(space, replace(state, density=density, size=size))


def _counting(state: DirectSampling, tally: Tally, bias: float = 0.0) -> DirectSampling:
    return replace(state, tally=tally, spent=state.spent.noting(tally.estimate(state.leads.of_failure, bias)))


def _wanted(space: SampleSpace, tally: Tally, fewest: int, bias: float) -> int:
    """How many more samples the cov calls for, growing by steps so that a poor guess costs little."""
    target = max(space.settings.cov**2 - bias**2, (space.settings.cov / 2) ** 2) ** 0.5
    if tally.count >= fewest and tally.is_steady and tally.cov <= target:
        return 0
    lacking = tally.count * (SPARE * (tally.cov / target) ** 2 - 1) if tally.is_steady else tally.count / 2
    return _whole_rounds(np.clip(lacking, max(1, fewest - tally.count), min(LARGEST_BATCH, max(fewest, tally.count))))


def _more_samples(space: SampleSpace, state: DirectSampling) -> Ask | Done[ProbabilityEstimate]:
    assert state.tally is not None
    learnt = _fitted(space, state, state.hits)
    if (orphan := _orphan(space, state, learnt)) is not None:
        return _pursue(space, state, Pursuit(orphan))
    size = min(_wanted(space, state.tally, FIRST_BATCH, 0.0), state.spent.left(space.settings))
    if size <= 0:
        return _conclude(space, state)
    density = _density(space, state.leads, learnt, state.hits, DEFENSIVE)
    return _draw(space, replace(state, size=size, density=density))


def _may_pursue(space: SampleSpace, state: DirectSampling) -> bool:
    affordable = state.spent.left(space.settings) >= pursuit.MOST_STEPS * ROUND + FEWEST_PILOTS * PILOT
    return affordable and len(state.pursued) < 2 * MOST_PURSUITS


def _orphan(space: SampleSpace, state: DirectSampling, learnt: Density | None) -> Vector | None:
    """A hit of no known mode. One among the likely samples needs no pursuit, since its weight speaks for it."""
    centres = np.vstack([pursuit.centres_of(learnt, space.size), state.leads.design_points])
    if not len(centres) or not _may_pursue(space, state):
        return None
    likely = (centres**2).sum(axis=1).min() + space.size + UNLIKELY * math.sqrt(2 * space.size)
    far = state.hits.v[(state.hits.v**2).sum(axis=1) > likely]
    return next(iter(pursuit.orphans(far, np.vstack([centres, *state.pursued]))), None)


def _pursue(space: SampleSpace, state: DirectSampling, chase: Pursuit) -> Ask:
    pursued = state.pursued if chase.steps else (*state.pursued, chase.place)
    return Ask(replace(state, pursuit=chase, pursued=pursued), space.batch(chase.points(ROUND, space.rng(state.stage))))


def _after_pursuit(
    space: SampleSpace, state: DirectSampling, before: Pursuit, heights: Vector
) -> Ask | Done[ProbabilityEstimate]:
    chase = before.after(before.points(ROUND, space.rng(state.stage)), heights <= 0)
    state = replace(state, stage=state.stage + 1)
    if not chase.is_over:
        return _pursue(space, state, chase)
    state = replace(state, pursuit=None, pursued=(*state.pursued, chase.place))
    known = np.vstack([state.leads.design_points, pursuit.centres_of(state.density, space.size, 1.0)])
    if state.tally is not None and np.linalg.norm(chase.place) > np.linalg.norm(known, axis=1).min() + WORTH_A_CLOUD:
        return _more_samples(space, state)
    leads = replace(state.leads, design_points=np.vstack([state.leads.design_points, chase.place]), tangent=None)
    if state.tally is None:
        return _draw(space, replace(state, leads=leads, density=_density(space, leads, None, None, PILOT_DEFENSIVE)))
    # What was counted so far could hardly have met this mode.
    return _more_samples(space, replace(state, leads=leads, tally=empty_tally()))


def _start_for_lines(space: SampleSpace, state: DirectSampling, v: Matrix, heights: Vector) -> float | None:
    """Where to start each line, if lines would be the cheaper way."""
    tangent, pilot, cov = state.leads.tangent, state.pilot, space.settings.cov
    if (
        tangent is None
        or space.size == 1
        or state.spent.left(space.settings) < FEWEST_LINES * (line_sampling.MOST_VALUES + 1) // 2
    ):
        return None
    root, cost = tangent.prospect(v, heights, cov) or (None, np.inf)
    samples = pilot.count * (pilot.cov / cov) ** 2 if pilot.is_steady else np.inf
    return root if cost < max(samples, FIRST_BATCH) else None


def _more_lines(space: SampleSpace, state: DirectSampling, root: float) -> Ask | Done[ProbabilityEstimate]:
    tangent, pilot, tally = state.leads.tangent, state.pilot, state.tally
    assert tangent is not None and tally is not None
    affordable = state.spent.left(space.settings) // (line_sampling.MOST_VALUES + 1)
    count = min(_wanted(space, tally, FEWEST_LINES, tangent.bias), affordable)
    if count >= FEWEST_LINES // 4:
        lines = line_sampling.new_lines(count, tangent, root, space.rng(state.stage))
        return Ask(replace(state, lines=lines, stage=state.stage + 1), space.batch(lines.points()))
    if abs(np.log(pilot.mean / tally.mean)) > 4 * np.hypot(pilot.cov, tally.cov):  # the pilot saw what lines did not
        return _without_lines(space, state)
    return _conclude(space, state, "line", tangent.bias)


def _after_lines(
    space: SampleSpace, state: DirectSampling, before: Lines, heights: Vector
) -> Ask | Done[ProbabilityEstimate]:
    assert state.leads.tangent is not None and state.tally is not None
    lines = line_sampling.advanced(before, heights)
    if lines is None:
        return _without_lines(space, state)
    if lines.open.any():
        return Ask(replace(state, lines=lines), space.batch(lines.points()))
    tally = state.tally.plus(len(lines.place), lines.probabilities(), np.empty(0))
    return _more_lines(space, _counting(state, tally, state.leads.tangent.bias), lines.farthest - line_sampling.REACH)


def _without_lines(space: SampleSpace, state: DirectSampling) -> Ask | Done[ProbabilityEstimate]:
    return _more_samples(space, replace(state, lines=None, tally=empty_tally()))


def _conclude(
    space: SampleSpace, state: DirectSampling, method: str = "importance", bias: float = 0.0
) -> Done[ProbabilityEstimate]:
    pilot, of_failure = state.pilot, state.leads.of_failure
    tally = state.tally if state.tally and state.tally.count else pilot
    if not len(state.hits.v):
        # A third of the defensive share is the variables' own distribution, so no weight is above its inverse.
        bound = min(state.level.bound, ZERO_HIT_BOUND / (pilot.count * PILOT_DEFENSIVE / 3))
        bound += pilot.with_crashes_as_hits().upper
        return Done(outcome_without_hits(bound, of_failure, state.spent, is_exhausted=not state.level.is_settled))
    if not tally.mean:
        tally = Tally(tally.count + pilot.count, pilot.hits, np.r_[tally.crashes, pilot.crashes])
    if len(pilot.crashes) and not len(tally.crashes):  # no crash is left out of the bounds
        tally = replace(tally, crashes=pilot.crashes * tally.count / (tally.count + pilot.count))
    found = outcome(tally.estimate(of_failure, bias), state.spent, method, space.settings.cov)
    return Done(replace(found, hits=state.hits))
