"""The tables of a design point: where it lies, and what β depends on there."""

from collections.abc import Mapping, Sequence
from typing import Any

from reliability_dask.records.findings.result import CaseResult, DesignPointResult
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import (
    assignments,
    counted,
    fixed,
    left_out,
    number,
    percent,
    probability,
    sentences,
)
from reliability_dask.reporting.content.view import CaseView

LEADING = 3  # variables, which stand for a point where there is no room for all
_ROUNDING = 1e-12  # a change of β that is only the arithmetic's
_MOST_PIECES = 12  # a mesh has many that are nearly the same


def by_importance(result: CaseResult | DesignPointResult) -> list[str]:
    """Equals keep the file's order."""
    importance = result.get("importance_factors") or {}
    return sorted(
        importance or result.get("design_point_x") or (), key=lambda name: -round(importance.get(name) or 0.0, 4)
    )


def _gamma(result: CaseResult, name: str) -> float:
    return (result.get("gamma") or {}).get(name) or 0.0


def role(result: CaseResult, name: str) -> str:
    gamma = _gamma(result, name)
    return "" if abs(gamma) < 1e-6 else "load" if gamma > 0 else "resistance"


def naming_columns(case: CaseView, names: Sequence[str]) -> list[Column]:
    """The first columns of a table with a row for each variable."""
    described = [
        case.study.variables[name].get("description", "") if name in case.study.variables else "" for name in names
    ]
    return [
        Column("Variable", names, numeric=False),
        Column("Description", described, numeric=False),
        Column("Unit", [case.unit(name) for name in names], numeric=False),
    ]


def design_point_table(case: CaseView, most: int | None) -> Table | None:
    """A row for each variable, or for the `most` important."""
    result, variables = case.result, case.variables
    ranked = by_importance(result)
    names, is_dependent = ranked[:most], case.is_dependent
    x, u = result.get("design_point_x") or {}, result.get("design_point_u") or {}
    alpha, importance = result.get("alpha") or {}, result.get("importance_factors") or {}
    columns = [
        *naming_columns(case, names),
        Column("Acts as", [role(result, name) for name in names], numeric=False),
        Column("Mean", [number(variables[name]["mean"]) for name in names]),
        Column("x*", [number(x.get(name)) for name in names]),
        Column("u*", [fixed(u.get(name)) for name in names]),
        Column("α", [fixed(alpha.get(name)) for name in names]),
        Column("γ", [fixed(_gamma(result, name) if is_dependent else None) for name in names]),
        Column("Importance", [percent(importance.get(name)) for name in names]),
    ]
    notes = [f"This is {case.point_name}."] if case.point_name else []
    if is_dependent:
        notes.append("Importance is γ², since between dependent variables α depends on the variables' order.")
    if rest := ranked[len(names) :]:
        share = percent(sum(importance.get(name) or 0.0 for name in rest))
        notes.append(f"Not shown: {counted(len(rest), 'variable')} with {share} of the importance together.")
    return table("Design point", columns, " ".join(notes))


def partial_factor_table(case: CaseView) -> Table | None:
    result, variables = case.result, case.variables
    factors, x = result.get("partial_factors") or {}, result.get("design_point_x") or {}

    def characteristic(name: str) -> float | None:
        if not factors[name]:
            return None
        return x[name] / factors[name] if _gamma(result, name) > 0 else x[name] * factors[name]

    columns = [
        *naming_columns(case, list(factors)),
        Column("Acts as", [role(result, name) for name in factors], numeric=False),
        Column("Fractile", [number(variables[name].get("characteristic_fractile")) for name in factors]),
        Column("x_k", [number(characteristic(name)) for name in factors]),
        Column("x*", [number(x.get(name)) for name in factors]),
        Column("Factor", [fixed(factor) for factor in factors.values()]),
    ]
    note = "x_k / x* for a resistance, and x* / x_k for a load."
    return table("Partial factors", columns, note)


