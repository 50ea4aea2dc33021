import html
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import imread
from pytest import approx

import reliability_dask as rd
from reliability_dask.records.findings.stored import Timeline
from reliability_dask.reporting.plots import workers
from reliability_dask.reporting.report import write_report
from reliability_dask.store import open_store, read_snapshot
from reliability_dask.study import load_study
from tests.reporting.pages import HOSTILE, cells, report, text_page, words
from tests.support.studies import UNIT, cases, cli, lognormal, normal, solved, study

GRID = {"R.mean": [180, 200, 240], "k": [0, 1, 1.1, 1.3]}
SQUARE = '<rect width="99" height="99" fill="#f0f" onload="this.remove()"/>'


def one_case():
    variables = {"R": lognormal(200, 0.1, characteristic_fractile=0.05), "S": lognormal(120, 0.1)}
    solved(
        study(lambda R, S: R - S, variables, method="sorm", target_beta=3) | {"name": HOSTILE, "description": HOSTILE},
        "s.zarr",
    )


def test_a_case_has_its_verdict_first_and_needs_nothing_from_outside():
    one_case()
    page = report()
    wanted = [
        "Failure is g ≤ 0. Is its probability at most 1.350e-03",
        "Reference period",
        "β = 3.",
        "The target β = 3 is met.",
        "With 95% confidence",
        "FORM gives β = 3.62",
        "SORM gives",
        "seed = 0",
        "Median",
        "Tvedt",
        "Sampling (",
        "Partial factors",
        "Sensitivities",
        "saddle",
        "Iterations",
        "Fingerprint",
        "numpy",
        "study.toml",
    ]
    assert [page.index(word) for word in wanted] == sorted(page.index(word) for word in wanted)
    assert "<script" not in page
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    assert re.findall("<figcaption>(Importance|Convergence|The search's path)", html.unescape(page)) == [
        "Importance",
        "Convergence",
        "The search's path",
    ]
    said = " ".join(cli("results", "s.zarr").stdout.split())
    assert [said.index(word) for word in wanted[:7] if word != "Reference period"] == sorted(
        said.index(word) for word in wanted[:7] if word != "Reference period"
    )


@pytest.mark.slow
def test_a_sweep_with_failed_cases():
    keys = {"parameters": {"k": 1}, "sweep": {"grid": GRID}, "target_beta": 2, "verify": False}
    cases(study(lambda R, S, k: R - k * S + 0 / k, **keys), "s.zarr")
    page = report()
    assert "9 of 12 cases converged" in page
    assert "R.mean=180, k=0; R.mean=200, k=0; R.mean=240, k=0" in page
    assert (page.count("Traceback"), "test_report.py" in page, str(Path(__file__).parent) in page) == (1, True, False)
    assert '<tr class="marked"><td>R.mean=180, k=0<' in page
    figures = rd.load("s.zarr").figures()
    assert {"sweep R.mean", "sweep k", "contours"} <= set(figures)
    assert isinstance(figures["contours"], Figure)
    assert {"no result", "target 2"} <= set(figures["sweep k"].axes[0].get_legend_handles_labels()[1])
    assert "No result: the model failed" in report("--case", "R.mean=180, k=0")


def test_the_fragility_fit_returns_the_capacity():
    capacity = {"C": {"distribution": "lognormal", "median": 0.8, "log_std": 0.5}}
    found = cases(
        study("C - d", capacity, parameters={"d": 1}, sweep={"grid": {"d": [0.1, 0.8, 1.6]}}, verify=False), "s.zarr"
    )
    assert [case["beta"] for case in found] == approx([4.158883, 0, -1.386294], abs=1e-5)
    assert "<td>all cases<td>0.8<td>0.5<" in text_page()


@pytest.mark.slow
def test_the_far_tails_do_not_pull_the_fragility_fit_off_the_median():
    variables = {"R": lognormal(180, 0.1), "S": {"distribution": "gumbel", "mean": 80, "cov": 0.2}}
    grid = {"k": {"start": 0.5, "stop": 5, "num": 19}}
    found = cases(study("R - k * S", variables, parameters={"k": 1}, sweep={"grid": grid}, verify=False), "s.zarr")
    even = np.interp(0, [-case["beta"] for case in found], [case["inputs"]["k"] for case in found])
    ((_, median, _, misfit),) = cells(text_page(), "Lognormal fragility fit")
    assert (float(median), float(misfit)) == (approx(even, rel=0.02), approx(0, abs=0.03))
    assert median in cli("results", "s.zarr").stdout


