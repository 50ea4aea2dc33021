"""`method = "probability"`, through the driver."""

import itertools
import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from benchmarks import archive
from benchmarks import probability as benchmark
from benchmarks.true_probability import Problem
from pytest import approx
from scipy.stats import norm

import reliability_dask as rd
from reliability_dask.store.lease import read_lease
from tests.support.studies import ROOT5, RS, UNIT, cases, cli, lognormal, normal, script, solved, study, until

RS_PROBABILITY = 1.267366e-2


def uniform(lower, upper):
    return {"distribution": "uniform", "lower": lower, "upper": upper}


def probability(model="R - S", variables=RS, *, sampling=None, **more):
    return study(model, variables, method="probability", **({"sampling": sampling} if sampling else {}), **more)


def assert_right(result, truth, method=None):
    sampled = result["sampling"]
    assert (result["status"], sampled["trusted"], sampled["cov_reached"]) == ("converged", True, True)
    assert sampled["failure_probability"] == approx(truth, abs=3 * sampled["cov"] * sampled["failure_probability"])
    assert method in (None, sampled["method"])


def margin(R, S):
    return R - S


def strut(N, R, k):
    if N > R:
        raise rd.Collapse
    return 20 - N / k


IMPACT = {"R": normal(80, 8), "X": normal(50, 10), "V": uniform(0, 1)}
STRUT = {"N": normal(130, 15), "R": normal(200, 20), "k": normal(10, 0.8)}


def test_the_result_is_the_probability_with_its_index_and_forms_error():
    result = solved(probability(lambda u1, u2: 3 - u1 + 2 * u2**2, UNIT), workers=8)
    sampled = result["sampling"]
    assert_right(result, 3.50288e-4, "surrogate")
    assert result["failure_probability"] == sampled["failure_probability"] == approx(norm.sf(result["beta"]))
    assert sampled["lower"] < result["failure_probability"] < sampled["upper"]
    assert result["cost"]["sampling"] == result["evaluations"] == sampled["evaluations"] <= 90
    assert (sampled["form"]["beta"], sampled["form"]["ratio"]) == (approx(3, abs=0.02), approx(0.26, rel=0.3))
    assert sampled["history"]["runs"][-1] <= result["evaluations"]
    assert sampled["history"]["failure_probability"][-1] == result["failure_probability"]
    assert sampled["validation"]["predicted"][-4:] == approx(sampled["validation"]["g"][-4:], abs=0.1)
    plane = sampled["plane"]
    u1, u2 = np.meshgrid(plane["x"], plane["y"])[:: 1 if plane["variables"][0] == "u1" else -1]
    assert np.mean((np.array(plane["g"]) <= 0) == (3 - u1 + 2 * u2**2 <= 0)) > 0.98
    assert len(json.dumps(sampled, allow_nan=False)) < 12_000


def test_it_takes_two_rounds_on_a_wide_cluster():
    assert solved(probability(margin), workers=64)["rounds"] == 2


@pytest.mark.parametrize(
    ("model", "variables", "truth", "method"),
    [
        ("R - where(V < 0.1, X, 0)", IMPACT, 9.5748e-4, None),
        (lambda R, S: 1 if R > S else -1, RS, RS_PROBABILITY, "importance"),
        (
            "R - 10 * K",
            {"R": normal(100, 12), "K": {"distribution": "scipy.poisson", "mu": 3}},
            1.74094e-3,
            "importance",
        ),
        (strut, STRUT, 3.2152e-3, "surrogate"),
        (
            f"3 * sqrt(120) - ({' + '.join(f'x{i}' for i in range(120))})",
            {f"x{i}": normal() for i in range(120)},
            norm.sf(3),
            "importance",
        ),
    ],
    ids=["jump", "pass or fail", "discrete", "collapse", "many variables"],
)
def test_models_with_no_smooth_surface(model, variables, truth, method):
    assert_right(solved(probability(model, variables, sampling={"max_evaluations": 10_000}), workers=32), truth, method)


@pytest.mark.parametrize(
    ("g", "bounds"), [("a - b", (0, 1e-6)), ("b - a", (1 - 1e-6, 1)), ("1 + 0 * a * b", (0, 0.05))]
)
def test_with_no_failure_there_is_a_bound_and_no_beta(g, bounds):
    result = solved(probability(g, {"a": uniform(5, 6), "b": uniform(1, 3)}))
    status = "no-safe-point-found" if bounds[1] == 1 else "no-failure-found"
    assert (result["status"], result["beta"], result["failure_probability"]) == (status, None, None)
    assert bounds[0] <= result["sampling"]["lower"] < result["sampling"]["upper"] <= bounds[1]
    assert "is below" in result["message"]


