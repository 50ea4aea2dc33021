"""The counts against the peers, which hold on any machine."""

import numpy as np
import pytest
from benchmarks import decisions, search
from benchmarks.blackbox import ANSWERS, error_of, jittered, printed, problem, solve
from benchmarks.invented import rotated

from tests.support.studies import normal, study


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "ratio"), [(8, 1.15), (64, 0.55)])
def test_rounds_with_the_probability_included(workers, ratio):
    score = search.first_order(workers)
    assert (len(score.right), score.wrong) == (56, [])
    assert score.ratio <= 1.07 * ratio  # another processor's rounding moves it as another seed does
    assert len(search.beyond_forecast(score, workers)) <= 4  # those that use up the budget of the estimate


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 64])
def test_all_finds_every_tied_design_point(workers):
    assert decisions.ties_missed(workers) == []


@pytest.mark.slow
def test_evaluations_without_verification():
    score = search.first_order(1, verify=False)
    assert set(score.wrong) <= {"rp57", "rp89"}  # their nearest modes do not show from the median
    assert score.ratio <= 0.65


@pytest.mark.slow
def test_sorm_on_64_workers():
    score = search.second_order(64)
    assert score.wrong == []
    assert score.ratio <= 0.5


@pytest.mark.slow
@pytest.mark.parametrize("workers", [4, 64])
def test_six_printed_digits(workers):
    assert search.six_digits(workers).wrong == []


@pytest.mark.slow
@pytest.mark.parametrize("distortion", [lambda answer: printed(4, answer), lambda answer: jittered(1e-3, answer)])
def test_coarse_output_is_right_or_owned_up_to(distortion):
    score = search.noisy(64, distortion, may_own_up=True)
    assert score.wrong == []
    assert sum(error_of(run.result, ANSWERS[name]) <= 1e-2 for name, run in score.runs.items()) >= 43


@pytest.mark.parametrize("name", search.smooth())
def test_textbook_searches_end_where_the_reference_says(name):
    answer, word = ANSWERS[name], "amv" if "amv" in ANSWERS[name] else "hlrf"
    tolerance = 1e-6 if name == "rp28" else 1e-3  # it passes so near a saddle that the default stops there
    result = solve(problem(name, search=word, tolerance_u=tolerance), 64).result
    if answer[word]["iterations"] is None:
        assert result["status"] != "converged" or error_of(result, answer) < 1e-3
    else:
        assert error_of(result, answer | answer[word]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "workers"),
    [("rp57", 4), ("rp57", 64), ("inverse-quartic-wave", 4)],
)
def test_kinks_and_narrow_valleys_at_any_angle(name, workers):
    studies = {seed: rotated(problem(name), np.random.default_rng(seed)) for seed in range(6)}
    assert [seed for seed, each in studies.items() if error_of(solve(each, workers).result, ANSWERS[name]) > 1e-3] == []


def test_the_surrogate_finds_a_mode_that_lies_along_no_axis():
    g = "min(3.1 - x0 + 0.05 * (x1 - 1)**2, 3 * (2.8 - (x1 + x2 + x3 + x4 - x5) / sqrt(5)))"
    run = solve(study(g, {f"x{i}": normal() for i in range(6)}), 64)
    assert run.result["beta"] == pytest.approx(2.8, abs=1e-3)
