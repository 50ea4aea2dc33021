"""The environment that a model's process is given."""

import os
from pathlib import Path

from reliability_dask.records.evaluation import THREAD_COUNTS


def environment_for(folder: Path, cores: int) -> dict[str, str]:
    return os.environ | dict.fromkeys((*THREAD_COUNTS, "RELIABILITY_DASK_CORES"), str(cores)) | {"PWD": str(folder)}
