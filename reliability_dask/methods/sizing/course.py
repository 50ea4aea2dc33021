"""The course of sizing: move size and design point together, then confirm the size with a whole search.

That search makes the checks and gives the β that is reported. If it misses the target, as when another failure mode
governs, further searches close in on it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_dask.methods import batches, location, results, sensitivities
from reliability_dask.methods.findings import Findings, Location
from reliability_dask.methods.searches import SearchTask
from reliability_dask.methods.sizing import choosing, together
from reliability_dask.methods.sizing.choosing import Refusal, Trial
from reliability_dask.methods.sizing.together import Guess, Scale, Together
from reliability_dask.probability import joint_distribution
from reliability_dask.records.arrays import Vector
from reliability_dask.records.case import Case
from reliability_dask.records.plain import plain
from reliability_dask.records.steps import Ask, Batch, Done, Neighbour, Values, after

CHANGED = 0.003  # in β
CLOSE = 1.0  # in β: from farther away, an earlier design point is no better a start than the median


@plain
class Confirming:
    guess: Guess
    size: float
    search: Any = None
    trials: tuple[Trial, ...] = ()
    screened: tuple[float, ...] = ()  # choices whose single point is in the batch that is out
    refuted: tuple[float, ...] = ()
    seen_failing: bool = False
    defers_checks: bool = False  # until a size seems to be the answer
    unchecked: float | None = None  # the β that the search had before its checks


def start(case: Case, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[Findings]:
    near = Guess(*neighbours[0].memory) if neighbours else None
    return _after_moving(case, together.start(case, width, near), width)


def advance(case: Case, state: Together | Confirming, values: Values, width: int) -> Ask | Done[Findings]:
    if isinstance(state, Together):
        return _after_moving(case, together.advance(case, state, values, width), width)
    values, screening = batches.split(values, [len(values.g) - len(state.screened), len(state.screened)])
    refuted = tuple(choice for choice, g in zip(state.screened, screening.g, strict=True) if (g < 0).any())
    state = replace(
        state,
        screened=(),
        refuted=state.refuted + refuted,
        seen_failing=state.seen_failing or bool((values.g <= 0).any()),
    )
    sized = _at(case, state.size)
    if state.defers_checks:
        step = location.advance(
            replace(sized, analysis=replace(sized.analysis, verify=False)), state.search, values, width
        )
        if isinstance(step, Ask) or _leads_on(case, state, step.result):
            return _after_search(case, state, step, width)
        state = replace(state, defers_checks=False, unchecked=_trial(case, state, step.result).beta)
    return _after_search(case, state, location.advance(sized, state.search, values, width), width)


def _leads_on(case: Case, state: Confirming, found: Location) -> bool:
    """Whether this size is only a step on the way, which nothing that is reported rests on."""
    is_plain = found.status == "converged" and state.size not in Scale(case).bounds
    return is_plain and isinstance(_outcome(case, state, (*state.trials, _trial(case, state, found))), float)


def _at(case: Case, size: float) -> Case:
    return case.with_value(case.analysis.solve_for or "", size)


def _after_moving(case: Case, step: Ask | Done[Guess], width: int) -> Ask | Done[Findings]:
    if isinstance(step, Ask):
        return step
    guess, choices = step.result, case.analysis.choices
    if choices is None:
        # On few workers the checks cost more than a warm search does. In a system, one member may end before the rest.
        defers = width < 3 * len(case.variables) + 16 and len(case.limit_states) == 1 and case.analysis.verify
        return after(step.iterations, _search(case, Confirming(guess, guess.size, defers_checks=defers), width))
    passing = [choice for choice in choices if guess.slope is None or (choice - guess.size) * guess.slope >= 0]
    size = passing[0] if passing else choices[-1]
    can_refute = guess.u is not None and (case.analysis.target_beta or 0.0) > 0 and case.system == "series"
    screened = tuple(dict.fromkeys(choices[: choices.index(size)])) if can_refute else ()
    return after(step.iterations, _search(case, Confirming(guess, size, screened=screened), width))


def _search(case: Case, state: Confirming, width: int) -> Ask | Done[Findings]:
    starts, neighbours = _starts(case, state), _neighbours(case, state)
    followed = None if state.trials else state.guess.followed
    tasks = [SearchTask(position, u, u is not None, followed=followed) for position, u in enumerate(starts)]
    step = location.start(_at(case, state.size), max(1, width - len(state.screened)), neighbours, tasks)
    return _after_search(case, replace(state, seen_failing=False), step, width)


def _neighbours(case: Case, state: Confirming) -> list[Neighbour]:
    """Earlier sizes serve as a sweep's solved cases do, with their design points moved out or in to the target."""
    scale, target, found = Scale(case), case.analysis.target_beta or 0.0, []
    for trial in sorted(state.trials, key=lambda trial: abs(trial.size - state.size)):
        if trial.beta and target and 0.5 < trial.beta / target < 2:
            stretch = 1.0 if case.analysis.choices or state.size in scale.bounds else target / trial.beta
            memories = (member.memory for member in trial.location.members)
            moved = tuple(each and replace(each, points=stretch * each.points, checks=()) for each in memories)
            offset = np.array([(trial.size - state.size) / (scale.bounds[1] - scale.bounds[0])])
            found.append(Neighbour(offset, moved, state.defers_checks and not scale.is_parameter))
    return found


