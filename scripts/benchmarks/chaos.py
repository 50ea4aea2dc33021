"""SIGKILLs of driver and workers at seeded random moments, during folds too, resuming at changing widths."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import xarray

from reliability_dask.store.folding import load

SOLVER = """
import json, sys, time
inputs = json.load(open("inputs.json"))
with open(sys.argv[0] + ".log", "a") as log:
    log.write(json.dumps(inputs) + "\\n")
time.sleep(0.1)
json.dump({"g": inputs["d"] - inputs["u1"] + 0.2 * inputs["u2"] ** 2}, open("outputs.json", "w"))
"""
SIZES = [2.0, 2.5, 3.0, 3.5]  # each is its case's β
STUDY = f"""
variables.u1 = {{ distribution = "normal", mean = 0, std = 1 }}
variables.u2 = {{ distribution = "normal", mean = 0, std = 1 }}
parameters.d = 3
model.command = [{json.dumps(sys.executable)}, "-S", "{{study_dir}}/solver.py"]
sweep.grid.d = {SIZES}
"""
# The command line itself, with folds every half second in place of every minute.
DRIVER = (
    "from reliability_dask import cli; from reliability_dask.store import disk; disk.FOLD_SECONDS = 0.5; cli.main()"
)


class Trial:
    """One study, from its first start to its results."""

    def __init__(self, folder: Path, rng: random.Random) -> None:
        self.folder, self.store, self.rng = folder, folder / "study.zarr", rng
        (folder / "solver.py").write_text(SOLVER)
        (folder / "solver.py.log").touch()
        (folder / "study.toml").write_text(STUDY)
        self.starts_when_recorded: dict[str, int] = {}

    def start(self) -> subprocess.Popen[bytes]:
        command = [
            sys.executable,
            "-c",
            DRIVER,
            "run",
            "study.toml",
            "--json",
            f"--workers={self.rng.choice([1, 2, 3, 5, 9])}",
        ]
        marked = os.environ | {"CHAOS": str(self.folder)}
        with (self.folder / "driver.log").open("ab") as log:
            return subprocess.Popen(command, cwd=self.folder, env=marked, stdout=subprocess.PIPE, stderr=log)

    def starts(self) -> Counter[str]:
        return Counter((self.folder / "solver.py.log").read_text().splitlines())

    def is_folding(self) -> bool:
        """Whether some array has been written since the last commit."""
        with suppress(OSError):
            return (self.store / "evaluations/status").stat().st_mtime_ns > (
                self.store / "zarr.json"
            ).stat().st_mtime_ns
        return False

    def strike(self, driver: subprocess.Popen[bytes]) -> str | None:
        """What was killed; None if the run ended first."""
        kind, before = (
            self.rng.choice(["driver", "driver in a fold", "worker", "worker", "driver and workers"]),
            self.starts(),
        )
        limit = time.monotonic() + (self.rng.uniform(0, 4) if self.rng.random() < 0.15 else 60)
        while driver.poll() is None and self.starts() == before and time.monotonic() < limit:
            time.sleep(0.02)
        time.sleep(self.rng.uniform(0, 0.5))
        while kind == "driver in a fold" and driver.poll() is None and not self.is_folding():
            time.sleep(0.002)
        if driver.poll() is not None:
            return None
        time.sleep(self.rng.uniform(0, 0.1) if kind == "driver in a fold" else 0)
        workers = psutil.Process(driver.pid).children()
        kind = kind if workers or kind != "worker" else "driver"
        if kind != "worker":
            driver.kill()
            driver.communicate()
        for worker in (
            [self.rng.choice(workers)] if kind == "worker" else workers if kind == "driver and workers" else ()
        ):
            with suppress(psutil.NoSuchProcess):
                worker.kill()
        return "driver" if kind == "driver in a fold" and not self.is_folding() else kind

    def faults(self) -> list[str]:
        """To be asked while no driver runs."""
        found = [f"process {pid} was left" for pid in self._survivors()]
        if not (self.store / "zarr.json").exists():
            return found
        commit, contents = load(self.store)
        for group in ("results", "iterations", "evaluations") if commit.nodes else ():
            xarray.open_zarr(self.store, group=group, chunks=None).load()
        evaluations, starts = list(contents.evaluations()), self.starts()
        recorded = Counter(json.dumps({name: each.inputs[name] for name in ("u1", "u2", "d")}) for each in evaluations)
        found += [f"{point} was lost" for point in self.starts_when_recorded if point not in recorded]
        found += [f"the model was blamed: {each.attempt.failure}" for each in evaluations if each.attempt.failure]
        for point, count in recorded.items():
            if (
                count > 1
                or self.starts_when_recorded.setdefault(point, starts[point]) != starts[point]
                or not starts[point]
            ):
                found.append(f"{point} was repeated")
        return found

    def _survivors(self) -> list[int]:
        limit = time.monotonic() + 10
        while True:
            everyone = psutil.process_iter(["environ"])
            left = [each.pid for each in everyone if (each.info["environ"] or {}).get("CHAOS") == str(self.folder)]
            if not left or time.monotonic() > limit:
                return left
            time.sleep(0.05)


def main(arguments: list[str]) -> int:
    wanted, seed = (*map(int, arguments), *(200, 0)[len(arguments) :])
    rng, kills, faults, studies = random.Random(seed), Counter[str](), [], 0
    while kills.total() < wanted and not faults:
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial(Path(folder), rng)
            driver = trial.start()
            while kills.total() < wanted and (killed := trial.strike(driver)):
                kills[killed] += 1
                if killed != "worker":
                    faults += trial.faults()
                    driver = trial.start()
            output = driver.communicate()[0]
            betas = [case["beta"] for case in json.loads(output)["cases"]] if driver.returncode == 0 else []
            if not betas or any(abs(beta - size) > 1e-3 for beta, size in zip(betas, SIZES, strict=True)):
                faults.append(f"β = {betas}, after: {Path(folder, 'driver.log').read_text()[-2000:]}")
            faults, studies = faults + trial.faults(), studies + 1
    print(f"{kills.total()} kills over {studies} studies: {dict(kills)}")
    print("\n".join(faults) or "Every β was right, and no evaluation was lost or repeated, and no process left.")
    return bool(faults)
