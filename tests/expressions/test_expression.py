import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_dask.expressions import parse_expression
from reliability_dask.records.errors import BadKey

ATOMS = st.sampled_from(["a", "b", "2.5", "3", "pi"])
TREES = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*"), inner).map(" ".join),
        st.tuples(st.sampled_from(["(", "-(", "abs(", "cos("]), inner).map(lambda pair: "".join(pair) + ")"),
        inner.map(lambda text: f"({text}) ** 2 / b"),
        st.tuples(inner, inner).map(lambda pair: f"max({pair[0]}, {pair[1]})"),
    ),
    max_leaves=8,
)


def value(text, **values):
    return parse_expression(text, "model.expression").evaluate(values, 1)[0]


@given(TREES)
def test_it_agrees_with_python(text):
    assert value(text, a=0.7, b=-1.3) == pytest.approx(eval(text, vars(math) | {"a": 0.7, "b": -1.3}), abs=1e-9)


@given(st.text("ab1.e+-*/()<=,' _[]", max_size=12))
def test_any_text_is_a_number_or_a_clear_fault(text):
    try:
        assert isinstance(value(text, **dict.fromkeys(parse_expression(text, "k").names, 1.0)), float)
    except BadKey as fault:
        assert fault.problem


@pytest.mark.parametrize(
    "text",
    ["__import__('os').getcwd()", "a.real", "[a]", "a[0:2]", "a[0)", "(a]", "a[0, 1]", "lambda: 1", "(" * 10_000 + "a"],
)
def test_what_is_not_arithmetic_is_refused(text):
    with pytest.raises(BadKey):
        parse_expression(text, "model.expression")


@pytest.mark.parametrize("text", ["log(-a)", "1 / (a - 1)", "9 ** 9 ** 9", "min(1, sqrt(-a))"])
def test_an_undefined_value_is_never_a_number(text):
    assert math.isnan(value(text, a=1.0))
