"""Which module carries out each method."""

import importlib
from collections.abc import Sequence
from typing import Any, Protocol, cast

from reliability_dask.records.case import Case
from reliability_dask.records.methods import Method
from reliability_dask.records.result import Conclusion
from reliability_dask.records.steps import Ask, Done, Iteration, Neighbour, Values

# By name, so that a study imports only the numerical libraries that its own method needs.
_MODULES: dict[Method, str] = {
    "form": "analysis",
    "sorm": "analysis",
    "inverse-form": "analysis",
    "design": "design",
    "probability": "sampling.method",
    "contour": "contour",
}


class Procedure(Protocol):
    """`width` is how many runs the case may expect to have at once."""

    def start(self, case: Case, width: int, neighbours: Sequence[Neighbour]) -> Ask | Done[Conclusion]: ...

    def advance(self, case: Case, state: Any, values: Values, width: int) -> Ask | Done[Conclusion]: ...

    def restart(self, case: Case, iterations: Sequence[Iteration], width: int) -> Ask | Done[Conclusion]: ...


def procedure_of(case: Case) -> Procedure:
    return cast(Procedure, importlib.import_module(f"{__package__}.{_MODULES[case.analysis.method]}"))


def start(case: Case, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[Conclusion]:
    return procedure_of(case).start(case, width, neighbours)


def advance(case: Case, state: Any, values: Values, width: int) -> Ask | Done[Conclusion]:
    return procedure_of(case).advance(case, state, values, width)


def restart(case: Case, iterations: Sequence[Iteration], width: int) -> Ask | Done[Conclusion]:
    """Go on from the recorded iterations, when the state that went with them cannot be read."""
    return procedure_of(case).restart(case, iterations, width)
