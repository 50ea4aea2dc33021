"""The [variables], [correlation] and [[copulas]] tables, with the files of data and points that they name."""

from reliability_dask.study.variables.checks import (
    changed_by,
    check_case,
    check_variable,
    fit_warnings,
    impossible_warnings,
)
from reliability_dask.study.variables.dependence import copula_summaries, read_dependence
from reliability_dask.study.variables.distributions import as_tables, check_names, files_of, read_variables, scope_of
from reliability_dask.study.variables.fields import field_summaries, read_fields, with_coefficients
from reliability_dask.study.variables.identity import identity_of
from reliability_dask.study.variables.sources import with_sources

__all__ = [
    "as_tables",
    "changed_by",
    "check_case",
    "check_names",
    "check_variable",
    "copula_summaries",
    "field_summaries",
    "files_of",
    "fit_warnings",
    "identity_of",
    "impossible_warnings",
    "read_dependence",
    "read_fields",
    "read_variables",
    "scope_of",
    "with_coefficients",
    "with_sources",
]
