import json
import os
import resource
import shutil
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from pytest import approx

import reliability_dask as rd
from reliability_dask.store import disk, draft, lease, open_store, read_snapshot
from tests.store.records import files
from tests.support.studies import ROOT5, RS, cases, cli, launch, normal, solved, study, write

FIXTURE = Path(__file__).with_name("format-1")


def margin(R, S):
    return R - S


@pytest.mark.parametrize("consolidated", [None, False])
def test_xarray_opens_every_group(consolidated):
    result = solved(study(margin), "s.zarr")
    opened = {
        g: xarray.open_zarr("s.zarr", group=g, consolidated=consolidated)
        for g in ("results", "iterations", "evaluations")
    }
    assert opened["results"].beta.sel(case="case") == result["beta"]
    assert opened["results"].design_point_x.sel(variable="R").values == approx([160])
    assert opened["iterations"].sizes["iteration"] == result["iterations"]
    inputs, outputs = opened["evaluations"].inputs, opened["evaluations"].outputs
    assert (inputs.sel(input="R") - inputs.sel(input="S") == outputs.sel(output="output")).sum() == result[
        "evaluations"
    ]
    assert json.loads(Path("s.zarr/zarr.json").read_text())["attributes"]["format_version"] == 3
    xarray.testing.assert_equal(opened["results"].load(), rd.open_results("s.zarr"))


@pytest.mark.slow
def test_many_folds_and_a_study_that_gains_a_variable(monkeypatch):
    monkeypatch.setattr(disk, "FOLD_BYTES", 1)
    first = solved(study(), "s.zarr")
    assert solved(study("R - S - T", RS | {"T": normal(0, 5)}), "s.zarr")["beta"] == approx(50 / 525**0.5)
    assert xarray.open_zarr("s.zarr", group="results").sizes["variable"] == 3
    assert solved(study(), "s.zarr") == first
    assert rd.load("s.zarr")[0].x_record[0] == approx([200, 150])


def test_a_finished_store_is_left_alone_and_starts_no_cluster(monkeypatch):
    first, before = solved(study(margin), "s.zarr"), files("s.zarr")
    monkeypatch.setattr("reliability_dask.driver.scheduling.workers.open_pool", None)
    assert rd.run(study(margin), "s.zarr").to_dict()["cases"] == [first]
    assert files("s.zarr") == before


@pytest.mark.slow
def test_a_moved_store_resumes_from_zarr_alone():
    held = solved(study(margin, max_evaluations=8), "s.zarr")
    shutil.move("s.zarr", "moved.zarr")
    shutil.rmtree("moved.zarr/journal")
    assert (
        held["evaluations"] < solved(study(margin), "moved.zarr")["evaluations"] == solved(study(margin))["evaluations"]
    )


@pytest.mark.slow
def test_a_fold_that_dies_before_its_commit_loses_nothing(monkeypatch):
    committed = solved(study(margin, max_evaluations=8), "s.zarr")["evaluations"]
    with monkeypatch.context() as patch:
        real = draft.write_commit
        patch.setattr(
            draft,
            "write_commit",
            lambda store, *rest: real(store, *rest) if not os.listdir(store / "journal") else 1 / 0,
        )
        with pytest.raises(ZeroDivisionError):
            solved(study(margin), "s.zarr")
    assert xarray.open_zarr("s.zarr", group="evaluations").sizes["evaluation"] == committed
    result = solved(study(margin), "s.zarr")
    assert result["beta"] == approx(ROOT5)
    assert xarray.open_zarr("s.zarr", group="evaluations").sizes["evaluation"] == result["evaluations"]


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda: Path("s.zarr/state/entries/c.0").write_bytes(b"junk"), "is damaged"),
        (lambda: Path("s.zarr/evaluations/outputs/c.0.0").unlink(), "is damaged"),
        (lambda: Path("s.zarr/evaluations/outputs/c.0.0").write_bytes(b"junk"), "is damaged"),
        (lambda: Path("s.zarr/iterations/u/c.0.0").write_bytes(b"junk"), "is damaged"),
        (lambda: Path("s.zarr/zarr.json").write_text("{"), "is damaged"),
        (lambda: Path("s.zarr/zarr.json").unlink(), "is damaged"),
        (
            lambda: Path("s.zarr/zarr.json").write_text(
                '{"attributes": {"format": "reliability-dask", "format_version": 4}}'
            ),
            "newer",
        ),
        (lambda: Path("s.zarr/zarr.json").write_text('{"zarr_format": 3}'), "not a reliability-dask store"),
    ],
)
def test_an_unusable_store_is_refused_and_untouched(harm, words):
    solved(study(margin, max_iterations=1), "s.zarr")
    harm()
    before = files("s.zarr")
    with pytest.raises(rd.InputError, match=words):
        solved(study(margin, verify=False), "s.zarr")  # another case, which needs none of the old iterations
    assert files("s.zarr") == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "harm", [lambda: shutil.rmtree("s.zarr/results"), lambda: Path("s.zarr/results/beta/c.0").write_bytes(b"junk")]
)
def test_lost_results_are_rebuilt(harm):
    solved(study(), "s.zarr")
    harm()
    solved(study(), "s.zarr")
    assert xarray.open_zarr("s.zarr", group="results").beta.values == approx([ROOT5])


