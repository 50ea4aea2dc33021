"""The course of the surrogate-assisted estimator: fit, sample the surrogate, run a batch, correct, and fit again.

Where the surrogate does not earn its keep, it hands what it knows to `direct`.
"""

import zlib
from collections.abc import Sequence
from dataclasses import field, replace

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.methods.probability import adaptation, batch_sizes, direct, pursuit, scouting
from reliability_dask.methods.probability.correction import Drawn, Lottery, Round, combined
from reliability_dask.methods.probability.direct import Leads
from reliability_dask.methods.probability.estimate import (
    Hits,
    Interval,
    ProbabilityEstimate,
    Spent,
    outcome,
    outcome_without_hits,
)
from reliability_dask.methods.probability.mixture import Density
from reliability_dask.methods.probability.pool import Event, pool_of
from reliability_dask.methods.probability.validation import Foretold, Record
from reliability_dask.methods.probability.view import View
from reliability_dask.methods.steps import Ask, Done
from reliability_dask.numerics.surrogate.known import Known, known_to
from reliability_dask.numerics.surrogate.sample_space import SampleSpace, toward
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.plain import plain
from reliability_dask.records.result import Check

MOST_VARIABLES = 50  # with more, a Gaussian process needs as many runs as sampling does
FIRST, FIRST_PER_VARIABLE, FEWEST_FIRST = 4, 2, 8  # runs with a value before the first fit
MOST_TRIES = 3  # times that number, to get them
WIDEST_FIRST = 64  # runs at once with no surrogate to place them, however many workers there are
POOL_SHARE = 0.3  # of the cov, for the cheap sampling's own
LIKELY_TO_COUNT = 4  # a round is worth a larger pool if this many times its runs would meet the cov
SIDE_SAMPLES, COMMONER = 200, 0.65  # the event gives way to its complement when it holds this share of the samples
PATIENCE, PATIENCE_PER_VARIABLE = 120, 12  # runs that the surrogate is given to become useful
DIRECT_COST = 8.0  # times 1/cov²: the runs that direct sampling usually takes
STILL_LEARNING = 4  # at first the surrogate may seem to need this many times that, since it improves as it goes
MOST_SHOCKS = 1  # the surrogate may be wrong once about a mode that few runs have shown
MOST_FRUITLESS = 3  # steps at which the surrogate sees no event


@plain
class AssistedSampling:
    leads: Leads
    retreats: Matrix  # where scouts have crashed since the last fit
    spent: Spent = field(default_factory=Spent)
    record: Record = field(default_factory=Record)
    rounds: tuple[Round, ...] = ()
    scouts: int = 0
    fruitless: int = 0
    probed_from: float = np.inf  # the distance of the nearest orphan that probes have followed
    shocks: int = 0  # batches in which a probe was in the event
    # The batch that is out: scouts, of which the first may be probes, then the round's runs
    probes: int = 0
    scouting: Matrix | None = None
    drawn: Drawn | None = None
    foretold: Foretold | None = None


def suits(space: SampleSpace) -> bool:
    is_wanted = space.settings.surrogate and space.case.has_model and space.problem.takes_one_run
    is_wanted = is_wanted and 0 < space.costly.sum() <= MOST_VARIABLES
    return is_wanted and not space.transform.discrete[space.used].any()


def first_count(space: SampleSpace) -> int:
    return max(FEWEST_FIRST, FIRST + FIRST_PER_VARIABLE * int(space.costly.sum()))


def first_runs(space: SampleSpace, state: AssistedSampling, known: Known | None, width: int) -> Ask:
    return _explore(
        space, state, known, min(width, max(WIDEST_FIRST, 2 * first_count(space))), _rng(space, state, known)
    )


def absorbed(space: SampleSpace, state: AssistedSampling, values: Values) -> AssistedSampling:
    assert state.scouting is not None
    count, heights = len(state.scouting), space.event_g(values)
    retreats = np.vstack([state.retreats, state.scouting[values.failed[:count]]])
    shocks = state.shocks + int((toward(heights[: state.probes], state.leads.of_failure) <= 0).any())
    state = replace(state, spent=state.spent.plus(values, heights), retreats=retreats, shocks=shocks, probes=0)
    if state.drawn is not None and state.foretold is not None:
        record = state.record.plus(state.foretold, values.g[count:])
        understated = record.understated(state.drawn.round.runs) / state.record.caution
        rounds = (*state.rounds, state.drawn.answered(toward(heights[count:], state.leads.of_failure), understated))
        spent = state.spent.noting(_estimate(space, rounds, state.leads.of_failure))
        state = replace(state, spent=spent, record=record, rounds=rounds, drawn=None, foretold=None)
    return state


