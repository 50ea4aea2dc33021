"""Values that cannot belong with the rest of a sample, such as a 99 that marks a gap, or a slipped decimal point.

Such a value drags a fit along until it looks plausible. So it is judged by the predictive distribution of the values
that lie nearer to the median, which also keeps a small honest sample from being refused.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from reliability_dask.distributions.catalogue import marginal_from
from reliability_dask.distributions.fitting import FEWEST_VALUES, fitted_keys
from reliability_dask.distributions.marginals.forms import EXTREMES, STARTING_AT_LOC
from reliability_dask.distributions.posterior import INTEGRATED, posterior_of
from reliability_dask.records.arrays import Vector
from reliability_dask.records.distributions import Sample, Variable
from reliability_dask.records.errors import BadKey

REFUSED, DOUBTED = 1e-6, 1e-3  # the chance that an honest sample of this size has a value so far out
APART = 2.0  # times as far from the median as the value before it. A tail that is merely heavy has no such gap.
FEWEST_FOR_A_SHAPE = 15  # values; with fewer, a fit of three keys is often degenerate
STAND_IN = Variable("", "scipy.t", (("df", 3.0),))  # with very long tails, where the family cannot judge
MOST_GAPS = 3  # that are tried, the widest first


def check_outliers(variable: Variable, data: Vector) -> list[str]:
    """Warnings of doubtful values. Raises BadKey for one that is wildly improbable. `data` ascend."""
    warnings: dict[float, str] = {}
    for value, rest in _set_apart(variable, data):
        chance = _chance(variable, value, rest, len(data))
        problem = (
            f"{value:.12g} lies far from the {len(rest):,} values between {rest[0]:g} and {rest[-1]:g}: fitted to "
            "those, the chance of such a value is "
            f"{f'{chance:.0e}' if chance > 1e-12 else 'below 1e-12'}. If it marks a gap, add missing = [{value:.12g}]. "
            "Otherwise check it, or choose a distribution with a longer tail."
        )
        if chance < REFUSED:
            raise BadKey(f"variables.{variable.name}.data", problem)
        if chance < DOUBTED:
            warnings[value] = f"In the data of {variable.name}, {problem}"
    return list(warnings.values())


def _set_apart(variable: Variable, data: Vector) -> Iterator[tuple[float, Vector]]:
    """The first value beyond each wide gap, and the data within. Repeats count once, since a marker may be frequent."""
    distinct, start = np.unique(data), dict(variable.keys).get("loc", 0.0)
    first = max(FEWEST_VALUES, 2 * len(distinct) // 3)  # more than a third are a second population
    if len(distinct) <= first:
        return
    is_positive = variable.distribution in STARTING_AT_LOC and distinct[0] > start
    for scaled in (distinct, np.log(distinct - start)) if is_positive else (distinct,):
        distances = np.abs(scaled - np.median(scaled))
        order = np.argsort(distances)
        ratios = distances[order[first:]] / distances[order[first - 1 : -1]]
        for gap in np.argsort(-ratios)[: min(MOST_GAPS, np.count_nonzero(ratios > APART))]:
            within = distinct[order[: first + gap]]
            yield float(distinct[order[first + gap]]), data[(within.min() <= data) & (data <= within.max())]


def _chance(variable: Variable, value: float, rest: Vector, count: int) -> float:
    """That one of `count` values lies as far out."""
    try:
        fitted = {} if variable.distribution in INTEGRATED else fitted_keys(variable, rest)
    except BadKey:
        fitted = {}
    if not fitted or (len(fitted) > 2 and len(rest) < FEWEST_FOR_A_SHAPE):
        return 1.0 if variable is STAND_IN else _chance(STAND_IN, value, rest, count)
    keys = {key: given for key, given in variable.keys if key not in EXTREMES} | fitted | variable.truncation

    def under(sample: Sample | None) -> float:
        marginal = marginal_from(replace(variable, formulas=(), constants=(), sample=sample), keys)
        with np.errstate(all="ignore"):
            return count * float(ndtr(-np.abs(marginal.z_of(np.array([value]))))[0])

    if (plain := under(None)) >= DOUBTED:  # the predictive tails are longer still
        return plain
    return under(Sample.of(rest, "", tuple(fitted), posterior_of(variable, fitted, rest)))
