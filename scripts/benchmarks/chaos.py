"""SIGKILLs of driver and workers at seeded random moments, among outages, sick hosts and hangs, at changing widths."""

import json
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NamedTuple

import psutil
import xarray

from benchmarks import forked_driver
from reliability_dask.store.folding import load

SOLVER = """
import os, sys, time
here, host = os.path.dirname(sys.argv[0]), os.environ.get("SLURMD_NODENAME", "-")
inputs = eval(open("inputs.json").read())
fails = os.path.exists(f"{here}/outage") or os.path.exists(f"{here}/sick-{host}")
word = "fails" if fails else "canary" if "canary-" in os.getcwd() else "runs"
with open(f"{here}/solver.log", "a") as log:
    log.write(f"{word} {os.environ['DRIVER']} {host} {inputs['u1']!r},{inputs['u2']!r},{inputs['d']!r}\\n")
if fails:
    sys.exit(3)
time.sleep(0.05)
open("outputs.json", "w").write(repr(inputs["d"] - inputs["u1"] + 0.2 * inputs["u2"] ** 2))
"""
SIZES = [2.0, 2.25, 2.5, 2.75, 3.0, 3.25, 3.5, 3.75]  # each is its case's β
STUDY = f"""
variables.u1 = {{ distribution = "normal", mean = 0, std = 1 }}
variables.u2 = {{ distribution = "normal", mean = 0, std = 1 }}
parameters.d = 3
model.command = [{json.dumps(sys.executable)}, "-I", "-S", "{{study_dir}}/solver.py"]
sweep.grid.d = {SIZES}
sweep.warm_start = false
"""
KILLS = {"driver": 2, "driver in a fold": 1.5, "driver and workers": 1.5, "worker": 5}  # with their weights
TROUBLES = {"outage": 0.4, "sick host": 0.4, "hung worker": 0.2, "hung driver": 0.2}
PATIENCE = 180.0  # seconds; a driver that shows no sign of getting on in that time is a fault


class Start(NamedTuple):
    word: str
    driver: str
    host: str
    point: str


