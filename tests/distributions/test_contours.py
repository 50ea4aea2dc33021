import numpy as np
import pytest
from benchmarks.transforms import RESONANCE, SEA
from pytest import approx
from scipy.special import ndtri

import reliability_dask as rd
from reliability_dask.distributions import transform_of
from reliability_dask.study import load_study
from tests.distributions.examples import contour
from tests.support.studies import RS, UNIT, cases, normal, solved, study


def in_u(content, result):
    return transform_of(load_study(content).base).x_to_u([[*state.values()] for state in result["contour"]])


def motion(Hs, Tz):
    return {"heave": Hs / np.hypot(1 - (7.5 / Tz) ** 2, 0.06 * 7.5 / Tz), "steepness": Hs / Tz**2}


def test_the_states_go_evenly_round_the_circle():
    result = solved(content := contour(points=36))
    u = in_u(content, result)
    assert np.hypot(*u.T) == approx(result["beta"])
    assert np.degrees(np.unwrap(np.arctan2(u[:, 1], u[:, 0]))) == approx(np.arange(0, 360, 10), abs=5)
    assert (result["status"], result["evaluations"], result["warnings"]) == ("converged", 0, [])


def test_three_variables_cover_the_sphere():
    result = solved(content := contour(SEA | {"wind": normal("2 * Hs", 2)}, points=200))
    ways = in_u(content, result) / result["beta"]
    assert np.linalg.norm(ways, axis=1) == approx(np.ones(200))
    probes = np.random.default_rng(1).normal(size=(2000, 3))
    assert np.degrees(np.arccos((probes @ ways.T).max(axis=1) / np.linalg.norm(probes, axis=1))).max() < 15
    greatest = solved(contour(content["variables"], method="inverse-form", maximise="wind"))["response"]
    assert max(state["wind"] for state in result["contour"]) == approx(greatest, rel=1e-5)


def test_a_sweep_of_return_periods():
    content = contour(return_period=None) | {"sweep": {"grid": {"return_period": [1, 25, 100]}}}
    found = cases(content)
    assert [case["beta"] for case in found] == approx(-ndtri(3 / (np.array([1, 25, 100]) * 365.25 * 24)))
    assert found[1]["contour"] == solved(contour(return_period=25))["contour"]


def test_a_return_period_is_a_target_like_any_other():
    ids = [
        load_study(study(method="inverse-form", **target)).record.cases[0].id
        for target in ({"target_probability": 0.02}, {"return_period": 50, "state_duration": "1 year"})
    ]
    assert ids[0] == ids[1]


def test_a_parameter_may_still_be_called_return_period():
    content = study(
        "R - S - return_period", parameters={"return_period": 0}, sweep={"grid": {"return_period": [0, 25]}}
    )
    assert [case["beta"] for case in cases(content)] == approx([5**0.5, 5**0.5 / 2], abs=1e-4)


@pytest.mark.parametrize("workers", [2, 72])
def test_a_model_is_run_along_it_and_its_worst_point_is_found(workers):
    result = solved(contour(maximize="heave", verify=False) | {"model": {"python": motion}}, workers=workers)
    assert result["response"] == approx(127.787, abs=0.01)
    assert "g" not in result
    for state in result["contour"]:
        outputs = motion(state["Hs"], state["Tz"])
        assert state == approx({"Hs": state["Hs"], "Tz": state["Tz"], **outputs, "response": outputs["heave"]})
    assert max(state["response"] for state in result["contour"]) <= result["response"]


def test_a_limit_state_along_it():
    result = solved(contour() | {"model": {"expression": f"100 - {RESONANCE}"}})
    assert result["g"] == approx(100 - 127.787, abs=0.01)
    assert result["g"] <= min(state["g"] for state in result["contour"])


def test_a_smooth_response_is_settled_in_one_round_after_the_ring():
    content = contour(maximise="steepness", verify=False) | {"model": {"python": motion}}
    assert solved(content, workers=72)["rounds"] == 2


def test_each_limit_state_of_a_system_has_its_column():
    result = solved(contour() | {"model": {"expression": {"high": "20 - Hs", "long": "18 - Tz"}}})
    assert list(result["contour"][0]) == ["Hs", "Tz", "high", "long"]
    assert result["g"] == approx(min(state["long"] for state in result["contour"]), abs=1e-3)


def test_states_without_a_value_are_kept_and_warned_of():
    def model(u1, u2):
        if u2 < -2.9:
            raise rd.Collapse
        return u1 if u1 > -2.9 else np.nan

    result = solved(contour(UNIT, target_beta=3, points=8, maximise="output") | {"model": {"python": model}})
    assert [state["response"] is None for state in result["contour"]] == [False] * 4 + [True, False, True, False]
    assert "1 of the contour's 8 states have no value" in result["warnings"][0]
    assert "collapsed in 1" in result["warnings"][1]


@pytest.mark.parametrize(
    ("keys", "model", "response"),
    [
        ({"maximise": "R - S"}, {}, 50 + 3 * 500**0.5),
        ({"minimise": "R - S  # the margin"}, {}, 50 - 3 * 500**0.5),
        ({"maximise": "2 * output"}, {"expression": "S"}, 360),
        ({"minimise": "resistance"}, {"expression": {"resistance": "R", "load": "S"}}, 140),
        ({"maximise": "output"}, {"python": lambda R, S: np.array([R - 100, S, 0.0])}, 180),
    ],
)
def test_inverse_form_gives_the_extreme_response(keys, model, response):
    content = {"variables": RS, "model": model, "analysis": {"method": "inverse-form", "target_beta": 3, **keys}}
    result = solved(content)
    assert result["response"] == approx(response, rel=1e-4)
    assert result["design_points"][0]["response"] == result["response"]
