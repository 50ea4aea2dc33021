"""How many slots one driver keeps busy, and what an evaluation costs it.

scripts/benchmark width [SLOTS [SECONDS]]     1,000 slots, and runs of 5 to 15 seconds about a mean of 10
"""

import os
import random
import tempfile
import time
from pathlib import Path

from distributed import Client, LocalCluster

import reliability_dask as rd
from benchmarks.sweeps import margin_sweep
from reliability_dask.store import read_snapshot

PROCESSES = 4
CASES_A_SLOT = 1.5


def busy_share(folder: Path, slots: int, seconds: float) -> str:
    def sleeper(R: float, S: float, k: float) -> float:
        time.sleep(seconds * random.Random(R + S + k).uniform(0.5, 1.5))
        return R - k * S

    address = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=PROCESSES, threads_per_worker=slots // PROCESSES, memory_limit=0, **address)
    with cluster, Client(cluster, set_as_default=False) as client:
        started = time.process_time()
        outcome = rd.run(margin_sweep(sleeper, int(CASES_A_SLOT * slots)), folder / "wide.zarr", client)
        spent = time.process_time() - started
    if any(result.status != "converged" for result in outcome):
        raise RuntimeError("not every case converged")
    runs = read_snapshot(folder / "wide.zarr").timeline()
    first, ends = runs.started.min(), runs.started + runs.seconds
    whole, last_start = ends.max() - first, runs.started.max()
    while_fed = (ends.clip(max=last_start) - runs.started).sum() / slots / (last_start - first)
    return (
        f"{slots:,} slots, {len(ends):,} runs of {runs.seconds.mean():.1f} s in {whole:.0f} s: "
        f"{runs.seconds.sum() / slots / whole:.1%} busy from the first start to the last end, and {while_fed:.1%} "
        f"until the last start. Driver, client and scheduler spend {1000 * spent / len(ends):.1f} ms a run."
    )


def driver_seconds(folder: Path) -> float:
    """Processor time for one evaluation, in the process that holds the driver, its scheduler and the store."""
    rd.run(margin_sweep(lambda R, S, k: R - k * S, 2), folder / "imports.zarr", workers=1)
    started = time.process_time()
    outcome = rd.run(margin_sweep(lambda R, S, k: R - k * S, 300), folder / "cost.zarr", workers=4)
    return (time.process_time() - started) / sum(result.evaluations for result in outcome)


def main(arguments: list[str]) -> int:
    slots, seconds = (*map(int, arguments), *(1000, 10)[len(arguments) :])
    with tempfile.TemporaryDirectory() as name:
        print(f"On its own workers, the driver spends {1000 * driver_seconds(Path(name)):.1f} ms a run.", flush=True)
        if slots:
            print(busy_share(Path(name), slots, seconds))
    print(f"The load average was {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores.")
    return 0
