"""One design variable, whose β is to equal its target."""

import pytest
from pytest import approx
from scipy.stats import norm

from tests.support.studies import UNIT, cases, lognormal, solved, study

TIE = {
    "f": lognormal(400, 0.07, characteristic_fractile=0.05),
    "N": lognormal(500e3, 0.25, characteristic_fractile=0.98),
}


def tie(model="A * f - N", **analysis):
    return study(
        model, TIE, parameters={"A": 2000}, **{"method": "design", "target_beta": 3.8, "solve_for": "A"} | analysis
    )


@pytest.mark.parametrize("workers", [1, 64])
@pytest.mark.parametrize("model", ["A * f - N", lambda A, f, N: A * f - N])
def test_sizing_a_tie(model, workers):
    result = solved(tie(model, bounds=[1000, 10000], sensitivities=["A"], verify=False), workers=workers)
    assert result["design"]["A"] == approx(3215.24, abs=1)
    assert 3.8 <= result["beta"] <= 3.801
    assert result["design_point_x"] == approx({"f": 371.09, "N": 1193.15e3}, rel=1e-3)
    assert result["sensitivities"]["A"] == approx(1.21513e-3, rel=0.005)
    assert result["partial_factors"] == approx({"f": 0.9585, "N": 1.4835}, abs=1e-3)


@pytest.mark.parametrize(
    ("choices", "chosen"), [([3200, 3300, 3400], 3300), ([3000, 5000, 3300], 5000), ([3300], 3300)]
)
def test_the_first_choice_that_passes(choices, chosen):
    result = solved(tie(choices=choices))
    assert result["design"] == {"A": chosen}
    assert result["beta"] == approx(3.9017 if chosen == 3300 else 5.5251, abs=1e-3)


@pytest.mark.parametrize("reach", [{"bounds": [1000, 2000]}, {"bounds": [4000, 5000]}, {"choices": [1000, 1500, 2000]}])
def test_an_unreachable_target_gives_beta_at_both_ends(reach):
    result = solved(tie(**reach))
    assert (result["status"], result["beta"], result.get("design")) == ("target-unreachable", None, None)
    assert result["message"].count(" at A = ") == 2


@pytest.mark.parametrize("search", ["auto", "hlrf"])
def test_sizing_a_distribution_key_along_a_sweep(search):
    content = study(
        method="design",
        solve_for="R.mean",
        bounds=[150, 400],
        sweep={"grid": {"target_beta": [2, 3, 4]}},
        search=search,
        verify=False,
    )
    assert [r["design"]["R.mean"] for r in cases(content)] == approx([150 + b * 500**0.5 for b in (2, 3, 4)], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 64])
def test_sizing_on_a_corner(workers):
    content = study("max(d - u1, 1.5 - u2 + 0.1 * u1**2)", UNIT, parameters={"d": 1}, method="design")
    content["analysis"] |= {
        "solve_for": "d",
        "bounds": [0.5, 6],
        "target_beta": (2**2 + 1.9**2) ** 0.5,
        "verify": False,
    }
    assert solved(content, workers=workers)["design"]["d"] == approx(2, abs=2e-3)


def test_sizing_follows_the_mode_that_governs_in_the_end():
    content = study("min(d + 1 - u1, 10 * (d - u2))", UNIT, parameters={"d": 4}, method="design")
    content["analysis"] |= {"solve_for": "d", "bounds": [1, 6], "target_beta": 3}
    result = solved(content, workers=1)
    assert result["design"]["d"] == approx(3.04, abs=0.03)
    assert {check["name"] for check in result["checks"] if check["done"]} >= {"nearer design point"}


def test_sizing_where_beta_peaks_between_the_bounds():
    def sized(target):
        content = study("4 - abs(d - 3) - u1", UNIT, parameters={"d": 0.2}, method="design", search="hlrf")
        content["analysis"] |= {"solve_for": "d", "bounds": [0, 10], "target_beta": target}
        return solved(content)

    assert abs(sized(3.8)["design"]["d"] - 3) == approx(0.2, abs=2e-3)
    assert sized(4.5)["status"] == "target-unreachable"
    assert "nearest between them" in sized(4.5)["message"]


@pytest.mark.parametrize("reach", [{"bounds": [1000, 10000]}, {"choices": [3000, 3260]}])
def test_the_estimate_is_that_of_the_design_found(reach):
    result = solved(tie(lambda A, f, N: A * f - N, sampling={}, **reach))
    assert result["sampling"]["failure_probability"] == approx(norm.sf(3.8), rel=0.3)
    assert result["warnings"] == []


def test_sizing_from_a_bound_at_which_the_model_fails():
    content = tie("f - N / A", bounds=[0, 1e5], verify=False) | {"parameters": {"A": 1}}
    assert solved(content)["design"]["A"] == approx(3215.24, abs=1)
