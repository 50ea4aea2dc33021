"""At the defaults, it is the true probabilities that meet the targets."""

import math

import numpy as np
import pytest
from benchmarks import design
from benchmarks.blackbox import solve
from pytest import approx
from scipy.optimize import minimize_scalar
from scipy.stats import chi2, norm

import reliability_dask as rd
from tests.design.test_optimum import APART, optimised
from tests.support.studies import UNIT, cases, cli, normal, solved, study

BALL = {f"u{i}": normal() for i in range(5)}


def is_on_target(beta, target):
    return -design.BELOW <= beta - target <= design.ABOVE


def ball(model="r - sqrt(u0**2 + u1**2 + u2**2 + u3**2 + u4**2)", **keys):
    """FORM's β is r, and the true one is far lower."""
    keys = {"method": "design", "solve_for": "r", "target_beta": 3} | keys
    return study(model, BALL, parameters={"r": 4}, **keys)


def beta_of_ball(r):
    return norm.isf(chi2.sf(r**2, len(BALL)))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*design.PUBLISHED, "biaxial mast", "truss"])
def test_each_active_true_beta_is_at_its_target(name):
    run, excesses, rounds = design.true_design(name)
    assert excesses
    assert all(is_on_target(excess, 0) for excess in excesses.values())
    assert all(each["meets_target"] for each in run.result["limit_states"].values())
    assert run.rounds <= 0.6 * rounds


@pytest.mark.parametrize("name", ["biaxial mast", pytest.param("weakest link", marks=pytest.mark.slow)])
def test_where_a_first_order_design_misses(name):
    content, _ = design.MISLEADING[name]
    result = solved(content)
    own = result["limit_states"]["g"]
    assert is_on_target(design.true_betas(content, result["design"], ["g"])["g"], 3.8)
    assert own["beta"] == result["sampling"]["beta"] == result["headline"]["beta"]
    assert own["form_beta"] == result["beta"] > 4.2
    assert (result["headline"]["basis"], result["headline"]["meets_target"]) == ("sampling", True)


def test_the_limit_for_a_sum_of_thirty_layers():
    assert solved(design.MISLEADING["sum of layers"][0])["design"]["k"] == approx(131.5, abs=0.5)  # FORM's is 115.1


def test_a_design_with_no_sweep_speaks_of_none():
    checks = solved(optimised(verify=True))["checks"]
    assert [each["outcome"] for each in checks if each["name"] == "nearer design point"] == ["passed"]
    assert "sweep" not in str(checks)


def test_a_first_order_design_misses_and_is_shown_as_unchecked():
    content, _ = design.MISLEADING["biaxial mast"]
    result = solved(design.with_analysis(content, verify=False), "s.zarr")
    assert design.true_betas(content, result["design"], ["g"])["g"] == approx(3.29, abs=0.03)
    assert result["headline"]["meets_target"] is None
    assert "unchecked" in cli("results", "s.zarr").stdout


def test_the_target_of_a_series_system_is_shared_out_at_least_cost():
    def cost(a):
        return a + 3 * (1 + norm.ppf(norm.cdf(3) / norm.cdf(a))) / 2

    result = solved(optimised(target_beta=3, verify=True))
    a, b = result["design"].values()
    assert is_on_target(norm.ppf(norm.cdf(a) * norm.cdf(2 * b - 1)), 3)
    assert result["objective"] == approx(minimize_scalar(cost, bounds=(3.01, 6)).fun, rel=5e-3)
    assert [each["beta"] for each in result["limit_states"].values()] == approx([a, 2 * b - 1], abs=0.1)


@pytest.mark.parametrize("is_black_box", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_parallel_system(is_black_box):
    content = optimised({"expression": APART, "system": "parallel"}, target_beta=3.5, minimise="a**2 + 4 * b**2")
    content = design.with_analysis(content, verify=True)
    result = solve(content, 32).result if is_black_box else solved(content)
    a, b = result["design"].values()
    assert is_on_target(norm.isf(norm.sf(a) * norm.sf(2 * b - 1)), 3.5)
    every = np.linspace(0.5, 3.4, 300)
    assert result["objective"] == approx(min(every**2 + (1 + norm.isf(norm.sf(3.5) / norm.sf(every))) ** 2), rel=0.04)


@pytest.mark.slow
def test_a_jump():
    content = study("where(u1 + u2 > d, -1, 9 - u1)", UNIT, parameters={"d": 3}, method="design", solve_for="d")
    content["analysis"] |= {"bounds": [1, 8], "target_beta": 3}
    assert is_on_target(solved(content)["design"]["d"] / math.sqrt(2), 3)


@pytest.mark.slow
def test_collapse():
    def model(a, b, u1, u2):
        if b - u2 < 0:
            raise rd.Collapse
        return a - u1

    result = solved(optimised(model, target_beta=3, minimise="a + b", verify=True), workers=32)
    a, b = result["design"].values()
    assert is_on_target(norm.ppf(norm.cdf(a) * norm.cdf(b)), 3)
    assert a + b == approx(2 * norm.isf(norm.sf(3.025) / 2), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "sampling"), [(60, {"cov": 0.1, "max_evaluations": 8000}), (3, {"surrogate": False})]
)
def test_with_no_surrogate(count, sampling):
    variables = {f"u{i}": normal() for i in range(count)}
    margins = {"sum": f"a * b - ({' + '.join(variables)}) / sqrt({count})", "one": "a - u0 - 0.1 * u1**2"}
    content = optimised({"expression": margins}, variables, target_beta={"sum": 3, "one": 2}, minimise="a + b")
    content = design.with_analysis(content, verify=True, sampling=sampling)
    result = solve(content, 64).result
    betas = design.true_betas(content, result["design"], margins)
    assert (is_on_target(betas["sum"], 3), is_on_target(betas["one"], 2)) == (True, True)


