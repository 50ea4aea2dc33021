"""What the study asked: its variables, model and settings."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from reliability_dask.records.findings.stored import StudyRecord
from reliability_dask.reporting.content.private import public_command, public_name
from reliability_dask.reporting.content.table import Column, Section, Table, table
from reliability_dask.reporting.content.text import listed, number, shortened
from reliability_dask.reporting.content.variables import fields_table, fits_table, inputs_table, sources_table
from reliability_dask.reporting.content.view import CaseView

PAIRS = 100  # of correlated variables, that are listed
_LONGEST = 4000  # characters of an expression


def inputs_section(cases: Sequence[CaseView], case: CaseView) -> Section:
    """With the values of `case`."""
    study, values = case.study, case.values
    facts = study_facts(case)
    is_sampled = bool(study.sampling) and any(each.sampling for each in cases)
    said = ("method", "sampling.") if is_sampled else ("method",)
    if settings := [f"{key} = {value}" for key, value in study.settings.items() if not key.startswith(said)]:
        facts.append(("Analysis", shortened("\n".join(settings), _LONGEST)))
    if is_sampled:
        facts.append(("Sampling", ", ".join(f"{key} = {_plain(value)}" for key, value in study.sampling.items())))
    if len(cases) > 1:
        facts += [*_swept(study, cases), ("Values below", f"Those of the case {case.entry.label}")]
    parameters = [
        Column("Parameter", list(study.parameters), numeric=False),
        Column("Value", [number(values[name], 8) for name in study.parameters]),
    ]
    variables = case.variables
    tables = [inputs_table(variables), sources_table(study.variables), table("Parameters", parameters)]
    tables += [fits_table(variables), fields_table(variables), _outputs_table(study)]
    return Section("Inputs", facts=facts, tables=tables)


def study_facts(case: CaseView) -> list[tuple[str, str]]:
    """The model, the limit states, and how the variables depend on each other."""
    study = case.study
    facts = [("Model", _model(study))] if study.fingerprint else []
    limit_states = study.limit_states if case.searched_name == "g" else {}  # else it only restates the response
    facts += [(f"Limit state {name}", shortened(text, _LONGEST)) for name, text in limit_states.items()]
    facts += [(f"Derived {name}", shortened(text, _LONGEST)) for name, text in study.derived.items()]
    facts += [(name, shortened(text, _LONGEST)) for name, text in study.assessment.items()]
    if study.correlation:
        pairs = listed([f"{a} with {b}: {number(value, 4)}" for a, b, value in study.correlation], PAIRS)
        facts.append((f"Correlation ({study.correlation_kind})", pairs))
    for copula in study.copulas:
        freedom = "" if copula["df"] is None else f", df = {number(copula['df'])}"
        facts.append(
            (
                f"Copula of {', '.join(copula['variables'])}",
                f"{copula['family']}, τ = {number(copula['tau'], 4)}{freedom}",
            )
        )
    return facts


def _model(study: StudyRecord) -> str:
    model = study.tables.get("model") or {}
    if ":" in (model.get("python") or ""):
        return public_name(model["python"])
    steps = [model] if model.get("command") else model.get("steps") or []
    commands = [" ".join(public_command(step["command"])) for step in steps]
    return ", then ".join(commands) or " ".join(public_command(study.model.split(" ")))


def _outputs_table(study: StudyRecord) -> Table | None:
    outputs = (study.tables.get("model") or {}).get("outputs") or {}
    keys = dict.fromkeys(key for output in outputs.values() for key in output)
    columns = [
        Column("Output", list(outputs), numeric=False),
        *(Column(key, [_plain(output.get(key)) for output in outputs.values()], numeric=False) for key in keys),
    ]
    return table("How the outputs are read", columns)


def _plain(value: Any) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _swept(study: StudyRecord, cases: Sequence[CaseView]) -> list[tuple[str, str]]:
    def span(key: str) -> str:
        values = {case.entry.inputs[key] for case in cases}
        ends = f"from {number(min(values))} to {number(max(values))} ({len(values):,} values)"
        return f"{key} {ends}" if len(values) > 1 else f"{key} = {number(min(values))}"

    table = [("Case table", PurePath(study.table).name)] if study.table else []
    return [*table, ("Swept", "; ".join(map(span, study.swept)))]
