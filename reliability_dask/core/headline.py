"""Which of a result's reliability indices it is judged by."""

from typing import Any, Literal, NamedTuple

from reliability_dask.records.findings.result import CaseResult


class Headline(NamedTuple):
    beta: float | None
    failure_probability: float | None
    basis: Literal["form", "sorm", "system", "sampling", "target"] | None  # None without an answer


def sampled_headline(result: CaseResult) -> Headline | None:
    sampled = result.get("sampling") or {}
    is_sound = sampled.get("trusted") and sampled.get("beta") is not None
    return Headline(sampled["beta"], sampled["failure_probability"], "sampling") if is_sound else None


def approximation(result: CaseResult) -> Headline:
    """The best that the design points alone can give."""
    if (system := result.get("system")) and result.get("target_of") != "each":
        basis: Literal["sorm", "system"] = "sorm" if system.get("order") == "second" else "system"
        return Headline(system.get("beta"), system.get("failure_probability"), basis)
    curved: Any = result.get("sorm") or {}
    for formula in ("tvedt", "hohenbichler", "breitung"):
        if curved.get(formula, {}).get("beta") is not None:
            return Headline(curved[formula]["beta"], curved[formula]["failure_probability"], "sorm")
    return Headline(result.get("beta"), result.get("failure_probability"), "form")
