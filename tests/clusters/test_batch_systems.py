"""Against stand-ins for a batch system's commands, which say what a busy or a foreign one would."""

import json
import os
import textwrap
from pathlib import Path

import pytest

from reliability_dask.clusters import chain as chains
from reliability_dask.clusters import job_headers, slurm, submitting
from reliability_dask.clusters.batch_systems import SYSTEMS
from reliability_dask.clusters.chain import Chain
from reliability_dask.driver.commands.chain_job import run_in_chain
from reliability_dask.driver.run import RunEnd
from tests.support.studies import cli, study, until, write

TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
POLICY = (
    "Batch job submission failed: Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
)
JOB_LIMIT = f"sbatch: error: QOSMaxSubmitJobPerUserLimit\n{POLICY}"


def stand_in(name, body):
    file = Path("bin", name)
    file.write_text(f'#!/bin/bash\nhere={Path.cwd()}\necho {name} "$@" >> $here/said\n{textwrap.dedent(body)}\n')
    file.chmod(0o755)


def said(command):
    return [line for line in Path("said").read_text().splitlines() if line.startswith(command)]


def queue():
    return [line.split()[0] for line in Path("queue").read_text().splitlines()]


@pytest.fixture(autouse=True)
def busy_slurm(in_own_folder, monkeypatch):
    """The file `refusal` is said once, or for good if there is a file `lasting`; with `accepts`, after queueing."""
    Path("bin").mkdir()
    Path("queue").touch()
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")
    monkeypatch.setattr(submitting, "FIRST_PAUSE", 0.01)
    monkeypatch.setattr(submitting, "LONGEST_PAUSE", 0.05)
    stand_in(
        "sbatch",
        """
        job=$((101 + $(wc -l < $here/queue)))
        [ -e $here/refusal -a ! -e $here/accepts ] || echo $job $PWD >> $here/queue
        [ -e $here/refusal ] || { echo $job$(cat $here/cluster); exit; }
        cat $here/refusal >&2; [ -e $here/lasting ] || rm $here/refusal; exit 1
        """,
    )
    stand_in(
        "squeue",
        """
        [[ -e $here/cluster && $* != *--clusters=far* ]] && exit
        case $* in *%Z*) cat $here/queue ;; *%T*) awk '{ print $1, "PENDING" }' $here/queue ;; esac
        """,
    )
    stand_in("scancel", 'for job; do sed -i "/^$job /d" $here/queue; done')
    stand_in("scontrol", "cat $here/shown 2>/dev/null; true")


def submit(**keys):
    return cli("submit", write(study(cluster={"kind": "slurm"} | keys)))


def as_job(job, monkeypatch, meanwhile=lambda: None, stopped_by="SIGUSR1"):
    def run(is_first):
        meanwhile()
        return RunEnd([], stopped_by, None)

    monkeypatch.setenv(SYSTEMS[Chain.read(Path("case.zarr/jobs")).kind].job_variable, job)
    run_in_chain(Path("case.zarr"), run)
    return Chain.read(Path("case.zarr/jobs"))


@pytest.mark.parametrize(("refusal", "accepts"), [(TIMED_OUT, True), (TIMED_OUT, False), (JOB_LIMIT, False)])
def test_a_passing_refusal_leads_to_one_job(refusal, accepts, monkeypatch):
    if accepts:
        Path("accepts").touch()
    Path("refusal").write_text(refusal)
    assert (submit().exit_code, queue()) == (0, ["101"])
    Path("refusal").write_text(refusal)
    chain = as_job("101", monkeypatch, lambda: until(lambda: len(Chain.read(Path("case.zarr/jobs")).jobs) == 2))
    assert (chain.jobs, chain.ending) == (queue(), None) == (["101", "102"], None)


def test_a_job_that_asks_too_much_is_bad_input_at_once():
    Path("refusal").write_text(f"sbatch: error: QOSMaxWallDurationPerJobLimit\n{POLICY}")
    assert (submit().exit_code, len(said("sbatch"))) == (2, 1)


def test_a_controller_that_stays_away_is_no_bad_input(monkeypatch):
    monkeypatch.setattr(chains, "SUBMIT_PATIENCE", 0.1)
    Path("refusal").write_text(TIMED_OUT)
    Path("lasting").touch()
    assert (submit().exit_code, queue()) == (75, [])


def test_where_no_second_job_is_allowed_the_first_runs_again(monkeypatch):
    monkeypatch.setattr("reliability_dask.driver.commands.chain_job.SUBMIT_PATIENCE", 0.1)
    submit()
    Path("refusal").write_text(JOB_LIMIT)
    Path("lasting").touch()
    assert as_job("101", monkeypatch).ending is None
    assert said("scontrol requeue") == ["scontrol requeue 101"]


