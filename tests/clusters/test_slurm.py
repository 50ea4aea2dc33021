"""On a real Slurm. The slow studies mostly sleep, so they are all submitted at once and judged one by one."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import psutil
import pytest
from pytest import approx

import reliability_dask as rd
from tests.support.studies import (
    COMMAND,
    ROOT,
    ROOT5,
    calls,
    cli,
    is_gone,
    repeated,
    script,
    solver,
    study,
    until,
    write,
)

pytestmark = [pytest.mark.slow, pytest.mark.slurm, pytest.mark.xdist_group("slurm")]

MODES = ["allocation", "jobs"]
RUN_SECONDS = 14


def cluster(mode="allocation", **keys):
    return {"kind": "slurm", "mode": mode, "workers": 1, "walltime": "00:01:00", "interface": "lo"} | keys


def sleeper(seconds, mode="allocation", **keys):
    """Ten runs."""
    body = f"note('start'); note('job' + os.environ['SLURM_JOB_ID']); time.sleep({seconds}); note(); out = R - S"
    return study(solver(body), cluster=cluster(mode, **keys), search="hlrf")


def submit(content):
    submitted = cli("submit", write(content))
    assert submitted.exit_code == 0, submitted.stderr


def status(store="case.zarr"):
    return json.loads(cli("status", store, "--json").stdout)


def queued():
    """This folder's jobs, as Slurm itself has them."""
    lines = subprocess.run(["squeue", "-h", "-o", "%Z"], capture_output=True, text=True, check=True).stdout
    return [line for line in lines.splitlines() if line.startswith(os.getcwd())]


def wait_for_the_end():
    until(lambda: not queued() or subprocess.call(["sleep", "1"]), 900)


def chain():
    return json.loads(Path("case.zarr/jobs/chain.json").read_text())


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    makers = {mode: lambda mode=mode: sleeper(RUN_SECONDS, mode) for mode in MODES} | {"too long": lambda: sleeper(600)}
    folders = {name: tmp_path_factory.mktemp("slow") for name in makers}
    for name, make in makers.items():
        with chdir(folders[name]):
            submit(make())
    return folders


def test_a_second_submit_is_refused(slow):
    with chdir(slow["allocation"]):
        refused = cli("submit", "study.toml")
    assert (refused.exit_code, "already submitted" in refused.stderr) == (2, True)


def test_a_rejected_job_is_an_error_in_slurms_words():
    for command in ("submit", "run"):
        refused = cli(command, write(sleeper(0, "jobs", queue="nowhere")))
        assert (refused.exit_code, "invalid partition" in refused.stderr.lower()) == (2, True)


@pytest.mark.parametrize("mode", MODES)
def test_a_job_that_is_killed_without_warning(mode):
    submit(sleeper(1, mode, walltime="00:05:00"))
    until(lambda: len(calls()) >= 2 and len(calls("start")) > len(calls()))
    now = status()
    assert 0 < now["time_left"] < 300
    assert {job["state"] for job in now["jobs"] if job["role"] == "driver"} == {"running", "queued"}
    os.kill(now["driver"]["pid"], signal.SIGKILL)
    wait_for_the_end()
    assert (rd.load("case.zarr")[0].beta, repeated()) == (approx(ROOT5), 0)
    logs = "".join(log.read_text() for log in Path("case.zarr/jobs").glob("*.log"))
    assert f"takes over from job {now['driver']['job']}," in logs


def test_a_job_that_is_killed_while_it_imports_the_model():
    source = """
        import os, signal
        if "SLURM_JOB_ID" in os.environ and not os.path.exists("killed"):
            open("killed", "w").close()
            os.kill(int(os.environ["SLURM_TASK_PID"]), signal.SIGKILL)
        def g(R, S):
            return R - S
    """
    submit(study({"python": script("model.py", source) + ":g"}, cluster=cluster(walltime="00:05:00"), search="hlrf"))
    wait_for_the_end()
    assert (Path("killed").exists(), rd.load("case.zarr")[0].beta) == (True, approx(ROOT5))


def test_a_worker_that_dies_with_its_nanny_is_replaced():
    submit(sleeper(600, workers=2, walltime="00:30:00"))
    try:
        until(lambda: len(calls("start")) == 2)
        _supervisor, _worker, nanny, *_ = psutil.Process(calls("start")[0][0]).parents()
        nanny.kill()
        until(lambda: len(calls("start")) == 3)
        assert [is_gone(pid) for pid, _ in calls("start")] == [True, False, False]
    finally:
        cli("stop", "case.zarr")
    assert status()["jobs"] == []


def test_a_job_that_is_stopped_by_its_node_after_progress_is_followed_by_another():
    body = """
        if len(os.listdir("..")) > 3 and open(sys.argv[0] + ".sick").read() == os.environ["SLURM_JOB_ID"]:
            sys.exit("No space left on device")
        out = R - S
    """
    setup = ["[ -e solver.py.sick ] || printf $SLURM_JOB_ID > solver.py.sick"]
    submit(study(solver(body), cluster=cluster(walltime="00:05:00", setup=setup), search="hlrf"))
    wait_for_the_end()
    assert (rd.load("case.zarr")[0].beta, len(list(Path("case.zarr/jobs").glob("case-*.log")))) == (approx(ROOT5), 2)


@pytest.mark.parametrize(
    ("line", "words"), [("echo no such module; exit 1", "no such module"), ("rm study.toml", "study.toml")]
)
def test_status_says_why_a_job_failed_as_it_started(line, words):
    submit(sleeper(0, setup=[line]))
    wait_for_the_end()
    assert words in status()["ending"]


