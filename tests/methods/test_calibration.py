"""Partial factors for a family of members."""

import json
from pathlib import Path

import numpy as np
import pytest
from benchmarks import calibration as benchmark
from pytest import approx
from scipy.optimize import least_squares
from scipy.special import log_ndtr, ndtri

import reliability_dask as rd
from reliability_dask.methods.calibration.indices import SampledIndex
from reliability_dask.records.errors import InputError
from reliability_dask.study import load_study
from tests.support.studies import cases, cli, lognormal, normal, write

VARIABLES = {"R": lognormal(1.2, 0.12), "G": normal(1, 0.1), "Q": {"distribution": "gumbel", "mean": 0.7, "cov": 0.3}}
MARGIN, SIZE = "size * R - (1 - a) * G - a * Q", "gG * (1 - a) + gQ * a"
A, SHARES = np.array([0.2, 0.4, 0.6, 0.8]), np.array([0.3, 0.35, 0.25, 0.1])
MEMBERS = "a,share\n0.2,0.3\n0.4,0.35\n0.6,0.25\n0.8,0.1\n"
FACTORS, FIRST_ORDER = {"gG": 1.278, "gQ": 1.798}, {"gG": 1.264, "gQ": 1.803}


def margin(size, a, R, G, Q):
    with Path("runs.log").open("a") as log:
        log.write(f"{size, a, R, G, Q}\n")
    return size * R - (1 - a) * G - a * Q


BLACK_BOX = {"python": margin, "inputs": ["size", "a", *VARIABLES]}


def family(model=None, members=MEMBERS, size=SIZE, parameters=(), **analysis):
    Path("members.csv").write_text(members)
    keys = {"solve_for": ["gG", "gQ"], "bounds": {"gG": [1, 2], "gQ": [1, 2.5]}, "target_beta": 3.8} | analysis
    return {
        "variables": VARIABLES,
        "parameters": {"gG": 1.35, "gQ": 1.5, "a": 0.5} | dict(parameters),
        "derived": {"size": size},
        "model": model or {"expression": MARGIN},
        "analysis": {"method": "calibration"} | {key: value for key, value in keys.items() if value is not None},
        "sweep": {"table": "members.csv", "weight": "share"},
    }


Z, WEIGHTS = np.polynomial.hermite_e.hermegauss(64)
WEIGHTS /= WEIGHTS.sum()
RESISTANCES = 1.2 / np.hypot(1, 0.12) * np.exp(np.sqrt(np.log1p(0.12**2)) * Z[:, None])


def q_stays_below(level):
    return np.exp(-np.exp(np.minimum(50, (0.7 - level) / (0.21 * np.sqrt(6) / np.pi) - np.euler_gamma)))


def chance_of_standing(gG, gQ, strengths):
    """By quadrature over R and G. Each year has a Q of its own, and one of these shares of the resistance."""
    a = A[:, None, None]
    levels = (((gG * (1 - a) + gQ * a) * RESISTANCES * each - (1 - a) * (1 + 0.1 * Z)) / a for each in strengths)
    return np.prod([*map(q_stays_below, levels)], axis=0) @ WEIGHTS @ WEIGHTS


def true_betas(gG, gQ, years=1):
    return ndtri(chance_of_standing(gG, gQ, [1] * years))


def best_factors(misses):
    return dict(zip(FACTORS, least_squares(lambda x: np.sqrt(SHARES) * misses(*x), [1.3, 1.8]).x, strict=True))


def betas_of(found):
    return np.array([case["headline"]["beta"] for case in found])


