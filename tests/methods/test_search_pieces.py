"""Limit states that show their pieces."""

import numpy as np
import pytest
from benchmarks import shaped
from benchmarks.blackbox import error_of, solve
from pytest import approx
from scipy.special import ndtr

from tests.support.studies import UNIT, normal, solved, study

WIDTHS = pytest.mark.parametrize("workers", [1, 64])


def searching_runs(run):
    return run.evaluations - run.result["sampling"]["evaluations"]


@pytest.mark.slow
@WIDTHS
def test_a_narrow_mode_that_no_sample_would_meet(workers):
    way = " + ".join(f"{(-1) ** (i // 3)} * x{i}" for i in range(1, 12))
    content = study(f"min(3 - x0, 1e4 * (2.9 - ({way}) / sqrt(11)))", {f"x{i}": normal() for i in range(12)})
    assert solve(content, workers, visible=True).result["beta"] == approx(2.9, abs=1e-3)


@pytest.mark.parametrize("method", [{}, {"method": "sorm"}, {"method": "inverse-form", "target_beta": 3}])
def test_the_element_that_governs_is_named(method):
    model = {"python": lambda u1, u2: {"use": [0.5 + u1 / 8, 0.1 + 0.3 * u2, 0.01 * u1]}, "limit_state": "1 - max(use)"}
    result = solved(study(model, UNIT, **method))
    assert (result["beta"], result["g"]) == approx((3, 0), abs=1e-3)
    assert result["design_points"][0]["piece"] == "use[1]"
    assert [piece["piece"] for piece in result["pieces"]] == ["use[1]", "use[0]"]


def test_the_probability_over_a_service_life():
    variables = {f"q{year}": normal() for year in range(8)}
    model = {"python": lambda **q: {"load": [q[f"q{year}"] + 0.02 * year for year in range(8)]}}
    result = solved(study(model | {"limit_state": "3.5 - load", "inputs": list(variables)}, variables))
    assert result["beta"] == approx(3.36, abs=1e-3)
    exact = 1 - np.prod(ndtr(3.5 - 0.02 * np.arange(8)))
    assert result["system"]["failure_probability"] == approx(exact, rel=0.01)


def test_both_signs_of_an_absolute_value():
    result = solved(study("3 - abs(0.1 + 0.6 * u1 + 0.8 * u2)", UNIT))
    assert [piece["beta"] for piece in result["pieces"]] == approx([2.9, 3.1], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "workers"), [(0, 4), (1, 64)])
def test_a_girder(seed, workers):
    content, answer = shaped.girder(np.random.default_rng(seed))
    assert error_of(solve(content, workers, visible=True).result, answer) < 1e-3


@pytest.mark.slow
@WIDTHS
@pytest.mark.parametrize("scale", [1, 1e5])
def test_the_pieces_of_a_maximum_meet_on_their_corner_whatever_their_units(workers, scale):
    g = f"max(2 - u1 + 0.1 * u3**2, {scale} * (1.5 - u2 - 0.3 * u3), -1 - u3)"
    content = study(g, {f"u{i}": normal() for i in (1, 2, 3)})
    shown, hidden = solve(content, workers, visible=True), solve(content, workers)
    assert shown.result["beta"] == approx(2.472686, abs=1e-3)
    assert shown.result["design_points"][0]["piece"].count(" & ") == 1
    assert searching_runs(shown) < searching_runs(hidden)


def test_where_the_median_fails_any_piece_of_a_maximum_can_make_it_safe():
    result = solved(study("max(u1 - 2, 100 * (u2 - 1.5))", UNIT))
    assert [point["beta"] for point in result["design_points"][:1]] == approx([-1.5], abs=1e-3)
    assert result["system"]["failure_probability"] == approx(ndtr(2) * ndtr(1.5), rel=1e-3)


def test_near_duplicates_do_not_crowd_out_a_piece_that_looks_farther_than_it_is():
    angles = np.linspace(-0.05, 0.05, 400)

    def model(u1, u2, u3):
        return {"margin": np.r_[3 - np.cos(angles) * u1 - np.sin(angles) * u2, 3.4 + u3 - 0.07 * u3**2]}

    result = solved(
        study({"python": model, "limit_state": "margin"}, {f"u{i}": normal() for i in (1, 2, 3)}, verify=False)
    )
    assert result["beta"] == approx((np.sqrt(1 + 0.28 * 3.4) - 1) / 0.14, abs=1e-3)
    assert any("counts the nearest" in warning for warning in result["warnings"])
