import math

import pytest
from benchmarks import decisions
from pytest import approx
from scipy.stats import norm

from tests.support.studies import UNIT, cases, normal, solved, study

SADDLE = "3 - u1 - 0.25 * u2**2"


@pytest.mark.slow
def test_every_reference_problem_is_met_or_disowned():
    missed, disowned, most = decisions.sampling_on_references()
    assert missed == []
    assert len(disowned) <= 3
    assert most <= 5000


@pytest.mark.slow
def test_all_finds_every_tied_design_point():
    assert decisions.ties_missed(1) == decisions.ties_missed(64) == []


@pytest.mark.slow
@pytest.mark.parametrize(("g", "truth"), [(SADDLE, 6.67076e-3), ("3 - u1 + 0.1 * u2**2", 1.04360e-3)])
def test_intervals_cover_the_truth_as_often_as_they_claim(g, truth):
    found = [solved(study(g, UNIT, sampling={"seed": seed}))["sampling"] for seed in range(60)]
    assert sum(each["lower"] <= truth <= each["upper"] for each in found) >= 53
    assert len({each["failure_probability"] for each in found}) == 60


@pytest.mark.slow
def test_the_estimate_is_the_same_at_any_width_and_across_a_resume():
    def model(u1, u2):
        return 3 - u1 - 0.25 * u2**2

    wide = solved(study(model, UNIT, sampling={}), workers=16)["sampling"]
    assert solved(study(model, UNIT, sampling={}), workers=1)["sampling"] == wide
    assert solved(study(model, UNIT, sampling={}, max_evaluations=400), "s.zarr", 3)["status"] == "limit-reached"
    assert solved(study(model, UNIT, sampling={}), "s.zarr", 7)["sampling"] == wide


@pytest.mark.slow
def test_crashed_samples_widen_the_bounds():
    result = solved(study(lambda u1, u2: 3 - u1 + 0 * math.sqrt(u2 + 1), UNIT, sampling={"cov": 0.05}))
    sampled = result["sampling"]
    assert sampled["crashed"] > 0
    assert sampled["lower"] < norm.sf(3) * norm.cdf(1) < norm.sf(3) * norm.cdf(1) + norm.sf(1) * 0.7 < sampled["upper"]
    assert not sampled["trusted"]


def test_a_small_budget_is_kept_and_not_trusted():
    sampled = solved(study(sampling={"max_evaluations": 20}))["sampling"]
    assert (sampled["evaluations"], sampled["trusted"]) == (20, False)


def test_it_warns_when_form_is_far_off():
    warnings = solved(study("3 - u1 + 2 * u2**2", UNIT, sampling={}))["warnings"]
    assert any("disagrees with FORM" in warning for warning in warnings)


def test_lines_are_used_where_they_are_cheaper():
    sampled = solved(study(sampling={"cov": 0.02}))["sampling"]
    assert (sampled["method"], sampled["failure_probability"]) == ("line", approx(1.267366e-2, rel=1e-3))
    assert sampled["evaluations"] < 500


def test_a_likely_failure_and_a_sweep():
    results = cases(study("S - R + shift", parameters={"shift": 0}, sweep={"grid": {"shift": [0, 100]}}, sampling={}))
    assert [r["sampling"]["failure_probability"] for r in results] == approx([0.987326, 0.012674], abs=3e-3)


def test_it_runs_where_the_search_finds_no_design_point():
    result = solved(study("where(R > S, 1, -1)", sampling={}, search="hlrf"))
    assert (result["status"] != "converged", result["beta"], result["sampling"]["trusted"]) == (True, None, True)
    assert result["sampling"]["failure_probability"] == approx(1.267366e-2, rel=0.3)


def test_a_rare_load_that_the_search_cannot_see():
    variables = {"R": normal(80, 8), "X": normal(50, 10), "V": {"distribution": "uniform", "lower": 0, "upper": 1}}
    sampled = solved(study("R - where(V < 0.1, X, 0)", variables, sampling={}))["sampling"]
    assert (sampled["trusted"], sampled["failure_probability"]) == (True, approx(9.5748e-4, rel=0.3))


@pytest.mark.parametrize("analysis", [{}, {"method": "inverse-form", "target_beta": 3}])
def test_a_surrogate_may_assist_the_check(analysis):
    sampled = solved(study("3 - u1 + 0.1 * u2**2", UNIT, sampling={"surrogate": True}, **analysis))["sampling"]
    assert (sampled["method"], sampled["failure_probability"]) == ("surrogate", approx(1.04360e-3, rel=0.25))
    assert sampled["evaluations"] < 48
