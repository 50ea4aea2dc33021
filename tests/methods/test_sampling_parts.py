"""The parts of the sampling engine, each on its own."""

import numpy as np
import pytest
from benchmarks.blackbox import BlackBox, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal, norm

from reliability_dask.core.asking import Running
from reliability_dask.core.batches import Batch, Values
from reliability_dask.distributions.fields import has_remainder, values_of, with_remainder
from reliability_dask.methods.probability import fitting
from reliability_dask.methods.probability.adaptive import AdaptiveSampler
from reliability_dask.methods.probability.correction import Correction, combined
from reliability_dask.methods.probability.mixture import Mixture, Normal, blend, centred
from reliability_dask.methods.probability.pool import CandidatePool
from reliability_dask.methods.probability.samples import Samples
from reliability_dask.numerics.surrogate.classifier import Classifier
from reliability_dask.numerics.surrogate.gaussian_process import GaussianProcess, Points, _misfit
from reliability_dask.study import load_study
from tests.support.studies import UNIT, normal, study

quick = settings(max_examples=8, deadline=None, derandomize=True)
seeds = st.integers(0, 10**6)


def points(x):
    return Points(x, (x, x**2))


@quick
@given(seeds)
def test_the_gradient_of_the_process_misfit(seed):
    rng = np.random.default_rng(seed)
    x, vector = rng.standard_normal((20, 3)), 0.5 * rng.standard_normal(10)
    data = (x, [x @ x.T], np.column_stack([np.exp(x[:, 0]), x[:, 1] ** 3]), rng.random(20))
    assert _misfit(vector, *data)[1] == approx(approx_fprime(vector, lambda v: _misfit(v, *data)[0], 1e-6), abs=1e-3)


@quick
@given(seeds, st.floats(-8, 8))
def test_the_process_learns_a_product_of_powers_in_any_unit(seed, exponent):
    rng = np.random.default_rng(seed)
    x, unseen, powers = rng.standard_normal((30, 4)), rng.standard_normal((50, 4)), rng.uniform(-0.3, 0.3, (4, 1))
    process = GaussianProcess(points(x), 10**exponent * np.exp(x @ powers))
    assert process.median(points(unseen)) == approx(10**exponent * np.exp(unseen @ powers), rel=0.01)


def test_the_process_knows_its_error_with_noise_and_constant_columns():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((500, 2))
    y = np.column_stack([np.sin(x[:, 0]) + x[:, 1] + 0.05 * rng.standard_normal(500), np.full(500, 7.0)])
    prediction = GaussianProcess(points(x[:100]), y[:100]).predict(points(x[100:]))
    assert 0.85 < np.mean((prediction.values(-2) < y[100:])[:, 0] & (y[100:] < prediction.values(2))[:, 0]) < 0.995
    assert (prediction.values(3)[:, 1] == 7).all()


@quick
@given(seeds)
def test_a_components_weights_are_those_of_its_normal_density(seed):
    rng = np.random.default_rng(seed)
    axes, scales = np.linalg.qr(rng.standard_normal((4, 2)))[0].T, rng.uniform(0.3, 2, 3)
    cloud = Normal(rng.standard_normal(4), scales[0], axes, scales[1:])
    covariance = scales[0] ** 2 * np.eye(4) + axes.T * (scales[1:] ** 2 - scales[0] ** 2) @ axes
    density = Mixture((cloud,), np.ones(1))
    v = density.draw(4000, rng)
    assert density.weights(v) == approx(norm.pdf(v).prod(axis=1) / multivariate_normal(cloud.centre, covariance).pdf(v))
    assert np.cov(v.T) == approx(covariance, abs=0.3)


def test_a_fitted_density_serves_both_of_two_modes():
    rng = np.random.default_rng(0)
    wide = centred(6, [1.6])
    v = wide.draw(8000, rng)
    v = v[np.abs(v[:, 0]) > 3]
    density = blend([(0.9, fitting.fitted(v, wide.weights(v), rng)), (0.1, centred(6, [1]))])
    v = density.draw(4000, rng)
    sides = [density.weights(v) @ (side * v[:, 0] > 3) / len(v) for side in (1, -1)]
    assert sides == approx([norm.sf(3)] * 2, rel=0.2)


def test_thinning_keeps_weighted_sums():
    rng = np.random.default_rng(0)
    hits = Samples(rng.random((200, 1)), rng.lognormal(0, 1.5, 200), np.zeros(200))
    sums = [each.weights @ each.v[:, 0] for each in (hits.thinned(20, rng) for _ in range(500))]
    assert np.mean(sums) == approx(hits.weights @ hits.v[:, 0], rel=0.03)


