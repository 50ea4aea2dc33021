"""What the machinery adds to the wait for a model that sleeps, and how soon --help answers."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import reliability_dask as rd
from benchmarks.blackbox import problem
from reliability_dask.store import read_snapshot

SLEEP = 2.0
MODEL = f"import time\ndef g(x1, x2, x3):\n    time.sleep({SLEEP})\n    return 6.2 * x1 - x2 * x3**2\n"


def main(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as name:
        Path(name, "model.py").write_text(MODEL)
        study = problem("three-normals-cubic", search="hlrf") | {"model": {"python": f"{name}/model.py:g"}}
        rounds = rd.run(study, Path(name, "s.zarr"), workers=7)[0].rounds
        runs = read_snapshot(Path(name, "s.zarr")).timeline()
    span = (runs.started + runs.seconds).max() - runs.started.min()
    print(f"{rounds} batches on 7 workers: {span:.2f} s, {span / rounds / SLEEP:.3f} times the sleep")
    times = []
    for _ in range(9):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "reliability_dask", "--help"], stdout=subprocess.DEVNULL, check=True)
        times.append(time.perf_counter() - started)
    print(f"--help answers in {statistics.median(times):.2f} s")
    return 0
