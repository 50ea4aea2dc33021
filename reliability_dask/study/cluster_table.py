"""The [cluster] table."""

import re
from typing import Any

from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.cluster_settings import ClusterSettings
from reliability_dask.study.schema.cluster import ClusterTable


def read_cluster(table: ClusterTable) -> ClusterSettings:
    mode = table.mode or ("allocation" if table.kind in ("local", "slurm") else "jobs")
    if mode == "allocation" and table.kind not in ("local", "slurm"):
        raise BadKey("cluster.mode", f'"allocation" needs Slurm. With {table.kind}, use "jobs".')
    for key in ("queue", "account", "interface"):
        if (text := getattr(table, key)) is not None and not (text.strip() and text.isprintable()):
            raise BadKey(f"cluster.{key}", f"{text!r} will not do. Give a name on one line.")
    for directive in table.directives:
        if not directive.isprintable() or not re.match(r"\s*(#\S+\s+)?-", directive):
            raise BadKey("cluster.directives", f'{directive!r} will not do. Give one option each: "--constraint=epyc".')
    directives = tuple(re.sub(r"^\s*(#\S+\s+)?", "", directive) for directive in table.directives)
    resolved: dict[str, Any] = {"mode": mode, "setup": tuple(table.setup), "directives": directives}
    return ClusterSettings(**table.model_dump() | resolved)