def assert_true_verdicts(found, true, within):
    assert betas_of(found) == approx(true, abs=within)
    for case, beta in zip(found, true, strict=True):
        assert case["status"] == "converged" and case["design"] == found[0]["design"]
        assert case["headline"]["meets_target"] in (None, beta >= case["headline"]["target_beta"])


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_the_factors_are_within_a_percent_whatever_the_seed(seed):
    found = cases(family(sampling={"seed": seed, "cov": 0.03}) if seed else family())
    factors, own = found[0]["design"], found[0]["calibration"]
    assert factors == approx(FACTORS, rel=0.01)
    assert_true_verdicts(found, true_betas(**factors), 0.03)
    assert {case["headline"]["meets_target"] for case in found} >= {True, False}
    assert own["rounded"] == approx({name: round(value * 20) / 20 for name, value in factors.items()})
    for stage in ("before", "rounded"):
        assert [case["calibration"][f"beta_{stage}"] for case in found] == approx(true_betas(**own[stage]), abs=0.03)
    assert own["undetermined"] == [] and found[0]["warnings"] == []


def test_to_first_order_there_is_no_verdict():
    found = cases(family(verify=False))
    assert found[0]["design"] == approx(FIRST_ORDER, rel=0.002)
    assert {(case["headline"]["basis"], case["headline"]["meets_target"]) for case in found} == {("form", None)}


def test_common_random_numbers_make_the_change_by_rounding_exact():
    """The change is far smaller than the error of either β."""
    found = cases(family())
    factors, rounded = found[0]["design"], found[0]["calibration"]["rounded"]
    changes = [case["calibration"]["beta_rounded"] for case in found] - betas_of(found)
    assert changes == approx(true_betas(**rounded) - true_betas(**factors), abs=0.006)


@pytest.mark.parametrize("verify", [True, False])
def test_factors_of_which_only_the_product_matters_are_named(verify):
    size, keys = "gG * (1 - a) + psi * gQ * a", {"solve_for": ["gG", "gQ", "psi"], "bounds": [0.5, 2.5]}
    first = cases(family(size=size, parameters={"psi": 1}, verify=verify, **keys))[0]
    assert first["calibration"]["undetermined"] == ["gQ", "psi"]
    assert "does not determine gQ and psi" in first["warnings"][0].replace(", psi", " and psi")
    assert first["design"]["gQ"] * first["design"]["psi"] == approx(1.8, rel=0.01)


def test_one_member_cannot_determine_two_factors():
    (only,) = cases(family(members="a,share\n0.5,1\n"))
    assert only["calibration"]["undetermined"] == ["gG", "gQ"]
    assert only["headline"]["beta"] == approx(3.8, abs=0.03)


def test_a_factor_stops_at_its_bound():
    first = cases(family(bounds={"gG": [1, 2], "gQ": [1, 1.6]}))[0]
    best = least_squares(lambda x: np.sqrt(SHARES) * (true_betas(x[0], 1.6) - 3.8), [1.3]).x[0]
    assert first["design"] == {"gG": approx(best, rel=0.01), "gQ": 1.6}
    assert first["calibration"]["at_bounds"] == {"gQ": "upper"}


def test_members_may_have_targets_of_their_own_and_no_weight():
    members = "a,share,target_beta\n0.2,1,3.3\n0.4,0,9\n0.6,0,1\n0.8,3,4.3\n"
    found = cases(family(members=members, target_beta=None))
    true = true_betas(**found[0]["design"])
    assert true[[0, 3]] == approx([3.3, 4.3], abs=0.02)
    assert [case["headline"]["meets_target"] for case in found[1:3]] == [False, True]


@pytest.mark.parametrize("verify", [True, False])
def test_named_limit_states_are_calibrated_as_their_system(verify):
    """Each has variables of its own, and is linear in their logarithms, so both orders have a closed form."""
    study = family({"expression": {"bending": "gG * R - a * G", "shear": "gQ * V - (1 - a) * Q"}}, verify=verify)
    spreads = {"R": 0.1, "G": 0.2, "V": 0.15, "Q": 0.25}
    study["variables"] = {n: {"distribution": "lognormal", "median": 1, "log_std": s} for n, s in spreads.items()}

    def betas(gG, gQ):
        bending, shear = np.log(gG / A) / np.hypot(0.1, 0.2), np.log(gQ / (1 - A)) / np.hypot(0.15, 0.25)
        return -ndtri(-np.expm1(log_ndtr(bending) + log_ndtr(shear)))

    found = cases(study)
    assert found[0]["design"] == approx(best_factors(lambda *x: betas(*x) - 3.8), rel=0.01)
    assert_true_verdicts(found, betas(**found[0]["design"]), 0.04)


