import contextlib
import csv
import json
import shutil
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

from tests.support.studies import ROOT5, cases, cli, normal, solver, study, write

LABEL = '=HYPERLINK("x")'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("sweep")):
        with open("cases.csv", "w", newline="") as file:
            csv.writer(file).writerows([["case", "k", "Remark"], [LABEL, 1, "+ok"], ["broken", 0, "-5.0"]])
        sweep = {"table": "cases.csv", "carry": "Remark"}
        cases(study(lambda R, S, k: R - S / k, parameters={"k": 1}, sweep=sweep, verify=False), "s.zarr")
    return folder


@pytest.fixture
def store(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_csv(store):
    assert cli("results", "s.zarr", "--output", "out.csv").exit_code == 0
    good, bad = csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines())
    assert (good["case"], good["Remark"], float(good["beta"])) == (f"'{LABEL}", "'+ok", approx(ROOT5))
    assert (bad["status"], bad["beta"], bad["design_point_x.R"]) == ("model-failed", "", "")
    assert "ZeroDivisionError" in bad["message"]
    assert bad["Remark"] == "-5.0"


def test_workbook(store):
    cli("results", "s.zarr", "--output", "out.xlsx")
    header, good, bad = openpyxl.load_workbook("out.xlsx").active.rows
    beta = [cell.value for cell in header].index("beta")
    assert (good[0].value, good[0].data_type, good[beta].value, bad[beta].value) == (LABEL, "s", approx(ROOT5), None)


def test_json_is_strict(store):
    good, bad = json.loads(cli("results", "s.zarr", "--json").stdout, parse_constant=pytest.fail)["cases"]
    assert (good["inputs"], bad["beta"]) == ({"k": 1}, None)


@pytest.mark.parametrize("output", ["cases.csv", "out.txt", "absent/out.csv"])
def test_a_bad_output_is_refused_and_the_case_table_kept(store, output):
    before = Path("cases.csv").read_text()
    assert cli("results", "s.zarr", "--output", output).exit_code == 2
    assert Path("cases.csv").read_text() == before


def test_the_table_names_the_failed_case(store):
    shown = cli("results", "s.zarr").stdout
    assert "1 of 2 cases converged" in shown
    assert "model-failed" in shown


READ = ("data.csv", "deck.json", "mesh.csv", "more/table.csv", "limits.json")


def study_that_reads_files():
    Path("job/more").mkdir(parents=True)
    for name in READ:
        Path("job", name).write_text("{{ S }}" if name == "deck.json" else "R\n190\n200\n215\n180\n220\n")
        Path("job", name).chmod(0o600)
    keys = {"templates": {"deck": "deck.json"}, "files": ["mesh.csv"], "depends": ["more", "limits.json"]}
    model = solver("out = S", limit_state="R - output", keep="all", **keys)
    shutil.move("solver.py", "job")
    variables = {"R": {"distribution": "normal", "data": "data.csv"}, "S": normal(150, 10)}
    cases(write(study(model, variables, verify=False, max_iterations=1), "job/study.toml"), "job/s.zarr")


@pytest.mark.slow
def test_no_export_overwrites_a_file_that_the_study_reads_and_its_copies_stay_private():
    study_that_reads_files()
    shutil.copytree("job", "copy")
    Path("link.html").symlink_to("job/study.toml")
    assert cli("report", "job/s.zarr", "--output", "link.html").exit_code == 2
    for folder in ("job", "copy"):
        for name in (*READ, "s.zarr/study/1/data.csv"):
            before = Path(folder, name).read_bytes()
            for command in ("results", "runs"):
                assert cli(command, f"{folder}/s.zarr", "--output", f"{folder}/{name}").exit_code == 2
            assert Path(folder, name).read_bytes() == before
    Path("job/out.csv").write_text("an earlier export")
    assert cli("results", "job/s.zarr", "--output", "job/out.csv").exit_code == 0
    copies = [path for name in (*READ, "deck") for path in Path("job/s.zarr").rglob(name)]
    assert {path.name for path in copies} >= {"data.csv", "deck.json", "deck", "mesh.csv", "limits.json"}
    assert {path.stat().st_mode & 0o777 for path in copies} == {0o600}
