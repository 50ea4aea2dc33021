"""Properties of the transforms: there and back, Jacobians, and what samples of them show."""

import numpy as np
import pytest
from benchmarks.transforms import FAMILIES, SEA, SOIL
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.special import ndtr

from reliability_dask.distributions import transform_of
from reliability_dask.distributions.scores import scores, scores_with_ends
from reliability_dask.study import load_study
from tests.distributions.examples import copula, fitted
from tests.support.studies import lognormal, normal, study

PAIR = {"a": normal(), "b": normal()}
PARENT = {"a": {"distribution": "uniform", "lower": 1, "upper": 2}}
# Every way to describe a distribution, each with keys that name an earlier variable.
CONDITIONAL = [
    {"distribution": "normal", "mean": "3 * a", "cov": "a / 10"},
    {"distribution": "lognormal", "mean": "3 * a", "std": "a / 2", "loc": "-a"},
    {"distribution": "gumbel", "loc": "a", "scale": "a**2", "maximum_of": "10 * a"},
    {"distribution": "gumbel_min", "mean": "a", "std": "a", "minimum_of": 0.3},
    {"distribution": "gev", "mean": "10 * a", "std": 2, "shape": "(a - 1.4) / 10"},
    {"distribution": "weibull", "mean": "a", "cov": "a / 5"},
    {"distribution": "frechet", "scale": "a", "shape": "4 + a"},
    {"distribution": "gamma", "mean": "5 * a", "std": "a"},
    {"distribution": "uniform", "lower": "-a", "upper": "a"},
    {"distribution": "triangular", "lower": 0, "mode": "a", "upper": 3},
    {"distribution": "beta", "mean": "a", "std": 0.2, "lower": 0, "upper": 3},
    {"distribution": "exponential", "rate": "a"},
    {"distribution": "scipy.t", "df": "3 + a", "scale": "a"},
    {"distribution": "normal", "mean": "a", "std": 1, "truncate": ["a / 2", float("inf")]},
    {"distribution": "weibull", "characteristic": "a", "characteristic_fractile": 0.05, "cov": 0.1},
    {"distribution": "normal", "characteristic": "-a", "characteristic_fractile": 0.98, "cov": "a / 10"},
]
MIXED = study(
    "a + b + c + phi + Hs + Tz + q",
    {**SEA, **SOIL, "a": lognormal(2, 0.3), "b": normal(1, "0.1 * k"), "q": normal("c + a * k", "0.2 * Tz")},
    parameters={"k": 2.0, "t": 0.3},
    correlation={"pairs": [["a", "b", 0.4]]},
) | {"copulas": [copula("gumbel", "t", ["phi", "c"]), copula("student", -0.4, ["Hs", "phi"])]}

taus = st.floats(-0.9, 0.9)
angles = st.floats(0, 2 * np.pi)


def case_of(variables, **tables):
    return load_study(study(" + ".join(variables), variables, method="probability") | tables).base


def coupled(family, tau):
    return transform_of(case_of(PAIR, copulas=[copula(family, tau, "ab")]))


def differenced(transform, u, step=1e-4):
    return (transform.u_to_x(u + step * np.eye(len(u))) - transform.u_to_x(u - step * np.eye(len(u)))).T / (2 * step)


@pytest.mark.parametrize("family", FAMILIES)
@given(taus, st.floats(0, 8), angles)
def test_a_copula_goes_there_and_back_out_to_beta_8(family, tau, radius, angle):
    transform, u = coupled(family, tau), radius * np.array([np.cos(angle), np.sin(angle)])
    assert transform.x_to_u(transform.u_to_x(u)) == approx(u, abs=1e-7)
    assert transform.jacobian(u) == approx(differenced(transform, u), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("tau", [-0.7, 0.02, 0.4])
def test_a_copula_has_its_tau_and_keeps_the_marginals(family, tau):
    x = coupled(family, tau).u_to_x(stats.norm.ppf(stats.qmc.Sobol(2, seed=1).random(4096)))
    assert stats.kendalltau(*x.T).statistic == approx(tau, abs=0.006)
    assert stats.kstest(x[:, 1], "norm").statistic < 0.01


@pytest.mark.parametrize(
    ("family", "tau", "cdf"),
    [
        ("clayton", 0.5, lambda p, q: (p**-2 + q**-2 - 1) ** -0.5),
        ("clayton", -0.5, lambda p, q: q - ((1 - p) ** -2 + q**-2 - 1) ** -0.5),
        ("gumbel", 0.5, lambda p, q: np.exp(-np.hypot(np.log(p), np.log(q)))),
        ("frank", -0.5, lambda p, q, t=5.736283: np.log1p(np.expm1(t * p) * np.expm1(t * q) / np.expm1(t)) / t),
    ],
)
def test_a_copula_is_the_textbooks(family, tau, cdf):
    x = np.random.default_rng(0).normal(size=(20, 2))
    p, q = ndtr(x.T)
    assert ndtr(coupled(family, tau).x_to_u(x)[:, 1]) == approx((cdf(p + 1e-6, q) - cdf(p - 1e-6, q)) / 2e-6, abs=1e-6)


@pytest.mark.parametrize("keys", CONDITIONAL, ids=lambda keys: keys["distribution"])
def test_a_conditional_variable_is_the_plain_one_at_its_parents_value(keys):
    transform, u = transform_of(case_of(PARENT | {"x": keys})), np.random.default_rng(0).uniform(-4, 4, (3, 2))
    x = transform.u_to_x(u)
    for point, (a, value) in zip(u, x, strict=True):
        plain = transform_of(case_of({"x": keys}, parameters={"a": a}))
        assert plain.separable
        assert plain.u_to_x(point[1:]) == approx([value], rel=1e-9)
        assert np.array_equal(transform.u_to_x(point), [a, value])  # or a point's run would not be found again
    assert transform.x_to_u(x) == approx(u, abs=1e-6)
    assert transform.jacobian(u[0]) == approx(differenced(transform, u[0]), rel=1e-4, abs=1e-8)


@pytest.fixture(scope="module")
def mixed():
    return load_study(MIXED).base


@given(u=st.lists(st.floats(-3, 3), min_size=7, max_size=7))
def test_correlations_copulas_and_conditions_together(mixed, u):
    transform, u = transform_of(mixed), np.array(u)
    x = transform.u_to_x(u)
    assert transform.x_to_u(x) == approx(u, abs=1e-7)
    assert transform.to_base(x) == approx(transform.base.u_to_x(u), abs=1e-7)
    assert transform.jacobian(u) == approx(differenced(transform, u), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"distribution": "gev", "loc": 3, "scale": 2, "shape": 0.3},
        {"distribution": "gev", "loc": 3, "scale": 2, "shape": 0},
        {"distribution": "gev", "loc": 3, "scale": 2, "shape": -0.1},
        normal() | {"maximum_of": 1e6},
        normal() | {"minimum_of": 0.5},
        lognormal(3, 0.2, loc=1, truncate=[2, float("inf")], maximum_of=50),
        fitted("normal"),
        fitted("gumbel", maximum_of=50),
        fitted("weibull"),
        fitted("lognormal", [*np.linspace(20, 30, 30)]),
    ],
)
def test_a_marginal_keeps_both_tails(keys):
    joint, z = transform_of(case_of({"x": keys})), np.linspace(-8, 8, 16)[:, None]
    assert joint.x_to_z(joint.z_to_x(z)) == approx(z, abs=1e-6)
    assert joint.dx_dz(z) == approx((joint.z_to_x(z + 1e-4) - joint.z_to_x(z - 1e-4)) / 2e-4, rel=1e-4)
    assert joint.d2x_dz2(z) == approx((joint.dx_dz(z + 1e-4) - joint.dx_dz(z - 1e-4)) / 2e-4, rel=1e-4, abs=1e-8)


