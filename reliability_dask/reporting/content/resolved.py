"""A case's inputs: the study's, with its swept values and the sizes that were found put in."""

import re
from dataclasses import dataclass
from typing import cast

from reliability_dask.records.findings.dependence import dependence_values
from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.findings.stored import CaseEntry, StudyRecord
from reliability_dask.records.findings.variables import VariableSummary

_KEYS_WITH_UNIT = {"mean", "std", "median", "characteristic", "loc", "scale", "lower", "upper", "mode"}


@dataclass(frozen=True)
class ResolvedCase:
    study: StudyRecord
    entry: CaseEntry
    result: CaseResult

    @property
    def is_system(self) -> bool:
        return len(self.study.limit_states) > 1

    @property
    def variables(self) -> dict[str, VariableSummary]:
        variables = {**self.study.variables, **self.entry.variables}
        for solved, value in (self.result.get("design") or {}).items():
            name, _, key = solved.partition(".")
            if key and name in variables:
                variables[name] = _sized(variables[name], variables[name]["keys"] | {key: value})
            variables |= {
                name: _following(one, solved, value) for name, one in variables.items() if "expressions" in one
            }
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
        return self._values_with({**self.study.variables, **self.entry.variables})

    @property
    def values(self) -> dict[str, float]:
        """The same at the sizes that were found, without any that these leave unknown."""
        return self._values_with(self.variables) | (self.result.get("design") or {})

    def _values_with(self, variables: dict[str, VariableSummary]) -> dict[str, float]:
        keys = {f"{name}.{key}": value for name, one in variables.items() for key, value in one["keys"].items()}
        return {**self.study.parameters, **keys, **dependence_values(self.study), **self.entry.inputs}

    @property
    def return_period(self) -> float | None:
        written = self.entry.inputs.get("return_period", self.study.settings.get("return_period"))
        return None if written is None else float(written)

    @property
    def is_dependent(self) -> bool:
        """Whether some variables depend on others, so that α and γ differ."""
        study = self.study
        return bool(study.correlation or study.copulas) or any("conditional_on" in v for v in study.variables.values())


def _sized(written: VariableSummary, keys: dict[str, float]) -> VariableSummary:
    """The stored moments are those before sizing, so only what the keys themselves say still holds."""
    is_reshaped = written["truncate"] or keys.keys() & {"maximum_of", "minimum_of"}
    mean = None if is_reshaped else keys.get("mean")
    std = None if mean is None else keys.get("std") or keys.get("cov", 0.0) * abs(mean) or None
    return cast(VariableSummary, {**written, "keys": keys, "mean": mean, "std": std, "median": None})


def _following(written: VariableSummary, size: str, value: float) -> VariableSummary:
    """A key that is an expression of a size no longer has its stored value. It is known only if it is the size."""
    stale = {key: text for key, text in written["expressions"].items() if size in re.findall(r"\w+", text)}
    kept = {key: each for key, each in written["keys"].items() if key not in stale}
    known = {key: value for key, text in stale.items() if text.strip() == size}
    return _sized(written, kept | known) if stale else written
