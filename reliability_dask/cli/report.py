"""The `report` command."""

import sys
from pathlib import Path

import click


@click.command("report")
@click.argument("store", type=click.Path(path_type=Path))
@click.option(
    "--output", "-o", metavar="FILE.html", required=True, type=click.Path(path_type=Path), help="The page to write."
)
@click.option("--case", metavar="LABEL", help="Report in full on this one case of a sweep.")
def command(store: Path, output: Path, case: str | None) -> None:
    """Write one self-contained page on a finished or running store."""
    from reliability_dask.reporting import report, terminal
    from reliability_dask.reporting.content.view import narrowed
    from reliability_dask.store import read_snapshot

    snapshot = narrowed(read_snapshot(store), case)
    report.write_report(snapshot, output)
    terminal.print_written([snapshot], output, sys.stderr)
