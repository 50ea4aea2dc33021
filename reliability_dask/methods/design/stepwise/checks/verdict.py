"""What a check answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.requests import RunRequest
from reliability_dask.records.result import Check


@dataclass(frozen=True, eq=False)
class Verdict:
    """It is refuted if it has `starts`, and not yet made if it has `needs`. The outcome counts once it has neither."""

    outcome: Literal["passed", "inconclusive", "skipped"] = "inconclusive"
    detail: str = ""
    warning: str = ""
    needs: Sequence[RunRequest] = ()
    starts: Sequence[LocalSearch] = ()  # the most promising first
    rivals: Sequence[float] = ()  # how far behind the answer, in β, are other design points that needed no search

    @staticmethod
    def unsettled(needs: Sequence[RunRequest] = (), starts: Sequence[LocalSearch] = ()) -> "Verdict":
        """Of a check for a nearer design point. It stands if the limit on searches leaves a start untried."""
        detail = "More places promised another design point than could be searched from."
        return Verdict("inconclusive", detail, f'{detail} Check it with method = "probability".', needs, starts)

    def reported(self, name: str) -> Check:
        return Check(name=name, done=self.outcome == "passed", outcome=self.outcome, detail=self.detail)
