"""The course of a design: each batch is taken in, and the next one planned, until a trial is the answer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods import batches, location
from reliability_dask.methods.design import choosing, correction, planning, proof, runs, stepping, trying, verdict
from reliability_dask.methods.design.actions import Action, Finish
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.modes import FollowedMode
from reliability_dask.methods.design.proof import Screening
from reliability_dask.methods.design.state import Brief, Designing, Knowledge
from reliability_dask.methods.design.stepping import Move, StepInFlight
from reliability_dask.methods.design.trying import Attempt, TrialInFlight
from reliability_dask.methods.design.verdict import DesignMemory, DesignOutcome
from reliability_dask.methods.findings import Location
from reliability_dask.records.case import Case
from reliability_dask.records.design import DesignStep
from reliability_dask.records.steps import Ask, Batch, Done, Iteration, Neighbour, Values, after

# max_iterations is meant for one search. So of each after the first, only the end is recorded, unless it runs long.
LONG_SEARCH = 25


def start(case: Case, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[DesignOutcome]:
    brief = Brief(case)
    count, none = len(brief.targets), np.empty((0, brief.sizes.count))
    knowledge = Knowledge(
        brief.sizes.written(),
        runs.empty_log(brief.inputs),
        brief.costs.none_run(),
        shifts=np.zeros(count),
        misses=np.zeros(count, int),
        by_searches=np.zeros(count, bool),
        has_edge=np.zeros(count, bool),
        ruled_out=none,
        screened=none,
    )
    if neighbours and isinstance(memory := neighbours[0].memory, DesignMemory):
        knowledge = _from_neighbour(brief, knowledge, memory)
    return _next(brief, knowledge, width)


def _from_neighbour(brief: Brief, knowledge: Knowledge, memory: DesignMemory) -> Knowledge:
    """Its design, and its active modes moved out or in to this case's targets."""
    sizes = brief.sizes
    if tuple(memory.design) != sizes.names or any(column[0] not in brief.requirement_of for column, _ in memory.modes):
        return knowledge
    design = sizes.snapped(sizes.position(np.clip(list(memory.design.values()), sizes.low, sizes.high)))
    modes = (
        FollowedMode(column, brief.targets[brief.requirement_of[column[0]]] * alpha) for column, alpha in memory.modes
    )
    return replace(knowledge, design=design, modes=tuple(modes))


def advance(case: Case, state: Designing, values: Values, width: int) -> Ask | Done[DesignOutcome]:
    brief, knowledge, flight = Brief(case), state.knowledge, state.waiting
    if isinstance(flight, Screening):
        return _next(brief, proof.take_in(brief, knowledge, flight, values), width)
    if isinstance(flight, TrialInFlight):
        return _advance_trial(brief, knowledge, flight, values, width)
    assert isinstance(flight, StepInFlight)
    local, action = planning.plan(brief, stepping.take_in(brief, knowledge, flight, values), width)
    is_there = np.array_equal(local.knowledge.design, flight.design)  # else its runs failed
    step = verdict.step_at(brief, local, flight.design, local.here if is_there else [])
    return after(_iteration(local), _carried_out(brief, local, action, width, step))


def _next(brief: Brief, knowledge: Knowledge, width: int) -> Ask | Done[DesignOutcome]:
    return _carried_out(brief, *planning.plan(brief, knowledge, width), width)


def _carried_out(
    brief: Brief, local: LocalProblem, action: Action, width: int, *passed: DesignStep
) -> Ask | Done[DesignOutcome]:
    knowledge = replace(local.knowledge, path=(*local.knowledge.path, *passed))
    if local.modes and brief.sizes.count == 1:
        knowledge = replace(knowledge, rate=local.rate())
    if isinstance(action, Finish):
        return Done(verdict.outcome(brief, knowledge, local, action))
    if isinstance(action, Attempt):
        riders = choosing.riders(brief, action, width)
        flight, step = trying.start(brief, action, width - (len(riders[1].x) if riders else 0))
        flight = replace(flight, riders=riders and riders[0], has_median=bool(brief.costs.needs_runs.any()))
        return _after_search(brief, knowledge, flight, step, width, riders and riders[1])
    waiting, batch = stepping.ask(brief, knowledge, action, width) if isinstance(action, Move) else action
    return Ask(Designing(knowledge, waiting), batch)


