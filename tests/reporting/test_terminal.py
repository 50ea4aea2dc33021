import io
import logging
import re
from pathlib import Path

from pytest import approx

from reliability_dask.driver.commands.watching import status_of
from reliability_dask.records.findings.progress import ActiveCase, Progress
from reliability_dask.reporting.terminal import print_results, progress_display
from reliability_dask.reporting.terminal.status import print_status
from reliability_dask.store import read_snapshot
from tests.support.studies import cases, study


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(stream):
    print_results([read_snapshot("s.zarr")], stream)
    stream.seek(0)
    return stream.read()


def progress(done, elapsed):
    case = ActiveCase("beam", "beam", "search", 2, 3.1, 0.01, 8, done)
    return Progress(1, 0, 0, 1, [case], done, 0, 2, 4, elapsed, 1.0)


def test_a_sweep_is_one_table_on_a_narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    grid = {"R.mean": [200, 220], "S.mean": [140, 150]}
    cases(study(target_beta=3, sweep={"grid": grid}), "s.zarr")
    lines = re.sub(r"\x1b\[[0-9;]*m", "", shown(Terminal())).splitlines()
    assert max(map(len, lines)) <= 80
    (row,) = (line.split() for line in lines if line.startswith("  R.mean=200, S.mean=150"))
    assert (row[2], float(row[3]), "2.2361" in row, row[-1]) == ("converged", approx(2.236, abs=0.08), True, "missed")


def test_an_ascii_stream_has_the_symbols_spelt_out():
    cases(study(), "s.zarr")
    assert "beta = 2.2361" in shown(io.TextIOWrapper(io.BytesIO(), "ascii"))


def test_a_label_cannot_command_the_terminal():
    Path("cases.csv").write_text("case,S.mean\n\x1b[2Ja,100\n[red]b,150\n")
    cases(study(sweep={"table": "cases.csv"}), "s.zarr")
    text = shown(Terminal())
    assert ("\x1b[2J" in text, r"\x1b[2Ja" in text, "[red]b" in text) == (False, True, True)


def test_a_log_gets_few_plain_lines_and_the_last_state():
    with progress_display(log := io.StringIO()) as show:
        for done in range(9):
            show(progress(done, done / 10))
        logging.getLogger("reliability_dask.driver").warning("mind this")
    first, warning, last = log.getvalue().splitlines()
    assert ("search 0/8" in first, warning.endswith("Warning: mind this"), "search 8/8" in last) == (True,) * 3
    assert "\x1b" not in log.getvalue()


def test_sampling_shows_its_estimate_with_the_interval():
    sampled = {"failure_probability": 3.231e-4, "lower": 2.61e-4, "upper": 4e-4}
    case = ActiveCase("pipe", "pipe", "sampling", 0, 3.411, None, 4, 3, sampled)
    with progress_display(log := io.StringIO()) as show:
        show(Progress(1, 0, 0, 1, [case], 19, 0, 1, 4, 6.7, 0.2))
    assert "pipe: β ≈ 3.411, P_f ≈ 3.23e-04 (2.6e-04 to 4.0e-04), sampling 3/4" in log.getvalue()


def test_a_terminal_gets_a_live_display(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    with progress_display(terminal := Terminal()) as show:
        show(progress(3, 1.0))
    assert "beam: iteration 2, β ≈ 3.100" in terminal.getvalue()
    assert "\x1b[2K" in terminal.getvalue()


def test_status_tells_a_jobs_number_from_a_count_and_a_result_from_an_estimate():
    cases(study(verify=False), "s.zarr")
    finished = status_of(Path("s.zarr"))
    print_status(finished, text := io.StringIO())
    assert ("2.236" in text.getvalue(), "so far" in text.getvalue()) == (True, False)
    jobs = [{"id": "2", "role": "driver", "state": "running"}, {"id": "3", "role": "driver", "state": "queued"}]
    print_status(finished | {"state": "queued", "jobs": jobs}, text := io.StringIO())
    assert "job 2 running, job 3 queued" in text.getvalue()
    assert "waiting in the queue" not in text.getvalue()
