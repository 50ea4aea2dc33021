"""Whole runs, of any shape, in few files."""

import copy
import os
import pickle
import tempfile
import tracemalloc
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import reliability_dask as rd
from reliability_dask.driver import RunOptions
from reliability_dask.driver.run import declared
from reliability_dask.records.findings.stored import Checkpoint
from reliability_dask.store import disk, draft, folding, open_store, read_snapshot
from reliability_dask.study import load_study
from tests.store.records import evaluation, files, same_values
from tests.support.studies import ROOT5, cases, cli, solved, solver, study, write

RECORD = load_study(study()).record
CASE = RECORD.cases[0].id

numbers = st.floats(allow_nan=False)
arrays = st.lists(st.floats(), max_size=40).map(np.array)
values = st.dictionaries(st.sampled_from(["a", "b", "c", "d", "e/f", "σ"]), numbers | arrays)
runs = st.builds(
    evaluation,
    values,
    values,
    st.sampled_from([None, None, "collapse", "exit"]),
    behind=st.dictionaries(st.sampled_from("xyz"), numbers),
    purpose=st.sampled_from(["search", "sampling"]),
    imported=st.booleans(),
    fingerprint=st.just("f1"),
)


def is_same(found, made):
    def bare(run):
        return replace(run, inputs={}, behind={}, attempt=replace(run.attempt, outputs=None))

    sides = ((found.inputs, made.inputs), (found.behind, made.behind), (found.attempt.outputs, made.attempt.outputs))
    return bare(found) == bare(made) and all(same_values(*pair) for pair in sides)


def add(path, made):
    with open_store(path) as store:
        store.declare(RECORD)
        return [store.record_evaluation(run, sync=False) for run in made]


@pytest.mark.slow
@settings(max_examples=5, phases=[Phase.generate])  # shrinking would take minutes
@given(st.lists(st.lists(runs, min_size=1, max_size=4), min_size=2, max_size=3))
def test_any_runs_come_back_whole_across_chunks_and_folds(sessions):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(draft, "CHUNK_BYTES", 256)
        path, made = Path(folder, "s.zarr"), [run for session in sessions for run in session]
        returned = [run for session in sessions for run in add(path, session)]
        for found in (returned, list(read_snapshot(path).evaluations())):
            for pair in zip(found, made, strict=True):
                assert is_same(*pair)
    with open_store(None) as store:
        assert all(is_same(store.record_evaluation(run), run) for run in made)


@pytest.mark.parametrize("consolidated", [None, False])
def test_xarray_reads_numbers_and_arrays_as_the_manual_says(consolidated):
    add("s.zarr", [evaluation({"R": 1.0}, None, "exit")])
    add("s.zarr", [evaluation({"R": 2.0}, {"g": 3.0, "h": 4.0, "stress": np.arange(n)}) for n in (3.0, 5.0)])
    runs = xarray.open_zarr("s.zarr", group="evaluations", consolidated=consolidated).load()
    np.testing.assert_equal(runs.outputs.sel(output="h").values, [np.nan, 4, 4])
    run = runs.isel(evaluation=-1).sel(output_array="stress")
    start, length = int(run.output_starts), int(run.output_lengths)
    assert runs.output_elements[start : start + length].values.tolist() == [0, 1, 2, 3, 4]


WIDE = {
    "5,000 names": lambda row: ({"R": row[0]}, {f"s{i}": value for i, value in enumerate(row.tolist())}),
    "one array": lambda row: ({"R": row[0]}, {"stress": row}),
    "500 arrays": lambda row: ({"R": row[0]}, {f"s{i}": part for i, part in enumerate(row.reshape(500, -1))}),
    "2,000 variables": lambda row: ({f"x{i}": value for i, value in enumerate(row[:2000].tolist())}, {"g": row[0]}),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["5,000 names", *(pytest.param(s, marks=pytest.mark.slow) for s in list(WIDE)[1:])])
def test_wide_runs_take_few_files_and_a_fold_writes_what_is_new(shape):
    """The first run has failed, and shows nothing of the width to come."""
    made = [evaluation(*WIDE[shape](row)) for row in np.random.default_rng(0).random((200, 5000))]
    add("s.zarr", [evaluation({}, None, "exit")])
    add("s.zarr", made[:-1])
    before = files("s.zarr")
    add("s.zarr", made[-1:])
    after = files("s.zarr")
    assert len(after) < 200
    assert sum(len(content) for path, content in after.items() if before.get(path) != content) < 1.3 * draft.CHUNK_BYTES
    assert is_same(list(read_snapshot("s.zarr").evaluations())[120], made[119])


def test_a_reader_follows_a_driver_that_moves_the_rows_to_wider_chunks():
    made = [evaluation({"R": 1.0}, {"g": 2.0})]
    add("s.zarr", made)
    snapshot = read_snapshot("s.zarr")
    add("s.zarr", [evaluation({"R": 1.0}, dict.fromkeys("abcdefg", 3.0))])
    assert [run.attempt.outputs for run in snapshot.evaluations()] == [{"g": 2.0}]


def test_stored_values_take_no_memory_until_they_are_read_and_travel_as_plain_ones():
    add("s.zarr", [evaluation({"R": 1.0}, {"g": 2.0, "stress": np.ones(50_000)})] * 50)
    tracemalloc.start()
    known = list(read_snapshot("s.zarr").evaluations())
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 2e6  # of 20 MB
    assert type(copy.deepcopy(known[0].inputs)) is type(pickle.loads(pickle.dumps(known[0].inputs))) is dict


