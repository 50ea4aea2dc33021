"""The parts of the sampling engine, each on its own."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.probability import Problem, trial
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from reliability_dask.methods.probability.pursuit import Pursuit
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal, norm

from reliability_dask import methods
from reliability_dask.core.batches import Batch, Values
from reliability_dask.driver.known.archive import BlackBoxArchive
from reliability_dask.methods.probability import adaptation, slope
from reliability_dask.methods.probability.correction import Lottery, combined
from reliability_dask.methods.probability.estimate import Hits
from reliability_dask.methods.probability.mixture import Cloud, Density, centred, defended
from reliability_dask.methods.probability.pool import Pool
from reliability_dask.numerics.surrogate.classifier import Classifier
from reliability_dask.numerics.surrogate.gaussian_process import GaussianProcess, Points, _misfit
from reliability_dask.study import load_study
from tests.support.studies import UNIT, study

quick = settings(max_examples=8, deadline=None, derandomize=True)
seeds = st.integers(0, 10**6)


def points(x):
    return Points(x, (x, x**2))


@quick
@given(seeds)
def test_the_gradient_of_the_process_misfit(seed):
    rng = np.random.default_rng(seed)
    x, vector = rng.standard_normal((20, 3)), 0.5 * rng.standard_normal(9)
    data = (x, [x @ x.T], np.column_stack([np.exp(x[:, 0]), x[:, 1] ** 3]))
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
def test_a_clouds_weights_are_those_of_its_normal_density(seed):
    rng = np.random.default_rng(seed)
    axes, scales = np.linalg.qr(rng.standard_normal((4, 2)))[0].T, rng.uniform(0.3, 2, 3)
    cloud = Cloud(rng.standard_normal(4), scales[0], axes, scales[1:])
    covariance = scales[0] ** 2 * np.eye(4) + axes.T * (scales[1:] ** 2 - scales[0] ** 2) @ axes
    density = Density((cloud,), np.ones(1))
    v = density.draw(4000, rng)
    assert density.weights(v) == approx(norm.pdf(v).prod(axis=1) / multivariate_normal(cloud.centre, covariance).pdf(v))
    assert np.cov(v.T) == approx(covariance, abs=0.3)


def test_a_fitted_density_serves_both_of_two_modes():
    rng = np.random.default_rng(0)
    wide = centred(6, [1.6])
    v = wide.draw(8000, rng)
    v = v[np.abs(v[:, 0]) > 3]
    density = defended([(1, adaptation.fitted(v, wide.weights(v), rng))], 0.1, centred(6, [1]))
    v = density.draw(4000, rng)
    sides = [density.weights(v) @ (side * v[:, 0] > 3) / len(v) for side in (1, -1)]
    assert sides == approx([norm.sf(3)] * 2, rel=0.2)


def test_thinning_keeps_weighted_sums():
    rng = np.random.default_rng(0)
    hits = Hits(rng.random((200, 1)), rng.lognormal(0, 1.5, 200))
    sums = [each.weights @ each.v[:, 0] for each in (hits.thinned(20, rng) for _ in range(500))]
    assert np.mean(sums) == approx(hits.weights @ hits.v[:, 0], rel=0.03)


@pytest.mark.parametrize(("believed", "error"), [(2.0, 0.2), (2.4, 0.01), (1.5, 1e-6)])
def test_the_correction_is_unbiased_however_wrong_and_sure_the_surrogate(believed, error):
    rng = np.random.default_rng(0)
    density = centred(1, [2.0])
    v = density.draw(400, rng)
    pool = Pool(density, v, density.weights(v) / len(v), (believed - v[:, 0]) / error)
    lottery, heights = Lottery.over(pool), 2 - v[:, 0]
    rounds = [drawn.answered(heights[rows], 1.0) for rows, drawn in (lottery.draw(40, rng) for _ in range(600))]
    assert np.mean([each.own + each.correction for each in rounds]) == approx(pool.weights @ (heights <= 0), rel=0.03)


def test_no_wrong_class_in_few_runs_is_no_certainty():
    v = np.linspace(-4, 4, 100_001)[:, None]
    pool = Pool(centred(1, [1]), v, norm.pdf(v[:, 0]) * 8e-5, (1 - v[:, 0]) * 1e9)
    few, many = (combined([Lottery.over(pool).prospect(runs)], of_failure=True).cov for runs in (4, 40))
    assert few > 0.1 > 5 * many


def test_the_archives_order_does_not_matter():
    case = load_study(study("u1 * u2", UNIT, method="probability")).case(0)
    x, asked = 2 * np.random.default_rng(0).standard_normal((30, 2)), []
    for rows in (x, x[::-1]):
        archive = BlackBoxArchive()
        archive.add(Batch(rows, "sampling"), Values(3 - rows[:, :1] + 0.1 * rows[:, 1:] ** 2, np.zeros(30, bool)))
        asked.append(methods.start(replace(case, archive=archive), 8).batch.x)
    assert (asked[0] == asked[1]).all()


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
        found = slope.updated(found, v, 3 + v @ truth + 0.1 * v[:, 0] ** 2)
    assert np.linalg.norm(found - truth) < 0.2 * np.linalg.norm(truth)


def test_a_pursuit_ends_near_the_design_point():
    rng = np.random.default_rng(0)
    way = np.full(20, 20**-0.5)
    chase = Pursuit(4 * way + np.resize([2.5, -2.5], 20))
    while not chase.is_over:
        v = chase.points(64, rng)
        chase = chase.after(v, v @ way > 3)
    assert np.linalg.norm(chase.place - 3.4 * way) < 2.5


@pytest.mark.slow
def test_old_runs_that_are_wrong_cost_runs_and_not_the_answer():
    x, archive = np.random.default_rng(0).standard_normal((300, 2)) + np.array([2, 0]), BlackBoxArchive()
    archive.add(Batch(x, "sampling"), Values(3.4 - x[:, :1], np.zeros(300, bool)))
    found = trial(Problem("", study("3 - u1 + 0 * u2", UNIT), norm.sf(3)), 8, archive)
    assert found.sampled["failure_probability"] == approx(norm.sf(3), rel=0.3)
