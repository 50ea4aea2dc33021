"""A function that takes arrays is worked out in the driver."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import reliability_dask as rd
from reliability_dask.driver.scheduling.workers import Workers
from reliability_dask.store import read_snapshot
from tests.support.studies import ROOT5, RS, cli, lognormal, script, solved, study, write


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch, request):
    if "single_runs" not in request.node.name:
        monkeypatch.setattr(Workers, "start", lambda self: pytest.fail("workers were started"))


def vectorised(function, **keys):
    return {"python": function, "vectorised": True, **keys}


@pytest.mark.parametrize(
    "analysis",
    [
        {},
        {"method": "sorm"},
        {"method": "probability"},
        {"method": "inverse-form", "target_beta": 3.0},
        {"method": "design", "solve_for": "k", "bounds": [0.5, 3], "target_beta": 3.0},
        {"method": "contour", "target_beta": 3.0},
    ],
    ids=lambda analysis: analysis.get("method", "form"),
)
def test_every_method_gives_what_the_expression_gives(analysis):
    variables, given = {"R": lognormal(200, 0.1), "S": lognormal(120, 0.2)}, {"parameters": {"k": 1.0}, **analysis}
    own = rd.run(study(vectorised(lambda R, S, k: k * R - S), variables, **given), "s.zarr")[0]
    plain = rd.run(study("k * R - S", variables, **given))[0]
    assert own.converged, own.message
    for key in ("beta", "g", "design", "evaluations"):
        assert getattr(own, key) == pytest.approx(getattr(plain, key))
    snapshot = read_snapshot("s.zarr")
    assert not [*snapshot.evaluations(), *snapshot.expression_values()]


def test_named_outputs_arrays_and_derived_inputs():
    def bars(load):
        load *= 2  # its arguments are its own
        return {"stress": np.outer(load, [0.4, 1.0, 0.7]), "factor": 1.0, "label": "bars"}

    content = study({"python": bars, "vectorized": True, "limit_state": "factor * R - stress"}, verify=False)
    result = rd.run(content | {"derived": {"load": "S / 2"}})[0]
    assert result.beta == pytest.approx(ROOT5)
    assert result.outputs["stress"] == pytest.approx([64, 160, 112], rel=1e-3)


def test_a_cost_may_read_an_output():
    model = vectorised(lambda R, S, k: {"g": k * R - S, "mass": 7 * k}, limit_state="g")
    keys = {"method": "design", "solve_for": ["k"], "bounds": {"k": [0.5, 3]}, "target_beta": ROOT5, "verify": False}
    result = rd.run(study(model, parameters={"k": 2.0}, minimise="mass", **keys))[0]
    assert result.design["k"] == pytest.approx(1.0, abs=1e-3)


def test_points_without_a_value_count_as_crashed():
    model = vectorised(lambda R, S: np.where(S < 135, np.nan, R - S))
    result = rd.run(study(model, method="probability"))[0]
    assert result.sampling["crashed"] > 0


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda R, S: np.max(R - S), "is a single number"),
        (lambda R, S: np.array([R - S, R - 2 * S]), r"has the shape \(2, 23\)"),
        (lambda R, S: (R - S)[:-1], r"has the shape \(22,\)"),
        (lambda R, S: None, "NoneType"),
        (lambda R, S: R - S[:, None], "mixes its points"),
        (lambda R, S: R - S.mean(), "mixes its points"),
        (lambda R, S: np.sort(R - S), "mixes its points"),
        (lambda R, S: {"g": np.min([R - S, R - 100])}, "mixes its points"),
        (lambda R, S: R - S * (1.2 if (S > 175).any() else 1), "mixes its points"),
        (lambda R, S: R - S if R > 0 else -1, r"ValueError: The truth value.*line \d+ of test_vectorised.py"),
        (lambda R, S: {"a": R, "b": S}, "several outputs"),
    ],
)
def test_a_function_that_is_not_vectorised_is_refused_before_there_is_a_store(function, words):
    with pytest.raises(rd.InputError, match=words):
        rd.run(study(vectorised(function)), "s.zarr")
    assert not Path("s.zarr").exists()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"expression": "R - S", "vectorised": True}, "model.vectorised: it has no meaning"),
        (vectorised(lambda R, S: R - S, retries=2), "model.retries: it has no meaning"),
        (vectorised(lambda S: {"load": S}, limit_state="R - laod"), "needs laod"),
        (vectorised(lambda R, S: {"R": R / 2, "load": S}, limit_state="R - load"), "both an input and an output"),
        (vectorised("nowhere.py:g"), "there is no"),
    ],
)
def test_bad_keys(model, words):
    with pytest.raises(rd.InputError, match=words):
        rd.run(study(model))


def test_a_result_is_reused_until_the_code_or_its_data_change():
    def beta():
        before = set(sys.modules), sys.path[:]
        ran = cli("run", "sub/study.toml", "--json")
        assert ("helper" in sys.modules, sys.path) == ("helper" in before[0], before[1])
        return json.loads(ran.stdout)["cases"][0]["beta"], len(read_snapshot("case.zarr").runs)

    write(study(vectorised("model.py:g"), verify=False), "sub/study.toml")
    source = "import helper\ndef g(R, S):\n    print('hello')\n    return helper.margin(R, S) - float(open('d').read())"
    script("sub/model.py", source)
    script("sub/helper.py", "def margin(R, S): return R - S")
    Path("sub/d").write_text("0")
    assert beta() == beta() == (pytest.approx(ROOT5), 1)
    Path("sub/d").write_text("25")
    assert beta() == (pytest.approx(ROOT5 / 2), 2)
    script("sub/helper.py", "def margin(R, S): return R - S + 50")
    assert beta() == (pytest.approx(1.5 * ROOT5), 3)


def test_a_change_that_shows_only_far_in_the_tail_is_noticed():
    def result(cut):
        model = vectorised(lambda R, S: np.where(cut < S, -1.0, R - S + 100))
        return rd.run(study(model, method="probability"), "s.zarr")[0]

    assert result(1000).beta > 6
    assert result(195).beta == pytest.approx(4.5, abs=0.1)


def test_a_limit_holds_it_and_raising_that_goes_on():
    def run(limit):
        return rd.run(study(vectorised(lambda R, S: R - S**2 / 150), max_evaluations=limit), "s.zarr")[0]

    assert run(5).status == "limit-reached"
    assert run(10**6).beta == rd.run(study("R - S**2 / 150"))[0].beta


def test_the_key_can_be_added_to_a_study_that_has_single_runs():
    def margin(R, S):
        return R - S

    assert solved(study(margin, RS, verify=False), "s.zarr")["evaluations"]
    assert rd.run(study(vectorised(margin)), "s.zarr")[0].sampling["trusted"]


def test_single_runs_that_take_microseconds_are_told_of_the_key_once(caplog):
    def instant(R, S):
        return R - S

    def slow(R, S):
        time.sleep(0.002)
        return R - S

    for model in (slow, instant, instant):
        solved(study(model, verify=False))
    (hint,) = [message for message in caplog.messages if "vectorised = true" in message]
    assert "instant" in hint
