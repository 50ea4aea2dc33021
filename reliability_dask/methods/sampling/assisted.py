"""The course of the surrogate-assisted estimator: fit, sample the surrogate, run a batch, correct, and fit again.

Where the surrogate does not earn its keep, it hands what it knows to `direct`.
"""

import math
import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from reliability_dask.methods.sampling import adaptation, direct, scouting
from reliability_dask.methods.sampling.correction import Drawn, Lottery, Round, combined
from reliability_dask.methods.sampling.direct import Leads
from reliability_dask.methods.sampling.estimate import Hits, Outcome, Spent, outcome, outcome_without_hits
from reliability_dask.methods.sampling.known import Known, known_to
from reliability_dask.methods.sampling.mixture import Density, around, blend
from reliability_dask.methods.sampling.pool import Event, Pool, pool_of
from reliability_dask.methods.sampling.scene import Scene, toward
from reliability_dask.methods.sampling.surrogate import Surrogate, Verdict
from reliability_dask.methods.sampling.validation import Foretold, Record
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.plain import plain
from reliability_dask.records.result import Check
from reliability_dask.records.steps import Ask, Done, Values

MOST_VARIABLES = 50  # with more, a Gaussian process needs as many runs as sampling does
FEWEST_FIRST, FIRST_PER_VARIABLE, WIDEST_FIRST = 8, 2, 64  # runs before the first fit
FEW_VALUES = 1 / 3  # of the runs: outputs with no more distinct values than that are steps, not a surface
FEWEST_RUNS = 4  # in a batch, unless it is to be the last
AMPLE = 3  # idle workers are filled up to this many times the runs that are needed
GROWTH = 0.25  # a round that only teaches the surrogate adds this share to its runs
ROUND_SIZES = (2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024)
AIM = 0.92  # of the cov: a round is planned for a little less, so that it is usually the last
POOL_SHARE = 0.3  # of the cov, for the cheap sampling's own
SIDE_SAMPLES, COMMONER = 200, 0.65  # the event gives way to its complement when it holds this share of the samples
PATIENCE, PATIENCE_PER_VARIABLE = 120, 12  # runs that the surrogate is given to become useful
DIRECT_COST = 8.0  # times 1/cov²: the runs that direct sampling usually takes
MOST_FRUITLESS = 3  # steps at which the surrogate sees no event
UNEXPLAINED = 2.0  # the margin beyond which a run in the event contradicts the surrogate
FEWEST_CRASHES, CRASH_SHARE = 2, 0.04  # among the likely runs, for a region of crashes rather than bad luck


@plain
class AssistedSampling:
    leads: Leads
    spent: Spent = field(default_factory=Spent)
    record: Record = field(default_factory=Record)
    rounds: tuple[Round, ...] = ()
    scouts: int = 0
    fruitless: int = 0
    retreats: Matrix | None = None  # where far runs have just crashed
    # The batch that is out: scouts, then the round's runs
    scouting: Matrix | None = None
    drawn: Drawn | None = None
    foretold: Foretold | None = None


@dataclass(frozen=True, eq=False)
class _View:
    """All that one step works out afresh, since the archive may have grown by other cases' runs."""

    scene: Scene
    known: Known
    event: Event
    pool: Pool
    depth: float
    verdict: Verdict  # on the known runs
    rng: np.random.Generator


def suits(scene: Scene) -> bool:
    has_discrete = scene.transform.discrete[scene.used].any()
    return not has_discrete and 0 < scene.costly.sum() <= MOST_VARIABLES


def start(scene: Scene, leads: Leads, width: int) -> Ask | Done[Outcome]:
    return _plan(scene, AssistedSampling(leads), width)


