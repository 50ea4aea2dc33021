import re
import subprocess
import sys
from pathlib import Path

import dask
import pytest

from tests.support.studies import cli, study, write

CLUSTER = {"workers": 32, "cores": 4, "memory": "8GB", "walltime": "24:00:00", "queue": "compute", "account": "bridges"}


@pytest.mark.parametrize(
    ("keys", "lines"),
    [
        (
            {"kind": "slurm"},
            ["--ntasks=32", "--cpus-per-task=4", "--mem-per-cpu=2128M", "--time=24:00:00", "--partition=compute"],
        ),
        ({"kind": "slurm", "mode": "jobs"}, ["#SBATCH --cpus-per-task=4", "--mem=8448M", "-t 24:00:00", "-A bridges"]),
        ({"kind": "pbs"}, ["#PBS -l select=1:ncpus=4:mem=8448MB", "walltime=24:00:00", "#PBS -q compute"]),
        ({"kind": "sge"}, ["#$ -pe smp 4", "h_vmem=2368M", "h_rt=24:00:00"]),
        ({"kind": "lsf"}, ["#BSUB -n 4", "#BSUB -W 24:00\n", "#BSUB -q compute"]),
    ],
)
def test_each_system_gets_its_own_words(keys, lines):
    cluster = CLUSTER | keys | {"setup": ["module load calculix"], "directives": ["-x special"]}
    script = cli("submit", write(study(cluster=cluster)), "--dry-run").stdout
    assert [line for line in (*lines, "\nmodule load calculix\n", " -x special\n") if line not in script] == []
    assert subprocess.run(["bash", "-n"], input=script, text=True, check=False).returncode == 0
    assert not list(Path().glob("*.zarr"))


def test_names_and_paths_stay_text(monkeypatch):
    odd = 'it\'s "$(touch x)" `a`; b'
    Path(odd).mkdir()
    monkeypatch.chdir(odd)
    file = write(study(cluster={"kind": "slurm"}) | {"name": f"{odd}\n#SBATCH -x"}, f"{odd}.toml")
    script = cli("submit", file, "--dry-run").stdout.replace(f"exec {sys.executable}", "printf '%s\\n'")
    words = subprocess.run(["bash"], input=script, text=True, capture_output=True, check=True).stdout.splitlines()
    assert words[-1] == str(Path(file).absolute())
    assert "\n#SBATCH -x" not in script
    assert not list(Path("..").rglob("x"))


def test_submit_needs_a_batch_system():
    refused = cli("submit", write(study()))
    assert (refused.exit_code, "cluster.kind" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        ({"kind": "slurm"}, "--ntasks=32\n#SBATCH --cpus-per-task=12\n"),
        ({"kind": "slurm", "mode": "jobs"}, "#SBATCH -n 3\n#   #SBATCH --cpus-per-task=4\n"),
        ({"kind": "pbs"}, "select=1:ncpus=12:mem=8448MB:mpiprocs=3:ompthreads=4\n"),
        ({"kind": "sge"}, "-pe smp 12\n"),
        ({"kind": "lsf"}, "-n 12\n"),
    ],
)
def test_an_evaluation_gets_cores_for_each_rank(keys, line):
    assert line in cli("submit", write(study(cluster=CLUSTER | keys | {"ranks": 3})), "--dry-run").stdout


def test_the_users_dask_configuration_stays_out_of_a_job():
    with dask.config.set({"jobqueue.slurm": {"queue": "theirs", "account": "theirs", "job-cpu": 36}}):
        script = cli("submit", write(study(cluster={"kind": "slurm", "mode": "jobs"})), "--dry-run").stdout
    assert ("theirs" in script, script.count("--cpus-per-task=1\n")) == (False, 2)


@pytest.mark.parametrize("kind", ["slurm", "sge"])
def test_the_driver_has_one_thread_and_a_worker_its_cores(kind):
    cluster = CLUSTER | {"kind": kind, "mode": "jobs"}
    script = cli("submit", write(study(cluster=cluster)), "--dry-run").stdout
    assert re.findall(r"OPENBLAS_NUM_THREADS=(\d+)", script) == ["1", "4"]


def test_a_dry_run_names_the_variables_that_sbatch_will_follow(monkeypatch):
    monkeypatch.setenv("SBATCH_QOS", "long\nrm x")
    script = cli("submit", write(study(cluster={"kind": "slurm"})), "--dry-run").stdout
    assert "#   SBATCH_QOS='long\\nrm x'\n" in script
