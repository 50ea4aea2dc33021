"""Time and evidence: the coverage of the intervals, and the runs that they take, with the models as black boxes."""

import argparse
import importlib.util
import json
import math
import statistics
import time
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.blackbox import Run
from reliability_dask.core.archive import Runs
from reliability_dask.core.asking import Running
from reliability_dask.core.batches import Batch, Values
from reliability_dask.core.method import method_of
from reliability_dask.core.problem import Problem
from reliability_dask.driver.known.archive import ExpressionArchive
from reliability_dask.driver.known.points import input_columns
from reliability_dask.records.inputs.case import Case
from reliability_dask.study import Study, load_study
from reliability_dask.study.columns import columns_of

FOLDER = Path(__file__).parents[2] / "tests" / "lifetimes"
ANSWERS: dict[str, dict[str, Any]] = json.loads((FOLDER / "answers.json").read_text())
ANSWERS |= json.loads((FOLDER / "invented.json").read_text())
CURVES = ("cumulative", "per_step")


@cache
def _module(name: str) -> Any:
    spec = importlib.util.spec_from_file_location(f"lifetimes_{Path(name).stem}", FOLDER / name)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def study_named(name: str, seed: int = 0, **analysis: Any) -> dict[str, Any]:
    study = tomllib.loads((FOLDER / f"{name}.toml").read_text())
    if "python" in study["model"]:
        file, function = study["model"]["python"].split(":")
        study["model"]["python"] = getattr(_module(file), function)
    sampling = {"seed": seed} | analysis.pop("sampling", {})
    return study | {"analysis": study.get("analysis", {}) | analysis | {"sampling": sampling}}


class Solver(ExpressionArchive):
    """Runs a function of arrays as if it were a solver, and keeps the runs. −∞ is a collapse, and NaN a crash."""

    def __init__(self) -> None:
        self._runs: list[tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]] = []

    def open(self, study: Study, function: Callable[..., Any]) -> None:
        self._study, self._function = study, function

    def run(self, case: Case, batch: Batch) -> Values:
        columns, rows = input_columns(self._study, case, batch), len(batch.x)
        given = self._function(**{name: columns[name] for name in self._study.model.inputs})
        outputs = {name: own + np.zeros(rows) for name, own in _named(given).items()}
        parameters = {name: columns[name] + np.zeros(rows) for name in case.parameters if name in case.model_inputs}
        self._runs.append((batch.x, parameters, outputs))
        return self._values(case, batch, outputs)

    def _values(self, case: Case, batch: Batch, outputs: Mapping[str, np.ndarray]) -> Values:
        collapsed = np.any([own == -np.inf for own in outputs.values()], axis=0)
        outputs = {name: np.where(collapsed, np.nan, own) for name, own in outputs.items()}
        quantities = self._study.limit_states.at({**columns_of(case, batch), **outputs}, None, len(batch.x))
        return Values(quantities.g(), np.zeros(len(batch.x), bool), collapsed, quantities)

    def _joined(self, part: int) -> dict[str, np.ndarray]:
        return {name: np.concatenate([run[part][name] for run in self._runs]) for name in self._runs[0][part]}

    def runs(self, case: Case) -> Runs:
        if not self._runs:
            return super().runs(case)
        x = np.vstack([run[0] for run in self._runs])
        x[:, [variable.name not in case.model_inputs for variable in case.variables]] = np.nan
        table = np.array([*(outputs := self._joined(2)).values()])
        collapsed = (table == -np.inf).any(axis=0)
        read = {name: np.where(collapsed, np.nan, outputs[name]) for name in self._study.limit_states.outputs}
        return Runs(x, self._joined(1), read, np.isnan(table).any(axis=0), collapsed)

    def values_of_runs(self, case: Case, x: np.ndarray, runs: np.ndarray) -> Values:
        return self._values(case, Batch(x, ""), {name: own[runs] for name, own in self._joined(2).items()})


def _named(given: Any) -> dict[str, np.ndarray]:
    return given if isinstance(given, dict) else {"output": given}


def solve(study: dict[str, Any], workers: int = 8, solver: Solver | None = None) -> Run:
    """An expression or a vectorised function takes no run. The last of a `Run` is here the whole processor time."""
    loaded, solver, started = load_study(study), solver or Solver(), time.process_time()
    case, runs, rounds, values = loaded.case(0), 0, 0, None
    solver.open(loaded, study["model"].get("python"))
    method = Running(method_of(case).solve(Problem.of_case(case, solver), ()))
    while method.step(values, workers) is not None and (batch := method.batch) is not None:
        filled = {name: np.nan_to_num(own, nan=case.value_of(name)) for name, own in batch.parameters.items()}
        values = solver.run(case, replace(batch, parameters=filled))
        runs, rounds = runs + len(batch.x), rounds + math.ceil(len(batch.x) / workers)
    return Run(dict(method.result.result), rounds, runs, time.process_time() - started)


