"""The processor time that it takes to resume a case that was stopped a round before its end."""

import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import reliability_dask as rd
from benchmarks.blackbox import problem
from benchmarks.probability import SWEPT
from reliability_dask.driver.cases.case_run import CaseRun
from reliability_dask.expressions import parse_expression

WORKERS = 8


def replayed(name: str, store: Path) -> tuple[float, int]:
    """Seconds, and the runs of the case."""
    study, seconds, replay = problem(name), list[float](), CaseRun._replay
    g = parse_expression(study["model"]["expression"], "g")
    model = {"python": lambda **inputs: float(g.evaluate(inputs, 1)[0]), "version": name}

    def timed(*arguments: object) -> None:
        started = time.thread_time()
        replay(*arguments)
        seconds.append(time.thread_time() - started)

    with ThreadPoolExecutor(WORKERS) as threads, mock.patch.object(CaseRun, "_replay", timed):
        runs = rd.run(study | {"model": model}, None, threads, WORKERS)[0].evaluations
        for limit in ({"max_evaluations": runs - WORKERS}, {}):
            rd.run(problem(name, **limit) | {"model": model}, store, threads, WORKERS)
    return seconds[-1], runs


def main(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        found = {name: replayed(name, Path(folder, name)) for name in SWEPT}
    for name, (seconds, runs) in found.items():
        print(f"  {name}: {seconds:.2f} s for {runs} runs")
    print(f"A median of {statistics.median(seconds for seconds, _ in found.values()):.2f} s")
    return 0
