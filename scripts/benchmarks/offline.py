"""A solver elsewhere: the exchanges that a probability of six variables takes, in batches of 32."""

import csv
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import reliability_dask as rd
from benchmarks.blackbox import problem
from reliability_dask.expressions import parse_expression

PROBLEMS, SEEDS, WIDTH = ("rp8", "pulse-oscillator", "portal-frame"), 5, 32


def exchanged(study: dict[str, Any], folder: Path) -> tuple[rd.Result, int]:
    """The study's expression stands in for the person who fills in the table."""
    expression, table = parse_expression(study["model"]["expression"], "model"), folder / "out" / "pending.csv"
    offline = study | {"model": {"offline": str(table.parent), "inputs": list(study["variables"])}}
    for exchanges in range(100):
        try:
            return rd.run(offline, folder / "store.zarr", workers=WIDTH)[0], exchanges
        except rd.RunStopped:
            names, *rows = csv.reader(table.read_text().splitlines())
        columns = dict(zip(names, np.array(rows, float).T, strict=True))
        g = expression.evaluate(study.get("parameters", {}) | columns, len(rows))
        table.write_text("run,g\n" + "".join(f"{row[0]},{value}\n" for row, value in zip(rows, g, strict=True)))
    raise RuntimeError("it has not ended")


def main(arguments: list[str]) -> int:
    for name in PROBLEMS:
        exact = rd.run(problem(name, method="probability", sampling={"cov": 0.01}))[0].failure_probability
        counts, ratios = [], []
        for seed in range(SEEDS):
            with tempfile.TemporaryDirectory() as folder:
                result, count = exchanged(problem(name, method="probability", sampling={"seed": seed}), Path(folder))
            counts.append(count)
            ratios.append(result.failure_probability / exact)
        print(f"{name}: {counts} exchanges; P_f is {min(ratios):.2f} to {max(ratios):.2f} of the true one", flush=True)
    return 0
