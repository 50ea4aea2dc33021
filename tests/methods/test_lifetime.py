"""Reliability over time, and updated on evidence."""

import json
import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from benchmarks.lifetimes import ANSWERS, Solver, covered, solve, study_named
from pytest import approx
from scipy.special import ndtr

import reliability_dask as rd
from reliability_dask.methods.lifetime.correction import Round
from reliability_dask.methods.lifetime.curves import Curves
from tests.support.studies import cases, cli, normal, solved, study, write

RS = {"R": normal(10, 1), "S": normal(5, 1), "U": {"distribution": "uniform", "lower": 0, "upper": 1}}
YEARLY = {"R": normal(10, 1), "S": normal(5, 1) | {"renewed": 1}}
QUICK = ("measured-once", "proof-load", "iced-mast", "steady-tank")


def on(*evidence, model="R - S", variables=RS, **analysis):
    return study(model, variables, **analysis) | {"evidence": list(evidence)}


def over(time, model="R - S - 0.02 * t", variables=YEARLY, parameters=None, **analysis):
    return study(model, variables, parameters={"t": 0} | (parameters or {}), **analysis) | {"time": time}


def standing(margins):
    """The chance of standing through each step, where g is R − S less these: by quadrature over R."""
    u, weights = np.polynomial.hermite_e.hermegauss(80)
    return np.r_[1, weights @ np.cumprod(ndtr(5 + u[:, None] - margins), axis=1) / weights.sum()]


def agrees(found, truth):
    """Within twice the interval, so that chance alone fails no test."""
    own, lower, upper = found["failure_probability"], found["lower"], found["upper"]
    return found["trusted"] and lower**2 / own <= truth <= upper**2 / own


def proof_load(**analysis):
    content = study_named("proof-load", method="design", solve_for="PL", target_beta=4.4, **analysis)
    content["parameters"]["PL"], content["evidence"][0]["at"] = 1500, {"Q": "PL"}
    return content


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in ANSWERS]
)
def test_a_black_box_gives_the_answer(name):
    run, answer = solve(study_named(name)), ANSWERS[name]
    result = run.result
    assert result["sampling"]["cov_reached"] and not result["warnings"]
    assert result["failure_probability"] == approx(answer["pf"], rel=0.3)
    assert covered(result, answer).get("cumulative", 1) >= 0.5
    assert run.evaluations <= (1500 if name == "brittle-joint" else 600)
    if "prior_pf" in answer:
        assert agrees(result["prior"], answer["prior_pf"])
    for variable, mean in answer.get("posterior_mean", {}).items():
        assert result["posterior"][variable]["mean"] == approx(mean, abs=0.2 * result["posterior"][variable]["std"])
    if "service_life" in answer:
        assert result["time"]["service_life"] == approx(answer["service_life"], abs=2)


@pytest.mark.parametrize("seed", range(4))
def test_the_curves_of_any_history_of_resistance_are_those_of_quadrature(seed):
    rng = np.random.default_rng(seed)
    end, pace = int(rng.integers(6, 16)), rng.uniform(0.2, 1.5)
    survived, reference = int(rng.integers(4)), int(rng.integers(1, 4))
    time = {"end": end, "survived": survived, "reference": reference}
    result = solve(over(time, f"R - S - sin({pace} * t)", target_beta=2.9)).result
    curve, found = standing(np.sin(pace * np.arange(1, end + 1)))[survived:], result["time"]
    assert found["t"] == list(range(survived + 1, end + 1))
    assert agrees(result["sampling"], (1 - curve[reference:] / curve[:-reference]).max())
    assert found["cumulative"][-1] == approx(1 - curve[-1] / curve[0], rel=0.1)
    assert found["per_step"] == approx(1 - curve[1:] / curve[:-1], rel=0.15, abs=0.03 * max(found["per_step"]))
    assert 1 - np.cumprod(1 - np.array(found["per_step"])) == approx(found["cumulative"])
    assert found["period_end"] - found["period_start"] == reference
    is_met = np.array(found["per_reference"]) <= ndtr(-2.9)
    assert found["service_life"] == survived + np.cumprod(is_met).sum()


def test_a_load_that_is_never_renewed_in_time_fails_only_in_the_first_step():
    variables = YEARLY | {"S": YEARLY["S"] | {"renewed": 10}}
    result = solve(over({"end": 5}, "R - S", variables)).result
    assert agrees(result["sampling"], ndtr(-5 / 2**0.5)) and result["time"]["per_step"][1:] == [0] * 4


@pytest.mark.parametrize("error", [1, 1e-5])
def test_a_measurement_however_sharp_gives_the_conjugate_posterior(error):
    result = solve(on({"measured": "R", "value": [8 - error, 8 + error], "std": error})).result
    variance = 1 / (1 + 2 / error**2)
    mean = variance * (10 + 16 / error**2)
    assert agrees(result["sampling"], ndtr((5 - mean) / math.sqrt(1 + variance)))
    assert agrees(result["prior"], ndtr(-5 / 2**0.5))
    assert result["posterior"]["R"]["mean"] == approx(mean, abs=0.05 * variance**0.5)
    assert result["posterior"]["R"]["std"] == approx(variance**0.5, rel=0.05)


