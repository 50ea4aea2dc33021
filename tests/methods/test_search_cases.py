"""Responses that are not smooth everywhere, or do not run everywhere. Each model is a black box."""

import math

import numpy as np
import pytest
from benchmarks import invented, shaped
from benchmarks.blackbox import COLLAPSE, error_of, solve
from pytest import approx

import reliability_dask as rd
from tests.support.studies import UNIT, lognormal, normal, solved, study

WIDTHS = pytest.mark.parametrize("workers", [1, 64])
STRUT = {"N": normal(130, 15), "R": normal(200, 20), "k": normal(10, 0.8)}


def hidden(response, variables, workers, **analysis):
    """`response` takes a column of x for each variable."""
    content = study(" + ".join(variables), variables, **analysis)
    with np.errstate(all="ignore"):
        return solve(content, workers, lambda x, _: response(*x.T)[:, None])


def standard(size):
    return {f"u{i + 1}": normal() for i in range(size)}


def warns(result, words):
    return any(words in warning for warning in result["warnings"])


def outcomes(result):
    return {check["name"]: check["outcome"] for check in result["checks"]}


@WIDTHS
def test_runs_that_fail_nearer_than_the_answer_leave_the_check_inconclusive(workers):
    result = hidden(lambda N, R, k: np.where(N > R, np.nan, 20 - N / k), STRUT, workers).result
    assert outcomes(result)["nearer design point"] == "inconclusive"
    assert not result["sampling"]["trusted"] and warns(result, "collapse")
    assert not warns(result, "never moved g")


def test_the_edge_of_collapse_is_followed():
    def strut(N, R, k):
        if N > R:
            raise rd.Collapse
        return 20 - N / k

    result = solved(study(strut, STRUT), workers=16)
    assert result["beta"] == approx(2.8, abs=result["beta_error"])
    assert result["beta_error"] < 0.028
    assert result["importance_factors"] == approx({"N": 0.36, "R": 0.64, "k": 0}, abs=0.03)


@WIDTHS
def test_the_nearest_point_that_stands_where_the_median_has_collapsed(workers):
    result = hidden(lambda u1, u2: np.where(u1 + u2 < 2, COLLAPSE, 1 + 0.1 * u1), UNIT, workers).result
    assert result["beta"] == approx(-math.sqrt(2), rel=0.01)


@WIDTHS
def test_collapse_within_the_target_leaves_inverse_form_without_a_response(workers):
    run = hidden(
        lambda u1, u2: np.where(u1 > 2, COLLAPSE, 9 - u1 - u2), UNIT, workers, method="inverse-form", target_beta=3
    )
    assert run.result["status"] == "stalled"
    assert "collapses within the target" in run.result["message"]


@WIDTHS
def test_a_design_point_on_a_jump(workers):
    result = hidden(lambda u1, u2: np.where(u2 <= 0.5, 4 - u1 - u2, 6 - u1), UNIT, workers).result
    assert result["beta"] == approx(3.535534, rel=0.01)
    assert warns(result, "on a jump")


@pytest.mark.slow
@WIDTHS
def test_the_worst_response_on_a_jump(workers):
    inverse = {"method": "inverse-form", "target_beta": 3}
    result = hidden(lambda u1, u2: np.where(u2 <= 0.5, 4 - u1 - u2, 6 - u1), UNIT, workers, **inverse).result
    assert result["g"] == approx(3.5 - math.sqrt(8.75), abs=0.03)


@WIDTHS
def test_a_model_that_only_passes_or_fails(workers):
    assert hidden(lambda u1, u2: np.sign(5 - 2 * u1 + u2), UNIT, workers).result["beta"] == approx(5**0.5, rel=0.01)


@pytest.mark.slow
@WIDTHS
def test_probes_that_crash_certify_no_saddle(workers):
    def response(u1, *others):
        crashes = (np.abs(u1 - 2.9) < 0.2) & (np.linalg.norm(others, axis=0) > 0.2)
        return np.where(crashes, np.nan, 3 - u1 - 0.25 * np.sum(others, axis=0) ** 2 / 19)

    result = hidden(response, standard(20), workers).result
    is_owned = outcomes(result)["saddle"] != "passed" and outcomes(result)["nearer design point"] == "inconclusive"
    assert is_owned or result["beta"] == approx(8**0.5, abs=3e-3)


