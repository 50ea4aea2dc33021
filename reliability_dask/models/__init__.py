"""Models turn one row of inputs into outputs, or into a classified failure."""

from collections.abc import Sequence

from reliability_dask.models.base import Model
from reliability_dask.records.inputs.model_settings import ModelSettings

__all__ = ["Model", "build_model"]


def build_model(settings: ModelSettings, available: Sequence[str]) -> Model:
    """`available` names the variables, then the parameters. Raises BadKey, and runs no evaluation."""
    if settings.offline:
        from reliability_dask.models.offline import OfflineModel

        return OfflineModel(settings, available)
    if settings.steps:
        from reliability_dask.models.programs.command import CommandModel

        return CommandModel(settings, available)
    if isinstance(settings.python, str):
        from reliability_dask.models.functions.python import PythonModel

        return PythonModel(settings, available)
    from reliability_dask.models.functions.direct import CallableModel

    return CallableModel(settings, available)
