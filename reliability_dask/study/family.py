"""A sweep's rows as the members of one family, for a method that solves them together."""

from dataclasses import replace

from reliability_dask.core.method import METHODS, method_named
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.inputs.settings import Member
from reliability_dask.study.analysis.reading import TARGETS
from reliability_dask.study.case_table import Row
from reliability_dask.study.study import varied
from reliability_dask.study.sweep import Sweep

MAX_MEMBERS = 1000  # all are under way at once


def with_family(base: Case, sweep: Sweep, weight: str | None) -> Case:
    if not method_named(base.analysis.method).solves_family:
        if weight is not None:
            needed = " or ".join(f'"{name}"' for name in METHODS if method_named(name).solves_family)
            raise BadKey("sweep.weight", f"it needs method = {needed}. Set that, or remove this key.")
        return base
    if len(sweep.rows) > MAX_MEMBERS:
        raise BadKey("sweep", f"it has {len(sweep.rows):,} members, and the limit is {MAX_MEMBERS:,}. Use fewer.")
    for key in base.length_parameters.intersection(sweep.keys):
        raise BadKey("sweep", f"{key} sets a field's correlation length, which all members must share. Fix it.")
    return replace(base, analysis=replace(base.analysis, family=tuple(_member(base, row) for row in sweep.rows)))


def _member(base: Case, row: Row) -> Member:
    targets = {key: value for key, value in row.inputs.items() if key in TARGETS and key not in base.parameters}
    target = varied(base, targets).analysis.target_beta
    inputs = tuple(sorted((key, value + 0.0) for key, value in row.inputs.items() if key not in targets))
    # A target that comes from a probability may differ in its last bits between machines, and case ids must not.
    return Member(row.label, inputs, target and float(f"{target:.12g}"), row.weight)
