"""The variables as they were given: their distributions, fits, fields and dependence."""

from collections.abc import Mapping

from reliability_dask.records.distributions import FRACTILE
from reliability_dask.records.findings.variables import POOR_FIT, VariableSummary
from reliability_dask.reporting.content.private import public_text
from reliability_dask.reporting.content.table import Column, Table, table
from reliability_dask.reporting.content.text import fixed, number, percent, sentences, shortened, whole
from reliability_dask.reporting.content.view import CaseView

_LONGEST = 300  # characters of a variable's keys
_PREDICTIVE = (
    "A predictive distribution allows for the size of its sample. Its keys are the best fit, and its tails are longer "
    "than they say, sometimes too long for a mean to exist."
)


def inputs_table(variables: Mapping[str, VariableSummary]) -> Table | None:
    each = variables.values()
    columns = [
        Column("Variable", list(variables), numeric=False),
        Column("Description", [one.get("description", "") for one in each], numeric=False),
        Column("Unit", [one.get("unit", "") for one in each], numeric=False),
        Column("Distribution", [_kind(one) for one in each], numeric=False),
        Column("Given by", [_keys(one) for one in each], numeric=False),
        Column("Truncated", [_truncation(one) for one in each], numeric=False),
        Column("Mean", [number(one["mean"]) for one in each]),
        Column("Std", [number(one["std"], 4) for one in each]),
        Column("Median", [number(one["median"]) for one in each]),
    ]
    is_conditional = any(one.get("conditional_on") for one in each)
    predictive = {one["fit"]["predictive"] for one in each if "fit" in one}
    note = sentences(
        "A conditional variable's moments are over all values of those that it depends on." if is_conditional else "",
        _PREDICTIVE if True in predictive else "",
        "A plain fit takes its keys as exact, which overstates β." if False in predictive else "",
    )
    return table("Variables", columns, note)


def sources_table(variables: Mapping[str, VariableSummary]) -> Table | None:
    if not any("source" in one for one in variables.values()):
        return None
    sources = [one.get("source", "None is given") for one in variables.values()]
    return Table("Sources", [Column("Variable", list(variables), False), Column("Source", sources, False)])


def variable_facts(variables: Mapping[str, VariableSummary]) -> list[tuple[str, str]]:
    """Each variable's definition in a line."""
    return [
        (name, ", ".join(filter(None, (_kind(one), _keys(one), _truncation(one), _field(one), one.get("unit")))))
        for name, one in variables.items()
    ]


def _kind(variable: VariableSummary) -> str:
    said = f"{variable['distribution']} field" if "field" in variable else variable["distribution"]
    if parents := variable.get("conditional_on"):
        said += f", given {', '.join(parents)}"
    if fit := variable.get("fit"):
        said += f", {'predictive from' if fit['predictive'] else 'plain fit to'} {whole(fit['count'])} values"
    return said


def hazard_curve(variable: VariableSummary) -> list[tuple[float, float]]:
    """Each intensity with its rate, in order."""
    keys = variable["keys"]
    points = ((value, keys[key.replace("values", "rates")]) for key, value in keys.items() if key.startswith("values"))
    return sorted(point for point in points if point[1])


def _keys(variable: VariableSummary) -> str:
    """A key that is an expression of parameters has its value too."""
    if variable["distribution"] == "hazard":
        points = hazard_curve(variable)
        ends = " to ".join(f"{number(rate, 3)} a year at {number(value)}" for value, rate in (points[0], points[-1]))
        others = (f"{key} = {number(value)}" for key, value in variable["keys"].items() if "[" not in key)
        return ", ".join([f"{len(points)} points, from {ends}", *others])
    values, expressions = (
        {key: number(value) for key, value in variable["keys"].items()},
        variable.get("expressions", {}),
    )
    if (fractile := variable.get("characteristic_fractile")) is not None:
        values[FRACTILE] = number(fractile)
    written = (" = ".join(filter(None, (key, expressions.get(key), values.get(key)))) for key in expressions | values)
    return shortened(("; " if expressions else ", ").join(written), _LONGEST)


def _truncation(variable: VariableSummary) -> str:
    low, high = variable["truncate"] or (None, None)
    return ", ".join(f"{word} {number(end)}" for word, end in (("from", low), ("to", high)) if end is not None)


def _field(variable: VariableSummary) -> str:
    field = variable.get("field")
    return f"{field['correlation']} over {_lengths(field['length'])}, {field['terms']} terms" if field else ""


def _lengths(lengths: list[float]) -> str:
    return " × ".join(map(number, lengths))


def fits_table(variables: Mapping[str, VariableSummary]) -> Table | None:
    fits = {name: one["fit"] for name, one in variables.items() if "fit" in one}
    columns = [
        Column("Variable", list(fits), numeric=False),
        Column("Data", [public_text(fit["source"]) for fit in fits.values()], numeric=False),
        Column("Values", [whole(fit["count"]) for fit in fits.values()]),
        Column("Fitted", [", ".join(fit["fitted"]) for fit in fits.values()], numeric=False),
        Column("Kolmogorov–Smirnov", [fixed(fit["ks_statistic"], 3) for fit in fits.values()]),
        Column("p", [number(fit["p_value"], 2) for fit in fits.values()]),
        Column("Anderson–Darling", [fixed(fit["anderson_darling"], 3) for fit in fits.values()]),
    ]
    poor = [name for name, fit in fits.items() if fit["p_value"] < POOR_FIT]
    note = sentences(
        "p is too high, since the keys were fitted to the same data. A low p rejects the fit; a high one says little.",
        f"The data reject the fit of {', '.join(poor)}." if poor else "",
    )
    return table("Fits to test data", columns, note)


def fields_table(variables: Mapping[str, VariableSummary]) -> Table | None:
    fields = {name: one["field"] for name, one in variables.items() if "field" in one}
    columns = [
        Column("Field", list(fields), numeric=False),
        Column("Points", [whole(field["points"]) for field in fields.values()]),
        Column("Correlation", [field["correlation"] for field in fields.values()], numeric=False),
        Column("Length", [_lengths(field["length"]) for field in fields.values()]),
        Column("Terms", [whole(field["terms"]) for field in fields.values()]),
        Column("Variance kept", [percent(field["variance"]) for field in fields.values()]),
        Column("At the worst point", [percent(field["least_variance"]) for field in fields.values()]),
    ]
    return table("Random fields", columns, "Each term is one more variable to the analysis.")


def field_values_table(case: CaseView) -> Table | None:
    fields = case.result.get("fields") or {}
    columns = [
        Column("Field", [case.with_unit(name) for name in fields], numeric=False),
        Column("Least", [number(field["min"]) for field in fields.values()]),
        Column("Mean", [number(field["mean"]) for field in fields.values()]),
        Column("Greatest", [number(field["max"]) for field in fields.values()]),
        Column("Variance kept", [percent(field["variance"]) for field in fields.values()]),
    ]
    return table("Fields at the design point", columns, "A field's x* is its mean over the points.")
