"""Submitting, listing and cancelling jobs on Slurm, PBS, SGE and LSF."""

import logging
import os
import re
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from reliability_dask.clusters.allocation import END_VARIABLE
from reliability_dask.records.errors import InputError

log = logging.getLogger(__name__)

PATIENCE = 120  # seconds; a busy controller is slow


@dataclass(frozen=True)
class BatchSystem:
    name: str
    submit_command: tuple[str, ...]
    cancel_command: str
    list_command: tuple[str, ...]  # the user's jobs, one a line with its number first
    job_line: str  # finds a job's number and state in such a line
    running: tuple[str, ...]
    ended: tuple[str, ...]
    after_option: tuple[str, ...]  # to start once job {} has ended, in whatever way
    job_variable: str

    def submit(self, script: Path, after: str | None = None) -> str:
        """The new job's number. Its log goes beside the script."""
        dependency = [part.format(after) for part in self.after_option] if after else []
        done = self._run([*self.submit_command, *dependency], script.read_bytes(), script.parent)
        number = re.search(r"(?m)^(?:Your job |Job <|Submitted batch job )?(\d+)", done.stdout.decode(errors="replace"))
        if done.returncode or not number:
            words = (done.stderr + done.stdout).decode(errors="replace").strip()
            raise InputError(f"{self.name} rejected the job. Correct the [cluster] table. It said:\n{words}")
        return number[1]

    def cancel(self, jobs: Collection[str]) -> None:
        """Whoever cancels is tidying up, which a batch system that does not answer must not interrupt."""
        try:
            if jobs:
                self._run([self.cancel_command, *jobs])
        except InputError as error:
            log.warning("Jobs %s may still be queued. %s", ", ".join(jobs), error)

    def states(self, jobs: Collection[str]) -> dict[str, str] | None:
        """ "running" or "queued" for those of the jobs that have not ended. None if the system does not answer."""
        try:
            done = self._run(self.list_command)
        except InputError:
            return None
        if done.returncode and b"No unfinished job" not in done.stderr:
            return None
        listed = re.findall(self.job_line, done.stdout.decode(errors="replace"), re.MULTILINE)
        alive = ((job, state) for job, state in listed if job in jobs and state not in self.ended)
        return {job: "running" if state in self.running else "queued" for job, state in alive}

    def own_job(self) -> str | None:
        number = re.match(r"\d+", os.environ.get(self.job_variable, ""))
        return number[0] if number else None

    def _run(
        self, command: Sequence[str], script: bytes = b"", folder: Path | None = None
    ) -> subprocess.CompletedProcess[bytes]:
        # A job submitted from inside another would inherit that one's size, binding and deadline.
        inherited = re.compile(rf"SLURM_(?!CONF|CLUSTERS|JWT)|SLURMD_|SRUN_|SQUEUE_|{END_VARIABLE}")
        environment = {name: value for name, value in os.environ.items() if not inherited.match(name)}
        try:
            return subprocess.run(
                command, input=script, cwd=folder, env=environment, capture_output=True, timeout=PATIENCE, check=False
            )
        except OSError as error:
            remedy = f"Run this on a login node of the {self.name} cluster, or change cluster.kind."
            raise InputError(f"Cannot run {command[0]}: {error.strerror}. {remedy}") from None
        except subprocess.TimeoutExpired:
            raise InputError(f"{command[0]} gave no answer in {PATIENCE} s. Try again later.") from None


SYSTEMS = {
    "slurm": BatchSystem(
        name="Slurm",
        submit_command=("sbatch", "--parsable"),
        cancel_command="scancel",
        list_command=("squeue", "--noheader", "--all", f"--user={os.getuid()}", "--format=%i %T"),
        job_line=r"^(\d+) (\S+)",
        running=("RUNNING",),
        ended=("COMPLETING",),
        after_option=("--dependency=afterany:{}",),
        job_variable="SLURM_JOB_ID",
    ),
    "pbs": BatchSystem(
        name="PBS",
        submit_command=("qsub",),
        cancel_command="qdel",
        list_command=("qstat",),
        job_line=r"^(\d+)\S*\s.*\s([A-Z])\s+\S+\s*$",
        running=("R",),
        ended=("C", "E", "F"),
        after_option=("-W", "depend=afterany:{}"),
        job_variable="PBS_JOBID",
    ),
    "sge": BatchSystem(
        name="SGE",
        submit_command=("qsub", "-terse"),
        cancel_command="qdel",
        list_command=("qstat",),
        job_line=r"^\s*(\d+)\s+\S+\s+\S+\s+\S+\s+(\S+)",
        running=("r", "t"),
        ended=("dr", "Eqw"),
        after_option=("-hold_jid", "{}"),
        job_variable="JOB_ID",
    ),
    "lsf": BatchSystem(
        name="LSF",
        submit_command=("bsub",),
        cancel_command="bkill",
        list_command=("bjobs", "-w"),
        job_line=r"^(\d+)\s+\S+\s+(\S+)",
        running=("RUN",),
        ended=("DONE", "EXIT"),
        after_option=("-w", "ended({})"),
        job_variable="LSB_JOBID",
    ),
}
