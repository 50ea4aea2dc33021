"""Fits allow for the size of their sample, and refuse a value that cannot belong to it."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from reliability_dask.distributions import marginal_of
from reliability_dask.distributions.fields import values_of
from reliability_dask.distributions.outliers import check_outliers
from reliability_dask.records.distributions import Variable
from reliability_dask.records.errors import InputError
from reliability_dask.study import load_study
from tests.distributions.examples import CORES, fitted
from tests.support.studies import cases, cli, lognormal, normal, solved, study, write

WINDS = [25.3, 26.7, 23.5, 25.0, 29.4, 29.5, 22.2, 22.9, 21.3, 24.5]
WINDS += [20.9, 24.6, 26.1, 23.4, 26.3, 25.6, 20.7, 25.4, 23.2, 24.3]
WAVES = stats.weibull_min(1.8, scale=1.6).rvs(60, random_state=2).round(2).tolist()
Z = np.array([-5.0, -3.8, -1, 0, 2, 3.8, 5])


def marginal(table):
    return marginal_of(load_study(study("X", {"X": table})).base.variables[0])


def z_of(table, x):
    with np.errstate(all="ignore"):
        return marginal(table).z_of(np.asarray(x))


@pytest.mark.parametrize("count", [3, 5, 8, 40, 500, 20_000])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_normal_sample_predicts_students_distribution(count, unit):
    data = unit * np.random.default_rng(count).normal(30, 3, count)
    x = stats.t(count - 1, data.mean(), data.std(ddof=1) * np.sqrt(1 + 1 / count)).ppf(stats.norm.cdf(Z))
    assert z_of(fitted("normal", data), x) == approx(Z, abs=3e-3)


@pytest.mark.parametrize("scatter", [1e-6, 1e-3, 0.3, 5])
@pytest.mark.parametrize(("family", "of_logarithm"), [("weibull", "gumbel_min"), ("frechet", "gumbel")])
def test_a_family_agrees_with_that_of_its_logarithm_at_any_scatter(family, of_logarithm, scatter):
    logs, x = scatter * np.random.default_rng(0).gumbel(size=6), scatter * np.array([-8.0, -3, 0, 3, 8])
    assert z_of(fitted(family, np.exp(logs)), np.exp(x)) == approx(z_of(fitted(of_logarithm, logs), x), abs=5e-3)


@pytest.mark.parametrize("count", [3, 12, 300])
def test_an_exponential_sample_predicts_lomaxs_distribution(count):
    data = np.random.default_rng(count).exponential(4, count)
    x = stats.lomax(count, scale=data.sum()).ppf(stats.norm.cdf(Z))
    assert z_of(fitted("exponential", data), x) == approx(Z, abs=1e-3)


@pytest.mark.parametrize("count", [4, 30, 2000])
def test_one_more_uniform_value_passes_each_end_of_the_sample_by_rank(count):
    data = np.random.default_rng(count).uniform(10, 20, count)
    z = z_of(fitted("uniform", data), [data.min(), data.max()])
    assert stats.norm.cdf(z * [1, -1]) == approx(1 / (count + 1), rel=0.03)


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ({"distribution": "weibull"}, stats.weibull_min(3, scale=10)),
        ({"distribution": "gamma"}, stats.gamma(6, scale=2)),
        ({"distribution": "gumbel", "maximum_of": 50}, stats.gumbel_r(20, 3)),
    ],
)
@pytest.mark.slow
def test_a_fractile_is_passed_as_often_as_it_says(keys, truth):
    """On average over many samples of four."""
    samples = truth.rvs((16, 4), random_state=1)
    with np.errstate(all="ignore"):
        fractiles = [marginal(keys | {"data": data}).x_of(stats.norm.isf([0.1]))[0] for data in samples]
    passed = 1 - truth.cdf(fractiles) ** keys.get("maximum_of", 1)
    assert passed.mean() == approx(0.1, abs=3 * passed.std() / 4)


@pytest.mark.parametrize(("key", "count"), [("maximum_of", 50), ("maximum_of", 0.1), ("minimum_of", 20)])
def test_all_periods_share_the_uncertain_keys(key, count):
    loc, scale = (each.ravel() for each in np.meshgrid(np.linspace(18, 29, 300), np.geomspace(0.7, 12, 300)))
    weights = stats.gumbel_r.pdf(np.array(WINDS)[:, None], loc, scale).prod(axis=0)
    x = np.array([20.0, 22, 24] if key == "minimum_of" else [28.0, 35, 50])
    one = stats.gumbel_r.cdf(x[:, None], loc, scale)
    below = (1 - (1 - one) ** count if key == "minimum_of" else one**count) @ weights / weights.sum()
    assert z_of(fitted("gumbel", WINDS, **{key: count}), x) == approx(stats.norm.ppf(below), abs=2e-3)


@pytest.mark.parametrize(
    ("g", "variables", "beta"),
    [
        ("X - Y", {"X": fitted("lognormal"), "Y": {"distribution": "gumbel", "mean": 18, "cov": 0.08}}, 3.43),
        ("Y - 0.000613 * 1.8 * X**2", {"X": fitted("gumbel", WINDS, maximum_of=50), "Y": lognormal(3.3, 0.1)}, 3.24),
    ],
)
@pytest.mark.filterwarnings("error")
def test_few_values_miss_a_target_that_a_plain_fit_would_meet(g, variables, beta):
    result = solved(study(g, variables, method="probability", target_beta=3.8, sampling={"cov": 0.02}))
    assert (result["beta"], result["headline"]["meets_target"]) == (approx(beta, abs=0.025), False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        *(
            {"distribution": name}
            for name in ("gumbel_min", "frechet", "gev", "scipy.logistic", "scipy.t", "scipy.skewnorm")
        ),
        {"distribution": "lognormal", "loc": 15},
        {"distribution": "weibull", "cov": 0.1},
        {"distribution": "beta", "lower": 0, "upper": 60},
        {"distribution": "normal", "truncate": [0, np.inf]},
    ],
    ids=lambda keys: " ".join(map(str, keys.values())),
)
def test_the_tails_are_longer_than_a_plain_fits_and_never_overflow(keys):
    with np.errstate(all="ignore"):
        plain, predictive = (marginal(keys | {"data": WINDS, "predictive": each}) for each in (False, True))
        assert (np.abs(predictive.z_of(plain.x_of(np.array([-4.0, 4])))) < 4).all()
        assert predictive.z_of(plain.x_of(np.zeros(1))) == approx(0, abs=0.15)
        x = predictive.x_of(np.linspace(-37, 37, 2000))
    assert (np.diff(x) >= 0).all()
    assert np.abs(x).max() < 1e100


@pytest.mark.slow
@pytest.mark.parametrize("key", ["loc", "scale", "maximum_of"])
def test_a_sensitivity_is_the_slope_of_a_sweep(key):
    content = study("45 - X", {"X": fitted("gumbel", WINDS, maximum_of=50)})
    value = load_study(content).record.variables["X"]["keys"][key]
    low, high = cases(content | {"sweep": {"grid": {f"X.{key}": [0.99 * value, 1.01 * value]}}})
    slope = (high["beta"] - low["beta"]) / (0.02 * value)
    assert solved(content)["sensitivities"][f"X.{key}"] == approx(slope, rel=0.02)


@pytest.mark.parametrize("count", [0.03, 45])
def test_a_random_number_of_periods_shares_them_too(count):
    variables = {"N": lognormal(count, 1e-3), "X": fitted("gumbel", WINDS, maximum_of="N")}
    shared = z_of(fitted("gumbel", WINDS, maximum_of=count), [45.0])[0]
    assert solved(study("45 - X", variables, verify=False))["beta"] == approx(shared, abs=3e-3)


@pytest.mark.parametrize(("family", "count"), [("normal", 4), ("normal", 100), ("lognormal", 8)])
def test_all_points_of_a_field_share_them(family, count):
    """The mean of ten more values has Student's distribution, with a scale of s √(1/n + 1/10)."""
    data = np.random.default_rng(count).normal(3, 0.1, count)
    limit = float(data.mean() - stats.t(count - 1).isf(1e-4) * data.std(ddof=1) * np.sqrt(1 / count + 1 / 10))
    values, g = (data, "X") if family == "normal" else (np.exp(data), "log(X)")
    table = fitted(family, values, field={"points": list(range(10)), "length": 0.01, "variance": 0.9999})
    result = solved(study(f"mean({g}) - {limit}", {"X": table}, method="probability", sampling={"cov": 0.03}))
    assert result["failure_probability"] == approx(1e-4, rel=0.15)


