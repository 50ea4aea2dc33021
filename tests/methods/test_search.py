import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.support.studies import ROOT5, UNIT, normal, solved, study

PARABOLA = "3 - u1 + 0.25 * (u2 - 0.5)**2"
SADDLE = "3 - u1 - 0.25 * u2**2"

pytestmark = pytest.mark.parametrize("workers", [1, 64])


def warns(result, words):
    return any(words in warning for warning in result["warnings"])


def test_where_plain_hlrf_cycles(workers):
    assert solved(study(PARABOLA, UNIT), workers=workers)["beta"] == approx(3.024913, abs=1e-3)
    plain = solved(study(PARABOLA, UNIT, search="hlrf"), workers=workers)
    assert (plain["status"], plain["beta"]) == ("stalled", None)
    assert "cycles" in plain["message"]


@pytest.mark.slow
def test_a_limit_gives_no_answer_and_raising_it_continues(workers):
    held = solved(study(PARABOLA, UNIT, method="sorm", max_iterations=1), "s.zarr", workers)
    assert (held["status"], held["beta"], held.get("sorm"), held["iterations"]) == ("limit-reached", None, None, 1)
    continued = solved(study(PARABOLA, UNIT, method="sorm"), "s.zarr", workers)
    assert continued["beta"] == approx(3.024913, abs=1e-3)
    assert continued["evaluations"] == solved(study(PARABOLA, UNIT, method="sorm"), workers=workers)["evaluations"]


def test_max_evaluations_is_never_exceeded(workers):
    held = solved(study(PARABOLA, UNIT, max_evaluations=14), workers=workers)
    assert held["status"] == "limit-reached"
    assert 0 < held["evaluations"] <= 14


def test_beta_is_negative_where_the_median_fails(workers):
    result = solved(study("S - R"), workers=workers)
    assert (result["beta"], result["failure_probability"]) == approx((-ROOT5, 0.987326), abs=1e-5)


def test_a_model_that_cannot_fail_has_no_beta(workers):
    variables = {name: {"distribution": "uniform", "lower": a, "upper": b} for name, a, b in (("R", 5, 6), ("S", 1, 3))}
    result = solved(study("R - S", variables), workers=workers)
    assert (result["status"], result["beta"]) == ("no-failure-found", None)


@pytest.mark.parametrize("g", ["S - R", "-1 + 0 * R * S"])
def test_a_model_that_always_fails_says_so(g, workers):
    variables = {name: {"distribution": "uniform", "lower": a, "upper": b} for name, a, b in (("R", 5, 6), ("S", 1, 3))}
    result = solved(study(g, variables), workers=workers)
    assert (result["status"], result["beta"]) == ("no-safe-point-found", None)


def test_a_parallel_system_with_a_limit_state_that_levels_off(workers):
    variables = {
        "R": {"distribution": "weibull", "shape": 3, "scale": 10},
        "P": {"distribution": "uniform", "lower": 0, "upper": 1},
    }
    model = {"system": "parallel", "expression": {"fail": "R - 2", "seen": "P - exp(-0.5 * (6 - R)**2)"}}
    assert solved(study(model, variables), workers=workers)["beta"] == approx(4.168695, abs=1e-3)


def test_a_flat_start(workers):
    assert solved(study("4 - u1 * u2", UNIT), workers=workers)["beta"] == approx(math.sqrt(8), abs=1e-3)


def test_backing_off_from_runs_that_fail(workers):
    result = solved(study(lambda X: math.log(X), {"X": normal(10, 3)}), workers=workers)
    assert result["beta"] == approx(3, abs=1e-3)
    assert result["failed_evaluations"] > 0


@pytest.mark.slow
def test_no_beta_where_the_design_point_cannot_be_run(workers):
    result = solved(study(lambda u1, u2: 3 - u1 + 0 * math.sqrt(2 - u1), UNIT), workers=workers)
    assert (result["status"], result["beta"]) == ("model-failed", None)


def test_a_saddle_is_not_accepted(workers):
    result = solved(study(SADDLE, UNIT), workers=workers)
    assert result["beta"] == approx(math.sqrt(8), abs=1e-3)
    assert np.abs(list(result["design_point_u"].values())) == approx([2, 2], abs=0.03)


