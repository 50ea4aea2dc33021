"""What a job asks of its batch system, in each system's own words."""

import math
import re
import subprocess
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache

from reliability_dask.records.inputs.cluster_settings import ClusterSettings

MEGABYTE = 2**20
# `memory` is all the solver's, so a job asks for our own processes' beside it.
WORKER_MEMORY = 256 * MEGABYTE  # a worker, its nanny and a supervisor hold 140 MB
DRIVER_MEMORY = 2048 * MEGABYTE
ADDRESS_SPACE = 1024 * MEGABYTE  # Grid Engine bounds virtual memory, of which the same three reserve 756 MB
DEFAULT_WALLTIME = 3600.0  # where the batch system cannot be asked for a job's limit

_SLURM_LOG = ("--output=%x-%j.log", "--open-mode=append")


@dataclass(frozen=True)
class _Size:
    """Of a job on one node."""

    ranks: int
    cores: int  # for each
    memory: int | None
    avoided: Collection[str] = ()  # hosts

    @property
    def all_cores(self) -> int:
        return self.ranks * self.cores


def walltime_of(settings: ClusterSettings) -> float | None:
    return settings.walltime or (None if settings.kind == "slurm" else DEFAULT_WALLTIME)


def allocation_header(settings: ClusterSettings, name: str) -> list[str]:
    workers = settings.workers or 1
    slot_memory = settings.memory and settings.memory + WORKER_MEMORY + DRIVER_MEMORY / workers
    options = {
        "job-name": name,
        "ntasks": workers,
        "cpus-per-task": settings.slot_cores,
        "mem-per-cpu": slot_memory and f"{_megabytes(slot_memory / settings.slot_cores)}M",
        "time": settings.walltime and _clock(settings.walltime),
        "partition": _quoted(settings.queue),
        "account": _quoted(settings.account),
    }
    given = [f"--{option}={value}" for option, value in options.items() if value]
    # Without --no-kill, the failure of any one node ends the whole job.
    return [f"#SBATCH {option}" for option in (*given, "--no-kill", *_SLURM_LOG, *settings.directives)]


def driver_header(settings: ClusterSettings, name: str) -> list[str]:
    return _HEADERS[settings.kind](settings, name, _Size(1, 1, settings.memory and DRIVER_MEMORY))


def worker_header(settings: ClusterSettings, name: str, avoided: Collection[str]) -> list[str]:
    size = _Size(settings.ranks, settings.cores, settings.memory and settings.memory + WORKER_MEMORY, avoided)
    return _HEADERS[settings.kind](settings, name, size)


def _slurm(settings: ClusterSettings, name: str, size: _Size) -> list[str]:
    options = [
        f"-J {name}",
        *_given("-p {}", _quoted(settings.queue)),
        *_given("-A {}", _quoted(settings.account)),
        *([] if _directs(settings, "-N|--nodes|--ntasks-per-node") else ["--nodes=1"]),
        f"-n {size.ranks}",
        f"--cpus-per-task={size.cores}",
        *_given("--mem={}M", size.memory and _megabytes(size.memory)),
        *_given("-t {}", settings.walltime and _clock(settings.walltime)),
        *_SLURM_LOG,
        "--no-requeue",
        *settings.directives,
    ]
    if size.avoided:  # of two such options the last holds, so the user's own hosts are named again
        own = re.findall(r"(?:^|\s)(?:--exclude[= ]|-x)\s*(\S+)", " ".join(settings.directives))
        options.append(f"--exclude={','.join([*own, *sorted(size.avoided)])}")
    return [f"#SBATCH {option}" for option in options]


def _pbs(settings: ClusterSettings, name: str, size: _Size) -> list[str]:
    megabytes = size.memory and _megabytes(size.memory)
    if _is_torque():  # which accepts select=, and ignores it
        resources = [f"-l nodes=1:ppn={size.all_cores}", *_given("-l mem={}mb", megabytes)]
    else:
        processes = f":mpiprocs={size.ranks}:ompthreads={size.cores}" if size.ranks > 1 else ""
        resources = [f"-l select=1:ncpus={size.all_cores}" + (f":mem={megabytes}MB" if megabytes else "") + processes]
    options = [
        f"-N {name}",
        *_given("-q {}", _quoted(settings.queue)),
        *_given("-A {}", _quoted(settings.account)),
        *resources,
        f"-l walltime={_clock(walltime_of(settings) or 0)}",
        *("-j oe", "-V", "-r n"),
    ]
    return [f"#PBS {option}" for option in (*options, *settings.directives)]


def _sge(settings: ClusterSettings, name: str, size: _Size) -> list[str]:
    is_parallel = size.all_cores > 1 and not _directs(settings, "-pe")
    options = [
        f"-N {name}",
        *_given("-q {}", _quoted(settings.queue)),
        *_given("-P {}", _quoted(settings.account)),
        *([f"-pe smp {size.all_cores}"] if is_parallel else []),
        *_given("-l h_vmem={}M", size.memory and _megabytes((size.memory + ADDRESS_SPACE) / size.all_cores)),
        f"-l h_rt={_clock(walltime_of(settings) or 0)}",
        *_given("-l h=!({})", "|".join(sorted(size.avoided))),
        *("-cwd", "-j y", "-S /bin/bash", "-V"),
    ]
    return [f"#$ {option}" for option in (*options, *settings.directives)]


def _lsf(settings: ClusterSettings, name: str, size: _Size) -> list[str]:
    minutes = math.ceil((walltime_of(settings) or 0) / 60)
    options = [
        f"-J {name}",
        *_given("-q {}", _quoted(settings.queue)),
        *_given("-P {}", _quoted(settings.account)),
        f"-n {size.all_cores}",
        *(['-R "span[hosts=1]"'] if size.all_cores > 1 and not _directs(settings, r"-R.*span\[") else []),
        *_given("-M {}MB", size.memory and _megabytes(size.memory)),  # a bare number is in the site's own unit
        f"-W {minutes // 60:02d}:{minutes % 60:02d}",
        *_given('-R "select[{}]"', " && ".join(f"hname!='{host}'" for host in sorted(size.avoided))),
        f"-o {name}-%J.log",
    ]
    return [f"#BSUB {option}" for option in (*options, *settings.directives)]


_HEADERS: dict[str, Callable[[ClusterSettings, str, _Size], list[str]]] = {
    "slurm": _slurm,
    "pbs": _pbs,
    "sge": _sge,
    "lsf": _lsf,
}


@cache
def _is_torque() -> bool:
    """PBS Professional and OpenPBS answer "pbs_version = 22", and Torque "Version: 6"."""
    try:
        done = subprocess.run(["qstat", "--version"], capture_output=True, timeout=30, check=False)
    except (OSError, subprocess.SubprocessError):
        return False
    return re.search(rb"(?im)^version:", done.stdout + done.stderr) is not None


def _directs(settings: ClusterSettings, option: str) -> bool:
    return any(re.match(option, directive) for directive in settings.directives)


def _given(option: str, value: object) -> list[str]:
    return [option.format(value)] if value else []


def _megabytes(size: float) -> int:
    return math.ceil(size / MEGABYTE)


def _clock(seconds: float) -> str:
    minutes, second = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{second:02d}"


def _quoted(text: str | None) -> str | None:
    """Directives are split like a command line, but never expanded."""
    return text and (text if re.fullmatch(r"[\w@.,:/+-]+", text) else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"')
