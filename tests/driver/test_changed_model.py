"""The model gives K S. As K goes from 1 to 1.5, β falls from 4.47 to 2, and no store may go on saying 4.47."""

import json
import os
import random
import shutil
import sys
from pathlib import Path

import pytest
from pytest import approx

import reliability_dask as rd
from reliability_dask.driver.changes.model_change import MODEL_CHANGED
from reliability_dask.records.exports import SURROUNDINGS
from reliability_dask.store import read_snapshot
from tests.models.single_runs import executable
from tests.support.studies import cases, cli, normal, solved, study, write

VARIABLES = {"R": normal(200, 20), "S": normal(100, 10)}
BETA = 100 / 500**0.5
STORE = "job/s.zarr"
# It keeps a log beside itself, as solvers' wrappers do.
SOLVER = """
import json, pathlib, sys
here = pathlib.Path(__file__).parent
globals().update(json.load(open("inputs.json")))
with open(here / "calls.log", "a") as log:
    log.write("run\\n")
{}
json.dump({{"load": K * S}}, open("outputs.json", "w"))
"""
READS_K = "K = float((here / 'k.txt').read_text())"


def put(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def job(model, **keys):
    keys = {"verify": False, "speculate": False} | keys
    return write(study(model | {"limit_state": "R - load"}, VARIABLES, **keys), "job/study.toml")


def program(body=READS_K, name="solver.py", **keys):
    put(f"job/{name}", SOLVER.format(body))
    return {"command": [sys.executable, "-S", f"{{study_dir}}/{name}"], **keys}


def runs_made():
    return sum(path.read_text().count("\n") for path in Path().rglob("calls.log"))


def stored():
    return len(list(read_snapshot(STORE).evaluations()))


def refused(content, words, most=2):
    before, made = stored(), runs_made()
    with pytest.raises(rd.InputError, match=rf"(?s)model has changed.*{words}.*--store.*--accept-model-change"):
        cases(content, STORE)
    assert (stored(), runs_made() - made <= most) == (before, True)


def sweep(count, **keys):
    return {"parameters": {"a": 0}, "sweep": {"grid": {"a": list(range(count))}, **keys}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "name", "text"),
    [
        ("from helper import *", "helper.py", "K = {}"),
        (READS_K, "k.txt", "{}"),
        ("K = json.loads(next(here.glob('*/*/*.dat')).read_text())", "a/b/c.dat", "{}"),
    ],
)
def test_an_edit_to_an_undeclared_file_is_refused_until_it_is_undone(body, name, text):
    put(f"job/{name}", text.format(1.0))
    file = job(program(body))
    first, made = solved(file, STORE), runs_made()
    assert (first["beta"], solved(file, STORE), runs_made()) == (approx(BETA), first, made)
    put(f"job/{name}", text.format(1.5))
    shutil.rmtree("job/__pycache__", ignore_errors=True)  # Python's own cache goes by whole seconds
    refused(file, f"{name}.*load is 180, where it was 120")
    put(f"job/{name}", text.format(1.0))
    made = runs_made()
    assert (solved(file, STORE), runs_made()) == (first, made)


@pytest.mark.slow
@pytest.mark.parametrize("edit", ["come", "gone", "grown", "crash", "slight"])
def test_other_ways_in_which_a_file_can_change(edit):
    put("job/k.txt", "K = 0.5\n"), put("job/then.txt", "K = 1\n")
    file = job(program("for path in sorted(here.glob('*.txt')): exec(path.read_text())"))
    solved(file, STORE)
    if edit == "gone":
        os.remove("job/then.txt")
    else:
        texts = {"come": "K = 1.5", "grown": "K = 1\nK = 1.5", "crash": "1 / 0", "slight": "K = 1.0001"}
        put("job/z.txt" if edit == "come" else "job/then.txt", texts[edit])
    refused(file, "now fails" if edit == "crash" else "load is", most=4 if edit == "crash" else 2)


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["v", "../v"])
def test_the_same_script_with_other_data_beside_it(folder):
    put(f"job/{folder}1/k.txt", "1"), put(f"job/{folder}2/k.txt", "1.5")
    one, two = (program(name=f"{folder}{number}/solver.py") for number in (1, 2))
    solved(job(one), STORE)
    refused(job(two), "the place of solver.py")
    put(f"job/{folder}1/k.txt", "1.5")
    refused(job(one), "k.txt")


