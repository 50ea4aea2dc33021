"""First-order designs of several variables, whose optima are known exactly."""

import math

import numpy as np
import pytest
from benchmarks import design
from benchmarks.blackbox import jittered, printed, solve
from benchmarks.design_baselines import nested, sora
from benchmarks.invented_designs import invented
from pytest import approx
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import reliability_dask as rd
from tests.support.studies import UNIT, cases, lognormal, normal, solved, study

# β is a in the first and 2 b − 1 in the second.
APART = {"first": "a - u1", "second": "2 * b - 1 - u2"}


def optimised(model=APART, variables=UNIT, **keys):
    model = {"expression": model} if model is APART else model
    keys = {"parameters": {"a": 5, "b": 1}, "target_beta": {"first": 3, "second": 2}, "minimise": "a + 3 * b"} | keys
    keys = {"solve_for": ["a", "b"], "bounds": {"a": [0.5, 8], "b": [0.5, 8]}, "verify": False} | keys
    return study(model, variables, method="design", **{key: value for key, value in keys.items() if value is not None})


@pytest.mark.parametrize("name", design.PUBLISHED)
def test_the_published_problems(name):
    content, cost, runs, rounds = design.PUBLISHED[name]
    wide, narrow = design.wide_and_narrow(content)
    assert design.is_right(wide.result, cost)
    assert design.is_right(narrow.result, cost)
    assert wide.rounds <= rounds / 2
    assert narrow.evaluations <= runs
    assert all(each["beta"] >= each["target_beta"] for each in wide.result["limit_states"].values())


@pytest.mark.parametrize("name", design.PUBLISHED)
def test_the_baselines_find_those_optima_and_sora_is_no_easier_to_beat(name):
    content, cost, runs, rounds = design.PUBLISHED[name]
    plain = sora(content)
    assert [plain.cost, nested(content).cost] == approx([cost, cost], rel=design.COST_TOLERANCE)
    assert plain.runs <= runs
    assert plain.rounds <= rounds + 1


def test_the_result_says_what_holds_the_design():
    content = optimised(
        {"expression": APART | {"third": "a + b + 2 - u2"}}, target_beta={"first": 3, "second": 2, "third": 3}
    )
    result = solved(content)
    assert result["design"] == approx({"a": 3, "b": 1.5}, abs=3e-3)
    assert result["objective"] == approx(result["design"]["a"] + 3 * result["design"]["b"])
    own = result["limit_states"]
    assert [each["beta"] for each in own.values()] == approx([3, 2, 6.5], abs=5e-3)
    assert [each["active"] for each in own.values()] == [True, True, False]
    assert [each["marginal_cost"] for each in own.values()] == approx([1, 1.5, 0], abs=0.01)
    assert (result["optimality"], result["target_of"]) == ("local", "each")
    assert "local" in result["message"]
    first, last = result["design_path"][0], result["design_path"][-1]
    assert (first["design"], first["objective"], first["checked"]) == ({"a": 5, "b": 1}, 8, False)
    assert (last["design"], last["checked"]) == (result["design"], True)
    assert (result.get("sampling"), result["headline"]["meets_target"]) == (None, None)
    assert [each["form_beta"] for each in own.values()] == [each["beta"] for each in own.values()]


def test_constraints_and_bounds_hold_it_too():
    result = solved(optimised(subject_to=["1 <= b / a <= 4"], bounds={"a": [3.5, 8], "b": [0.5, 8]}))
    assert result["design"] == approx({"a": 3.5, "b": 3.5})
    assert result["active_constraints"] == ["1 <= b / a <= 4", "a at its lower bound"]
    assert not any(each["active"] for each in result["limit_states"].values())


def test_one_number_is_the_target_of_the_system():
    def cost(a):
        return a + 3 * (1 + norm.ppf(norm.cdf(3) / norm.cdf(a))) / 2

    result = solved(optimised(target_beta=3))
    assert result["objective"] == approx(minimize_scalar(cost, bounds=(3.01, 6)).fun, rel=1e-3)
    assert 3 <= result["system"]["beta"] < 3.005
    assert result["marginal_cost"] == approx(norm.pdf(3) / norm.pdf(result["design"]["a"]), rel=0.02)


