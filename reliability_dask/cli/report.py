"""The `report` command."""

import sys
from pathlib import Path

import click


@click.command("report")
@click.argument("stores", metavar="STORE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--output", "-o", metavar="FILE.html", required=True, type=click.Path(path_type=Path), help="The page to write."
)
@click.option("--case", metavar="LABEL", help="Report in full on this one case of a sweep.")
def command(stores: tuple[Path, ...], output: Path, case: str | None) -> None:
    """Write one self-contained page on a store, or compare several."""
    from reliability_dask.reporting import report, terminal
    from reliability_dask.reporting.content.selection import narrowed
    from reliability_dask.store import read_snapshot

    snapshots = [read_snapshot(store) for store in stores]
    # A sweep's case may be compared with a study that has only one.
    has_sweep = any(len(snapshot.results) > 1 for snapshot in snapshots)
    snapshots = [each if has_sweep and len(each.results) == 1 else narrowed(each, case) for each in snapshots]
    report.write_report(snapshots, output)
    terminal.print_written(snapshots, output, sys.stderr)
