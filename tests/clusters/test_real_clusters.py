"""On a Slurm of three nodes and on a Grid Engine, each in network namespaces of its own, and with Open MPI."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest

import reliability_dask as rd
from tests.clusters.shell_sweep import assert_unharmed, logged, notes, shell, sweep
from tests.support.studies import COMMAND, ROOT, cases, until, write

pytestmark = pytest.mark.slow

MODES = ["allocation", "jobs"]
NODES = {"n1", "n2", "n3"}
PATIENCE = 600  # seconds; nothing takes as long unless it is broken
# After eight runs, each waits while the file `gate` is there.
GATED = "if [ $(done_so_far) -ge 8 ]; then note waits; while [ -e $here/gate ]; do sleep 0.2; done; fi"
# Each rank says where it is and what it was given. Without -np, mpirun takes all that it sees.
MPI = """
    mpirun --allow-run-as-root -np 2 true || fail 1 "not enough slots"
    mpirun --allow-run-as-root sh -c 'echo $(hostname) $OMP_NUM_THREADS' > ranks
    [ "$(cat ranks)" = "$(printf '%s 1\\n' $(hostname) $(hostname))" ] || fail 1 "$(cat ranks)"
    env | grep -e ^DASK_ -e ^MALLOC_TRIM -e ^PYTHONHASHSEED && fail 1 "Dask shows"
"""
# A solver that is linked with MPI, and started without mpirun. Then one rank, which must be free to use every core.
MPI_INIT = 'import ctypes as c; m = c.CDLL("libmpi.so.40", c.RTLD_GLOBAL); m.MPI_Init(0, 0); m.MPI_Finalize()'
LINKED = f"""
    {sys.executable} -S -c '{MPI_INIT}' || fail 1 "MPI_Init aborted"
    cores="grep Cpus_allowed_list /proc/self/status"
    [ "$(mpirun --allow-run-as-root -np 1 $cores)" = "$($cores)" ] || fail 1 "mpirun refused, or bound the rank"