@pytest.mark.slow
def test_a_parallel_system():
    def cost(a):
        return a + 3 * (1 + norm.isf(norm.sf(3.5) / norm.sf(a))) / 2

    content = optimised(
        {"expression": APART, "system": "parallel"}, target_beta=3.5, bounds={"a": [0.5, 8], "b": [1, 8]}
    )
    result = solved(content, workers=32)
    assert result["objective"] == approx(
        min(map(cost, np.linspace(0.5, norm.isf(norm.sf(3.5) / norm.sf(1)), 200))), rel=2e-3
    )
    assert result["system"]["beta"] >= 3.5


def test_a_sweep_of_the_target_gives_cost_against_reliability():
    results = cases(optimised(sweep={"grid": {"target_beta": [2, 3, 4]}}))
    assert [each["objective"] for each in results] == approx([6.5, 9, 11.5], abs=0.01)


def test_design_variables_of_every_kind():
    variables = {"R": {"distribution": "normal", "mean": "2 * a", "std": 1}, "S": normal(1, 1), "u": normal()}
    model = {"expression": {"first": "R + a - 3", "second": "S + 0 * u"}}
    bounds = {"a": [0.5, 8], "S": {"mean": [0, 8]}}  # as TOML reads S.mean
    content = optimised(model, variables, solve_for=["a", "S.mean"], bounds=bounds, minimise="R.mean + S.mean")
    result = solved(content)
    assert result["design"] == approx({"a": 2, "S.mean": 2}, abs=3e-3)
    assert result["objective"] == approx(6, abs=0.01)


@pytest.mark.slow
def test_means_that_have_to_move_by_hundreds_of_standard_deviations():
    variables = {"b": normal(40, 0.01), "h": normal(200, 0.01), "M": lognormal(1e7, 0.002)}
    model = {"expression": {"stress": "1 - 6 * M / (b * h**2) / 200", "shape": "8 - h / b"}}
    bounds, targets = {"b.mean": [5, 100], "h.mean": [20, 400]}, {"stress": 3, "shape": 3}
    content = study(model, variables, method="design", solve_for=list(bounds), bounds=bounds, target_beta=targets)
    content["analysis"] |= {"minimise": "b.mean * h.mean", "verify": False}
    found = solve(content, 1)
    assert design.is_right(found.result, nested(content).cost)
    assert found.rounds <= sora(content).runs


def test_a_limit_state_that_is_out_of_reach_takes_no_search():
    targets = {"first": 3, "second": 2, "third": 3}
    found = solve(optimised({"expression": APART | {"third": "100 + a - u1"}}, target_beta=targets), 64)
    assert found.rounds <= solve(optimised(), 64).rounds
    assert (found.result["limit_states"]["third"]["beta"], found.result["warnings"]) == (None, [])
    assert [c["outcome"] for c in found.result["checks"] if c["name"].startswith("third")] == ["skipped"]


@pytest.mark.slow
def test_it_holds_the_design_after_all_where_it_falls_elsewhere():
    model = {"expression": APART | {"third": "min(100 + a - u1, 200 * (b + u2))"}}
    result = solve(optimised(model, target_beta={"first": 3, "second": 2, "third": 3}, verify=True), 1).result
    assert result["design"] == approx({"a": 3.025, "b": 3.025}, abs=0.05)


def bars(a, b, load):
    areas = np.repeat([a, b], 40)
    return {"stress": load * np.r_[np.linspace(-3, 2, 40), np.linspace(0, 1, 40)] / areas, "mass": areas.sum() / 40}


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 32])
def test_members_in_an_array_and_a_mass_from_the_model(workers):
    variables = {"load": lognormal(1, 0.2), "fy": lognormal(2, 0.1)}
    model = {"python": bars, "limit_state": "1 - abs(stress) / fy"}
    content = optimised(model, variables, target_beta=3, minimise="weight") | {"derived": {"weight": "7 * mass"}}
    result = solved(content, workers=workers)
    area = math.exp(3 * math.sqrt(math.log(1.04 * 1.01))) * math.sqrt(1.01 / 1.04) / 2
    assert result["design"] == approx({"a": 3 * area, "b": area}, rel=2e-3)
    assert result["objective"] == approx(7 * sum(result["design"].values()))


def test_a_constraint_on_an_output():
    model = {"python": lambda a, b, u1: {"gap": a * b + u1, "p": a - u1}, "limit_state": APART | {"first": "p"}}
    result = solved(optimised(model, subject_to=["gap >= 27"]) | {"parameters": {"a": 5, "b": 6}})
    assert result["objective"] == approx(8 + 3 * 27 / 8, rel=1e-3)
    assert result["design"]["a"] * result["design"]["b"] >= 27


