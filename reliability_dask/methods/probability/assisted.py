"""The surrogate-assisted estimator: fit, sample the surrogate, explore, correct by real runs, and fit again."""

import math
from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.core.asking import Asking, together, workers
from reliability_dask.core.batches import Values
from reliability_dask.methods.probability import exploration, fitting
from reliability_dask.methods.probability.adaptive import AdaptiveSampler, has_come_nearer
from reliability_dask.methods.probability.budget import Budget
from reliability_dask.methods.probability.correction import ROUND_SIZES, Correction, Round, combined
from reliability_dask.methods.probability.estimate import DesignPoints, Interval, ProbabilityEstimate, estimate_of
from reliability_dask.methods.probability.evidence import Evidence
from reliability_dask.methods.probability.importance import ROUND
from reliability_dask.methods.probability.mixture import Mixture
from reliability_dask.methods.probability.pool import PredictedEvent, pool_of
from reliability_dask.methods.probability.scan import Scan
from reliability_dask.methods.probability.validation import PredictionErrors
from reliability_dask.numerics.differences.space import lengths
from reliability_dask.numerics.surrogate.known import Known, known_to
from reliability_dask.numerics.surrogate.sample_space import SampleSpace, toward
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.findings.result import reported

MOST_VARIABLES = 50  # with more, a Gaussian process needs as many runs as sampling does
MOST_TRIES = 3  # batches that bring too few values, or a surrogate that sees no event
ROUGH = 0.05  # a surrogate that misses a run by this share of the values' spread may hide a sharp fall of g
POOL_SHARE = 0.3  # of the cov, for the pool's own
FEWEST_RUNS, GROWTH = 4, 0.25  # of a round that mainly teaches the surrogate; the second is a share of all runs so far
PATIENCE = 12  # runs for each variable, and ten more, that the surrogate is given to become useful
DIRECT_COST = 20.0  # times 1/cov²: the runs that importance sampling usually takes


@dataclass(eq=False)
class NoSurrogate(Exception):
    """With what importance sampling can take over."""

    reason: str
    of_failure: bool | None = None
    proposal: Mixture | None = None