@pytest.mark.parametrize("size", [6, 14, 30])
def test_a_saddle_along_no_axis_among_many_variables(workers, size):
    across = " + ".join(f"{(-1) ** i}*x{i}" for i in range(size))
    g = f"3 - ({' + '.join(f'x{i}' for i in range(size))})/sqrt({size}) - 0.25 * ({across})**2/{size}"
    result = solved(study(g, {f"x{i}": normal() for i in range(size)}), workers=workers)
    assert result["beta"] == approx(math.sqrt(8), abs=3e-3)


def test_two_design_points(workers):
    g = "min(3 - u1, 3.2 + u1)"
    assert solved(study(g, UNIT), workers=workers)["headline"]["failure_probability"] == approx(2.037e-3, rel=0.3)
    result = solved(study(g, UNIT, design_points="all"), workers=workers)
    assert [point["beta"] for point in result["design_points"]] == approx([3, 3.2], abs=1e-3)
    assert result["system"]["failure_probability"] == approx(2.037036e-3, rel=1e-3)


def test_a_nearer_mode_that_the_start_does_not_show(workers):
    variables = {f"x{i}": normal() for i in range(8)}
    result = solved(
        study("min(3.4 - x0 - 0.1*(x1 + x2 + x3 + x4 + x6 + x7), 20 * (2.9 + x5))", variables), workers=workers
    )
    assert result["beta"] == approx(2.9, abs=1e-3)


def test_a_corner_is_found_and_named(workers):
    result = solved(study("max(2 - u1, 1.5 - u2)", UNIT, method="sorm", verify=False), workers=workers)
    assert result["beta"] == approx(2.5, abs=1e-3)
    assert warns(result, "corner")
    assert "sorm" not in result


def test_sorm_on_five_printed_decimals(workers):
    sorm = solved(study(lambda u1, u2: round(3 - u1 + 0.1 * u2**2, 5), UNIT, method="sorm"), workers=workers)["sorm"]
    assert sorm["breitung"]["failure_probability"] == approx(1.06719e-3, rel=0.01)
    assert sorm["hohenbichler"]["failure_probability"] == approx(1.04879e-3, rel=0.01)


def test_sorm_is_shown_beside_the_truth_and_unchecked_it_warns_where_its_formulas_disagree(workers):
    assert solved(study("3 - u1 + u2**2", UNIT, method="sorm"), workers=workers)["sampling"]["form"]["ratio"] < 0.5
    plain = solved(study("3 - u1 - 0.145 * u2**2", UNIT, method="sorm", verify=False), workers=workers)
    assert warns(plain, "formulas disagree")
    assert plain["headline"]["basis"] == "sorm"


def test_an_input_that_is_rounded_on_its_way_in(workers):
    result = solved(study(lambda R, S: float(f"{R:.3g}") - S), workers=workers)
    assert result["beta"] == approx(ROOT5, abs=0.06)
    assert warns(result, "changes of R")


def test_a_variable_that_never_moves_the_output_is_named(workers):
    assert warns(solved(study(lambda R, S: R - 150), workers=workers), "Changing S never moved g")


def test_units_change_neither_beta_nor_cost(workers):
    plain, scaled = (solved(study(f"{scale} * (R - S)"), workers=workers) for scale in (1, 1e9))
    assert (plain["beta"], scaled["beta"]) == approx((ROOT5, ROOT5), abs=1e-6)
    assert plain["cost"]["search"] == scaled["cost"]["search"]


@pytest.mark.parametrize(("target", "g"), [(3.8, -34.9706), (-2, 50 + 2 * 500**0.5), (0, 50)])
def test_inverse_form(workers, target, g):
    assert solved(study(method="inverse-form", target_beta=target), workers=workers)["g"] == approx(g, abs=1e-3)


def test_the_result_says_what_was_not_checked(workers):
    def made(**analysis):
        return {c["name"]: c["done"] for c in solved(study(**analysis), workers=workers)["checks"]}

    assert made()["nearer design point"]
    assert not made(verify=False)["nearer design point"]


def test_without_speculation_the_width_costs_nothing(workers):
    model = {"python": lambda u1, u2: 3 - u1 + 0.25 * (u2 - 0.5) ** 2}
    frugal = solved(study(model, UNIT, speculate=False), workers=workers)
    assert frugal["cost"]["search"] < 45
    assert frugal["evaluations"] < 90


