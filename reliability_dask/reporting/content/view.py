"""A snapshot's cases, each with the study's values resolved for it."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, cast

from reliability_dask.records.errors import InputError
from reliability_dask.records.result import CaseResult
from reliability_dask.records.stored import CaseEntry, Snapshot, StudyRecord
from reliability_dask.records.variables import VariableSummary
from reliability_dask.reporting.content.text import listed, one_line

METHODS = {"form": "FORM", "sorm": "SORM", "inverse-form": "Inverse FORM", "design": "Sizing"}


@dataclass(frozen=True)
class CaseView:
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
    def second_order(self) -> dict[str, Any]:
        return dict(self.result.get("sorm") or {})

    @property
    def variables(self) -> dict[str, VariableSummary]:
        variables = {**self.study.variables, **self.entry.variables}
        for solved, value in (self.result.get("design") or {}).items():
            name, _, key = solved.partition(".")
            if key:
                variables[name] = _sized(variables[name], key, value)
        return variables

    @property
    def values(self) -> dict[str, float]:
        """Every parameter and VARIABLE.key, the one that was solved for at its solution."""
        keys = {f"{name}.{key}": value for name, one in self.variables.items() for key, value in one["keys"].items()}
        return {**self.study.parameters, **keys, **self.entry.inputs, **(self.result.get("design") or {})}

    @property
    def target(self) -> float | None:
        if "target_probability" in self.entry.inputs:
            return -NormalDist().inv_cdf(self.entry.inputs["target_probability"])
        return self.entry.inputs.get("target_beta", self.study.target_beta)

    @property
    def beta(self) -> float | None:
        """The index to judge the case by: the system's where there is one, else the design point's."""
        if not self.converged:
            return None
        return (self.result.get("system") or self.result).get("beta")

    @property
    def failure_probability(self) -> float | None:
        if not self.converged:
            return None
        return (self.result.get("system") or self.result).get("failure_probability")

    @property
    def meets_target(self) -> bool | None:
        if not self.converged or self.target is None:
            return None
        if self.study.method == "inverse-form":
            g = self.result.get("g")
            return None if g is None else g > 0
        if self.study.method == "design":
            return True
        return None if self.beta is None else self.beta >= self.target


def _sized(written: VariableSummary, key: str, value: float) -> VariableSummary:
    """The stored moments are those before sizing, so only what the keys themselves say still holds."""
    keys = written["keys"] | {key: value}
    mean = None if written["truncate"] else keys.get("mean")
    std = None if mean is None else keys.get("std") or keys["cov"] * abs(mean)
    return cast(VariableSummary, {**written, "keys": keys, "mean": mean, "std": std, "median": None})


def case_views(snapshot: Snapshot) -> list[CaseView]:
    return [
        CaseView(snapshot.study, entry, result, snapshot.estimates.get(entry.id))
        for entry, result in zip(snapshot.study.cases, snapshot.results, strict=True)
    ]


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


def answer_name(cases: Sequence[CaseView]) -> str:
    """What the study asks for: β, g, or the name that it solves for."""
    study = cases[0].study
    if study.method == "design":
        solved = (name for case in cases for name in case.result.get("design") or ())
        return next(solved, study.settings.get("solve_for", "size"))
    return "g" if study.method == "inverse-form" else "β"


def answer(case: CaseView) -> float | None:
    if not case.converged:
        return None
    if case.study.method == "design":
        return next(iter((case.result.get("design") or {}).values()), None)
    return case.result.get("g") if case.study.method == "inverse-form" else case.beta


def governing(cases: list[CaseView]) -> CaseView | None:
    """The case with the least β or g, or with the largest size."""
    sign = -1 if cases[0].study.method == "design" else 1
    answered = [(sign * value, index) for index, case in enumerate(cases) if (value := answer(case)) is not None]
    return cases[min(answered)[1]] if answered else None
