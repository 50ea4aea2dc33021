"""The parts of the default search, each by itself."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.blackbox import solve as solve_study
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from reliability_dask.core.batches import Values
from reliability_dask.distributions import joint_distribution
from reliability_dask.methods.form.search.absorbing import absorb
from reliability_dask.methods.form.search.boundary import Boundary, Section
from reliability_dask.methods.form.search.iteration import iterate
from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.requests import Packer, RunRequest
from reliability_dask.methods.form.search.stepping import step
from reliability_dask.methods.form.search.surface import LINE, SAMPLE, SECTION, SearchArchive, Surface
from reliability_dask.numerics.differences import noise
from reliability_dask.numerics.differences.space import space_of
from reliability_dask.numerics.differences.stencil import CENTRAL, FORWARD, FULL, Stencil
from reliability_dask.numerics.objective import NearestFailure, WorstOnSphere
from reliability_dask.numerics.quadratic.evidence import gather
from reliability_dask.numerics.quadratic.fitting import fits
from reliability_dask.numerics.quadratic.link import Exponential, InverseRoot
from reliability_dask.numerics.quadratic.peak import PeakFit
from reliability_dask.numerics.quadratic.quadratic import Quadratic
from reliability_dask.numerics.subproblem import solve
from reliability_dask.records.inputs.case import Variable
from reliability_dask.records.inputs.settings import AnalysisSettings
from tests.support.studies import normal, study

SEEDS, SIZES = st.integers(0, 10**6), st.integers(2, 6)
QUICK = settings(max_examples=10)


@pytest.fixture(autouse=True, scope="module")
def quiet():
    with np.errstate(all="ignore"):
        yield


def space(size, family="normal", keys=(("mean", 0.0), ("std", 1.0))):
    return space_of(joint_distribution([Variable(f"x{i}", family, keys) for i in range(size)]), np.ones(size, bool))


def measured(where, g, v, order):
    stencil = Stencil.around(where, v, 0.01 * noise.uneven(where.size), order)
    return stencil.answered(g(stencil.missing_x()))


def rotation(seed, size):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))[0]


def blank(size, target=None):
    return Surface(space(size), AnalysisSettings(), target, SearchArchive.empty(noise.NoiseEstimate.unknown(size)))


def after(surface, requests, g):
    values = g(np.vstack([request.x(surface.space) for request in requests]))
    runs, arrivals, _ = absorb(surface.space, surface.runs, requests, Values(values, np.zeros(len(values), bool)))
    return Surface(surface.space, surface.settings, surface.target_beta, runs), arrivals


@QUICK
@given(SEEDS, SIZES)
def test_a_full_stencil_is_exact_on_a_quadratic(seed, size):
    rng = np.random.default_rng(seed)
    linear, hessian, v = rng.normal(size=size), np.cov(rng.normal(size=(size, 9))), rng.normal(size=size)
    stencil = measured(space(size), lambda x: x @ linear + ((x @ hessian) * x).sum(axis=1) / 2, v, FULL)
    assert stencil.gradient == approx(linear + hessian @ v, abs=1e-8)
    assert stencil.hessian_by_z == approx(hessian, abs=1e-6)


@QUICK
@given(SEEDS, SIZES)
def test_a_product_of_powers_is_learnt_from_one_stencil_and_two_runs(seed, size):
    rng, where = np.random.default_rng(seed), space(size, "lognormal", (("mean", 1.0), ("cov", 0.15)))
    powers, z = rng.choice([-2.0, -1.0, 1.0, 2.0], size), rng.normal(size=(3, size))

    def g(x):
        return np.prod(x**powers, axis=1) - 0.3

    centre = measured(where, g, np.zeros(size), CENTRAL)
    fit = fits(gather(where, centre, [], z[:2], g(where.x_of(z[:2])), 0.0, z[2]))[0]
    assert fit.model.value(z[2]) == approx(g(where.x_of(z[2:]))[0], abs=0.02 * centre.slope)


@QUICK
@given(SEEDS, SIZES, st.floats(0.5, 6), st.floats(-0.8, 5), st.floats(-6, 6))
def test_the_subproblem_ignores_rotation_and_scale(seed, size, beta, bend, decades):
    (along, across), scale, origin = rotation(seed, size)[:2], 10**decades, np.zeros(size)
    model = Quadratic.in_v(
        space(size), origin, scale * beta, -scale * along, scale * bend / beta * np.outer(across, across)
    )
    nearest = solve([model], NearestFailure(1.0), 0.1 * across, np.inf)
    worst = solve([model], WorstOnSphere(1.0, beta), 0.1 * across, np.inf)
    assert (nearest.reached, worst.reached) == (True, True)
    assert nearest.v == approx(beta * along, abs=1e-3)
    assert worst.v == approx(beta * along, abs=1e-3)


@QUICK
@given(SEEDS, st.floats(-4, 4))
def test_a_corner_ignores_the_order_and_units_of_its_pieces(seed, decades):
    axes, origin, flat = rotation(seed, 3), np.zeros(3), np.zeros((3, 3))
    pieces = [
        Quadratic.in_v(space(3), origin, k * b, -k * a, flat)
        for a, b, k in zip(axes, (2, 1.5, -1), (10**decades, 1, 1), strict=True)
    ]
    for order in (pieces, pieces[::-1]):
        assert solve(order, NearestFailure(1.0), origin, np.inf).v == approx(2 * axes[0] + 1.5 * axes[1], abs=1e-6)


@QUICK
@given(SEEDS, st.integers(2, 4))
def test_the_incumbent_never_gets_worse(seed, size):
    axes, surface, packer = rotation(seed, size), blank(size, 3.0), Packer(8, size, size)
    search, values = LocalSearch(3 * axes[0], 3 * axes[0]), []
    while search.progress == "open":
        is_beside_corner = search.estimate is not None and search.estimate.unit is None
        search, requests = step(surface, search, packer, FORWARD, 0.0)
        requests = [replace(request, owner=0) for request in requests]
        surface, arrivals = after(surface, requests, lambda x: np.sin(2 * x @ axes[1]) + (x @ axes[0]) ** 3 / 9)
        search = iterate(surface, search, arrivals.get(0, ()))
        values.append(surface.runs.stencils[search.incumbent].g)
        assert is_beside_corner or values[-1] < values[-2:][0] + 0.02  # a short step may rise by the tolerance
    assert values[-1] < values[0]


@QUICK
@given(SEEDS, st.integers(2, 4), st.sampled_from([1, 64]))
def test_multisection_finds_a_plane_from_signs_alone(seed, size, width):
    (along, across), surface = rotation(seed, size)[:2], blank(size)
    normal_ = 0.8 * along + 0.6 * across
    boundary = Boundary(3.4 * along, along, 0.0, np.zeros(size))
    surface, _ = after(surface, [RunRequest(np.zeros((1, size)), SAMPLE)], lambda x: np.ones(1))
    while len(wanted := Section(surface, boundary).wanted(width)):
        surface, _ = after(surface, [RunRequest(wanted, SECTION)], lambda x: np.sign(2.5 - x @ normal_))
    found = solve([Section(surface, boundary).piece(0.0, 1.0)], NearestFailure(1.0), 3 * along, np.inf)
    assert found.radius == approx(2.5, abs=0.04)


@given(st.integers(1, 70), st.integers(1, 150), st.lists(st.integers(0, 30), max_size=5))
def test_the_packer_never_adds_a_round_and_fills_in_order(width, needed, offers):
    offered = [
        RunRequest(np.column_stack([np.full(count, rank), 1 + np.arange(count)]), LINE if rank % 2 else SAMPLE)
        for rank, count in enumerate(offers)
    ]
    packed = Packer(width, 2, 2).pack([RunRequest(np.zeros((needed, 2)), SAMPLE)], offered)
    assert len(packed[0]) == needed
    assert -(-sum(map(len, packed)) // width) == -(-needed // width)
    ranks = [int(request.wanted[0, 0]) for request in packed[1:]]
    assert ranks == sorted(ranks)
    assert all(len(request) == offers[rank] for request, rank in zip(packed[1:], ranks, strict=True) if rank % 2)


def test_noise_is_told_from_a_kink_a_peak_and_failed_runs():
    t, rng = noise.LINE, np.random.default_rng(0)
    levels = [noise.measure(0.0, t + 1e-4 * rng.standard_normal(len(t))) for _ in range(50)]
    assert np.median(levels) == approx(1e-4, rel=0.4)
    assert noise.measure(0.03, np.abs(t - 0.03)) == 0
    assert noise.measure(1.0, 1 / (1 + (t / 0.2) ** 2)) < 1e-6
    assert noise.measure(0.0, np.where(t > 0.05, np.nan, t)) is None
    assert noise.quantum_of(np.round(np.r_[1.0, 1 + np.pi * t], 4)) == approx(1e-4)


@settings(max_examples=5)
@given(SEEDS, st.floats(-6, 6), st.sampled_from([1, 8, 64]))
def test_the_whole_search_ignores_scale_order_and_rotation(seed, decades, workers):
    def beta(axes, scale):
        def response(x, _):
            a, b, c = (x @ axes).T
            return scale * (3 - a + 0.2 * (b - 0.5) ** 2 + 0.1 * np.sin(c + 1))[:, None]

        return solve_study(study("a + b + c", dict.fromkeys("abc", normal())), workers, response).result["beta"]

    assert beta(rotation(seed, 3), 10**decades) == approx(beta(np.eye(3)[::-1], 1.0), abs=1e-3)


@QUICK
@given(
    st.sampled_from([Exponential, InverseRoot]),
    st.floats(-2, 2).filter(lambda rate: abs(rate) > 0.01),
    st.floats(-0.6, 0.6),
)
def test_a_link_agrees_with_its_derivatives_and_its_inverse(kind, rate, q):
    link, step = kind(rate), 1e-5
    assert (link.rise(q + step) - link.rise(q - step)) / (2 * step) == approx(link.slope(q), rel=1e-5)
    assert (link.slope(q + step) - link.slope(q - step)) / (2 * step) == approx(link.curvature(q), rel=1e-5)
    assert link.inverse(link.rise(q), q) == approx(q, abs=1e-9)


@QUICK
@given(SEEDS, st.floats(0.3, 0.8))
def test_one_stencil_on_a_flank_shows_where_the_peak_is(seed, distance):
    way = rotation(seed, 2)[0]

    def g(x):
        return 5 - 1 / np.hypot(0.1, x @ way - 3)

    z = np.outer([0.0, 1.5, 4.5], way)
    evidence = gather(space(2), measured(space(2), g, (3 - distance) * way, FULL), [], z, g(z), 0.0, 3 * way)
    fit = PeakFit(evidence, fits(evidence)[0].measured.coordinates, g(z).max() - evidence.centre.g)
    places = np.linspace(2, 4, 201)
    assert places[fit.measured.value(np.outer(places, way)).argmin()] == approx(3, abs=0.15 * distance)