@pytest.mark.parametrize(("believed", "error"), [(2.0, 0.2), (2.4, 0.01), (1.5, 1e-6)])
def test_the_correction_is_unbiased_however_wrong_and_sure_the_surrogate(believed, error):
    rng = np.random.default_rng(0)
    density = centred(1, [2.0])
    v = density.draw(400, rng)
    pool = CandidatePool(density, v, density.weights(v) / len(v), (believed - v[:, 0]) / error)
    correction, g = Correction(pool), 2 - v[:, 0]
    rounds = [correction.observed(rows, g[rows], 1.0) for rows in (correction.draw(40, rng) for _ in range(600))]
    assert np.mean([each.predicted + each.correction for each in rounds]) == approx(pool.weights @ (g <= 0), rel=0.03)


def test_no_wrong_class_in_few_runs_is_no_certainty():
    v = np.linspace(-4, 4, 100_001)[:, None]
    pool = CandidatePool(centred(1, [1]), v, norm.pdf(v[:, 0]) * 8e-5, (1 - v[:, 0]) * 1e9)
    few, many = (combined([Correction(pool).expected(runs)], of_failure=True).cov for runs in (4, 40))
    assert few > 0.1 > 5 * many


def archive_of(x, g):
    archive = BlackBox()
    archive.add(Batch(x, "sampling"), Values(g, np.zeros(len(x), bool)))
    return archive


def test_the_archives_order_does_not_matter():
    content, x = (
        study("3 - u1 + 0.1 * u2**2", UNIT, method="probability"),
        np.random.default_rng(0).normal(0, 2, (30, 2)),
    )
    archives = (archive_of(rows, 3 - rows[:, :1] + 0.1 * rows[:, 1:] ** 2) for rows in (x, x[::-1]))
    forward, backward = (solve(content, 8, archive=archive).result["sampling"] for archive in archives)
    assert forward == backward


def test_the_classifier_is_sure_only_away_from_the_boundary():
    rng = np.random.default_rng(0)
    x = np.vstack([3 * rng.standard_normal((20, 2)), [3, 0] + [0.3, 1] * rng.standard_normal((60, 2))])
    margins = Classifier(points(x), x[:, 0] > 3).margins(points(np.column_stack([[0, 2.7, 3, 3.3], np.zeros(4)])))
    assert margins[0] > 5 and margins[1] > 3 > abs(margins[2]) and margins[3] < -3


@pytest.mark.parametrize("count", [40, 400])
def test_the_slope_is_found_from_fewer_or_more_samples_than_variables(count):
    rng = np.random.default_rng(0)
    truth, found = rng.standard_normal(80), np.zeros(80)
    for v in rng.standard_normal((400 // count, count, 80)):
        found = fitting.regressed_gradient(found, v, 3 + v @ truth + 0.1 * v[:, 0] ** 2)
    assert np.linalg.norm(found - truth) < 0.2 * np.linalg.norm(truth)


def test_a_mode_search_ends_near_the_design_point():
    def g(v):
        yield from ()
        return 3 - v @ way

    way, sampler = np.full(20, 20**-0.5), AdaptiveSampler(np.zeros((0, 20)), None, np.random.default_rng(0))
    sampler.modes = -3 * way[None]
    (search := Running(sampler.search_modes(g, (4 * way + np.resize([2.5, -2.5], 20))[None], 1, 64))).step(None, 1)
    assert np.linalg.norm(search.result[0] - 3.4 * way) < 2.5


@pytest.mark.parametrize("count", [60, 900])
def test_a_field_with_its_remainder_has_its_whole_covariance(count):
    places = np.linspace(0, 10, count)
    table = normal() | {"field": {"points": places.tolist(), "length": 5, "variance": 0.7}}
    (field,) = load_study(study("mean(f)", {"f": table})).case(0).fields
    x, keys = np.random.default_rng(0).standard_normal((2500, field.terms)), {"f.mean": 0.0, "f.std": 1.0}
    assert not has_remainder(x).any()
    x[:, 0] = with_remainder(x[:, 0])
    whole, few = (values_of(field, keys | dict(zip(field.coefficients, own.T, strict=True))) for own in (x, x[:3]))
    assert (whole[:3] == few).all()
    shown = slice(None, None, count // 20)
    apart = np.abs(np.subtract.outer(places[shown], places[shown]))
    assert np.cov(whole[:, shown].T) == approx(np.exp(-apart / 5), abs=0.1)


def test_old_runs_that_are_wrong_cost_runs_and_not_the_answer():
    x = np.random.default_rng(0).standard_normal((100, 2)) + np.array([2, 0])
    content = study("3 - u1 + 0 * u2", UNIT, method="probability")
    sampled = solve(content, 8, archive=archive_of(x, 3.4 - x[:, :1])).result["sampling"]
    assert sampled["failure_probability"] == approx(norm.sf(3), rel=0.3)
