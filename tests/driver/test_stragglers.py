"""A straggler here is a run that does not end until the test lets it, so nothing depends on the clock's speed."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import reliability_dask as rd
from tests.support.studies import ROOT5, UNIT, study

WORKERS, RUN = 32, 0.03


def solve(model, released, variables=None, **analysis):
    content = study(model, **({"variables": variables} if variables else {}), **analysis)
    with ThreadPoolExecutor(WORKERS) as threads:
        try:
            return rd.run(content, None, threads, WORKERS)[0]
        finally:
            released.set()


@pytest.mark.parametrize("first", [0, 3])
def test_the_answer_does_not_wait_for_runs_that_straggle(first):
    released, count, gave_up = threading.Event(), itertools.count(), []

    def margin(R, S):
        time.sleep(RUN)
        if next(count) in (first, 20, 40) and not released.wait(30):
            gave_up.append(R)
        return R - S

    result = solve(margin, released)
    assert result.beta == pytest.approx(ROOT5, abs=1e-3)
    assert not gave_up
    assert {check["outcome"] for check in result.checks} == {"passed"}
    assert sum(result.cost.values()) == result.evaluations


def test_a_nearer_mode_whose_runs_are_all_slow_is_still_found():
    def margin(u1, u2):
        time.sleep(RUN * (10 if u2 > 2 else 1))
        return min(3 - u1, 2 * (2.5 - u2))

    assert solve(margin, threading.Event(), UNIT).beta == pytest.approx(2.5, abs=1e-3)


@pytest.mark.slow
def test_slow_failures_do_not_bias_a_sample():
    def estimate(slow):
        def margin(R, S):
            time.sleep(RUN * (slow if R < S else 1))
            return R - S

        return solve(margin, threading.Event(), method="probability", sampling={"surrogate": False, "cov": 0.3})

    prompt, late = estimate(1), estimate(8)
    assert late.failure_probability == pytest.approx(prompt.failure_probability, rel=1e-6)
