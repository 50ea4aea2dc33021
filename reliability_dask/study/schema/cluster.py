"""The keys of [cluster]."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from reliability_dask.core.keys import NUMBER_OR_TEXT, Count, Table, Texts, Whole, Word, key
from reliability_dask.study.schema.units import to_bytes, to_seconds, walltime_seconds


class ClusterTable(Table):
    kind: Annotated[Literal["local", "slurm", "pbs", "sge", "lsf"], Word] = "local"
    mode: Annotated[Literal["allocation", "jobs"], Word] | None = key("One job for all, or a job for each worker")
    workers: Annotated[int, Field(ge=1, le=100_000), Whole] | None = key("Evaluations at once")
    cores: Count = key("For one evaluation, or for each of its ranks", 1)
    ranks: Count = key("The MPI processes of one evaluation", 1)
    memory: Annotated[int, BeforeValidator(to_bytes), NUMBER_OR_TEXT] | None = key(
        'For the solver of one evaluation: "8GB"'
    )
    walltime: Annotated[float, BeforeValidator(walltime_seconds), NUMBER_OR_TEXT] | None = key('"24:00:00"')
    queue: str | None = None
    account: str | None = None
    setup: Texts = key("Shell lines to run first in each job", [])
    directives: Texts = key("Further options for the batch system", [])
    interface: str | None = key('The network between nodes, such as "ib0"')
    scratch: str | None = key('A node-local folder for evaluations, such as "$TMPDIR"')
    max_jobs: Count = key("How many jobs one submit may lead to", 100)
    max_outage: Annotated[float, BeforeValidator(to_seconds), NUMBER_OR_TEXT] | None = key(
        'How long to wait while every run fails, as without a licence: "2h"'
    )
    dashboard: bool = key("Serve Dask's dashboard on the driver's loopback", False)
