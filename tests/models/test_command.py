import json
import os
import sys
from contextlib import chdir
from pathlib import Path

import pytest
from pytest import approx

import reliability_dask as rd
from reliability_dask.study import load_study
from tests.models.single_runs import executable, job, model_of, run_once, shell
from tests.support.studies import (
    ROOT5,
    calls,
    cases,
    cli,
    is_gone,
    repeated,
    script,
    solved,
    solver,
    study,
    until,
    write,
)

QUICK = {"verify": False, "speculate": False}
PATTERN = {"file": "stdout", "pattern": r"^g =\s+(\S+)"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "keys", "kind"),
    [
        ("pass", {}, "missing-output"),
        ("open('outputs.json', 'w').write('{\"g\": 5')", {}, "bad-output"),
        ("out = {'g': 'n/a'}", {}, "bad-output"),
        ("out = {'a': 1}", {"limit_state": "a - b"}, "missing-output"),
        ("out = {'g': float('nan')}", {}, "not-finite"),
        ("sys.exit(3)", {}, "exit"),
        ("import ctypes; ctypes.string_at(0)", {}, "crash"),
        ("time.sleep(60)", {"timeout": 1.5, "retries": 0}, "timeout"),
        ("print('g = *******')", {"outputs": {"g": PATTERN}}, "bad-output"),
        ("print('*ERROR'); out = 1", {"reject": [r"\*ERROR"]}, "rejected"),
        ("out = 1", {"require": ["^Done$"]}, "rejected"),
    ],
)
def test_failures_are_told_apart_and_never_become_numbers(body, keys, kind):
    result = solved(study(solver(f"print('last words', flush=True)\n{body}", **keys), **QUICK), "s.zarr", 16)
    assert (result["status"], result["beta"]) == ("model-failed", None)
    run = result["failed_runs"][-1]
    assert run["kind"] == kind
    assert "last words" in run["log_tail"]
    assert set(json.loads(Path("s.zarr", run["folder"], "inputs.json").read_text())) == {"R", "S"}
    assert result["evaluations"] <= 40


@pytest.mark.slow
def test_a_variable_outside_the_model_costs_no_run():
    result = solved(study(solver("note(); out = S", inputs=["S"], limit_state="R - output"), **QUICK), "s.zarr")
    assert result["beta"] == approx(ROOT5, abs=1e-6)
    assert repeated() == 0
    assert len(calls()) == result["evaluations"] < solved(study(lambda R, S: R - S, **QUICK))["evaluations"]


def test_templates_files_and_threads():
    script("deck.j2", '{{ R }}\n{{ "%10.4e" % S }}\n')
    script("mesh.txt", "1.0")
    body = """
        r, s = open("deck").read().split()
        assert len(r) == 18 and len(s) == 10 and os.environ["OMP_NUM_THREADS"] == "3"
        print("g = 0\\ng =", f"{float(open('mesh.txt').read()) * (float(r) - S):.12E}".replace("E", "D"))
    """
    model = solver(body, templates={"deck": "deck.j2"}, files=["mesh.txt"], outputs={"g": PATTERN | {"last": True}})
    assert solved(study(model, cluster={"cores": 3}, **QUICK))["beta"] == approx(ROOT5, abs=1e-6)


def test_an_undefined_name_in_a_template_is_refused():
    script("deck.j2", "{{ RR }}")
    with pytest.raises(rd.InputError, match=r"deck\.j2 uses 'RR'.*Did you mean R"):
        rd.run(study(solver("out = 1", templates={"deck": "deck.j2"})))


@pytest.mark.slow
@pytest.mark.parametrize(("keep", "folders"), [("none", 0), ("failed", 1), ("all", None)])
def test_which_folders_stay(keep, folders):
    result = solved(study(solver("out = R - S", keep=keep), **QUICK), "s.zarr")
    assert len(os.listdir("s.zarr/runs")) == (result["evaluations"] if folders is None else folders)


@pytest.mark.slow
def test_a_corrected_pattern_repeats_no_run():
    body = "note(); print('h =', 2 * R - S); print('g =', R - S)"
    wrong = {"g": PATTERN | {"pattern": r"^G = (\S+)"}}
    assert solved(study(solver(body, outputs=wrong, retries=0), verify=False), "s.zarr", 20)["status"] == "model-failed"
    assert len(calls()) >= 20
    assert solved(study(solver(body, outputs={"g": PATTERN}), verify=False), "s.zarr", 20)["beta"] == approx(ROOT5)
    assert repeated() == 0


def test_a_passing_failure_is_retried():
    body = """
        if not os.path.exists(marker := f"{sys.argv[0]} {R} {S}"):
            open(marker, "w").close()
            sys.exit(1)
        out = R - S
    """
    result = solved(study(solver(body), **QUICK))
    assert result["beta"] == approx(ROOT5, abs=1e-6)
    assert result["evaluations"] == 2 * result["failed_evaluations"]


