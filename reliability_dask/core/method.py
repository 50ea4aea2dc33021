"""What the rest of the product asks of a method, and the table of methods."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

from reliability_dask.core.headline import Headline, approximation, sampled_headline
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.result import CaseResult, Conclusion
from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.methods.sampling import is_undecided

if TYPE_CHECKING:
    from reliability_dask.core.asking import Asking
    from reliability_dask.core.problem import Problem

# By name, so that nothing below `methods` imports it, and a study loads only the numerics that it needs.
METHODS = {
    "form": "reliability_dask.methods.form:Form",
    "sorm": "reliability_dask.methods.form:Sorm",
    "inverse-form": "reliability_dask.methods.inverse_form:InverseForm",
    "design": "reliability_dask.methods.design:Design",
    "probability": "reliability_dask.methods.probability:Probability",
    "contour": "reliability_dask.methods.contour:Contour",
    "calibration": "reliability_dask.methods.calibration:Calibration",
}


@dataclass(frozen=True, eq=False)
class Neighbour:
    """A solved case of the same sweep."""

    case: str
    offset: Vector  # its swept values minus this case's, each divided by that key's range
    memory: Any  # its `Conclusion.memory`
    same_model: bool  # it differs only outside the model, so asking for its points again costs no run


class Method(ABC):
    """A subclass gives `title` and `solve`, and whatever else differs from these defaults."""

    title: ClassVar[str]
    needs_target: ClassVar[bool] = False  # the target is part of the problem, and not only what the answer is judged by
    needs_model: ClassVar[bool] = True
    needs_gradient: ClassVar[bool] = True  # and so cannot take a discrete variable
    textbook_search: ClassVar[str] = "hlrf"
    # One answer holds for all cases. `solve` is called once, finds them in `settings.family`, and concludes for each.
    solves_family: ClassVar[bool] = False
    takes_time: ClassVar[bool] = False  # it answers a study with [time] itself, by asking `probability` of each case

    @abstractmethod
    def solve(self, problem: "Problem", neighbours: Sequence[Neighbour]) -> "Asking[Conclusion]": ...

    def lacks_check(self, case: Case, stored: CaseResult) -> bool:
        """Whether a converged result was never sampled, or not enough to decide on the present target."""
        sampled, target = stored.get("sampling"), case.analysis.target_beta
        if not sampled or (case.fields and "target_beta" not in sampled):  # earlier releases sampled cut fields
            return case.analysis.estimate is not None
        if not sampled.get("corrected", True):  # the store may have gained runs since
            return True
        return sampled.get("target_beta") != target and is_undecided(sampled, target)

    def check_stored(self, problem: "Problem", stored: CaseResult) -> "Asking[Conclusion]":
        """For such a result. Its runs are in the archive, so solving it again is cheap."""
        return self.solve(problem, ())

    def forecast(self, case: Case, width: int, *, hard: bool) -> list[int]:
        """The runs in each batch of an easy or a hard problem, for `check`."""
        return method_named("form").forecast(case, width, hard=hard)

    def uses_surrogate(self, case: Case) -> bool:
        """If so, a sweep's first case runs alone, and the others learn from its runs."""
        return method_named("probability").uses_surrogate(case)

    # Its keys of [analysis]. Each of these raises BadKey.

    def keys(self) -> Any:
        """A `Table` of the keys that not every method has. Their values come to `problem.settings.own`."""
        return None

    def settings(self, table: Any, swept: Sequence[str]) -> dict[str, Any]:
        """The fields of `AnalysisSettings` that are more than a key's value as it was written."""
        return {}

    def resolved(self, case: Case, derived: Any, model: Any) -> Case:
        """The study's base case, checked against the names in the rest of the study."""
        return case

    def check_values(self, case: Case) -> None:  # noqa: B027
        """Called for each case of a sweep that changes a distribution or the target."""

    # Its result

    def headline(self, result: CaseResult) -> Headline:
        return sampled_headline(result) or approximation(result)

    def columns(self, study: StudyRecord) -> list[str]:
        """The numbers of a result, such as "sorm.tvedt.beta", that the dataset has beside the usual ones."""
        return []

    def view(self) -> Any:
        """The subclass of `CaseView` that words its result for the terminal and the page."""
        return method_named("form").view()


@cache
def method_named(name: str | None) -> Method:
    """A later release's method, in a store, reads as FORM."""
    module, _, own = METHODS.get(name or "", METHODS["form"]).partition(":")
    return getattr(importlib.import_module(module), own)()


def method_of(question: Case | StudyRecord) -> Method:
    """With time or evidence, one method answers for `probability` and `design`, which still read the keys."""
    name = question.analysis.method if isinstance(question, Case) else question.method
    if not question.assessment or method_named(name).takes_time:
        return method_named(name)
    return importlib.import_module("reliability_dask.methods.lifetime").Lifetime(name)


def headline(result: CaseResult) -> Headline:
    """The answer to what the study asked. Everything that shows one β asks here."""
    if result.get("status") != "converged":  # sampling needs no design point
        return sampled_headline(result) or Headline(None, None, None)
    return method_named(result.get("method")).headline(result)
