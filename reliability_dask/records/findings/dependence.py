"""The numbers that tie a study's variables together, under the names that results give their sensitivities."""

from reliability_dask.records.findings.stored import StudyRecord


def dependence_values(study: StudyRecord) -> dict[str, float]:
    values = {f"correlation({a}, {b})": value for a, b, value in study.correlation}
    for copula in study.copulas:
        names = ", ".join(copula["variables"])
        values[f"tau({names})"] = copula["tau"]
        if copula["df"] is not None:
            values[f"df({names})"] = copula["df"]
    return values
