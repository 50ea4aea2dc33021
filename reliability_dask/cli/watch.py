"""The `status` and `stop` commands."""

import json
import sys
from pathlib import Path

import click

from reliability_dask.cli import common


@click.command("status")
@click.argument("store", type=common.PATH)
@common.as_json
def status(store: Path, as_json: bool) -> None:
    """Show how a run is going, without disturbing it."""
    from reliability_dask.driver.commands.watching import status_of
    from reliability_dask.reporting.terminal.status import print_status

    if as_json:
        click.echo(json.dumps(status_of(store), indent=2, allow_nan=False))
    else:
        print_status(status_of(store), sys.stdout)


@click.command("stop")
@click.argument("store", type=common.PATH)
def stop(store: Path) -> None:
    """Stop a run, and withdraw its jobs. Nothing finished is lost."""
    from reliability_dask.driver.commands import watching

    click.echo(watching.stop(store))
