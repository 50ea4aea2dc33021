"""The environment of a model's process: the user's own, without what started its worker, and its share of the job."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from reliability_dask.records.findings.evaluation import THREAD_COUNTS
from reliability_dask.records.inputs.cluster_settings import SHARED_JOB

# What Dask's nanny sets unless the user has. The first can make a solver that allocates often many times slower.
_NANNY_DEFAULTS = {"MALLOC_TRIM_THRESHOLD_": "65536", "PYTHONHASHSEED": "6640"}
_FROM_DASK = re.compile(r"DASK_(INTERNAL_|PARENT$)")
# These tell a process that it is a rank of a parallel launch. A solver's MPI_Init would try to join that launch and
# abort, and its own mpirun would refuse to run. The user's settings, such as OMPI_MCA_btl, are not among them.
_FROM_LAUNCHER = re.compile(
    r"SLURM_(STEP_?ID|STEP_(NODELIST|NUM_|TASKS_|LAUNCHER_|RESV_)|SRUN_COMM_|LAUNCH_NODE|PROCID|LOCALID|GTIDS)"
    r"|PMI_(RANK|SIZE|FD|PORT|ID|JOBID)$|MPI_LOCAL(RANKID|NRANKS)$|PMIX_(?!MCA_|INSTALL_PREFIX)|PRTE_LAUNCHED"
    r"|OMPI_(COMM_WORLD_|UNIVERSE_SIZE|APP_CTX_|NUM_APP_CTX|FIRST_RANKS|FILE_LOCATION|COMMAND|ARGV|WORLD_)"
    r"|OMPI_MCA_(ess|pmix$|initial_wdir|num_procs|shmem_RUNTIME|mpi_oversubscribe)"
    r"|OMPI_MCA_orte_(ess_|launch$|app_num|num_nodes|bound_at|precondition|\w+_uri$|\w+_session_dir)"
)
# The options of the step that started the workers, which a solver's srun would take for its own.
_STEP_OPTIONS = re.compile(r"SLURM_(CPU_BIND|MEM_BIND|DISTRIBUTION|KILL_BAD_EXIT)")
_WHOLE_JOB = re.compile(r"SLURM_(NTASKS_PER_|TRES_PER_TASK|HOSTFILE)")
# Left alone, each mpirun binds its ranks to the same first cores, and counts the machine's cores as its slots.
_MPI_BINDING = ("OMPI_MCA_hwloc_base_binding_policy", "PRTE_MCA_hwloc_default_binding_policy")
_MPI_SLOTS = ("OMPI_MCA_orte_set_default_slots", "PRTE_MCA_prte_set_default_slots")
_REAL_SRUN = "RELIABILITY_DASK_SRUN"  # for bin/srun


def environment_for(folder: Path, cores: int, ranks: int = 1) -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if _NANNY_DEFAULTS.get(name) != value}
    environment = _without(_FROM_LAUNCHER, _without(_FROM_DASK, environment))
    if "SLURM_STEP_ID" in os.environ:  # the worker's own step holds the cores
        environment = _without(_STEP_OPTIONS, environment) | {"SLURM_OVERLAP": "1"}
        if environment.get("SLURM_MPI_TYPE") == "none":
            del environment["SLURM_MPI_TYPE"]
    if environment.pop(SHARED_JOB, None):
        environment = _share_of_slurm_job(environment, cores, ranks)
    defaults = dict.fromkeys(_MPI_BINDING, "none") | dict.fromkeys(_MPI_SLOTS if ranks > 1 else (), str(ranks))
    sizes = dict.fromkeys((*THREAD_COUNTS, "RELIABILITY_DASK_CORES"), str(cores))
    return defaults | environment | sizes | {"RELIABILITY_DASK_RANKS": str(ranks), "PWD": str(folder)}


def _share_of_slurm_job(environment: Mapping[str, str], cores: int, ranks: int) -> dict[str, str]:
    """A job of `ranks` tasks on this node, as mpirun and srun read it."""
    node = environment.get("SLURMD_NODENAME", "localhost")
    share = {
        ("SLURM_NODELIST", "SLURM_JOB_NODELIST", "SLURMD_NODENAME"): node,
        ("SLURM_NNODES", "SLURM_JOB_NUM_NODES"): 1,
        ("SLURM_NTASKS", "SLURM_NPROCS", "SLURM_TASKS_PER_NODE"): ranks,
        ("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK"): cores,
        ("SLURM_JOB_CPUS_PER_NODE", "SLURM_CPUS_ON_NODE"): ranks * cores,
        ("SLURM_OVERLAP",): 1,
    }
    shared = _without(_WHOLE_JOB, environment) | {name: str(value) for names, value in share.items() for name in names}
    path = environment.get("PATH", os.defpath)
    if srun := environment.get(_REAL_SRUN) or shutil.which("srun", path=path):
        shared |= {_REAL_SRUN: srun, "PATH": f"{Path(__file__).with_name('bin')}{os.pathsep}{path}"}
    return shared


def _without(names: re.Pattern[str], environment: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environment.items() if not names.match(name)}
