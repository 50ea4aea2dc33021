"""The derivatives that a solver gives beside its outputs."""

from collections.abc import Mapping

import numpy as np

from reliability_dask.records.arrays import Matrix
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.evaluation import Value
from reliability_dask.records.spelling import listed


def jacobians(
    gradients: Mapping[str, str], inputs: Mapping[str, Value], outputs: Mapping[str, Value]
) -> dict[str, Matrix]:
    """For each output that has gradients, a row for each of its elements and a column for each of the inputs'.

    NaN stands where the solver gave none: it may leave out the last inputs, any one by NaN, or the whole gradient.
    """
    width = sum(np.size(value) for value in inputs.values())
    found = {}
    for name in gradients.keys() & outputs.keys():
        rows, given = np.size(outputs[name]), np.ravel(outputs.get(gradients[name], ()))
        if given.size % rows or given.size > rows * width:
            each = f", for each of the {rows:,} elements of {name} in turn" if rows > 1 else ""
            problem = f"{gradients[name]} has {given.size:,} numbers, which does not fit the model's inputs."
            raise BadKey(f"model.gradients.{name}", f"{problem} Give {width:,}, in the order {listed(inputs)}{each}.")
        found[name] = np.full((rows, width), np.nan)
        found[name][:, : given.size // rows] = given.reshape(rows, -1)
    return found
