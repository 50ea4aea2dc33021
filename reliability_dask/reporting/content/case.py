"""The tables of one case."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from reliability_dask.records.result import CaseResult, DesignPointResult
from reliability_dask.records.steps import Iteration
from reliability_dask.records.variables import VariableSummary
from reliability_dask.reporting.content.estimates import estimates
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import assignments, counted, fixed, number, percent, probability
from reliability_dask.reporting.content.view import CaseView

_CURVATURES_SHOWN = 12
_ITERATIONS_SHOWN, _LEADING = 30, 3


def inputs_table(variables: Mapping[str, VariableSummary]) -> Table | None:
    def truncation(variable: VariableSummary) -> str:
        low, high = variable["truncate"] or (None, None)
        return ", ".join(f"{word} {number(end)}" for word, end in (("from", low), ("to", high)) if end is not None)

    each = variables.values()
    columns = [
        Column("Variable", list(variables), numeric=False),
        Column("Distribution", [one["distribution"] for one in each], numeric=False),
        Column("Given by", [assignments(one["keys"]) for one in each], numeric=False),
        Column("Truncated", [truncation(one) for one in each], numeric=False),
        Column("Mean", [number(one["mean"]) for one in each]),
        Column("Std", [number(one["std"], 4) for one in each]),
        Column("Median", [number(one["median"]) for one in each]),
    ]
    return table("Variables", columns)


def result_tables(case: CaseView, most_points: int | None, most_sensitivities: int | None) -> list[Table | None]:
    if not case.converged:
        return []
    return [
        _reliability_table(case),
        _design_points_table(case, most_points),
        _design_point_table(case, most_points),
        _partial_factor_table(case),
        _sensitivity_table(case, most_sensitivities),
    ]


def _reliability_table(case: CaseView) -> Table | None:
    found = estimates(case)
    curvatures = [number(value, 3) for value in case.second_order.get("curvatures", ())]
    if len(curvatures) > _CURVATURES_SHOWN:
        note = f"The {len(curvatures)} curvatures run from {curvatures[0]} to {curvatures[-1]}."
    else:
        note = f"Curvatures: {', '.join(curvatures)}." if curvatures else ""
    columns = [
        Column("Method", [one.method for one in found], numeric=False),
        Column("β", [fixed(one.beta) for one in found]),
        Column("P_f", [probability(one.failure_probability) for one in found]),
        Column("Remark", [one.remark for one in found], numeric=False),
    ]
    return table("Reliability", columns, note)


def by_importance(result: CaseResult | DesignPointResult) -> list[str]:
    """Equals keep the file's order."""
    importance = result.get("importance_factors") or {}
    return sorted(result.get("design_point_x") or (), key=lambda name: -round(importance.get(name) or 0.0, 4))


def _gamma(result: CaseResult, name: str) -> float:
    return (result.get("gamma") or {}).get(name) or 0.0


def role(result: CaseResult, name: str) -> str:
    gamma = _gamma(result, name)
    return "" if abs(gamma) < 1e-6 else "load" if gamma > 0 else "resistance"


def _design_point_table(case: CaseView, most: int | None) -> Table | None:
    """A row for each variable, or for the `most` important."""
    result, variables = case.result, case.variables
    ranked = by_importance(result)
    names = ranked[:most]
    x, u = result.get("design_point_x") or {}, result.get("design_point_u") or {}
    alpha, importance = result.get("alpha") or {}, result.get("importance_factors") or {}
    columns = [
        Column("Variable", names, numeric=False),
        Column("Acts as", [role(result, name) for name in names], numeric=False),
        Column("Mean", [number(variables[name]["mean"]) for name in names]),
        Column("x*", [number(x.get(name)) for name in names]),
        Column("u*", [fixed(u.get(name)) for name in names]),
        Column("α", [fixed(alpha.get(name)) for name in names]),
        Column("γ", [fixed(_gamma(result, name) if case.study.correlation else None) for name in names]),
        Column("Importance", [percent(importance.get(name)) for name in names]),
    ]
    notes = [f"This is {case.point_name}."] if case.point_name else []
    if case.study.correlation:
        notes.append("Importance is γ², since under correlation α depends on the variables' order.")
    if rest := ranked[len(names) :]:
        share = percent(sum(importance.get(name) or 0.0 for name in rest))
        notes.append(f"Not shown: {counted(len(rest), 'variable')} with {share} of the importance together.")
    return table("Design point", columns, " ".join(notes))


def _partial_factor_table(case: CaseView) -> Table | None:
    result, variables = case.result, case.variables
    factors, x = result.get("partial_factors") or {}, result.get("design_point_x") or {}

    def characteristic(name: str) -> float | None:
        if not factors[name]:
            return None
        return x[name] / factors[name] if _gamma(result, name) > 0 else x[name] * factors[name]

    columns = [
        Column("Variable", list(factors), numeric=False),
        Column("Acts as", [role(result, name) for name in factors], numeric=False),
        Column("Fractile", [number(variables[name].get("characteristic_fractile")) for name in factors]),
        Column("x_k", [number(characteristic(name)) for name in factors]),
        Column("x*", [number(x.get(name)) for name in factors]),
        Column("Factor", [fixed(factor) for factor in factors.values()]),
    ]
    note = "x_k / x* for a resistance, and x* / x_k for a load."
    return table("Partial factors", columns, note)