def advance(scene: Scene, state: AssistedSampling, values: Values, width: int) -> Ask | Done[Outcome]:
    assert state.scouting is not None
    count, spent, record, rounds = (
        len(state.scouting),
        state.spent.plus(values, scene.heights(values)),
        state.record,
        state.rounds,
    )
    if state.drawn is not None and state.foretold is not None:
        own = values.take(slice(count, None))
        record = record.plus(state.foretold, own.g - scene.threshold)
        understated = record.understated(len(own.g)) / state.record.caution
        rounds += (state.drawn.answered(toward(scene.heights(own), state.leads.of_failure), understated),)
        spent = spent.noting(combined(rounds, state.leads.of_failure))
    retreats = state.scouting[values.failed[:count]]
    state = replace(state, spent=spent, record=record, rounds=rounds, retreats=retreats, drawn=None, foretold=None)
    return _plan(scene, state, width)


def _left(scene: Scene, state: AssistedSampling) -> int:
    return scene.settings.max_evaluations - state.spent.evaluations


def _rng(scene: Scene, state: AssistedSampling, known: Known | None) -> np.random.Generator:
    """Cases that share an archive must not draw the same points, nor may one draw a point that it has learnt from."""
    problem = zlib.crc32(
        repr(sorted(scene.case.parameters.items())).encode() + scene.x_of(np.ones((1, scene.size))).tobytes()
    )
    return scene.rng(problem, state.spent.evaluations, len(known.x) if known else 0)