@WIDTHS
@pytest.mark.parametrize("everywhere", [False, True])
def test_a_failed_measurement_of_noise_is_not_zero(workers, everywhere, monkeypatch):
    from reliability_dask.methods.form.search import noise

    lines, line_from = [], noise.line_from
    monkeypatch.setattr(noise, "line_from", lambda *args: lines.append(line_from(*args)) or lines[-1])

    def response(u1, u2):
        g = 3 - u1 + 0.1 * (u2 - 0.5) ** 2 + 1.4e-4 * np.sin(1e7 * (u1 + 1.7 * u2))
        return np.where(np.isin(u1, np.array(lines[: None if everywhere else 1]).reshape(-1, 2)[:, 0]), np.nan, g)

    result = hidden(response, UNIT, workers, method="sorm").result
    assert result["beta"] == approx(3.0156, abs=0.01)
    if everywhere:
        assert (outcomes(result)["noise"], result.get("sorm")) == ("inconclusive", None)
    else:
        assert result["sorm"]["curvatures"] == approx([0.2], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [2, 64])
def test_a_resonance_peak(workers):
    def response(u1, u2):
        from scipy.special import log_ndtr

        height = 0.8888 + 2.776 * (-log_ndtr(-u1)) ** (1 / 1.471)
        ratio = 7.5 / np.exp(0.1 + 1.489 * height**0.1901 + (0.04 + 0.1748 * np.exp(-0.2243 * height)) * u2)
        return -height / np.sqrt((1 - ratio**2) ** 2 + (0.06 * ratio) ** 2)

    run = hidden(response, UNIT, workers, method="inverse-form", target_probability=6.8446e-6)
    assert run.result["g"] == approx(-127.787, rel=1e-3)
    assert run.evaluations - run.result["sampling"]["evaluations"] <= max(150, 5 * workers)


@pytest.mark.parametrize("workers", [1, 2, 8, 64])
def test_buckling_about_either_axis_at_any_width(workers):
    variables = {"b": normal(41, 2.5), "h": normal(42, 2.5), "E": lognormal(210e3, 0.04)}
    variables["N"] = {"distribution": "gumbel", "mean": 25, "cov": 0.12}

    def about_one(b, h, E, N):
        return np.pi**2 * E * b * h**3 / 1.08e11 - N

    def about_other(b, h, E, N):
        return about_one(h, b, E, N)

    both = hidden(lambda *x: np.minimum(about_one(*x), about_other(*x)), variables, workers, design_points="all")
    alone = [hidden(each, variables, 1, verify=False).result["beta"] for each in (about_other, about_one)]
    assert [point["beta"] for point in both.result["design_points"]] == approx(alone, abs=1e-3)


@pytest.mark.parametrize(("size", "workers"), [(3, 1), (3, 4), (3, 64), (10, 32)])
def test_a_ring_of_ties_ends_the_hunt(size, workers):
    run = hidden(
        lambda *u: 9 - np.square(u).sum(axis=0) + 0.1 * u[-1] ** 2, standard(size), workers, design_points="all"
    )
    assert run.result["beta"] == approx(3, abs=1e-3)
    assert run.evaluations - run.result["sampling"]["evaluations"] < 200 * size


def test_sampling_around_a_ring_of_ties():
    result = solved(study("9 - u1**2 - u2**2 - 0.9 * u3**2", standard(3), sampling={"cov": 0.05}))
    assert result["sampling"]["failure_probability"] == approx(2.5548e-2, rel=0.15)


def test_hlrf_warns_of_a_saddle_and_sees_that_its_variable_moves_g():
    result = solved(study("R - u1**2", {"R": normal(10, 0.5), "u1": normal()}, search="hlrf"))
    assert warns(result, "saddle") and not warns(result, "never moved")
    assert solved(study("R - u1**2", {"R": normal(10, 0.5), "u1": normal()}))["beta"] == approx(3.152380, abs=1e-3)


