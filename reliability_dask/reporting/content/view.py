"""A snapshot's cases, each with the study's values resolved for it."""

import difflib
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, ClassVar, Self, cast

from reliability_dask.records.dependence import dependence_values
from reliability_dask.records.errors import InputError
from reliability_dask.records.headline import headline
from reliability_dask.records.result import CaseResult
from reliability_dask.records.sampling import SamplingResult
from reliability_dask.records.stored import CaseEntry, Snapshot, StudyRecord
from reliability_dask.records.variables import VariableSummary
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import fixed, listed, number, one_line

_KEYS_WITH_UNIT = {"mean", "std", "median", "characteristic", "loc", "scale", "lower", "upper", "mode"}
BETA_DECIMALS = 4  # one more than a search's default tolerance


@dataclass(frozen=True)
class CaseView(ABC):
    """Each method has a subclass in `methods`."""

    title: ClassVar[str]
    is_at_target: ClassVar[bool] = False  # β is given, and the answer is the worst that happens there

    study: StudyRecord
    entry: CaseEntry
    result: CaseResult
    beta_so_far: float | None

    @property
    def converged(self) -> bool:
        return self.result["status"] == "converged"

    @property
    def failed(self) -> bool:
        return self.result["status"] not in ("converged", "pending")

    @property
    def is_system(self) -> bool:
        return len(self.study.limit_states) > 1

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
        return next((point.get("piece", "") for point in self.result.get("design_points") or ()), "")

    @property
    def second_order(self) -> dict[str, Any]:
        return dict(self.result.get("sorm") or {})

    @property
    def sampling(self) -> SamplingResult:
        return self.result.get("sampling") or {}

    @property
    def is_sampling_trusted(self) -> bool:
        return self.sampling.get("trusted", True)

    @property
    def variables(self) -> dict[str, VariableSummary]:
        variables = {**self.study.variables, **self.entry.variables}
        for solved, value in (self.result.get("design") or {}).items():
            name, _, key = solved.partition(".")
            if key and name in variables:
                variables[name] = _sized(variables[name], variables[name]["keys"] | {key: value})
            variables |= {name: _following(one, solved) for name, one in variables.items() if "expressions" in one}
        return variables

    def unit(self, name: str) -> str:
        """Of a variable, or of a VARIABLE.key that is measured like it; empty for any other name."""
        owner, _, key = name.partition(".")
        has_unit = owner in self.study.variables and (not key or key in _KEYS_WITH_UNIT)
        return self.study.variables[owner].get("unit", "") if has_unit else ""

    def with_unit(self, name: str) -> str:
        return f"{name} [{unit}]" if (unit := self.unit(name)) else name

    @property
    def declared_values(self) -> dict[str, float]:
        """Every number that β has a sensitivity to, by the name that it has there."""
        variables = {**self.study.variables, **self.entry.variables}
        keys = {f"{name}.{key}": value for name, one in variables.items() for key, value in one["keys"].items()}
        return {**self.study.parameters, **keys, **dependence_values(self.study), **self.entry.inputs}

    @property
    def values(self) -> dict[str, float]:
        """The same, with those that were solved for at their solution."""
        return self.declared_values | (self.result.get("design") or {})

    @property
    def target(self) -> float | None:
        if "target_probability" in self.entry.inputs:
            return -NormalDist().inv_cdf(self.entry.inputs["target_probability"])
        if "return_period" in self.entry.inputs:
            return self.beta
        return self.entry.inputs.get("target_beta", self.study.target_beta)

    @property
    def return_period(self) -> float | None:
        written = self.entry.inputs.get("return_period", self.study.settings.get("return_period"))
        return None if written is None else float(written)

    @property
    def states(self) -> list[dict[str, Any]]:
        """Those of a contour."""
        return self.result.get("contour") or []

    @property
    def is_dependent(self) -> bool:
        """Whether some variables depend on others, so that α and γ differ."""
        study = self.study
        return bool(study.correlation or study.copulas) or any("conditional_on" in v for v in study.variables.values())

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
    def unchecked_beta(self) -> float | None:
        """Where the search of an unfinished case stands."""
        return self.beta_so_far if self.result["status"] == "pending" and not self.is_at_target else None

    # What each method says for itself

    @property
    @abstractmethod
    def answer_name(self) -> str:
        """What the study asks for, such as β, g or a size."""

    @property
    @abstractmethod
    def answer(self) -> float | None:
        """None unless the case converged."""

    @property
    def answer_text(self) -> str:
        return self.beta_text(self.answer) if self.answer_name == "β" else number(self.answer)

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
        return None

    @property
    def meets_target(self) -> bool | None:
        answer, threshold = self.answer, self.threshold
        return None if answer is None or threshold is None else answer >= threshold

    @property
    def convention(self) -> str:
        return "Failure is g ≤ 0, and P_f = Φ(−β)."

    @abstractmethod
    def headline_text(self) -> str:
        """A converged case's answer, in a line."""

    @abstractmethod
    def explanation(self) -> list[str]:
        """How a converged case's answer was found, and how it stands to the target."""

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


def _sized(written: VariableSummary, keys: dict[str, float]) -> VariableSummary:
    """The stored moments are those before sizing, so only what the keys themselves say still holds."""
    is_reshaped = written["truncate"] or keys.keys() & {"maximum_of", "minimum_of"}
    mean = None if is_reshaped else keys.get("mean")
    std = None if mean is None else keys.get("std") or keys.get("cov", 0.0) * abs(mean) or None
    return cast(VariableSummary, {**written, "keys": keys, "mean": mean, "std": std, "median": None})


def _following(written: VariableSummary, size: str) -> VariableSummary:
    """A key that is an expression of a size no longer has its stored value."""
    stale = {key for key, text in written["expressions"].items() if size in re.findall(r"\w+", text)}
    return _sized(written, {key: v for key, v in written["keys"].items() if key not in stale}) if stale else written


def case_at(snapshot: Snapshot, position: int) -> Snapshot:
    study = replace(snapshot.study, cases=[snapshot.study.cases[position]])
    return replace(snapshot, study=study, results=[snapshot.results[position]])


def narrowed(snapshot: Snapshot, label: str | None) -> Snapshot:
    """The snapshot of the case with this label; the whole of it for None."""
    if label is None:
        return snapshot
    entries, name = snapshot.study.cases, snapshot.study.name
    positions = [position for position, entry in enumerate(entries) if entry.label == label]
    if len({entries[position].id for position in positions}) > 1:
        remedy = "Give each its own in the table and run again, which computes nothing."
        raise InputError(one_line(f"The study {name} has {len(positions)} cases labelled {label!r}. {remedy}"))
    if not positions:
        labels = [entry.label for entry in entries]
        close = difflib.get_close_matches(label, labels, n=3)
        hint = f"Did you mean {' or '.join(map(repr, close))}?" if close else f"It has {listed(labels, 5)}."
        raise InputError(one_line(f"The study {name} has no case {label!r}. {hint}"))
    return case_at(snapshot, positions[0])


def governing(cases: Sequence[CaseView]) -> CaseView | None:
    """The case with the worst answer, such as the least β or the largest size."""
    sign = -1 if cases[0].larger_is_worse else 1
    answered = [(sign * case.answer, index) for index, case in enumerate(cases) if case.answer is not None]
    return cases[min(answered)[1]] if answered else None
