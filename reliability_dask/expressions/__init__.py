"""Arithmetic written by users, on numbers and arrays, for a whole batch of points at once.

Nothing reaches `eval` or Python's parser, nothing recurses, and every number is a float, so the time and memory
that an expression takes are bounded by its length and that of its arrays.
"""

from reliability_dask.expressions.derived import Derived
from reliability_dask.expressions.expression import Expression
from reliability_dask.expressions.parser import NAME, parse_expression, parse_inequality

__all__ = ["NAME", "Derived", "Expression", "parse_expression", "parse_inequality"]