def test_members_may_differ_in_a_distribution_and_start_far_off():
    study = family(size="gG", solve_for="gG", bounds=[1, 30], parameters={"gG": 25})
    study |= {"variables": {"R": normal(1, 0.1), "G": normal(1, 0.1)}, "model": {"expression": "size * R - G"}}
    found = cases(study | {"sweep": {"grid": {"G.std": [0.1, 0.3]}}})
    factor = found[0]["design"]["gG"]
    best = least_squares(lambda x: (x - 1) / np.hypot(0.1 * x, [0.1, 0.3]) - 3.8, [2]).x[0]
    assert factor == approx(best, rel=0.01)
    assert_true_verdicts(found, (factor - 1) / np.hypot(0.1 * factor, [0.1, 0.3]), 0.04)


@pytest.mark.slow
def test_the_check_brings_in_a_mode_that_the_first_samples_miss(monkeypatch):
    """Samples that are blind to a narrow mode stand for any fit that is wrong."""
    study = family({"expression": f"min({MARGIN}, size * V - 1)"})
    study["variables"] = VARIABLES | {"V": {"distribution": "lognormal", "median": 1, "log_std": 0.09}}
    drawn = SampledIndex._drawn

    def blind_at_first(index, t):
        is_first = not len(index.modes)
        v, weights, g = yield from drawn(index, t)
        return v, weights * (v[:, 3] > (-3 if is_first else -np.inf)), g

    def betas(gG, gQ):
        return -ndtri(-np.expm1(log_ndtr(true_betas(gG, gQ)) + log_ndtr(np.log(gG * (1 - A) + gQ * A) / 0.09)))

    monkeypatch.setattr(SampledIndex, "_drawn", blind_at_first)
    found = cases(study)
    assert found[0]["design"] == approx(best_factors(lambda *x: betas(*x) - 3.8), rel=0.015)
    assert_true_verdicts(found, betas(**found[0]["design"]), 0.04)


def test_new_declared_factors_show_as_before():
    cases(family(verify=False), "s.zarr")
    first = cases(family(verify=False, parameters={"gG": 1.1}), "s.zarr")[0]
    assert first["calibration"]["before"] == {"gG": 1.1, "gQ": 1.5}


@pytest.mark.slow
def test_a_black_box_is_stopped_and_resumed_with_no_run_repeated(caplog):
    caplog.set_level("INFO")
    stopped = cases(family(BLACK_BOX, max_evaluations=45), "s.zarr")
    assert {(case["status"], case["headline"]["meets_target"]) for case in stopped} == {("limit-reached", None)}
    found = cases(family(BLACK_BOX), "s.zarr")
    assert cases(family(BLACK_BOX), "s.zarr") == found and "afresh" not in caplog.text
    runs = Path("runs.log").read_text().splitlines()
    assert len(set(runs)) == len(runs) == sum(case["evaluations"] for case in found)
    assert found[0]["design"] == approx(FACTORS, rel=0.01)
    assert_true_verdicts(found, true_betas(**found[0]["design"]), 0.1)


@pytest.mark.slow
def test_a_black_box_to_first_order():
    found = cases(family(BLACK_BOX, verify=False))
    factors = found[0]["design"]
    assert factors == approx(FIRST_ORDER, rel=0.01)
    plain = family(parameters=factors) | {"analysis": {"verify": False}, "sweep": {"grid": {"a": A.tolist()}}}
    assert betas_of(found) == approx(betas_of(cases(plain)), abs=0.01)


def load_effect(a, G, Q):
    return {"effect": (1 - a) * G + a * Q}


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {"python": load_effect, "inputs": ["a", "G", "Q"], "limit_state": "size * R - effect"},
        {"python": load_effect, "inputs": ["a", "G", "Q"], "limit_state": "size * R - effect", "vectorised": True},
    ],
)
def test_the_size_may_lie_outside_the_model(model):
    found = cases(family(model))
    assert found[0]["design"] == approx(FACTORS, rel=0.01)
    assert_true_verdicts(found, true_betas(**found[0]["design"]), 0.1)