@pytest.mark.slow
def test_the_curves_of_a_grid_are_not_pooled_in_one_fit():
    capacity = {"C": {"distribution": "lognormal", "log_std": 0.5}}
    grid = {"C.median": list(range(1, 10)), "d": [1, 5, 20]}
    cases(study("C - d", capacity, parameters={"d": 1}, sweep={"grid": grid}, verify=False), "s.zarr")
    fits = [row[1:3] for row in cells(text_page(), "Lognormal fragility fit")]
    assert fits == [[median, "0.5"] for median in "13579"]


def test_a_short_table_in_which_two_keys_move_together_has_a_fragility_curve():
    Path("cases.csv").write_text("d,k,remark\n0.1,1,slight\n0.8,2,<i>\n1.6,3,severe\n")
    capacity = {"C": {"distribution": "lognormal", "median": 0.8, "log_std": 0.5}}
    cases(
        study("C - d + 0 * k", capacity, parameters={"d": 1, "k": 1}, sweep={"table": "cases.csv"}, verify=False),
        "s.zarr",
    )
    assert cells(text_page(), "Lognormal fragility fit")[0][1:3] == ["0.8", "0.5"]
    assert "<td>&lt;i&gt;" in text_page()


@pytest.mark.slow
def test_a_variable_that_was_sized_is_shown_as_sized():
    found = solved(study(method="design", target_beta=3, solve_for="R.mean", bounds=[100, 400], verify=False), "s.zarr")
    mean = f"{found['design']['R.mean']:.6g}"
    assert cells(text_page(), "Variables")[0] == ["R", "normal", f"mean = {mean}, std = 20", mean, "20", "–"]


def test_a_partial_factor_can_be_checked_by_hand():
    solved(study(variables={"R": normal(200, 20) | {"characteristic_fractile": 0.05}, "S": normal(150, 10)}), "s.zarr")
    assert cells(text_page(), "Partial factors") == [["R", "resistance", "0.05", "167.103", "160", "1.0444"]]
    assert "<th>x<sub>k</sub></th>" in text_page()


@pytest.mark.parametrize(("target", "tone"), [(None, "neutral"), (2, "good"), (3, "bad")])
def test_only_a_target_that_is_met_is_green(target, tone):
    assert f'class="verdict {tone}"' in rd.run(study(target_beta=target))._repr_html_()


@pytest.mark.slow
def test_a_change_of_model_that_was_accepted_is_on_the_page():
    solved(study({"python": lambda R, S: R - S, "version": 1}, verify=False), "s.zarr")
    assert "Model changed" not in text_page()
    solved(
        study({"python": lambda R, S: R - S, "version": 2}, method="sorm", verify=False),
        "s.zarr",
        accept_model_change=True,
    )
    assert "Model changed" in text_page()


@pytest.mark.slow
def test_probabilities_get_a_logarithmic_axis():
    grid = {"target_probability": [1e-2, 1e-4, 1e-6], "R.mean": [200, 250]}
    figures = rd.run(study(method="inverse-form", sweep={"grid": grid}, verify=False)).figures()
    assert [figures[f"sweep {key}"].axes[0].get_xscale() for key in grid] == ["log", "linear"]
    assert figures["contours"].axes[0].xaxis.get_major_formatter()(-4, 0) == "0.0001"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (study({"expression": {HOSTILE: "R - S", "b": "R - 140"}, "system": "parallel"}), "joint design point"),
        (study({"expression": {HOSTILE: "R - S", "b": "R - 140"}}, method="sorm"), "series system"),
        (study(method="inverse-form", target_beta=0, search="amv"), "g = 50"),
        (study("3 - u1 + 0.25 * (u2 - 0.5)**2", UNIT, search="hlrf"), "stalled"),
        (
            study(method="design", target_beta=30, solve_for="R.mean", bounds=[100, 300], verify=False),
            "cannot be reached",
        ),
        (study(lambda R, S: 1 / 0, verify=False), "ZeroDivisionError"),
        (study("log(-k) + R", parameters={"k": 1}, sweep={"grid": {"k": [1, 2], "R.mean": [1, 2]}}), "0 of 4"),
    ],
)
@pytest.mark.slow
def test_every_kind_of_ending_has_a_page(content, words):
    with ThreadPoolExecutor(2) as executor:
        rd.run(content, executor=executor).save("r.html")
    page = re.sub(r'src="[^"]*"', "", Path("r.html").read_text())
    assert (words in page, re.findall(r"<script|\bnan\b", page)) == (True, [])


def test_a_running_store():
    with open_store("s.zarr") as store:
        store.declare(load_study(study(parameters={"k": 1}, sweep={"grid": GRID})).record)
        page = report()
    assert ("12 pending" in page, "not to be signed" in page, ">Signature<" in page) == (True, True, False)


