"""The study as files that a reader can save and run."""

import csv
import io
import math
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PurePath
from typing import Any

from reliability_dask.records.findings.stored import MOST_LISTED, CaseEntry, Snapshot, StudyRecord
from reliability_dask.records.findings.variables import VariableSummary
from reliability_dask.reporting.content.private import WITHHELD, public_name, public_tables
from reliability_dask.reporting.content.table import Listing, Section
from reliability_dask.reporting.content.text import listed, sentences
from reliability_dask.reporting.content.toml_text import toml_text
from reliability_dask.reporting.content.variables import hazard_curve

TITLE = "The study, to run it again"
_FILE_KEYS = ("column", "columns", "missing", "sheet", "decimal", "encoding")  # how a table is read
_NO_PART = ("cluster", "report")  # in the answer


def study_section(snapshot: Snapshot) -> Section:
    study, given = snapshot.study, _given(snapshot)
    tables: dict[str, Any] = {"name": study.name} | (given or _from_summaries(study))
    tables = {name: table for name, table in tables.items() if name not in _NO_PART and table not in ({}, [])}
    absent: list[str] = []
    tables["variables"] = {
        name: _with_numbers(table, study.variables[name], absent) for name, table in tables["variables"].items()
    }
    cases = _case_table(snapshot, tables, absent, is_whole=bool(given))
    shown = public_tables(tables)
    listings = [Listing("study.toml", text := toml_text(shown)), *cases]
    listings += [Listing(public_name(name), content) for name, content in study.listings.items()]
    notes = [
        _instructions(snapshot),
        ""
        if given
        else "This store is from a release that did not keep the study whole, so this is what its records "
        "tell, and keys of [model] may be missing. Repeat the run command to complete it.",
        f"Too long to print, and needed too: {listed(absent, 10)}." if absent else "",
        sentences(
            "Absolute paths are cut to the names of their files." if shown != tables else "",
            f"{WITHHELD} stands for what may be a secret." if WITHHELD in text else "",
        ),
    ]
    return Section(TITLE, notes=[note for note in notes if note], listings=listings)


def _instructions(snapshot: Snapshot) -> str:
    study, last = snapshot.study, snapshot.runs[-1] if snapshot.runs else None
    workers = f" --workers {last.workers}" if last and study.fingerprint else ""
    version = f" of version {last.versions.get('reliability-dask')}" if last else ""
    return sentences(
        f"Save what follows in one folder, and run: reliability-dask run study.toml{workers}.",
        f"Keys that are not given have the defaults{version}.",
        "Any file of the model that is not printed here has to come from the author, and is the right one if the new "
        "report has the same fingerprint. "
        "A sampled answer may move within its interval, since it depends on which runs were at hand."
        if study.fingerprint
        else "",
    )


def _given(snapshot: Snapshot) -> dict[str, Any] | None:
    """A store of format 2 has only its copy of the study file."""
    study = snapshot.study
    if study.written:
        return study.tables
    if snapshot.study_copy and study.file:
        with suppress(OSError, ValueError):
            return tomllib.loads((snapshot.study_copy / study.file).read_text("utf-8-sig"))
    return None


def _with_numbers(table: Mapping[str, Any], summary: VariableSummary, absent: list[str]) -> dict[str, Any]:
    """A variable's table, with the numbers that were read in place of each file or object."""
    table, fit = dict(table), summary.get("fit")
    if table["distribution"].startswith("<") and summary["distribution"] != "custom":
        table |= {"distribution": summary["distribution"], **summary["keys"]}
    if fit:
        values = table["data"] if isinstance(table["data"], list) else fit["data"]
        table = _listed(table, "data", values, fit["count"], absent) | {"predictive": fit["predictive"]}
    elif summary["distribution"] == "hazard" and "data" in table:
        values, rates = map(list, zip(*hazard_curve(summary), strict=True))
        table = _without(table, "data", *_FILE_KEYS) | {"values": values, "rates": rates}
    if field := summary.get("field"):
        points = field.get("coordinates", [])
        table["field"] = _listed(table["field"], "points", points, field["points"], absent)
    return table


