"""Submitting, listing and cancelling jobs on Slurm, PBS, SGE and LSF."""

import getpass
import logging
import os
import re
import shlex
import subprocess
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from reliability_dask.clusters.allocation import END_VARIABLE
from reliability_dask.records.errors import InputError, RunStopped
from reliability_dask.records.inputs.cluster_settings import ClusterSettings

log = logging.getLogger(__name__)

PATIENCE = 120  # seconds; a busy controller is slow

# Refusals that are no fault of the job: a controller that is busy or away, or a limit on the number of jobs.
_PASSING = re.compile(
    r"timed? ?out|unable to (contact|send|connect)|cannot connect|connection (refused|reset|failure)|try again"
    r"|temporarily|not responding|is down|standby mode|zero bytes|commlib|communication|end of file|no gdi|gdi request"
    r"|submit ?(job|limit)|job limit|maximum number of jobs|too many jobs|jobs are allowed|would exceed .* limit"
    r"|job threshold",
    re.IGNORECASE,
)
# Slurm words every breach of policy alike, "job submit limit" included, and names the limit on a line before.
_LIMIT_ON_SIZE = re.compile(r"\b(QOS|Assoc)(Max|Min|Grp)(?!\w*(Submit|Jobs))")
# A job submitted from inside another would inherit that one's size, binding and deadline.
_INHERITED = re.compile(rf"SLURM_(?!CONF|CLUSTERS|JWT)|SLURMD_|SRUN_|SQUEUE_|SCANCEL_|{END_VARIABLE}")


class Unavailable(RunStopped):
    """The batch system cannot serve now, and may later. A job that it was given may have been queued all the same."""


@dataclass(frozen=True)
class BatchSystem:
    name: str
    submit_command: tuple[str, ...]
    cancel_command: str
    list_command: tuple[str, ...]  # the jobs of {user}, one a line with its number first
    job_line: str  # finds a job's number and state in such a line
    find_command: tuple[str, ...]  # the jobs of {user} that are called {name}
    found_line: str  # finds the number of one that was submitted from {folder}
    running: tuple[str, ...]
    ended: tuple[str, ...]
    after_option: tuple[str, ...]  # to start once job {} has ended, in whatever way
    job_variable: str
    stuck: tuple[str, ...] = ()  # states in which a job neither runs nor leaves the queue until it is deleted
    cluster: str | None = (
        None  # Slurm's cluster or PBS's server, if not the default: no command sees the job without it
    )

    def submit(self, script: str, folder: Path, after: str | None = None) -> tuple[str, str | None]:
        """One try. The new job's number, and its cluster if it is not the local one. Its log goes to the folder."""
        dependency = [part.format(self._full_id(after)) for part in self.after_option] if after else []
        command = [*self.submit_command, *self._submit_options(script), *dependency]
        done = self._run(command, script.encode(errors="surrogateescape"), folder)
        job = re.search(r"(?m)^(?:Your job |Job <|Submitted batch job )?(\d+)(?:;(\S+))?", _text(done.stdout))
        if job and not done.returncode:
            return job[1], job[2]
        words = _text(done.stderr + done.stdout).strip()
        if _PASSING.search(words) and not _LIMIT_ON_SIZE.search(words):
            raise Unavailable(f"{self.name} takes no job for now. It said:\n{words}")
        raise InputError(f"{self.name} rejected the job. Correct the [cluster] table. It said:\n{words}")

    def find(self, name: str, folder: Path) -> set[str]:
        """The jobs in the queue under this name."""
        listing = self._list(self._at_cluster([part.format(user=_user(), name=name) for part in self.find_command]))
        return set(re.findall(self.found_line.format(folder=re.escape(str(folder.resolve()))), listing, re.MULTILINE))

    def cancel(self, jobs: Collection[str]) -> None:
        """Whoever cancels is tidying up, which a batch system that does not answer must not interrupt."""
        try:
            if jobs:
                self._run(self._at_cluster([self.cancel_command, *map(self._full_id, jobs)]))
        except (InputError, Unavailable) as error:
            log.warning("Jobs %s may still be queued. %s", ", ".join(jobs), error)

    def states(self, jobs: Collection[str]) -> dict[str, str] | None:
        """ "running", "queued" or "stuck" for those of the jobs that have not ended. None if there is no answer."""
        try:
            listing = self._list(self._at_cluster([part.format(user=_user()) for part in self.list_command]))
        except (InputError, Unavailable):
            return None
        words = dict.fromkeys(self.running, "running") | dict.fromkeys(self.stuck, "stuck")
        listed = re.findall(self.job_line, listing, re.MULTILINE)
        return {job: words.get(state, "queued") for job, state in listed if job in jobs and state not in self.ended}

    def own_job(self) -> str | None:
        number = re.match(r"\d+", os.environ.get(self.job_variable, ""))
        return number[0] if number else None

    def _submit_options(self, script: str) -> list[str]:
        return []

    def _at_cluster(self, command: list[str]) -> list[str]:
        return command

    def _full_id(self, job: str) -> str:
        return job

    def _list(self, command: Sequence[str]) -> str:
        done = self._run(command)
        if done.returncode and not re.search("No unfinished job|is not found|do not exist", _text(done.stderr)):
            raise Unavailable(f"{self.name} does not list its jobs. It said:\n{_text(done.stderr).strip()}")
        return _text(done.stdout)

    def _run(
        self, command: Sequence[str], script: bytes = b"", folder: Path | None = None
    ) -> subprocess.CompletedProcess[bytes]:
        environment = {name: value for name, value in os.environ.items() if not _INHERITED.match(name)}
        try:
            return subprocess.run(
                command, input=script, cwd=folder, env=environment, capture_output=True, timeout=PATIENCE, check=False
            )
        except OSError as error:
            remedy = f"Run this on a login node of the {self.name} cluster, or change cluster.kind."
            raise InputError(f"Cannot run {command[0]}: {error.strerror}. {remedy}") from None
        except subprocess.TimeoutExpired:
            raise Unavailable(f"{command[0]} gave no answer in {PATIENCE} s.") from None


