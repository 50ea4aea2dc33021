"""The memory and processor time that reading a solver's log takes, as the log grows to 1 GB."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from reliability_dask.records.findings.evaluation import Job
from reliability_dask.study import load_study

LINE = "iteration 12, largest residual force = 1.234567E-03 in node 4711 and dof 2"
TABLE_ROWS = 1000
CASES = ((1, "utf-8"), (200, "utf-8"), (1000, "utf-8"), (1000, "utf-16"))  # MB


def main(arguments: list[str]) -> int:
    """Each log is read in a process of its own, since a process's peak of memory never falls."""
    if arguments:
        return _measure(int(arguments[0]), arguments[1])
    command = [sys.executable, "-m", "benchmarks", "logs"]
    runs = [subprocess.run([*command, str(size), codec], stdout=subprocess.PIPE, text=True) for size, codec in CASES]
    print(*(run.stdout.splitlines()[-1] for run in runs), sep="\n")
    return max(run.returncode for run in runs)


def _measure(megabytes: int, codec: str) -> int:
    lines = megabytes * 10**6 // len(f"{LINE}\n".encode(codec.replace("16", "16-le")))
    text = f"yes '{LINE}' | head -n {lines}; echo 'TIP = 1.5'; echo stresses; seq {TABLE_ROWS}; echo Job finished"
    model = {
        "command": ["sh", "-c", f"({text}) | iconv -t {codec}" if codec != "utf-8" else text],
        "outputs": {
            "tip": {"file": "stdout", "pattern": r"^TIP = (\S+)"},
            "stress": {"file": "stdout", "after": "stresses", "column": 1},
        },
        "encoding": codec,
        "require": ["Job finished"],
        "reject": [r"\*ERROR"],
        "limit_state": "R - tip - max(stress)",
    }
    solver = load_study({"variables": {"R": {"distribution": "normal", "mean": 1, "std": 1}}, "model": model}).model
    assert solver is not None
    with tempfile.TemporaryDirectory() as folder:
        before, started = _resident(), time.process_time()
        attempt = solver.evaluate(Job("point", {"R": 1.0}, 0, Path(folder)), lambda: False)
        seconds = time.process_time() - started
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024 - before
    print(f"{megabytes:,} MB of {codec}: {added:.0f} MB more at the peak, {seconds:.1f} s of processor time")
    return int(not attempt.outputs or attempt.outputs["tip"] != 1.5 or sum(attempt.outputs["stress"] > 0) != TABLE_ROWS)


def _resident() -> float:
    """In MB."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20
