"""Reads and validates study files and case tables, and expands them into cases."""

from reliability_dask.study.loading import load_study
from reliability_dask.study.study import Study

__all__ = ["Study", "load_study"]