def test_a_renewed_load_that_evidence_leaves_free_is_not_the_one_to_come():
    result = solve(on({"measured": "S", "value": 7, "std": 0.1}, variables=YEARLY)).result
    assert agrees(result["sampling"], ndtr(-5 / 2**0.5)) and list(result["posterior"]) == ["R"]


def test_a_proof_load_has_its_own_chance_of_breaking_the_structure():
    result = solve(on({"name": "test", "at": {"S": 8}, "holds": "S < R"})).result
    assert agrees(result["violation"]["test"], ndtr(-2))


@pytest.mark.parametrize(
    "evidence", [{"holds": "U > 2"}, {"measured": "U", "value": 3, "std": 0.05}, {"likelihood": "0 * U"}]
)
def test_impossible_evidence_is_refused_by_name(evidence):
    result = solve(on({"name": "sound", "measured": "R", "value": 10, "std": 1}, evidence | {"name": "odd"})).result
    assert (result["status"], result["beta"]) == ("evidence-impossible", None)
    assert "'odd'" in result["message"] and "sound" not in result["message"]


@pytest.mark.slow
def test_a_measurement_in_the_wrong_unit_is_refused_after_real_runs():
    reading = {"name": "in metres", "measured": "deflection", "at": {"Q": 600}, "value": 0.0335, "std": 5e-4}
    result = solve(study_named("proof-load") | {"evidence": [reading]}).result
    assert result["status"] == "evidence-impossible" and "'in metres'" in result["message"]


@pytest.mark.parametrize(
    ("readings", "said"),
    [([5.5], "'evidence 1' a chance"), ([9, 10.5], "'evidence 2' together"), ([[9, 11]], "scatter far more")],
)
def test_surprising_evidence_draws_a_warning(readings, said):
    result = solve(on(*({"measured": "R", "value": value, "std": 0.2} for value in readings))).result
    assert result["status"] == "converged" and said in result["warnings"][0]


def test_a_likelihood_that_is_no_chance_is_refused():
    result = solved(on({"likelihood": "3 * U"}))
    assert result["beta"] is None and "evidence[1].likelihood" in result["message"]


def test_a_budget_that_is_too_small_gives_no_verdict():
    result = solved(study_named("corroding-girder", sampling={"max_evaluations": 16}))
    assert result["evaluations"] <= 16 and not result["sampling"]["trusted"]
    assert result["headline"]["meets_target"] is None and result["time"]["service_life"] is None


def test_crashes_where_it_fails_are_not_taken_for_safety():
    def solver(R, S, t):
        return np.where((g := R - S - 0.02 * t) < 0.3, np.nan, g)

    model = {"python": solver, "limit_state": "output"}
    sampled = solve(over({"end": 10}, model, sampling={"max_evaluations": 150})).result["sampling"]
    assert sampled["crashed"] and not sampled["trusted"]


def test_a_collapse_is_a_failure():
    def solver(R, S, t):
        return np.where((g := R - S - 0.02 * t) < 0, -np.inf, g + 1)

    content = over({"end": 4}, {"python": solver, "limit_state": "output"}, sampling={"cov": 0.2})
    assert agrees(solve(content).result["sampling"], 1 - standing(0.02 * np.arange(1, 5))[-1])


@pytest.mark.slow
def test_the_proof_load_that_suffices():
    result = solve(proof_load(bounds=[1000, 2600])).result
    assert result["design"]["PL"] == approx(1944, rel=0.02) and 4.4 <= result["beta"] < 4.45
    assert result["violation"]["proof load"]["failure_probability"] == approx(0.24, abs=0.06)


@pytest.mark.parametrize(
    ("sizes", "found"), [({"bounds": [0, 3]}, 0.657), ({"choices": [0, 0.5, 2, 1]}, 2), ({"bounds": [0, 0.3]}, None)]
)
def test_a_strengthening(sizes, found):
    analysis = {"method": "design", "solve_for": "plate", "target_beta": 4, "parameters": {"plate": 0}, **sizes}
    result = solved(over({"end": 1}, "R + plate - S", **analysis))
    if found is None:
        assert result["status"] == "target-unreachable" and result["nearest_design"] == {"plate": 0.3}
    else:
        assert result["design"]["plate"] == approx(found, abs=0.05) and result["headline"]["meets_target"]


@pytest.mark.slow
def test_a_second_observation_costs_only_the_correction():
    content, solver = study_named("assessed-girder"), Solver()
    first = solve(content | {"evidence": content["evidence"][:1]}, 8, solver)
    second = solve(content | {"evidence": content["evidence"][:2]}, 8, solver)
    assert second.result["sampling"]["cov_reached"] and second.evaluations < first.evaluations