@pytest.mark.parametrize("family", ["gumbel", "weibull", "gamma", "uniform"])
def test_each_point_of_a_field_has_the_predictive_distribution(family):
    (field,) = load_study(study("min(X)", {"X": fitted(family, WINDS, field={"points": [0], "length": 1})})).base.fields
    scores = np.random.default_rng(0).normal(size=(len(field.coefficients), 100_000))
    keys = {f"X.{key}": value for key, value in field.variable.keys}
    values = values_of(field, dict(zip(field.coefficients, scores, strict=True)) | keys)
    z = np.array([-2.5, 0, 2.5])
    assert z_of(fitted(family, WINDS), np.quantile(values, stats.norm.cdf(z))) == approx(z, abs=0.06)


@pytest.mark.parametrize(("family", "scale"), [("expon", np.mean(WINDS) - min(WINDS)), ("uniform", np.ptp(WINDS))])
def test_a_scipy_family_whose_range_starts_at_the_least_value(family, scale):
    keys = load_study(study("X", {"X": fitted(f"scipy.{family}", WINDS)})).record.variables["X"]["keys"]
    assert keys == approx({"loc": min(WINDS), "scale": scale}, rel=1e-4)
    assert stats.norm.cdf(z_of(fitted(f"scipy.{family}", WINDS), [min(WINDS)])) == approx(1 / 21, rel=0.03)


