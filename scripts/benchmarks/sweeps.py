"""Sweeps: what a warm start saves, how busy the slots are, and how time grows with cases."""

import os
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import reliability_dask as rd
from benchmarks.blackbox import problem
from reliability_dask.store import read_snapshot

PAIR = {
    "R": {"distribution": "lognormal", "mean": 200, "std": 20},
    "S": {"distribution": "normal", "mean": 150, "std": 10},
}


def truss(E1: float, E2: float, A1: float, A2: float, chords: float, diagonals: float, **P: float) -> float:
    bending = 36 * (P["P1"] + P["P6"]) + 100 * (P["P2"] + P["P5"]) + 140 * (P["P3"] + P["P4"])
    shear = 8**0.5 * (P["P1"] + P["P6"] + 3 * (P["P2"] + P["P5"]) + 5 * (P["P3"] + P["P4"]))
    return 0.12 - bending / (E1 * A1 * chords) - shear / (E2 * A2 * diagonals)


def warm_and_cold(side: int = 4, **analysis: Any) -> tuple[int, int, float]:
    """Evaluations with and without, and the largest difference in β. Both swept keys are inside the model."""
    grid = {
        "chords": {"start": 0.85, "stop": 1.25, "num": 2 * side},
        "diagonals": {"start": 0.6, "stop": 1.4, "num": side},
    }
    study = problem("truss", **analysis) | {"parameters": dict.fromkeys(grid, 1.0), "model": {"python": truss}}
    with ThreadPoolExecutor(4) as executor:
        warm, cold = (
            rd.run(study | {"sweep": {"grid": grid, "warm_start": w}}, None, executor).to_dataset()
            for w in (True, False)
        )
    return (
        int(warm.evaluations.sum()),
        int(cold.evaluations.sum()),
        float(np.abs(warm.beta.values - cold.beta.values).max()),
    )


def margin_sweep(model: Any, cases: int, **analysis: Any) -> dict[str, Any]:
    grid = {"k": {"start": 0.8, "stop": 1.2, "num": cases}}
    return {
        "variables": PAIR,
        "parameters": {"k": 1},
        "model": {"python": model},
        "sweep": {"grid": grid},
        "analysis": {"verify": False} | analysis,
    }


def busy_share(folder: Path, workers: int = 8) -> float:
    def uneven(R: float, S: float, k: float) -> float:
        time.sleep(0.2 * 10 ** random.Random(R + S + k).random())
        return R - k * S

    rd.run(margin_sweep(uneven, 40), folder / "busy.zarr", workers=workers)
    runs = read_snapshot(folder / "busy.zarr").timeline()
    return float(runs.seconds.sum() / workers / ((runs.started + runs.seconds).max() - runs.started.min()))


def many_cases(folder: Path, side: int) -> tuple[float, float, int, float]:
    """Seconds, megabytes, files, and seconds to run the finished store again."""
    (folder / "many.toml").write_text(
        'variables.R = { distribution = "lognormal", mean = 200, std = 20 }\n'
        'variables.S = { distribution = "normal", mean = 150, std = 10 }\n'
        'model.expression = "R - S"\n[sweep.grid]\n'
        f'"R.mean" = {{ start = 190, stop = 260, num = {side} }}\n"S.std" = {{ start = 5, stop = 25, num = 100 }}\n'
    )
    command = [sys.executable, "-m", "reliability_dask", "run", "many.toml", f"--store={side}.zarr"]
    measured = []
    for _ in range(2):
        started = time.monotonic()
        driver = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(driver.pid, 0)
        if status:
            raise RuntimeError("not every case converged")
        measured.append((time.monotonic() - started, usage.ru_maxrss / 1024))
    return *measured[0], sum(1 for _ in (folder / f"{side}.zarr").rglob("*")), measured[1][0]


def main(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as name:
        for side in (10, 100):
            seconds, megabytes, files, again = many_cases(Path(name), side)
            print(
                f"{100 * side:,} cases: {seconds:.0f} s, {megabytes:.0f} MB, {files} files; again in {again:.1f} s",
                flush=True,
            )
        warm, cold, difference = warm_and_cold()
        print(f"32 trusses: {warm} evaluations warm, {cold} cold ({warm / cold:.2f}); β within {difference:.0e}")
        print(f"40 cases on 8 workers, runs of 0.2 to 2 s: {busy_share(Path(name)):.1%} of the slots are busy")
    return 0
