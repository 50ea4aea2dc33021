"""The `results` command."""

import sys
from pathlib import Path

import click


@click.command("results")
@click.argument("stores", metavar="STORE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option(
    "--output", "-o", metavar="FILE", type=click.Path(path_type=Path), help="Write a .csv, .xlsx or .json file."
)
def command(stores: tuple[Path, ...], as_json: bool, output: Path | None) -> None:
    """Show or export the results in a finished or running store."""
    from reliability_dask.reporting import export, terminal
    from reliability_dask.store import read_snapshot

    snapshots = [read_snapshot(store) for store in stores]
    if output is not None:
        export.write(snapshots, output)
        terminal.print_written(snapshots, output, sys.stderr)
    if as_json:
        click.echo(export.to_json(snapshots))
    elif output is None:
        terminal.print_results(snapshots, sys.stdout, complete=True)
