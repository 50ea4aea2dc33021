from pathlib import Path

import openpyxl
import pytest

from reliability_dask.reporting.content.comparison import comparison_page
from reliability_dask.store import read_snapshot
from tests.reporting.pages import HOSTILE, cells, report, words
from tests.support.studies import RS, cases, cli, normal, solved, study

BOTH = ("a.zarr", "b.zarr")


@pytest.mark.slow
def test_two_revisions_of_a_study_are_told_apart_and_their_difference_named():
    a = solved(study(target_beta=3), "a.zarr")["headline"]
    b = solved(study(variables=RS | {"R": normal(250, 20)}, target_beta=3), "b.zarr")["headline"]
    page = report(stores=BOTH)
    assert f"β runs from {a['beta']:.3f} (a) to {b['beta']:.3f} (b)" in page
    assert f"a: β = {a['beta']:.3f}, P_f = {a['failure_probability']:.3e}. The target β = 3 is not met." in words(page)
    first, second = cells(page, "Results")
    assert first[:5] == ["a", "FORM", "converged", f"{a['beta']:.3f}", ""]
    assert second[4:7] == [f"{b['beta'] - a['beta']:.4f}", f"{b['failure_probability']:.3e}", "4.4721"]
    assert (first[-2:], second[-2:]) == (["3", "missed"], ["3", "met"])
    assert cells(page, "What differs") == [["R", "normal, mean = 200, std = 20", "normal, mean = 250, std = 20"]]
    assert cells(page, "x*") == [["R", "160", "170"], ["S", "160", "170"]]
    assert ('class="verdict bad"' in page, page.count("<img")) == (True, 2)


@pytest.mark.slow
def test_sweeps_are_matched_by_label_and_one_case_can_be_picked():
    cases(study(sweep={"grid": {"S.mean": [100, 150]}}, verify=False), "a.zarr")
    cases(study(sweep={"grid": {"S.mean": [150, 200]}}, verify=False), "b.zarr")
    solved(study(verify=False), "c.zarr")
    assert cells(report(stores=BOTH), "Case by case") == [
        ["S.mean=100", "4.4721", "–"],
        ["S.mean=150", "2.2361", "2.2361"],
        ["S.mean=200", "–", "0.0000"],
    ]
    picked = report("--case", "S.mean=150", stores=(*BOTH, "c.zarr"))
    assert [row[3] for row in cells(picked, "Results")] == ["2.2361"] * 3


@pytest.mark.slow
def test_stores_of_unlike_methods_and_one_without_an_answer():
    solved(study(method="inverse-form", target_beta=3, verify=False) | {"name": HOSTILE}, "a.zarr")
    solved(study(lambda X: 1 / 0, {"X": normal()}, verify=False), "b.zarr")
    page = report(stores=BOTH)
    assert "<script" not in page
    assert "2 stores compared" in page
    assert f"{HOSTILE}: g = -17.082 at β = 3, unchecked." in words(page)
    assert "ZeroDivisionError" in page


@pytest.mark.slow
def test_stores_of_one_name_are_told_apart_without_their_whole_paths():
    stores = [Path(folder, "s.zarr").absolute() for folder in "ab"]
    for store in stores:
        solved(study(verify=False), store)
    assert comparison_page([*map(read_snapshot, stores)]).title == "Comparison of a/s.zarr, b/s.zarr"


def test_a_missing_store_leaves_no_page():
    solved(study(verify=False), "a.zarr")
    assert cli("report", *BOTH, "--output", "r.html").exit_code == 2
    assert not Path("r.html").exists()


@pytest.mark.slow
def test_a_workbook_of_several_stores_has_their_comparison():
    first, second = solved(study(), "a.zarr"), solved(study(variables=RS | {"R": normal(250, 20)}), "b.zarr")
    assert cli("results", *BOTH, "--output", "both.xlsx").exit_code == 0
    rows = list(openpyxl.load_workbook("both.xlsx")["comparison"].values)
    change = next(row for row in rows if row[0] == "Store").index("Δβ")
    assert next(row for row in rows if row[0] == "b")[change] == second["headline"]["beta"] - first["headline"]["beta"]
