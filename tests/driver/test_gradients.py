import numpy as np
import pytest

from tests.support.studies import lognormal, solved, study

VARIABLES = {name: lognormal(10, 0.1) for name in "abcdef"} | {"R": lognormal(450, 0.05)}


def model(spoil=lambda slopes: slopes, log=None):
    def response(a, b, c, d, e, f):
        if log is not None:
            log.append(a)
        return {"s": a * b + c**2 + d * e + 3 * f, "ds": spoil(np.array([b, a, 2 * c, e, d, 3.0]))}

    return response


def with_gradients(function, limit_state="R - s", **analysis):
    return study({"python": function, "limit_state": limit_state, "gradients": {"s": "ds"}}, VARIABLES, **analysis)


@pytest.fixture(scope="module", params=["hlrf", "auto"])
def search(request):
    return request.param


@pytest.fixture(scope="module")
def plain(search):
    return solved(study({"python": model(), "limit_state": "R - s"}, VARIABLES, search=search, verify=False), workers=1)


def test_gradients_save_the_runs_of_differences(search, plain):
    log = []
    case = solved(with_gradients(model(log=log), search=search, verify=False), workers=1)
    assert case["beta"] == pytest.approx(plain["beta"], abs=1e-3)
    assert case["warnings"] == []
    assert case["evaluations"] == len(log) <= plain["evaluations"] / 2
    assert case["cost"]["checks"] >= 1


@pytest.mark.parametrize("spoil", [lambda s: s[:4], lambda s: np.r_[np.nan, s[1:]], lambda s: s * np.nan])
def test_an_input_that_the_solver_leaves_out_gets_a_difference(search, plain, spoil):
    case = solved(with_gradients(model(spoil), search=search, verify=False))
    assert case["beta"] == pytest.approx(plain["beta"], abs=1e-3)
    assert case["warnings"] == []


@pytest.mark.parametrize(
    "spoil", [np.negative, np.flip, lambda s: 1.2 * s, lambda s: s * [1, 1, 1, 1, 0.5, 1], np.zeros_like]
)
def test_wrong_gradients_are_named_and_not_used(search, plain, spoil):
    case = solved(with_gradients(model(spoil), search=search, verify=False))
    assert case["beta"] == pytest.approx(plain["beta"], abs=1e-3)
    assert [warning for warning in case["warnings"] if "gradient of s disagrees" in warning]


def test_an_array_has_a_gradient_for_each_element(search):
    def members(a, b):
        return {"s": [a * b, 30 * a + b], "ds": [[b, a], [30, 1]]}

    variables = {name: VARIABLES[name] for name in "abR"}
    content = with_gradients(members, "R - max(s)", search=search) | {"variables": variables}
    exact = solved(study("R - 30 * a - b", variables))
    case = solved(content)
    assert case["beta"] == pytest.approx(exact["beta"], abs=1e-3)
    assert case["warnings"] == []


@pytest.mark.slow
def test_a_case_with_gradients_resumes_and_repeats_no_run(search):
    log = []
    held = solved(with_gradients(model(lambda s: s[:5], log), search=search, max_evaluations=4), "s.zarr", 1)
    assert held["status"] == "limit-reached"
    case = solved(with_gradients(model(lambda s: s[:5], log), search=search), "s.zarr", 1)
    assert case["status"] == "converged"
    assert case["evaluations"] == len(log)