def test_a_mode_that_hides_behind_another_is_found():
    result = solved(probability("min(1e-3 * (3.5 - u1), 1e3 * (3 + u2))", UNIT), workers=8)
    assert_right(result, 1 - norm.cdf(3.5) * norm.cdf(3))


@pytest.mark.parametrize(
    ("system", "truth"), [("series", 1 - norm.cdf(2.5) * norm.cdf(2)), ("parallel", norm.sf(2.5) * norm.sf(2))]
)
def test_systems_over_array_outputs(system, truth):
    def model(u1, u2):
        return {"stress": [1e6 * u1, 5e5 * u1, 0.0], "sag": 1e-3 * u2}

    table = {"python": model, "limit_state": {"a": "2.5e6 - stress", "b": "2e-3 - sag"}, "system": system}
    result = solved(probability(table, UNIT), workers=16)
    assert_right(result, truth, "surrogate")
    assert result["evaluations"] <= 64


@pytest.mark.parametrize("length", [3, 400])
def test_a_variable_outside_the_model_is_no_part_of_what_is_learnt(length):
    table = {"python": lambda S: {"load": S * np.linspace(0.5, 1, length)}, "limit_state": "R - max(load)"}
    assert_right(solved(probability(table), workers=16), RS_PROBABILITY, "surrogate")


@pytest.mark.slow
def test_old_runs_answer_new_questions():
    def asked(limit=200, std=10, **analysis):
        table = {"python": lambda R, S: {"use": S / R}, "limit_state": "limit / 200 - use"}
        content = study(table, RS | {"S": normal(150, std)}, parameters={"limit": limit}, **analysis)
        return solved(content, "s.zarr", 8)

    first, higher = asked(method="probability"), asked(220, method="probability")
    assert_right(higher, norm.sf(70 / math.hypot(22, 10)))
    wider = asked(std=11, method="probability")
    assert_right(wider, norm.sf(50 / math.hypot(20, 11)))
    assert 0 < higher["evaluations"] < first["evaluations"] > wider["evaluations"] > 0


@pytest.mark.slow
def test_the_cases_of_a_sweep_share_their_runs():
    table = {"python": lambda R, S: {"margin": R - S}, "limit_state": "margin - extra"}
    extras = np.linspace(-20, 100, 8)
    alone = solved(probability(table, parameters={"extra": -20}))
    curve = cases(probability(table, parameters={"extra": 0}, sweep={"grid": {"extra": extras.tolist()}}))
    assert [each["beta"] for each in curve] == approx((50 - extras) / (10 * ROOT5), abs=0.15)
    assert sum(each["evaluations"] for each in curve) < 4 * alone["evaluations"]
    assert curve[0]["evaluations"] > 2 * max(each["evaluations"] for each in curve[1:])  # it has taught the others


@pytest.mark.parametrize("sign", [1, -1])
def test_importance_and_slopes_come_from_the_samples(sign):
    result = solved(probability(f"{sign} * (R - S)", RS | {"idle": normal()}))
    density = sign * norm.pdf(ROOT5) / (10 * ROOT5)
    exact = {
        "R.mean": -density,
        "S.mean": density,
        "R.std": 2 * density,
        "S.std": density,
        "idle.mean": 0,
        "idle.std": 0,
    }
    assert result["importance_factors"] == approx({"R": 0.8, "S": 0.2, "idle": 0}, abs=0.04)
    assert result["sampling"]["sensitivities"] == approx(exact, rel=0.25)
    assert result["sensitivities"]["R.mean"] == approx(sign / (10 * ROOT5), rel=0.1)


def test_importance_sees_two_opposite_modes_and_correlation():
    assert solved(probability("9 - u1**2 - 0.01 * u2", UNIT))["importance_factors"]["u1"] > 0.95
    correlated = {"correlation": {"pairs": [["R", "S", 0.5]]}}
    assert solved(probability(**correlated))["importance_factors"] == approx({"R": 0.8, "S": 0.2}, abs=0.05)


def test_a_key_that_moves_the_end_of_a_range_has_its_slope():
    found = solved(probability("R - S", {"R": normal(4, 1), "S": uniform(0, 2)}, sampling={"cov": 0.03}))
    truth, slopes = found["failure_probability"], found["sampling"]["sensitivities"]
    assert slopes["S.upper"] == approx((norm.sf(2) - truth) / 2, rel=0.25)
    assert slopes["S.lower"] == approx((truth - norm.sf(4)) / 2, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "surrogate"), [(1, True), (6, True), (14, True), (24, True), (700, False)])
