"""Runs a method against a limit state that it cannot see into, and counts from outside."""

import json
import math
import time
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from reliability_dask import methods
from reliability_dask.records.plain import pack, unpack
from reliability_dask.records.steps import Ask, Values
from reliability_dask.study import load_study

try:
    from reliability_dask.driver.archive import BlackBoxArchive
    from reliability_dask.driver.points import columns_of
except ImportError:  # the judge also runs earlier versions
    from reliability_dask.driver.batches import columns_of

    BlackBoxArchive = None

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


def solve(study: dict[str, Any], workers: int, distort: Distortion | None = None, *, visible: bool = False) -> Run:
    """A point that is asked for twice counts once, as with a real model. A `visible` expression shows its pieces."""
    loaded = load_study(study)
    case, seen, rounds, slowest = loaded.case(0), set(), 0, 0.0
    archive = BlackBoxArchive() if BlackBoxArchive else None
    case = replace(case, archive=archive) if archive else case
    step = methods.start(case, workers)
    iterations = steps = 0
    while isinstance(step, Ask):
        iterations += len(step.iterations)
        assert (steps := steps + 1) < MOST_STEPS, "the method does not end"
        if step.batch.iterates and iterations >= case.analysis.max_iterations:
            return Run({"status": "limit-reached", "warnings": []}, rounds, len(seen), slowest)
        batch, rows = step.batch, len(step.batch.x)
        g = loaded.limit_states.evaluate(columns_of(case, batch), None, rows)
        if batch.purpose != "sensitivities":
            new = {row.tobytes() for row in np.column_stack([batch.x, *batch.parameters.values()])} - seen
            seen |= new
            rounds += math.ceil(len(new) / workers)
            g = g if distort is None else distort(batch.x, g)
        values, started = _values(g), time.perf_counter()
        if visible and archive:
            values = replace(values, quantities=loaded.limit_states.at(columns_of(case, batch), None, rows))
        if archive:
            archive.add(batch, values)
        step = methods.advance(case, unpack(pack(step.state)), values, workers)
        slowest = max(slowest, time.perf_counter() - started)
    return Run(dict(step.result.result), rounds, len(seen), slowest)


def _values(g: np.ndarray) -> Values:
    collapsed = (g == COLLAPSE).any(axis=1)
    extra = {"collapsed": collapsed} if BlackBoxArchive else {}
    return Values(np.where(collapsed[:, None], np.nan, g), np.zeros(len(g), bool), **extra)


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
