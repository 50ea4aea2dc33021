"""Systems and sensitivities."""

import copy

import pytest
from pytest import approx
from scipy.stats import multivariate_normal, norm

from tests.support.studies import UNIT, lognormal, normal, solved, study

MODES = {"a": "2.5 - u1", "b": "100 * (2 - 0.6 * u1 - 0.8 * u2)"}
BOTH = multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]]).cdf([-2.5, -2])


@pytest.mark.parametrize(
    ("kind", "truth", "governing"), [("series", norm.sf(2.5) + norm.sf(2) - BOTH, "b"), ("parallel", BOTH, "a")]
)
def test_a_system(kind, truth, governing):
    result = solved(study({"expression": MODES, "system": kind}, UNIT, sampling={}))
    assert result["system"]["failure_probability"] == approx(truth, rel=0.01)
    assert result["system"]["governing"] == governing
    assert result["sampling"]["failure_probability"] == approx(truth, rel=0.3)


def test_limit_states_share_each_model_run():
    seen = []

    def model(u1, u2):
        seen.append((u1, u2))
        return {"p": u1, "q": 0.6 * u1 + 0.8 * u2}

    result = solved(study({"python": model, "limit_state": {"a": "2.5 - p", "b": "2 - q"}}, UNIT))
    assert [point["limit_state"] for point in result["design_points"]] == ["b", "a"]
    assert len(seen) == len(set(seen)) == result["evaluations"]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 64])
@pytest.mark.parametrize("correlation", [None, {"pairs": [["R", "S", 0.4], ["S", "T", -0.3]]}])
def test_sensitivities_match_reruns(correlation, workers):
    variables = {"R": lognormal(9, 0.2), "S": {"distribution": "gumbel", "mean": 2, "std": 0.5}, "T": normal(1, 0.2)}
    model = {"python": lambda S, T, c: S * T**c, "limit_state": "k * R**1.5 / 3 - output"}
    base = study(model, variables, parameters={"k": 1.1, "c": 1.3}, correlation=correlation, sensitivities=["c"])
    slopes = solved(base, workers=workers)["sensitivities"]
    slopes = {key: slope for key, slope in slopes.items() if "(" not in key}
    assert len(slopes) == 8
    for key, slope in slopes.items():
        betas = []
        for factor in (1.005, 0.995):
            changed = copy.deepcopy(base) | {"analysis": {"tolerance_beta": 1e-8, "tolerance_u": 1e-4, "verify": False}}
            table, name = (changed["variables"][key[0]], key[2:]) if "." in key else (changed["parameters"], key)
            value = table[name]
            table[name] *= factor
            betas.append(solved(changed, workers=16)["beta"])
        assert slope == approx((betas[0] - betas[1]) / (0.01 * value), rel=0.01), key


def test_only_a_parameter_inside_the_model_costs_runs():
    model = {"python": lambda S, c: c * S, "limit_state": "k * R - output"}
    fixed = solved(study(model | {"limit_state": "R - output"}, parameters={"c": 1}, verify=False))
    outside = solved(study(model, parameters={"k": 1, "c": 1}, verify=False))
    inside = solved(study(model, parameters={"k": 1, "c": 1}, sensitivities=["c"], verify=False))
    assert "k" in outside["sensitivities"]
    assert "c" not in outside["sensitivities"]
    assert outside["evaluations"] == fixed["evaluations"] == inside["evaluations"] - 2
    assert inside["rounds"] == outside["rounds"] + 1


def test_a_variable_of_a_mode_that_cannot_fail_is_not_called_inert():
    variables = {"a": normal(), "b": {"distribution": "uniform", "lower": 0, "upper": 1}}
    result = solved(study({"expression": {"m": "3 - a", "n": "2 - b"}, "system": "series"}, variables))
    assert result["beta"] == approx(3)
    assert not any("never moved" in warning for warning in result["warnings"])
