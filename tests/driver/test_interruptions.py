"""Real processes, and real signals."""

import json
import os
import signal
from pathlib import Path

import psutil
import pytest
from benchmarks import chaos
from pytest import approx

import reliability_dask as rd
from reliability_dask.store import lease
from tests.clusters.shell_sweep import assert_unharmed, notes, shell, sweep
from tests.support.studies import (
    ROOT5,
    calls,
    cli,
    is_gone,
    launch,
    repeated,
    script,
    solved,
    solver,
    study,
    until,
    write,
)

# From the fifth run on, it hangs while the folder `gate` is there. A file would call for a spot check.
GATED = """
    note("start")
    folder = os.path.dirname(sys.argv[0])
    while os.path.exists(f"{folder}/gate") and open(f"{folder}/calls.log").read().count("run") >= 4:
        time.sleep(0.05)
    note()
    out = R - S
"""


@pytest.fixture
def hanging():
    """A driver whose two workers are both in the middle of a run."""
    Path("gate").mkdir()
    file = write(study(solver(GATED)))

    def start(*options):
        driver = launch("run", file, "--workers", 2, "--json", *options, start_new_session=True)
        drivers.append(driver)
        until(
            lambda: (
                len(calls()) >= 4
                and len(calls("start")) == len(calls()) + 2
                and rd.load("case.zarr")[0].evaluations == len(calls())
            )
        )
        return driver

    drivers = []
    yield start
    for driver in drivers:
        driver.kill()
        driver.communicate()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "stop", "SIGKILL"])
def test_whatever_ends_the_driver_the_same_command_goes_on(hanging, how):
    driver = hanging()
    family = [child.pid for child in psutil.Process(driver.pid).children(recursive=True)]
    status = json.loads(cli("status", "case.zarr", "--json").stdout)
    assert (status["driver"]["alive"], status["evaluations"]) == (True, len(calls()))
    if how == "stop":
        assert "Stopped" in cli("stop", "case.zarr").stdout
    else:
        os.killpg(driver.pid, signal.Signals[how])
    output, errors = driver.communicate(timeout=60)
    assert (driver.returncode, "Traceback" in errors) == (-9 if how == "SIGKILL" else 75, False)
    assert how == "SIGKILL" or json.loads(output)["cases"][0]["status"] == "pending"
    until(lambda: all(map(is_gone, family)), 10)
    assert "not running" in cli("status", "case.zarr").stdout
    Path("gate").rmdir()
    result = solved("study.toml", "case.zarr", 3)
    assert (result["beta"], result["failed_evaluations"], repeated()) == (approx(ROOT5), 0, 0)


@pytest.mark.slow
def test_five_workers_are_lost_in_turn(hanging):
    driver = hanging()
    for _ in range(5):
        starts, (solver_pid, _) = len(calls("start")), calls("start")[-1]
        psutil.Process(solver_pid).parent().parent().kill()
        until(lambda: len(calls("start")) > starts and is_gone(solver_pid))  # noqa: B023
    Path("gate").rmdir()
    (result,) = json.loads(driver.communicate(timeout=120)[0])["cases"]
    assert (result["beta"], result["failed_evaluations"], repeated()) == (approx(ROOT5), 0, 0)


@pytest.mark.slow
def test_no_solver_outlives_its_driver_on_somebody_elses_cluster(hanging, client):
    hanging("--scheduler", client.scheduler.address).kill()
    until(lambda: all(is_gone(pid) for pid, _ in calls("start")), 20)
    Path("gate").rmdir()
    assert cli("run", "study.toml", "--scheduler", client.scheduler.address).exit_code == 0
    assert repeated() == 0


@pytest.mark.slow
def test_a_run_that_finished_while_the_driver_could_not_hear_still_counts(hanging):
    driver = hanging()
    frozen = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children()]
    for process in frozen:
        process.suspend()
    Path("gate").rmdir()
    until(lambda: len(list(Path("case.zarr/runs").glob("*/.completed.json"))) == len(calls("start")))
    for process in frozen:
        process.kill()
    driver.wait()
    assert solved("study.toml", "case.zarr")["beta"] == approx(ROOT5)
    assert repeated("start") == 0


