"""What `check` prints."""

from collections.abc import Callable, Sequence
from typing import Any, TextIO

from reliability_dask.core.method import method_named
from reliability_dask.records.findings.checking import CheckResult, ProbeResult, Shown
from reliability_dask.records.findings.result import FailedRun
from reliability_dask.records.spelling import listed
from reliability_dask.reporting.content.text import (
    assignments,
    core_hours,
    counted,
    duration,
    log_lines,
    number,
    one_line,
)
from reliability_dask.reporting.content.variables import fields_table, fits_table, inputs_table
from reliability_dask.reporting.terminal.screen import Screen

_VARIABLES, _DECK_LINES, _LOG_LINES = 40, 40, 12
_NUMBERS, _ARRAYS, _ELEMENTS = 60, 20, 6  # shown at most; --json has them all
_SAME_DECK = "the deck unchanged. Write it into the template with more digits."
_SAME_OUTPUT = (
    "the output unchanged. Check that the model reads it, and prints enough digits. "
    "It is no fault if the output is flat here, as plastic strain is before yield."
)


def print_check(found: CheckResult, stream: TextIO) -> None:
    screen, cost = Screen(stream), found["forecast"]
    sizes = f"{counted(len(found['variables']), 'variable')}, {counted(found['cases'], 'case')}"
    screen.paragraph(
        f"{one_line(found['study'])} is valid: {method_named(found['method']).title}, {sizes}", "bold green"
    )
    variables = dict(list(found["variables"].items())[:_VARIABLES])
    for table in (inputs_table(variables), fits_table(variables), fields_table(variables)):
        screen.table(table)
    if found["assessment"]:
        screen.heading("Time and evidence")
    for name, text in found["assessment"].items():
        screen.paragraph(one_line(f"{name}: {text}"), first="  ")
    if found["probe"]:
        _print_probe(screen, found["probe"])
    for warning in found["warnings"]:
        screen.paragraph(warning, "yellow", first="Warning: ")
    screen.heading(f"Forecast on {counted(cost['workers'], 'worker')}")
    screen.paragraph(f"{_span(cost['rounds'], '{:,}'.format)} rounds, {_span(cost['evaluations'], '{:,}'.format)} runs")
    if cost["seconds"] and cost["core_hours"]:
        screen.paragraph(
            f"{_span(cost['seconds'], duration)} of waiting, {_span(cost['core_hours'], core_hours)} core-hours"
        )
    elif not found["probe"]:
        screen.paragraph("--probe makes a few real runs, and adds the time and the core-hours.", "dim")


def _span(ends: Sequence[Any], show: Callable[[Any], str]) -> str:
    return " to ".join(dict.fromkeys(map(show, ends)))


def _print_probe(screen: Screen, probe: ProbeResult) -> None:
    for name, deck in probe["decks"].items():
        screen.heading(f"The deck {one_line(name)}")
        lines = log_lines(deck, deck.count("\n") + 1)
        if len(lines) > _DECK_LINES:
            lines[_DECK_LINES // 2 : -_DECK_LINES // 2] = [f"… {len(lines) - _DECK_LINES:,} more lines …"]
        for line in lines:
            screen.line(f"  │ {line}")
    screen.heading(f"Probe: {counted(probe['evaluations'], 'run')}, which stay in the store")
    _print_values(screen, "Inputs:   ", probe["inputs"])
    _print_values(screen, "Outputs:  ", probe["outputs"] or {})
    _print_values(screen, "Derived:  ", probe["derived"])
    if probe["g"]:
        screen.paragraph(assignments(probe["g"]), first="Margin:   ")
        for first, names in (("Loads:    ", probe["loads"]), ("Resists:  ", probe["resistances"])):
            of = f", in {next(iter(probe['g']))}" if len(probe["g"]) > 1 else ""
            screen.paragraph(one_line(listed(names) + of) if names else f"none{of}", first=first)
    if probe["seconds"] is not None:
        screen.paragraph(duration(probe["seconds"]), first="Run time: ")
    if probe["noise"] is not None:
        in_beta = "" if probe["noise_in_beta"] is None else f", or {probe['noise_in_beta']:.1g} in β"
        screen.paragraph(
            f"about {probe['noise']:.1g} in g{in_beta}" if probe["noise"] else "none found", first="Noise:    "
        )
    if probe["folder"]:
        screen.line(f"Folder:   {one_line(probe['folder'])}")
    unread = [name for name in probe["unchanged_output"] if name not in probe["unchanged_deck"]]
    for names, finding in ((probe["unchanged_deck"], _SAME_DECK), (unread, _SAME_OUTPUT)):
        if names:
            screen.paragraph(f"A step in {' or '.join(names)} leaves {finding}", "yellow", first="Warning: ")
    for run in probe["failed_runs"]:
        _print_run(screen, run, f"A run failed, {run['kind']}: ", "bold red")
    for run in probe["collapsed_runs"]:
        _print_run(screen, run, "The structure collapsed in a run: ", "yellow")


def _print_values(screen: Screen, heading: str, values: Shown) -> None:
    """The numbers together, and each array on a line of its own."""
    arrays = [_array(name, value) for name, value in values.items() if isinstance(value, list)]
    numbers = [f"{name} = {number(value)}" for name, value in values.items() if not isinstance(value, list)]
    lines = [", ".join(numbers[:_NUMBERS])] * bool(numbers) + arrays[:_ARRAYS]
    if hidden := len(numbers[_NUMBERS:]) + len(arrays[_ARRAYS:]):
        lines.append(f"and {hidden:,} more, which --json shows")
    for index, line in enumerate(lines):
        screen.paragraph(line, first=" " * len(heading) if index else heading)


def _array(name: str, values: Sequence[float | None]) -> str:
    if len(values) <= _ELEMENTS:
        return f"{name} = [{', '.join(map(number, values))}]"
    shown = ", ".join([*map(number, values[: _ELEMENTS // 2]), "…", number(values[-1])])
    known = [(value, index) for index, value in enumerate(values) if value is not None]
    ends = [f"{number(value)} at [{index}]" for value, index in ((min(known), max(known)) if known else ())]
    return f"{name} = [{shown}]: {len(values):,} values" + (f", from {' to '.join(ends)}" if ends else "")


def _print_run(screen: Screen, run: FailedRun, first: str, style: str) -> None:
    screen.paragraph(run["message"], style, first=first, rest="  ")
    if run["folder"]:
        screen.line(f"  in {one_line(run['folder'])}")
    for line in log_lines(run["log_tail"], _LOG_LINES):
        screen.line(f"  │ {line}", "dim")