@pytest.mark.slow
def test_contours_span_the_cases_that_are_pending():
    cases(
        study("R - k * S", parameters={"k": 1}, sweep={"grid": {"R.mean": [180, 240], "k": [1, 1.3]}}, verify=False),
        "s.zarr",
    )
    finer = study(
        "R - k * S", parameters={"k": 1}, sweep={"grid": {"R.mean": [180, 200, 240], "k": [1, 1.1, 1.3]}}, verify=False
    )
    with open_store("s.zarr") as store:
        store.declare(load_study(finer).record)
        assert "not finished: 5 pending" in report()
        assert "contours" in rd.load("s.zarr").figures()


@pytest.mark.slow
def test_ten_thousand_cases_stay_under_10_mb():
    solved(study(verify=False), "s.zarr")
    grid = {"R.mean": {"start": 180, "stop": 240, "num": 100}, "S.mean": {"start": 100, "stop": 170, "num": 100}}
    one, record = read_snapshot("s.zarr"), load_study(study(sweep={"grid": grid})).record
    results = [
        one.results[0] | {"beta": (c.inputs["R.mean"] - c.inputs["S.mean"]) / 22, "warnings": [c.label]}
        for c in record.cases
    ]
    write_report([replace(one, study=record, results=results)], Path("r.html"))
    assert Path("r.html").read_text().count("<tr>") > 10_000
    assert Path("r.html").stat().st_size < 10e6


def test_a_notebook_gets_html_and_figures():
    outcome = rd.run(study() | {"name": HOSTILE})
    assert "β = 2.2361" in outcome[0]._repr_html_()
    assert "<script" not in outcome._repr_html_()
    assert outcome.figures()["importance"]._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_fragility_fit_stands_out_from_many_cases():
    grid = {"S.mean": {"start": 100, "stop": 300, "num": 60}}
    fit, dots = rd.run(study(sweep={"grid": grid}, verify=False)).figures()["fragility"].axes[0].lines
    assert min(to_rgb(dots.get_color())) > min(to_rgb(fit.get_color())) + 0.4


@pytest.mark.parametrize(("seconds", "is_drawn"), [(1e-3, False), (0.9, True)])
def test_the_workers_are_plotted_only_where_their_runs_can_be_seen(seconds, is_drawn):
    solved(study(verify=False), "s.zarr")
    runs = Timeline(np.arange(8.0).repeat(4), np.full(32, seconds), np.zeros(32, bool))
    assert bool(workers.plot(replace(read_snapshot("s.zarr"), timeline=lambda: runs))) == is_drawn


@pytest.mark.slow
@pytest.mark.chromium
def test_in_a_browser():
    Path("f.svg").write_text(f'<svg xmlns="http://www.w3.org/2000/svg" width="99" height="99">{SQUARE}</svg>')
    solved(study(verify=False) | {"name": HOSTILE, "report": {"figure": "f.svg"}}, "s.zarr")
    report()
    offline = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    browser = ["chromium", "--headless", "--disable-gpu", "--user-data-dir=profile", *offline]
    browser += ["--no-sandbox"] * (os.geteuid() == 0)
    outputs = ["--dump-dom", "--screenshot=page.png", "--window-size=1000,3000", Path("r.html").absolute().as_uri()]
    page = subprocess.run([*browser, *outputs], capture_output=True, text=True, timeout=180, check=True).stdout
    assert "<title>&lt;script&gt;" in page
    pixels = imread("page.png")[..., :3]
    assert (abs(pixels - [0xD9 / 255, 0x73 / 255, 0x0D / 255]).max(axis=2) < 0.02).sum() > 1000  # a load's bar
    assert (pixels == [1, 0, 1]).all(axis=2).sum() > 9000


def test_the_report_block_heads_a_page_that_can_be_signed_and_costs_no_run():
    content = study(lambda R, S: R - S, verify=False)
    before = solved(content, "s.zarr")
    block = {"project": HOSTILE, "author": "Designer", "checker": "Checker", "revision": 2}
    assert solved(content | {"report": block}, "s.zarr")["evaluations"] == before["evaluations"]
    page = text_page()
    assert words(page).startswith(f"Project {HOSTILE} Revision 2 Prepared by Designer Checked by Checker")
    assert words(page).endswith("Prepared by Designer Date Signature Checked by Checker Date Signature")
    assert "<script" not in page
    with pytest.raises(rd.InputError, match=r"report\.revision.*give a number"):
        rd.run(content | {"report": {"revision": [1]}})
