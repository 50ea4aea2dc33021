"""The [correlation] and [[copulas]] tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from reliability_dask.records.distributions import Copula, Correlation, Variable
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.variables import CopulaSummary
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.spelling import suggestion
from reliability_dask.study.schema.variables import CopulaTable, CorrelationTable
from reliability_dask.study.variables.formulas import Scope


def read_dependence(
    table: CorrelationTable | None, copulas: Sequence[CopulaTable], columns: Sequence[Variable], scope: Scope
) -> Correlation:
    """`columns` are those of x. A matrix has a row for each variable as written, a field's too."""
    names, by_name = list(scope.variables), {variable.name: variable for variable in columns}
    positions = {name: i for i, name in enumerate(by_name)}
    pairs = {} if table is None else _pairs(table, names)
    correlated = {names[i] for pair in pairs for i in pair}
    for name in (name for name in names if name in correlated):
        _check_unconditional(name, by_name, "correlation", "a correlation")
    firsts: dict[str, str] = {}
    read = []
    for place, copula in enumerate(copulas, 1):
        _check_members(copula, f"copulas[{place}].variables", names, by_name, correlated, firsts)
        firsts[copula.variables[1]] = copula.variables[0]
        read.append(_copula(copula, f"copulas[{place}]", positions, scope))
    placed = tuple((positions[names[i]], positions[names[j]], value) for (i, j), value in sorted(pairs.items()))
    return Correlation(placed, table.kind if table else "pearson", tuple(read))


def copula_summaries(case: Case) -> list[CopulaSummary]:
    names = [variable.name for variable in case.variables]
    return [
        CopulaSummary(variables=[names[c.first], names[c.second]], family=c.family, tau=c.tau, df=c.df)
        for c in case.correlation.copulas
    ]


def _check_unconditional(name: str, columns: Mapping[str, Variable], key: str, kind: str) -> None:
    if name not in columns:
        remedy = "To make it depend on a variable, name that in one of its keys."
        raise BadKey(key, f"{name} is a field, which cannot be in {kind}. {remedy}")
    if parents := columns[name].parents:
        remedy = "Put all its dependence into its keys."
        raise BadKey(key, f"{name} is conditional on {', '.join(parents)}, so it cannot be in {kind} too. {remedy}")


def _check_members(
    table: CopulaTable,
    key: str,
    names: Sequence[str],
    columns: Mapping[str, Variable],
    correlated: set[str],
    firsts: Mapping[str, str],
) -> None:
    """`firsts` holds what each second variable of the earlier copulas is conditional on."""
    if len(table.variables) != 2:
        remedy = 'Name two. More can be joined pair by pair, as in ["a", "b"] and ["a", "c"].'
        raise BadKey(key, f"it has {len(table.variables)} names. {remedy}")
    for name in table.variables:
        if name not in names:
            raise BadKey(key, f"{name!r} is not a variable. {suggestion(name, names)}")
        if name in correlated:
            remedy = 'Keep one of them. A correlation can be written as a further copula, with family = "gaussian".'
            raise BadKey(key, f"{name} is in both a copula and [correlation]. {remedy}")
        _check_unconditional(name, columns, key, "a copula")
    first, second = table.variables
    if first == second:
        raise BadKey(key, f"{first} is paired with itself. Name two different variables.")
    if second in firsts:
        remedy = f"A variable can come second only once, so put {second} first here, or remove a copula."
        raise BadKey(key, f"{second} is already conditional on {firsts[second]}, by another copula. {remedy}")
    root = first
    while root in firsts:
        root = firsts[root]
    if root == second:
        raise BadKey(key, f"other copulas already make {first} conditional on {second}. Remove one of them.")


def _copula(table: CopulaTable, key: str, positions: Mapping[str, int], scope: Scope) -> Copula:
    if table.family == "student" and table.df is None:
        raise BadKey(f"{key}.df", "missing. Give the degrees of freedom of Student's copula, such as 4.")
    if table.family != "student" and table.df is not None:
        raise BadKey(f"{key}.df", 'it is for family = "student" alone. Use that, or remove this key.')
    given = {"tau": table.tau, "df": table.df}
    formulas = tuple((k, scope.formula(text, f"{key}.{k}")) for k, text in given.items() if isinstance(text, str))
    first, second = (positions[name] for name in table.variables)
    return Copula(first, second, table.family, table.tau, table.df, formulas).given(scope.parameters)


def _pairs(table: CorrelationTable, names: Sequence[str]) -> dict[tuple[int, int], float]:
    if table.pairs is not None and table.matrix is not None:
        raise BadKey("correlation", "it has both pairs and matrix. Keep one.")
    pairs = _from_pairs(table.pairs or [], names) if table.matrix is None else _from_matrix(table.matrix, names)
    for (i, j), value in pairs.items():
        if not -1 < value < 1:
            raise BadKey(
                "correlation.pairs" if table.matrix is None else "correlation.matrix",
                f"{value:g} for {names[i]} and {names[j]} is not strictly between -1 and 1. "
                "Variables that move as one are better written as one variable.",
            )
    return {pair: value for pair, value in pairs.items() if value}


def _from_pairs(given: Sequence[Sequence[Any]], names: Sequence[str]) -> dict[tuple[int, int], float]:
    positions = {name: i for i, name in enumerate(names)}
    pairs: dict[tuple[int, int], float] = {}
    for pair in given:
        if [type(item) for item in pair] not in ([str, str, float], [str, str, int]) or not math.isfinite(pair[2]):
            raise BadKey("correlation.pairs", f'{pair!r} will not do. Write each pair as ["A", "B", 0.3].')
        for name in pair[:2]:
            if name not in positions:
                raise BadKey("correlation.pairs", f"{name!r} is not a variable. {suggestion(name, names)}")
        i, j = sorted(positions[name] for name in pair[:2])
        if i == j:
            raise BadKey("correlation.pairs", f"{pair[0]} is paired with itself. Name two different variables.")
        if pairs.setdefault((i, j), float(pair[2])) != pair[2]:
            raise BadKey("correlation.pairs", f"{pair[0]} and {pair[1]} are given twice. Keep one value.")
    return pairs


def _from_matrix(given: Sequence[Sequence[float]], names: Sequence[str]) -> dict[tuple[int, int], float]:
    size = len(names)
    if len(given) != size or any(len(row) != size for row in given):
        raise BadKey("correlation.matrix", f"give {size} rows of {size} numbers, in the variables' order.")
    matrix = np.array(given)
    if not np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-9):
        raise BadKey("correlation.matrix", "its diagonal is not 1. Give correlations, not covariances.")
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-9):
        raise BadKey("correlation.matrix", f"it is not symmetric for {names[i]} and {names[j]}. Make the two equal.")
    return {(i, j): given[i][j] for i, j in np.argwhere(np.triu(matrix, 1)).tolist()}