def _design_points_table(case: CaseView, most: int | None) -> Table | None:
    points = case.result.get("design_points") or []
    if len(points) < 2:
        return None
    shown = points[:most]
    places = [{name: point["design_point_x"][name] for name in by_importance(point)[:_LEADING]} for point in shown]
    inverse = case.study.method == "inverse-form"
    columns = [
        Column("No.", [str(rank + 1) for rank in range(len(shown))], numeric=False),
        Column(
            "Limit state", [point.get("limit_state", "") if case.is_system else "" for point in shown], numeric=False
        ),
        Column("β", [fixed(point.get("beta")) for point in shown]),
        Column("P_f", [probability(point.get("failure_probability")) for point in shown]),
        Column("g", [number(point.get("g")) if inverse else "" for point in shown]),
        Column("Leading variables", [assignments(place, 4) for place in places], numeric=False),
    ]
    return table("Design points found", columns, _left_out(len(points) - len(shown), "further point"))


def _sensitivity_table(case: CaseView, most: int | None) -> Table | None:
    """The derivatives of β, those first that move it most for the same relative change."""
    slopes, values = case.result.get("sensitivities") or {}, case.values
    effects = {key: slope * abs(values[key]) / 100 for key, slope in slopes.items() if slope and values.get(key)}
    keys = sorted(slopes, key=lambda key: -round(abs(effects.get(key, 0.0)), 5))[:most]
    columns = [
        Column("θ", keys, numeric=False),
        Column("Value", [number(values.get(key)) for key in keys]),
        Column("dβ/dθ", [number(slopes[key], 4) for key in keys]),
        Column("Δβ for +1%", [fixed(effects.get(key, 0.0) if values.get(key) else None) for key in keys]),
    ]
    notes = [f"They are those of {case.point_name}."] if case.point_name else []
    if case.study.method == "inverse-form":
        notes.append("β is here the index of falling below the g that was found.")
    notes.append(_left_out(len(slopes) - len(keys), "smaller one"))
    return table("Sensitivities", columns, " ".join(notes).strip())


def iterations_table(case: CaseView, rows: Sequence[Iteration]) -> Table | None:
    first, counters = max(0, len(rows) - _ITERATIONS_SHOWN), defaultdict[int, Iterator[int]](itertools.count)
    numbers = [str(next(counters[row.limit_state])) for row in rows]  # each search counts its own
    shown, names = rows[first:], list(case.study.variables)
    columns = [
        Column("No.", numbers[first:], numeric=False),
        Column("Limit state", [search_name(case, row) if case.is_system else "" for row in shown], numeric=False),
        *(
            Column(name, [number(row.x[names.index(name)]) for row in shown])
            for name in (by_importance(case.result) or names)[:_LEADING]
        ),
        Column("g", [number(row.g, 4) for row in shown]),
        Column("Estimate of β", [fixed(row.beta if math.isfinite(row.beta) else None) for row in shown]),
        Column("Next step in u", [number(row.change_u if math.isfinite(row.change_u) else None, 2) for row in shown]),
    ]
    return table("Iterations", columns, _left_out(first, "earlier one"))


def search_name(case: CaseView, row: Iteration) -> str:
    return "joint point" if row.limit_state < 0 else [*case.study.limit_states, "g"][row.limit_state]


def checks_table(case: CaseView) -> Table | None:
    checks = case.result.get("checks") or []
    columns = [
        Column("Check", [check["name"] for check in checks], numeric=False),
        Column("Made", ["yes" if check["done"] else "no" for check in checks], numeric=False),
        Column("Finding", [check["detail"] for check in checks], numeric=False),
    ]
    return table("What was checked", columns)


def cost(cases: list[CaseView]) -> str:
    """The summed cost as a phrase. Rows that are the same problem were computed once."""
    results: dict[str, Mapping[str, Any]] = {case.entry.id: case.result for case in cases}
    iterations, rounds, evaluations, reused, failed = (
        sum(result.get(key) or 0 for result in results.values())
        for key in ("iterations", "rounds", "evaluations", "reused", "failed_evaluations")
    )
    aside = [f"{count:,} {what}" for count, what in ((failed, "failed"), (reused, "more reused")) if count]
    runs = counted(evaluations, "evaluation") + (f" ({', '.join(aside)})" if aside else "")
    return f"{counted(iterations, 'iteration')}, {counted(rounds, 'round')}, {runs}"


def _left_out(count: int, noun: str) -> str:
    return f"Not shown: {counted(count, noun)}." if count else ""
