"""How each method's results read: a subclass of CaseView for each, found in one table."""

from reliability_dask.records.stored import Snapshot
from reliability_dask.reporting.content.methods.contour import ContourCase
from reliability_dask.reporting.content.methods.design import DesignCase
from reliability_dask.reporting.content.methods.form import FormCase, SormCase
from reliability_dask.reporting.content.methods.inverse import InverseCase
from reliability_dask.reporting.content.methods.probability import ProbabilityCase
from reliability_dask.reporting.content.view import CaseView

_VIEWS: dict[str, type[CaseView]] = {
    "form": FormCase,
    "sorm": SormCase,
    "inverse-form": InverseCase,
    "contour": ContourCase,
    "design": DesignCase,
    "probability": ProbabilityCase,
}


def method_title(method: str) -> str:
    return _VIEWS[method].title if method in _VIEWS else method


def case_views(snapshot: Snapshot) -> list[CaseView]:
    view = _VIEWS.get(snapshot.study.method, FormCase)  # a later release's method still shows its β
    return [
        view(snapshot.study, entry, result, snapshot.estimates.get(entry.id))
        for entry, result in zip(snapshot.study.cases, snapshot.results, strict=True)
    ]
