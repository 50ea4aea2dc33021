"""Each method's answer for a case's failure probability."""

from dataclasses import dataclass

from reliability_dask.records.result import CaseResult
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import counted, fixed, number, probability
from reliability_dask.reporting.content.view import CaseView

SORM_FORMULAS = {"breitung": "Breitung", "hohenbichler": "Hohenbichler", "tvedt": "Tvedt"}
_CURVATURES_SHOWN = 12


@dataclass(frozen=True)
class Estimate:
    method: str
    beta: float | None
    failure_probability: float | None
    remark: str = ""
    trusted: bool = True


def estimates(case: CaseView) -> list[Estimate]:
    """β and P_f by every method that was run, first order first."""
    if not case.converged:
        return []
    result = case.result
    first = "Target" if case.is_at_target else "FORM"
    remark = f"{case.point_name} alone" if case.point_name else ""
    found = [Estimate(first, result.get("beta"), result.get("failure_probability"), remark)]
    for key, name in SORM_FORMULAS.items() if case.second_order else ():
        formula = case.second_order.get(key) or {}
        chance = formula.get("failure_probability")
        why = remark if chance is not None else "has no value at these curvatures"
        found.append(Estimate(f"SORM, {name}", formula.get("beta"), chance, why))
    if system := result.get("system"):
        name = f"{system.get('kind', 'series').capitalize()} system" if case.is_system else "All design points"
        remark = f"{system.get('order', 'first')} order"
        if case.is_system and system.get("governing"):
            remark += f"; {system['governing']} governs"
        found.append(Estimate(name, system.get("beta"), system.get("failure_probability"), remark))
    if result.get("sampling"):
        found.append(_sampled(result))
    return found


def _sampled(result: CaseResult) -> Estimate:
    sampling = result.get("sampling") or {}
    trusted = sampling.get("trusted", True)
    remarks = [] if trusted else ["not to be trusted"]
    if sampling.get("upper") is not None:
        remarks.append(f"95% bounds {probability(sampling.get('lower'))} to {probability(sampling['upper'])}")
    if sampling.get("cov") is not None:
        remarks.append(f"cov {number(sampling['cov'], 2)}")
    remarks.append(counted(sampling.get("evaluations", 0), "evaluation"))
    if sampling.get("crashed"):
        remarks.append(f"{sampling['crashed']:,} crashed")
    name = f"Sampling ({sampling['method']})" if sampling.get("method") else "Sampling"
    return Estimate(name, sampling.get("beta"), sampling.get("failure_probability"), ", ".join(remarks), trusted)


def reliability_table(case: CaseView) -> Table | None:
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