def _listed(table: dict[str, Any], key: str, values: list[Any], count: int, absent: list[str]) -> dict[str, Any]:
    if len(values) == count <= MOST_LISTED:
        return _without(table, *_FILE_KEYS) | {key: values}
    name = public_name(table[key]) if isinstance(table[key], str) else f"<a list of {count:,}>"
    absent.append(name)
    return table | {key: name}


def _without(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _case_table(snapshot: Snapshot, tables: dict[str, Any], absent: list[str], *, is_whole: bool) -> list[Listing]:
    """As CSV, whatever it was read from, and the [sweep] of `tables` is changed to match."""
    study, cases = snapshot.study, snapshot.sweep or snapshot.study.cases
    if not is_whole and study.swept:
        grid = {key: list(dict.fromkeys(case.inputs[key] for case in cases)) for key in study.grid}
        tables["sweep"] = {"grid": grid or None}
    if not study.table:
        return []
    rows = cases[:: len({tuple(case.inputs[key] for key in study.grid) for case in cases})]
    if len(rows) > MOST_LISTED:
        absent.append(PurePath(study.table).name)
        return []
    name = f"{PurePath(study.table).stem}.csv"
    tables["sweep"] = _without(tables["sweep"], *_FILE_KEYS) | {"table": name, "decimal": "."}
    return [Listing(name, _csv_text(rows))]


def _csv_text(rows: Sequence[CaseEntry]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(rows[0].cells)
    for row in rows:
        writer.writerow(repr(c).removesuffix(".0") if isinstance(c, float) else c for c in row.cells.values())
    return text.getvalue()


def _from_summaries(study: StudyRecord) -> dict[str, Any]:
    """For a store of format 1, or one of format 2 whose study was a mapping."""
    analysis: dict[str, Any] = {"method": study.method}
    for key, text in study.settings.items():
        owner, _, own = key.rpartition(".")
        (analysis.setdefault(owner, {}) if owner else analysis)[own] = _setting(text)
    model = {"system": analysis.pop("system", None), "limit_state": dict(study.limit_states) or None}
    if not study.fingerprint:
        model["expression"] = model.pop("limit_state")
    elif ":" in study.model and " " not in study.model:
        model["python"] = study.model
    else:
        model["command"] = study.model.split(" ")
    return {
        "variables": {name: _variable(summary) for name, summary in study.variables.items()},
        "parameters": dict(study.parameters),
        "derived": dict(study.derived),
        "correlation": {"pairs": [*map(list, study.correlation)], "kind": study.correlation_kind}
        if study.correlation
        else {},
        "copulas": list(study.copulas),
        "model": model if study.model else {},
        "analysis": analysis,
    }


def _setting(text: str) -> Any:
    """The record has no quotes around its words."""
    with suppress(ValueError):
        return tomllib.loads(f"value = {text}")["value"]
    return text[1:-1].split(", ") if text.startswith("[") else text


def _variable(summary: VariableSummary) -> dict[str, Any]:
    table: dict[str, Any] = {"distribution": summary["distribution"]}
    fit, field = summary.get("fit"), summary.get("field")
    for key, value in (summary["keys"] | summary.get("expressions", {})).items():
        if "[" in key:
            table.setdefault(key.partition("[")[0], []).append(value)
        elif not (fit and key in fit["fitted"]):
            table[key] = value
    if summary["truncate"]:
        ends = zip(summary["truncate"], (-math.inf, math.inf), strict=True)
        table["truncate"] = [open_end if end is None else end for end, open_end in ends]
    table.setdefault("characteristic_fractile", summary.get("characteristic_fractile"))
    if fit:
        table["data"] = fit["source"]
    if field:
        table["field"] = {"points": "", **{key: field[key] for key in ("correlation", "length", "variance")}}  # type: ignore[literal-required]
    return table
