"""What the study asked: its variables, model and settings."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath

from reliability_dask.records.stored import StudyRecord
from reliability_dask.records.variables import VariableSummary
from reliability_dask.reporting.content.table import Column, Section, Table, table
from reliability_dask.reporting.content.text import assignments, listed, number, shortened
from reliability_dask.reporting.content.view import CaseView

PAIRS = 100  # of correlated variables, that are listed
_LONGEST = 4000  # characters of an expression


def inputs_table(variables: Mapping[str, VariableSummary]) -> Table | None:
    each = variables.values()
    columns = [
        Column("Variable", list(variables), numeric=False),
        Column("Distribution", [one["distribution"] for one in each], numeric=False),
        Column("Given by", [assignments(one["keys"]) for one in each], numeric=False),
        Column("Truncated", [_truncation(one) for one in each], numeric=False),
        Column("Mean", [number(one["mean"]) for one in each]),
        Column("Std", [number(one["std"], 4) for one in each]),
        Column("Median", [number(one["median"]) for one in each]),
    ]
    return table("Variables", columns)


def variable_facts(variables: Mapping[str, VariableSummary]) -> list[tuple[str, str]]:
    """Each variable's definition in a line."""
    return [
        (name, ", ".join(filter(None, (one["distribution"], assignments(one["keys"]), _truncation(one)))))
        for name, one in variables.items()
    ]


def _truncation(variable: VariableSummary) -> str:
    low, high = variable["truncate"] or (None, None)
    return ", ".join(f"{word} {number(end)}" for word, end in (("from", low), ("to", high)) if end is not None)


def inputs_section(cases: Sequence[CaseView], case: CaseView) -> Section:
    """With the values of `case`."""
    study, values = case.study, case.values
    facts = study_facts(case)
    if study.settings:
        facts.append(("Analysis", ", ".join(f"{key} = {value}" for key, value in study.settings.items())))
    if len(cases) > 1:
        facts += [*_swept(study, cases), ("Values below", f"Those of the case {case.entry.label}")]
    parameters = [
        Column("Parameter", list(study.parameters), numeric=False),
        Column("Value", [number(values[name], 8) for name in study.parameters]),
    ]
    return Section("Inputs", facts=facts, tables=[inputs_table(case.variables), table("Parameters", parameters)])


def study_facts(case: CaseView) -> list[tuple[str, str]]:
    """The model, the limit states, and how the variables depend on each other."""
    study = case.study
    facts = [("Model", study.model)] if study.fingerprint else []
    facts += [(f"Limit state {name}", shortened(text, _LONGEST)) for name, text in study.limit_states.items()]
    facts += [(f"Derived {name}", shortened(text, _LONGEST)) for name, text in study.derived.items()]
    if study.correlation:
        pairs = listed([f"{a} with {b}: {number(value, 4)}" for a, b, value in study.correlation], PAIRS)
        facts.append((f"Correlation ({study.correlation_kind})", pairs))
    return facts


def _swept(study: StudyRecord, cases: Sequence[CaseView]) -> list[tuple[str, str]]:
    def span(key: str) -> str:
        values = {case.entry.inputs[key] for case in cases}
        ends = f"from {number(min(values))} to {number(max(values))} ({len(values):,} values)"
        return f"{key} {ends}" if len(values) > 1 else f"{key} = {number(min(values))}"

    table = [("Case table", PurePath(study.table).name)] if study.table else []
    return [*table, ("Swept", "; ".join(map(span, study.swept)))]
