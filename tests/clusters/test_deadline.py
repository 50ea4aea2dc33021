import time

import pytest

import reliability_dask as rd
from reliability_dask.clusters import allocation
from tests.support.studies import solved, study


def test_jobs_of_50_and_runs_of_20_give_two_runs_a_slot_and_cut_none_off(monkeypatch):
    """On a clock that only the model moves."""
    now, started = [1e9], []

    def model(R, S):
        started.append(now[0])
        now[0] += 20
        return R - S

    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setenv(allocation.END_VARIABLE, str(int(now[0]) + 50))
    allocation.job_deadline.cache_clear()
    try:
        with pytest.raises(rd.RunStopped, match="deadline"):
            solved(study(model), "s.zarr", workers=1)
    finally:
        allocation.job_deadline.cache_clear()
    assert len(started) == rd.load("s.zarr")[0].evaluations == 2
