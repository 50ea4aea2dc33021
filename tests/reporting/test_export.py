import csv
import json
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

from tests.support.studies import ROOT5, cases, cli, study

LABEL = '=HYPERLINK("x")'


@pytest.fixture(autouse=True)
def store(in_own_folder):
    with open("cases.csv", "w", newline="") as file:
        csv.writer(file).writerows([["case", "k", "Remark"], [LABEL, 1, "+ok"], ["broken", 0, "-5.0"]])
    cases(
        study(lambda R, S, k: R - S / k, parameters={"k": 1}, sweep={"table": "cases.csv", "carry": "Remark"}), "s.zarr"
    )


def test_csv():
    assert cli("results", "s.zarr", "--output", "out.csv").exit_code == 0
    good, bad = csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines())
    assert (good["case"], good["Remark"], float(good["beta"])) == (f"'{LABEL}", "'+ok", approx(ROOT5))
    assert (bad["status"], bad["beta"], bad["design_point_x.R"]) == ("model-failed", "", "")
    assert "ZeroDivisionError" in bad["message"]
    assert bad["Remark"] == "-5.0"


def test_workbook():
    cli("results", "s.zarr", "--output", "out.xlsx")
    header, good, bad = openpyxl.load_workbook("out.xlsx").active.rows
    beta = [cell.value for cell in header].index("beta")
    assert (good[0].value, good[0].data_type, good[beta].value, bad[beta].value) == (LABEL, "s", approx(ROOT5), None)


def test_json_is_strict():
    good, bad = json.loads(cli("results", "s.zarr", "--json").stdout, parse_constant=pytest.fail)["cases"]
    assert (good["inputs"], bad["beta"]) == ({"k": 1}, None)


@pytest.mark.parametrize("output", ["cases.csv", "out.txt", "absent/out.csv"])
def test_a_bad_output_is_refused_and_the_case_table_kept(output):
    before = Path("cases.csv").read_text()
    assert cli("results", "s.zarr", "--output", output).exit_code == 2
    assert Path("cases.csv").read_text() == before


def test_the_table_names_the_failed_case():
    shown = cli("results", "s.zarr").stdout
    assert "1 of 2 cases converged" in shown
    assert "model-failed" in shown
