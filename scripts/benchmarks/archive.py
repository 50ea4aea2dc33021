"""What a step of `method = "probability"` costs the driver, when the store already holds many runs of the model.

scripts/benchmark archive [RUNS [OUTPUTS]]     1,000 and 100,000 runs of 20 variables, and 20,000 with 4,000 outputs
"""

import multiprocessing
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import reliability_dask as rd
from benchmarks.timing import timed_steps
from reliability_dask.driver.known.ledger import point_key
from reliability_dask.records.findings.evaluation import Attempt, Evaluation
from reliability_dask.records.findings.stored import IMPORTED
from reliability_dask.store import open_store
from reliability_dask.study import load_study

NAMES = [f"x{i}" for i in range(20)]
LOG_STD, WORKERS, BUDGET = 0.2, 8, 5000
SPREAD = 1.5  # of the stored runs, in standard deviations


@dataclass(frozen=True)
class Cost:
    """Times are the processor's, in seconds."""

    steps: list[float]
    whole: float
    megabytes: float  # the peak of the process
    result: dict[str, Any]


def use(outputs: int, **inputs: float) -> dict[str, Any]:
    x = np.array([inputs[name] for name in NAMES])
    largest = np.mean(x * np.sqrt(np.roll(x, 1)) * (1 + 0.1 * np.sin(3 * np.roll(x, 2))))
    return {"use": largest * np.linspace(1, 0.5, outputs) if outputs > 1 else float(largest)}


def _study(outputs: int, budget: int = BUDGET) -> dict[str, Any]:
    return {
        "variables": {name: {"distribution": "lognormal", "median": 1.0, "log_std": LOG_STD} for name in NAMES},
        "model": {"python": partial(use, outputs), "inputs": NAMES, "limit_state": "1.25 - use"},
        "analysis": {"method": "probability", "sampling": {"max_evaluations": budget}},
    }


def _fill(store: Path, runs: int, outputs: int) -> None:
    study, rng = load_study(_study(outputs)), np.random.default_rng(0)
    reader, fingerprint = study.model.reader, study.model.fingerprint
    with open_store(store) as opened:
        opened.declare(study.record)
        for _ in range(runs):
            inputs = dict(zip(NAMES, rng.lognormal(0, SPREAD * LOG_STD, len(NAMES)).tolist(), strict=True))
            attempt = Attempt(use(outputs, **inputs), None, 0.0, 0.0)
            run = Evaluation(IMPORTED, reader, inputs, attempt, fingerprint, imported=True, key=point_key(inputs))
            opened.record_evaluation(run, sync=False)
            opened.fold_if_due()


def _resume(store: Path, outputs: int, budget: int) -> Cost:
    started = time.process_time()
    with timed_steps() as steps, ThreadPoolExecutor(WORKERS) as workers:
        (result,) = rd.run(_study(outputs, budget), store, workers, WORKERS).to_dict()["cases"]
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]  # getrusage has the parent's too
    return Cost(steps, time.process_time() - started, int(peak) / 1000, result)


def cost_with(runs: int, outputs: int, budget: int = BUDGET) -> Cost:
    """Of one case, in a fresh process."""
    with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1) as fresh:
        _fill(Path(folder, "s.zarr"), runs, outputs)
        return fresh.apply(_resume, (Path(folder, "s.zarr"), outputs, budget))


def main(arguments: list[str]) -> int:
    given = [(*map(int, arguments), 1)[:2]] if arguments else []
    print("| Stored runs | Outputs | First step, s | Slowest later step, s | Whole case, s | New runs | Peak MB |")
    print("|---" * 7 + "|")
    for runs, outputs in given or ((1000, 1), (100_000, 1), (20_000, 4000)):
        cost = cost_with(runs, outputs)
        times = f"{cost.steps[0]:.1f} | {max(cost.steps[1:]):.1f} | {cost.whole:.0f}"
        print(f"| {runs:,} | {outputs:,} | {times} | {cost.result['evaluations']} | {cost.megabytes:.0f} |", flush=True)
    return 0
