import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import reliability_dask as rd
from reliability_dask.distributions import joint_distribution, summary_of
from reliability_dask.records.inputs.case import Correlation, Variable
from tests.support.studies import lognormal, normal, solved, study

GUMBEL = {"Q": {"distribution": "gumbel", "loc": 100, "scale": 5}}
PAIR = {"R": lognormal(3, 0.5), "S": lognormal(1, 0.5)}
BY_MOMENTS = ("normal", "lognormal", "gumbel", "gumbel_min", "weibull", "frechet", "gamma")


@pytest.mark.parametrize(
    ("variables", "g", "beta"),
    [
        ({"R": {"distribution": "lognormal", "mean": 300, "std": 30}}, "R - 200", 4.014883),
        ({"R": {"distribution": "lognormal", "median": 300, "log_std": 0.1}}, "R - 200", 4.054651),
        (GUMBEL, "150 - Q", 3.913952),
        (GUMBEL, "318.1407455667 - Q", 9),
        ({"X": {"distribution": "scipy.t", "df": 5}}, "4 - X", stats.norm.isf(stats.t.sf(4, 5))),
        ({"X": normal() | {"truncate": [0, math.inf]}}, "3 - X", stats.norm.isf(2 * stats.norm.sf(3))),
        ({"X": stats.weibull_min(2, scale=3)}, "X - 0.1", -stats.norm.ppf(stats.weibull_min(2, scale=3).cdf(0.1))),
    ],
)
def test_one_variable_gives_the_exact_beta(variables, g, beta):
    result = solved(study(g, variables))
    assert result["beta"] == approx(beta, abs=2e-5)
    assert result["failure_probability"] == approx(stats.norm.sf(beta), rel=2e-4, abs=0)


def test_pearson_correlation_is_mapped_to_normal_space():
    variables = [Variable(name, "lognormal", (("mean", 1.0), ("cov", 0.5))) for name in "RS"]
    assert joint_distribution(variables, Correlation(((0, 1, 0.6),))).cholesky[1, 0] == approx(0.626332, abs=1e-6)
    assert solved(study("R - S", PAIR, correlation={"pairs": [["R", "S", 0.6]]}))["beta"] == approx(2.690260, abs=1e-4)


def test_unattainable_correlation_is_refused_with_its_limit():
    with pytest.raises(rd.InputError, match=r"least possible is -0\.8 "):
        rd.run(study("R - S", PAIR, correlation={"pairs": [["R", "S", -0.9]]}))


def test_correlation_must_be_positive_definite_in_normal_space():
    pairs = {"pairs": [["a", "b", -0.49], ["a", "c", -0.49], ["b", "c", -0.49]], "kind": "spearman"}
    with pytest.raises(rd.InputError, match="not positive definite"):
        rd.run(study("3 - a - b - c", {name: normal() for name in "abc"}, correlation=pairs))


def test_importance_under_correlation_does_not_depend_on_order():
    pairs = {"pairs": [["R", "S", 0.6]]}
    one, other = (solved(study("R - S", dict(v), correlation=pairs)) for v in (PAIR.items(), reversed(PAIR.items())))
    assert one["importance_factors"] == approx(other["importance_factors"], abs=1e-3)
    assert one["alpha"] != approx(other["alpha"], abs=0.1)


@given(st.sampled_from(BY_MOMENTS), st.floats(0.1, 1e6), st.floats(0.02, 0.4), st.floats(-8, 8))
def test_the_transform_goes_there_and_back_in_both_tails(family, mean, cov, z):
    joint = joint_distribution([Variable("X", family, (("mean", mean), ("cov", cov)))])
    assert joint.x_to_z(joint.z_to_x([z]))[0] == approx(z, abs=1e-6)
    slope = (joint.z_to_x([z + 1e-5]) - joint.z_to_x([z - 1e-5])) / 2e-5
    assert joint.dx_dz([z]) == approx(slope, rel=1e-4)


@given(st.sampled_from(BY_MOMENTS), st.floats(0.1, 1e6), st.floats(0.02, 0.3))
def test_a_variable_has_the_moments_that_it_was_given(family, mean, cov):
    variable = Variable("X", family, (("mean", mean), ("cov", cov)))
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    x = joint_distribution([variable]).z_to_x(z[:, None])[:, 0]
    assert np.average(x, weights=weights) == approx(mean, rel=1e-5)
    assert np.average((x - mean) ** 2, weights=weights) ** 0.5 == approx(mean * cov, rel=1e-3)
    assert summary_of(variable)["std"] == approx(mean * cov)