def test_a_pearson_correlation_needs_no_variance_of_the_predictive_distribution():
    def beta(rho):
        variables = {"X": fitted("lognormal"), "S": normal(18, 2)}
        return solved(study("X - S", variables, correlation={"pairs": [["X", "S", rho]]}))["beta"]

    assert beta(0.4) > beta(-0.4) + 0.5


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_scipy_family_is_fitted_in_any_unit(unit):
    data = stats.genextreme(-0.1, 4, 0.9).rvs(40, random_state=5)
    own = z_of(fitted("gev", data, predictive=False), [8.0])
    assert z_of(fitted("scipy.genextreme", unit * data, predictive=False), [8 * unit]) == approx(own, abs=1e-4)


@pytest.mark.parametrize(
    ("family", "data", "strays"),
    [
        ("weibull", WAVES, [99]),
        ("weibull", WAVES, [99] * 80),
        ("lognormal", WAVES, [999, 9999]),
        ("normal", WINDS, [-99, 99.9]),
        ("gumbel", WINDS, [99]),
        ("gev", WINDS[:9], [9999]),
        ("lognormal", CORES, [331]),
        ("lognormal", CORES, [0.0331]),
        ("lognormal", CORES, [-999]),
    ],
)
def test_a_stray_value_is_refused_by_name_until_it_is_marked_missing(family, data, strays):
    with pytest.raises(InputError, match=r"variables\.X\.data") as refusal:
        marginal(fitted(family, data + strays))
    assert any(f"missing = [{value}]" in str(refusal.value) for value in strays)
    marked, clean = (fitted(family, data + strays, missing=strays), fitted(family, data))
    assert len({load_study(study("X", {"X": each})).record.cases[0].id for each in (marked, clean)}) == 1


@pytest.mark.parametrize(
    ("family", "truth"),
    [("normal", stats.norm()), ("lognormal", stats.lognorm(1.5)), ("gumbel", stats.genextreme(-0.1))],
)
def test_honest_samples_are_not_refused(family, truth):
    random = np.random.default_rng(0)
    samples = (np.sort(truth.rvs(count, random_state=random)) for count in (3, 4, 6, 10, 30, 1000) * 20)
    assert sum(bool(check_outliers(Variable("X", family, ()), data)) for data in samples) <= 3


def test_every_warning_on_a_study_is_in_its_results():
    variables = {"X": fitted("lognormal", [*CORES, 99]), "idle": normal()}
    assert cli("run", write(study("X - 10", variables)), "--store", "s.zarr").exit_code == 0
    (case,) = json.loads(cli("results", "s.zarr", "--json").stdout)["cases"]
    for shown in (" ".join(case["warnings"]), " ".join(cli("results", "s.zarr").stdout.split())):
        assert "99 lies far from the 8 values" in shown
        assert "reads idle" in shown


def test_a_plain_fits_answer_is_not_shown_for_a_predictive_study():
    def run(**keys):
        return solved(study(lambda X: X - 24, {"X": fitted("lognormal", **keys)}), "s.zarr")

    plain, predictive, again = run(predictive=False), run(), run(predictive=False)
    assert (plain["beta"], predictive["beta"]) == approx((3.859529, 2.530695), abs=1e-3)
    assert again == plain


@pytest.mark.parametrize("family", ["normal", "lognormal", "weibull"])
def test_data_that_are_all_gaps_are_refused(family):
    with pytest.raises(InputError, match="0 values are too few"):
        marginal(fitted(family, [99, 99, 99], missing=[99]))
