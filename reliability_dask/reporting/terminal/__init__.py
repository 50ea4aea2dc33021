"""Results and progress for a terminal, a pipe or a log."""

from reliability_dask.reporting.terminal.progress import progress_display
from reliability_dask.reporting.terminal.results import print_results, print_written

__all__ = ["print_results", "print_written", "progress_display"]
