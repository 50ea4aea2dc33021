"""The runs that a sick node and an outage waste, on a sweep of twelve cases with every setting at its default."""

import itertools
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distributed import Client, LocalCluster

import reliability_dask as rd
from benchmarks.sweeps import margin_sweep

CASES, GOOD_RUNS, SLEEP = 12, 45, 0.2


def sick_node(folder: Path) -> str:
    """Three workers of two slots each."""
    log = folder / "failures"

    def model(R: float, S: float, k: float) -> float:
        if "SICK" in os.environ:
            with log.open("a") as file:
                file.write(".")
            raise SystemExit(127)
        time.sleep(SLEEP)
        return R - k * S

    address = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=3, threads_per_worker=2, **address) as cluster, Client(cluster) as client:
        client.run(lambda: os.environ.update(SICK="1"), workers=[cluster.workers[1].worker_address])
        outcome = rd.run(margin_sweep(model, CASES), None, client)
    return f"{len(log.read_text())} runs failed; {_harm(outcome)}"


def outage(seconds: float) -> str:
    """On four workers."""
    runs, failed_at = itertools.count(), list[float]()

    def model(R: float, S: float, k: float) -> float:
        if next(runs) >= GOOD_RUNS and not (failed_at and time.monotonic() > failed_at[0] + seconds):
            failed_at.append(time.monotonic())
            raise SystemExit(3)
        time.sleep(SLEEP)
        return R - k * S

    try:
        with ThreadPoolExecutor(4) as executor:
            ending = _harm(rd.run(margin_sweep(model, CASES), None, executor))
    except rd.RunStopped:
        ending = f"it stopped after {time.monotonic() - failed_at[0]:.0f} s"
    return f"{len(failed_at)} runs failed; {ending}"


def _harm(outcome: rd.Outcome) -> str:
    converged, charged = (
        sum(each.status == "converged" for each in outcome),
        sum(each.failed_evaluations for each in outcome),
    )
    return f"{converged} of {CASES} cases converged, and were charged {charged} failures"


def main(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as waiting:
        passing, lasting = (waiting.submit(outage, seconds) for seconds in (120, float("inf")))
        print(f"One node of three is sick: {sick_node(Path(name))}")
        print(f"An outage of two minutes: {passing.result()}")
        print(f"An outage for good: {lasting.result()}")
    return 0
