"""Limit states that show their pieces."""

import numpy as np
import pytest
from benchmarks import shaped
from benchmarks.blackbox import error_of, solve
from pytest import approx
from scipy.special import ndtr

from tests.support.studies import UNIT, normal, solved, study

WIDTHS = pytest.mark.parametrize("workers", [1, 64])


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
