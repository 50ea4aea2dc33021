"""Which of a result's reliability indices it is judged by. Everything that shows one β asks here."""

from typing import Literal, NamedTuple

from reliability_dask.records.methods import traits_of
from reliability_dask.records.result import CaseResult


class Headline(NamedTuple):
    beta: float | None
    failure_probability: float | None
    basis: Literal["form", "system", "sampling", "target"] | None  # None without an answer


def headline(result: CaseResult) -> Headline:
    """The answer to what the study asked.

    SORM and the sampling check stand beside it and never replace it, so that adding one does not move the headline.
    """
    if result.get("status") != "converged":
        return Headline(None, None, None)
    beta, probability, traits = result.get("beta"), result.get("failure_probability"), traits_of(result.get("method"))
    if traits.is_sampled:
        return Headline(beta, probability, "sampling")
    if traits.is_inverse:
        return Headline(beta, probability, "target")
    if (system := result.get("system")) and result.get("target_of") != "each":
        return Headline(system.get("beta"), system.get("failure_probability"), "system")
    return Headline(beta, probability, "form")
