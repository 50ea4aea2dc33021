"""The `runs` and `import` commands."""

from pathlib import Path

import click

from reliability_dask.cli import common


@click.command("runs")
@click.argument("store", type=common.PATH)
@click.option("--output", "-o", metavar="FILE", type=common.PATH, required=True, help="A .csv, .xlsx or .json file.")
def export_runs(store: Path, output: Path) -> None:
    """Export every run in a store, with its inputs and outputs."""
    from reliability_dask.reporting.content.text import counted
    from reliability_dask.reporting.export.runs import write_runs
    from reliability_dask.store import read_snapshot

    _say(f"Wrote {counted(write_runs(read_snapshot(store), output), 'run')} to {output}.", err=True)


def _known_encoding(context: click.Context, option: click.Parameter, name: str | None) -> str | None:
    try:
        "a".encode(name or "ascii")
    except (LookupError, ValueError):
        raise click.BadParameter("give the name of a text encoding, such as cp1251 or shift_jis.") from None
    return name


def _pairs(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    pairs = {left.strip(): right.strip() for left, _, right in (each.rpartition("=") for each in given)}
    if len(pairs) < len(given) or not all((*pairs, *pairs.values())):
        raise click.BadParameter(f"write each as {option.metavar}, and only once.")
    return pairs


def _constants(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    return {name: click.FLOAT(value, option, context) for name, value in _pairs(context, option, given).items()}


@click.command("import")
@click.argument("file", metavar="STUDY", type=common.PATH)
@click.argument("table", type=common.PATH)
@common.store
@click.option("--ignore", metavar="COLUMN", multiple=True, help="Leave out this column. May be repeated.")
@click.option("--map", "renamed", metavar="HEADER=NAME", multiple=True, callback=_pairs, help="A column's meaning.")
@click.option(
    "--set", "constants", metavar="NAME=VALUE", multiple=True, callback=_constants, help="An input that has no column."
)
@click.option("--sheet", metavar="NAME", help="The sheet, where several hold runs.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Settles numbers such as 1,250.")
@click.option("--encoding", metavar="NAME", callback=_known_encoding, help="The code page of a CSV file.")
@common.accept_model_change
def import_runs(
    file: Path,
    table: Path,
    store: Path | None,
    ignore: tuple[str, ...],
    renamed: dict[str, str],
    constants: dict[str, float],
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
    accept_model_change: bool,
) -> None:
    """Add runs that were made elsewhere to a study's store.

    TABLE has a row for each run, and columns named as the model's inputs and outputs: stress[0], stress[1] and so on
    for an array. A column `status` may say ok, collapse or failed. Whatever `runs` writes is read too.
    """
    from reliability_dask.driver import importing
    from reliability_dask.reporting.content.text import counted
    from reliability_dask.study.run_table import TableOptions

    (study,), (path,) = common.load([file], store, None)
    options = TableOptions(sheet, decimal, encoding, ignore, renamed, constants)
    done = importing.import_runs(study, table, path, options, accept_model_change=accept_model_change)
    counts = {"collapsed": sum(run.collapsed for run in done.added), "failed": sum(run.failed for run in done.added)}
    among = " and ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    known = f" {counted(done.known, 'run')} {'was' if done.known == 1 else 'were'} known already." * bool(done.known)
    _say(f"Imported {counted(len(done.added), 'run')}{f' ({among})' * bool(among)} into {path}.{known}")
    for note in done.notes:
        _say(note)


def _say(line: str, *, err: bool = False) -> None:
    from reliability_dask.reporting.content.text import one_line

    click.echo(one_line(line), err=err)
