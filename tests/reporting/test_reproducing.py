"""A reader who has only the page can write the study again, and learns nothing private from it."""

import json
import shutil
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import reliability_dask as rd
from reliability_dask.reporting.content.page import full_page
from reliability_dask.reporting.content.private import public_command, public_text
from reliability_dask.reporting.content.toml_text import toml_text
from reliability_dask.reporting.report import page_html
from reliability_dask.store import read_snapshot
from reliability_dask.study import load_study
from tests.reporting.pages import HOSTILE, cells, listings, page_of, report, text_page, words
from tests.support.studies import ROOT, RS, cases, cli, lognormal, normal, script, solved, study, write

EXAMPLES = sorted(folder.name for folder in (ROOT / "configs").iterdir())
SECRET = "hunter2"


def saved(page, folder="checker"):
    for name, text in listings(page).items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)
    return f"{folder}/study.toml"


def problem_of(content):
    """A case's id is a hash of all that its answer depends on, but for these."""
    record = load_study(content).record
    return [(case.id, case.label) for case in record.cases], record.fingerprint, record.settings, record.sampling


def answers(found):
    return [(case["headline"], case["beta"], case.get("design_point_x"), case.get("design")) for case in found]


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_is_the_same_problem_when_it_is_written_from_its_page(name):
    source = ROOT / "configs" / name / "study.toml"
    if "ccx" in source.read_text() and not shutil.which("ccx"):
        pytest.skip("CalculiX is not installed")
    for folder in (name, "truss"):  # the model's own files, and no data
        ignored = ("study.toml", "tests.csv", "hazard.csv", "sections.csv", "members.csv", "*.svg", "beam.inp.j2")
        shutil.copytree(ROOT / "configs" / folder, folder, ignore=shutil.ignore_patterns(*ignored), dirs_exist_ok=True)
    assert problem_of(saved(page_of(source), name)) == problem_of(source)


def with_tables():
    """Every kind of data file, in forms that a page cannot print as they are."""
    book = openpyxl.Workbook()
    for row in [("client", "strength"), *((SECRET, v) for v in (201.5, 188.25, -999, 214, 196.125, 207, 199))]:
        book.active.append(row)
    book.save("tests.xlsx")
    Path("hazard.csv").write_text("pga;rate\n0,1;0,02\n0,3;0,002\n1;0,00005\n")
    Path("mesh.csv").write_text("node,x,area\n1,0,7\n2,1.5,7\n3,4,7\n")
    Path("cases.csv").write_text('case;k;remark\n"a, <b>";1,125;first\nb;1,25;007\n')
    variables = {
        "R": {
            "distribution": "lognormal",
            "data": Path("tests.xlsx").absolute(),
            "column": "strength",
            "missing": -999,
        },
        "pga": {"distribution": "hazard", "data": "hazard.csv"},
        "c": lognormal(10, 0.1, field={"points": "mesh.csv", "columns": ["x"], "length": 9, "variance": 0.9}),
    }
    sweep = {"table": "cases.csv", "decimal": ",", "carry": "remark", "grid": {"j": (0, 5)}}
    return study("R + mean(c) - 300 * k * pga - j", variables, parameters={"k": 1, "j": 0}, sweep=sweep, verify=False)


def with_objects():
    variables = {
        "Z": stats.gumbel_r(40, np.float64(4)),
        "R": {"distribution": "lognormal", "characteristic": 355, "characteristic_fractile": 0.05, "cov": 1 / 13},
        "S": normal("Z * 5", 20) | {"truncate": (0, np.inf), "description": f'"\\\x1b\u202e{HOSTILE}'},
        "A": normal(1, 0.03),
        "B": normal(0, 3),
    }
    content = study({"expression": {"a b": "R - load", "c": "R - 280 + B"}}, variables, sampling={"seed": 7})
    copulas = [{"variables": ["A", "B"], "family": "frank", "tau": -0.5}]
    return content | {"derived": {"load": "A * S"}, "copulas": copulas, "correlation": None}


def with_correlation():
    content = study(correlation={"matrix": np.array([[1, 0.312345678], [0.312345678, 1]])}, method="probability")
    return content | {"analysis": {"method": "probability", "target_probability": 1e-3, "sampling": {"seed": 3}}}


