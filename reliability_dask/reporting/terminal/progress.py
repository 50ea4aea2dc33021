"""A run's progress and log: a live display on a terminal, and throttled plain lines anywhere else."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TextIO

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from reliability_dask.records.findings.progress import ActiveCase, Progress
from reliability_dask.records.methods.sampling import EstimateSoFar
from reliability_dask.reporting.content.text import counted, duration, fixed, number, one_line, shortened
from reliability_dask.reporting.terminal.screen import Screen

_LEVELS = {logging.WARNING: ("Warning: ", "yellow"), logging.ERROR: ("Error: ", "red")}
_BAR_WIDTH = 60
_LABEL_LENGTH = 40
# Lines in a log come at intervals of a tenth of the time so far, within these bounds in seconds.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 2.0, 60.0
_HEARTBEAT = 600.0  # a line even though nothing has changed


@contextmanager
def progress_display(stream: TextIO) -> Iterator[Callable[[Progress], None]]:
    """Show the package's log on `stream`, and each Progress that is passed to the yielded function."""
    screen = Screen(stream, forgiving=True)
    live = screen.console.is_terminal and not screen.console.is_dumb_terminal
    display = _live_display(screen, stream is sys.stderr) if live else _plain_lines(screen)
    with _showing_log(screen, stamped=not live), display as update:
        yield update


@contextmanager
def _live_display(screen: Screen, on_stderr: bool) -> Iterator[Callable[[Progress], None]]:
    latest: list[tuple[Progress, float]] = []

    def update(progress: Progress) -> None:
        latest[:] = [(progress, time.monotonic())]

    def render() -> RenderableType:
        if not latest:
            return Text("Starting", style="dim")
        progress, when = latest[0]
        return _frame(screen, replace(progress, elapsed=progress.elapsed + time.monotonic() - when))

    # Standard output is left alone, since it may be a file that is waiting for the results.
    with Live(
        console=screen.console, get_renderable=render, transient=True, redirect_stdout=False, redirect_stderr=on_stderr
    ):
        yield update


def _frame(screen: Screen, progress: Progress) -> RenderableType:
    def text(words: str, style: str = "") -> Text:
        return Text(screen.encodable(words), style=style, overflow="fold")

    active = progress.active[: max(1, screen.console.height - 6)]
    several_studies = len({case.study for case in active}) > 1
    lines: list[RenderableType] = []
    if progress.cases > 1:
        done, total = progress.converged + progress.failed, progress.cases
        lines.append(text(_cases(progress), "bold"))
        for case in active:
            name = f"{case.study}: {case.label}" if several_studies else case.label
            lines.append(text(f"  {shortened(one_line(name), _LABEL_LENGTH)}: {_search(case)}"))
    else:
        done, total = (active[0].batch_done, active[0].batch_size) if active else (0, 1)
        lines += [text(f"{one_line(case.study)}: {_search(case)}", "bold") for case in active]
    bar = ProgressBar(total=max(total, 1), completed=done, width=min(_BAR_WIDTH, screen.console.width))
    # A bar does not end its own line.
    return Group(*lines, bar, Text(), text(_work(progress), "dim"))


@contextmanager
def _plain_lines(screen: Screen) -> Iterator[Callable[[Progress], None]]:
    written: Progress | None = None
    latest: Progress | None = None

    def write(progress: Progress) -> None:
        nonlocal written
        written = progress
        if progress.cases > 1 or not progress.active:
            state = _cases(progress)
        else:
            state = f"{one_line(progress.active[0].study)}: {_search(progress.active[0])}"
        screen.line(f"{_stamp()}{state}; {_work(progress)}")
        screen.console.file.flush()

    def update(progress: Progress) -> None:
        nonlocal latest
        latest = progress
        if written is None or _is_due(written, progress):
            write(progress)

    try:
        yield update
    finally:
        if written and latest and _has_moved(written, latest):
            write(latest)


def _has_moved(before: Progress, now: Progress) -> bool:
    return replace(before, elapsed=now.elapsed) != now


def _is_due(before: Progress, now: Progress) -> bool:
    interval = min(max(now.elapsed / 10, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
    waited = now.elapsed - before.elapsed
    return waited >= interval and (waited >= _HEARTBEAT or _has_moved(before, now))


def _cases(progress: Progress) -> str:
    parts = [f"{progress.converged + progress.failed:,} of {counted(progress.cases, 'case')} done"]
    if progress.failed:
        parts.append(f"{progress.failed:,} without a result")
    if progress.running:
        parts.append(f"{progress.running:,} under way")
    return ", ".join(parts)


def _search(case: ActiveCase) -> str:
    parts = [f"iteration {case.iterations}"] if case.iterations else []
    if case.beta is not None:
        parts.append(f"β ≈ {fixed(case.beta, 3)}")
    if case.g is not None:
        parts.append(f"g = {number(case.g, 3)}")
    if case.sampled:
        parts.append(f"P_f ≈ {with_interval(case.sampled)}")
    return ", ".join([*parts, f"{case.purpose} {case.batch_done:,}/{case.batch_size:,}"])


def with_interval(sampled: EstimateSoFar) -> str:
    return "{failure_probability:.2e} ({lower:.1e} to {upper:.1e})".format_map(sampled)


def _work(progress: Progress) -> str:
    failed = f" ({progress.failed_evaluations:,} failed)" if progress.failed_evaluations else ""
    parts = [counted(progress.evaluations, "evaluation") + failed]
    if progress.run_seconds:
        parts.append(f"{duration(progress.run_seconds)} each")
    if progress.busy:
        parts.append(f"{progress.busy:,} of {counted(progress.slots, 'worker')} busy")
    return ", ".join([*parts, f"{duration(progress.elapsed)} so far"])


def _stamp() -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S ")


class _ScreenHandler(logging.Handler):
    def __init__(self, screen: Screen, stamped: bool) -> None:
        super().__init__(logging.INFO)
        self._screen = screen
        self._stamped = stamped

    def emit(self, record: logging.LogRecord) -> None:
        try:
            prefix, style = _LEVELS.get(min(record.levelno, logging.ERROR), ("", ""))
            self._screen.paragraph(prefix + self.format(record), style, _stamp() if self._stamped else "")
            self._screen.console.file.flush()
        except Exception:
            self.handleError(record)


@contextmanager
def _showing_log(screen: Screen, stamped: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("reliability_dask"), _ScreenHandler(screen, stamped)
    level, propagate = logger.level, logger.propagate
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO) or logging.INFO)
    logger.propagate = False  # or a handler on the root would say everything again
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