def test_a_program_on_the_path(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")
    executable("bin/solve", f"#!{sys.executable} -S{SOLVER.format('K = 1.0')}")
    solved(file := job({"command": ["solve"]}), STORE)
    executable("bin/solve", f"#!{sys.executable} -S{SOLVER.format('K = 1.5')}")
    refused(file, "the program solve")


def test_a_python_models_data():
    put("job/k.txt", "1"), put("job/model.py", "def g(S):\n    return {'load': float(open('k.txt').read()) * S}")
    solved(file := job({"python": "model.py:g"}), STORE)
    put("job/k.txt", "1.5")
    refused(file, "k.txt")


def test_a_chain_is_repeated_from_its_first_step():
    put("job/k.txt", "1")
    file = job({"steps": [program(), {"command": ["true"]}], "keep": "all"})
    solved(file, STORE)
    put("job/k.txt", "1.5")
    refused(file, "k.txt")
    with pytest.raises(
        rd.InputError, match=r"model has changed.*k\.txt"
    ):  # the kept runs go through the new step first
        solved(job({"steps": [program(), {"command": ["sh", "-c", ":"]}], "keep": "all"}), STORE)


@pytest.mark.slow
def test_a_slip_in_a_later_step_loses_no_kept_run_and_hides_no_change():
    def chain(post):
        return job({"steps": [program(), {"command": ["sh", "-c", post]}], "keep": "all", "retries": 0})

    put("job/k.txt", "1")
    solved(chain("true"), STORE)
    put("job/k.txt", "1.5")
    assert solved(chain("false"), STORE)["status"] == "model-failed"
    with pytest.raises(rd.InputError, match=r"model has changed.*k\.txt"):
        solved(chain(":"), STORE)


@pytest.mark.slow
def test_no_step_of_a_failed_chain_stands_once_a_file_is_mended():
    put("job/k.txt", "-1")
    file = job({"steps": [program(), {"command": ["sh", "-c", "! grep -e - outputs.json"]}], "retries": 0})
    assert solved(file, STORE)["status"] == "model-failed"
    failed = sum(run.attempt.failed for run in read_snapshot(STORE).evaluations())
    put("job/k.txt", "1")
    assert solved(file, STORE)["beta"] == approx(BETA)
    assert sum(run.attempt.failed for run in read_snapshot(STORE).evaluations()) == failed


def scaled(unit):
    factors = {"kN/m": 1.0, "kN / m": 1.0, "kip/ft": 1.5}
    return study(lambda R, S: R - factors[unit] * S, VARIABLES, verify=False)


def test_a_callables_constant():
    first = solved(scaled("kN/m"), STORE)
    refused(scaled("kip/ft"), "the callable")
    assert solved(scaled("kN/m"), STORE) == first
    again = solved(scaled("kN / m"), STORE)
    assert (again["beta"], again["cost"]["spot_check"], again["warnings"]) == (first["beta"], 1, [])
    assert solved(scaled("kN / m"), STORE) == again


def test_a_callable_that_counts_its_calls_is_the_same_model():
    seen = []
    content = study(lambda R, S: seen.append(R) or R - S, VARIABLES, verify=False)
    first, made = solved(content, STORE), len(seen)
    assert (solved(content, STORE), len(seen)) == (first, made)


def test_a_harmless_change_costs_one_run_once_and_is_named():
    put("job/k.txt", "1")
    first, made = solved(file := job(program()), STORE), runs_made()
    put("job/notes.md", "Checked on Monday.")
    again = solved(file, STORE)
    assert (again["beta"], again["cost"], runs_made()) == (first["beta"], first["cost"] | {"spot_check": 1}, made + 1)
    assert again["evaluations"] == sum(again["cost"].values()) == rd.open_results(STORE).evaluations == stored() + 1
    assert "notes.md" in again["checks"][-1]["detail"]
    assert (solved(file, STORE), runs_made()) == (again, made + 1)


def test_exports_stores_and_a_copy_of_the_folder_are_no_change():
    put("job/k.txt", "1")
    solved(file := job(program()), STORE)
    for command, name in (("results", "a.csv"), ("results", "a.json"), ("runs", "b.csv"), ("results", "a.csv")):
        assert cli(command, STORE, "--output", f"job/{name}").exit_code == 0
    solved(study(), "job/other.zarr")
    os.utime("job/k.txt")
    made = runs_made()
    solved(file, STORE)
    shutil.move(shutil.copytree("job", "copy"), "moved"), shutil.rmtree("job")
    assert (solved("moved/study.toml", "moved/s.zarr")["beta"], runs_made()) == (approx(BETA), made)


def test_no_export_overwrites_an_undeclared_file_that_the_model_may_read():
    put("job/k.csv", "1")
    solved(file := job(program(READS_K.replace("k.txt", "k.csv"))), STORE)
    assert (cli("results", STORE, "--output", "job/k.csv").exit_code, Path("job/k.csv").read_text()) == (2, "1")
    cli("results", STORE, "--output", "job/a.csv")
    os.utime("job/a.csv")  # as after a copy
    solved(file, STORE)
    assert cli("results", STORE, "--output", "job/a.csv").exit_code == 0


def test_an_unfinished_case_goes_on_beside_the_check_and_keeps_no_run_of_a_refused_model():
    put("job/k.txt", "1")
    assert solved(job(program(), max_iterations=1, search="hlrf"), STORE)["status"] == "limit-reached"
    put("job/k.txt", "1.5")
    refused(file := job(program(), search="hlrf"), "k.txt", most=2 + 5)  # and one batch
    put("job/k.txt", "1.0")
    assert solved(file, STORE)["beta"] == approx(BETA)
    assert all(run.attempt.outputs["load"] == run.inputs["S"] for run in read_snapshot(STORE).evaluations())


def test_an_accepted_change_is_not_checked_and_is_warned_of():
    put("job/k.txt", "1")
    solved(job(program()), STORE)
    put("job/k.txt", "1.5")
    assert MODEL_CHANGED in solved(job(program(), method="sorm"), STORE, accept_model_change=True)["warnings"]
    assert "spot_check" not in solved("job/study.toml", STORE)["cost"]


def test_an_output_that_changed_unread_is_refused_once_it_is_read():
    def content(k, limit_state):
        return study({"python": lambda S: {"a": S, "b": k * S}, "limit_state": limit_state}, VARIABLES, verify=False)

    solved(content(1.0, "R - a"), STORE)
    assert solved(content(1.5, "R - a"), STORE)["beta"] == approx(BETA)
    refused(content(1.5, "R - b"), "its output b")


@pytest.mark.parametrize("end", [0, 19])
def test_a_sweep_is_checked_at_cases_far_apart(end):
    def content(k):
        return study(lambda R, S, a: R - (k if a == end else 1) * S - a, VARIABLES, verify=False, **sweep(20))

    cases(content(1.0), STORE)
    refused(content(1.5), f"a = {end},")
    assert sum(case["cost"].get("spot_check", 0) for case in cases(content(1), STORE)) == 8


class Noisy:
    def __init__(self, k, noise, seed, digits=17):
        self.k, self.noise, self.random, self.digits = k, noise, random.Random(seed), digits

    def __call__(self, S):
        return {"load": float(f"{self.k * S**1.2 / 2.5 * self.random.gauss(1, self.noise):.{self.digits}g}")}


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "digits"), [(1e-7, 17), (1e-3, 17), (2e-5, 5)])
def test_noise_is_no_change_and_hides_none(noise, digits):
    def content(k, seed):
        return study({"python": Noisy(k, noise, seed, digits), "limit_state": "R - load"}, VARIABLES)

    solved(content(1, 0), STORE, 1)
    for seed in range(1, 3):
        assert solved(content(1, seed), STORE, 1)["cost"]["spot_check"] <= 2 * seed
    refused(content(1.1, 5), "load is")