def test_a_folder_of_the_users_is_no_store():
    file = write(study(), "thesis/study.toml")
    assert cli("run", file, "--store", "thesis").exit_code == 2
    assert os.listdir("thesis") == ["study.toml"]


@pytest.mark.slow
def test_a_disk_that_fills_stops_the_run_and_it_goes_on_later():
    file = write(study("R - k * S", parameters={"k": 1}, sweep={"grid": {"k": {"start": 1, "stop": 1.2, "num": 40}}}))
    full = launch("run", file, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000)))
    errors = full.communicate()[1]
    assert (full.returncode, "Traceback" in errors, "Cannot write to" in errors) == (75, False, True)
    assert 0 < sum(result.converged for result in rd.load("case.zarr")) < 40
    assert cli("run", file).exit_code == 0


def test_a_second_driver_is_refused():
    with open_store("case.zarr"):
        refused = cli("run", write(study()))
    assert (refused.exit_code, "in use" in refused.stderr) == (2, True)


@pytest.mark.slow
def test_a_driver_on_another_host_holds_the_store_only_while_it_lives(monkeypatch):
    solved(study(), "s.zarr")
    monkeypatch.setattr(lease, "EXPIRY", 1.5)
    dead = threading.Event()

    def beat():
        while not dead.wait(0.05):
            Path("beat").write_text(json.dumps({"host": "node7", "pid": 1, "token": "t", "heartbeat": time.time()}))
            os.replace("beat", "s.zarr/lease.json")

    (heart := threading.Thread(target=beat)).start()
    try:
        while not Path("s.zarr/lease.json").exists():
            time.sleep(0.01)
        with pytest.raises(rd.InputError, match="on node7"):
            solved(study(), "s.zarr")
    finally:
        dead.set()
        heart.join()
    assert solved(study(), "s.zarr")["status"] == "converged"


def test_a_driver_that_was_taken_for_dead_writes_no_more():
    def usurped(R, S):
        Path("s.zarr/lease.json").write_text(json.dumps({"host": "node7", "pid": 1, "token": "t", "heartbeat": 0}))
        return R - S

    with pytest.raises(rd.RunStopped, match="taken over"):
        solved(study(usurped), "s.zarr")


def test_a_store_of_format_1_opens_whole_and_resumes():
    """It was killed with one case finished, and with the other's first round in the journal alone."""
    shutil.copytree(FIXTURE, "old")
    assert [result.status for result in rd.load("old/kept.zarr")] == ["converged", "pending"]
    assert rd.load("old/kept.zarr")[0].u_record.shape[1] == 2
    before = sum(result.evaluations for result in rd.load("old/kept.zarr"))
    results = cases("old/study.toml", "old/kept.zarr")
    assert [result["beta"] for result in results] == approx([ROOT5, 35 / 521**0.5], abs=1e-6)
    inputs = xarray.open_zarr("old/kept.zarr", group="evaluations").inputs.values
    assert len(np.unique(inputs, axis=0)) == len(inputs) > before


@pytest.mark.parametrize("folder", ["format-2", "format-3"])
def test_a_later_store_opens_whole_and_resumes(folder):
    """It was given three imported runs, and killed with one case finished and the other's runs in the journal alone."""
    shutil.copytree(FIXTURE.with_name(folder), "old")
    before = read_snapshot("old/kept.zarr")
    runs, ids = list(before.evaluations()), [case.id for case in before.study.cases]
    assert [result["status"] for result in before.results] == ["converged", "pending"]
    assert [(run.attempt.collapsed, run.attempt.failed) for run in runs if run.imported] == [(0, 0), (1, 0), (0, 1)]
    assert runs[-1].attempt.outputs["stress"][-1] == approx(runs[-1].inputs["load"])
    assert runs[-1].inputs["load"] == approx(1.1 * runs[-1].behind["S"])
    assert before.arrays(ids[0])["stress"].max() == approx(160, rel=1e-2)
    assert (before.study_copy / "study.toml").read_bytes() == Path("old/study.toml").read_bytes()
    results = cases("old/study.toml", "old/kept.zarr")
    assert [result["beta"] for result in results] == approx([ROOT5, 35 / 521**0.5], abs=1e-3)
    assert [case.id for case in read_snapshot("old/kept.zarr").study.cases] == ids
    inputs = xarray.open_zarr("old/kept.zarr", group="evaluations").inputs.values
    assert len(np.unique(inputs, axis=0)) == len(inputs) > len(runs)
