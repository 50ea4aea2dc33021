"""The commands `runs` and `import`."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from pytest import approx

import reliability_dask as rd
from reliability_dask.driver import RunOptions
from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.driver.changes.study_files import declare
from reliability_dask.store import open_store, read_snapshot
from reliability_dask.study import load_study
from tests.store.records import evaluation, files, same_values
from tests.support.studies import ROOT5, RS, calls, cli, normal, solved, solver, study, write

MARGIN = 'note()\nout = {"g": R - S, "shape": [R, S, R + S][: 2 + (R < 200)]}'
CLEAN = "R,S,g\n200.5,150,50.5\n1250.25,140,1110.25\n"
EXPECTED = [({"R": 200.5, "S": 150}, {"g": 50.5}), ({"R": 1250.25, "S": 140}, {"g": 1110.25})]


@pytest.fixture
def file():
    return write(study(solver(MARGIN, limit_state="g"), verify=False))


def imported(content, *options, file="study.toml", name="runs.csv"):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return cli("import", file, name, *options)


def stored(store="case.zarr"):
    return list(read_snapshot(store).evaluations())


def table(store="case.zarr"):
    assert cli("runs", store, "--output", "out.csv").exit_code == 0
    with open("out.csv", encoding="utf-8-sig", newline="") as lines:
        return list(csv.DictReader(lines))


@pytest.mark.slow
def test_runs_are_exported_and_then_spare_a_new_store_every_run(file):
    first = solved(file, "first.zarr")
    rows = table("first.zarr")
    assert len(rows) == len(calls()) == first["evaluations"]
    for row in rows:
        assert float(row["g"]) == float(row["R"]) - float(row["S"])
        assert (row["shape[0]"], row["shape[2]"] != "") == (row["R"], float(row["R"]) < 200)
        assert (row["status"], row["imported"]) == ("ok", "false")
        assert all(row[name] for name in ("started", "seconds", "host", "purpose", "fingerprint"))
    assert f"Imported {len(rows)} runs" in imported(None, name="out.csv").stdout
    again = solved(file, "case.zarr")
    assert (again["beta"], again["evaluations"], again["warnings"]) == (first["beta"], 2, [])  # the spot check
    assert len(calls()) - 2 == len(rows) == read_snapshot("case.zarr").imported
    assert {row["imported"] for row in table()} == {"true"}


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json"])
def test_a_round_trip_keeps_every_bit_and_text_stays_text(file, suffix):
    random, loaded = np.random.default_rng(0), load_study(file)
    odd_names = ("R", "r", "status", "seconds", "Host", "=1+1", "run.x", "σ, max", "run")
    made = []
    for i, kind in enumerate([None, None, "collapse", "timeout", None]):
        outputs = {name: random.normal() * 1e-7 for name in ("g", *odd_names)}
        outputs |= {"shape": random.normal(size=i + 1), "S": np.array([1.5, -2.0])}
        inputs = {"R": 200 + random.normal(), "S": 150 + random.normal()}
        made.append(evaluation(inputs, outputs, kind, fingerprint=loaded.record.fingerprint, message="=cmd|'ä'!A1"))
    with open_store("first.zarr") as store:
        store.declare(loaded.record)
        store.record_together(made)
    assert cli("runs", "first.zarr", "-o", f"out.{suffix}").exit_code == 0
    assert "5 runs (1 collapsed and 1 failed)" in imported(None, name=f"out.{suffix}").stdout
    for before, after in zip(made, stored(), strict=True):
        assert same_values(after.inputs, before.inputs)
        assert same_values(after.attempt.outputs, before.attempt.outputs)
        assert (after.attempt.failure, after.attempt.worker) == (before.attempt.failure, "node1")
        assert (after.attempt.started, after.attempt.seconds) == approx((before.attempt.started, 2.5), abs=1e-5)
    before = files("case.zarr")
    assert "Imported 0 runs" in imported(None, name=f"out.{suffix}").stdout
    assert files("case.zarr") == before
    if suffix == "xlsx":
        assert {cell.data_type for row in openpyxl.load_workbook("out.xlsx").active for cell in row} == {"s", "n"}
    if suffix == "csv":
        assert table("first.zarr")[3]["message"].startswith("'=")


def test_an_expressions_values_are_exported_and_nothing_is_imported_into_it():
    result = solved(study(verify=False), "case.zarr")
    assert [float(row["R"]) - float(row["S"]) - float(row["g"]) for row in table()] == [0] * result["evaluations"]
    refused = imported(CLEAN, file=write(study()))
    assert (refused.exit_code, "is an expression" in refused.stderr) == (2, True)


@pytest.mark.slow
def test_a_run_that_was_read_again_is_exported_once(file):
    solved(file, "case.zarr")
    solved(study(solver(MARGIN, limit_state="g + 0 * shape[0]")), "case.zarr")
    assert len(stored()) > len(table()) == len(calls())


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        "Campaign of March\n\n" + CLEAN.replace("R,S,g", " r , s ,G"),
        ",R,S,g\n0,200.5,150,50.5\n1,1250.25,140,1110.25\n",
        'g,remark,S,R\n50.5,first,150,200.5\n"1,110.25",,140,"1,250.25"\n',
        "%eval_id interface    R  S    g \n1   NO_ID    200.5  150  50.5 \n2   NO_ID  1250.25  140 1110.25 \n",
        "%        R     S     g \n   200.5   150   50.5 \n 1250.25   140   1110.25 \n",
        CLEAN + "200.5,150,50.50001\n",
    ],
)
def test_tables_as_people_save_them(file, content):
    assert imported(content).exit_code == 0
    assert [(run.inputs, run.attempt.outputs) for run in stored()] == EXPECTED


def test_only_a_runs_latest_reading_is_exported_and_an_outdated_one_is_not_imported(file):
    loaded = load_study(file)
    first, second = (replace(evaluation({"R": R, "S": 1.0}, {"g": 7.0}), key=f"at {R}") for R in (2.0, 3.0))
    again = replace(first.attempt, outputs={"g": 1.0}, folder="another", worker="node2")
    with open_store("first.zarr") as store:
        declare(loaded, store, [])
        store.record_together([first, second, replace(first, reader=loaded.model.reader, attempt=again)])
    assert [(row["g"], row["outdated"]) for row in table("first.zarr")] == [("1", "false"), ("7", "true")]
    assert "outdated: 1" in imported(None, name="out.csv").stdout
    assert [run.attempt.outputs for run in stored()] == [{"g": 1}]


def test_an_array_is_not_cut_short_at_an_element_that_is_never_finite(file):
    assert "left out" not in imported("R,S,g,a[0],a[1]\n1,2,3,4,nan\n").stdout
    assert stored()[0].attempt.outputs.keys() == load_study(file).model.checked({"g": 3.0, "a": [4, np.nan]}).keys()


def test_arrays_by_element_or_in_one_cell(file):
    imported('R,S,g,a[0],a[1],b\n1,2,3,4,5,"[6, 7e0]"\n2,2,3,4,,[8 9 10]\n')
    arrays = [(run.attempt.outputs["a"].tolist(), run.attempt.outputs["b"].tolist()) for run in stored()]
    assert arrays == [([4, 5], [6, 7]), ([4], [8, 9, 10])]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("R,g\n1,2\n", "no column for S"),
        ("R,S,G_\n1,2,3\n", "no column for g"),
        ("R,S,g\n1,2,3\n4,,6\n", "row 3: the input S is empty"),
        ("R,S,g\n1,2,3\n4,5,\n", "row 3: the output g is empty.*status"),
        ("R,S,g\n1,2,3\n4,5,NaN\n", "row 3:.*nan.*status"),
        ("R,S,g\n1,inf,3\n", "row 2: the input S is not finite"),
        ("R,S,g\n1,2,3 mm\n", r"row 2, column 3 \(g\).*not a number"),
        ("R;S;g\n1;2;1,250\n", "row 2, column 3.*--decimal"),
        ("R,S,g\n1,2,3,5\n", "row 2, column 4.*no header"),
        ("R,S,g,g\n1,2,3,3\n", "twice"),
        ("R,S,g,a[1],a[2]\n1,2,3,4,5\n", r"no column a\[0\]"),
        ("R,S,g,a[0],a[1]\n1,2,3,,5\n", r"row 2, column 4.*empty"),
        ("R[0],S,g\n1,2,3\n", "R is a number"),
        ("R,S,g,status\n1,2,3,maybe\n", "row 2: the status 'maybe'"),
        ("R,S,g,started\n1,2,3,01/02/2024\n", "row 2: started"),
        ("R,S,g\n1,2,3\n1,2,3.1\n", "row 3: this contradicts.*row 2.*3.1 here and 3 there"),
        ("R,S,g,status\n1,2,3,\n1,2,,collapse\n", "row 3: this contradicts.*collapses here only"),
        ("R,S,g\n", "no rows"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_leaves_no_store(file, content, words):
    with pytest.raises(rd.InputError, match=f"runs.csv.*{words}"):
        refused = imported(content)
        raise rd.InputError(refused.stderr)
    assert (refused.exit_code, Path("case.zarr").exists()) == (2, False)


@pytest.mark.parametrize(
    "content", ["{", "[]", '{"runs": []}', '{"runs": [3]}', '{"runs": [{"inputs": {"R": "1", "S": 2}}]}']
)
def test_bad_json_is_refused(file, content):
    refused = imported(content, name="runs.json")
    assert (refused.exit_code, "runs.json" in refused.stderr) == (2, True)


def test_a_row_that_contradicts_the_store_spoils_the_whole_table(file):
    imported(CLEAN)
    before, refused = files("case.zarr"), imported("R,S,g\n1,2,-1\n200.5,150,49\n")
    assert (refused.exit_code, files("case.zarr")) == (2, before)
    assert "row 3: this contradicts the run in case.zarr" in refused.stderr


@pytest.mark.slow
def test_a_failure_is_kept_but_never_in_place_of_an_answer(file):
    imported(CLEAN)
    rows = "R,S,g,status\n200.5,150,,failed\n1,2,7,Failed\n3,4,,collapsed\n5,6,,cancelled\n"
    assert "2 runs (1 collapsed and 1 failed)" in imported(rows).stdout
    assert "Imported 0 runs" in imported(rows).stdout
    imported("R,S,g\n1,2,-1\n")
    assert [row["status"] for row in table()] == ["ok", "ok", "exit", "collapse", "ok"]


def test_a_column_that_the_model_does_not_give_has_to_be_ignored_on_purpose():
    write(study(solver("print('G', R - S)", outputs={"g": {"file": "stdout", "pattern": r"G (\S+)"}})))
    content = "R,S,g,thickness\n1,2,3,0.4\n"
    assert '--ignore "thickness"' in imported(content).stderr
    assert "Columns left out: thickness" in imported(content, "--ignore", "thickness").stdout


def test_a_parameter_that_the_model_reads_is_never_assumed():
    write(study(solver("out = {'g': R - k * S}"), parameters={"k": 1.5}))
    assert "(1.5 now)" in imported(CLEAN).stderr


def test_derived_inputs_are_worked_out_or_checked():
    write(study(solver("out = {'g': margin}", inputs=["margin"])) | {"derived": {"margin": "R - S"}})
    imported("R,S,g\n200,150,50\n")
    assert [(run.inputs, run.behind) for run in stored()] == [({"margin": 50}, {"R": 200, "S": 150})]
    assert "derived.margin gives 40" in imported("R,S,margin,g\n190,150,41,41\n").stderr
    assert "no column for R, S" in imported("margin,g\n41,41\n").stdout


@pytest.mark.slow
def test_a_field_goes_out_and_in_with_what_it_was_made_from():
    field = normal(40, 8) | {"field": {"points": [0, 1, 2, 3], "correlation": "exponential", "length": 5}}
    file = write(study(solver("out = {'g': sum(cu) / 4 - 30}"), {"cu": field}, verify=False))
    first = solved(file, "first.zarr")
    assert {"cu[0]", "cu[3]"} <= set(table("first.zarr")[0])
    assert "no column" not in imported(None, name="out.csv").stdout
    assert [run.behind for run in stored()] == [run.behind for run in stored("first.zarr")]
    again = solved(file, "case.zarr")
    assert (again["beta"], again["evaluations"]) == (pytest.approx(first["beta"], abs=1e-3), 2)  # the spot check


def test_imported_runs_reach_the_methods_archive(file):
    imported("R,S,g,status\n200,140,60,\n100,190,,collapse\n")
    loaded = load_study(file)
    with open_store("case.zarr") as store:
        runs = OpenStudy(loaded, store, RunOptions()).archive.runs(loaded.base)
    assert (runs.x.tolist(), runs.collapsed.tolist()) == ([[200, 140], [100, 190]], [False, True])
    assert runs.outputs["g"][0] == 60


@pytest.mark.slow
def test_imported_runs_are_tied_to_the_model_like_any_others(file):
    imported(CLEAN)
    cli("runs", "case.zarr", "-o", "out.json")
    assert json.loads(Path("out.json").read_text())["runs"][0]["inputs"] == {"R": 200.5, "S": 150}
    write(study(solver("out = {'g': R - S}", limit_state="g"), RS))
    assert "the model has changed" in imported("R,S,g\n1,2,3\n").stderr
    assert "files differ" in imported(None, "--store", "new.zarr", name="out.json").stdout
    result = solved(file, "new.zarr")
    assert (result["beta"], [w for w in result["warnings"] if "imported" in w] != []) == (approx(ROOT5), True)