def edits_at(run, name, text):
    """Solver's code that stands for somebody who saves a file while that run is being made."""
    path, log = str(Path(name).absolute()), str(Path("job/calls.log").absolute())
    return f"\nif len(open({log!r}).readlines()) == {run}: open({path!r}, 'w').write({text!r})"


def betas(file):
    return [case["beta"] for case in cases(file, STORE, 1)]


def test_a_listed_file_that_is_edited_during_a_sweep_changes_none_of_its_cases():
    put("job/k.txt", "1")
    body = "K = float(open('k.txt').read())" + edits_at(6, "job/k.txt", "1.5")
    file = job(program(body, files=["k.txt"]), **sweep(3, warm_start=False))
    assert betas(file) == approx([BETA] * 3)
    refused(file, "file: k.txt", most=0)
    assert not Path(STORE, "snapshot").exists()


def test_nor_does_the_script_itself():
    put("job/k.txt", "1")
    model = program(READS_K + edits_at(6, "job/solver.py", SOLVER.format("K = 1.5")))
    assert betas(job(model, **sweep(3, warm_start=False))) == approx([BETA] * 3)
    assert "K = 1.5" in Path("job/solver.py").read_text()


@pytest.mark.slow
def test_an_edit_to_a_file_of_depends_stops_the_run():
    put("job/k.txt", "1")
    file = job(program(edits_at(6, "job/k.txt", "1.5") + f"\n{READS_K}", depends=["k.txt"]), **sweep(3))
    with pytest.raises(rd.RunStopped, match=r"k\.txt has changed"):
        betas(file)
    put("job/k.txt", "1")
    assert betas(file) == approx([BETA] * 3)


