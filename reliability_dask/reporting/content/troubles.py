"""What went wrong, with each thing said once for all the cases that it is true of."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from reliability_dask.reporting.content.table import Remark
from reliability_dask.reporting.content.text import listed, one_line, shortened
from reliability_dask.reporting.content.view import CaseView

_LABELS, _LABEL_LENGTH = 5, 60


def reasons(cases: Sequence[CaseView]) -> list[Remark]:
    """Why cases have no result."""
    said = ((f"{case.result['status']}: {case.result.get('message', '')}", case) for case in cases if case.failed)
    return _grouped(said, len(cases))


def warnings(cases: Sequence[CaseView]) -> list[Remark]:
    said = [(warning, case) for case in cases for warning in case.result.get("warnings") or ()]
    alone = [case for case in cases if case.is_estimate_alone]
    said += [(f"The search found no design point. {case.result.get('message', '')}", case) for case in alone]
    return _grouped(said, len(cases))


def failed_runs(cases: Sequence[CaseView]) -> list[Remark]:
    """Each way in which runs failed, those first that cost a case its result."""
    ordered = sorted(cases, key=lambda case: not case.failed)
    runs = [(f"{run['kind']}: {run['message']}", run, c) for c in ordered for run in c.result.get("failed_runs") or ()]
    last = {text: run for text, run, _ in runs}
    fatal = {text for text, _, case in runs if case.failed}
    remarks = _grouped(((text, case) for text, _, case in runs), len(cases))
    remarks.sort(key=lambda remark: remark.text not in fatal)
    return [replace(each, folder=last[each.text]["folder"], log=last[each.text]["log_tail"]) for each in remarks]


def _grouped(said: Iterable[tuple[str, CaseView]], count: int) -> list[Remark]:
    """The most common first."""
    labels: dict[str, dict[str, None]] = defaultdict(dict)
    for text, case in said:
        labels[text][shortened(one_line(case.entry.label), _LABEL_LENGTH)] = None
    ranked = sorted(labels, key=lambda text: -len(labels[text]))
    return [Remark(text, listed(list(labels[text]), _LABELS) if count > 1 else "") for text in ranked]
