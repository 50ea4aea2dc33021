"""The warnings that go with a converged result."""

from collections.abc import Iterator

import numpy as np

from reliability_dask.methods.findings import Findings
from reliability_dask.methods.sorm import FORMULAS
from reliability_dask.records.case import Case
from reliability_dask.records.result import CaseResult
from reliability_dask.records.spelling import listed

FORMULAS_DIFFER = 0.1  # in the generalised index
FAR_FROM_FORM = 2.0  # a factor in the probability
SAMPLING_DIFFERS = 1.25  # likewise, beyond the sampling's own interval
ADVICE = "Check it with [analysis.sampling]."


def warnings_for(case: Case, findings: Findings, result: CaseResult) -> list[str]:
    return [*_of_searches(case, findings), *_of_sorm(case, findings, result), *_of_sampling(result), *findings.warnings]


def _of_searches(case: Case, findings: Findings) -> Iterator[str]:
    location = findings.location
    for name, search in zip(case.limit_states, location.members, strict=True):
        prefix = f"Limit state {name}: " if len(location.members) > 1 else ""
        yield from (prefix + warning for warning in search.warnings)
        if search.status != "converged":
            yield f"{prefix}it has no design point of its own. {search.message}"
    yield from location.joint.warnings if location.joint else ()
    inert = set.intersection(*(set(search.inert) for search in location.members))
    if names := case.names_within(inert):
        yield (
            f"Changing {listed(names)} never moved g in any run. If it should, check that it reaches the model "
            "with enough digits; if not, it only costs runs."
        )
    yield from _of_rounding(case, sorted({position for search in location.members for position in search.rounded}))
    if case.has_model and any(search.hides_modes for search in location.members):
        yield (
            "The search met several failure modes. If the model returns only the worst of several checks, return them "
            "all as an array: each is then followed on shared runs, and none can hide behind another."
        )
    mode = location.governing
    if mode and mode.on_corner and len(mode.limit_states) == 1 and not mode.point.on_boundary:
        yield (
            "The design point lies on a corner of the limit state, where one tangent plane is a poor picture "
            f"and SORM does not apply. {ADVICE}"
        )


def _of_rounding(case: Case, positions: list[int]) -> Iterator[str]:
    """An input that moves any output at all has reached the model whole."""
    whole = [position for position in positions if _moves_an_output(case, position)]
    if names := case.names_within(whole):
        yield (
            f"Small changes of {listed(names)} move some outputs but leave g unchanged, so g seems to come in steps, "
            "as when it is read at discrete increments. That limits β: interpolate between them."
        )
    if names := case.names_within(set(positions) - set(whole)):
        yield (
            f"Small changes of {listed(names)} move no output, so the input seems to be rounded, unless the model "
            "works in discrete steps. Write more digits."
        )


def _moves_an_output(case: Case, position: int) -> bool:
    """Whether two runs that differ in this variable alone have the same g and different outputs."""
    if case.archive is None:
        return False
    x = np.nan_to_num(case.archive.runs(case).x)
    values = case.archive.values_of_runs(case, x, np.arange(len(x)))
    first: dict[bytes, int] = {}
    for row, key in enumerate(np.column_stack([np.delete(x, position, axis=1), values.g])):
        own, other = (values.outputs(each) or {} for each in (row, first.setdefault(key.tobytes(), row)))
        if any(not np.array_equal(own[name], other[name]) for name in own.keys() & other.keys()):
            return True
    return False


def _of_sorm(case: Case, findings: Findings, result: CaseResult) -> Iterator[str]:
    mode, curved, beta = findings.location.governing, result.get("sorm"), result["beta"] or 0.0
    if not case.analysis.traits.is_second_order or mode is None:
        return
    if curved is None:
        if not mode.on_corner:
            yield f"There is no SORM result: the curvatures could not be measured, for noise or failed runs. {ADVICE}"
        return
    if any(1 + beta * curvature < -0.01 for curvature in curved["curvatures"]):
        yield 'This point is a saddle (1 + βκ < 0), so a nearer one exists and β is too large. Use search = "auto".'
    found = {name: curved[name] for name in FORMULAS if curved[name]["beta"] is not None}  # type: ignore[literal-required]
    if missing := [name.capitalize() for name in FORMULAS if name not in found]:
        yield f"SORM by {listed(missing)} has no value: the surface curves too strongly for it. {ADVICE}"
    indices = [each["beta"] for each in found.values()]
    if indices and max(indices) - min(indices) > FORMULAS_DIFFER:
        yield f"The SORM formulas disagree, with β from {min(indices):.2f} to {max(indices):.2f}. {ADVICE}"
    first = result["failure_probability"] or 0.0
    if any(_factor(each["failure_probability"], first) > FAR_FROM_FORM for each in found.values()):
        yield f"SORM disagrees strongly with FORM, so the surface is far from flat. {ADVICE}"


def _of_sampling(result: CaseResult) -> Iterator[str]:
    sampled = result.get("sampling")
    if not sampled or not sampled["trusted"] or sampled["lower"] is None or sampled["upper"] is None:
        return
    others = {"FORM": result["failure_probability"]}
    if system := result.get("system"):
        others = {"FORM and SORM" if system["order"] == "second" else "FORM": system["failure_probability"]}
    elif curved := result.get("sorm"):
        others["SORM"] = curved["hohenbichler"]["failure_probability"]
    for name, other in others.items():
        if other is not None and _factor(other, min(max(other, sampled["lower"]), sampled["upper"])) > SAMPLING_DIFFERS:
            yield f"Sampling disagrees with {name}: P_f = {sampled['failure_probability']:.2e} against {other:.2e}."


def _factor(a: float, b: float) -> float:
    """Between two probabilities, or their complements if those differ more."""
    return max(max(p, q) / min(p, q) if min(p, q) > 0 else 1.0 for p, q in ((a, b), (1 - a, 1 - b)))
