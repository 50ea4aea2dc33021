"""A case's result as it is read: what all methods share, and what each has to say for itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, ClassVar, Self

from reliability_dask.core.method import headline, method_named, method_of
from reliability_dask.records.findings.result import governing_piece
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.records.methods.sampling import FormComparison, SamplingResult, is_undecided
from reliability_dask.reporting.content.resolved import ResolvedCase
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import fixed, listed, number, probability, shortened

SAMPLED_DECIMALS = 3  # of a β that a cov of a few percent leaves unsure in the second
BETA_DECIMALS = 4  # one more than a search's default tolerance
_EXPRESSION, _NAMES = 120, 6  # the most characters and names in a question
_TARGETS = {"target_beta", "target_probability", "return_period"}


@dataclass(frozen=True)
class CaseView(ResolvedCase, ABC):
    """Each method has a subclass, in its own folder."""

    is_at_target: ClassVar[bool] = False  # β is given, and the answer is the worst that happens there
    lists_states: ClassVar[bool] = False

    beta_so_far: float | None

    @property
    def title(self) -> str:
        return method_named(self.study.method).title

    @property
    def converged(self) -> bool:
        return self.result["status"] == "converged"

    @property
    def failed(self) -> bool:
        return self.result["status"] not in ("converged", "pending") and not self.is_estimate_alone

    @property
    def is_estimate_alone(self) -> bool:
        """The search found no design point, but β was what the study asked for, and sampling has that."""
        asks_for_beta = not self.is_at_target and "solve_for" not in self.study.settings
        return not self.converged and asks_for_beta and self.basis == "sampling"

    @property
    def point_name(self) -> str:
        """Which point the first-order values belong to, where several were found."""
        if len(self.result.get("design_points") or ()) < 2:
            return ""
        is_parallel = (self.result.get("system") or {}).get("kind") == "parallel"
        return "the joint design point" if is_parallel else "the nearest design point"

    @property
    def piece(self) -> str:
        """The element or argument of a min or max that governs."""
        return governing_piece(self.result)

    @property
    def second_order(self) -> dict[str, Any]:
        return dict(self.result.get("sorm") or {})

    @property
    def sampling(self) -> SamplingResult:
        return self.result.get("sampling") or {}

    @property
    def form(self) -> FormComparison | None:
        """What stands beside the estimate."""
        return self.sampling.get("form")

    @property
    def is_sampling_trusted(self) -> bool:
        return self.sampling.get("trusted", True)

    @property
    def target(self) -> float | None:
        if "target_probability" in self.entry.inputs:
            return -NormalDist().inv_cdf(self.entry.inputs["target_probability"])
        if "return_period" in self.entry.inputs:
            return self.beta
        return self.entry.inputs.get("target_beta", self.study.target_beta)

    @property
    def states(self) -> list[dict[str, Any]]:
        """Those of a contour."""
        return self.result.get("contour") or []

    @property
    def beta(self) -> float | None:
        return headline(self.result).beta

    @property
    def failure_probability(self) -> float | None:
        return headline(self.result).failure_probability

    @property
    def basis(self) -> str | None:
        return headline(self.result).basis

    @property
    def beta_decimals(self) -> int:
        """Down to the first that the noise leaves unsure."""
        error = self.result.get("beta_error")
        return min(max(-math.floor(math.log10(error)), 1), BETA_DECIMALS) if error else BETA_DECIMALS

    def beta_text(self, beta: float | None) -> str:
        return fixed(beta, self.beta_decimals)

    @property
    def headline_beta_text(self) -> str:
        return fixed(self.beta, SAMPLED_DECIMALS if self.basis == "sampling" else self.beta_decimals)

    @property
    def unchecked_beta(self) -> float | None:
        """Where the search of an unfinished case stands."""
        return self.beta_so_far if self.result["status"] == "pending" and not self.is_at_target else None

    @property
    def needs_attention(self) -> bool:
        return self.failed or self.meets_target is False

    # What each method says for itself. Unless it says otherwise, the answer is β.

    @property
    def answer_name(self) -> str:
        """What the study asks for, such as β, g or a size."""
        return "β"

    @property
    def answer(self) -> float | None:
        """None unless the case converged."""
        return self.beta

    @property
    def answer_text(self) -> str:
        return self.headline_beta_text if self.answer_name == "β" else number(self.answer)

    @property
    def searched_name(self) -> str:
        """What the search follows."""
        return "g"

    def searched_value(self, g: float) -> float:
        """That, from the g of the search's records."""
        return g

    @property
    def larger_is_worse(self) -> bool:
        return False

    @property
    def threshold(self) -> float | None:
        """What the answer has to reach, if it is judged."""
        return self.target

    @property
    def meets_target(self) -> bool | None:
        """None unless the true probability decides it."""
        if self.basis != "sampling" or not self.is_sampling_trusted or is_undecided(self.sampling, self.target):
            return None
        return None if self.beta is None or self.target is None else self.beta >= self.target

    @property
    def convention(self) -> str:
        return "Failure is g ≤ 0, and P_f = Φ(−β)."

    @property
    def failure(self) -> str:
        """The event, as a sentence."""
        limit_states = self.study.limit_states
        if not self.is_system:
            return f"Failure is {shortened(' '.join(next(iter(limit_states.values()), 'g').split()), _EXPRESSION)} ≤ 0."
        is_parallel = self.study.settings.get("system") == "parallel"
        return f"Failure is g ≤ 0 in {'all' if is_parallel else 'any'} of {listed(list(limit_states), _NAMES)}."

    @property
    def has_one_target(self) -> bool:
        """Whether the target is the same in all cases."""
        return len(self.study.cases) == 1 or not self.entry.inputs.keys() & _TARGETS

    def question(self) -> str:
        """What the study asks, of one case or of each."""
        if sought := self.study.settings.get("solve_for", "").strip("[]"):
            return f"{self.failure} At which {shortened(sought, _EXPRESSION)} does its probability meet the target?"
        if self.target is None:
            return f"{self.failure} How likely is that?"
        chance = probability(math.erfc(self.target / math.sqrt(2)) / 2)
        limit = f"{chance}, which is a β of {number(self.target, 5)}" if self.has_one_target else "the target"
        return f"{self.failure} Is its probability at most {limit}?"

    def ruling(self) -> str:
        """How a converged case stands to its target. Nothing else in a verdict says so."""
        return ""

    def beside_the_answer(self) -> list[str]:
        """Its interval and FORM's value, where it was sampled."""
        return []

    def headline_text(self) -> str:
        """A converged case's answer, in a line."""
        mark = ", not to be trusted" if self.basis == "sampling" and not self.is_sampling_trusted else ""
        mark = mark if self.basis == "sampling" else ", unchecked"
        return f"β = {self.headline_beta_text}, P_f = {probability(self.failure_probability)}{mark}"

    @abstractmethod
    def explanation(self) -> list[str]:
        """How a converged case's answer was found, and how sure it is."""

    def doubts(self) -> list[str]:
        """What speaks against that, besides the warnings."""
        return []

    @abstractmethod
    def tables(self, most: int | None) -> list[Table | None]:
        """The results, or what there is of them without an answer, with at most `most` rows in a table."""

    def history_table(self) -> Table | None:
        """The way to the answer, where the searches' iterations do not tell it."""
        return None

    def appendix(self) -> Table | None:
        """A long table, for the end."""
        return None

    @classmethod
    @abstractmethod
    def answer_columns(cls, cases: Sequence[Self]) -> list[Column]:
        """For the table of a sweep."""

    # For a method that solves a family, whose cases have one answer

    @classmethod
    def family_answer(cls, cases: Sequence[Self]) -> list[str]:
        """Its headline, and then the details."""
        return []

    @classmethod
    def family_table(cls, cases: Sequence[Self]) -> Table | None:
        return None

    @classmethod
    def family_plots(cls, cases: Sequence[Self]) -> list[Any]:
        """In place of the sweep's usual plots."""
        return []


def case_views(snapshot: Snapshot) -> list[CaseView]:
    view = method_of(snapshot.study).view()
    return [
        view(snapshot.study, entry, result, snapshot.estimates.get(entry.id))
        for entry, result in zip(snapshot.study.cases, snapshot.results, strict=True)
    ]


def governing(cases: Sequence[CaseView]) -> CaseView | None:
    """The case with the worst answer, such as the least β or the largest size."""
    sign = -1 if cases[0].larger_is_worse else 1
    answered = [(sign * case.answer, index) for index, case in enumerate(cases) if case.answer is not None]
    return cases[min(answered)[1]] if answered else None