"""


@pytest.fixture
def mpi_on_loopback(monkeypatch):
    for transport in ("oob", "btl"):
        monkeypatch.setenv(f"OMPI_MCA_{transport}_tcp_if_include", "lo")


class System:
    """Its commands work only on its login node."""

    def __init__(self, script, variable, queue):
        self._script, self._folder, self._queue = ROOT / "scripts" / script, os.environ[variable], queue

    def do(self, verb, *arguments):
        done = subprocess.run(
            [self._script, verb, self._folder, *arguments], capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def cli(self, *arguments):
        return self.do("login", *COMMAND, *arguments)

    def results(self):
        until(lambda: not self.do("login", *self._queue).strip() or time.sleep(1), PATIENCE)
        assert chain()["ending"] == "Every case has ended.", logs()
        return rd.load("case.zarr").to_dict()["cases"]


def chain():
    return json.loads(Path("case.zarr/jobs/chain.json").read_text())


def logs():
    return "".join(log.read_text() for log in sorted(Path("case.zarr/jobs").glob("case-*")))


def lease():
    file = Path("case.zarr/lease.json")
    return json.loads(file.read_text()) if file.exists() else {}


def on_slurm(mode, **keys):
    return {"kind": "slurm", "mode": mode, "walltime": "30m", **keys}


@pytest.fixture
def slurm():
    system = System("multi-node-slurm", "MULTI_NODE_SLURM", ["squeue", "-h"])
    until(lambda: system.do("login", "sinfo", "-h", "-o", "%T %D") == "idle 3\n" or time.sleep(1), PATIENCE)
    yield system
    system.do("login", "scancel", "--partition=debug")


def on_three_nodes(test):
    marks = pytest.mark.multi_node_slurm, pytest.mark.xdist_group("nodes"), pytest.mark.parametrize("mode", MODES)
    for mark in marks:
        test = mark(test)
    return test


@on_three_nodes
def test_a_sick_node_is_named_and_costs_no_case(slurm, mode):
    # No run succeeds until the sick node has been tried, however late its workers start.
    model = shell(
        '[ $(hostname) = n2 ] && fail 127 "libfoo.so: not found"; until grep -q ^failed $here/log; do sleep 0.2; done'
    )
    slurm.cli("submit", write(sweep(model, range(6), cluster=on_slurm(mode, workers=5))))
    assert_unharmed(slurm.results())
    assert 0 < logged()["failed"] <= 12
    assert "Runs fail on n2 and succeed elsewhere" in logs()


@on_three_nodes
def test_a_node_crashes_under_its_runs(slurm, mode):
    Path("gate").touch()
    slurm.cli("submit", write(sweep(shell(GATED), range(4), cluster=on_slurm(mode, workers=5))))
    until(lambda: logged()["waits"] == 5, PATIENCE)
    node = max(NODES - {lease()["host"]}).removeprefix("n")
    slurm.do("crash", node)
    try:
        Path("gate").unlink()
        assert_unharmed(slurm.results())
    finally:
        slurm.do("boot", node)
    assert len(list(Path("case.zarr/jobs").glob("case-*"))) == 1  # the driver's job went on
    assert max(Counter(inputs for *_, inputs in notes("ok")).values()) == 1


@on_three_nodes
def test_the_drivers_node_is_cut_off(slurm, mode):
    """The old driver lives on, and still sees the store."""
    Path("gate").mkdir()  # a file would call for a spot check
    slurm.cli("submit", write(sweep(shell(GATED), range(2), cluster=on_slurm(mode, workers=2))))
    until(lambda: logged()["waits"] == 2, PATIENCE)
    old = lease()
    slurm.do("cut", old["host"].removeprefix("n"))
    try:
        until(lambda: lease().get("host", old["host"]) != old["host"], PATIENCE)
        Path("gate").rmdir()
        until(lambda: chain()["ending"], PATIENCE)
    finally:
        for verb in ("crash", "boot"):  # a node that is only mended takes minutes to be seen again
            slurm.do(verb, old["host"].removeprefix("n"))
    found = slurm.results()
    assert_unharmed(found)
    assert "may write no more" in logs()
    assert sum(case["evaluations"] for case in found) == 20


@on_three_nodes
@pytest.mark.mpi
def test_mpirun_and_srun_see_one_evaluations_share(slurm, mode):
    srun = '[ "$(srun hostname | uniq -c | xargs)" = "2 $(hostname)" ] || fail 1 "srun went elsewhere"'
    srun += '; [ "$(srun -N1 -n1 printenv SLURMD_NODENAME SLURM_ARBITRARY_NODELIST)" = $(hostname) ] || fail 1 "-N1"'
    slurm.cli("submit", write(sweep(shell(MPI + srun), [0], cluster=on_slurm(mode, workers=2, ranks=2))))
    assert_unharmed(slurm.results())


@pytest.mark.multi_node_slurm
@pytest.mark.xdist_group("nodes")
@pytest.mark.mpi
@pytest.mark.parametrize("workers", [1, 3])
def test_a_solver_is_no_rank_of_the_step_that_started_its_worker(slurm, workers):
    model = shell(LINKED + '[ $(timeout 60 srun -n1 hostname) = $(hostname) ] || fail 1 "srun hung, or went elsewhere"')
    slurm.cli("submit", write(sweep(model, [0], cluster=on_slurm("allocation", workers=workers, cores=2))))
    assert_unharmed(slurm.results())


@pytest.mark.mpi
@pytest.mark.parametrize("parent", [[], ["mpirun", "--allow-run-as-root", "--bind-to", "none", "-np", "1"]])
def test_a_solver_of_one_rank_runs_unbound_and_also_under_a_parent_mpirun(parent, mpi_on_loopback):
    model = shell(LINKED + '[ $OMPI_MCA_btl_tcp_if_include = lo ] || fail 1 "a setting was dropped"')
    command = [*parent, *COMMAND, "run", write(sweep(model, [0])), "--workers=1", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert done.returncode == 0, done.stderr
    assert_unharmed(json.loads(done.stdout)["cases"])


@pytest.mark.mpi
def test_mpirun_on_this_machine(monkeypatch, mpi_on_loopback):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    assert_unharmed(cases(sweep(shell(MPI), [0], cluster={"ranks": 2}), workers=2))


@pytest.mark.sge
@pytest.mark.xdist_group("sge")
def test_a_chain_of_jobs_on_grid_engine():
    """Its first job is deleted, as by pre-emption, and its second loses its driver."""
    sge = System("local-sge", "LOCAL_SGE", ["qstat"])

    def open_gate(runs):
        for number in range(runs):
            Path("gate", str(number)).mkdir(parents=True, exist_ok=True)

    is_open = "[ $(done_so_far) -lt $(ls $here/gate | wc -l) ]"  # folders, since a file would call for a spot check
    gate = f"{is_open} || note waits; until {is_open}; do sleep 0.2; done"
    model = shell(f"{gate}; [ $(ulimit -v) -gt $((500 * 1024 + 756 * 1024)) ] || fail 1 'no room'")
    open_gate(5)
    cluster = {"kind": "sge", "workers": 2, "cores": 2, "memory": "500MB", "walltime": "30m"}
    sge.cli("submit", write(sweep(model, range(2), cluster=cluster)))
    try:
        until(lambda: logged()["waits"] and len(chain()["jobs"]) == 2, PATIENCE)
        assert {job["role"] for job in json.loads(sge.cli("status", "case.zarr", "--json"))["jobs"]} == {
            "driver",
            "worker",
        }
        sge.do("login", "qdel", chain()["jobs"][0])
        until(lambda: lease().get("job") == chain()["jobs"][1], PATIENCE)
        open_gate(12)
        until(lambda: logged()["ok"] >= 12, PATIENCE)
        os.kill(lease()["pid"], 9)
        open_gate(100)
        assert_unharmed(sge.results())
    finally:
        sge.cli("stop", "case.zarr")
    assert logs().count("takes over from job") == 2
