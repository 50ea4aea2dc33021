"""A driver that is killed or frozen at each point of its writing."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

import reliability_dask as rd
from reliability_dask.store import open_store, read_snapshot
from reliability_dask.store.staging import Staging
from reliability_dask.study import load_study
from tests.store.records import evaluation, files
from tests.support.studies import ROOT, study

FORMAT_1 = Path(__file__).with_name("format-1")

# It forks for each line that it reads, since the imports take longer than the writing. The child does `act`, and sends
# itself the signal just before its nth change to the file system.
SERVER = """
import os, signal, sys, traceback
import numpy as np, zarr
from reliability_dask.records.findings.stored import FileCopy
from reliability_dask.store import open_store
from tests.store.records import evaluation

def upgrade(store):
    store.declare(store.study, {"study.toml": FileCopy(b"name = 'kept'", 0o644)})

def add_two(store):
    store.record_together(evaluation({"R": 1.0, "T": i}, {"a": 1.0, "b": np.ones(3)}, case="new") for i in (2.0, 3.0))

for line in sys.stdin:
    act, path, number, nth = line.split()
    if not (child := os.fork()):
        left = [int(nth)]
        def count(event, arguments):
            if event == "os.rename" and not str(arguments[1]).endswith("lease.json"):
                left[0] -= 1
                if not left[0]:
                    os.kill(os.getpid(), int(number))
        try:
            with open_store(path) as store:
                sys.addaudithook(count)
                globals()[act](store)
        except BaseException as error:
            print(type(error).__name__, error, file=sys.stderr, flush=True)
            os._exit(1)
        os._exit(0)
    while True:
        status = os.waitpid(child, os.WUNTRACED)[1]
        print(child, "stopped" if os.WIFSTOPPED(status) else os.waitstatus_to_exitcode(status), flush=True)
        if not os.WIFSTOPPED(status):
            break
"""


@pytest.fixture(scope="module")
def server():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=ROOT, text=True, bufsize=1, **pipes) as process:
        yield process


def interrupted(server, act, number, nth):
    """The child's id, and how it ended."""
    print(act, Path("s.zarr").absolute(), int(number), nth, file=server.stdin)
    return server.stdout.readline().split()


def contents():
    snapshot = read_snapshot("s.zarr")
    runs = [(r.case, dict(r.inputs), repr(r.attempt), r.fingerprint) for r in snapshot.evaluations()]
    iterations = [[row.u.tolist() for row in snapshot.iterations(case.id)] for case in snapshot.study.cases]
    return snapshot.results, iterations, runs


def version():
    return json.loads(Path("s.zarr/zarr.json").read_text())["attributes"]["format_version"]


def renew():
    shutil.rmtree("s.zarr", ignore_errors=True)
    shutil.copytree(FORMAT_1 / "kept.zarr", "s.zarr")


@pytest.mark.slow
def test_a_kill_during_an_upgrade_loses_nothing(server):
    renew()
    before, versions = contents(), set()
    for nth in itertools.count(1, 11):
        renew()
        if interrupted(server, "upgrade", signal.SIGKILL, nth)[1] == "0":
            break
        versions.add(version())
        assert contents() == before
        assert interrupted(server, "upgrade", signal.SIGKILL, 0)[1] == "0"
        assert (contents(), version()) == (before, 3)
        assert xarray.open_zarr("s.zarr", group="evaluations").load().sizes["evaluation"] == len(before[2])
    assert versions == {1, 3}


@pytest.mark.slow
def test_a_kill_leaves_all_of_an_import_or_none(server):
    renew()
    interrupted(server, "upgrade", signal.SIGKILL, 0)
    before = contents()[2]
    for nth in itertools.count(1, 12):  # on the same store, so that each try meets what the last one left
        ended = interrupted(server, "add_two", signal.SIGKILL, nth)[1]
        if len(runs := contents()[2]) > len(before):
            break
        assert (ended, runs) == ("-9", before)
    assert nth > 12
    assert (runs[:-2], [inputs for _, inputs, *_ in runs[-2:]]) == (before, [{"R": 1, "T": 2}, {"R": 1, "T": 3}])


def test_what_a_killed_import_left_in_a_chunk_is_never_read(monkeypatch):
    record = load_study(study()).record
    with open_store("s.zarr") as store:
        store.declare(record)
        for names in ("ab", "abc"):  # which leaves room for a fourth
            store.record_together([evaluation({}, dict.fromkeys(names, 1.0))])
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError), open_store("s.zarr") as store:
        patch.setattr("reliability_dask.store.draft.write_commit", lambda *_: 1 / 0)
        store.record_together([evaluation({}, dict.fromkeys("abcd", 9.0))])
    with open_store("s.zarr") as store:
        for name in "ae":
            store.record_together([evaluation({}, {name: 1.0})])
        assert [sorted(run.attempt.outputs) for run in store.evaluations()][2:] == [["a"], ["e"]]


@pytest.mark.slow
@pytest.mark.parametrize("nth", [1, 30, 60])
def test_a_frozen_driver_changes_nothing_once_another_has_its_store(server, nth):
    """It is frozen after its last look at the lease, in the very act of replacing a file."""
    renew()
    child, state = interrupted(server, "upgrade", signal.SIGSTOP, nth)
    try:
        assert state == "stopped"
        Staging(Path("s.zarr"), lambda: True).close()  # as its successor does on taking over
        before = {path: content for path, content in files("s.zarr").items() if "lease" not in path.name}
    finally:
        os.kill(int(child), signal.SIGCONT)
        ended = server.stdout.readline().split()[1]
    assert (ended, "RunStopped Another driver has taken over" in server.stderr.readline()) == ("1", True)
    assert {path: content for path, content in files("s.zarr").items() if "lease" not in path.name} == before


def test_a_driver_that_is_fenced_off_adds_nothing_to_its_journal():
    with open_store("s.zarr") as store:
        store.declare(load_study(study()).record)
        store.record_evaluation(evaluation({"R": 1.0}, {"g": np.ones(2)}))
        Staging(Path("s.zarr"), lambda: True).close()
        with pytest.raises(rd.RunStopped, match="taken over"):
            store.record_evaluation(evaluation({"R": 2.0}, {"g": np.ones(2)}))
    assert len(list(read_snapshot("s.zarr").evaluations())) == 1
