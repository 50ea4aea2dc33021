"""What it costs to record a model's runs, with every sync and fold, and to open a store that holds many."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.blackbox import problem
from reliability_dask.driver.known.ledger import Ledger
from reliability_dask.records.findings.evaluation import Attempt, Evaluation, Value
from reliability_dask.store import open_store, read_snapshot
from reliability_dask.study import load_study

Values = Callable[[np.random.Generator], dict[str, Value]]


def numbers(stem: str, count: int) -> Values:
    names = [f"{stem}{i}" for i in range(count)]
    return lambda random: dict(zip(names, random.random(count).tolist(), strict=True))


def array(name: str, shortest: int, longest: int) -> Values:
    return lambda random: {name: random.random(random.integers(shortest, longest + 1))}


@dataclass(frozen=True)
class Shape:
    """Its values are random, and so cannot be compressed."""

    title: str
    inputs: Values
    outputs: Values
    runs: int = 1000


TEN, ONE = numbers("x", 10), numbers("g", 1)
SHAPES = {
    "small": Shape("10 variables, 1 output", TEN, ONE),
    "array": Shape("5,000 outputs as one array", TEN, array("stress", 5000, 5000)),
    "remeshed": Shape("an array of 4,000 to 6,000", TEN, array("stress", 4000, 6000)),
    "names": Shape("5,000 outputs by name", TEN, numbers("stress_", 5000)),
    "variables": Shape("2,000 variables", numbers("x", 2000), ONE),
    "field": Shape("a field on 20,000 points", array("cu", 20_000, 20_000), ONE),
    "many": Shape("10 variables, 1 output", TEN, ONE, 100_000),
}


def record(shape: Shape, path: Path) -> tuple[float, float]:
    """Seconds of processor time and of waiting, less those that it takes to make up the values."""
    study, random = load_study(problem("truss")).record, np.random.default_rng(0)
    blank = Evaluation(study.cases[0].id, "reader", {}, Attempt({}, None, 0, 0), "fingerprint")
    with open_store(path) as store:
        store.declare(study)
        spent = -_clocks()
        for number in range(shape.runs):
            spent += _clocks()
            attempt = Attempt(shape.outputs(random), None, time.time(), 60.0, f"{number:020x}-1", "node")
            evaluation = replace(blank, inputs=shape.inputs(random), attempt=attempt, key=f"{number:020x}")
            spent -= _clocks()
            store.record_evaluation(evaluation)
            store.fold_if_due()
    return tuple(spent + _clocks())


def _clocks() -> np.ndarray:
    return np.array([time.process_time(), time.perf_counter()])


def opening(path: Path) -> tuple[float, float, float]:
    """In a fresh process: seconds to read the results, seconds to take in every run as a driver does, and its MB."""
    import psutil
    import zarr  # noqa: F401

    variable = {"distribution": "normal", "mean": 0, "std": 1}
    model = load_study({"variables": {"x": variable}, "model": {"command": ["true"]}}).model
    before, started = psutil.Process().memory_info().rss, time.process_time()
    read_snapshot(path)
    shown = time.process_time()
    with open_store(path) as store:
        ledger = Ledger(model, store)
        grown = psutil.Process().memory_info().rss - before
    assert ledger.has_success
    return shown - started, time.process_time() - shown, grown / 1e6


def main(arguments: list[str]) -> int:
    print(
        "| A run has | Runs | Processor, ms a run | Wall, ms a run | Files | Results, s | Resuming, s | Resuming, MB |"
    )
    print("|---" * 8 + "|")
    for shape in (SHAPES[name] for name in arguments or SHAPES):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "s.zarr")
            processor, wall = (1000 * seconds / shape.runs for seconds in record(shape, path))
            files = sum(each.is_file() for each in path.rglob("*"))
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                shown, resumed, megabytes = fresh.apply(opening, (path,))
        cost = f"{processor:.2f} | {wall:.2f} | {files}"
        print(
            f"| {shape.title} | {shape.runs:,} | {cost} | {shown:.2f} | {resumed:.2f} | {megabytes:.0f} |", flush=True
        )
    return 0