class _Slurm(BatchSystem):
    def _submit_options(self, script: str) -> list[str]:
        """The script's own #SBATCH lines. Variables such as SBATCH_ACCOUNT override those, but not the command line."""
        options = []
        for line in re.findall(r"(?m)^#SBATCH (.*)", script.partition("\n\n")[0]):
            try:
                options += shlex.split(line, comments=True)
            except ValueError:
                raise InputError(f"cluster.directives: {line!r} has a quote that is not closed. Close it.") from None
        return options + self._cluster_option()

    def _at_cluster(self, command: list[str]) -> list[str]:
        return [command[0], *self._cluster_option(), *command[1:]]

    def _cluster_option(self) -> list[str]:
        return [f"--clusters={self.cluster}"] if self.cluster else []


class _Pbs(BatchSystem):
    def states(self, jobs: Collection[str]) -> dict[str, str] | None:
        """A job that failed to start too often is held for good. Only its comment tells it from one that waits."""
        states = super().states(jobs)
        if states and (queued := [job for job, state in states.items() if state == "queued"]):
            with suppress(InputError, Unavailable):
                details = _text(self._run(["qstat", "-f", *map(self._full_id, queued)]).stdout)
                for job, text in re.findall(r"(?ms)^Job Id: (\d+)(.*?)(?=^Job Id: |\Z)", details.replace("\n\t", "")):
                    if job in states and "job_state = H" in text and "too many failed attempts" in text:
                        states[job] = "stuck"
        return states

    def _at_cluster(self, command: list[str]) -> list[str]:
        destination = {"qstat": [f"@{self.cluster}"], "qselect": ["-q", f"@{self.cluster}"]}
        return command + destination.get(command[0], []) if self.cluster else command

    def _full_id(self, job: str) -> str:
        return f"{job}.{self.cluster}" if self.cluster else job


def _text(output: bytes) -> str:
    return output.decode(errors="replace")


def _user() -> str:
    import pwd

    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # a compute node may not know its users by name
        return getpass.getuser()


_SQUEUE = ("squeue", "--noheader", "--all", f"--user={os.getuid()}")

SYSTEMS = {
    "slurm": _Slurm(
        name="Slurm",
        submit_command=("sbatch", "--parsable"),
        cancel_command="scancel",
        list_command=(*_SQUEUE, "--format=%i %T"),
        job_line=r"^(\d+) (\S+)",
        find_command=(*_SQUEUE, "--name={name}", "--states=PENDING,CONFIGURING,RUNNING", "--format=%i %Z"),
        found_line=r"^(\d+) {folder}$",
        running=("RUNNING",),
        ended=("COMPLETING",),
        after_option=("--dependency=afterany:{}",),
        job_variable="SLURM_JOB_ID",
    ),
    "pbs": _Pbs(
        name="PBS",
        submit_command=("qsub",),
        cancel_command="qdel",
        list_command=("qstat", "-u", "{user}"),
        job_line=r"^(\d+)\S*[ \t].*[ \t]([A-Z])[ \t]+\S+[ \t]*$",
        find_command=("qselect", "-u", "{user}", "-N", "{name}", "-s", "HQRTW"),
        found_line=r"^(\d+)",
        running=("R",),
        ended=("C", "E", "F"),
        after_option=("-W", "depend=afterany:{}"),
        job_variable="PBS_JOBID",
    ),
    "sge": BatchSystem(
        name="SGE",
        submit_command=("qsub", "-terse"),
        cancel_command="qdel",
        list_command=("qstat", "-u", "{user}"),
        job_line=r"^\s*(\d+)\s+\S+\s+\S+\s+\S+\s+(\S+)",
        find_command=("qstat", "-j", "{name}"),
        found_line=r"^job_number:\s+(\d+)",
        running=("r", "t", "Rr", "Rt"),
        ended=("dr", "dt", "dRr"),
        stuck=("Eqw", "Ehqw", "ERq", "EhRq"),
        after_option=("-hold_jid", "{}"),
        job_variable="JOB_ID",
    ),
    "lsf": BatchSystem(
        name="LSF",
        submit_command=("bsub",),
        cancel_command="bkill",
        list_command=("bjobs", "-w"),
        job_line=r"^(\d+)\s+\S+\s+(\S+)",
        find_command=("bjobs", "-w", "-J", "{name}"),
        found_line=r"^(\d+)\s",
        running=("RUN",),
        ended=("DONE", "EXIT"),
        after_option=("-w", "ended({})"),
        job_variable="LSB_JOBID",
    ),
}


def batch_system(kind: str, cluster: str | None = None) -> BatchSystem:
    return replace(SYSTEMS[kind], cluster=cluster)


def named_cluster(settings: ClusterSettings) -> str | None:
    """The Slurm clusters or the PBS server that the jobs are sent to, if the settings name any."""
    directives = " ".join(settings.directives)
    if settings.kind == "pbs":
        queues = [settings.queue or "", *re.findall(r"(?:^|\s)-q\s*[\"']?([^\s\"']+)", directives)]
        return queues[-1].partition("@")[2] or None
    named = re.search(r"(?:^|\s)(?:--clusters?[= ]|-M)\s*[\"']?([\w.,-]+)", directives)
    return named[1] if named and settings.kind == "slurm" else None
