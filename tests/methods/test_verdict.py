"""The target is said to be met only where the true probability meets it."""

import json

import numpy as np
import pytest
from benchmarks.blackbox import solve
from benchmarks.probability import form_after_probability
from pytest import approx
from scipy.stats import chi2, norm

from reliability_dask.records.packing import pack, unpack
from reliability_dask.store import open_store
from tests.support.studies import UNIT, cases, cli, normal, solved, study, write

TEN = {f"u{i}": normal() for i in range(10)}
BOWL = "3.5 - u0 - 0.12 * (" + " + ".join(f"u{i}**2" for i in range(1, 10)) + ")"  # FORM's β is 3.5
BOWL_BETA = -norm.ppf(chi2(9).expect(lambda square: norm.sf(3.5 - 0.12 * square)))


def bowl(**u):
    return 3.5 - u.pop("u0") - 0.12 * sum(each**2 for each in u.values())


@pytest.mark.parametrize("model", [BOWL, bowl])
@pytest.mark.parametrize(("offset", "is_met"), [(0.8, False), (-0.3, True)])
def test_the_verdict_is_the_estimates_and_form_stands_beside_it(model, offset, is_met):
    result = solved(study(model, TEN, target_beta=BOWL_BETA + offset), workers=16)
    assert result["beta"] == approx(3.5, abs=1e-3)
    headline, sampled = result["headline"], result["sampling"]
    assert (headline["basis"], headline["meets_target"]) == ("sampling", is_met)
    assert headline["beta"] == approx(BOWL_BETA, abs=0.15)
    assert sampled["form"]["ratio"] == approx(sampled["failure_probability"] / result["failure_probability"])


def test_the_terminal_shows_the_ratio_and_the_missed_target():
    said = " ".join(cli("run", write(study(BOWL, TEN, target_beta=3.3))).stdout.split())
    assert "FORM gives β = 3.5000, whose P_f is too low by a factor of" in said
    assert "The target β = 3.3 is not met." in said


@pytest.mark.parametrize("analysis", [{"verify": False}, {"search": "hlrf"}])
def test_an_unchecked_answer_says_so_and_has_no_verdict(analysis):
    content = study(BOWL, TEN, target_beta=3.3, **analysis)
    result = solved(content)
    assert (result["headline"]["basis"], result["headline"]["meets_target"]) == ("form", None)
    assert "sampling" not in result
    said = " ".join(cli("run", write(content)).stdout.split())
    assert "unchecked" in said and "is met" not in said


def test_sampling_goes_on_while_the_target_lies_inside_the_interval():
    sampled = solved(study("3 - u1", UNIT, target_beta=3.0))["sampling"]
    assert sampled["cov"] <= 0.05 or not sampled["lower"] <= norm.sf(3) <= sampled["upper"]


def test_no_verdict_on_a_budget_that_cannot_decide():
    sampling = {"surrogate": False, "max_evaluations": 100}
    assert solved(study("3 - u1", UNIT, target_beta=2.99, sampling=sampling))["headline"]["meets_target"] is None


def test_a_stored_case_that_was_never_checked_says_so_and_gets_only_the_check():
    content = study(lambda u1, u2: 3 - u1 - 0.1 * u2**2, UNIT, target_beta=2.5)
    first = solved(content, "s.zarr")
    with open_store("s.zarr") as store:
        case = store.study.cases[0].id
        unchecked = {key: value for key, value in unpack(pack(store.result(case))).items() if key != "sampling"}
        store.record_result(case, unchecked, b"", [], unchecked["iterations"])
    assert "never checked" in " ".join(cli("results", "s.zarr").stdout.split())
    assert json.loads(cli("results", "s.zarr", "--json").stdout)["cases"][0]["headline"]["meets_target"] is None
    again = solved(content, "s.zarr")
    assert again["headline"]["meets_target"] is True
    assert [again[key] for key in ("beta", "iterations")] == [first[key] for key in ("beta", "iterations")]
    assert again["cost"]["search"] == first["cost"]["search"]


def test_a_new_target_inside_a_stored_interval_is_sampled_on():
    first = solved(study("3 - u1", UNIT), "s.zarr")
    again = solved(study("3 - u1", UNIT, target_beta=first["headline"]["beta"]), "s.zarr")
    assert again["headline"]["meets_target"] is not None


@pytest.mark.parametrize("sign", [1, -1])
def test_inverse_form_gives_the_true_quantile_beside_its_own(sign):
    """The response is beyond 3.5 with the target's probability, where first order says that it is beyond the target."""
    response = {"maximise": f"3.5 - ({BOWL})"} if sign > 0 else {"minimise": f"({BOWL}) - 3.5"}
    result = solved({"variables": TEN, "analysis": {"method": "inverse-form", "target_beta": BOWL_BETA, **response}})
    quantile = result["quantile"]
    assert result["response"] == approx(sign * BOWL_BETA, abs=1e-2)
    assert quantile["lower"] < quantile["value"] < quantile["upper"]
    assert quantile["value"] == approx(sign * 3.5, abs=0.2)


def test_inverse_form_judges_by_the_quantile():
    result = solved(study(BOWL, TEN, method="inverse-form", target_beta=3))
    assert result["g"] > 0 > result["quantile"]["upper"]
    assert result["headline"]["meets_target"] is False


@pytest.mark.slow
def test_form_after_a_probability_costs_at_most_half_of_a_fresh_start():
    names = ("short-column", "portal-frame", "pulse-oscillator", "cubic", "truss")
    after, fresh = np.sum([form_after_probability(name, 0) for name in names], axis=0)
    assert after <= fresh / 2


@pytest.mark.parametrize("budget", [1, 9, 14, 20])
@pytest.mark.parametrize("method", ["form", "inverse-form"])
def test_any_budget_is_kept_and_leaves_the_design_point_right(method, budget):
    content = study("3 - u1 + 0.1 * u2**2", UNIT, method=method, target_beta=3, sampling={"max_evaluations": budget})
    result = solve(content, 4).result
    assert (result["beta"], result["g"]) == approx((3, 0), abs=2e-3)
    assert result["sampling"]["evaluations"] <= budget
    assert budget > 9 or not result["sampling"]["trusted"]


def test_a_likely_failure_in_a_sweep():
    results = cases(study("S - R + shift", parameters={"shift": 0}, sweep={"grid": {"shift": [0, 100]}}))
    assert [each["headline"]["failure_probability"] for each in results] == approx([0.987326, 0.012674], abs=4e-3)


def test_there_is_an_estimate_where_the_search_finds_no_design_point():
    result = solved(study("where(R > S, 1, -1)", sampling={}, search="hlrf"))
    assert (result["status"] != "converged", result["beta"], result["sampling"]["trusted"]) == (True, None, True)
    assert result["sampling"]["failure_probability"] == approx(1.267366e-2, rel=0.3)
