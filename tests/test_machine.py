"""A machine that lacks something gives one line of error."""

import resource
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.studies import COMMAND, cli, solved, study, write


def error_line(command, status, limit=None, most=0):
    setting = None if limit is None else lambda: resource.setrlimit(limit, (most, most))
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=setting, timeout=120, check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (status, 1), done.stderr
    return done.stderr


@pytest.mark.parametrize(("command", "most"), [("results", 500), ("runs", 4500)])
def test_a_workbook_that_does_not_fit(command, most, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python would cache files that the limit has cut short
    solved(study(), "s.zarr")
    Path("out.xlsx").write_text("the last export")
    said = error_line([*COMMAND, command, "s.zarr", "-o", "out.xlsx"], 2, resource.RLIMIT_FSIZE, most)
    assert ("Cannot write out.xlsx" in said, Path("out.xlsx").read_text()) == (True, "the last export")


def test_too_little_address_space():
    assert "ulimit -v" in error_line([*COMMAND, "run", write(study())], 2, resource.RLIMIT_AS, 600_000 * 1024)


@pytest.mark.parametrize("error", [MemoryError(), ImportError("a.so: failed to map segment from shared object")])
def test_memory_that_runs_out_later(monkeypatch, error):
    def load(*_):
        raise error

    monkeypatch.setattr("reliability_dask.cli.common.load", load)
    done = cli("run", "study.toml")
    assert (done.exit_code, "out of memory" in done.stderr) == (75, True)


def test_windows():
    without_locks = "import sys; from reliability_dask.cli import main; sys.modules['fcntl'] = None; main()"
    assert "WSL" in error_line([sys.executable, "-c", without_locks, "run", write(study())], 2)