def design_points_table(case: CaseView, most: int | None) -> Table | None:
    points = case.result.get("design_points") or []
    if len(points) < 2:
        return None
    shown = points[:most]
    places = [{name: point["design_point_x"][name] for name in by_importance(point)[:LEADING]} for point in shown]
    columns = [
        Column("No.", [str(rank + 1) for rank in range(len(shown))], numeric=False),
        Column(
            "Limit state", [point.get("limit_state", "") if case.is_system else "" for point in shown], numeric=False
        ),
        Column("Piece", [point.get("piece", "") for point in shown], numeric=False),
        Column("β", [case.beta_text(point.get("beta")) for point in shown]),
        Column("P_f", [probability(point.get("failure_probability")) for point in shown]),
        Column(case.searched_name, [number(searched_at(point)) if case.is_at_target else "" for point in shown]),
        Column("Leading variables", [assignments(place, 4, case.unit) for place in places], numeric=False),
    ]
    return table("Design points found", columns, left_out(len(points) - len(shown), "further point"))


def searched_at(point: Mapping[str, Any]) -> float | None:
    """A point's g, or the response that stands in its place."""
    return point.get("response", point.get("g"))


def pieces_table(case: CaseView, most: int | None) -> Table | None:
    pieces = sorted(case.result.get("pieces") or [], key=lambda piece: piece["piece"] != case.piece)
    shown = pieces[: most // 2 if most else _MOST_PIECES]
    columns = [
        Column("Piece", [piece["piece"] for piece in shown], numeric=False),
        Column("Limit state", [piece.get("limit_state", "") if case.is_system else "" for piece in shown], False),
    ]
    if not case.is_at_target:  # there every piece's β is the target
        columns.append(Column("β", [fixed(piece.get("beta"), 3) for piece in shown]))
    searched = {point.get("piece") for point in case.result.get("design_points") or ()}
    is_estimated = not case.is_at_target and any(piece["piece"] not in searched for piece in shown)
    note = sentences(
        "Where no search went to a piece's own design point, its β is an estimate." if is_estimated else "",
        left_out(len(pieces) - len(shown), "further one"),
    )
    return table("The governing piece, and those that come close", columns, note) if len(pieces) > 1 else None


def best_point_table(case: CaseView, most: int | None) -> Table | None:
    """Where a search that found no answer had got to."""
    point = case.result.get("best_point")
    if not point:
        return None
    x, u = point["x"], point["u"]
    names = sorted(x, key=lambda name: -round(abs(u[name]), 4))[:most]
    columns = [
        *naming_columns(case, names),
        Column("x", [number(x[name]) for name in names]),
        Column("u", [fixed(u[name]) for name in names]),
    ]
    return table(
        "The best point so far, which is not a design point", columns, left_out(len(x) - len(names), "variable")
    )


def sensitivity_table(case: CaseView, most: int | None, note: str = "") -> Table | None:
    """The derivatives of β, those first that move it most for the same relative change."""
    slopes, values = case.result.get("sensitivities") or {}, case.values
    effects = {key: slope * abs(values[key]) / 100 for key, slope in slopes.items() if slope and values.get(key)}
    slopes = slopes | {key: 0.0 for key, effect in effects.items() if abs(effect) < _ROUNDING}
    keys = sorted(slopes, key=lambda key: -round(abs(effects.get(key, 0.0)), 5))[:most]
    columns = [
        Column("θ", keys, numeric=False),
        Column("Unit", [case.unit(key) for key in keys], numeric=False),
        Column("Value", [number(values.get(key)) for key in keys]),
        Column("dβ/dθ", [number(slopes[key], 4) for key in keys]),
        Column("dP_f/dθ", [number(case.sampling.get("sensitivities", {}).get(key), 4) for key in keys]),
        Column("±", [number(case.sampling.get("sensitivity_errors", {}).get(key), 2) for key in keys]),
        Column("Δβ for +1%", [fixed(effects.get(key, 0.0) if values.get(key) else None) for key in keys]),
    ]
    whose = f"They are those of {case.point_name}." if case.point_name else ""
    return table("Sensitivities", columns, sentences(whose, note, left_out(len(slopes) - len(keys), "smaller one")))
