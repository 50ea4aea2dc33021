"""`check --probe`: what a few real runs show of how the model is written to and read."""

import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from reliability_dask.core.batches import Batch
from reliability_dask.core.problem import Problem
from reliability_dask.driver.cases.at_design_point import as_json, describe
from reliability_dask.driver.commands.probe_runs import run_probe
from reliability_dask.driver.known.ledger import PROBE
from reliability_dask.driver.known.points import input_columns, points_of
from reliability_dask.driver.options import RunOptions
from reliability_dask.methods.form.probing import probe_points
from reliability_dask.models import Model
from reliability_dask.models.outputs import RunFailed
from reliability_dask.models.programs.command import CommandModel
from reliability_dask.models.run_text import as_text
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.checking import ProbeResult, Shown
from reliability_dask.records.findings.evaluation import Attempt, Value
from reliability_dask.records.findings.result import CaseResult, FailedRun
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.spelling import listed
from reliability_dask.study import Study
from reliability_dask.study.columns import columns_of

FAILURES_SHOWN = 3


def probe(study: Study, options: RunOptions, store: Path) -> tuple[ProbeResult, list[str]]:
    """And warnings of what only a run can show."""
    case = study.case(0)
    if case.assessment and (time := case.assessment.time).parameter:  # at the start, nothing may have decayed yet
        case = case.with_value(time.parameter, time.after(time.end))
    points = probe_points(Problem.of_case(case))
    batch, rows = Batch(points.x, PROBE), len(points.x)
    columns = input_columns(study, case, batch) if study.model else columns_of(case, batch)
    attempts = run_probe(study, case, options, store, points) if study.model else [None] * rows
    outputs = [attempt.outputs if attempt else None for attempt in attempts]
    g = study.limit_states.evaluate(columns, outputs if study.model else None, rows)
    with np.errstate(all="ignore"):
        slope, noise = points.slope_and_noise(g[:, 0]) if np.isfinite(g[0, 0]) else (0.0, None)
        loads, resistances = (points.raising(sign * g[:, 0], noise) for sign in (-1, 1))
    inputs = _inputs(study, case, Batch(points.x[: 1 + len(points.names)], PROBE))
    decks = _decks(study, inputs[0])
    stepped = [(row, name) for row, name in enumerate(points.names, 1) if name in case.model_inputs]
    results = outputs if study.model else [{"g": row} for row in g]
    unmoved = [(row, name) for row, name in stepped if _are_equal(results[row], results[0])]
    # An input that moves the outputs may reach the solver in another way, as through a pre-processor.
    suspects = [(row, name) for row, name in stepped if (row, name) in unmoved or not results[row]]
    made = list({id(attempt): attempt for attempt in attempts if attempt}.values())
    durations = [attempt.seconds for attempt in made if attempt.outputs]
    folder = _folder(store, attempts[0])
    derived, warnings = _derived(study, case, points.x[0], outputs[0])
    if study.model and outputs[0]:
        warnings += _doubts(study.model, inputs[0], outputs[0], folder)
    found = ProbeResult(
        evaluations=len(made),
        inputs=_shown(inputs[0]),
        decks={name: as_text(deck) for name, deck in decks.items()},
        outputs=_shown(outputs[0]) if outputs[0] else None,
        derived=derived,
        g=dict(zip(case.limit_states, g[0].tolist(), strict=True)) if np.isfinite(g[0]).all() else None,
        loads=loads,
        resistances=resistances,
        seconds=statistics.median(durations) if durations else None,
        noise=noise,
        noise_in_beta=noise / slope if noise is not None and slope else None,
        unchanged_deck=[name for row, name in suspects if decks and _decks(study, inputs[row]) == decks],
        unchanged_output=[name for _, name in unmoved],
        failed_runs=_described(store, [attempt for attempt in made if attempt.failed]),
        collapsed_runs=_described(store, [attempt for attempt in made if attempt.collapsed]),
        folder=folder,
    )
    return found, warnings


def _inputs(study: Study, case: Case, batch: Batch) -> list[Mapping[str, Value]]:
    if study.model:
        return [point.inputs if point else {} for point in points_of(study, case, batch)]
    read = {name: value for name, value in columns_of(case, batch).items() if name in case.model_inputs}
    return [
        {name: value[row] if np.ndim(value) else value for name, value in read.items()} for row in range(len(batch.x))
    ]


def _decks(study: Study, inputs: Mapping[str, Value]) -> dict[str, bytes]:
    try:
        return study.model.decks.render(inputs) if isinstance(study.model, CommandModel) else {}
    except RunFailed:  # the run itself reports it
        return {}


def _derived(study: Study, case: Case, x: Vector, outputs: Mapping[str, Value] | None) -> tuple[Shown, list[str]]:
    """With a warning for each that has no value, unless the run has failed."""
    result: dict[str, Any] = {"warnings": []}
    long = describe(cast(CaseResult, result), case, study.limit_states, x, outputs)
    values = result.get("derived", {}) | _shown(long)
    derived = {name: values[name] for name in study.limit_states.derived.expressions if name in values}
    return derived, result["warnings"] if outputs or not study.model else []


def _doubts(model: Model, inputs: Mapping[str, Value], outputs: Mapping[str, Value], folder: str | None) -> list[str]:
    """Of a run that gave its outputs."""
    doubts = model.folder(Path(folder)).doubts() if folder and isinstance(model, CommandModel) else []
    jacobians = model.jacobians(inputs, outputs)
    names = np.repeat(model.inputs, [np.size(inputs[name]) for name in model.inputs])
    for name, array in model.gradients.items():
        if missing := [each for each in (name, array) if each not in outputs]:
            remedy = f"Its outputs are {listed(outputs)}."
            doubts.append(
                f"model.gradients.{name}: the run gave no {missing[0]}, so differences will be used. {remedy}"
            )
        elif left_out := dict.fromkeys(names[np.isnan(jacobians[name]).any(axis=0)]):
            doubts.append(
                f"model.gradients.{name}: {array} leaves out {listed(left_out)}, which will need differences."
            )
    return doubts


def _shown(values: Mapping[str, Value]) -> Shown:
    return {name: as_json(value) for name, value in values.items()}


def _are_equal(one: Mapping[str, Value] | None, other: Mapping[str, Value] | None) -> bool:
    if not one or not other or one.keys() != other.keys():
        return False
    return all(np.array_equal(value, other[name]) for name, value in one.items())


def _described(store: Path, attempts: Sequence[Attempt]) -> list[FailedRun]:
    return [
        FailedRun(kind=failure.kind, message=failure.message, folder=_folder(store, attempt), log_tail=failure.log_tail)
        for attempt in attempts[:FAILURES_SHOWN]
        if (failure := attempt.failure)
    ]


def _folder(store: Path, attempt: Attempt | None) -> str | None:
    folder = store / "runs" / attempt.folder if attempt and attempt.folder else None
    return str(folder) if folder and folder.exists() else None
