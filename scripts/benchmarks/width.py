"""How many slots one driver keeps busy, and what an evaluation costs it.

scripts/benchmark width [SLOTS [SECONDS]]     1,000 slots, and runs of 12 seconds give or take a half; 0 slots skips it
"""

import os
import random
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

from distributed import Client, LocalCluster

import reliability_dask as rd
from benchmarks.sweeps import margin_sweep
from benchmarks.timing import timed_steps
from reliability_dask.clusters import worker_processes
from reliability_dask.store import read_snapshot

PROCESSES = 4
CASES_A_SLOT = 6  # about 25 runs a slot, so that the last runs, which leave slots idle, are a small part


def busy_share(folder: Path, slots: int, seconds: float) -> str:
    def sleeper(R: float, S: float, k: float) -> float:
        time.sleep(seconds * random.Random(R + S + k).uniform(0.5, 1.5))
        return R - k * S

    # Each slot of a callable would get a process. Here they are threads of a few workers, to fit into one machine.
    def threaded(settings: Any, supervised: bool) -> worker_processes.ChildWorkers:
        return worker_processes.ChildWorkers(settings, [slots // PROCESSES] * PROCESSES, [], {"nanny": False})

    started = time.process_time()
    with mock.patch.object(worker_processes, "LocalWorkers", threaded):
        outcome = rd.run(margin_sweep(sleeper, CASES_A_SLOT * slots), folder / "wide.zarr", workers=slots)
    spent = time.process_time() - started
    if any(result.status != "converged" for result in outcome):
        raise RuntimeError("not every case converged")
    runs = read_snapshot(folder / "wide.zarr").timeline()
    first, last_start, ends = runs.started.min(), runs.started.max(), runs.started + runs.seconds
    whole = ends.max() - first
    while_fed = (ends.clip(max=last_start) - runs.started).sum() / slots / (last_start - first)
    return (
        f"{slots:,} slots, {len(ends):,} runs of {runs.seconds.mean():.1f} s in {whole:.0f} s: "
        f"{runs.seconds.sum() / slots / whole:.1%} busy from the first start to the last end, and {while_fed:.1%} "
        f"until the last start. The driver spends {1000 * spent / len(ends):.1f} ms a run."
    )


def driver_cost(store: Path, client: Client | None = None) -> str:
    """Processor time for one evaluation, in the process that holds the driver, the scheduler and the store."""
    rd.run(margin_sweep(lambda R, S, k: R - k * S, 2), store.with_suffix(".imports"), client, workers=1)
    started = time.process_time()
    with timed_steps() as searching:
        outcome = rd.run(margin_sweep(lambda R, S, k: R - k * S, 100), store, client, workers=4)
    spent, runs = time.process_time() - started, sum(result.evaluations for result in outcome)
    return f"{1000 * spent / runs:.1f} ms a run, of which the search's arithmetic is {1000 * sum(searching) / runs:.1f}"


def main(arguments: list[str]) -> int:
    slots, seconds = (*map(int, arguments), *(1000, 12)[len(arguments) :])
    address = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with tempfile.TemporaryDirectory() as name:
        print(f"On its own workers, the driver spends {driver_cost(Path(name, 'own'))}.", flush=True)
        with LocalCluster(n_workers=1, threads_per_worker=4, **address) as cluster, Client(cluster) as client:
            cost = driver_cost(Path(name, "borrowed"), client)
        print(f"On a client that it is given, with that client's scheduler: {cost}.", flush=True)
        if slots:
            print(busy_share(Path(name), slots, seconds))
    print(f"The load average was {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores.")
    return 0
