"""The `init` command."""

import json
import shlex
from importlib import resources
from pathlib import Path

import click

from reliability_dask.cli import common
from reliability_dask.records.errors import InputError


@click.command("init")
@click.argument("file", default="study.toml", type=common.PATH)
@click.option("--schema", is_flag=True, help="Print the study file's JSON Schema, for an editor.")
def command(file: Path, schema: bool) -> None:
    """Write a commented study to start from."""
    if schema:
        from reliability_dask.study.schema import StudyFile

        click.echo(json.dumps(StudyFile.model_json_schema(), indent=1))
        return
    file = file / "study.toml" if file.is_dir() else file
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as written:
            written.write(resources.files(__package__).joinpath("starter.toml").read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Give another name: init NAME.toml") from None
    click.echo(f"Wrote {file}. Next: reliability-dask run {shlex.quote(str(file))}")
