import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from reliability_dask.study import load_study
from tests.support.studies import COMMAND, ROOT, cli, solver, study, write


def test_help_imports_no_numerical_library():
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True, check=True
    )
    assert "Exit status" in imports.stdout
    assert [name for name in ("numpy", "pydantic", "rich", "dask") if f" {name}\n" in imports.stderr] == []


@pytest.mark.slow
def test_init_writes_a_study_that_runs_and_overwrites_nothing():
    assert (cli("init").exit_code, cli("init").exit_code) == (0, 2)
    assert "bracket is valid" in cli("check", "study.toml").stdout
    assert not Path("bracket.zarr").exists()
    assert "β = 3.4817" in cli("run", "study.toml").stdout
    assert "finished" in cli("status", "bracket.zarr").stdout
    assert "Nothing is running" in cli("stop", "bracket.zarr").stdout
    assert cli("run", "study.toml").exit_code == 0


@pytest.mark.parametrize("name", sorted(folder.name for folder in (ROOT / "configs").iterdir()))
def test_init_copies_an_example_that_stands_alone(name):
    assert f"\n{name} " in "\n" + cli("init", "--list").stdout
    assert cli("init", "--example", name, "mine").exit_code == 0
    assert "../" not in Path("mine/study.toml").read_text()
    copy, original = (load_study(folder / "study.toml").record for folder in (Path("mine"), ROOT / "configs" / name))
    assert (copy.variables, len(copy.cases)) == (original.variables, len(original.cases))


def test_check_shows_what_was_made_of_fields_and_data():
    assert re.search(
        r"cu +225 +matern +20 × 3 +\d+ +9\d.\d%", cli("check", ROOT / "configs/slope-field/study.toml").stdout
    )
    assert "Anderson–Darling" in cli("check", ROOT / "configs/characteristic-values/study.toml").stdout


def test_an_example_overwrites_nothing_and_a_misspelt_one_is_named():
    Path("truss.py").write_text("mine")
    refused = cli("init", "--example", "truss")
    assert (refused.exit_code, Path("truss.py").read_text(), Path("study.toml").exists()) == (2, "mine", False)
    assert "Did you mean truss?" in cli("init", "--example", "trus").stderr


def test_the_published_schema_is_current():
    assert json.loads(cli("init", "--schema").stdout) == json.loads((ROOT / "docs/study.schema.json").read_text())


def test_a_case_without_an_answer_exits_1():
    assert cli("run", write(study(max_iterations=1))).exit_code == 1


@pytest.mark.slow
def test_a_log_gets_plain_lines_even_in_an_ascii_locale():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    ran = subprocess.run([*COMMAND, "run", write(study())], env=environment, capture_output=True, check=True)
    assert b"beta = 2.2361" in ran.stdout
    assert b"1 of 1 case done" in ran.stderr
    assert b"\x1b" not in ran.stderr + ran.stdout


@pytest.mark.slow
def test_a_terminal_gets_live_progress():
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", write(study(solver("time.sleep(0.2); out = R - S"), verify=False)), "--json"]
    driver = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while part := os.read(ours, 4096):
            shown += part
    assert json.loads(driver.communicate()[0])["cases"][0]["status"] == "converged"
    assert b"\x1b[" in shown
    assert b"workers busy" in shown


@pytest.mark.parametrize(("g", "loads", "resistances"), [("R - S", "S", "R"), ("R + S", "none", "R, S")])
def test_the_probe_shows_which_way_each_variable_acts(g, loads, resistances):
    assert f"Loads:    {loads}\nResists:  {resistances}\n" in cli("check", write(study(g)), "--probe").stdout
