"""Problems on which first order, or a careless estimate, says that a target is met when it is not."""

import math

import numpy as np
import pytest
from benchmarks import probability as benchmark
from benchmarks.blackbox import ANSWERS, jittered, printed, problem, solve
from benchmarks.true_probability import Problem
from pytest import approx
from scipy.stats import norm

from tests.support.studies import lognormal, normal, solved, study


def gumbel(mean, cov):
    return {"distribution": "gumbel", "mean": mean, "cov": cov}


def two_footings(points):
    """Their difference in settlement turns on the terms of the field that hold least of its variance."""
    variables = {"E": lognormal(20, 0.3, field={"points": points, "length": 50}), "P1": normal(400, 20)}
    return study("12 - abs(P1 / E[0] - P2 / E[-1])", variables | {"P2": normal(400, 20)})


LOADS = {f"q{i}": lognormal(6, 0.5) for i in range(8)}
MEMBERS = {f"m{i}": f"R{i} - ({' + '.join(LOADS)})" for i in range(3)}
BAR = {"f": lognormal(40, 0.2, field={"points": np.linspace(0, 10, 41).tolist(), "length": 5}), "S": gumbel(15, 0.08)}
UNSAFE = {
    "field-one-term": (two_footings([0, 5]), 2.77),
    "field-of-many-points": (two_footings(np.linspace(0, 5, 60).tolist()), 2.77),
    "field-weakest-point": (study("min(f) - S", BAR), 3.715),
    "parallel-first-order": (
        study({"expression": MEMBERS, "system": "parallel"}, {f"R{i}": lognormal(100, 0.15) for i in range(3)} | LOADS),
        4.14,
    ),
} | {
    name: ((task := benchmark.engineering_check(name)).study, -norm.ppf(task.probability))
    for name in ("settlement-30", "ponding", "lock-in", "gross-error")
}


@pytest.mark.parametrize("name", UNSAFE)
def test_an_expression_has_its_true_index(name):
    content, beta = UNSAFE[name]
    headline = solved(content | {"analysis": {"target_beta": beta + 0.15}})["headline"]
    assert (headline["basis"], headline["meets_target"]) == ("sampling", False)
    assert headline["beta"] == approx(beta, abs=0.13)


@pytest.mark.slow
@pytest.mark.parametrize("name", UNSAFE)
def test_a_black_box_gets_the_right_verdict_or_none(name):
    content, beta = UNSAFE[name]
    found = benchmark.trial(Problem(name, content, norm.sf(beta)), 8, offset=0.15, cov=0.15, max_evaluations=1000)
    is_within_budget = name in ("field-one-term", "parallel-first-order", "settlement-30", "gross-error")
    assert found.verdict in (("right",) if is_within_budget else ("right", "none"))
    assert not found.is_far_off


def test_the_runs_of_a_model_carry_the_terms_that_a_field_has_dropped():
    seen = []

    def bar(f):
        seen.append(f)
        return float(f.mean()) + 2.5

    field = normal() | {"field": {"points": np.linspace(0, 10, 60).tolist(), "length": 5, "variance": 0.7}}
    result = solved(study(bar, {"f": field}, sampling={"cov": 0.05}), "s.zarr")
    spread = math.sqrt(np.exp(-np.abs(np.subtract.outer(*[np.linspace(0, 2, 60)] * 2))).mean())
    assert result["headline"]["beta"] == approx(2.5 / spread, abs=0.06)
    assert (result["sampling"]["method"], result["fields"]["f"]["terms"]) == ("surrogate", 2)
    steps = np.abs(np.diff(seen, 2)).mean(axis=1)
    assert steps.min() < 0.01 and np.median(steps[steps > 0.01]) == approx(0.29, rel=0.2)  # smooth, or truly rough


@pytest.mark.slow
def test_crashes_where_the_structure_fails_leave_no_verdict():
    def stress(E, P, e):
        if P > 0.9 * 0.0245 * E:
            raise RuntimeError("Newton iteration did not converge")
        return P / 22.5 * (1 + e / 25 / math.cos(math.pi / 2 * math.sqrt(P / (0.0245 * E))))

    variables = {"E": lognormal(11000, 0.2), "P": gumbel(100, 0.15), "fm": lognormal(40, 0.15), "e": lognormal(5, 0.3)}
    model = {"python": stress, "limit_state": "fm - output"}
    result = solved(study(model, variables, method="probability", target_beta=3.8, sampling={"max_evaluations": 500}))
    assert (result["headline"]["meets_target"], result["sampling"]["trusted"]) == (None, False)
    assert result["sampling"]["upper"] > norm.sf(3.8)


@pytest.mark.parametrize(("target", "verdict"), [(2.5, True), (2.95, None), (3.1, False)])
def test_a_target_is_not_met_by_taking_crashes_for_safe(target, verdict):
    """β is 3 if the crashes are safe, and 2.92 if they are failures."""
    g = "3 - X + 0 * sqrt((X - 2.92) * (X - 3))"
    result = solved(study(g, {"X": normal(0, 1)}, method="probability", target_beta=target, sampling={"cov": 0.04}))
    assert result["sampling"]["trusted"] and result["sampling"]["crashed"]
    assert result["headline"]["meets_target"] is verdict


def test_the_quantile_of_a_sum_of_thirty_layers():
    layers = benchmark.engineering_check("settlement-30").study["variables"]
    analysis = {"method": "inverse-form", "maximise": " + ".join(layers), "target_beta": 3.8}
    result = solved({"variables": layers, "analysis": analysis})
    assert (result["response"], result["quantile"]["value"]) == (approx(115.1, abs=0.1), approx(131.3, abs=1.5))


def test_sorm_on_a_wide_cluster_has_its_curvature():
    variables = {"a": normal(10, 5), "b": normal(9.8, 5)}
    result = solve(study("a**3 + a**2 * b + 1.2 * b**3 - 20", variables, method="sorm"), 64).result
    assert (result["beta"], result["sorm"]["curvatures"]) == (approx(2.2792, abs=1e-3), approx([2.268], rel=0.02))


def test_the_error_of_beta_holds_with_coarse_and_noisy_output():
    coarse, noisy = printed(5, ANSWERS["quartic"]), jittered(2e-5, ANSWERS["quartic"])
    result = solve(problem("quartic"), 64, lambda x, g: coarse(x, noisy(x, g))).result
    assert result["beta"] == approx(2.3655, abs=max(result.get("beta_error", 0.0), 1e-3))
