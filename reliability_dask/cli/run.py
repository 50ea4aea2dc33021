"""The `run` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from reliability_dask.cli import common

if TYPE_CHECKING:
    from reliability_dask.driver import RunEnd

_CAUSES = {"stop": "by `stop`", "deadline": "before the job's time limit", "SIGINT": "by Ctrl-C"}


@click.command("run")
@common.studies
@common.store
@common.store_dir
@common.workers
@common.scheduler
@common.as_json
@common.retry_failed
@common.accept_model_change
@click.option("--in-chain", type=common.PATH, hidden=True, help="The first store, in a job that `submit` has led to.")
def command(
    files: tuple[Path, ...],
    store: Path | None,
    store_dir: Path | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    retry_failed: bool,
    accept_model_change: bool,
    in_chain: Path | None,
) -> None:
    """Run studies, or resume them: the same command."""
    from reliability_dask.driver import RunOptions, run_studies
    from reliability_dask.driver.commands.chain_job import run_in_chain
    from reliability_dask.reporting import export, terminal
    from reliability_dask.reporting.content.text import printable

    with terminal.progress_display(sys.stderr) as show:

        def run(is_first: bool) -> "RunEnd":
            studies, stores = common.load(files, store, store_dir)
            options = RunOptions(
                workers, None, scheduler, accept_model_change, retry_failed and is_first, bool(in_chain)
            )
            return run_studies(studies, stores, options, show)

        end = run_in_chain(in_chain, run) if in_chain else run(True)
    if as_json:
        click.echo(export.to_json(end.snapshots))
    else:
        terminal.print_results(end.snapshots, sys.stdout)
    if end.awaited:
        click.echo(printable(end.awaited), err=True)
        sys.exit(common.STOPPED)
    if end.stopped_by:
        cause = _CAUSES.get(end.stopped_by, f"by {end.stopped_by}")
        click.echo(f"Stopped {cause}. Every finished run is saved, and the same command continues.", err=True)
        sys.exit(common.STOPPED)
    click.echo(f"Saved in {', '.join(str(snapshot.path) for snapshot in end.snapshots)}.", err=True)
    if any(result["status"] != "converged" for snapshot in end.snapshots for result in snapshot.results):
        sys.exit(common.NOT_CONVERGED)
