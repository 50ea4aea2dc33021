"""What the study asks, and of what period."""

from reliability_dask.reporting.content.text import number, sentences, shortened
from reliability_dask.reporting.content.view import CaseView

_NAMES = 4
NO_PERIOD = "None is stated, so the answer holds for the period that the distributions of the loads describe."


def reference_period(case: CaseView) -> str:
    """As [report] states it, and as the study itself implies it. Empty if neither does."""
    study = case.study
    stated = study.report.get("reference_period", "")
    implied = _of_time(case) or _of_states(case) or _of_variables(case)
    return sentences(f"{stated.rstrip('.')}.", implied) if stated and implied else stated or implied


def _of_time(case: CaseView) -> str:
    time = case.study.tables.get("time") if case.study.assessment else None
    if not time:
        return ""
    start, end = time.get("survived") or 0, time["end"]
    span = f"from {time.get('parameter', 't')} = {number(start)} to {number(end)}"
    if (reference := time.get("reference")) is None or reference >= end - start:
        return f"All the time {span}{', given survival to its start' if start else ''}."
    return f"The worst period of length {number(reference)} {span}, given survival to its start."


def _of_states(case: CaseView) -> str:
    state = case.study.settings.get("state_duration")
    return f"One state of {state}." if state else ""


def _of_variables(case: CaseView) -> str:
    said = []
    for name, variable in case.variables.items():
        keys = variable["keys"]
        if variable["distribution"] == "hazard":
            years = keys.get("maximum_of", 1)
            said.append(f"{'One year' if years == 1 else f'{number(years)} years'}, by the hazard curve of {name}")
        elif "maximum_of" in keys:
            said.append(f"{name} is the greatest of {number(keys['maximum_of'])} of its own periods")
    return f"{shortened('; '.join(said[:_NAMES]), 400)}." if said else ""