def _plan(scene: Scene, state: AssistedSampling, width: int) -> Ask | Done[Outcome]:
    width = width if scene.case.has_model else max(width, FEWEST_FIRST)  # an expression costs less than a fit
    known = known_to(scene)
    rng, usable = _rng(scene, state, known), int(known.usable.sum()) if known else 0
    first = max(FEWEST_FIRST, FEWEST_FIRST // 2 + FIRST_PER_VARIABLE * int(scene.costly.sum()))
    if known is None or usable < first:
        if usable + _left(scene, state) <= first or state.spent.evaluations >= 3 * first:
            return _hand_over(scene, state, _hits_as_lead(scene, state, known))
        return _explore(scene, state, known, min(width, max(WIDEST_FIRST, 2 * first)), rng)
    if _is_stepped(known):
        return _hand_over(scene, state, _hits_as_lead(scene, state, known))
    surrogate = Surrogate(scene, known)
    event = Event(surrogate, state.leads.of_failure, state.record.caution)
    if (event.heights(rng.standard_normal((SIDE_SAMPLES, scene.size))) <= 0).mean() > COMMONER:
        event = replace(event, of_failure=not event.of_failure)
        state = replace(state, leads=Leads(event.of_failure, state.leads.design_points), rounds=())
    placed = np.nan_to_num(known.v, nan=0.0, posinf=0.0, neginf=0.0)
    pool = pool_of(event, np.vstack([placed, state.leads.design_points]), state.leads.density, rng)
    if pool is None or not pool.probability:
        state = replace(state, fruitless=state.fruitless + 1, rounds=())
        if state.fruitless > MOST_FRUITLESS or not _left(scene, state):
            return _hand_over(scene, state, _hits_as_lead(scene, state, known))
    if pool is None:
        return _explore(scene, state, known, max(FEWEST_RUNS, min(width, WIDEST_FIRST)), rng)
    state = replace(state, leads=replace(state.leads, density=pool.density))
    view = _View(scene, known, event, pool, scouting.depth_for(pool.scale), surrogate.verdict(placed), rng)
    return _go_on(view, state, width)


def _explore(scene: Scene, state: AssistedSampling, known: Known | None, count: int, rng: np.random.Generator) -> Ask:
    placed = known.v[np.isfinite(known.v).all(axis=1)] if known else np.empty((0, scene.size))
    v = scouting.first_runs(scene, placed, min(count, _left(scene, state)), rng)
    waiting = () if state.retreats is None else (state.retreats,)
    return Ask(replace(state, scouting=v, retreats=np.vstack([v[:0], *waiting])), scene.batch(v))


def _is_stepped(known: Known) -> bool:
    tables = known.outputs.values() if known.outputs else [known.values.g]
    rows = np.hstack([table.reshape(len(known.x), -1) for table in tables])[known.usable]
    return len(np.unique(rows, axis=0)) <= max(2, min(FEW_VALUES * len(rows), 4))


def _go_on(view: _View, state: AssistedSampling, width: int) -> Ask | Done[Outcome]:
    scene, target, left = view.scene, view.scene.settings.cov, _left(view.scene, state)
    missed, crashed = _unexplained(view)
    if left and (len(missed) or _is_a_region(view, crashed)):
        return _hand_over(scene, state, _as_lead(view, np.vstack([missed, crashed])))
    survey = _survey(view, state)
    scouts = np.vstack([_retreats(view, state), survey.scouts])
    standing = tuple(each for each in state.rounds if not each.is_refuted_by(view.pool))
    state = replace(state, rounds=standing)
    is_met = bool(standing) and combined(standing, state.leads.of_failure).cov <= target
    if not left or (is_met and not len(scouts)):
        return _conclude(view, state, survey, len(crashed), is_steady=not len(scouts) and not len(missed))
    scouts = scouts[: min(max(width, ROUND_SIZES[0]), left // 2 or int(is_met))]
    if is_met or len(scouts) > max(width - 2 * FEWEST_RUNS, min(width - 1, FEWEST_RUNS)):
        return Ask(replace(state, scouting=scouts, scouts=state.scouts + len(scouts)), scene.batch(scouts))
    witnesses = _witnesses(view, state)
    lottery = Lottery.over(view.pool, witnesses)
    teaching = _filled(max(FEWEST_RUNS, GROWTH * min(len(view.known.x), state.spent.evaluations)), len(scouts), width)
    if _needed(lottery, standing, target) <= 4 * teaching:  # the round is likely to count
        lottery = Lottery.over(view.pool.enlarged(view.event, POOL_SHARE * target, view.rng), witnesses)
    needed = _needed(lottery, standing, target)
    if _is_not_earning(scene, state, needed):
        return _hand_over(scene, state, _as_lead(view, missed))
    runs = teaching
    if needed <= 1.5 * teaching:
        runs = min(_filled(needed, len(scouts), width), int(AMPLE * needed))
    rows, drawn = lottery.draw(min(runs, left - len(scouts), ROUND_SIZES[-1]), view.rng)
    v = lottery.pool.v[rows]
    foretold = Foretold.of(view.event.surrogate.verdict(v))
    state = replace(state, scouting=scouts, scouts=state.scouts + len(scouts), drawn=drawn, foretold=foretold)
    return Ask(state, scene.batch(np.vstack([scouts, v])))


def _witnesses(view: _View, state: AssistedSampling) -> int:
    """Of other cases and of searches. The case's own runs count in its rounds."""
    known = view.known
    others = len(known.x) - state.spent.evaluations
    if others <= 0:
        return 0
    return min(others, scouting.witnesses(view.scene, view.event, known.v[known.usable], view.depth))


def _filled(runs: float, others: int, width: int) -> int:
    """With the other rows, whole rounds."""
    return width * math.ceil((runs + others) / width) - others


def _needed(lottery: Lottery, rounds: tuple[Round, ...], target: float) -> float:
    """The runs in one more round that would meet the cov."""
    for runs in ROUND_SIZES:
        if (cov := combined([*rounds, lottery.prospect(runs)], of_failure=True).cov) <= AIM * target:
            return runs
    return runs * (cov / target) ** 2


def _is_not_earning(scene: Scene, state: AssistedSampling, needed: float) -> bool:
    """The surrogate improves as it goes, so at first it may be expected to need several times what it will."""
    direct_cost, patience = DIRECT_COST / scene.settings.cov**2, PATIENCE + PATIENCE_PER_VARIABLE * scene.costly.sum()
    if state.spent.evaluations < patience or _left(scene, state) < direct_cost:
        return False
    return needed > direct_cost * max(1.0, 4 * patience / state.spent.evaluations)


def _unexplained(view: _View) -> tuple[Matrix, Matrix]:
    """Runs that the surrogate puts well outside the event: those that are in it, and those that crashed."""
    known, scene = view.known, view.scene
    margins = view.verdict.margin * (1 if view.event.of_failure else -1)
    within = np.linalg.norm(known.v, axis=1) <= 1.01 * scouting.radius_for(scene, max(view.depth, scouting.FIRST_DEPTH))
    outside = known.is_own(scene) & within & (margins > UNEXPLAINED)
    inside = toward(scene.heights(known.values), view.event.of_failure) <= 0
    return known.v[outside & inside], known.v[outside & known.values.failed]


def _is_a_region(view: _View, crashed: Matrix) -> bool:
    radius = 1.01 * scouting.usual_radius(view.scene, view.depth)
    near, all_near = ((np.linalg.norm(v, axis=1) <= radius).sum() for v in (crashed, view.known.v))
    return bool(near >= max(FEWEST_CRASHES, CRASH_SHARE * all_near))


def _retreats(view: _View, state: AssistedSampling) -> Matrix:
    """A run that crashed far out is tried again nearer, where a crash would matter."""
    crashed = view.known.v[:0] if state.retreats is None else state.retreats
    shrinks = scouting.usual_radius(view.scene, view.depth) / np.linalg.norm(crashed, axis=1)
    return (crashed * shrinks[:, None])[shrinks < 0.99][: max(0, scouting.most_scouts(view.scene) - state.scouts)]


def _survey(view: _View, state: AssistedSampling) -> scouting.Survey:
    known = view.known
    outside = toward(view.verdict.margin, view.event.of_failure) > 0
    runs = known.v[known.usable & outside & np.isfinite(known.v).all(axis=1)]
    most = scouting.most_scouts(view.scene) - state.scouts
    return scouting.survey(view.scene, view.event, runs, view.depth, most, view.rng)


def _at_nearest(v: Matrix) -> Density | None:
    nearest = v[np.argsort(np.linalg.norm(v, axis=1))[: adaptation.MOST_STRAYS]]
    return around(nearest, np.ones(len(nearest)))


def _hits_as_lead(scene: Scene, state: AssistedSampling, known: Known | None) -> Density | None:
    if known is None:
        return None
    inside = toward(scene.heights(known.values), state.leads.of_failure) <= 0
    return _at_nearest(known.v[inside & np.isfinite(known.v).all(axis=1)])


def _as_lead(view: _View, surprises: Matrix) -> Density | None:
    """Where the surrogate puts the event, and the runs that it cannot explain."""
    pool = view.pool
    believed = adaptation.fitted(pool.v[pool.inside], pool.weights[pool.inside], view.rng)
    return blend([(1.0, believed), (0.5, _at_nearest(surprises))])


def _hand_over(scene: Scene, state: AssistedSampling, lead: Density | None) -> Ask | Done[Outcome]:
    if not _left(scene, state):
        return Done(outcome_without_hits(1.0, state.leads.of_failure, state.spent, is_exhausted=True))
    return direct.start(scene, replace(state.leads, density=lead), state.spent)


def _conclude(
    view: _View, state: AssistedSampling, survey: scouting.Survey, crashes: int, *, is_steady: bool
) -> Done[Outcome]:
    pool, of_failure = view.pool, state.leads.of_failure
    estimate = combined(state.rounds, of_failure, is_steady=is_steady) if state.rounds else None
    if estimate is None or not 0 < estimate.mean < 1:  # the budget ran out before any correction stood
        estimate = combined([Lottery.over(pool).prospect(1)], of_failure, is_steady=False)
    found = outcome(estimate, state.spent, "surrogate", view.scene.settings.cov)
    is_probed = is_steady and survey.unprobed <= 2 * scouting.UNPROBED and not crashes
    detail = f"Runs have probed {1 - survey.unprobed:.0%} of the directions in which a further mode could matter."
    warnings = found.warnings
    if crashes:
        said = f"{crashes} of the runs crashed where the surrogate sees no failure, too few or too far out to measure."
        detail, warnings = f"{detail} {said}", (*warnings, f"{said} The bounds leave out what lies around them.")
    check = Check(
        name="further failure mode", done=True, outcome="passed" if is_probed else "inconclusive", detail=detail
    )
    result = found.result | state.record.numbers(view.scene.threshold)
    hits = Hits(pool.v[pool.inside], pool.weights[pool.inside])
    return Done(Outcome(result, warnings, of_failure, hits, view.event.surrogate, (check,)))