@pytest.mark.parametrize(("cost", "words"), [("mas", "Did you mean mass?"), ("stress", "an array of 80")])
def test_a_cost_that_the_outputs_cannot_give_stops_at_the_first_batch(cost, words):
    model = {"python": bars, "limit_state": "3 - max(stress)"}
    result = solved(optimised(model, {"load": normal(1, 0.2)}, target_beta=3, minimise=cost), workers=1)
    assert words in result["message"]
    assert result["status"] != "converged"
    assert result["evaluations"] < 16


def test_with_no_feasible_design_it_says_which_target_is_missed_and_by_how_much():
    result = solved(optimised(bounds={"a": [0.5, 2.5], "b": [0.5, 8]}))
    assert (result["status"], result.get("design"), result["beta"]) == ("target-unreachable", None, None)
    assert "first has β = 2.5000 for a target of 3" in result["message"]
    assert "second" not in result["message"]
    assert result["nearest_design"]["a"] == 2.5
    assert result["limit_states"]["second"]["beta"] >= 2


def test_the_nearest_design_has_the_beta_of_a_limit_state_that_is_slow_to_search():
    model = {"expression": APART | {"third": "9 + b - u1 - 0.05 * u2**2 - sin(u1 + u2)"}}
    targets = {"first": 3, "second": 2, "third": 2}
    result = solve(optimised(model, bounds={"a": [0.5, 2.5], "b": [0.5, 8]}, target_beta=targets), 8).result
    assert result["status"] == "target-unreachable"
    assert result["limit_states"]["third"]["beta"] > 5


def test_constraints_that_contradict_each_other():
    result = solved(optimised(subject_to=["a >= 9"]))
    assert result["status"] == "target-unreachable"
    assert "a >= 9 does not hold" in result["message"]


def test_a_mode_that_does_not_govern_at_the_start():
    result = solved(optimised("min(a + 1 - u1, 10 * (b - u2))", target_beta=3, parameters={"a": 5, "b": 6}), workers=32)
    assert result["design"] == approx({"a": 2, "b": 3}, abs=5e-3)


@pytest.mark.slow
def test_further_starts_beat_a_nested_optimiser_on_a_redundant_structure():
    content = design.with_analysis(invented(207), verify=False)
    result = solve(content, 64).result
    assert design.judged(content, result, nested(content).cost) == "a cheaper local optimum"


@pytest.mark.slow
def test_a_corner():
    content = optimised("max(a - u1, b - u2)", target_beta=3, minimise="a**4 + b**4")
    assert solve(content, 1).result["objective"] == approx(2 * 4.5**2, rel=5e-3)


@pytest.mark.slow
def test_a_solver_that_fails_far_out_and_now_and_then():
    def model(a, b, u1, u2):
        if u2 < -5 or hash((a, b, u1, u2)) % 20 == 0:
            raise ArithmeticError
        return {"p": a - u1, "q": 2 * b - 1 - u2, "r": 9 + b + u2}

    limit_states = {"first": "p", "second": "q", "third": "r"}
    result = solved(
        optimised({"python": model, "limit_state": limit_states}, target_beta={"first": 3, "second": 2, "third": 2})
    )
    assert result["objective"] == approx(7.5, abs=0.01)
    assert result["limit_states"]["third"]["beta"] is None
    assert any("third" in warning for warning in result["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("limit", [3.0, 1.5])
def test_a_start_that_collapses(limit):
    def model(a, b, u1, u2):
        if b + limit - u2 < 3.6:
            raise rd.Collapse
        return {"p": a - u1, "q": 2 * b - 1 - u2}

    content = optimised({"python": model, "limit_state": {"first": "p", "second": "q"}}, parameters={"a": 1, "b": 0.5})
    content["analysis"]["verify"] = True  # to plain FORM, the collapse is a further mode of the first limit state
    result = solved(content, workers=16)
    a, b = result["design"].values()
    assert 2.97 < -norm.ppf(1 - norm.cdf(a) * norm.cdf(b + limit - 3.6)) < 3.08
    assert result["objective"] == approx(3.43 + 3 * (6.68 - limit), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [pytest.param(1, marks=pytest.mark.slow), 64])
@pytest.mark.parametrize("distort", [printed(4, {"g_at_median": 0.5}), jittered(1e-4, {"g_at_median": 0.5})])
def test_noise(distort, workers):
    content, cost, *_ = design.PUBLISHED["short column"]
    assert design.is_right(solve(design.with_analysis(content, verify=False), workers, distort).result, cost)
