"""Resuming is replay of a transcript."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from reliability_dask.driver.cases import case_run
from reliability_dask.methods.form.search import stepping
from reliability_dask.store import open_store
from tests.support.studies import COMMAND, UNIT, solved, study, write

BETA = 3.024913


def parabola(u1, u2):
    with Path("runs.log").open("a") as log:
        log.write(f"{u1!r} {u2!r}\n")
    return 3 - u1 + 0.25 * (u2 - 0.5) ** 2


def runs():
    return np.loadtxt("runs.log", ndmin=2)


def repeats(within=1e-7):
    """Pairs of runs that differ by no more than rounding."""
    return int(np.triu(np.abs(runs()[:, None] - runs()).max(axis=2) < within, 1).sum())


def in_stages(step, **analysis):
    limit = step
    while (result := solved(study(parabola, UNIT, max_evaluations=limit, **analysis), "s.zarr"))[
        "status"
    ] != "converged":
        assert result["status"] == "limit-reached"
        limit += step
    return result


@pytest.mark.slow
@pytest.mark.parametrize("analysis", [{}, {"method": "probability"}, {"method": "inverse-form", "target_beta": 3}])
def test_a_case_that_is_stopped_again_and_again_goes_on_where_it_stood(analysis, caplog):
    caplog.set_level("INFO")
    result = in_stages(12, **analysis)
    assert "afresh" not in caplog.text
    assert (repeats(), len(runs())) == (0, result["evaluations"])
    assert result["sampling"]["trusted"]


def test_a_replayed_search_takes_the_very_steps_of_one_that_never_stopped():
    """A cold start would find its runs in the store too, but it would count its rounds again."""
    whole = solved(study(parabola, UNIT, verify=False))
    for limit in range(1, whole["iterations"]):
        assert solved(study(parabola, UNIT, verify=False, max_iterations=limit), "s.zarr")["iterations"] == limit
    resumed = solved(study(parabola, UNIT, verify=False), "s.zarr", workers=4)
    assert {key: resumed[key] for key in ("beta", "rounds", "iterations")} == {
        key: whole[key] for key in ("beta", "rounds", "iterations")
    }


def test_a_method_that_has_changed_starts_afresh_and_repeats_no_run(monkeypatch, caplog):
    caplog.set_level("INFO")
    solved(study(parabola, UNIT, verify=False, max_iterations=3), "s.zarr")
    real = stepping._within
    monkeypatch.setattr(stepping, "_within", lambda *arguments: 0.99 * real(*arguments))
    assert solved(study(parabola, UNIT, verify=False), "s.zarr")["beta"] == approx(BETA, abs=1e-3)
    assert "afresh" in caplog.text
    assert repeats(1e-12) == 0


def test_the_transcript_grows_no_faster_than_the_runs(monkeypatch):
    sizes, save = [], case_run.CaseRun.save

    def measured(self):
        save(self)
        sizes.append((sum(map(len, self.study.store.checkpoint(self.id).transcript)), self.evaluations))

    monkeypatch.setattr(case_run.CaseRun, "save", measured)
    solved(study(parabola, UNIT, method="probability", sampling={"surrogate": False}), "s.zarr")
    assert sizes[-1][1] > 150
    assert all(size < 30 * (evaluations + 256) for size, evaluations in sizes)
    with open_store("s.zarr") as store:
        assert store.checkpoint(store.study.cases[0].id) is None


@pytest.mark.slow
def test_a_case_resumes_on_other_workers_and_another_blas_kernel():
    Path("model.py").write_text(
        "def g(u1, u2):\n"
        f"    open({str(Path('runs.log').absolute())!r}, 'a').write(f'{{u1!r}} {{u2!r}}\\n')\n"
        "    return 3 - u1 + 0.25 * (u2 - 0.5) ** 2\n"
    )
    for stage in range(1, 20):
        write(study({"python": "model.py:g"}, UNIT, max_evaluations=8 * stage))
        kernel = {"OPENBLAS_CORETYPE": ("Nehalem", "Haswell")[stage % 2]}
        command = [*COMMAND, "run", "study.toml", "--json", "--workers", str(1 + stage % 2)]
        ran = subprocess.run(command, env=os.environ | kernel, capture_output=True, text=True, check=False)
        if (result := json.loads(ran.stdout)["cases"][0])["status"] != "limit-reached":
            break
    assert stage > 2
    assert (result["beta"], repeats()) == (approx(BETA, abs=1e-3), 0)
    assert result["sampling"]["lower"] < 7.8e-4 < result["sampling"]["upper"]