def _advance_trial(
    brief: Brief, knowledge: Knowledge, flight: TrialInFlight, values: Values, width: int
) -> Ask | Done[DesignOutcome]:
    assert flight.x is not None
    values, screened, median = batches.split(values, [len(flight.x), proof.rows_of(flight.riders), flight.has_median])
    if flight.riders is not None:
        knowledge = proof.take_in(brief, knowledge, flight.riders, screened)
    if flight.has_median:
        knowledge = replace(knowledge, medians=brief.costs.extended(knowledge.medians, flight.design[None], median))
    knowledge, flight = trying.noted(brief, knowledge, replace(flight, riders=None, has_median=False), values)
    sized = brief.sizes.at(flight.design)
    if flight.defers_checks:
        unchecked = replace(sized, analysis=replace(sized.analysis, verify=False))
        step = location.advance(unchecked, flight.search, values, width)
        if isinstance(step, Ask) and trying.is_narrow(brief, width):
            return _after_search(brief, knowledge, flight, step, width)
        if isinstance(step, Done) and step.result.status == "converged":
            local, action = planning.plan(
                brief, _concluded(brief, knowledge, flight, step.result), width, can_check=True
            )
            if not isinstance(action, Finish):  # nothing that is reported rests on this design
                return after(step.iterations, _carried_out(brief, local, action, width))
        flight = replace(flight, defers_checks=isinstance(step, Ask))  # on many workers, their runs still ride along
    step = location.advance(sized, flight.search, values, width)
    flight = replace(flight, defers_checks=flight.defers_checks and isinstance(step, Ask))
    return _after_search(brief, knowledge, flight, step, width)


def _after_search(
    brief: Brief,
    knowledge: Knowledge,
    flight: TrialInFlight,
    step: Ask | Done[Location],
    width: int,
    riders: Batch | None = None,
) -> Ask | Done[DesignOutcome]:
    flight, step = trying.continued(brief, flight, step, width)
    if knowledge.trials and flight.iterations < LONG_SEARCH:
        flight = replace(flight, iterations=flight.iterations + bool(step.iterations))
        step = step if isinstance(step, Done) else replace(step, iterations=())
    if isinstance(step, Done):
        return after(step.iterations, _next(brief, _concluded(brief, knowledge, flight, step.result), width))
    state = Designing(knowledge, replace(flight, search=step.state, x=step.batch.x))
    return Ask(state, trying.batch_of(brief, flight, step.batch, riders), step.iterations)


def _concluded(brief: Brief, knowledge: Knowledge, flight: TrialInFlight, found: Location) -> Knowledge:
    knowledge = correction.after_trial(brief, knowledge, flight, found)
    return replace(knowledge, path=(*knowledge.path, verdict.step_of(brief, knowledge.trials[-1])))


def _iteration(local: LocalProblem) -> list[Iteration]:
    """A row for the iteration records, of the mode that falls shortest."""
    if not local.modes:
        return []
    worst = int(local.excesses(local.here).argmin())
    mode, reading = local.modes[worst].mode, local.here[worst]
    x, change = (
        local.sizes.transform(local.knowledge.design).u_to_x(reading.u),
        float(np.linalg.norm(reading.u - mode.u)),
    )
    return [
        Iteration(
            reading.u,
            x,
            reading.g,
            reading.gradient,
            reading.alpha,
            reading.index,
            change,
            np.nan,
            np.nan,
            max(mode.column[0], 0),
        )
    ]