def test_a_budget_that_runs_out_gives_what_there_is(budget, surrogate):
    sampling = {"max_evaluations": budget, "cov": 0.005, "surrogate": surrogate}
    result = solved(probability(margin, sampling=sampling))
    assert result["evaluations"] == budget
    assert result["sampling"]["lower"] <= RS_PROBABILITY <= result["sampling"]["upper"]
    assert not result["sampling"]["cov_reached"]
    assert "not reached" in " ".join([result["message"], *result["warnings"]])


@pytest.mark.slow
def test_a_stopped_case_goes_on_to_the_same_answer():
    whole = solved(probability(margin), workers=4)
    assert solved(probability(margin, max_evaluations=12), "s.zarr", 4)["status"] == "limit-reached"
    resumed = solved(probability(margin), "s.zarr", 4)
    assert_right(resumed, RS_PROBABILITY)
    assert resumed["evaluations"] <= whole["evaluations"] + 8


@pytest.mark.slow
def test_progress_and_status_show_the_estimate_so_far():
    is_released = threading.Event()

    def held(R, S):
        if next(runs) >= 24:
            is_released.wait(60)
        return R - S

    runs, content = itertools.count(), probability(held, sampling={"cov": 0.02})
    with ThreadPoolExecutor(1) as driver:
        finished = driver.submit(solved, content, "s.zarr")
        try:
            until(lambda: (read_lease(Path("s.zarr")) or {}).get("progress", {}).get("evaluations", 0) >= 24)
            shown, found = cli("status", "s.zarr").stdout, json.loads(cli("status", "s.zarr", "--json").stdout)
        finally:
            is_released.set()
    (sampled,), (beta,) = found["probability_so_far"].values(), found["beta_so_far"].values()
    assert sampled["failure_probability"] in finished.result()["sampling"]["history"]["failure_probability"]
    assert sampled["lower"] < norm.sf(beta) == approx(sampled["failure_probability"])
    assert f"{sampled['failure_probability']:.2e} ({sampled['lower']:.1e} to {sampled['upper']:.1e}) so far" in shown


def test_without_a_surrogate_the_estimate_depends_on_the_seed_alone():
    content = probability(sampling={"surrogate": False})
    narrow, wide = (solved(content, workers=workers) for workers in (1, 16))
    assert_right(narrow, RS_PROBABILITY, "importance")
    assert narrow["sampling"] == wide["sampling"]


def test_a_region_of_crashes_is_in_the_bounds_and_never_taken_for_safe():
    result = solved(probability("20 - N / k + 0 * sqrt(R - N)", STRUT), workers=8)
    assert not result["sampling"]["trusted"]
    assert result["sampling"]["lower"] < 7e-4 < 3.2152e-3 < result["sampling"]["upper"]
    assert any("collapse" in warning for warning in result["warnings"])


def test_a_model_that_always_fails_is_said_to():
    assert solved(probability("sqrt(-1 - R**2) - S"))["status"] == "model-failed"


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", [True, False])
def test_a_cliff_among_many_variables_is_followed_inward(surrogate):
    variables = {f"u{i}": normal() for i in range(10)}
    g = f"where(u0 > 3.1, -0.5, 3.2 - ({' + '.join(list(variables)[1:])}) / 3)"
    result = solved(probability(g, variables, sampling={"surrogate": surrogate}), workers=64)
    assert_right(result, 1 - norm.cdf(3.1) * norm.cdf(3.2))


def test_a_response_that_soars_before_collapse_costs_few_runs():
    def swelling(R, S):
        if S >= R:
            raise rd.Collapse
        return {"swelling": S / R + 1e-3 / (1 - S / R)}

    table = {"python": swelling, "limit_state": "1.02 - swelling"}
    result = solved(probability(table), workers=16)
    use = (2.02 - math.sqrt(2.02**2 - 4 * 1.019)) / 2
    assert_right(result, norm.sf((200 * use - 150) / math.hypot(20 * use, 10)), "surrogate")
    assert result["evaluations"] < 150


def test_a_far_tail_and_skewed_variables():
    variables = {"R": lognormal(400, 0.1), "S": lognormal(100, 0.2)}
    beta = math.log(4 * math.sqrt(1.04 / 1.01)) / math.sqrt(math.log(1.01 * 1.04))
    assert_right(solved(probability(margin, variables)), norm.sf(beta), "surrogate")


def test_sensitivities_to_parameters_are_refused_with_the_remedy():
    with pytest.raises(rd.InputError, match=r"analysis\.sensitivities.*sweep"):
        solved(probability("R - k * S", parameters={"k": 1}, sensitivities=["k"]))


