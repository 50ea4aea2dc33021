"""The variables as results describe them."""

from typing import NotRequired, TypedDict

POOR_FIT = 0.05  # a p-value: the usual level of a test


class FitSummary(TypedDict):
    count: int
    source: str  # "cores.csv, column strength", or "a list"
    fitted: list[str]  # the keys that came from the data
    predictive: bool
    data: list[float]  # ascending; of a long sample, a selection that keeps the tails
    quantiles: list[float]  # of the fitted distribution, at the same plotting positions (i − ½)/n
    ks_statistic: float  # Kolmogorov–Smirnov
    p_value: float  # of that statistic, as if the keys had not been fitted: too high, so a low one is telling
    anderson_darling: float | None


class FieldSummary(TypedDict):
    points: int
    terms: int
    variance: float  # the share kept, over all points
    least_variance: float  # at the point where least is kept
    correlation: str
    length: list[float]  # one for each coordinate
    coordinates: NotRequired[list[list[float]]]  # a row a point; in the study's own summary, not in each case's
    axes: NotRequired[list[str]]  # beside those: their headers, if they had any


class VariableSummary(TypedDict):
    distribution: str
    keys: dict[str, float]  # those that have one value; a list's items are values[0], values[1], ...
    truncate: list[float | None] | None  # None for an open end
    # After truncation and any change of period; None where it does not exist. Of a conditional variable, over all
    # values of its parents, to about three digits. Of a field, at any one point.
    mean: float | None
    std: float | None
    median: float
    characteristic_fractile: NotRequired[float]
    expressions: NotRequired[dict[str, str]]  # by key, as written. One that names a variable is not among `keys`.
    conditional_on: NotRequired[list[str]]
    unit: NotRequired[str]
    description: NotRequired[str]
    source: NotRequired[str]
    fit: NotRequired[FitSummary]
    field: NotRequired[FieldSummary]


class CopulaSummary(TypedDict):
    variables: list[str]
    family: str
    tau: float
    df: float | None


class FieldResult(TypedDict):
    """A field at the design point. Wherever a result goes by variable, a field's x is `mean`."""

    values: NotRequired[list[float]]  # one a point. A long array is in the store alone, under the field's name.
    min: float
    mean: float
    max: float
    terms: int
    variance: float  # the share kept


class HazardResult(TypedDict):
    """The intensities at which a case fails."""

    edges: list[float]  # of bins, even in the logarithm
    contributions: list[float]  # each bin's share of the failure probability
    median: float  # of the intensity, given failure
    beyond_table: float  # the share from outside the curve's points
    fragility_median: float | None  # of a lognormal fragility, if one fits
    fragility_log_std: float | None


class VariableKeys(TypedDict, total=False):
    """The keys that the variables add to a case's result."""

    fields: dict[str, FieldResult]
    hazards: dict[str, HazardResult]
