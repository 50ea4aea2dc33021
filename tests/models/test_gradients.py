"""A solver's own derivatives, as far as the model's side goes."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import reliability_dask as rd
from reliability_dask.driver import RunOptions
from reliability_dask.driver.commands.checking import check_study
from reliability_dask.study import load_study
from tests.models.single_runs import job, model_of, shell
from tests.support.studies import script, solved, study

nan = np.nan
POINT = {"R": 200.0, "S": 150.0}


def jacobians(table, inputs=POINT):
    model = model_of(table)
    attempt = model.evaluate(job(inputs), lambda: False)
    model.release()
    assert attempt.failure is None
    return model.inputs, model.jacobians(inputs, attempt.outputs)


def returning(**outputs):
    return {"python": lambda R, S: outputs, "gradients": {"g": "dg"}}


@pytest.mark.parametrize(
    ("outputs", "expected"),
    [
        ({"dg": [1, -1], "g": 5}, [[1, -1]]),
        ({"g": 5, "dg": np.array([1.0])}, [[1, nan]]),
        ({"g": 5, "dg": [None, -1]}, [[nan, -1]]),
        ({"g": 5, "dg": [np.inf, -1]}, [[nan, -1]]),
        ({"g": 5}, [[nan, nan]]),
        ({"dg": [[1, 2], [3, 4], [5, 6]], "g": [7, 8, 9]}, [[1, 2], [3, 4], [5, 6]]),
    ],
)
def test_what_a_solver_leaves_out_is_nan(outputs, expected):
    np.testing.assert_array_equal(jacobians(returning(**outputs))[1]["g"], expected)


def test_an_array_input_has_a_column_for_each_element():
    found = jacobians(returning(g=5, dg=[1, 2, 3]), {"R": np.ones(2), "S": 1.0})
    assert found[1]["g"].tolist() == [[1, 2, 3]]


def test_a_gradient_that_does_not_fit_names_the_order():
    with pytest.raises(rd.InputError, match=r"model\.gradients\.g: dg has 3 numbers.*Give 2, in the order R, S"):
        jacobians(returning(g=5, dg=[1, 2, 3]))


def test_the_order_is_that_of_inputs_or_of_the_signature():
    script("model.py", "def g(S, R):\n    return {'g': R - S, 'dg': [-1, 1]}")
    table = {"python": "model.py:g", "gradients": {"g": "dg"}}
    assert jacobians(table)[0] == ("S", "R")
    assert model_of(table | {"inputs": ["R", "S"]}).inputs == ("R", "S")
    assert model_of({"python": "model.py:g"}).inputs == ("R", "S")


@pytest.mark.parametrize(
    ("results", "keys", "expected"),
    [
        ("5\n[ 1.0D+00 -1 ]", {}, {"response_fn_1": [[1, -1]]}),
        ("5 f\n[1 -1]\n[[ 0 0\n 0 0 ]]", {"limit_state": "f"}, {"f": [[1, -1]]}),
        ("5 b 6 a [1 2] [3 4]", {"responses": ["a", "b"], "limit_state": "a - b"}, {"a": [[3, 4]], "b": [[1, 2]]}),
    ],
)
def test_a_dakota_driver_is_asked_for_them(results, keys, expected):
    driver = shell(f"grep -q ' 3 ASV_1' params.in && echo '{results}' > results.out")
    found = jacobians({"command": driver, "protocol": "dakota", "gradients": True, **keys})[1]
    assert {name: matrix.tolist() for name, matrix in found.items()} == expected


@pytest.mark.parametrize(
    ("outputs", "words"),
    [({"g": 5, "dG": [1, -1]}, "gave no dg, so differences will be used"), ({"g": 5, "dg": [1]}, "dg leaves out S")],
)
def test_the_probe_says_what_the_gradients_lack(outputs, words):
    with ThreadPoolExecutor(1) as executor:
        options = RunOptions(workers=1, executor=executor)
        (warning,) = check_study(load_study(study(returning(**outputs))), options, Path("s.zarr"))["warnings"]
    assert words in warning


OUTPUTS = {name: {"file": "stdout", "pattern": name} for name in ("g", "dg")}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"gradients": True}, "true is for a Dakota driver"),
        ({"gradients": {"g": "dg"}, "protocol": "dakota"}, "Write true"),
        ({"gradients": ["dg"]}, 'as in { tip = "dtip" }'),
        ({"gradients": {"g": "dgg"}, "outputs": OUTPUTS}, r"gradients\.g: dgg is not an output.*Did you mean dg"),
        ({"gradients": {"R": "dR"}}, "R is not an output"),
        ({"gradients": {"a": "d", "b": "d"}}, "named twice"),
    ],
)
def test_bad_gradients(keys, words):
    with pytest.raises(rd.InputError, match=words):
        model_of({"command": ["true"], **keys})


@pytest.mark.parametrize("gradients", [{"G": "dm"}, {"m": "dm"}])
def test_with_no_limit_state_another_outputs_gradients_do_not_stand_for_gs(gradients):
    def model(R, S):
        return {"m": [R, S], "g": R - S, "dm": [1, 0, 0, 1]}

    plain = solved(study(model), workers=1)
    case = solved(study({"python": model, "gradients": gradients}), workers=1)
    assert case["beta"] == pytest.approx(plain["beta"])
    assert case["evaluations"] < 2 * plain["evaluations"]


def test_the_probe_does_not_blame_the_deck_for_an_input_that_goes_round_it():
    Path("deck.j2").write_text("{{ S }}")
    model = {"command": shell("cp inputs.json outputs.json"), "templates": {"deck": "deck.j2"}, "inputs": ["R", "S"]}
    model["outputs"] = {name.lower(): {"file": "outputs.json", "pattern": rf'"{name}": ([^,\s]+)'} for name in "RS"}
    with ThreadPoolExecutor(1) as executor:
        options = RunOptions(workers=1, executor=executor)
        probe = check_study(load_study(study(model | {"limit_state": "r - s"})), options, Path("s.zarr"))["probe"]
    assert (probe["unchanged_deck"], probe["unchanged_output"]) == ([], [])
