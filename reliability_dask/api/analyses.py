"""One problem at a time, written in Python."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from reliability_dask.api.result import Result
from reliability_dask.api.running import run
from reliability_dask.api.shown import StrPath
from reliability_dask.api.tables import sample
from reliability_dask.records.errors import InputError

if TYPE_CHECKING:
    import xarray


class _Analysis:
    _method: ClassVar[str]

    def __init__(
        self,
        model: Callable[..., Any] | str | Mapping[str, Any],
        variables: Mapping[str, Any],
        *,
        parameters: Mapping[str, float] | None = None,
        correlation: Any = None,
        limit_state: str | Mapping[str, str] | None = None,
        derived: Mapping[str, str] | None = None,
        copulas: Sequence[Mapping[str, Any]] | None = None,
        report: Mapping[str, Any] | None = None,
        vectorised: bool = False,
        **analysis: Any,
    ) -> None:
        """`model` is a function that is called by keyword, an expression, or a study's [model] table.

        Each variable is a distribution from scipy.stats, or its table in a study file. `correlation` is a matrix,
        a list of (name, name, value), or a [correlation] table. Any other keyword is a key of [analysis].
        """
        if not isinstance(variables, Mapping):
            raise InputError('variables: give them by name, after the model, as in {"R": scipy.stats.norm(200, 20)}.')
        if analysis.setdefault("method", self._method) != self._method:
            raise InputError(f"method: {type(self).__name__} has its own. For another, give a study to run().")
        analysis |= {key: _by_name(analysis[key], variables) for key in ("start_x", "start_u") if key in analysis}
        table = (
            dict(model) if isinstance(model, Mapping) else {"expression" if isinstance(model, str) else "python": model}
        )
        table |= {"vectorised": True} if analysis.pop("vectorized", vectorised) else {}
        self._study: dict[str, Any] = {
            "name": self._method,
            "variables": variables,
            "parameters": parameters or {},
            "correlation": _correlation_table(correlation),
            "model": table if limit_state is None else table | {"limit_state": limit_state},
            "analysis": analysis,
        }
        further = {"derived": derived, "copulas": copulas, "report": report}
        self._study |= {key: given for key, given in further.items() if given is not None}

    def run(
        self, executor: Any = None, store: StrPath | None = None, workers: int | None = None, **options: bool
    ) -> Result:
        """Run or resume, as `reliability_dask.run` does, and with its options."""
        return run(self._study, store, executor, workers, **options)[0]

    def sample(self, count: int, *, seed: int = 0) -> "xarray.Dataset":
        """Random values of the variables, as `reliability_dask.sample` gives them."""
        return sample(self._study, count, seed=seed)


class FORM(_Analysis):
    """The reliability index, failure probability and design point. Failure is g ≤ 0."""

    _method = "form"


class SORM(_Analysis):
    """FORM, with the curvatures and the probabilities of Breitung, Hohenbichler and Tvedt."""

    _method = "sorm"


class InverseFORM(_Analysis):
    """The worst g at the target, or the extreme of the response that `maximise` or `minimise` names."""

    _method = "inverse-form"


class Probability(_Analysis):
    """The failure probability itself, by sampling, with its interval."""

    _method = "probability"


def _by_name(point: Any, variables: Mapping[str, Any]) -> Any:
    """A start may be an earlier design point, or any vector in the variables' order."""
    if hasattr(point, "keys") and len(point.keys()):
        return dict(point)
    is_vector = isinstance(point, list | tuple | np.ndarray) and np.shape(point) == (len(variables),)
    return dict(zip(variables, point, strict=True)) if is_vector else point


def _correlation_table(given: Any) -> Any:
    if given is None or isinstance(given, Mapping):
        return given
    rows = given if isinstance(given, list | tuple) else ()
    names_pairs = any(isinstance(row, list | tuple) and row and isinstance(row[0], str) for row in rows)
    return {"pairs" if names_pairs else "matrix": given}