def test_a_peak_read_at_load_increments_does_not_blame_the_input():
    model = {"python": lambda R: {"peak": 2.0 * (R // 2), "stiffness": 3 * R}, "limit_state": "peak - S"}
    result = solved(study(model))
    assert result["beta"] == approx(2.19, abs=0.1)
    assert warns(result, "in steps") and not warns(result, "rounded")


@pytest.mark.slow
@pytest.mark.parametrize("limit", [{}, {"max_evaluations": 8}])
def test_a_case_with_no_answer_reports_its_best_point(limit):
    result = solved(study("1 + (u1 - 2)**2 + (u2 - 1)**2", UNIT, **limit), workers=1)
    best = result["best_point"]
    assert (result["beta"], result["status"] != "converged") == (None, True)
    assert best["g"] == approx(1 + (best["u"]["u1"] - 2) ** 2 + (best["u"]["u2"] - 1) ** 2)
    assert best["g"] < 6


@WIDTHS
@pytest.mark.parametrize("family", ["buckling", "plateau", "crashes", "jump", "collapse"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_others_of_each_kind(workers, family, seed):
    shape = shaped.FAMILIES[family](np.random.default_rng(seed))
    result = solve(shape.study, workers, lambda x, _: shape.response(x)[:, None]).result
    # An edge of collapse shows by sign alone, so one that all but ties with a smooth mode can be passed over.
    allowed = {"jump": 1e-2, "collapse": 2e-2}.get(family, 1e-3)
    if any("Noise" in warning for warning in result["warnings"]):  # for which a kink beside the answer may be taken
        allowed = max(allowed, result["beta_error"] / result["beta"])
    assert error_of(result, shaped.answer_of(shape)) <= allowed


@pytest.mark.slow
@WIDTHS
def test_a_steep_hidden_mode_that_governs_only_where_it_fails(workers):
    def response(a, b, c, d):
        return np.minimum(0.01 * (3.3 - a), 300 * (2.9 - (b + c - d) / 3**0.5))

    assert hidden(response, standard(4), workers).result["beta"] == approx(2.9, abs=1e-3)


@WIDTHS
def test_a_given_start_does_not_hide_the_hidden_mode_at_the_median(workers):
    def response(*u):
        return np.minimum(3 - 0.8 * u[0] - 0.6 * u[1], 2.7 - np.array([1, 1, 1, 1, -1, -1]) @ u / 6**0.5)

    run = hidden(response, standard(6), workers, start_u={"u1": 2.4, "u2": 1.8})
    assert run.result["beta"] == approx(2.7, abs=1e-3)


@pytest.mark.parametrize("workers", [1, 16])
def test_a_start_on_the_crease_between_two_hidden_modes_that_tie(workers):
    run = hidden(lambda *u: np.minimum(3 - u[0], 3 - u[1]), standard(8), workers)
    assert run.result["beta"] == approx(3, abs=1e-3)


@pytest.mark.parametrize("workers", [1, 8])
def test_a_narrow_resonance_is_found_though_the_slope_leads_far_past_it(workers):
    def response(force, stiffness):
        ratio = np.exp(0.3 - 0.11 * stiffness)
        return 30 - np.exp(0.25 * force) / np.sqrt((1 - ratio**2) ** 2 + (0.05 * ratio) ** 2) - np.exp(0.35 * force)

    shape = shaped.Shape(UNIT, lambda x: response(*x.T))
    assert error_of(hidden(response, UNIT, workers).result, shaped.answer_of(shape)) < 1e-3


@WIDTHS
def test_a_lower_branch_beyond_a_jump_beside_the_answer(workers):
    result = hidden(lambda u1, u2: 3.3 - u1 - 0.8 * (0.8 * u1 + 0.6 * u2 > 2.8), UNIT, workers).result
    assert result["beta"] == approx(math.hypot(2.5, 0.8 / 0.6), rel=0.01)


def test_a_model_that_returns_only_its_worst_check_is_told_to_return_them_all():
    def uses(u1, u2):
        return [0.4 + 0.2 * u1, 0.36 + 0.2 * u2]

    model = {"python": lambda u1, u2: max(uses(u1, u2)), "limit_state": "1 - output"}
    worst = solved(study(model, UNIT, design_points="all"))
    every = solved(study({"python": uses, "limit_state": "1 - output"}, UNIT))
    assert (worst["beta"], every["beta"]) == approx((3, 3), abs=1e-3)
    assert warns(worst, "as an array")
    assert not warns(every, "as an array")


@WIDTHS
def test_differences_that_are_mostly_noise_do_not_steer_the_search(workers):
    def response(a, b, c):
        return 3.5 - 0.8 * a - 0.6 * b + 0 * c + 0.03 * np.sin(9137 * a + 7919 * b) + 0.03 * np.sin(8191 * b - 5003 * c)

    run = hidden(response, standard(3), workers)
    assert run.result["beta"] == approx(3.5, abs=0.15)
    assert run.evaluations < 400


def test_a_search_that_cannot_settle_ends_and_leaves_the_estimate(monkeypatch):
    from reliability_dask.methods.form.search import search

    monkeypatch.setattr(search, "MOST_GRADIENTS", 0)
    result = hidden(lambda u1, u2: np.maximum(2 - u1, 1.5 - u2), UNIT, 8).result
    assert (result["status"], result["beta"], result["headline"]["basis"]) == ("stalled", None, "sampling")


@pytest.mark.slow
def test_failing_runs_that_an_untrusted_surrogate_does_not_explain_are_searched_from():
    _, content, answer = invented.invent(62264)  # the least of three margins, in units far apart
    assert error_of(solve(content, 64).result, answer) <= 1e-3
