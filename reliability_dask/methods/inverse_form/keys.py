"""The keys that name a response."""

from reliability_dask.core.keys import Table, key


class ResponseKeys(Table):
    maximise: str | None = key("In place of a limit state: the response whose greatest value is wanted")
    minimise: str | None = key("The cost of a design, or the response whose least value is wanted")