@pytest.mark.parametrize("search", ["auto", "hlrf"])
def test_the_other_side_of_a_difference_is_taken(search):
    result = solved(study(solver("out = R - S if R <= 200 else None", retries=0), search=search, **QUICK))
    assert result["beta"] == approx(ROOT5, abs=1e-6)
    assert result["failed_evaluations"] > 0


def test_a_timeout_ends_even_a_solver_that_has_detached_itself():
    body = "if os.fork() == 0:\n    os.setsid()\n    if os.fork(): os._exit(0)\nnote(); time.sleep(600)"
    solved(study(solver(body, timeout=1.5, retries=0), max_evaluations=3, **QUICK))
    assert len(calls()) >= 2
    until(lambda: all(is_gone(pid) for pid, _ in calls()), 5)


def test_arguments_stay_text():
    model = solver("assert sys.argv[1] == '$(touch x); {a} *'\nout = R - S")
    model["command"].append("$(touch x); {a} *")
    assert solved(study(model, **QUICK))["status"] == "converged"


def test_a_dakota_driver_and_its_fail():
    source = """
        import sys
        lines = [line.split() for line in open(sys.argv[1])]
        assert [line[1] for line in lines[:6]] == ["variables", "R", "S", "functions", "ASV_1:r", "ASV_2:s"]
        R, S = (float(line[0]) for line in lines[1:3])
        open(sys.argv[2], "w").write("FAIL" if R > 200 else f"{R} f1\\n{S}\\n")
    """
    model = {"command": [sys.executable, "-S", "{study_dir}/" + script("driver.py", source)], "protocol": "dakota"}
    result = solved(study(model | {"responses": ["r", "s"], "limit_state": "r - s"}, **QUICK))
    assert result["beta"] == approx(ROOT5, abs=1e-6)
    assert result["failed_runs"][0]["kind"] == "rejected"


@pytest.mark.slow
def test_the_probe_finds_a_coarse_deck_and_its_runs_are_reused():
    script("deck.j2", '{{ "%.2e" % R }} {{ S }}')
    model = solver("note(); r, s = map(float, open('deck').read().split()); out = r - s", templates={"deck": "deck.j2"})
    found = json.loads(cli("check", write(study(model, verify=False)), "--probe", "--json", "--workers", 2).stdout)
    assert found["probe"]["decks"] == {"deck": "2.00e+02 1.500000000000e+02"}
    assert (found["probe"]["unchanged_deck"], found["probe"]["unchanged_output"]) == (["R"], ["R"])
    assert found["forecast"]["core_hours"][0] > 0
    assert "A step in R leaves the deck unchanged" in cli("check", "study.toml", "--probe").stdout
    assert len(calls()) == found["probe"]["evaluations"]
    assert json.loads(cli("status", "case.zarr", "--json").stdout)["evaluations"] == len(calls())
    # On 13 workers the first round has room for the line that measures the noise, too.
    assert solved("study.toml", "case.zarr", 13)["reused"] == found["probe"]["evaluations"]
    assert (repeated(), len(os.listdir("case.zarr/runs"))) == (0, 1)


def test_a_dakota_driver_with_no_interpreter_line_runs_as_under_dakota():
    driver = executable("driver", """awk 'NR == 2 {r = $1} NR == 3 {printf "%.15e", r - $1}' "$1" > "$2"\n""")
    assert solved(study({"command": [driver], "protocol": "dakota"}, **QUICK))["beta"] == approx(ROOT5, abs=1e-6)


@pytest.mark.parametrize("program", ["{study_dir}/run.sh", "./run.sh", "run.sh", "../study/run.sh"])
def test_a_script_beside_the_study_runs_from_any_folder(program):
    executable("study/run.sh", """#!/bin/sh\nawk 'NR == 2 {r = $1} NR == 3 {printf "%.15e", r - $1}' "$1" > "$2"\n""")
    file = write(study({"command": [program], "protocol": "dakota"}, **QUICK), "study/study.toml")
    assert solved(file)["beta"] == approx(ROOT5, abs=1e-6)
    before = load_study(file).record.fingerprint
    with chdir("study"):
        assert load_study("study.toml").record.fingerprint == before
    executable("study/run.sh", "edited")
    assert load_study(file).record.fingerprint != before


@pytest.mark.parametrize(("first", "words"), [("#!/bin/sh\r\n", "Windows line endings"), ("#!/no/sh\n", "/no/sh")])
def test_a_script_that_cannot_start_is_bad_input(first, words):
    with pytest.raises(rd.InputError, match=words):
        rd.run(study({"command": [executable("run.sh", first)]}))


@pytest.mark.slow
def test_a_worker_that_lacks_the_program_is_not_the_models_failure():
    with pytest.raises(rd.RunStopped, match="no-such-solver could not be started"):
        solved(study({"command": ["no-such-solver"]}), "s.zarr")
    assert rd.load("s.zarr")[0].evaluations == 0