@pytest.mark.slow
def test_an_undeclared_file_that_is_edited_during_a_sweep_is_found_at_its_end():
    put("job/k.txt", "1")
    file = job(program(READS_K + edits_at(12, "job/k.txt", "1.5")), **sweep(4, warm_start=False))
    with pytest.raises(rd.InputError, match=r"model has changed.*k\.txt"):
        betas(file)
    assert all("model changed while" in " ".join(result.warnings) for result in rd.load(STORE))
    put("job/k.txt", "1")
    refused(file, "k.txt", most=8)


@pytest.mark.parametrize("factor", [1.0, 1.15])
def test_imported_runs_are_checked_before_they_are_learnt_from(factor):
    put("job/k.txt", "1")
    file, draw = job(program("K = (S / 100) ** 0.2"), method="probability"), random.Random(0)
    points = [(draw.gauss(200, 20), draw.gauss(100, 20)) for _ in range(40)]
    put("runs.csv", "R,S,load\n" + "".join(f"{R:.5g},{S:.5g},{factor * S**1.2 / 100**0.2:.5g}\n" for R, S in points))
    assert cli("import", file, "runs.csv", "--store", STORE).exit_code == 0
    if factor == 1:
        assert solved(file, STORE)["cost"]["spot_check"] == 2
        return
    with pytest.raises(rd.InputError, match=r"imported runs disagree with the model.*load is"):
        solved(file, STORE)
    assert (runs_made() < 40, stored()) == (True, 40)


DRIVER = """#!/bin/sh\nawk 'NR == 2 {s = $1} NR == 3 {printf "%.15e", $1 - s}' "$1" > "$2"\n"""


def driven(inputs=None, variables=VARIABLES):
    model = {"command": [executable("driver", DRIVER)], "protocol": "dakota"} | ({"inputs": inputs} if inputs else {})
    return study(model, variables, verify=False)


def test_a_dakota_driver_gets_its_inputs_in_their_order_which_is_part_of_the_model():
    assert solved(driven(["S", "R"]), STORE)["beta"] == approx(BETA)
    refused(driven(["R", "S"]), "order of the inputs")
    refused(driven(), "order of the inputs")
    assert solved(driven(None, dict(reversed(VARIABLES.items()))), STORE)["beta"] == approx(BETA)


@pytest.fixture
def released():
    """Stores that the last release wrote, with the studies and models of this file."""
    shutil.unpack_archive(Path(__file__).with_name("released-stores.tar.xz"), filter="data")


def test_a_released_store_of_a_callable_keeps_its_runs(released):
    os.renames("callable.zarr", STORE)
    before = read_snapshot(STORE).results[0]
    refused(scaled("kip/ft"), "the callable")
    found = solved(scaled("kN/m"), STORE)
    assert (found["beta"], found["evaluations"], found["warnings"]) == (before["beta"], before["evaluations"] + 1, [])
    assert json.loads(Path(STORE, SURROUNDINGS).read_text())["callables"]


def test_a_store_from_when_tables_were_read_in_part_is_checked(monkeypatch):
    def content(last):
        monkeypatch.setenv("LAST", last)  # stands for the rows that were lost
        model = {"command": ["sh", "-c", "echo 1 0.5; echo 2 $(cat S)$LAST"], "templates": {"S": "S.j2"}}
        model |= {"outputs": {"s": {"file": "stdout", "column": 2}}, "limit_state": "R - max(s)"}
        return write(study(model, VARIABLES, verify=False), "job/study.toml")

    put("job/S.j2", '{{ "%.9f" % S }}')
    solved(content("e-1"), STORE)
    Path(STORE, SURROUNDINGS).unlink()
    refused(content(""), "the reading of tables")


def test_a_released_stores_swapped_runs_are_not_reused(released):
    os.renames("dakota.zarr", STORE)
    refused(driven(["S", "R"]), "order of the inputs")
    assert solved(driven(["R", "S"]), STORE)["beta"] == approx(-BETA)


def test_a_released_store_of_a_chain_whose_scripts_call_others_keeps_its_runs(released):
    before = len(list(read_snapshot("chain/s.zarr").evaluations()))
    found = solved("chain/study.toml", "chain/s.zarr")
    assert (found["beta"], found["cost"]["spot_check"], found["reused"] > 0) == (approx(BETA), 1, True)
    assert len(Path("chain/calls.log").read_text().split()) == before + found["evaluations"]