def test_tighter_tolerances_are_met(workers):
    tight = solved(study(PARABOLA, UNIT, tolerance_beta=1e-7, tolerance_u=1e-5), workers=workers)
    assert tight["beta"] == approx(3.024913, abs=1e-6)


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), size=st.integers(2, 7), beta=st.floats(0.5, 6), bend=st.floats(-0.6, 3))
def test_any_rotated_paraboloid(workers, seed, size, beta, bend):
    axes = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))[0]
    along, across = (" + ".join(f"{share!r}*x{i}" for i, share in enumerate(axis.tolist())) for axis in axes[:2])
    g = f"{beta!r} - ({along}) + {bend / beta / 2!r} * ({across})**2"
    result = solved(study(g, {f"x{i}": normal() for i in range(size)}, method="sorm"), workers=workers)
    assert result["beta"] == approx(beta, abs=1e-3)
    assert sum(result["sorm"]["curvatures"]) == approx(bend / beta, abs=0.01)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_parallel_margin_in_other_units_is_not_overlooked(workers, unit):
    result = solved(study(f"max({unit} * (2 - u1), 1.5 - u2)", UNIT), workers=workers)
    assert result["beta"] == approx(2.5, abs=1e-3)


def test_a_third_margin_behind_a_corner_is_not_overlooked(workers):
    variables = {f"x{i}": normal() for i in range(3)}
    result = solved(study("max(500 * (2 - x0), 2 - x1, 0.001 * (1 - x2))", variables), workers=workers)
    assert result["beta"] == approx(3, abs=1e-3)


def test_a_steep_mode_that_governs_only_where_it_fails(workers):
    variables = {f"x{i}": normal() for i in range(4)}
    g = "min(0.01 * (3.3 - x0), 300 * (2.9 - (x1 + x2 - x3) / sqrt(3)))"
    assert solved(study(g, variables), workers=workers)["beta"] == approx(2.9, abs=1e-3)


def test_a_start_on_a_corner(workers):
    g, variables = "max(2 - x0, 1.5 - x1, 1 - x2)", {f"x{i}": normal() for i in range(3)}
    result = solved(study(g, variables, start_u={"x0": 2.0003, "x1": 1.4996, "x2": 1.0001}), workers=workers)
    assert result["beta"] == approx(7.25**0.5, abs=1e-3)


@pytest.mark.parametrize("step", [0.1, 0.001])
def test_a_round_step_is_not_taken_for_printed_digits(workers, step):
    result = solved(study(method="sorm", step=step), workers=workers)
    assert (result["warnings"], result["sorm"]["breitung"]["beta"]) == ([], approx(ROOT5, abs=1e-4))


def test_printed_digits_are_still_found_with_a_given_step(workers):
    result = solved(study(lambda R, S: round(1.013 * R - 0.987 * S, 1), step=0.05), workers=workers)
    assert result["beta"] == approx(54.55 / (20.26**2 + 9.87**2) ** 0.5, abs=0.02)
    assert warns(result, "Noise")


def test_a_margin_with_a_floor_ends_without_a_failure(workers):
    assert solved(study("2 + u2**2 + 0 * u1", UNIT), workers=workers)["status"] == "no-failure-found"


def test_a_given_start_does_not_hide_the_mode_that_governs_at_the_median(workers):
    variables, start = {f"x{i}": normal() for i in range(6)}, {"x0": 2.4, "x1": 1.8}
    g = "min(3 - 0.8 * x0 - 0.6 * x1, 2.7 - (x0 + x1 + x2 + x3 - x4 - x5) / sqrt(6))"
    assert solved(study(g, variables, start_u=start), workers=workers)["beta"] == approx(2.7, abs=1e-3)


def test_a_run_just_short_of_failing_confirms_nothing(workers):
    result = solved(study("max(900 * (1 - u1 + 0.0001 * u1**2), 0.01 * (1.5 - u2))", UNIT), workers=workers)
    assert result["beta"] == approx(3.25**0.5, abs=1e-3)


def test_a_jump_at_failure_refutes_no_answer(workers):
    margin = "(3 - u1 + 0.1 * (u2 - 1)**2 + 0.05 * u3**2)"
    content = study(f"{margin} + min(0, max(-1, 1e9 * {margin}))", UNIT | {"u3": normal()})
    assert solved(content, workers=workers)["beta"] == approx(3.0621, abs=1e-3)
