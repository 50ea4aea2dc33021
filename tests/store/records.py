"""Made-up records, for tests of the store that need no model."""

import itertools
from pathlib import Path

import numpy as np

from reliability_dask.records.findings.evaluation import Attempt, Evaluation, Failure

_clock = itertools.count(1.7e9, 1.2345678)


def evaluation(inputs, outputs, failure=None, *, message="It failed.", case="case", **fields):
    outcome = (None, Failure(failure, message)) if failure else (outputs, None)
    return Evaluation(case, "reader", inputs, Attempt(*outcome, next(_clock), 2.5, None, "node1"), **fields)


def same_values(found, expected):
    if found is None or expected is None:
        return found is expected
    return set(found) == set(expected) and all(
        np.shape(found[name]) == np.shape(value) and np.array_equal(found[name], value, equal_nan=True)
        for name, value in expected.items()
    )


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
