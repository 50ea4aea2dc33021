"""Arrays into and out of every kind of model."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import reliability_dask as rd
from tests.models.single_runs import job, model_of, run_once, shell
from tests.support.studies import ROOT5, cli, script, solved, solver, study, write

FIELD = {"R": np.array([1.5, 1.234567890123456e-05]), "S": 2.0}


def python_model(kind, returned, **keys):
    source = f"import numpy as np\ndef g(R, S):\n    return {returned}\n"
    if kind == "child":
        return {"python": script("model.py", source) + ":g", **keys}
    exec(source, names := {})
    return {"python": names["g"], **keys}


def as_lists(attempt):
    return {name: np.asarray(value).tolist() for name, value in attempt.outputs.items()}


@pytest.mark.parametrize("kind", ["child", "direct"])
def test_a_python_models_arrays_are_kept_and_survive_a_lost_driver(kind):
    returned = "{'g': np.array([S]), 'a': R.__imul__(2), 'b': [(1, 2), (3, 4)], 'c': ['x'], 'd': [[1], [2, 3]]}"
    model, sent = model_of(python_model(kind, returned)), job(FIELD)
    expected = {"g": 2, "a": [3, 2.469135780246912e-05], "b": [1, 2, 3, 4]}
    assert as_lists(model.evaluate(sent, lambda: False)) == expected
    assert as_lists(model.recover(sent)) == expected
    assert FIELD["R"][0] == 1.5
    model.release()


@pytest.mark.parametrize(
    ("returned", "kind", "words"),
    [
        ("np.array([1, np.nan])", "not-finite", "nan at [1]"),
        ("np.ma.masked_less([1, 2], 2)", "not-finite", "nan at [0]"),
        ("[]", "bad-output", "not a number or an array"),
        ("np.array([True, False])", "bad-output", "not a number or an array"),
        ("np.array([1j, 2])", "bad-output", "not a number or an array"),
        ("{'a': [1, 2], 'b': [3, 4]}", "bad-output", "several outputs"),
        ("np.broadcast_to(1.0, 10**10)", "bad-output", "limit of 5,000,000 numbers"),
        ("dict.fromkeys('ab', np.zeros(3 * 10**6))", "bad-output", "limit of 5,000,000 numbers"),
    ],
)
def test_an_array_that_cannot_be_g(returned, kind, words):
    failure = run_once(python_model("direct", returned)).failure
    assert (failure.kind, words in failure.message) == (kind, True)


def test_lists_in_outputs_json_and_inputs_json():
    attempt = run_once(solver("out = {'g': S, 'a': R, 'b': [[1, 2], [3, 4]], 'c': [1, None]}"), FIELD)
    np.testing.assert_equal(as_lists(attempt), {"g": 2, "a": list(FIELD["R"]), "b": [1, 2, 3, 4], "c": [1, np.nan]})


def test_an_array_in_a_template_is_written_like_any_number():
    script("deck.j2", "{{ R }}|{{ R | join(', ') }}|{{ (2 * R)[0] }}|{% for r in R %}{{ '%.1f' % r }} {% endfor %}")
    model = model_of({"command": ["true"], "templates": {"deck": "deck.j2"}})
    one, two = "1.500000000000e+00", "1.234567890123e-05"
    assert model.decks.render(FIELD)["deck"].decode() == f"{one}\n{two}|{one}, {two}|3.000000000000e+00|1.5 0.0 "


def test_an_array_is_several_variables_to_a_dakota_driver():
    attempt = run_once({"command": shell("echo 1 > results.out"), "protocol": "dakota"}, FIELD)
    lines = [line.split() for line in Path("runs", attempt.folder, "params.in").read_text().splitlines()]
    assert [(float(value), tag) for value, tag in lines[:4]] == [
        (3, "variables"),
        (1.5, "R_1"),
        (FIELD["R"][1], "R_2"),
        (2, "S"),
    ]


REMESHED = """
    rows = [0.5 * S, -S] + [0.1 * S] * (3 + int(S * 1e6) % 5)
    print("stresses\\n" + "".join(f"{i} {s!r}\\n" for i, s in enumerate(rows)))
"""
TABLE = {"stress": {"file": "stdout", "after": "^stresses", "column": 2}}


@pytest.mark.slow
def test_a_table_whose_length_changes_gives_beta_and_is_probed():
    model = solver(REMESHED, outputs=TABLE, inputs=["S"], limit_state="1 - max(use)")
    file = write(study(model, verify=False, speculate=False) | {"derived": {"use": "abs(stress) / R"}})
    probe = json.loads(cli("check", file, "--probe", "--json", "--workers", 1).stdout)["probe"]
    assert (probe["outputs"]["stress"][:2], probe["derived"]["use"][:2]) == ([75, -150], [0.375, 0.75])
    shown = cli("check", file, "--probe", "--workers", 1).stdout
    assert ("stress = [75, -150, 15" in shown, "use = [0.375, 0.75" in shown) == (True, True)
    result = solved(file, "case.zarr", 1)
    assert (result["beta"], result["derived"]["use"][1]) == (approx(ROOT5, abs=1e-4), approx(1, abs=0.1))


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ({}, r"s\.pattern: missing\. Give a pattern, or for a table its column"),
        ({"after": "x"}, r"s\.column: missing"),
        ({"after": "x", "column": 0}, r"s\.column: 0 will not do.*counts from 1"),
        ({"after": "x", "column": True}, r"s\.column: true will not do"),
        ({"after": "(x", "column": 1}, r"s\.after: .*not a regular expression"),
        ({"after": "x*", "column": 1}, r"s\.after: it matches an empty line"),
        ({"pattern": "x", "column": 1}, "both pattern and column"),
        ({"pattern": "x", "all": True, "last": True}, "both all and last"),
        ({"pattern": "x", "empty": 0}, r"s\.empty: it describes a table"),
        ({"column": 1, "until": "(x"}, r"s\.until: .*not a regular expression"),
        ({"colum": 1}, "Did you mean column"),
    ],
)
def test_an_output_that_cannot_be_read_is_bad_input(output, words):
    with pytest.raises(rd.InputError, match=words):
        model_of({"command": ["true"], "outputs": {"s": {"file": "job.dat", **output}}})


@pytest.mark.parametrize(
    "model",
    [{"python": lambda A: A}, {"command": ["true"], "inputs": ["A"]}, {"command": ["true"], "templates": {"in": "t"}}],
)
def test_a_derived_input_that_lacks_a_name_is_blamed_itself(model):
    Path("t").write_text("{{ A }}")
    with pytest.raises(rd.InputError, match=r"derived\.A: the model reads it, but it needs SS.*Did you mean S\?"):
        solved(study(model) | {"derived": {"A": "2 * half", "half": "SS / 2"}})