@pytest.mark.slow
def test_a_black_box_that_reads_its_size_shows_undetermined_factors():
    keys = {"solve_for": ["gR", "gG", "gQ"], "bounds": [0.8, 2.5], "parameters": {"gR": 1.1}}
    first = cases(family(BLACK_BOX, size=f"gR * ({SIZE})", **keys))[0]
    assert first["calibration"]["undetermined"] == ["gR", "gG", "gQ"]
    assert {name: first["design"]["gR"] * first["design"][name] for name in FACTORS} == approx(FACTORS, rel=0.015)


@pytest.mark.slow
def test_thirty_members_share_one_surrogate():
    found, runs, _ = benchmark.measured(benchmark.family(is_black_box=True))
    assert found[0]["design"] == approx({"gG": 1.309, "gQ": 1.486, "gS": 1.84}, rel=0.02)
    assert runs <= 5 * benchmark.one_member(found[0]["design"], verify=True)


def over_time(model=None, loss=0.0, **time):
    """Q is renewed every year, and the resistance may lose this share of itself in each."""
    study = family(model or {"expression": MARGIN.replace("R", "R * (1 - loss * t)", loss > 0)}, target_beta=3.3)
    study["parameters"] |= {"t": 0, "loss": loss} if loss else {}
    return study | {"variables": VARIABLES | {"Q": VARIABLES["Q"] | {"renewed": 1}}, "time": time}


@pytest.mark.slow
def test_members_over_time():
    found = cases(over_time(end=20))
    assert found[0]["design"] == approx(best_factors(lambda *x: true_betas(*x, 20) - 3.3), rel=0.01)
    assert_true_verdicts(found, true_betas(**found[0]["design"], years=20), 0.05)
    assert len(found[0]["time"]["cumulative"]) == 20


@pytest.mark.slow
def test_the_worst_year_of_members_that_corrode():
    def betas(gG, gQ):
        lost = 1 - 0.01 * np.arange(1, 21)
        standing = [chance_of_standing(gG, gQ, own) for own in (lost, lost[:-1])]
        return -ndtri(1 - standing[0] / standing[1])

    found = cases(over_time(loss=0.01, end=20, reference=1))
    assert found[0]["design"] == approx(best_factors(lambda *x: betas(*x) - 3.3), rel=0.015)
    assert_true_verdicts(found, betas(**found[0]["design"]), 0.06)


@pytest.mark.slow
def test_load_combinations_of_two_periods():
    """The reference integrates over the slow load within each of its periods, and over the resistance outside."""
    slow, shares = {"distribution": "normal", "mean": 0.5, "std": 0.2, "renewed": 5}, A[:, None, None]
    study = over_time({"expression": "size * R - (1 - a) * G - a * Q"}, end=20)
    study["variables"] |= {"G": slow}
    study["derived"] = {"size": "max(gG * (1 - a) + 0.5 * gQ * a, 0.5 * gG * (1 - a) + gQ * a)"}

    def betas(gG, gQ):
        size = np.maximum(gG * (1 - shares) + 0.5 * gQ * shares, 0.5 * gG * (1 - shares) + gQ * shares)
        in_a_period = q_stays_below((size * RESISTANCES - (1 - shares) * (0.5 + 0.2 * Z)) / shares) ** 5 @ WEIGHTS
        return ndtri(in_a_period**4 @ WEIGHTS)

    found = cases(study)
    assert found[0]["design"] == approx(best_factors(lambda *x: betas(*x) - 3.3), rel=0.01)
    assert_true_verdicts(found, betas(**found[0]["design"]), 0.05)


@pytest.mark.slow
def test_a_black_box_over_time():
    found = cases(over_time(BLACK_BOX, end=10))
    assert found[0]["design"] == approx(best_factors(lambda *x: true_betas(*x, 10) - 3.3), rel=0.015)
    assert_true_verdicts(found, true_betas(**found[0]["design"], years=10), 0.1)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda study: study["analysis"].update(verify=False), "no first-order answer"),
        (lambda study: study.update(evidence=[{"holds": "R > 1"}]), "evidence: it is of one structure"),
    ],
)
def test_what_does_not_go_with_time(change, said):
    change(study := over_time(end=5))
    with pytest.raises(InputError, match=said):
        load_study(study)