class Trial:
    """One study, from its first start to its results."""

    def __init__(self, folder: Path, rng: random.Random) -> None:
        self.folder, self.store, self.rng = folder, folder / "study.zarr", rng
        (folder / "solver.py").write_text(SOLVER)
        (folder / "solver.log").touch()
        (folder / "study.toml").write_text(STUDY)
        self.faults: list[str] = []
        self._starts_when_recorded: dict[str, int] = {}
        self._displaced: set[str] = set()  # drivers
        self._drivers = 0
        self._start()

    def strike(self) -> list[str]:
        """What was done; nothing if the run ended first."""
        # Until a run is on record, nothing tells a sick machine from a broken model.
        weights = KILLS | (TROUBLES if self._starts_when_recorded else {})
        (kind,) = self.rng.choices(list(weights), list(weights.values()))
        before = len(self._log())
        if kind in KILLS and self.rng.random() < 0.15:  # while it starts
            time.sleep(self.rng.uniform(0, 0.5))
        else:
            self._wait_for("a run", lambda: len(self._log()) > before)
            time.sleep(self.rng.uniform(0, 0.1))
        if not self._driver.is_alive():
            return []
        if kind in KILLS:
            return self._kill(kind)
        return [kind, *getattr(self, f"_{kind.replace(' ', '_')}")()]

    def finish(self) -> None:
        self._driver.join(10 * PATIENCE)
        output = (self.folder / f"{self._name}.out").read_text() if self._driver.exitcode == 0 else '{"cases": []}'
        betas = [case["beta"] for case in json.loads(output)["cases"]]
        if not betas or any(abs(beta - size) > 1e-3 for beta, size in zip(betas, SIZES, strict=True)):
            self.faults.append(f"β = {betas}, after: {self._said()[-2000:]}")
        self._driver.kill()
        self._inspect()

    def _kill(self, kind: str) -> list[str]:
        if kind == "driver in a fold":
            self._wait_for("a fold", lambda: self._signal(forked_driver.FOLD_NOW) or self._is_folding(), interval=0.01)
        if not self._driver.is_alive():
            return []
        workers = self._workers()
        kind = kind if workers or kind != "worker" else "driver"
        if kind != "worker":
            self._driver.kill()
            self._driver.join()
        for worker in [self.rng.choice(workers)] if kind == "worker" else workers * (kind == "driver and workers"):
            with suppress(psutil.NoSuchProcess):
                worker.kill()
        if kind == "worker":
            return [kind]
        kind = "driver" if kind == "driver in a fold" and not self._is_folding() else kind
        self._inspect()
        for trouble in (*self.folder.glob("sick-*"), *self.folder.glob("outage")):
            trouble.unlink()
        self._start()
        return [kind]

    def _outage(self) -> list[str]:
        """It is waited out, or the driver is killed at some moment of it."""
        before, noticed = len(self._log()), self._said().count("An outage")
        (self.folder / "outage").touch()
        if self.rng.random() < 0.5:
            self._wait_for("a failure", lambda: any(start.word == "fails" for start in self._log()[before:]))
            time.sleep(self.rng.uniform(0, 0.3))
            return self._kill("driver")
        self._wait_for("word of the outage", lambda: self._said().count("An outage") > noticed)
        (self.folder / "outage").unlink()
        self._wait_for("its end", lambda: self._said().count("outage is over") > noticed)
        before = len(self._log())
        self._wait_for("further runs", lambda: len(self._log()) > before + 9)
        return []

    def _sick_host(self) -> list[str]:
        """Until the driver is killed. Where it is the only host, this is an outage."""
        before, host = len(self._log()), self._log()[-1].host
        (self.folder / f"sick-{host}").touch()
        self._wait_for("further runs", lambda: len(self._log()) > before + 14)
        return self._kill("driver and workers")

    def _hung_worker(self) -> list[str]:
        with suppress(psutil.NoSuchProcess, IndexError):
            worker, before = self.rng.choice(self._workers()), len(self._log())
            worker.suspend()
            self._wait_for("further runs", lambda: len(self._log()) > before + 25 or not worker.is_running())
            worker.kill()  # unless the driver has, since it was idle
        return []

    def _hung_driver(self) -> list[str]:
        """Another takes the store over, and then the first wakes."""
        old, name = self._driver, self._name
        self._signal(signal.SIGSTOP)
        self._displaced.add(name)
        self._start()
        self._wait_for("a successor", lambda: sum(start.driver == self._name for start in self._log()) > 20)
        if old.is_alive():
            os.kill(old.pid, signal.SIGCONT)
        old.join(PATIENCE)
        if old.exitcode not in (0, 75):
            self.faults.append(f"a displaced driver gave {old.exitcode}: {(self.folder / f'{name}.log').read_text()}")
            old.kill()
        return []

    def _start(self) -> None:
        self._drivers += 1
        self._name, workers = f"driver{self._drivers}", self.rng.choice([1, 2, 3, 5, 9])
        arguments = ["run", "study.toml", "--json", f"--workers={workers}"]
        self._driver: BaseProcess = forked_driver.start(self.folder, self._name, arguments)

    def _signal(self, number: int) -> None:
        with suppress(ProcessLookupError):
            os.kill(self._driver.pid, number)

    def _wait_for(self, what: str, condition: Callable[[], bool], interval: float = 0.05) -> None:
        limit = time.monotonic() + PATIENCE
        while self._driver.is_alive() and not condition():
            if time.monotonic() > limit:
                self.faults.append(f"no sign of {what}, after: {self._said()[-2000:]}")
                return
            time.sleep(interval)

    def _said(self) -> str:
        return (self.folder / f"{self._name}.log").read_text()

    def _log(self) -> list[Start]:
        return [Start(*line.split()) for line in (self.folder / "solver.log").read_text().split("\n")[:-1]]

    def _workers(self) -> list[psutil.Process]:
        """Those that have been invited have threads."""
        with suppress(psutil.NoSuchProcess):
            return [child for child in psutil.Process(self._driver.pid).children() if child.num_threads() > 1]
        return []

    def _is_folding(self) -> bool:
        """Whether some array has been written since the last commit."""
        with suppress(OSError):
            return (self.store / "evaluations/status").stat().st_mtime_ns > (
                self.store / "zarr.json"
            ).stat().st_mtime_ns
        return False

    def _inspect(self) -> None:
        """While no driver runs."""
        self.faults += [f"process {pid} was left" for pid in self._survivors()]
        if not (self.store / "zarr.json").exists():
            return
        commit, contents = load(self.store)
        is_at_risk = self._driver.exitcode == 0 or self._is_folding()  # only a fold touches what xarray reads
        for group in ("results", "iterations", "evaluations") if commit.nodes and is_at_risk else ():
            xarray.open_zarr(self.store, group=group, chunks=None).load()
        evaluations = list(contents.evaluations())
        recorded = Counter(
            ",".join(repr(float(each.inputs[name])) for name in ("u1", "u2", "d")) for each in evaluations
        )
        # A canary is a repeat by design, and a driver that was frozen may have had a run on its way to a worker.
        starts = Counter(
            each.point for each in self._log() if each.word == "runs" and each.driver not in self._displaced
        )
        self.faults += [f"{point} was lost" for point in self._starts_when_recorded if point not in recorded]
        self.faults += [f"the model was blamed: {each.attempt.failure}" for each in evaluations if each.attempt.failure]
        for point, count in recorded.items():
            if count > 1 or starts[point] > self._starts_when_recorded.setdefault(point, starts[point]):
                self.faults.append(f"{point} was repeated")

    def _survivors(self) -> list[int]:
        limit = time.monotonic() + 30
        while True:
            left = [pid for pid in psutil.pids() if self._is_in_folder(pid)]
            if not left or time.monotonic() > limit:
                return left
            time.sleep(0.05)

    def _is_in_folder(self, pid: int) -> bool:
        try:
            return psutil.Process(pid).cwd().startswith(str(self.folder))
        except psutil.Error:
            return False


def main(arguments: list[str]) -> int:
    wanted, seed = (*map(int, arguments), *(1000, 0)[len(arguments) :])
    rng, done, faults, studies = random.Random(seed), Counter[str](), list[str](), 0

    def kills() -> int:
        return sum(done[kind] for kind in KILLS)

    while kills() < wanted and not faults:
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial(Path(folder).resolve(), rng)
            while kills() < wanted and not trial.faults and (struck := trial.strike()):
                done.update(struck)
            trial.finish()
            faults, studies = trial.faults, studies + 1
        print(f"{kills()} kills over {studies} studies: {dict(done)}", flush=True)
    print(
        "\n".join(faults) or "Every β was right. No run was lost, repeated or laid to the model, and no process left."
    )
    return bool(faults)
