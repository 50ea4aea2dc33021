"""The command line. Each command imports what it needs only when it runs, so that --help answers at once."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from reliability_dask import __version__
from reliability_dask.cli import check, init, report, results, run, runs, submit, watch
from reliability_dask.cli.common import BAD_INPUT, STOPPED
from reliability_dask.cli.machine import MORE_MEMORY, check_machine, is_out_of_memory
from reliability_dask.records.errors import InputError, RunStopped


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """For the time before the driver's loop listens for signals, which a model's import can make long."""

    def interrupt(*_: object) -> None:
        raise KeyboardInterrupt("SIGTERM")

    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, interrupt) if in_main_thread else None
    try:
        yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if getattr(stream, "errors", None) == "strict":  # β must not cost a result in an ASCII locale
                stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        try:
            with _sigterm_as_interrupt():
                return super().invoke(ctx)
        except InputError as error:
            message, status = f"Error: {error}", BAD_INPUT
        except RunStopped as error:
            message, status = f"Stopped: {error}", STOPPED
        except KeyboardInterrupt as cause:
            message, status = f"Stopped by {str(cause) or 'Ctrl-C'}. The same command continues.", STOPPED
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            click.echo(f"Stopped: out of memory, or of threads. {MORE_MEMORY}", err=True)  # with no further import
            sys.exit(STOPPED)
        from reliability_dask.reporting.content.text import printable

        click.echo("\n".join(map(printable, message.splitlines())), err=True)
        sys.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="reliability-dask")
@click.pass_context
def main(context: click.Context) -> None:
    """Structural reliability of expensive models, run on Dask and checkpointed in Zarr.

    \b
    Exit status:
       0  every case converged
       1  some case did not
       2  bad input, and nothing was run
      75  stopped, and the same command continues
    """
    check_machine(context.invoked_subcommand or "")


for _command in (init.command, check.command, run.command, submit.command, watch.status, watch.stop):
    main.add_command(_command)
main.add_command(results.command)
main.add_command(report.command)
main.add_command(runs.export_runs)
main.add_command(runs.import_runs)
