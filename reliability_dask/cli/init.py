"""The `init` command."""

import json
import shlex
import sys
from importlib import resources
from pathlib import Path

import click

from reliability_dask.cli import common, examples
from reliability_dask.records.errors import InputError


@click.command("init")
@click.argument("file", default=examples.STUDY, type=common.PATH)
@click.option("--example", metavar="NAME", help="Start from this example, with all its files. FILE may be a folder.")
@click.option("--list", "lists_examples", is_flag=True, help="List the examples.")
@click.option("--schema", is_flag=True, help="Print the study file's JSON Schema, for an editor.")
def command(file: Path, example: str | None, lists_examples: bool, schema: bool) -> None:
    """Write a commented study to start from, or a copy of an example."""
    if schema:
        from reliability_dask.study.schema.file import StudyFile

        click.echo(json.dumps(StudyFile.model_json_schema(), indent=1))
    elif lists_examples:
        _print_examples()
    else:
        _start(file, example)


def _print_examples() -> None:
    from reliability_dask.reporting.terminal.screen import Screen

    screen, described = Screen(sys.stdout), examples.descriptions()
    width = max(map(len, described), default=0) + 2
    for name, description in described.items():
        screen.paragraph(description, first=name.ljust(width))


def _start(file: Path, example: str | None) -> None:
    is_folder = file.is_dir() or (example is not None and file.suffix.lower() != ".toml")
    study = file / examples.STUDY if is_folder else file
    if example is None:
        files = {study: (resources.files(__package__).joinpath("starter.toml").read_bytes(), False)}
    else:
        own = examples.files_of(example)
        files = {study: own.pop(Path(examples.STUDY))} | {study.parent / path: each for path, each in own.items()}
    _write_new(files, "Give another name: init NAME.toml" if example is None else "Give a new folder for it.")
    click.echo(f"Wrote {', '.join(map(str, files))}. Next: reliability-dask run {shlex.quote(str(study))}")


def _write_new(files: dict[Path, tuple[bytes, bool]], remedy: str) -> None:
    """None is written if any is there already."""
    try:
        if taken := [str(path) for path in files if path.exists()]:
            raise InputError(f"Cannot write {', '.join(taken)}: File exists. {remedy}")
        for path, (content, is_program) in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as written:
                written.write(content)
            if is_program:
                path.chmod(path.stat().st_mode | 0o111)
    except OSError as error:
        raise InputError(f"Cannot write {error.filename}: {error.strerror}. {remedy}") from None
