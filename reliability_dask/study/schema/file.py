"""The top of a study file."""

from typing import Annotated

from pydantic import ConfigDict, Field

from reliability_dask.core.keys import Table, key
from reliability_dask.study.analysis.table import WholeAnalysisTable
from reliability_dask.study.schema.assessment import EvidenceTable, TimeTable
from reliability_dask.study.schema.cluster import ClusterTable
from reliability_dask.study.schema.model import ModelTable
from reliability_dask.study.schema.report import ReportTable
from reliability_dask.study.schema.sweep import SweepTable
from reliability_dask.study.schema.variables import CopulaTable, CorrelationTable, VariableTable


class StudyFile(Table):
    """A reliability-dask study."""

    model_config = ConfigDict(json_schema_extra={"$schema": "https://json-schema.org/draft/2020-12/schema"})

    name: str | None = key("The store is NAME.zarr; by default, the file's own name")
    description: str = key("Shown in the report", "")
    variables: Annotated[dict[str, VariableTable], Field(min_length=1)]
    parameters: dict[str, float] = key("Constants, which a sweep can vary", {})
    derived: dict[str, str] = key("Named expressions of variables, parameters, outputs and each other", {})
    correlation: CorrelationTable | None = None
    copulas: list[CopulaTable] = key("Dependence between two variables, with its own tails", [])
    model: ModelTable | None = key("Only a contour, or the extreme of an expression, needs none")
    time: TimeTable | None = key("Reliability over a period, step by step")
    evidence: list[EvidenceTable] = key("What is known of this very structure", [])
    analysis: WholeAnalysisTable = WholeAnalysisTable()
    sweep: SweepTable = SweepTable()
    cluster: ClusterTable = ClusterTable()
    report: ReportTable = ReportTable()
