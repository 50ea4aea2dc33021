"""Points that differ by rounding alone share one run.

The way from x to standard normal space and back moves a point's last digits, and so does another release's arithmetic.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.driver.known.ledger import point_key
from reliability_dask.driver.known.points import Point
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.evaluation import Evaluation, Value

ROUNDING = 1e-13  # relative: below the last digit that a template writes, and far below any difference step
MOST_INPUTS = 64  # every point stays in memory, so wider models, and those with arrays, go by their exact inputs
_COARSE = np.uint64(22)  # bits dropped to find candidates; two points that close seldom fall on either side of a cut


class KnownPoints:
    def __init__(self, names: Sequence[str], stored: Iterable[Evaluation]) -> None:
        self._names = names
        self._seen: dict[int, dict[str, Vector]] = {}  # by their coarse inputs, and then by key
        for run in stored if len(names) <= MOST_INPUTS else ():
            if (values := self._values(run.inputs)) is not None:
                self._near(values)[run.key or point_key(run.inputs)] = values

    def first_like(self, point: Point) -> Point:
        """With the key and the inputs of an earlier point, if it is the same but for rounding."""
        if len(self._names) > MOST_INPUTS or (values := self._values(point.inputs)) is None:
            return point
        near = self._near(values)
        if point.key not in near:
            for key, known in near.items():
                if (np.abs(values - known) <= ROUNDING * np.abs(known)).all():
                    return replace(point, key=key, inputs=dict(zip(self._names, known.tolist(), strict=True)))
            near[point.key] = values
        return point

    def _values(self, inputs: Mapping[str, Value]) -> Vector | None:
        values = [inputs.get(name) for name in self._names]
        return np.array(values) if len(inputs) == len(values) and all(isinstance(v, float) for v in values) else None

    def _near(self, values: Vector) -> dict[str, Vector]:
        rounded = (values.view(np.uint64) + (np.uint64(1) << _COARSE) // np.uint64(2)) >> _COARSE  # 1 - ε goes with 1
        return self._seen.setdefault(hash(rounded.tobytes()), {})