def with_time_and_evidence():
    evidence = [
        {"name": "proof", "at": {"S": 170}, "holds": "R > S"},
        {"measured": "R", "value": [190, 204], "std": 19},
    ]
    content = study(variables=RS | {"S": normal(150, 10) | {"renewed": 1}})
    return content | {"time": {"end": 5, "survived": 2, "reference": 1}, "evidence": evidence}


def with_calibration():
    Path("members.csv").write_text("k,share\n1,3\n1.2,1\n")
    keys = {"method": "calibration", "solve_for": "a", "bounds": [1, 3], "target_beta": 3, "verify": False}
    return study(
        "a * R - k * S", parameters={"a": 1, "k": 1}, sweep={"table": "members.csv", "weight": "share"}, **keys
    )


@pytest.mark.parametrize(
    "made", [with_tables, with_objects, with_correlation, with_time_and_evidence, with_calibration]
)
def test_a_mapping_that_is_written_from_its_page_gives_the_same_answers(made):
    found = cases(made(), "s.zarr")
    page = text_page()
    assert {case["status"] for case in found} == {"converged"}
    assert answers(cases(saved(page))) == answers(found)
    assert (SECRET in page, str(Path.cwd()) in page, "<script" in page) == (False, False, False)


def test_the_reference_period_of_a_study_over_time():
    said = words(page_of(with_time_and_evidence()))
    assert "Reference period The worst period of length 1 from t = 2 to 5" in said


@pytest.mark.slow
def test_the_page_of_one_case_has_the_whole_table():
    Path("cases.csv").write_text("case,S.mean\na,100\nb,150\n")
    cases(study(sweep={"table": "cases.csv"}, verify=False), "s.zarr")
    assert listings(report("--case", "b"))["cases.csv"] == Path("cases.csv").read_text()


def test_an_offline_model_is_the_same_problem():
    content = study({"offline": str(Path("out").absolute()), "limit_state": "1 - use"})
    assert problem_of(saved(page := page_of(content))) == problem_of(content)
    assert 'offline = "out"' in listings(page)["study.toml"]


@pytest.mark.slow
def test_a_solver_that_is_listed_can_be_run_from_the_page():
    script("solve.sh", "awk '{ printf \"margin: %.12g\\n\", $1 - $2 }' deck\n")
    script("deck.j2", "{{ R }} {{ S }}\n")
    outputs = {"margin": {"file": "stdout", "pattern": r"margin:\s+(\S+)"}}
    model = {"command": ["sh", str(Path("solve.sh").absolute())], "templates": {"deck": "deck.j2"}, "outputs": outputs}
    found = cases(write(study(model) | {"report": {"listings": ["solve.sh", "deck.j2"]}}), "s.zarr", workers=2)
    page = text_page()
    assert cells(page, "How the outputs are read") == [["margin", "stdout", r"margin:\s+(\S+)"]]
    assert "run study.toml --workers 2" in page
    again = cases(saved(page), "t.zarr", workers=2)
    assert answers(again) == answers(found)
    assert read_snapshot("t.zarr").study.fingerprint == read_snapshot("s.zarr").study.fingerprint


@pytest.mark.slow
@pytest.mark.parametrize("form", [1, 2])
def test_a_store_of_an_earlier_format(form):
    shutil.copytree(ROOT / f"tests/store/format-{form}/kept.zarr", "s.zarr")
    page, kept = text_page(), rd.load("s.zarr")[0].beta
    file = saved(page)
    shutil.copy(ROOT / f"tests/store/format-{form}/model.py", "checker")
    assert [case["beta"] for case in cases(file)] == approx([kept, 35 / 521**0.5], abs=2e-3)  # one was pending
    assert ("did not keep the study whole" in page) == (form == 1)


