"""The `check` command."""

import json
import sys
from pathlib import Path

import click

from reliability_dask.cli import common


@click.command("check")
@click.argument("file", metavar="STUDY", type=common.PATH)
@click.option("--probe", is_flag=True, help="Make a few real runs, which `run` then reuses.")
@common.store
@common.store_dir
@common.workers
@common.scheduler
@common.as_json
@common.accept_model_change
def command(
    file: Path,
    probe: bool,
    store: Path | None,
    store_dir: Path | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    accept_model_change: bool,
) -> None:
    """Validate a study and forecast its cost."""
    from reliability_dask.driver import RunOptions
    from reliability_dask.driver.commands.checking import check_study
    from reliability_dask.reporting.terminal.checking import print_check

    (study,), (path,) = common.load([file], store, store_dir)
    found = check_study(study, RunOptions(workers, None, scheduler, accept_model_change), path if probe else None)
    if as_json:
        click.echo(json.dumps(found, indent=2, allow_nan=False))
    else:
        print_check(found, sys.stdout)
    if found["probe"] and (found["probe"]["failed_runs"] or found["probe"]["g"] is None):
        sys.exit(common.NOT_CONVERGED)
