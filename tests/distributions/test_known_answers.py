"""Small studies whose answers were worked out independently."""

import pytest
from benchmarks.transforms import RESONANCE, SLOPE, SOIL
from pytest import approx

from tests.distributions.examples import contour, copula, fitted, line_field
from tests.support.studies import normal, solved, study

STEEL = {"distribution": "lognormal", "characteristic": 355, "characteristic_fractile": 0.05, "cov": 0.07}
SHIFTED = {"distribution": "lognormal", "loc": 40, "mean": 100, "std": 20}
GEV = {"distribution": "gev", "loc": 100, "scale": 12, "shape": 0.15}


@pytest.mark.parametrize(
    ("variables", "g", "beta"),
    [
        ({"fy": STEEL}, "fy - 300", 4.052586),
        ({"R": normal(160, 10), "S": normal(100, 10) | {"maximum_of": 50}}, "R - S", 3.343812),
        ({"R": normal(-160, 10), "S": normal(-100, 10) | {"minimum_of": 50}}, "S - R", 3.343812),
        ({"R": normal(220, 15), "S": SHIFTED}, "R - S", 3.426944),
        ({"R": normal(260, 20), "S": GEV}, "R - S", 3.169042),
        ({"f": line_field()}, "mean(f) - 30", 2.064862),
        ({"X": fitted("lognormal", predictive=False)}, "X - 24", 3.859529),
        ({"X": normal(50, 1) | {"truncate": [5, 7]}}, "X - 6.85", 2.956173),
        ({"X": fitted("lognormal")}, "X - 24", 2.530695),
    ],
)
def test_beta(variables, g, beta):
    result = solved(study(g, variables))
    assert result["beta"] == approx(beta, abs=5e-5)
    assert result["warnings"] == []


@pytest.mark.parametrize(("family", "beta"), [("frank", 3.75597), ("gaussian", 5.03569)])
def test_a_slope_depends_on_its_copula(family, beta):
    assert solved(study(SLOPE, SOIL) | {"copulas": [copula(family, -0.5)]})["beta"] == approx(beta, abs=2e-4)


@pytest.mark.slow
def test_the_probability_of_that_slope():
    content = study(SLOPE, SOIL, method="probability", sampling={"cov": 0.02, "max_evaluations": 100_000})
    assert solved(content | {"copulas": [copula("frank", -0.5)]})["failure_probability"] == approx(7.3547e-5, rel=0.07)


def test_claytons_tail_keeps_its_precision():
    content = study("15.5 + a + b", {"a": normal(), "b": normal()}) | {"copulas": [copula("clayton", 0.5, "ab")]}
    assert solved(content)["beta"] == approx(7.759043, abs=1e-4)


def test_the_contour_of_25_years():
    result = solved(contour(return_period=25))
    assert result["beta"] == approx(4.194242, abs=1e-6)
    assert len(result["contour"]) == 72
    assert max(state["Hs"] for state in result["contour"]) == approx(15.2324, abs=1e-4)
    assert max(state["Tz"] for state in result["contour"]) == approx(13.9597, abs=1e-4)


@pytest.mark.parametrize("method", ["contour", "inverse-form"])
def test_the_greatest_response_in_50_years(method):
    result = solved(contour(method=method, maximise=RESONANCE))
    assert result["response"] == approx(127.787, abs=5e-3)
    assert result["design_point_x"] == approx({"Hs": 7.670, "Tz": 7.516}, abs=5e-3)
