"""The keys of a design: what is refused before any run, and what makes another case."""

import pytest

import reliability_dask as rd
from reliability_dask.study import load_study
from tests.support.studies import RS, cli, study, write

KEYS = {"solve_for": ["a", "b"], "bounds": {"a": [1, 3], "b": [1, 3]}, "minimise": "a * b", "target_beta": 3}


def never_run(a, b, R, S):
    raise AssertionError


def designed(derived=None, price=1, **keys):
    model = {"python": never_run, "limit_state": {"stress": "p", "sag": "q"}}
    keys = {key: value for key, value in ({"method": "design"} | KEYS | keys).items() if value is not None}
    return study(model, RS, parameters={"a": 2, "b": 2, "price": price}, **keys) | {"derived": derived or {}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bounds": {"a": [1, 3]}}, "analysis.bounds.b: missing"),
        ({"bounds": {"a": [1, 3], "b": [3, 1]}}, "analysis.bounds.b: 3 is not below 1"),
        ({"bounds": {"a": [1, 3], "b": [1]}}, "analysis.bounds.b"),
        ({"bounds": {"a": [1, 3], "b": [1, "3"]}}, "analysis.bounds.b"),
        ({"bounds": {"a": [1, 3], "b": [1, 3], "c": [1, 3]}}, "analysis.bounds.c: it is not in solve_for"),
        ({"bounds": [1, 3]}, "give a table"),
        ({"choices": {"a": [1, 2]}}, "analysis.bounds.a: a needs either"),
        ({"solve_for": ["a", "a"]}, "named twice"),
        ({"minimise": None}, "analysis.minimise: missing"),
        (
            {"minimise": "a * R"},
            "R is a random variable, and so has no one value. Use a parameter, or a key such as R.mean",
        ),
        ({"minimise": "w", "derived": {"w": "a * S"}}, "w depends on S, which is a random variable"),
        ({"minimise": "a + R.maen"}, "Did you mean R.mean"),
        ({"minimise": "2 * price"}, "does not depend on any design variable"),
        ({"minimise": "a < b"}, "it is a comparison"),
        ({"subject_to": ["a <= S"]}, "analysis.subject_to: S is a random variable"),
        ({"subject_to": ["a == b"]}, "not an inequality"),
        ({"target_beta": {"stress": 3, "sag": 2, "sagg": 1}}, "analysis.target_beta.sagg: it is not a limit state"),
        ({"target_beta": {"stress": 3}}, "no target for sag"),
        ({"target_beta": {"stress": 3, "sag": 50}}, "analysis.target_beta.sag"),
        ({"target_beta": None, "target_probability": {"stress": 0.1, "sag": 2}}, "analysis.target_probability.sag"),
        (dict.fromkeys(KEYS) | {"method": "form", "target_beta": {"stress": 3, "sag": 2}}, 'needs method = "design"'),
        ({"solve_for": ["a", "R.std"], "bounds": {"a": [1, 3], "R.std": [-1, 3]}}, "with R.std = -1"),
    ],
)
def test_refused_before_any_run(keys, words):
    with pytest.raises(rd.InputError) as refusal:
        load_study(designed(**keys))
    assert words in str(refusal.value)


def test_a_slip_in_the_cost_of_an_expression_names_the_file():
    content = study("a * b * R - S", parameters={"a": 2, "b": 2}, method="design", **KEYS | {"minimise": "a * bb"})
    ran = cli("run", write(content))
    assert ran.exit_code == 2
    assert "study.toml: analysis.minimise: 'bb' is not" in ran.output


def case_id(content):
    return load_study(content).record.cases[0].id


def test_whatever_changes_the_optimum_changes_the_case():
    priced = {"minimise": "cost", "derived": {"cost": "a + price * b"}}
    changes = [
        {},
        {"price": 2},
        {"derived": {"cost": "a + price * b**2"}},
        {"subject_to": ["a <= b"]},
        {"target_beta": {"stress": 3, "sag": 3}},
        {"target_beta": {"stress": 3, "sag": 2}},
    ]
    assert len({case_id(designed(**priced | change)) for change in changes}) == len(changes)


def test_one_size_is_the_same_case_however_it_is_written():
    bare = designed(solve_for="a", bounds=[1, 3], minimise=None)
    assert case_id(bare) == case_id(designed(solve_for=["a"], bounds={"a": [1, 3]}, minimise=None))
