"""The environment that a model's process is given: the user's own, with nothing of Dask's, and its share of the job."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from reliability_dask.records.cluster_settings import SHARED_JOB
from reliability_dask.records.evaluation import THREAD_COUNTS

# What Dask's nanny sets unless the user has. The first can make a solver that allocates often many times slower.
_NANNYS = {"MALLOC_TRIM_THRESHOLD_": "65536", "PYTHONHASHSEED": "6640"}
_DASKS = re.compile(r"DASK_(INTERNAL_|PARENT$)")
# These describe the step that started the workers, and a solver's srun would take them for its own options.
_WORKERS_STEP = re.compile(r"SLURM_(CPU_BIND|MEM_BIND|DISTRIBUTION|NTASKS_PER_|TRES_PER_TASK|KILL_BAD_EXIT|MPI_TYPE)")


def environment_for(folder: Path, cores: int, ranks: int = 1) -> dict[str, str]:
    environment = {
        name: value for name, value in os.environ.items() if _NANNYS.get(name) != value and not _DASKS.match(name)
    }
    if host_file := environment.pop(SHARED_JOB, None):
        environment = _share_of_slurm_job(environment, cores, ranks, host_file)
    if ranks > 1:
        environment = _open_mpi_defaults(ranks) | environment
    sizes = dict.fromkeys((*THREAD_COUNTS, "RELIABILITY_DASK_CORES"), str(cores))
    return environment | sizes | {"RELIABILITY_DASK_RANKS": str(ranks), "PWD": str(folder)}


def _share_of_slurm_job(environment: Mapping[str, str], cores: int, ranks: int, host_file: str) -> dict[str, str]:
    """A job of `ranks` tasks on this node, as mpirun and srun read it."""
    node = environment.get("SLURMD_NODENAME", "localhost")
    share = {
        ("SLURM_NODELIST", "SLURM_JOB_NODELIST", "SLURM_STEP_NODELIST"): node,
        ("SLURM_NNODES", "SLURM_JOB_NUM_NODES", "SLURM_STEP_NUM_NODES"): 1,
        ("SLURM_NTASKS", "SLURM_NPROCS", "SLURM_TASKS_PER_NODE"): ranks,
        ("SLURM_STEP_NUM_TASKS", "SLURM_STEP_TASKS_PER_NODE"): ranks,
        ("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK"): cores,
        ("SLURM_JOB_CPUS_PER_NODE", "SLURM_CPUS_ON_NODE"): ranks * cores,
        ("SLURM_OVERLAP",): 1,  # the worker's own step holds these cores
        ("SLURM_HOSTFILE",): host_file,  # srun takes its nodes from no other variable
    }
    kept = {name: value for name, value in environment.items() if not _WORKERS_STEP.match(name)}
    return kept | {name: str(value) for names, value in share.items() for name in names}


def _open_mpi_defaults(ranks: int) -> dict[str, str]:
    """Left alone, each mpirun counts the machine's cores as its slots, and binds its ranks to the same first ones."""
    slots = dict.fromkeys(("OMPI_MCA_orte_set_default_slots", "PRTE_MCA_prte_set_default_slots"), str(ranks))
    binding = ("OMPI_MCA_hwloc_base_binding_policy", "PRTE_MCA_hwloc_default_binding_policy")
    return slots | dict.fromkeys(binding, "none")
