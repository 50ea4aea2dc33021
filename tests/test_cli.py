import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.support.studies import COMMAND, ROOT, cli, solver, study, write


def test_help_imports_no_numerical_library():
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True, check=True
    )
    assert "Exit status" in imports.stdout
    assert [name for name in ("numpy", "pydantic", "rich", "dask") if f" {name}\n" in imports.stderr] == []


def test_init_writes_a_study_that_runs_and_overwrites_nothing():
    assert (cli("init").exit_code, cli("init").exit_code) == (0, 2)
    assert "bracket is valid" in cli("check", "study.toml").stdout
    assert not Path("bracket.zarr").exists()
    assert "β = 3.4817" in cli("run", "study.toml").stdout
    assert "finished" in cli("status", "bracket.zarr").stdout
    assert "Nothing is running" in cli("stop", "bracket.zarr").stdout
    assert cli("run", "study.toml").exit_code == 0


def test_the_published_schema_is_current():
    assert json.loads(cli("init", "--schema").stdout) == json.loads((ROOT / "docs/study.schema.json").read_text())


def test_a_case_without_an_answer_exits_1():
    assert cli("run", write(study(max_iterations=1))).exit_code == 1


def test_a_log_gets_plain_lines_even_in_an_ascii_locale():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    ran = subprocess.run([*COMMAND, "run", write(study())], env=environment, capture_output=True, check=True)
    assert b"beta = 2.2361" in ran.stdout
    assert b"1 of 1 case done" in ran.stderr
    assert b"\x1b" not in ran.stderr + ran.stdout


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
