"""Sizes from a catalogue."""

import itertools
import math

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.support.studies import lognormal, solved, study

LOADED = {"f": lognormal(30, 0.1), "M": lognormal(1e7, 0.2)}
WIDTHS, DEPTHS = [45, 60, 75, 90, 115], [120, 145, 170, 195, 220, 245, 270]


def beta(b, h):
    spread = math.sqrt(math.log(1.01 * 1.04))
    return math.log(30 / 1e7 * b * h**2 / 6 * math.sqrt(1.04 / 1.01)) / spread


def joist(model="f * b * h**2 / 6 - M", **keys):
    keys = {"choices": {"b": WIDTHS, "h": DEPTHS}, "minimise": "b * h", "target_beta": 3.8} | keys
    return study(model, LOADED, parameters={"b": 60, "h": 170}, method="design", solve_for=["b", "h"], **keys)


@pytest.mark.slow
@settings(max_examples=4, phases=[Phase.generate])
@given(st.floats(0.5, 6), st.sampled_from([2.5, 3, 9]))
def test_the_choice_is_the_cheapest_that_is_safe_enough(target, slenderness):
    result = solved(joist(target_beta=target, subject_to=[f"h <= {slenderness} * b"]), workers=64)
    safe = [b * h for b, h in itertools.product(WIDTHS, DEPTHS) if beta(b, h) >= target and h <= slenderness * b]
    assert (result["objective"], result["optimality"]) == (min(safe), "proved")
    assert result["beta"] == approx(beta(**result["design"]), abs=2e-3)
    assert result["limit_states"]["g"]["active"]


@pytest.mark.slow
def test_the_proof_finds_a_choice_that_no_smooth_model_foresees():
    result = solved(joist("f * b * h**2 / 6 * where(b * h == 45 * 145, 20, 1) - M"))
    assert (result["design"], result["optimality"]) == ({"b": 45, "h": 145}, "proved")


@pytest.mark.slow
def test_a_cost_from_the_model_is_proved_by_runs_too():
    model = {"python": lambda b, h, M: {"stress": 6 * M / (b * h**2), "mass": b * h}, "limit_state": "f - stress"}
    result = solved(joist(model, minimise="mass"), workers=16)
    assert (result["design"], result["optimality"]) == ({"b": 75, "h": 270}, "proved")


def test_without_verify_it_is_not_called_proved():
    result = solved(joist(verify=False))
    assert (result["design"], result["optimality"]) == ({"b": 75, "h": 270}, "unproved")
    assert "not proved" in result["message"]


@pytest.mark.slow
def test_choices_beside_bounds():
    result = solved(joist(choices={"b": WIDTHS}, bounds={"h": [100, 270]}, verify=False))
    assert result["design"]["b"] == 75
    assert result["beta"] == approx(3.8, abs=3e-3)
    assert result["optimality"] == "unproved"


def test_a_model_that_runs_on_the_choices_alone():
    moduli = {1: 2e5, 2: 5e5, 3: 9e5, 4: 2e6}
    content = study(
        lambda row, f, M: f * moduli[row] - M, LOADED, parameters={"row": 1}, method="design", solve_for="row"
    )
    content["analysis"] |= {"choices": list(moduli), "target_beta": 3.8}
    assert solved(content)["design"] == {"row": 3}


@pytest.mark.parametrize("workers", [1, 64])
def test_no_choice_is_safe_enough(workers):
    result = solved(joist(target_beta=8), workers=workers)
    assert result["status"] == "target-unreachable"
    assert result["nearest_design"] == {"b": 115, "h": 270}
    assert result["message"].startswith("No choice meets every target")