def test_a_job_on_another_cluster_is_seen_and_cancelled_there():
    Path("cluster").write_text(";far")
    submit(directives=["--clusters=near,far"])
    assert json.loads(cli("status", "case.zarr", "--json").stdout)["state"] == "queued"
    assert "already submitted" in submit().stderr
    cli("stop", "case.zarr")
    assert said("scancel") == ["scancel --clusters=far 101"]


@pytest.mark.parametrize(("shown", "ends"), [("Reason=NodeDown", False), ("Reason=None", True)])
def test_a_failed_node_is_not_the_users_cancel(shown, ends, monkeypatch):
    submit()
    Path("shown").write_text(f"JobState=COMPLETING {shown} Restarts=0")
    assert bool(as_job("101", monkeypatch, stopped_by="SIGTERM").ending) == ends
    assert not slurm.was_cancelled("101")


def test_a_driver_that_was_displaced_leaves_the_chain_alone(monkeypatch):
    submit()

    def successor_starts():
        Chain.read(Path("case.zarr/jobs")).lead("102")

    assert (as_job("101", monkeypatch, successor_starts, stopped_by="SIGTERM").ending, queue()) == (
        None,
        ["101", "102"],
    )


def test_pbs_pre_empts_by_deletion_and_lists_one_users_jobs(monkeypatch):
    stand_in("qsub", "echo $((101 + $(wc -l < $here/queue))).server | tee -a $here/queue")
    stand_in("qstat", "[ $1 = -u ] && awk '{ print $1, \"me workq case -- 1 1 -- 01:00 H --\" }' $here/queue")
    submit(kind="pbs")
    chain = as_job("101", monkeypatch, stopped_by="SIGTERM")
    assert (chain.ending, chain.in_queue()) == (None, {"101": "queued", "102": "queued"})


def test_torque_is_asked_in_its_own_words():
    stand_in("qstat", "echo Version: 6.1.3 >&2")
    job_headers._is_torque.cache_clear()
    try:
        script = cli("submit", write(study(cluster={"kind": "pbs", "cores": 4})), "--dry-run").stdout
    finally:
        job_headers._is_torque.cache_clear()
    assert ("-l nodes=1:ppn=4" in script, "select=" in script) == (True, False)


def test_a_grid_engine_job_in_error_is_reported_and_blocks_no_submit():
    stand_in("qsub", "echo 7")
    stand_in("qstat", "echo '  7 0.5 case me Eqw 01/01/2026 10:00:00 1'")
    stand_in("qdel", "")
    submit(kind="sge")
    assert "Job 7 could not start" in json.loads(cli("status", "case.zarr", "--json").stdout)["ending"]
    assert (submit(kind="sge").exit_code, said("qdel")[0]) == (0, "qdel 7")


def test_a_pbs_job_that_is_held_for_good_is_reported_and_blocks_no_submit():
    held = "Job Id: 7.server\\n    job_state = H\\n    comment = job held, too many failed attempts to run\\n"
    stand_in("qsub", "echo 7.server")
    stand_in("qstat", f"[ $1 = -f ] && printf '{held}' || echo '7.server me workq case -- 1 1 -- 01:00 H --'")
    stand_in("qdel", "")
    submit(kind="pbs")
    assert "`qstat -f 7` says why" in json.loads(cli("status", "case.zarr", "--json").stdout)["ending"]
    assert (submit(kind="pbs").exit_code, said("qdel")[0]) == (0, "qdel 7")


@pytest.mark.parametrize("keys", [{"queue": "workq@far"}, {"queue": "near", "directives": ["-q workq@far"]}])
def test_a_pbs_job_on_another_server_is_seen_followed_and_cancelled_there(keys, monkeypatch):
    stand_in("qsub", "echo $((101 + $(wc -l < $here/queue))).far | tee -a $here/queue")
    stand_in("qstat", "[[ $* != *@far ]] || awk '{ print $1, \"me workq case -- 1 1 -- 01:00 Q --\" }' $here/queue")
    stand_in("qdel", ": > $here/queue")
    submit(kind="pbs", **keys)
    assert json.loads(cli("status", "case.zarr", "--json").stdout)["state"] == "queued"
    as_job("101", monkeypatch)
    monkeypatch.delenv("PBS_JOBID")
    cli("stop", "case.zarr")
    assert (said("qsub")[1], said("qdel")[0]) == ("qsub -W depend=afterany:101.far", "qdel 101.far 102.far")


def test_a_directive_with_an_open_quote_is_bad_input():
    refused = submit(directives=["--comment=it's"])
    assert (refused.exit_code, "cluster.directives" in refused.stderr, queue()) == (2, True, [])