@pytest.mark.slow
def test_a_longer_life_uses_the_runs_of_the_store():
    def solver(R, S, t):
        return R - S - 0.02 * t

    short, long = (solved(over({"end": end}, solver), "life.zarr") for end in (6, 10))
    assert agrees(long["sampling"], 1 - standing(0.02 * np.arange(1, 11))[-1])
    assert 0 < long["evaluations"] < short["evaluations"]


@pytest.mark.slow
def test_a_sweep_shows_everywhere():
    content = over({"end": 6, "survived": 2}, parameters={"P": 7}, sweep={"grid": {"P": [7, 9]}}, target_beta=3.2)
    content["evidence"] = [{"name": "proof", "at": {"S": "P", "t": 2}, "holds": "S < R"}]
    shown = cli("run", write(content), "--store", "life.zarr").stdout
    assert "t = 2 to 6" in shown and "Service life" in shown
    for suffix in ("json", "csv", "xlsx"):
        assert cli("results", "life.zarr", "--output", f"life.{suffix}").exit_code == 0
    low, high = json.loads(Path("life.json").read_text())["cases"]
    assert low["beta"] < high["beta"] and [each["headline"]["meets_target"] for each in (low, high)] == [False, True]
    assert "time.cumulative[6]" in Path("life.csv").read_text()
    assert openpyxl.load_workbook("life.xlsx")["time"].max_row == 1 + 2 * 4
    dataset = rd.open_results("life.zarr")
    assert dataset.time_cumulative.sel(time=6).values == approx(
        [low["failure_probability"], high["failure_probability"]]
    )
    assert dataset.posterior_mean.sel(variable="R").values[1] == high["posterior"]["R"]["mean"]


@pytest.mark.slow
def test_the_page_has_the_curves_and_the_posterior():
    content = over({"end": 20, "reference": 3}, target_beta=3) | {"evidence": [{"holds": "R > 8"}]}
    assert "for t = 17 to 20" in cli("run", write(content), "--store", "life.zarr").stdout
    assert cli("report", "life.zarr", "--output", "life.html").exit_code == 0
    page = Path("life.html").read_text()
    wanted = ("β against time", "before and after", "Every step", "The service life")
    assert [words for words in wanted if words not in page] == []


def test_check_shows_the_evidence_and_a_forecast():
    shown = cli("check", Path(__file__).parents[1] / "lifetimes/assessed-girder.toml").stdout
    assert "deflection under a known lorry" in shown and "Forecast" in shown


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (over({"end": 1201}), "limit is 1,200"),
        (over({"end": 10, "step": 2}), "variables.S.renewed"),
        (over({"end": 10, "survived": 10}), "time.survived"),
        (over({"end": 10}, method="form"), 'method = "probability"'),
        (over({"end": 10}, "R - S", RS), "nothing changes with time"),
        (study("R - S", YEARLY), "needs a table"),
        (on({"measured": "R", "value": 9}), "needs its error"),
        (on({"holds": "R"}), "not a comparison"),
        (on({"holds": "R > 1", "at": {"Z": 1}}), r"at\.Z"),
    ],
)
def test_bad_input_is_refused(content, said):
    with pytest.raises(rd.InputError, match=said):
        cases(content)


@pytest.mark.parametrize("inputs", [["R"], ["t"]])
@pytest.mark.slow
def test_a_model_that_reads_one_input(inputs):
    def solver(R=0.0, t=0.0):
        return {"part": R - 0.02 * t}

    rest = "- 0.02 * t" if inputs == ["R"] else "+ R"
    model = {"python": solver, "inputs": inputs, "limit_state": f"part {rest} - S"}
    assert agrees(solved(over({"end": 6}, model))["sampling"], 1 - standing(0.02 * np.arange(1, 7))[-1])


@pytest.mark.slow
def test_a_measured_field_is_known_where_it_was_measured():
    field = normal(10, 1) | {"field": {"points": list(range(60)), "length": 30, "correlation": "exponential"}}
    content = on(
        {"measured": "F[3]", "value": 9, "std": 0.3}, model="mean(F) - S", variables={"F": field, "S": RS["S"]}
    )
    found = solve(content).result["posterior"]["F"]
    assert (found["means"][3], found["stds"][3]) == approx((10 - 1 / 1.09, 0.3 / 1.09**0.5), abs=0.02)
    assert found["means"][59] == approx(10 - math.exp(-56 / 30) / 1.09, abs=0.08)


def test_a_wild_correction_does_not_pass_for_certain_failure():
    nothing = np.zeros((3, 2))
    curves = Curves(np.array([1e-4, 1e-4]), 2, nothing, nothing, nothing, nothing[0])
    wild = Round(np.array([0.0, 5e3]), nothing + 5e3**2, nothing, 16, np.ones(1)).applied_to(curves)
    assert wild.headline[0] == 1 and wild.cov > 0.5