@pytest.mark.slow
def test_a_solver_that_finds_the_disk_full_is_not_blamed():
    body = "if os.path.exists(sys.argv[0] + '.full'): sys.exit('job.frd: No space left on device')\nout = R - S"
    Path("solver.py.full").touch()
    with pytest.raises(rd.RunStopped, match="No space left"):
        solved(study(solver(body), **QUICK), "s.zarr")
    Path("solver.py.full").unlink()
    result = solved(study(solver(body), **QUICK), "s.zarr")
    assert (result["beta"], result["failed_evaluations"]) == (approx(ROOT5, abs=1e-6), 0)


def test_a_sites_program_counts_by_name_and_ones_own_by_content(monkeypatch):
    def fingerprint():
        return load_study(write(study({"command": [program]}), "study/study.toml")).record.fingerprint

    program = executable("site/solver", "one build")
    own = fingerprint()
    executable("site/solver", "another build")
    assert fingerprint() != own
    monkeypatch.setattr(os, "getuid", lambda: -1)
    on_a_compute_node = fingerprint()
    os.remove(program)
    assert fingerprint() == on_a_compute_node


def test_a_moved_study_is_the_same_model():
    Path("here").mkdir()
    with chdir("here"):
        write(study(solver("out = R - S")))
    before = load_study("here/study.toml").record.fingerprint
    os.rename("here", "there")
    assert load_study("there/study.toml").record.fingerprint == before


@pytest.mark.slow
def test_outputs_under_other_names_are_not_retried():
    solved(study(solver("note(); out = {'a': 1}", limit_state="b"), **QUICK))
    assert (len(calls()) > 0, repeated()) == (True, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "words"), [("job.dat", "Its last line is '  41   1.5E+00'."), ("job.out", "Its folder holds job.dat.")]
)
def test_the_probe_shows_what_an_output_could_have_matched(file, words):
    body = "open('job.dat', 'w').write('tip\\n  41   1.5E+00\\n\\n')"
    model = solver(body, outputs={"g": {"file": file, "pattern": r"^41 (\S+)"}})
    assert words in cli("check", write(study(model)), "--probe", "--workers", 1).stdout


@pytest.mark.slow
def test_a_flat_output_gets_one_warning():
    shown = cli("check", write(study(solver("out = 1"))), "--probe", "--workers", 1).stdout
    assert (shown.count("Warning"), "A step in R or S leaves the output unchanged" in shown) == (1, True)


@pytest.mark.slow
def test_a_mended_deck_is_probed_again_but_a_search_is_never_dropped():
    def probe(body):
        return cli(
            "check", write(study(solver(body), max_iterations=1, verify=False)), "--probe", "--json", "--workers", 1
        )

    assert json.loads(probe("out = R + S").stdout)["probe"]["g"] == {"g": 350}
    assert json.loads(probe("out = R - S").stdout)["probe"]["g"] == {"g": 50}
    assert solved("study.toml", "case.zarr")["reused"] > 0
    assert probe("out = R - 2 * S").exit_code == 2


@pytest.mark.slow
def test_a_broken_command_costs_a_sweep_few_runs():
    sweep = {"grid": {"k": list(range(200))}}
    found = cases(study({"command": ["false"]}, parameters={"k": 1}, sweep=sweep))
    assert "status 1" in found[0]["message"]
    assert sum(result["evaluations"] for result in found) < 150


def test_a_commands_fingerprint_is_the_same_in_every_release():
    """Stores hold it, and would refuse to resume if it changed."""
    model = {
        "command": ["sh", "{study_dir}/" + script("run.sh", "solve")],
        "templates": {"deck": script("deck.j2", "{{ R }} {{ S }}")},
        "files": [script("mesh", "1")],
        "depends": [script("library", "2")],
        "version": "3",
    }
    assert load_study(study(model)).record.fingerprint == "690f9bf1bdba75b6"


def test_cores_and_ranks_reach_the_command_but_not_the_fingerprint():
    model = model_of({"command": shell("cores=7; echo [{cores}, {ranks}, ${cores}] > outputs.json")})
    assert list(model.evaluate(job(cores=3, ranks=2), lambda: False).outputs["output"]) == [3, 2, 7]


@pytest.mark.parametrize(
    ("command", "driver"),
    [
        (["driver"], 'test "$DAKOTA_PARAMETERS_FILE $DAKOTA_RESULTS_FILE" = "$1 $2" && helper $2'),
        (["driver", "--out={RESULTS}", "{PARAMETERS}"], 'test "$*" = "--out=results.out params.in" && helper ${1#*=}'),
        (["driver"], "cp $(which helper) copy; copy $2"),
        (["driver"], "tail -1 $1 | grep -q eval_id && helper $2"),  # before 6.16, Dakota's own reader allows no more
    ],
)
def test_a_dakota_driver_gets_what_dakota_gives(command, driver):
    executable("driver", f"#!/bin/sh\n{driver}\n"), executable("helper", "#!/bin/sh\necho 1,5 > $1\n")
    assert run_once({"command": command, "protocol": "dakota"}).outputs == {"response_fn_1": 1.5}