def crash(size, a, R, G, Q):
    raise RuntimeError("no licence")


@pytest.mark.parametrize("verify", [True, False])
def test_a_model_that_always_crashes(verify):
    found = cases(family(BLACK_BOX | {"python": crash}, verify=verify))
    assert {case["status"] for case in found} == {"model-failed"} and "no licence" in found[0]["message"]


def test_a_member_that_cannot_fail_is_named():
    found = cases(family({"expression": "size * R - (a > 0.3) * Q"}))
    assert {case["status"] for case in found} == {"stalled"}
    assert found[3]["message"].startswith(f"Case {found[0]['case']} has no β")


def test_an_estimate_that_is_not_trusted_gives_no_verdict():
    found = cases(family(sampling={"max_evaluations": 60}))
    assert {case["headline"]["meets_target"] for case in found} == {None}
    assert {case["headline"]["basis"] for case in found} <= {"sampling", None}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"solve_for": None, "bounds": None}, "solve_for: name the parameters"),
        ({"solve_for": ["gG", "gq"], "bounds": [1, 2]}, "solve_for: .*Did you mean gQ"),
        ({"solve_for": ["gG", "gG"], "bounds": [1, 2]}, "named twice"),
        ({"solve_for": ["gG", "a"], "bounds": [1, 2]}, "a is swept"),
        ({"size": "gG"}, "neither the model nor the limit state reads gQ"),
        ({"bounds": {"gG": [1, 2]}}, r"bounds\.gQ: missing"),
        ({"bounds": {"gG": [1, 2], "gQ": [1, 2], "gR": [1, 2]}}, r"bounds\.gR: it is not in solve_for"),
        ({"bounds": [2, 1]}, "2 is not below 1"),
        ({"target_beta": None}, "target_beta: missing"),
        ({"target_beta": {"g": 3.8}}, "Give one number"),
        ({"minimise": "gG"}, "minimise: it needs method"),
        ({"members": "a,share\n0.2,-1\n0.4,2\n"}, r"members\.csv, row 2.*cannot be negative"),
        ({"members": "a,share\n0.2,0\n0.4,0\n"}, "0 in every case"),
        ({"members": "a,share\n0.2,\n0.4,1\n"}, r"row 2, column 2 \(share\): the cell is empty"),
        ({"members": "a\n0.2\n0.4\n"}, r"sweep\.weight: 'share' is no column"),
        ({"members": "a,share\n" + "0.2,1\n" * 1001}, "limit is 1,000"),
        ({"method": "form", "solve_for": None, "bounds": None}, r'sweep\.weight: it needs method = "calibration"'),
        ({"model": BLACK_BOX, "sampling": {"surrogate": False}}, "takes a surrogate"),
    ],
)
def test_bad_input_names_its_key(keys, said):
    with pytest.raises(InputError, match=said):
        load_study(family(**keys))


def test_the_terminal_the_page_and_the_exports_give_the_factors():
    ran = cli("run", write(family()), "--store", "s.zarr")
    assert ran.exit_code == 0 and "The calibrated factors are gG = 1.2" in ran.output
    for name in ("s.json", "s.csv"):
        assert cli("results", "s.zarr", "--output", name).exit_code == 0
    factors = json.loads(Path("s.json").read_text())["cases"][0]["design"]
    assert "design.gQ" in Path("s.csv").read_text() and "calibration.beta_rounded" in Path("s.csv").read_text()
    dataset = rd.open_results("s.zarr")
    assert dataset["design"].values[0].tolist() == [*factors.values()]
    assert cli("report", "s.zarr", "--output", "s.html").exit_code == 0
    page = Path("s.html").read_text()
    assert "β across the family, before and after" in page and "Rounded to 0.05" in page