def _estimate(space: SampleSpace, rounds: Sequence[Round], of_failure: bool, *, is_steady: bool = True) -> Interval:
    """Runs that only filled a wide round must not make it claim more than the scouts have checked."""
    found, least = combined(rounds, of_failure, is_steady=is_steady), scouting.LEAST_COV * space.settings.cov
    return replace(found, cov=max(found.cov, least), widest_cov=max(found.widest_cov, least))


def _rng(space: SampleSpace, state: AssistedSampling, known: Known | None) -> np.random.Generator:
    """Cases that share an archive must not draw the same points, nor may one draw a point that it has learnt from."""
    parameters = [value for _, value in sorted(space.case.parameters.items())]
    problem = zlib.crc32(np.r_[parameters, space.x_of(np.ones((1, space.size)))[0]].tobytes())
    return space.rng(problem, state.spent.evaluations, len(known.x) if known else 0)


def plan(space: SampleSpace, state: AssistedSampling, width: int) -> Ask | Done[ProbabilityEstimate]:
    left = state.spent.left(space.settings)
    known = known_to(space)
    rng, usable = _rng(space, state, known), int(known.usable.sum()) if known else 0
    first = first_count(space)
    if known is None or usable < first:
        if usable + left <= first or state.spent.evaluations >= MOST_TRIES * first:
            return _give_up(space, state, known)
        return _explore(space, state, known, min(width, max(WIDEST_FIRST, 2 * first)), rng)
    if known.is_stepped:
        return _give_up(space, state, known)
    event = Event(Surrogate(space, known), state.leads.of_failure, state.record.caution)
    if (event.heights(rng.standard_normal((SIDE_SAMPLES, space.size))) <= 0).mean() > COMMONER:
        event = replace(event, of_failure=not event.of_failure)
        state = replace(state, leads=Leads(event.of_failure, state.leads.design_points), rounds=())
    pool = pool_of(event, np.vstack([known.v[known.placed], state.leads.design_points]), state.leads.density, rng)
    if pool is None or not pool.probability:
        state = replace(state, fruitless=state.fruitless + 1, rounds=())
        if state.fruitless > MOST_FRUITLESS or not left:
            return _give_up(space, state, known)
    if pool is None:
        return _explore(space, state, known, int(np.clip(width, FEWEST_FIRST, WIDEST_FIRST)), rng)
    standing = tuple(each for each in state.rounds if not each.is_refuted_by(pool))
    state = replace(state, leads=replace(state.leads, density=pool.density), rounds=standing)
    return _go_on(View(space, known, event, pool, rng), state, width)


def _explore(
    space: SampleSpace, state: AssistedSampling, known: Known | None, count: int, rng: np.random.Generator
) -> Ask:
    placed = known.v[known.placed] if known else np.empty((0, space.size))
    v = scouting.first_runs(space, placed, min(count, state.spent.left(space.settings)), rng)
    return Ask(replace(state, scouting=v), space.batch(v))


