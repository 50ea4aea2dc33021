"""Each method's answer for a case's failure probability."""

from dataclasses import dataclass
from statistics import NormalDist

from reliability_dask.records.methods.sampling import SamplingResult
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import counted, fixed, number, probability, sentences
from reliability_dask.reporting.content.view import SAMPLED_DECIMALS, CaseView

SORM_FORMULAS = {"breitung": "Breitung", "hohenbichler": "Hohenbichler", "tvedt": "Tvedt"}
_CURVATURES_SHOWN = 12


@dataclass(frozen=True)
class Estimate:
    method: str
    beta: float | None
    failure_probability: float | None
    remark: str = ""
    is_sampled: bool = False


def estimates(case: CaseView) -> list[Estimate]:
    """β and P_f by every method that was run, first order first."""
    found = _approximations(case) if case.result.get("design_point_x") and case.converged else []
    if (form := case.sampling.get("form")) and form["source"] != "search":
        found.append(Estimate("FORM", form["beta"], form["failure_probability"], f"on the {form['source']}"))
    return [*found, _sampled(case.sampling)] if case.sampling else found


def _approximations(case: CaseView) -> list[Estimate]:
    result = case.result
    first = "Inverse FORM" if case.is_at_target else "FORM"
    remark = f"{case.point_name} alone" if case.point_name else ""
    found = [Estimate(first, result.get("beta"), result.get("failure_probability"), remark)]
    for key, name in SORM_FORMULAS.items() if case.second_order else ():
        formula = case.second_order.get(key) or {}
        chance = formula.get("failure_probability")
        why = remark if chance is not None else "has no value at these curvatures"
        found.append(Estimate(f"SORM, {name}", formula.get("beta"), chance, why))
    if system := result.get("system"):
        parts = "All pieces" if case.piece else "All design points"
        name = f"{system.get('kind', 'series').capitalize()} system" if case.is_system else parts
        remark = f"{system.get('order', 'first')} order"
        if case.is_system and system.get("governing"):
            remark += f"; {system['governing']} governs"
        found.append(Estimate(name, system.get("beta"), system.get("failure_probability"), remark))
    return found


def _sampled(sampling: SamplingResult) -> Estimate:
    trusted = sampling.get("trusted", True)
    remarks = [] if trusted else ["not to be trusted"]
    if sampling.get("upper") is not None:
        remarks.append(f"95% bounds {probability(sampling.get('lower'))} to {probability(sampling['upper'])}")
    if sampling.get("cov") is not None:
        remarks.append(f"cov {number(sampling['cov'], 2)}")
    remarks.append(counted(sampling.get("evaluations", 0), "evaluation"))
    if sampling.get("crashed"):
        remarks.append(f"{sampling['crashed']:,} crashed")
    if sampling.get("collapsed"):
        remarks.append(f"{sampling['collapsed']:,} collapsed")
    name = f"Sampling ({sampling['method']})" if sampling.get("method") else "Sampling"
    return Estimate(name, sampling.get("beta"), sampling.get("failure_probability"), ", ".join(remarks), True)


def beta_bounds(sampling: SamplingResult) -> tuple[float | None, float | None]:
    """The least and the greatest β of the interval; None for an open end."""

    def beta(chance: float | None) -> float | None:
        return -NormalDist().inv_cdf(chance) if chance and chance < 1 else None

    return beta(sampling.get("upper")), beta(sampling.get("lower"))


def interval_sentence(sampling: SamplingResult) -> str:
    lower, upper = sampling.get("lower"), sampling.get("upper")
    if upper is None:
        return ""
    least, most = beta_bounds(sampling)
    if lower:
        said = f"P_f lies between {probability(lower)} and {probability(upper)}"
    else:
        said = f"P_f is below {probability(upper)}"
    if least is not None:
        said += (
            f", and β above {fixed(least, 3)}"
            if most is None
            else f", and β between {fixed(least, 3)} and {fixed(most, 3)}"
        )
    cov = "" if sampling.get("cov") is None else f" The cov is {number(sampling['cov'], 2)}."
    return f"With 95% confidence, {said}.{cov}"


def sampling_sentence(case: CaseView) -> str:
    """What the sampling check found, if it can be trusted."""
    sampling = case.sampling
    if not case.is_sampling_trusted or sampling.get("beta") is None:
        return ""
    chance, cov = probability(sampling.get("failure_probability")), number(sampling.get("cov"), 2)
    return f"Sampling gives β = {fixed(sampling['beta'], 3)}, P_f = {chance}, with a cov of {cov}."


def reliability_table(case: CaseView) -> Table | None:
    found = estimates(case)
    if case.is_at_target and len(found) < 2:  # it would only repeat the target
        return None
    curvatures = [number(value, 3) for value in case.second_order.get("curvatures", ())]
    if len(curvatures) > _CURVATURES_SHOWN:
        note = f"The {len(curvatures)} curvatures run from {curvatures[0]} to {curvatures[-1]}."
    else:
        note = f"Curvatures: {', '.join(curvatures)}." if curvatures else ""
    if case.is_at_target:
        note = sentences(
            note, f"Sampling is of the probability that {case.searched_name} passes its first-order value."
        )
    columns = [
        Column("Method", [one.method for one in found], numeric=False),
        Column(
            "β", [fixed(one.beta, SAMPLED_DECIMALS) if one.is_sampled else case.beta_text(one.beta) for one in found]
        ),
        Column("P_f", [probability(one.failure_probability) for one in found]),
        Column("Remark", [one.remark for one in found], numeric=False),
    ]
    return table("Reliability", columns, note)
