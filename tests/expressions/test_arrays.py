import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_dask.expressions import Derived, parse_expression, parse_inequality
from reliability_dask.expressions.pieces import pieces_of
from reliability_dask.records.errors import BadKey

# As many rows as elements, so that a number taken for an array would go unnoticed by its shape.
VALUES = {
    "a": np.array([[1.0, -5, 3], [2, 4, -1], [0, 1, 2]]),
    "b": np.ones((3, 2)),
    "x": np.array([1.0, 2, 3]),
    "k": 1.0,
}


def value(text):
    return parse_expression(text, "key").evaluate(VALUES, 3).tolist()


def derived(**texts):
    return Derived({name: parse_expression(text, f"derived.{name}") for name, text in texts.items()})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a * x", [[1, -5, 3], [4, 8, -2], [0, 3, 6]]),
        ("max(a, x)", [[1, 1, 3], [2, 4, 2], [3, 3, 3]]),
        ("max(abs(a)) - min(a)", [10, 5, 2]),
        ("sum(a) + mean(b)", [0, 6, 4]),
        ("-a[0] ** 2 + (2 * a)[-1]", [5, -6, 4]),
        ("a[k] + a[x - 1]", [-4, 8, 3]),
        ("sum(where(a > 0, a, 0))", [4, 6, 3]),
    ],
)
def test_arrays_go_element_by_element(text, expected):
    assert value(text) == expected


def test_the_normal_functions():
    assert value("normal_quantile(normal_cdf(-2 * x)) + erf(k)") == pytest.approx(math.erf(1) - 2 * VALUES["x"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a + b", "a has 3, b has 2.*equally long"),
        ("a[3]", "outside an array of 3.*0 to 2"),
        ("a[0.5]", "whole number"),
    ],
)
def test_arrays_that_do_not_fit_are_named(text, words):
    with pytest.raises(BadKey, match=f"^key: .*{words}"):
        value(text)


def test_derived_values_come_in_any_order_and_can_be_written_out():
    table = derived(use="stress / 2  # half", stress="abs(a) * x")
    assert table.extended(VALUES, ["use"], 3)["use"][1].tolist() == [2, 4, 1]
    assert table.behind(["use", "k"]) == ("k", "a", "x")
    assert table.written_out(parse_expression("1 - max(use)", "key")) == "1 - max(((abs(a) * x) / 2))"


def test_an_inequality_gives_a_margin_for_each_link():
    margins = parse_inequality("1 <= (h + 1) / max(X.mean, 2) < 4", "key")
    assert [margin.evaluate({"h": 5.0, "X.mean": 1.0}, 1)[0] for margin in margins] == [2, 1]
    assert parse_inequality("-h >= 2 * b", "key")[0].evaluate({"h": 1.0, "b": 2.0}, 1)[0] == -5
    with pytest.raises(BadKey, match="not an inequality"):
        parse_inequality("h - b", "key")


@pytest.mark.parametrize(
    ("text", "kind", "names"),
    [
        ("1 - max(use)", "min", ["use[0]", "use[0]", "use[1]", "use[1]", "use[2]", "use[2]"]),
        ("x / max(a) - 1", "min", ["a[0]", "a[1]", "a[2]"]),
        ("5 - a", "min", ["a[0]", "a[1]", "a[2]"]),
        ("min(x - 1, 2 * k, min(b))", "min", ["x - 1", "2 * k", "b[0]", "b[1]"]),
        ("max(x, min(a))", "max", ["x", "min(a)"]),
        ("4 - abs(x)", "min", ["4 - abs(x)"] * 2),
    ],
)
def test_pieces_are_named_as_the_user_wrote_them(text, kind, names):
    pieces = pieces_of(parse_expression(text, "key"), derived(use="abs(a) / x"), VALUES, 3)
    assert (pieces.kind, pieces.names) == (kind, names)


TREES = st.recursive(
    st.sampled_from(["a", "x", "k", "2"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(lambda parts: f"({' '.join(parts)})"),
        st.tuples(st.sampled_from(["abs", "-", "min", "max", "sum", "cos", "sqrt"]), inner).map(
            "{0[0]}({0[1]})".format
        ),
        st.tuples(st.sampled_from(["min", "max"]), inner, inner).map("{0[0]}({0[1]}, {0[2]})".format),
        inner.map("{}[-1]".format),
    ),
    max_leaves=8,
)


@given(st.lists(TREES, min_size=10, max_size=10), st.integers(0, 100))
def test_g_is_always_the_least_or_greatest_of_its_pieces(texts, seed):
    random = np.random.default_rng(seed)
    values = {"a": random.normal(size=(5, 4)), "x": random.normal(size=5), "k": 1.5}
    for expression in (parse_expression(text, "key") for text in texts):
        g = expression.evaluate(values, 5).reshape(5, -1).min(axis=1)
        if pieces := pieces_of(expression, Derived(), values, 5):
            extreme = (np.fmin if pieces.kind == "min" else np.fmax).reduce(pieces.values, axis=1)
            assert extreme[np.isfinite(g)] == pytest.approx(g[np.isfinite(g)])


@pytest.mark.parametrize(
    ("start", "step", "most"),
    [
        ("x", "max(1.05 * {0}, {0} + k)", 4096),
        ("x", "{0} + abs(x - {1})", 4096),
        ("a", "{0} + abs(x - {1})", 4096),
        ("x", "max(1.05 * {0}, {0} + a)", 5 * 60 * 500),
    ],
)
def test_the_pieces_of_a_long_chain_are_bounded(start, step, most):
    chain = {f"d{i + 1}": step.format(f"d{i}" if i else start, i) for i in range(60)}
    random = np.random.default_rng(0)
    values = {"a": random.random((3, 500)), "x": random.random(3), "k": 0.02}
    expression, named = parse_expression("100 - d60", "key"), derived(**chain)
    pieces = pieces_of(expression, named, values, 3)
    g = expression.evaluate(named.extended(values, ["d60"], 3), 3).reshape(3, -1).min(axis=1)
    assert len(pieces.names) <= most
    assert np.nanmin(pieces.values, axis=1) == pytest.approx(g)