def test_a_job_that_is_pre_empted():
    submit(sleeper(1, walltime="00:05:00"))
    until(calls)
    subprocess.run(["scontrol", "requeue", chain()["jobs"][0]], check=True)
    wait_for_the_end()
    assert (rd.load("case.zarr")[0].beta, repeated()) == (approx(ROOT5), 0)


@pytest.mark.parametrize(("how", "mode"), [("stop", "jobs"), ("scancel", "allocation")])
def test_stopping_never_leads_to_another_job(how, mode):
    submit(sleeper(600, mode, walltime="00:30:00"))
    until(lambda: calls("start"))
    if how == "stop":
        cli("stop", "case.zarr")
    else:
        subprocess.run(["scancel", chain()["jobs"][0]], check=True)
    wait_for_the_end()
    assert (status()["state"], len(calls("start")), len(list(Path("case.zarr/jobs").glob("case-*.log")))) == (
        "interrupted",
        1,
        1,
    )
    assert rd.load("case.zarr")[0].to_dict()["failed_evaluations"] == 0


def test_a_worker_without_the_credentials_cannot_join():
    from distributed import Security

    submit(sleeper(600, "jobs", walltime="00:30:00"))
    until(lambda: calls("start"))
    (invitation,) = Path("case.zarr/jobs").glob("invitation-*.json")
    assert invitation.stat().st_mode & 0o077 == 0
    forged = Security.temporary()
    keys = {"certificate": forged.tls_worker_cert, "key": forged.tls_worker_key, "nanny": False}
    Path("forged.json").write_text(json.dumps(json.loads(invitation.read_text()) | keys))
    join = "from reliability_dask.clusters import worker; worker.JOIN_SECONDS = 8; worker.main('forged.json', 'x')"
    try:  # one that was let in would stay
        stranger = subprocess.run([sys.executable, "-c", join], capture_output=True, text=True, timeout=90, check=False)
    finally:
        cli("stop", "case.zarr")
    assert (stranger.returncode, "TimeoutError" in stranger.stderr) == (1, True)
    assert not invitation.exists()


def test_the_script_holds_against_sbatchs_variables_which_fill_its_gaps(monkeypatch):
    for name, value in {"PARTITION": "nowhere", "TIMELIMIT": "7", "JOB_NAME": "other", "ACCOUNT": "mine"}.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    partition = subprocess.check_output(["sinfo", "-h", "-o", "%R"], text=True).strip()
    submit(sleeper(0, queue=partition, directives=["--hold", '--comment="two words"']))
    shown = subprocess.check_output(["squeue", "-h", "-j", chain()["jobs"][0], "-o", "%j %l %a %k"], text=True)
    cli("stop", "case.zarr")
    assert shown == "case 1:00 mine two words\n"


def test_worker_jobs_that_never_join_are_reported():
    stopped = cli("run", write(sleeper(0, "jobs", setup=["echo no such module; exit 1"])))
    assert (stopped.exit_code, "no such module" in stopped.stderr) == (75, True)


def test_run_inside_the_users_own_allocation_with_scratch():
    body = "note('shares' + os.environ['SLURM_OVERLAP']); assert 'scratch' in os.getcwd(); out = R - S"
    write(study(solver(body), cluster={"kind": "slurm", "scratch": "$PWD/scratch"}))
    subprocess.run(["sbatch", "--wait", "--ntasks=2", f"--wrap={' '.join(COMMAND)} run study.toml"], check=True)
    assert rd.load("case.zarr")[0].beta == approx(ROOT5)
    assert calls("shares1")
    assert os.listdir("scratch") == []


@pytest.mark.calculix
def test_a_sweep_of_the_calculix_example_across_a_kill():
    shutil.copytree(ROOT / "configs/cantilever", ".", dirs_exist_ok=True)
    with open("study.toml", "a") as file:
        file.write('[sweep.grid]\nlength = [195, 200]\n[cluster]\nkind = "slurm"\nworkers = 2\nwalltime = "00:01:00"\n')
    assert cli("submit", "study.toml").exit_code == 0
    until(lambda: status("cantilever.zarr")["evaluations"] > 5)
    os.kill(status("cantilever.zarr")["driver"]["pid"], signal.SIGKILL)
    wait_for_the_end()
    shorter, written = rd.load("cantilever.zarr")
    assert shorter.beta > written.beta == approx(2.978, abs=2e-3)


@pytest.mark.parametrize("mode", MODES)
def test_the_examples(mode):
    content = (ROOT / f"configs/slurm-{mode}/study.toml").read_text().replace("../truss", str(ROOT / "configs/truss"))
    Path("study.toml").write_text(content + 'interface = "lo"\n')
    assert cli("submit", "study.toml").exit_code == 0
    wait_for_the_end()
    assert rd.load(f"slurm-{mode}.zarr")[0].beta == approx(3.1721, abs=1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_a_study_outlives_one_minute_jobs(slow, mode):
    with chdir(slow[mode]):
        wait_for_the_end()
        assert rd.load("case.zarr")[0].beta == approx(ROOT5)
        assert len(calls("start")) == len(calls()) == 10
        assert len({word for word in Path("calls.log").read_text().split() if word.startswith("job")}) >= 3
        assert "nothing was submitted" in cli("submit", "study.toml").stdout


def test_a_run_longer_than_the_wall_time_ends_the_chain_and_says_so(slow):
    with chdir(slow["too long"]):
        wait_for_the_end()
        assert len(calls("start")) == 1
        assert "longer than the wall time" in status()["ending"]
