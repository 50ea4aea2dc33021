"""`check`: a study's forecast, and on request a few real runs that the later search reuses."""

from pathlib import Path

from reliability_dask.clusters import planned_width
from reliability_dask.driver.commands.forecast import forecast
from reliability_dask.driver.commands.probe import probe
from reliability_dask.driver.offline.exchange import DEFAULT_WIDTH
from reliability_dask.driver.options import RunOptions, shared_cluster
from reliability_dask.driver.run import check_runnable
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.checking import CheckResult, ForecastResult
from reliability_dask.study import Study


def check_study(study: Study, options: RunOptions, probe_store: Path | None) -> CheckResult:
    """The model is run only if there is a store for its runs."""
    record, warnings = study.record, list(study.warnings)
    try:
        check_runnable(study)
    except InputError as error:
        if study.cluster.kind == "local" and not options.scheduler:
            raise
        warnings.append(f"{error} It may be there on the cluster.")
    probed, found_by_runs = (None, []) if probe_store is None else probe(study, options, probe_store)
    cluster = shared_cluster([study], options.workers)
    width = cluster.workers or (DEFAULT_WIDTH if study.is_offline else planned_width(cluster))
    seconds = probed["seconds"] if probed else None
    expected = forecast(study.case(0), len({case.id for case in record.cases}), width, warm_start=study.warm_start)
    cost = ForecastResult(
        workers=width,
        rounds=list(expected.rounds),
        evaluations=list(expected.evaluations),
        core_hours=[runs * seconds * cluster.slot_cores / 3600 for runs in expected.evaluations] if seconds else None,
        seconds=[rounds * seconds for rounds in expected.rounds] if seconds else None,
    )
    return CheckResult(
        study=record.name,
        method=record.method,
        model=record.model,
        cases=len(record.cases),
        variables=dict(record.variables),
        assessment=dict(record.assessment),
        warnings=warnings + found_by_runs,
        forecast=cost,
        probe=probed,
    )
