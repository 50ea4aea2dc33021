"""Options and exit statuses that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from reliability_dask.records.errors import InputError

if TYPE_CHECKING:
    from reliability_dask.study import Study

NOT_CONVERGED, BAD_INPUT, STOPPED = 1, 2, 75

PATH = click.Path(path_type=Path)
studies = click.argument("files", metavar="STUDY...", nargs=-1, required=True, type=PATH)
store = click.option("--store", metavar="DIR", type=PATH, help="The store of a single study.  [default: NAME.zarr]")
store_dir = click.option("--store-dir", metavar="DIR", type=PATH, help="The folder for each study's NAME.zarr.")
workers = click.option("--workers", metavar="N", type=click.IntRange(1, 100_000), help="Evaluations at once.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON in place of text.")
accept_model_change = click.option(
    "--accept-model-change", is_flag=True, help="Keep the stored evaluations although the model has changed."
)
retry_failed = click.option("--retry-failed", is_flag=True, help="Run the cases that ended without an answer again.")


def load(files: Sequence[Path], store: Path | None, store_dir: Path | None) -> tuple[list["Study"], list[Path]]:
    """The studies, and each one's store."""
    if store is not None and (len(files) > 1 or store_dir is not None):
        raise InputError("--store names the store of a single study. Give either that or --store-dir.")
    from reliability_dask.study import load_study

    loaded = [load_study(file) for file in files]
    return loaded, [store or (store_dir or Path()) / study.store_name for study in loaded]
