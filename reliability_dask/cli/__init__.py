"""The command line. Each command imports what it needs only when it runs, so that --help answers at once."""

import sys
from typing import Any

import click

from reliability_dask import __version__
from reliability_dask.cli import check, init, report, results, run, submit, watch
from reliability_dask.cli.common import BAD_INPUT, STOPPED
from reliability_dask.records.errors import InputError, RunStopped


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if getattr(stream, "errors", None) == "strict":  # β must not cost a result in an ASCII locale
                stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        try:
            return super().invoke(ctx)
        except InputError as error:
            message, status = f"Error: {error}", BAD_INPUT
        except RunStopped as error:
            message, status = f"Stopped: {error}", STOPPED
        except KeyboardInterrupt:
            message, status = "Stopped by Ctrl-C. The same command continues.", STOPPED
        from reliability_dask.reporting.content.text import printable

        click.echo("\n".join(map(printable, message.splitlines())), err=True)
        sys.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="reliability-dask")
def main() -> None:
    """Structural reliability of expensive models: FORM, SORM and inverse FORM on Dask, checkpointed in Zarr.

    \b
    Exit status:
       0  every case converged
       1  some case did not
       2  bad input, and nothing was run
      75  stopped, and the same command continues
    """


for _command in (init.command, check.command, run.command, submit.command, watch.status, watch.stop):
    main.add_command(_command)
main.add_command(results.command)
main.add_command(report.command)