def covered(result: Mapping[str, Any], answer: Mapping[str, Any]) -> dict[str, float]:
    """The share of each kind of interval that holds the answer, to within one standard error of that answer."""

    def share(truth: Any, lower: Any, upper: Any) -> float:
        error = truth * answer["cov"] if "cov" in answer else np.sqrt(truth / answer["histories"])
        slack = error + 5e-4 * truth
        return float(np.mean((lower <= truth + slack) & (truth - slack <= upper)))

    found = {"headline": share(answer["pf"], result["sampling"]["lower"], result["sampling"]["upper"])}
    if "prior_pf" in answer:
        found["prior"] = share(answer["prior_pf"], result["prior"]["lower"], result["prior"]["upper"])
    for curve in (curve for curve in CURVES if curve in answer):
        found[curve] = share(np.array(answer[curve]), *(result["time"][f"{curve}_{end}"] for end in ("lower", "upper")))
    return found


def _of_study(name: str, seeds: range, workers: int, is_vectorised: bool) -> tuple[list[Run], list[dict[str, float]]]:
    studies = [study_named(name, seed) for seed in seeds]
    for study in studies if is_vectorised else ():
        study["model"] |= {"vectorised": True} if "python" in study["model"] else {}
    runs = [solve(study, workers) for study in studies]
    trusted = [run.result for run in runs if run.result.get("sampling", {}).get("trusted")]
    shares = [covered(result, ANSWERS[name]) for result in trusted]
    ratios = [result["failure_probability"] / ANSWERS[name]["pf"] for result in trusted] or [math.nan]
    runs_, rounds, seconds = (
        statistics.median(getattr(run, key) for run in runs) for key in ("evaluations", "rounds", "slowest_step")
    )
    print(
        f"{name:20} trusted {len(trusted)}/{len(runs)}, runs {runs_:.0f} (most {max(r.evaluations for r in runs)}), "
        f"rounds {rounds:.0f}, {seconds:.1f} s, P_f over the answer {min(ratios):.2f} to {max(ratios):.2f}; "
        f"covered: {_coverage(shares)}",
        flush=True,
    )
    return runs, shares


def _coverage(shares: list[dict[str, float]]) -> str:
    return ", ".join(f"{kind} {share:.1%}" for kind, share in _means(shares).items())


def _means(shares: list[dict[str, float]]) -> dict[str, float]:
    kinds = dict.fromkeys(kind for own in shares for kind in own)
    return {kind: statistics.mean(own[kind] for own in shares if kind in own) for kind in kinds}


def _second_observation(seeds: range) -> bool:
    counts = []
    for seed in seeds:
        study, solver = study_named("assessed-girder", seed), Solver()
        solve(study | {"evidence": study["evidence"][:1]}, 8, solver)
        counts.append(solve(study | {"evidence": study["evidence"][:2]}, 8, solver).evaluations)
    print(f"A measurement after the proof load, on the same runs: {counts} new runs")
    return statistics.median(counts) <= 64


def _more_steps() -> bool:
    found = []
    for step in (0.5, 0.05):
        study = study_named("corroding-girder")
        study["time"] = {"end": 60, "step": step}
        study["variables"]["Q"]["renewed"] = step
        found.append(run := solve(study))
        print(f"{60 / step:,.0f} steps: {run.evaluations} runs, {run.slowest_step:.1f} s")
    return found[1].evaluations <= 2 * found[0].evaluations and found[1].slowest_step <= 10 * found[0].slowest_step


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="studies of tests/lifetimes, or `reuse` or `steps`; by default all")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--vectorised", action="store_true", help="each model is its own surrogate")
    given = parser.parse_args(arguments)
    names, seeds = given.names or [*ANSWERS, "reuse", "steps"], range(given.first_seed, given.first_seed + given.seeds)
    found = [_of_study(name, seeds, given.workers, given.vectorised) for name in names if name in ANSWERS]
    runs, shares = ([each for own in found for each in own[part]] for part in (0, 1))
    is_met = min(_means(shares).values(), default=1.0) >= 0.93
    if paid := [run for run in runs if run.evaluations]:
        count, rounds = (statistics.median(getattr(run, key) for run in paid) for key in ("evaluations", "rounds"))
        print(f"All: a median of {count:.0f} runs in {rounds:.0f} rounds; covered: {_coverage(shares)}")
        is_met &= rounds <= 6 if given.workers >= 64 else count <= 200
    is_met &= "reuse" not in names or _second_observation(seeds[:5])
    is_met &= "steps" not in names or _more_steps()
    return int(not is_met)
