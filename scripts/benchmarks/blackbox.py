"""Runs a method against a limit state that it cannot see into, and counts from outside."""

import json
import math
import time
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from reliability_dask.core.archive import Runs
from reliability_dask.core.asking import Running
from reliability_dask.core.batches import Batch, Values
from reliability_dask.core.method import headline, method_of
from reliability_dask.core.problem import Problem
from reliability_dask.driver.known.points import columns_of
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.methods.sampling import DEFAULT_CHECK, FREE_SAMPLES, SamplingSettings
from reliability_dask.study import load_study

MOST_STEPS = 3000
PROBLEMS = Path(__file__).parents[2] / "tests" / "problems"
ANSWERS: dict[str, dict[str, Any]] = json.loads((PROBLEMS / "answers.json").read_text())

Distortion = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from x and g to what the model prints
COLLAPSE = -np.inf  # from a distortion: the model says that the structure has collapsed


@dataclass(frozen=True)
class Run:
    result: dict[str, Any]
    rounds: int
    evaluations: int
    slowest_step: float


def problem(name: str, **analysis: Any) -> dict[str, Any]:
    study = tomllib.loads((PROBLEMS / f"{name}.toml").read_text())
    study["analysis"] |= analysis
    return study


class BlackBox:
    """The archive of a model whose outputs are the limit states themselves."""

    def __init__(self) -> None:
        self._answered: list[tuple[Batch, Values]] = []

    def add(self, batch: Batch, values: Values) -> None:
        self._answered.append((batch, values))

    def runs(self, case: Case) -> Runs:
        batches, values = [batch for batch, _ in self._answered], [own for _, own in self._answered]
        x = np.vstack([np.empty((0, len(case.variables))), *(batch.x for batch in batches)])
        x[:, [variable.name not in case.model_inputs for variable in case.variables]] = np.nan
        read = [name for name in case.parameters if name in case.model_inputs]
        parameters = {name: np.concatenate([[], *(batch.parameters[name] for batch in batches)]) for name in read}
        g = np.vstack([np.empty((0, len(case.limit_states))), *(own.g for own in values)])
        collapsed = np.concatenate([np.zeros(0, bool), *(own.collapsed for own in values)])
        outputs = dict(zip(case.limit_states, g.T, strict=True))
        return Runs(x, parameters, outputs, np.isnan(g).any(axis=1) & ~collapsed, collapsed)

    def values(self, case: Case, x: np.ndarray, outputs: Mapping[str, np.ndarray]) -> Values:
        return Values(np.column_stack([outputs[name] for name in case.limit_states]), np.zeros(len(x), bool))

    def values_of_runs(self, case: Case, x: np.ndarray, runs: np.ndarray) -> Values:
        known = self.runs(case)
        g = np.column_stack(list((known.outputs or {}).values()))
        return Values(g[runs], np.zeros(len(x), bool), known.collapsed[runs])


def solve(
    study: dict[str, Any],
    workers: int,
    distort: Distortion | None = None,
    *,
    visible: bool = False,
    archive: BlackBox | None = None,
) -> Run:
    """A point that is asked for twice counts once, as with a real model. A `visible` expression shows its pieces."""
    loaded, archive = load_study(study), archive or BlackBox()
    case = replace(loaded.case(0), has_model=True, outside_inputs=frozenset())
    if case.analysis.sampling and case.analysis.sampling.max_evaluations == FREE_SAMPLES:
        given, is_check = study["analysis"].get("sampling", {}), case.analysis.method != "probability"
        budget = (DEFAULT_CHECK if is_check and "cov" not in given else SamplingSettings()).max_evaluations
        sampling = replace(case.analysis.sampling, max_evaluations=budget)
        case = replace(case, analysis=replace(case.analysis, sampling=sampling))
    method = Running(method_of(case).solve(Problem.of_case(case, archive), ()))
    seen, rounds, slowest, iterations, values = set(), 0, 0.0, Counter[int](), None
    for _ in range(MOST_STEPS):
        started = time.process_time()
        iterations.update(row.limit_state for row in method.step(values, workers))
        slowest = max(slowest, time.process_time() - started)
        if (batch := method.batch) is None:
            result = {**method.result.result, "method": case.analysis.method}
            return Run(result | {"headline": headline(result)._asdict()}, rounds, len(seen), slowest)
        if batch.iterates and max(iterations.values(), default=0) >= case.analysis.max_iterations:
            return Run({"status": "limit-reached", "warnings": []}, rounds, len(seen), slowest)
        rows, nothing = len(batch.x), np.full(len(batch.x), np.nan)
        names = dict.fromkeys([*case.parameters, *batch.parameters])
        given = {name: np.nan_to_num(batch.parameters.get(name, nothing), nan=case.value_of(name)) for name in names}
        batch, new = replace(batch, parameters=given), []
        quantities = loaded.limit_states.at(columns_of(case, batch, every_field=True), None, rows)
        g = quantities.g() if distort is None else distort(batch.x, quantities.g())
        collapsed = (g == COLLAPSE).any(axis=1)
        values = Values(np.where(collapsed[:, None], np.nan, g), np.zeros(rows, bool), collapsed)
        for row, point in enumerate(map(bytes, np.column_stack([batch.x, *given.values()]))):
            new += [row] * (point not in seen)
            seen.add(point)
        rounds += math.ceil(len(new) / workers)
        archive.add(batch.take(np.array(new, int)), values.take(np.array(new, int)))
        values = replace(values, quantities=quantities) if visible else values
    raise AssertionError("the method does not end")


def error_of(result: dict[str, Any], answer: dict[str, Any]) -> float:
    """Relative, as the problems' README defines it; infinite with no answer."""
    if result["status"] != "converged":
        return math.inf
    if result["method"] == "inverse-form":
        return abs(result["g"] - answer["g"]) / max(abs(answer["g"]), abs(answer["g_at_median"] - answer["g"]))
    return abs(result["beta"] - answer["beta"]) / max(1.0, abs(answer["beta"]))


def printed(digits: int, answer: dict[str, Any]) -> Distortion:
    offset = 2 * abs(answer["g_at_median"])
    return lambda _, g: np.vectorize(lambda value: float(f"{value + offset:.{digits - 1}e}") - offset)(g)


def jittered(share: float, answer: dict[str, Any]) -> Distortion:
    """Noise that is the same whenever a point is run again, as from a mesher."""

    def distort(x: np.ndarray, g: np.ndarray) -> np.ndarray:
        draws = [np.random.default_rng(np.frombuffer(row.tobytes(), np.uint32)).standard_normal() for row in x]
        return g + share * abs(answer["g_at_median"]) * np.array(draws)[:, None]

    return distort


def geometric_mean(ratios: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(ratios)))))
