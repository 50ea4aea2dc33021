"""The course of sizing: move size and design point together, then confirm the size with a whole search.

That search makes the checks and gives the β that is reported. If it misses the target, as when another failure mode
governs, further searches close in on it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_dask.methods import batches, location, results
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
    return _after_search(case, state, location.advance(_at(case, state.size), state.search, values, width), width)


def _at(case: Case, size: float) -> Case:
    return case.with_value(case.analysis.solve_for or "", size)


def _after_moving(case: Case, step: Ask | Done[Guess], width: int) -> Ask | Done[Findings]:
    if isinstance(step, Ask):
        return step
    guess, choices = step.result, case.analysis.choices
    if choices is None:
        return after(step.iterations, _search(case, Confirming(guess, guess.size), width))
    passing = [choice for choice in choices if guess.slope is None or (choice - guess.size) * guess.slope >= 0]
    size = passing[0] if passing else choices[-1]
    can_refute = guess.u is not None and (case.analysis.target_beta or 0.0) > 0 and case.system == "series"
    screened = tuple(dict.fromkeys(choices[: choices.index(size)])) if can_refute else ()
    return after(step.iterations, _search(case, Confirming(guess, size, screened=screened), width))


def _search(case: Case, state: Confirming, width: int) -> Ask | Done[Findings]:
    starts = _starts(case, state)
    tasks = [SearchTask(position, u, starts_close=u is not None) for position, u in enumerate(starts)]
    step = location.start(_at(case, state.size), max(1, width - len(state.screened)), tasks=tasks)
    return _after_search(case, replace(state, seen_failing=False), step, width)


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
            _with_size(case, step.batch, state.size),
            *(_screen(case, state.guess, each) for each in state.screened),
        ]
        return Ask(replace(state, search=step.state), batches.merge(asked, case.parameters), step.iterations)
    trials = (
        *state.trials,
        Trial(state.size, _beta(_at(case, state.size), step.result, state.seen_failing), step.result),
    )
    if case.analysis.choices is None:
        outcome = choosing.between_bounds(Scale(case), trials, state.guess.slope)
    else:
        outcome = choosing.among_choices(Scale(case), trials, state.refuted)
    if isinstance(outcome, Refusal):
        return Done(Findings(Location(outcome.status, outcome.message)), step.iterations)  # type: ignore[arg-type]
    if isinstance(outcome, Trial):
        return Done(Findings(outcome.location, float(outcome.size)), step.iterations)
    return after(step.iterations, _search(case, replace(state, size=outcome, trials=trials, screened=()), width))


def _beta(case: Case, found: Location, seen_failing: bool) -> float | None:
    if found.status == "no-failure-found":
        return -math.inf if seen_failing else math.inf
    if found.governing is None:
        return None
    system = results.system_of(case, found)
    return system["beta"] if system and system["beta"] is not None else found.governing.point.beta


def _with_size(case: Case, batch: Batch, size: float) -> Batch:
    scale = Scale(case)
    return replace(batch, parameters={scale.name: np.full(len(batch.x), size)}) if scale.is_parameter else batch


def _screen(case: Case, guess: Guess, choice: float) -> Batch:
    """One run at the target's design point. If it fails, this choice does, however β depends on the size."""
    sized = _at(case, choice)
    x = joint_distribution(sized.variables, sized.correlation).u_to_x(guess.u)  # type: ignore[arg-type]
    return _with_size(case, Batch(x[None], "sizing"), choice)
