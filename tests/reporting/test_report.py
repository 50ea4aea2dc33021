import re
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import reliability_dask as rd
from reliability_dask.reporting.report import write_report
from reliability_dask.store import open_store, read_snapshot
from reliability_dask.study import load_study
from tests.support.studies import cases, cli, lognormal, solved, study

HOSTILE = "<script>document.title = 'ran'</script> $x^$"
GRID = {"R.mean": [180, 200, 240], "k": [0, 1, 1.1, 1.3]}


def report(*options):
    assert cli("report", "s.zarr", "--output", "r.html", *options).exit_code == 0
    return Path("r.html").read_text()


def one_case():
    variables = {"R": lognormal(200, 0.1, characteristic_fractile=0.05), "S": lognormal(120, 0.1)}
    solved(
        study(lambda R, S: R - S, variables, method="sorm", sampling={}) | {"name": HOSTILE, "description": HOSTILE},
        "s.zarr",
    )


def test_a_case_has_its_verdict_first_and_needs_nothing_from_outside():
    one_case()
    page = report()
    wanted = [
        "β = 3.62",
        "Median",
        "Tvedt",
        "Sampling",
        "Partial factors",
        "Sensitivities",
        "saddle",
        "Fingerprint",
        "numpy",
    ]
    assert [page.index(word) for word in wanted] == sorted(page.index(word) for word in wanted)
    assert "<script" not in page
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    assert set(rd.load("s.zarr").figures()) == {"importance", "convergence", "path", "workers"}


def test_a_sweep_with_failed_cases():
    cases(study(lambda R, S, k: R - k * S + 0 / k, parameters={"k": 1}, sweep={"grid": GRID}, target_beta=2), "s.zarr")
    assert "9 of 12 cases converged" in report()
    figures = rd.load("s.zarr").figures()
    assert {"sweep R.mean", "sweep k", "contours"} <= set(figures)
    assert isinstance(figures["contours"], Figure)
    assert {"no result", "target 2"} <= set(figures["sweep k"].axes[0].get_legend_handles_labels()[1])
    assert "No result: the model failed" in report("--case", "R.mean=180, k=0")


def test_the_fragility_fit_returns_the_capacity():
    capacity = {"C": {"distribution": "lognormal", "median": 0.8, "log_std": 0.5}}
    found = cases(study("C - d", capacity, parameters={"d": 1}, sweep={"grid": {"d": [0.1, 0.8, 1.6]}}), "s.zarr")
    assert [case["beta"] for case in found] == pytest.approx([4.158883, 0, -1.386294], abs=1e-5)
    assert "<td>all cases<td>0.8<td>0.5<" in report()


def test_a_running_store():
    with open_store("s.zarr") as store:
        store.declare(load_study(study(parameters={"k": 1}, sweep={"grid": GRID})).record)
        assert "12 pending" in report()


def test_ten_thousand_cases_stay_under_10_mb():
    solved(study(), "s.zarr")
    grid = {"R.mean": {"start": 180, "stop": 240, "num": 100}, "S.mean": {"start": 100, "stop": 170, "num": 100}}
    one, record = read_snapshot("s.zarr"), load_study(study(sweep={"grid": grid})).record
    results = [
        one.results[0] | {"beta": (c.inputs["R.mean"] - c.inputs["S.mean"]) / 22, "warnings": [c.label]}
        for c in record.cases
    ]
    write_report(replace(one, study=record, results=results), Path("r.html"))
    assert Path("r.html").read_text().count("<tr>") > 10_000
    assert Path("r.html").stat().st_size < 10e6


def test_a_notebook_gets_html_and_figures():
    outcome = rd.run(study() | {"name": HOSTILE})
    assert "β = 2.2361" in outcome[0]._repr_html_()
    assert "<script" not in outcome._repr_html_()
    assert outcome.figures()["importance"]._repr_png_().startswith(b"\x89PNG")


@pytest.mark.chromium
def test_in_a_browser():
    one_case()
    report()
    offline = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    browser = ["chromium", "--headless", "--no-sandbox", "--disable-gpu", "--user-data-dir=profile", *offline]
    outputs = ["--dump-dom", "--screenshot=page.png", "--window-size=1000,3000", Path("r.html").absolute().as_uri()]
    page = subprocess.run([*browser, *outputs], capture_output=True, text=True, timeout=180, check=True).stdout
    assert "<title>&lt;script&gt;" in page
    pixels = imread("page.png")[..., :3]
    assert (abs(pixels - [0xD9 / 255, 0x73 / 255, 0x0D / 255]).max(axis=2) < 0.02).sum() > 1000  # a load's bar
