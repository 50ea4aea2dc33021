"""The `submit` command."""

import shlex
from pathlib import Path

import click

from reliability_dask.cli import common


@click.command("submit")
@common.studies
@common.store
@common.store_dir
@common.workers
@click.option("--dry-run", is_flag=True, help="Print the job script, and submit nothing.")
@common.retry_failed
@common.accept_model_change
def command(
    files: tuple[Path, ...],
    store: Path | None,
    store_dir: Path | None,
    workers: int | None,
    dry_run: bool,
    retry_failed: bool,
    accept_model_change: bool,
) -> None:
    """Hand the whole run to the batch system, and return."""
    from reliability_dask.driver import RunOptions
    from reliability_dask.driver.commands import submission

    studies, stores = common.load(files, store, store_dir)
    options = RunOptions(workers, accept_model_change=accept_model_change, retry_failed=retry_failed)
    if dry_run:
        click.echo(submission.scripts_for_reading(studies, stores, options), nl=False)
        return
    chain, first = submission.submit(studies, stores, options), shlex.quote(str(stores[0]))
    if chain is None:
        click.echo(f"Every case has ended, so nothing was submitted. See: reliability-dask results {first}")
        return
    click.echo(f"Submitted job {chain.jobs[0]}. Further jobs follow by themselves until the study ends.")
    click.echo(f"Logs:  {chain.folders[0]}\nWatch: reliability-dask status {first}")