@pytest.mark.slow
def test_the_records_alone_give_the_same_answer():
    variables = {
        "R": {"distribution": "lognormal", "data": [201, 188, 214, 196, 207], "predictive": False},
        "S": normal("k * 100", 10) | {"truncate": [0, np.inf], "characteristic_fractile": 0.95},
    }
    keys = {"parameters": {"k": 1}, "correlation": {"pairs": [["R", "S", 0.2]]}, "sampling": {"seed": 2}}
    found = cases(study(variables=variables, sweep={"grid": {"k": [1.5, 1.6]}}, **keys), "s.zarr")
    snapshot = read_snapshot("s.zarr")
    page = page_html(full_page(replace(snapshot, study=replace(snapshot.study, written=""))))
    assert answers(cases(saved(page))) == answers(found)


def test_what_cannot_be_printed_is_named():
    Path("many.csv").write_text("R\n" + "".join(f"{x:.3f}\n" for x in np.random.default_rng(0).normal(200, 20, 5001)))
    said = words(page_of(study(lambda R, S: R - S, RS | {"R": {"distribution": "normal", "data": "many.csv"}})))
    assert "Too long to print, and needed too: many.csv." in said
    assert 'python = "<<lambda>, given in Python>"' in said


@pytest.mark.slow
def test_no_secret_and_no_folder_is_on_the_page_or_in_the_workbook():
    script("solve.py", 'import os, sys\nprint("TOKEN=" + os.environ["LM_SERVER"], os.getcwd(), *sys.argv)\nsys.exit(1)')
    command = ["env", f"LM_SERVER={SECRET}", sys.executable, "-S", str(Path("solve.py").absolute()), "--token", SECRET]
    cluster = {"setup": [f"export X={SECRET}"], "account": SECRET, "kind": "slurm", "walltime": "1h"}
    file = write(study({"command": command, "retries": 0, "depends": command[4]}, cluster=cluster, verify=False))
    Path(file).write_text(f"# {SECRET}\n{Path(file).read_text()}")
    assert solved(file, "s.zarr", workers=1)["status"] == "model-failed"
    cli("results", "s.zarr", "--output", "out.xlsx")
    for said in (report(), report(stores=["s.zarr"] * 2), str([*openpyxl.load_workbook("out.xlsx")["report"].values])):
        assert [each for each in (SECRET, Path.cwd().parent.name, sys.prefix) if each in said] == []
    assert "TOKEN=<withheld>" in words(text_page())


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("ls-dyna|I=beam.key|NCPU=4|/dev/null|{study_dir}/a/b.py|s/a/b/|../x/y", None),
        ("/opt/ccx/bin/ccx|/home/me/my job/beam|-I/home/me/include", "ccx|{study_dir}/beam|-I{study_dir}/include"),
        ("env|-i|A=x y|THREADS=4|/opt/bin/dyna|I=beam.k", "env|-i|A=?|THREADS=4|dyna|I=beam.k"),
        ("mpirun|-x|HOST=x|run|--api-key=x|--password|x", "mpirun|-x|HOST=?|run|--api-key=?|--password|?"),
        ("sh|-c|export A='x y'; B=x run job=a --token x", "sh|-c|export A=?; B=? run job=a --token ?"),
        ("run|https://me:x@example.org/a/b|-l|27000@flex", "run|https://?@example.org/a/b|-l|?"),
    ],
)
def test_a_command_keeps_its_meaning_and_loses_its_secrets(command, shown):
    assert "|".join(public_command(command.split("|"))) == (shown or command).replace("?", "<withheld>")


def test_a_message_loses_its_folders_alone():
    kept = "dβ/dθ of a / b in kN/m, runs/1/out.dat, and 3 passed"
    assert public_text(f'File "/home/me/model.py": {kept}') == f'File "…/model.py": {kept}'


TEXTS = st.text(st.characters(exclude_categories=["Cs"]), max_size=60)
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXTS,
    lambda inner: st.lists(inner, max_size=8) | st.dictionaries(TEXTS, inner, max_size=4),
)


@given(st.dictionaries(TEXTS, VALUES, max_size=5))
def test_any_tables_are_read_back_as_they_were(tables):
    assert tomllib.loads(toml_text(tables)) == tables


def test_variables_keep_their_order_however_long_their_tables_are():
    tables = {"variables": {"b": {"unit": "m" * 200, "field": {"length": 1}}, "a": {"mean": 1}, "c": {"x": [1.5] * 99}}}
    assert json.dumps(tomllib.loads(toml_text(tables))) == json.dumps(tables)