def _go_on(view: View, state: AssistedSampling, width: int) -> Ask | Done[ProbabilityEstimate]:
    space, left = view.space, state.spent.left(view.space.settings)
    is_contradicted = view.is_contradicted or state.shocks > MOST_SHOCKS
    if left and is_contradicted:
        return _hand_over(space, state, view.lead(), np.vstack([view.missed, view.orphans]))
    probes = view.orphans[:0]
    if len(view.orphans) and (nearest := float(np.linalg.norm(view.orphans[0]))) < pursuit.PROGRESS * state.probed_from:
        probes, state = view.probes(), replace(state, probed_from=nearest)
    most = max(0, scouting.most_scouts(space) - state.scouts)
    survey, retreats = view.survey(most), view.retreats(state.retreats)[:most]
    scouts = np.vstack([probes, retreats, survey.scouts])
    is_met = bool(state.rounds) and combined(state.rounds, state.leads.of_failure).cov <= space.settings.cov
    if not left or (is_met and not len(scouts)):
        return _conclude(view, state, survey.unprobed, is_steady=not len(scouts) and not is_contradicted)
    # Few at a time, since other cases' scouts may serve; and a small budget keeps half for the correction.
    count = min(len(scouts), max(width, 2, len(probes) + len(retreats)), left if is_met else left // 2)
    state = replace(state, scouting=scouts[:count], scouts=state.scouts + count, retreats=scouts[:0])
    state = replace(state, probes=min(count, len(probes)))
    if is_met or batch_sizes.go_alone(count, width):
        return Ask(state, space.batch(scouts[:count]))
    return _correct(view, state, scouts[:count], width)


def _correct(view: View, state: AssistedSampling, scouts: Matrix, width: int) -> Ask | Done[ProbabilityEstimate]:
    space, cov, witnesses = view.space, view.space.settings.cov, view.witnesses(state.spent.evaluations)
    lottery = Lottery.over(view.pool, witnesses)
    teaching = batch_sizes.teaching(state.spent.evaluations, len(scouts), width)
    # With no limit to the pool's size, its own variance would be no reason for more runs.
    if batch_sizes.needed(lottery, state.rounds, max(cov, view.pool.cov / POOL_SHARE)) <= LIKELY_TO_COUNT * teaching:
        lottery = Lottery.over(view.pool.enlarged(view.event, POOL_SHARE * cov, view.rng), witnesses)
    needed = batch_sizes.needed(lottery, state.rounds, cov)
    if _is_not_earning(space, state.spent, needed):
        return _hand_over(space, state, view.lead(), view.orphans)
    runs = min(batch_sizes.chosen(needed, teaching, len(scouts), width), state.spent.left(space.settings) - len(scouts))
    rows, drawn = lottery.draw(runs, view.rng)
    foretold = Foretold.of(view.event.surrogate.classify(lottery.pool.v[rows]))
    return Ask(replace(state, drawn=drawn, foretold=foretold), space.batch(np.vstack([scouts, lottery.pool.v[rows]])))


def _is_not_earning(space: SampleSpace, spent: Spent, needed: float) -> bool:
    direct_cost, patience = DIRECT_COST / space.settings.cov**2, PATIENCE + PATIENCE_PER_VARIABLE * space.costly.sum()
    if spent.evaluations < patience or spent.left(space.settings) < direct_cost:
        return False
    return needed > direct_cost * max(1.0, STILL_LEARNING * patience / spent.evaluations)


def _give_up(space: SampleSpace, state: AssistedSampling, known: Known | None) -> Ask | Done[ProbabilityEstimate]:
    """With no surrogate to go by, the known runs in the event are the only lead."""
    if known is None:
        return _hand_over(space, state, None)
    inside = toward(space.event_g(known.values), state.leads.of_failure) <= 0
    return _hand_over(space, state, adaptation.at_nearest(known.v[inside & known.placed]))


def _hand_over(
    space: SampleSpace, state: AssistedSampling, lead: Density | None, orphans: Matrix | None = None
) -> Ask | Done[ProbabilityEstimate]:
    if not state.spent.left(space.settings):
        return Done(outcome_without_hits(1.0, state.leads.of_failure, state.spent, is_exhausted=True))
    orphan = orphans[0] if orphans is not None and len(orphans) and space.size > pursuit.FEW_VARIABLES else None
    return direct.start(space, replace(state.leads, density=lead), state.spent, orphan)


def _conclude(view: View, state: AssistedSampling, unprobed: float, *, is_steady: bool) -> Done[ProbabilityEstimate]:
    pool, of_failure, crashes = view.pool, state.leads.of_failure, len(view.crashed)
    estimate = _estimate(view.space, state.rounds, of_failure, is_steady=is_steady) if state.rounds else None
    if estimate is None or not 0 < estimate.mean < 1:  # the budget ran out before any correction stood
        estimate = _estimate(view.space, [Lottery.over(pool).prospect(1)], of_failure, is_steady=False)
    found = outcome(estimate, state.spent, "surrogate", view.space.settings.cov)
    detail = f"Runs have probed {1 - unprobed:.0%} of the directions in which a further mode could matter."
    warnings = found.warnings
    if crashes:
        said = f"{crashes} of the runs crashed where the surrogate sees no failure, too few or too far out to measure."
        detail, warnings = f"{detail} {said}", (*warnings, f"{said} The bounds leave out what lies around them.")
    passed = is_steady and unprobed <= scouting.INCONCLUSIVE and not crashes
    check = Check(
        name="further failure mode", done=passed, outcome="passed" if passed else "inconclusive", detail=detail
    )
    result = found.result | state.record.numbers(view.space.problem.event.limit_states[0].threshold)
    hits = Hits(pool.v[pool.inside], pool.weights[pool.inside])
    return Done(ProbabilityEstimate(result, warnings, of_failure, hits, view.event.surrogate, (check,)))
