"""The table of a sweep's cases."""

from collections.abc import Sequence

from reliability_dask.reporting.content.design_point import by_importance
from reliability_dask.reporting.content.table import Column, Table
from reliability_dask.reporting.content.text import fixed, number, whole
from reliability_dask.reporting.content.view import CaseView

UNTRUSTED = "A sampled value in brackets is not to be trusted."
_REMARK_COLUMNS = 3


def cases_table(cases: Sequence[CaseView], keys: Sequence[str], title: str = "") -> Table:
    """A row for each case, with a column for each of the swept `keys`. Methods that were not run are left out."""
    results = [case.result for case in cases]
    columns = [Column("Case", [case.entry.label for case in cases], numeric=False)]
    columns += [Column(cases[0].with_unit(key), [number(case.entry.inputs[key], 8) for case in cases]) for key in keys]
    columns.append(Column("Status", [result["status"] for result in results], numeric=False))
    columns += type(cases[0]).answer_columns(cases)
    extras = [
        Column("Target", [target_word(case) for case in cases], numeric=False),
        Column("β so far, unchecked", [fixed(case.unchecked_beta, 3) for case in cases]),
        Column("Warnings", [str(len(result.get("warnings") or ()) or "") for result in results]),
        Column("Piece", [case.piece for case in cases], numeric=False, optional=True),
        Column("Leading", [_leading(case) for case in cases], numeric=False, optional=True),
        Column("Evaluations", [whole(result.get("evaluations") or 0) for result in results], optional=True),
        *_remarks(cases),
    ]
    columns += [column for column in extras if column.is_filled]
    notes = []
    if any(case.basis == "system" for case in cases):
        notes.append("β and P_f are over all design points.")
    if any(column.heading == "P_f sampled" for column in columns) and not all(
        case.is_sampling_trusted for case in cases
    ):
        notes.append(UNTRUSTED)
    marked = frozenset(row for row, case in enumerate(cases) if case.needs_attention)
    return Table(title, columns, " ".join(notes), marked)


def _remarks(cases: Sequence[CaseView]) -> list[Column]:
    """The user's own columns of text."""
    texts = (header for case in cases for header, cell in case.entry.cells.items() if isinstance(cell, str))
    headers = [header for header in dict.fromkeys(texts) if header.lower() != "case"][:_REMARK_COLUMNS]

    def shown(cell: str | float | None) -> str:
        return number(cell, 15) if isinstance(cell, float) else cell or ""

    return [
        Column(header, [shown(case.entry.cells.get(header)) for case in cases], numeric=False, optional=True)
        for header in headers
    ]


def target_word(case: CaseView) -> str:
    if case.meets_target is None or case.threshold is None:
        return ""
    return "met" if case.meets_target else "missed"


def _leading(case: CaseView) -> str:
    importance = case.result.get("importance_factors")
    if not case.converged or not importance:
        return ""
    name = by_importance(case.result)[0]
    return f"{name} {importance[name]:.0%}"