@pytest.mark.slow
def test_a_textbook_search_resumes_exactly():
    content = study(lambda R, S: R**1.1 - S**1.2, search="hlrf", method="sorm")
    whole = solved(content, workers=1)
    for limit, workers in ((7, 2), (12, 5), (None, 3)):
        resumed = solved(content | {"analysis": content["analysis"] | {"max_evaluations": limit}}, "s.zarr", workers)
    assert [resumed[key] for key in ("beta", "sorm", "evaluations")] == [
        whole[key] for key in ("beta", "sorm", "evaluations")
    ]


@pytest.mark.slow
def test_chaos():
    assert chaos.main(["8", "1"]) == 0


@pytest.mark.slow
@pytest.mark.parametrize("imports", [1, 2], ids=["by the driver", "by the workers"])
def test_sigterm_does_not_wait_for_a_slow_import(imports):
    source = f"""
        import os, time
        with open("calls.log", "a") as log:
            log.write(f"import {{os.getpid()}} -\\n")
        time.sleep(600 * (len(open("calls.log").readlines()) >= {imports}))
        def g(R, S):
            return R - S
    """
    driver = launch("run", write(study({"python": script("model.py", source) + ":g"})), "--workers", 1)
    try:
        until(lambda: len(calls("import")) >= imports)
        driver.terminate()
        errors = driver.communicate(timeout=60)[1]
    finally:
        driver.kill()
    assert (driver.returncode, "Stopped by SIGTERM" in errors) == (75, True)
    until(lambda: all(is_gone(pid) for pid, _ in calls("import")), 10)


@pytest.mark.slow
def test_a_killed_driver_leaves_no_scratch_folder():
    driver = launch(
        "run", write(study(solver("note(); time.sleep(600)"), cluster={"scratch": "scratch", "workers": 1}))
    )
    try:
        until(calls)
        assert len(os.listdir("scratch")) == 1
    finally:
        driver.kill()
        driver.communicate()
    until(lambda: not os.listdir("scratch"), 20)


@pytest.mark.slow
def test_a_stopped_workers_runs_go_elsewhere():
    hangs_once = "[ $(done_so_far) -ge 3 ] && mkdir $here/hung && note hangs && sleep 600"
    driver = launch("run", write(sweep(shell(hangs_once, timeout=10), [0])), "--workers", 2, "--json")
    try:
        ((_, solver_pid, _),) = until(lambda: notes("hangs"))
        supervisor, worker, *_ = psutil.Process(solver_pid).parents()
        worker.suspend()
        output, errors = driver.communicate(timeout=180)
    finally:
        driver.kill()
    assert_unharmed(json.loads(output)["cases"])
    assert "given up and sent elsewhere" in errors
    until(lambda: all(map(is_gone, (solver_pid, supervisor.pid, worker.pid))), 20)


@pytest.mark.slow
def test_a_hung_driver_is_told_from_a_dead_one_and_writes_nothing_when_it_wakes(hanging, monkeypatch):
    monkeypatch.setattr(lease, "EXPIRY", 1.0)
    driver = hanging()
    driver.send_signal(signal.SIGSTOP)
    until(lambda: json.loads(cli("status", "case.zarr", "--json").stdout)["state"] == "hung")
    assert "takes the store over" in cli("status", "case.zarr").stdout
    Path("gate").rmdir()
    until(lambda: len(calls()) == len(calls("start")))
    assert solved("study.toml", "case.zarr")["beta"] == approx(ROOT5)

    def records():
        return {
            path: path.read_bytes()
            for path in Path("case.zarr").rglob("*")
            if path.is_file() and "runs" not in path.parts
        }

    before = records()
    driver.send_signal(signal.SIGCONT)
    errors = driver.communicate(timeout=120)[1]
    assert (driver.returncode, "taken over" in errors, records() == before) == (75, True, True)
