"""What it costs to record an evaluation, syncs and folds included, as the store grows."""

import tempfile
import time
from pathlib import Path

from benchmarks.blackbox import problem
from reliability_dask.records.evaluation import Attempt, Evaluation
from reliability_dask.store import open_store
from reliability_dask.study import load_study

BLOCK = 10_000


def main(arguments: list[str]) -> int:
    record = load_study(problem("truss")).record
    with tempfile.TemporaryDirectory() as folder:
        for block in range(1, 11):
            with open_store(Path(folder, "s.zarr")) as store:
                store.declare(record)
                started = time.perf_counter()
                for number in range(BLOCK):
                    inputs = {name: block + i / (number + 1) for i, name in enumerate(record.variables)}
                    attempt = Attempt({"g": 1 / (number + 1)}, None, time.time(), 60.0, f"{block}-{number}", "node")
                    store.record_evaluation(Evaluation(record.cases[0].id, "reader", inputs, attempt))
                    store.fold_if_due()
            if block in (1, 10):
                print(
                    f"Up to {block * BLOCK:,} evaluations: {1000 * (time.perf_counter() - started) / BLOCK:.2f} ms each"
                )
    return 0