def test_a_choice_goes_by_its_true_probability():
    result = solved(ball(choices=[3.5, 4, 4.25, 4.6, 5]))
    assert beta_of_ball(4.25) < 3 < beta_of_ball(4.6)
    assert (result["design"], result["optimality"], result["headline"]["meets_target"]) == ({"r": 4.6}, "proved", True)


def test_a_choice_that_sampling_cannot_decide_is_neither_taken_nor_ruled_out():
    content = ball(lambda r, u0: r - u0, choices=[3, 4], sampling={"surrogate": False, "max_evaluations": 400})
    result = solved(content, workers=16)
    assert (result["design"], result["optimality"], result["headline"]["meets_target"]) == ({"r": 4}, "unproved", True)


def test_one_limit_state_without_a_trusted_estimate_leaves_no_verdict():
    model = {"expression": APART | {"third": "20 - b"}}
    result = solved(optimised(model, target_beta={"first": 3, "second": 2, "third": 3}, verify=True), "s.zarr")
    assert [each["meets_target"] for each in result["limit_states"].values()] == [True, True, None]
    assert result["headline"]["meets_target"] is None
    assert "no verdict on the target of third" in " ".join(cli("results", "s.zarr").stdout.split())


@pytest.mark.slow
def test_modes_that_one_number_hides():
    content = optimised("min(a - u1, 5 * (2 * b - 1 - u2))", target_beta=3, verify=True)
    a, b = solve(content, 16).result["design"].values()
    assert is_on_target(norm.ppf(norm.cdf(a) * norm.cdf(2 * b - 1)), 3)
    assert a + 3 * b == approx(9.52, rel=0.02)


@pytest.mark.slow
def test_the_model_is_never_run_outside_the_bounds():
    seen = []

    def model(a, b, u1, u2):
        seen.append((a, b))
        return {"p": a - u1, "q": 2 * b - 1 - u2}

    bounds = {"a": [3.5, 5], "b": [1, 1.6]}
    for sampling in ({}, {"surrogate": False}):
        limit_states = {"python": model, "limit_state": {"first": "p", "second": "q"}}
        assert solved(optimised(limit_states, bounds=bounds, verify=True, sampling=sampling))["design"]["a"] == 3.5
    assert all(3.5 <= a <= 5 and 1 <= b <= 1.6 for a, b in seen)


@pytest.mark.slow
def test_a_warm_sweep_takes_fewer_runs_than_a_cold_one():
    def runs(warm_start):
        sweep = {"grid": {"target_beta": [2, 2.5, 3, 3.5]}, "warm_start": warm_start}
        results = cases(optimised(lambda a, b, u1, u2: a * b - u1 - 0.1 * u2**2, target_beta=3, sweep=sweep), workers=1)
        assert all(each["status"] == "converged" for each in results)
        return sum(each["evaluations"] for each in results)

    assert runs(True) < 0.8 * runs(False)


def test_further_starts_leave_a_poor_local_optimum():
    content = optimised("max(a, b) - u1", target_beta=3, minimise="3 * a + b", parameters={"a": 5, "b": 1})
    assert solved(content)["design"] == approx({"a": 0.5, "b": 3}, abs=0.01)


def test_crashes_that_could_change_the_probability_leave_no_verdict():
    def model(d, u1, u2):
        if u2 > 2.5:
            raise ArithmeticError
        return d - u1

    content = study(model, UNIT, parameters={"d": 3}, method="design", solve_for="d", bounds=[1, 6], target_beta=3)
    result = solved(content, workers=16)
    assert result["headline"]["meets_target"] is None
    assert result["warnings"]
