"""The local model, alone."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from reliability_dask.methods.design.regression import fit

CENTRE, SCALE, EVERY = np.array([2.0, 30.0, 0.5]), np.array([0.2, 4.0, 0.05]), np.ones(3, bool)
seeded = settings(max_examples=10, deadline=None, derandomize=True)


def around(seed, count, spread=2.0):
    scattered = spread * np.random.default_rng(seed).uniform(-1, 1, (count, 3))
    return CENTRE + SCALE * np.vstack([np.zeros(3), 0.02 * np.eye(3), scattered])


@seeded
@given(st.tuples(*[st.sampled_from([-3, -1, 0.5, 1, 2])] * 3), st.floats(-5, 5), st.integers(0, 99))
def test_a_product_of_powers_is_exact_far_from_the_runs(powers, level, seed):
    def g(w):
        return level - ((w / CENTRE) ** powers).prod(axis=-1)

    w, far = around(seed, 8), CENTRE + SCALE * [3, -3, 3]
    assert fit(w, g(w), SCALE, EVERY, ~EVERY).at(far)[0] == approx(g(far), abs=2e-3)


@seeded
@given(st.integers(0, 99))
def test_its_gradient_is_that_of_its_values_and_its_error_is_of_the_right_order(seed):
    def g(w):
        return np.sin(w[..., 0]) * w[..., 1] + np.exp(3 * w[..., 2]) * w[..., 0]

    w, others = around(seed, 20), around(seed + 100, 30, 1.0)[4:]
    model = fit(w, g(w), SCALE, EVERY, ~EVERY)
    steps = 1e-4 * np.diag(SCALE)
    differences = (model.at(others[0] + steps)[0] - model.at(others[0] - steps)[0]) / (2e-4 * SCALE)
    assert model.at(others[0])[1] == approx(differences, rel=1e-4, abs=1e-4)
    assert 0.02 < np.median(np.abs(model.at(others)[0] - g(others)) / model.error(others)) < 10


def test_runs_that_miss_a_direction_give_no_model():
    w = around(0, 10)
    w[:, 2] = CENTRE[2]
    assert fit(w, w.sum(axis=1), SCALE, EVERY, ~EVERY) is None
