"""One run of a model, with no driver and no search."""

import itertools
from pathlib import Path

from reliability_dask.records.findings.evaluation import Job
from reliability_dask.study import load_study
from tests.support.studies import study

_keys = itertools.count()


def model_of(table, **tables):
    return load_study(study(table) | tables).model


def job(inputs=None, key=None, attempt=0, **more):
    inputs = {"R": 200.0, "S": 150.0} if inputs is None else inputs
    return Job(key or f"point{next(_keys)}", inputs, attempt, Path("runs").absolute(), **more)


def run_once(table, inputs=None):
    model = model_of(table)
    try:
        return model.evaluate(job(inputs), lambda: False)
    finally:
        model.release()


def shell(text):
    return ["sh", "-c", text]


def executable(name, text):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_bytes(text.encode())
    Path(name).chmod(0o755)
    return str(Path(name).absolute())
