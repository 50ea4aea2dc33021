"""Reading one output from a text, with no solver."""

from pathlib import Path

import numpy as np

from reliability_dask.models import sources
from reliability_dask.models.outputs import checked_outputs
from reliability_dask.models.run_text import RunText
from reliability_dask.records.inputs.model_settings import OutputSource


def run_text(content, file="job.dat", encoding=None):
    Path(file).write_bytes(content if isinstance(content, bytes) else content.encode())
    return RunText(Path(), {}, encoding)


def read(content, file="job.dat", decimal=None, encoding=None, **keys):
    found = sources.read_sources(run_text(content, file, encoding), {"s": OutputSource(file, **keys)}, decimal)
    return np.asarray(checked_outputs(found, ["s"])["s"]).tolist()
