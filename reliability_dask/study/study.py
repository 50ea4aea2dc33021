"""A study once it has been read and found sound."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from reliability_dask.models import Model
from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.inputs.cluster_settings import ClusterSettings
from reliability_dask.study.analysis.reading import beta_of
from reliability_dask.study.analysis.targets import target_of
from reliability_dask.study.limit_states import LimitStates


@dataclass(frozen=True, eq=False)
class Study:
    path: Path | None  # None for a mapping
    record: StudyRecord
    base: Case
    model: Model | None  # None for an expression
    limit_states: LimitStates
    cluster: ClusterSettings
    warm_start: bool
    warnings: Sequence[str]
    files: Sequence[Path] = ()  # of data and points
    figure: Path | None = None  # the report's

    def case(self, position: int) -> Case:
        return varied(self.base, self.record.cases[position].inputs)

    @property
    def is_offline(self) -> bool:
        return bool(self.model and self.model.settings.offline)

    @property
    def source(self) -> str:
        """What messages call it."""
        return str(self.path or self.record.name)

    @property
    def store_name(self) -> str:
        """NAME.zarr, which stays in its folder whatever the name holds."""
        name = re.sub(r"[/\\\x00-\x1f]", "_", self.record.name).lstrip(".-") or "study"
        return f"{name.encode()[:200].decode(errors='ignore')}.zarr"


def varied(case: Case, inputs: Mapping[str, float]) -> Case:
    for key, value in inputs.items():
        if key in ("target_beta", "target_probability"):
            target = value if key == "target_beta" else beta_of(value)
            case = replace(case, analysis=replace(case.analysis, target_beta=target))
        elif key == "return_period" and key not in case.parameters:
            target = target_of(value, case.analysis.state_duration, key)
            case = replace(case, analysis=replace(case.analysis, target_beta=target))
        else:
            case = case.with_value(key, value)
    return case