@pytest.mark.slow
def test_the_reference_problems_are_covered_in_few_runs():
    names = [name for name in benchmark.SMALL if name != "damped-oscillator"]  # which takes thousands
    trials = [benchmark.trial(benchmark.reference(name), 8, seed=1) for name in names]
    assert sum(trial.covers and trial.sampled["trusted"] for trial in trials) >= 0.93 * len(trials)
    assert not any(trial.is_far_off for trial in trials)
    assert np.median([trial.runs for trial in trials]) <= 90


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", [True, False])
def test_intervals_cover_the_truth_as_often_as_they_claim(surrogate):
    saddle = Problem("saddle", study("3 - u1 - 0.25 * u2**2", UNIT), 6.67076e-3)
    trials = [benchmark.trial(saddle, 16, seed=seed, surrogate=surrogate) for seed in range(30)]
    assert sum(trial.covers for trial in trials) >= 26
    assert len({trial.sampled["failure_probability"] for trial in trials}) == 30


def test_only_the_inputs_that_the_model_reads_count_against_a_surrogate():
    others = {f"x{i}": normal(0, 0.1) for i in range(56)}
    table = {"python": margin, "limit_state": f"output + {' + '.join(others)}"}
    assert_right(solved(probability(table, RS | others), workers=16), RS_PROBABILITY, "surrogate")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_model_of_one_input_gets_a_surrogate_on_few_workers(workers):
    variables = {"R": lognormal(300, 0.08), "S": {"distribution": "gumbel", "mean": 130, "cov": 0.15}}
    model = {"python": lambda S: {"tip": S / 40, "stress": [S / 2, S]}, "limit_state": "R - max(stress)"}
    case = solved(study(model, variables), workers=workers)
    assert case["sampling"]["method"] == "surrogate" and case["evaluations"] < 60
    assert case["sampling"]["beta"] == approx(4.068, abs=0.06)  # by quadrature


def test_it_says_why_no_surrogate_was_used():
    variables = {"R": normal(100, 12), "K": {"distribution": "scipy.poisson", "mu": 3}}
    script("model.py", "def g(R, K):\n    return R - 20 * K\n")
    result = rd.run(
        probability({"python": "model.py:g"}, variables, sampling={"cov": 0.2}), "s.zarr", ThreadPoolExecutor(2)
    )
    assert result.to_dict()["cases"][0]["sampling"]["no_surrogate"] == "the model reads a discrete variable"
    assert "No surrogate was used: the model reads a discrete" in " ".join(cli("results", "s.zarr").stdout.split())


@pytest.mark.parametrize("seed", range(3))
def test_no_influence_is_only_noise(seed):
    slight = {f"t{i}": normal(1, 0.1) for i in range(8)}
    result = solved(probability(f"R - S - 0.1 * ({' + '.join(slight)})", RS | slight, sampling={"seed": seed}))
    sampled, density = result["sampling"], norm.pdf(2.2) / (10 * ROOT5)
    assert {name.partition(".")[0] for name in sampled["sensitivities"]} == {"R", "S"}
    assert sampled["sensitivities"]["S.mean"] == approx(density, abs=4 * sampled["sensitivity_errors"]["S.mean"])
    assert 0 < sampled["sensitivity_errors"]["S.mean"] < 0.2 * density < sampled["sensitivity_errors"]["t0.mean"]
    assert result["importance_factors"]["R"] == approx(0.8, abs=4 * sampled["importance_errors"]["R"])
    assert sum(result["importance_factors"][name] for name in slight) < 0.02


@pytest.mark.slow
def test_memory_does_not_follow_the_outputs_of_a_large_archive():
    cost = archive.cost_with(runs=20_000, outputs=4000, budget=24)  # 640 MB of them
    assert (cost.result["cost"]["sampling"], cost.result["sampling"]["method"]) == (24, "surrogate")
    assert cost.megabytes < 800


@pytest.mark.parametrize("seed", [0, 1])
def test_a_rare_resonance_of_an_expression_is_followed_to_failure(seed):
    """Its peak is likely, and safe. Failure also needs a load that is 3.5 standard deviations high."""
    ratio = "exp(0.1 * (u1 - 1))"
    g = f"exp(0.3 * 3.5) - exp(0.3 * u2) * 0.01 / sqrt((1 - {ratio}**2)**2 + (0.01 * {ratio})**2)"
    u1 = np.linspace(0, 2, 200_001)
    r = np.exp(0.1 * (u1 - 1))
    truth = np.trapezoid(norm.pdf(u1) * norm.sf(3.5 + np.log(np.hypot(1 - r**2, 0.01 * r) / 0.01) / 0.3), u1)
    found = solved(study(g, UNIT, method="probability", sampling={"seed": seed}))["sampling"]
    assert found["trusted"] and found["cov_reached"]
    assert found["failure_probability"] == approx(truth, rel=0.3)