@pytest.mark.slow
def test_a_large_checkpoint_is_neither_written_again_for_each_run_nor_kept_for_ever(monkeypatch):
    monkeypatch.setattr(disk, "FOLD_BYTES", 0)
    monkeypatch.setattr(folding, "STATE_SLACK", 0)
    sizes = []
    with open_store("s.zarr") as store:
        store.declare(RECORD)
        for step in range(6):
            store.record_step(Checkpoint(CASE, 0, step, 0, None, [os.urandom(100_000)]))
            for _ in range(2):
                store.record_evaluation(evaluation({"R": 1.0}, {"g": 2.0}, case=CASE))
                store.fold_if_due()
                sizes.append(sum(map(len, files("s.zarr/state").values())))
        last = store.checkpoint(CASE)
    assert max(sizes) < 350_000
    assert max(np.subtract(sizes[1::2], sizes[::2])) < 1000
    with open_store("s.zarr") as store:
        assert (store.checkpoint(CASE), store.snapshot().results[0]["evaluations"]) == (last, 12)


def test_long_arrays_at_the_design_point_go_with_the_latest_result():
    for length in (3, 5):
        with open_store("s.zarr") as store:
            store.declare(RECORD)
            store.record_result(CASE, {"status": "converged"}, b"", [], 0, {"use": np.arange(length)})
            assert store.snapshot().arrays(CASE)["use"].tolist() == list(range(length))
    assert read_snapshot("s.zarr").arrays(CASE)["use"].tolist() == list(range(5))


@pytest.mark.slow
def test_a_model_with_5000_outputs_leaves_them_all_in_the_store():
    shares = np.linspace(0, 1, 5000)
    result = solved(study({"python": lambda S: {"stress": S * shares}, "limit_state": "R - max(stress)"}), "s.zarr")
    assert (result["beta"], len(files("s.zarr")) < 200) == (pytest.approx(ROOT5, abs=1e-3), True)
    points = xarray.open_zarr("s.zarr", group="design_points").load()
    assert points.quantity_array.values.tolist() == ["stress"]
    assert points.quantity_elements.values == pytest.approx(result["design_point_x"]["S"] * shares, rel=1e-2)


@pytest.mark.slow
def test_the_store_keeps_each_version_of_the_studys_files():
    Path("decks").mkdir()
    Path("decks/beam.j2").write_bytes(b"{{ R }}\r\n{{ S }} \xe4")
    content = study(solver("out = {'g': R - S}", templates={"beam.inp": "../decks/beam.j2"}), verify=False)
    content["model"]["command"][-1] = "{study_dir}/../solver.py"
    for description in ("first", "first", "second"):
        solved(write(content | {"description": description}, "job/study.toml"), "s.zarr")
    snapshot = read_snapshot("s.zarr")
    assert (sorted(os.listdir("s.zarr/study")), snapshot.study_copy) == (["1", "2"], Path("s.zarr/study/2"))
    for name in (snapshot.study.file, "decks/beam.j2"):
        assert (snapshot.study_copy / name).read_bytes() == Path(name).read_bytes()
    assert "first" in Path("s.zarr/study/1/job/study.toml").read_text()


@pytest.mark.slow
def test_the_warning_of_two_mixed_models_outlasts_a_stop():
    def run(version, accept=False, **analysis):
        model = {"python": lambda R, S: R - S**2 / 150, "version": version}
        return solved(study(model, verify=False, **analysis), "s.zarr", accept_model_change=accept)

    def warns(result):
        return sum("model's files changed" in warning for warning in result["warnings"])

    assert (run("old", max_evaluations=1)["status"], warns(run("old", max_iterations=1))) == ("limit-reached", 0)
    run("new", accept=True, max_iterations=1)  # which makes no run of the new model
    assert warns(run("new")) == 1
    assert "model's files changed" in cli("results", "s.zarr").stdout
    with pytest.raises(rd.InputError, match="model has changed"):
        run("old")


@pytest.mark.slow
def test_a_case_that_failed_with_the_old_model_is_tried_again_after_a_stop():
    def sweep(body):
        return study(solver(body, retries=0), parameters={"k": 1}, sweep={"grid": {"k": [1, 2]}}, verify=False)

    assert [case["status"] for case in cases(sweep("out = {'g': R - S} if k == 1 else 1 / 0"), "s.zarr")] == [
        "converged",
        "model-failed",
    ]
    mended = sweep("out = {'g': R - S}")
    with declared([load_study(mended)], [Path("s.zarr")], RunOptions(accept_model_change=True)):
        pass  # stopped before its first run
    assert [case["status"] for case in cases(mended, "s.zarr")] == ["converged"] * 2


def test_a_dataset_that_was_opened_lazily_never_shows_another_cases_values():
    opened = []
    for shifts in ([0, 1], [2, 3], [4, 5], [7, 6], [8, 9, 10]):
        cases(study("R - S - k", parameters={"k": 0}, sweep={"grid": {"k": shifts}}), "s.zarr")
        for results, its_shifts in opened:
            with suppress(ValueError):  # it may refuse, or show a gap
                beta = results.beta.values
                assert np.isnan(beta).all() or np.allclose(beta, (50 - np.array(its_shifts)) / 500**0.5)
        opened.append((xarray.open_dataset("s.zarr", engine="zarr", group="results", cache=False), shifts))
        assert np.allclose(opened[-1][0].beta.values, (50 - np.array(shifts)) / 500**0.5)


def test_nor_does_it_show_the_runs_that_replace_erased_ones():
    add("s.zarr", [evaluation({"R": 1.0}, {"g": 2.0})])
    lazy = xarray.open_zarr("s.zarr", group="evaluations", chunks=None)
    with open_store("s.zarr") as store:
        store.erase()
    add("s.zarr", [evaluation({"R": 1.0}, {"g": 3.0})])
    with pytest.raises(ValueError, match="reshape"):
        lazy.outputs.load()