def why_unsuitable(space: SampleSpace) -> str | None:
    """What rules a surrogate out before any run."""
    count = int(space.costly.sum())
    reasons = {
        "an expression is sampled itself, at no cost": not space.case.has_model,
        "analysis.sampling.surrogate is false": not space.settings.surrogate,
        "the event takes several runs at each point": not space.problem.takes_one_run,
        "the model reads no variable": not count,
        f"the model reads {count} variables, and the limit is {MOST_VARIABLES}": count > MOST_VARIABLES,
        "the model reads a discrete variable": space.transform.discrete[space.costly].any(),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def first_count(space: SampleSpace) -> int:
    """The runs with a value before the first fit."""
    return max(8, 4 + 2 * int(space.costly.sum()))


class AssistedSampling:
    """Its methods raise NoSurrogate where the surrogate does not earn its keep."""

    def __init__(self, space: SampleSpace, budget: Budget, scan: Scan) -> None:
        self._space, self._budget, self._scan = space, budget, scan
        self._of_failure, self._errors = True, PredictionErrors()
        self._rounds: list[Round] = []
        self._fit: Mixture | None = None  # to the event, at the last step
        self._surrogate: Surrogate | None = None
        self._needs: list[float] = []  # the runs that the correction seemed to need, at each step
        self._patience = PATIENCE * (10 + len(scan.axes))
        self._latest: Evidence | None = None  # that `learn` left for `run`
        self._explored = 0  # runs
        self._crashed = np.empty((0, space.size))  # of the last batch's exploration points
        self._probed_from = np.inf  # the distance of the nearest run of another mode that probes have followed
        self._failed_probes = 0  # batches in which a probe was in the event

    def first_runs(self) -> Asking[Known]:
        """The ends of the scan, and points in other directions that fill the round. None on a full archive."""
        space, budget, first = self._space, self._budget, first_count(self._space)
        for tries in range(MOST_TRIES + 1):
            known = known_to(space)
            lacking = first - (int(known.usable.sum()) if known else 0)
            if known and lacking <= 0:
                break
            if budget.left <= lacking:
                raise self._giving_up("the budget is too small for one", known)
            if tries == MOST_TRIES:
                raise self._giving_up("too few runs gave a value", known)
            width = min((yield from workers()), max(ROUND, 2 * first))
            # Spare workers cut the tails finely at once, which saves the rounds that would split them.
            pieces = max(1 + (width >= 3 * first), min((width - ROUND // 2) // (2 * len(self._scan.axes)), 6))
            places = self._scan.wanted(exploration.FIRST_DEPTH, pieces)[: budget.left]
            count = min(_filled(max(lacking - len(places), 3), len(places), width), budget.left - len(places))
            taken = np.vstack([self._scan.points(places), *([known.v[known.placed]] if known else [])])
            yield from self._run(places, exploration.spread_out(space, taken, count, self._rng(known)))
        assert known is not None
        if known.is_stepped:
            raise self._giving_up("the outputs take only a few values", known)
        return known

    def learn(self, cov: float) -> Asking[Surrogate | None]:
        """Up to the round that is expected to be the last, or until the surrogate has had its time."""
        yield from self._steps(cov, DesignPoints(), only_learn=True)
        return self._surrogate

    def run(self, cov: float, given: DesignPoints) -> Asking[ProbabilityEstimate]:
        found = yield from self._steps(cov, given)
        assert found is not None
        return found

    def _steps(
        self, cov: float, given: DesignPoints, *, only_learn: bool = False
    ) -> Asking[ProbabilityEstimate | None]:
        budget, scan = self._budget, self._scan
        while True:
            evidence = yield from self._evidence(cov, given)
            sharp = [column for column in scan.sharp_falls(evidence.depth) if column not in scan.jumps]
            if sharp and (yield from scan.confirm_jump(sharp[0], evidence.depth)):
                self._rounds, self._errors, self._failed_probes = [], PredictionErrors(), 0
                continue
            width = yield from workers()
            is_waiting = budget.left and scan.is_closing_in(evidence.depth)  # a jump may yet explain what went wrong
            contradiction = self._contradiction(evidence, sharp) if sharp or not is_waiting else None
            if contradiction and budget.left:
                raise NoSurrogate(contradiction, self._of_failure, evidence.proposal())
            self._rounds = [each for each in self._rounds if not each.is_refuted_by(evidence.pool)]
            is_met = bool(self._rounds) and combined(self._rounds, self._of_failure).cov <= cov
            old_runs = None if evidence.event.surrogate.misfit > ROUGH else evidence.known.v[evidence.known.placed]
            places = scan.wanted(evidence.depth, 1 if width < ROUND / 2 else 3, old_runs)
            if len(places) > width:  # finer cuts are to save a round, and must not cost one
                places = scan.wanted(evidence.depth, 1, old_runs)
            probes, retries = self._probes(evidence, is_met), evidence.nearer_in(self._crashed)
            most = max(0, 32 + len(scan.axes) - self._explored)
            unprobed, points = exploration.survey(
                self._space, evidence.event, evidence.safe_runs, evidence.depth, most, evidence.rng
            )
            points = np.vstack([probes, retries[:most], points])
            is_explored = not (len(places) or len(points) or contradiction)
            if not budget.left or (is_met and is_explored):
                return self._conclusion(evidence, cov, unprobed, is_steady=is_explored)
            # A round at a time, since other cases' runs may serve; and a small budget keeps half for the correction.
            places = places[: budget.left]
            room = _filled(max(2 * FEWEST_RUNS - len(places), len(probes) + len(retries)), len(places), width)
            points = points[: min(room, (budget.left - len(places)) // (1 if is_met else 2))]
            taken = len(places) + len(points)
            is_full = taken == budget.left or (taken and not taken % width)
            if is_met or is_full or (is_waiting and taken and width < ROUND / 2):
                yield from self._run(places, points, len(probes))
            else:
                correction, runs, is_last = self._plan(evidence, cov, taken, width)
                if only_learn and (is_last or budget.evaluations > self._patience):
                    self._latest = evidence
                    return None
                yield from self._correct(evidence, correction, runs, places, points, len(probes))
                budget.note(self._interval(self._rounds, cov).numbers())
            self._explored += len(points)

    def _evidence(self, cov: float, given: DesignPoints) -> Asking[Evidence]:
        """Fit and sample the surrogate. While it sees no event, runs go where its g is least."""
        space = self._space
        for _ in range(MOST_TRIES + 1):
            known = yield from self.first_runs()
            if (latest := self._latest) and np.array_equal(latest.known.x, known.x) and not len(given.u):
                self._latest = None
                return latest
            rng = self._rng(known)
            self._surrogate = Surrogate(space, known, self._scan.jumps, self._surrogate, of_sign=True)
            event = PredictedEvent(self._surrogate, self._of_failure)
            if (event.g(rng.standard_normal((200, space.size))) <= 0).mean() > 0.65:  # the other outcome is the rarer
                self._of_failure, self._fit, self._rounds = not self._of_failure, None, []
                event = replace(event, of_failure=self._of_failure)
            sampler = AdaptiveSampler(space.points(given.u), self._fit, rng)
            pool = pool_of(event, sampler, known.v[known.placed])
            if pool is not None:
                self._fit = sampler.fit
                return Evidence(space, known, event, pool, exploration.depth_for(pool.scale, cov), rng)
            self._rounds = []
            if count := min(int(np.clip((yield from workers()), 2 * FEWEST_RUNS, ROUND)), self._budget.left):
                yield from self._run(np.empty((0, 2)), sampler.proposal().draw(count, rng))
        raise self._giving_up("it sees no failure" if self._of_failure else "it sees no survival", known)

    def _contradiction(self, evidence: Evidence, sharp: list[int]) -> str | None:
        if sharp and self._space.size > 2:  # in a plane, runs are dense enough to follow a ridge
            return f"g falls sharply along {self._space.transform.names[sharp[0]]}, as at a resonance"
        if self._failed_probes > 1:  # it may be wrong once about a mode that few runs have shown
            return "runs keep failing where it is sure of safety, as at a jump"
        return evidence.contradiction

    def _probes(self, evidence: Evidence, is_met: bool) -> Matrix:
        """Only once the surrogate claims to be good, and for a run of another mode that is nearer than any before."""
        if not is_met and evidence.pool.misclassified > evidence.pool.scale / 2:
            return np.empty((0, self._space.size))
        runs = evidence.of_other_modes
        if not has_come_nearer(lengths(runs[:1]), self._probed_from).any():
            return runs[:0]
        self._probed_from = float(lengths(runs[0]))
        return evidence.probes()

    def _plan(self, evidence: Evidence, cov: float, taken: int, width: int) -> tuple[Correction, int, bool]:
        """The next round of the correction, its runs, and whether it should meet the cov. `taken` runs go with it."""
        budget, pool = self._budget, evidence.pool
        support = evidence.support(budget.evaluations)
        correction = Correction(pool, support)
        teaching = _filled(max(FEWEST_RUNS, GROWTH * budget.evaluations), taken, width)
        # A round that is likely to count deserves a pool whose own variance is no reason for more runs.
        if correction.runs_needed(self._rounds, max(cov, pool.cov / POOL_SHARE)) <= 4 * teaching:
            correction = Correction(pool.enlarged(evidence.event, POOL_SHARE * cov, evidence.rng), support)
        needed = correction.runs_needed(self._rounds, cov)
        self._needs.append(needed)
        if self._costs_more_than_sampling(min(self._needs[-MOST_TRIES:]), cov):
            raise NoSurrogate("correcting it would take more runs than sampling", self._of_failure, evidence.proposal())
        # With many more needed, a better surrogate saves more than it costs. Idle workers are filled, within reason.
        runs = teaching if needed > 1.5 * teaching else min(_filled(needed, taken, width), int(3 * needed))
        if taken and -taken % width < min(2 * FEWEST_RUNS, width / 2) and needed > -taken % width:
            runs = -taken % width  # it only fills the round, since the next surrogate will be better
        return correction, min(runs, ROUND_SIZES[-1], budget.left - taken), needed <= runs

    def _correct(
        self, evidence: Evidence, correction: Correction, runs: int, places: Matrix, points: Matrix, probes: int
    ) -> Asking[None]:
        """In the same batch as the scan's places and the exploration points."""
        rows = correction.draw(runs, evidence.rng)
        v = correction.pool.v[rows]
        values = yield from self._run(places, points, probes, v)
        self._errors.add(evidence.event.surrogate.classify(v), values.g)
        understated = self._errors.understated(len(rows))
        g = toward(self._space.event_g(values), self._of_failure)
        self._rounds.append(correction.observed(rows, g, understated))

    def _costs_more_than_sampling(self, needed: float, cov: float) -> bool:
        """At first the surrogate may seem to need four times as much, since it improves as it goes."""
        spent, direct_cost = self._budget.evaluations, DIRECT_COST / cov**2
        can_change = spent >= self._patience and self._budget.left >= direct_cost
        return can_change and needed > direct_cost * max(1.0, 4 * self._patience / spent)

    def _run(self, places: Matrix, points: Matrix, probes: int = 0, drawn: Matrix | None = None) -> Asking[Values]:
        """One batch. The first exploration points are `probes`. Returns the values of the rows that were `drawn`."""
        space, v = self._space, points if drawn is None else np.vstack([points, drawn])
        if not len(v):
            yield from self._scan.run(places)
            return Values(v, np.zeros(0, bool))
        values: Values = (yield from together(self._scan.run(places), self._budget.spend(space.samples_at(v))))[1]
        self._crashed = points[values.failed[: len(points)]]
        g = toward(space.event_g(values), self._of_failure)
        self._failed_probes += int((g[: min(probes, len(points))] <= 0).any())
        return values.take(slice(len(points), None))

    def _rng(self, known: Known | None) -> np.random.Generator:
        """Cases that share an archive must not draw the same points, nor may one draw a point that it has learnt."""
        return self._space.rng(self._space.stream, self._budget.evaluations, len(known.x) if known else 0)

    def _giving_up(self, reason: str, known: Known | None) -> NoSurrogate:
        """With no surrogate to go by, the nearest runs in the event are the only guide."""
        if known is None:
            return NoSurrogate(reason)
        v = known.v[known.placed & (toward(self._space.event_g(known.values), self._of_failure) <= 0)]
        return NoSurrogate(reason, self._of_failure, fitting.at_modes(v[np.argsort(lengths(v))[:ROUND]]))

    def _interval(self, rounds: list[Round], cov: float, *, is_steady: bool = True) -> Interval:
        """However many runs fill a wide round, a mode too small to be explored for stays within four deviations."""
        return combined(rounds, self._of_failure, exploration.MATTERS * cov / 4, is_steady=is_steady)

    def _conclusion(self, evidence: Evidence, cov: float, unprobed: float, *, is_steady: bool) -> ProbabilityEstimate:
        interval = self._interval(self._rounds, cov, is_steady=is_steady) if self._rounds else None
        if interval is None or not 0 < interval.mean < 1:  # the budget ran out before any correction stood
            interval = self._interval([Correction(evidence.pool).expected(1)], cov, is_steady=False)
        found = estimate_of(self._space, self._budget, interval, evidence.pool.hits, "surrogate")
        detail = f"Runs have probed {1 - unprobed:.0%} of the directions in which a further mode could matter."
        warnings = found.warnings
        if crashes := len(evidence.crashed):
            said = (
                f"{crashes} of the runs crashed where the surrogate sees no failure, too few or too far out to measure."
            )
            detail, warnings = f"{detail} {said}", (*warnings, f"{said} The bounds leave out what lies around them.")
        has_passed = is_steady and unprobed <= 2 * exploration.UNPROBED and not crashes
        check = reported("further failure mode", "passed" if has_passed else "inconclusive", detail)
        result = found.result | self._errors.numbers(self._space.problem.event.limit_states[0].threshold)
        surrogate, bias = evidence.event.surrogate, evidence.pool.misclassified / evidence.pool.scale / 2
        return replace(found, result=result, warnings=warnings, surrogate=surrogate, checks=(check,), bias=bias)


def _filled(runs: float, taken: int, width: int) -> int:
    """At least `runs`, and as many more as make whole rounds with those that are taken."""
    return width * math.ceil((runs + taken) / width) - taken