@given(st.sampled_from(["gev", "lognormal", "weibull", "gamma", "frechet"]), st.floats(5, 50), st.floats(-0.3, 0.2))
def test_shifted_and_gev_distributions_have_the_moments_given(family, mean, other):
    keys = {"distribution": family, "mean": mean, "std": 1, "shape" if family == "gev" else "loc": other}
    z, weights = np.polynomial.hermite_e.hermegauss(100)
    x = transform_of(case_of({"x": keys})).u_to_x(z[:, None])[:, 0]
    assert np.average(x, weights=weights) == approx(mean, rel=1e-6)
    assert np.average((x - mean) ** 2, weights=weights) == approx(1, rel=1e-4)


def test_a_conditional_variable_has_the_moments_of_total_probability():
    content = study("b", {"a": normal(10, 2), "b": normal("3 * a", 4)})
    x = transform_of(load_study(content).base).u_to_x(np.random.default_rng(0).normal(size=(50_000, 2)))
    assert np.cov(x.T) == approx(np.array([[4, 12], [12, 52]]), rel=0.02)
    summary = load_study(content).record.variables["b"]
    assert [summary["mean"], summary["std"], summary["median"]] == approx([30, 52**0.5, 30], rel=3e-3)


@pytest.mark.parametrize(
    ("keys", "reference"),
    [
        ({"distribution": "scipy.poisson", "mu": 3}, stats.poisson(3)),
        ({"distribution": stats.binom(10, 0.3)}, stats.binom(10, 0.3)),
        (
            {"distribution": "discrete", "values": [2, 0, 1], "probabilities": [0.1, 0.7, "1 - 0.8"]},
            stats.rv_discrete(values=([0, 1, 2], [0.7, 0.2, 0.1])),
        ),
    ],
)
def test_a_discrete_variable_steps_where_its_probabilities_say(keys, reference):
    transform, z = transform_of(case_of({"k": keys})), np.linspace(-8, 8, 161)
    x = transform.u_to_x(z[:, None])[:, 0]
    assert (reference.sf(x) <= ndtr(-z) + 1e-16 * (x == x.max())).all()
    assert (reference.cdf(x - 1) < ndtr(z)).all()
    assert np.array_equal(transform.u_to_x(transform.x_to_u(x[:, None]))[:, 0], x)


def test_scores_are_the_derivatives_of_the_log_density(mixed):
    def log_density(case, x):
        transform = transform_of(case)
        return np.array([-u @ u / 2 - np.linalg.slogdet(transform.jacobian(u))[1] for u in transform.x_to_u(x)])

    case, u = mixed, np.random.default_rng(0).normal(size=(3, 7))
    found, x = scores(case, u), transform_of(case).u_to_x(u)
    for name in ("k", "t", "a.cov", "c.mean", "Hs.shape"):
        above, below = (log_density(case.with_value(name, case.value_of(name) + s), x) for s in (1e-4, -1e-4))
        assert found[name] == approx((above - below) / 2e-4, rel=2e-3, abs=2e-3), name
    above, below = (load_study(MIXED | {"correlation": {"pairs": [["a", "b", rho]]}}).base for rho in (0.401, 0.399))
    assert found["correlation(a, b)"] == approx((log_density(above, x) - log_density(below, x)) / 0.002, rel=1e-3)


def test_a_key_that_moves_an_end_brings_the_flow_across_it():
    case, u = case_of(PARENT), np.zeros((1, 1))
    assert scores(case, u) == {}
    upper = scores_with_ends(case, u)["a.upper"]
    assert (upper.interior[0], upper.ends[0].x, upper.ends[0].inflow) == approx((-1, 2, 1), rel=1e-5)
