"""Results and iterations in the user's terms: a field as one variable, and a response in place of g."""

from typing import Any

from reliability_dask.distributions.impossible import REACH, nearest_impossible
from reliability_dask.driver.cases.whole_fields import recorded, with_whole_fields
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.inputs.case import Case

__all__ = ["finished", "recorded"]

MARGIN = 1.0  # in β: a region that is no farther than this beyond the answer may hold a share of the probability


def finished(case: Case, result: CaseResult) -> tuple[CaseResult, dict[str, Vector]]:
    """With the fields that are too long for it."""
    result = _with_response(case, _with_impossible_keys(case, result))
    return with_whole_fields(case, result) if case.fields else (result, {})


def _with_response(case: Case, result: CaseResult) -> CaseResult:
    """In place of g, whose sign would say nothing."""
    if not (sign := case.response_sign):
        return result

    def converted(point: Any) -> Any:
        g = point.get("g")
        return {key: value for key, value in point.items() if key != "g"} | {"response": g and sign * g}

    points = {key: [*map(converted, result[key])] for key in ("design_points",) if key in result}  # type: ignore[literal-required]
    best = {key: converted(point) for key in ("best_point",) if (point := result.get(key))}
    if sign < 0 and (own := result.get("quantile")):
        best["quantile"] = own | {"value": -own["value"], "lower": -own["upper"], "upper": -own["lower"]}
    return converted(result) | points | best


def _with_impossible_keys(case: Case, result: CaseResult) -> CaseResult:
    beta = result.get("beta")
    found = nearest_impossible(case, max(REACH, abs(beta or 0.0) + MARGIN))
    if found is None:
        return result
    if result["status"] not in ("converged", "limit-reached"):
        return result | CaseResult(message=f"{result.get('message', '')} {found.warning}".strip())
    doubt = (
        " That region may matter, so β is in doubt." if beta is not None and found.distance < abs(beta) + MARGIN else ""
    )
    return result | CaseResult(warnings=[*result.get("warnings", ()), found.warning + doubt])
