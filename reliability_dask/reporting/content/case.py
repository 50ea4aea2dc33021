"""The former home of inputs_table."""

from reliability_dask.reporting.content.inputs import inputs_table as inputs_table