def _starts(case: Case, state: Confirming) -> list[Vector | None]:
    guess, target = state.guess, case.analysis.target_beta or 0.0
    for trial in reversed(state.trials):
        if trial.beta is not None and abs(trial.beta - target) < CLOSE:
            return [member.points[0].u if member.points else None for member in trial.location.members]
    shift = (state.size - guess.size) * (guess.slope or 0.0)
    if guess.u is None or state.trials or len(case.limit_states) > 1 or abs(shift) > CLOSE:
        return [None] * len(case.limit_states)
    return [guess.u * (1 + shift / target if target else 1.0)]


def _after_search(case: Case, state: Confirming, step: Ask | Done[Location], width: int) -> Ask | Done[Findings]:
    if isinstance(step, Ask):
        asked = [
            at_size(case, step.batch, state.size),
            *(_screen(case, state.guess, each) for each in state.screened),
        ]
        return Ask(replace(state, search=step.state), batches.merge(asked, case.parameters), step.iterations)
    trial = _trial(case, state, step.result)
    is_belied = state.unchecked is not None and not abs((trial.beta or 0.0) - state.unchecked) < CHANGED
    trials = (trial,) if is_belied else (*state.trials, trial)  # the earlier sizes had no checks either
    outcome = _outcome(case, state, trials)
    if isinstance(outcome, Refusal):
        return Done(Findings(Location(outcome.status, outcome.message)), step.iterations)  # type: ignore[arg-type]
    if isinstance(outcome, Trial):
        return Done(Findings(outcome.location, float(outcome.size)), step.iterations)
    state = replace(state, size=outcome, trials=trials, screened=(), unchecked=None)
    return after(step.iterations, _search(case, state, width))


def _trial(case: Case, state: Confirming, found: Location) -> Trial:
    return Trial(state.size, _beta(_at(case, state.size), found, state.seen_failing), found)


def _outcome(case: Case, state: Confirming, trials: Sequence[Trial]) -> float | Trial | Refusal:
    scale, last = Scale(case), trials[-1]
    if case.analysis.choices is not None:
        return choosing.among_choices(scale, trials, state.refuted)
    slope = state.guess.slope
    if (mode := last.location.governing) is not None and not scale.is_parameter:
        slope = sensitivities.by_keys(_at(case, last.size), mode).get(scale.name, slope)
    elif mode is not None and state.guess.rate and (steepness := float(np.linalg.norm(mode.point.gradient))):
        slope = state.guess.rate / steepness
    outcome = choosing.between_bounds(scale, trials, slope)
    return outcome if isinstance(outcome, Trial | Refusal) else float(outcome)


def _beta(case: Case, found: Location, seen_failing: bool) -> float | None:
    if found.status == "no-failure-found":
        return -math.inf if seen_failing else math.inf
    if found.governing is None:
        return None
    system = results.system_of(case, found)
    return system["beta"] if system and system["beta"] is not None else found.governing.point.beta


def at_size(case: Case, batch: Batch, size: float) -> Batch:
    """The driver knows only the written parameters, so each batch has to carry the size, unless it varies it."""
    scale = Scale(case)
    own = {scale.name: np.full(len(batch.x), size)} if scale.is_parameter else {}
    return replace(batch, parameters={**own, **batch.parameters})


def _screen(case: Case, guess: Guess, choice: float) -> Batch:
    """One run at the target's design point. If it fails, this choice does, however β depends on the size."""
    sized = _at(case, choice)
    x = joint_distribution(sized.variables, sized.correlation).u_to_x(guess.u)  # type: ignore[arg-type]
    return at_size(case, Batch(x[None], "sizing"), choice)
