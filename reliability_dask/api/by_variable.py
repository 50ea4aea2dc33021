"""A vector that knows its variables' names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


class ByVariable(np.ndarray):
    """An array in the variables' order, which also answers to their names and to dict(). Arithmetic drops them."""

    _names: Sequence[str] = ()

    def keys(self) -> list[str]:
        return list(self._names)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self._names:
            raise KeyError(key)
        return np.asarray(self)[self._names.index(key) if isinstance(key, str) else key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> Any:
        return (by_variable, (dict(self),)) if self._names else np.asarray(self).__reduce__()

    def __deepcopy__(self, memo: Any) -> Any:
        return by_variable(dict(self)) if self._names else np.array(self)

    def __repr__(self) -> str:
        if not self._names:
            return repr(np.asarray(self))
        pairs = [f"{name}={value:.6g}" for name, value in zip(self._names, np.asarray(self), strict=True)]
        return f"ByVariable({', '.join(pairs)})"


def by_variable(values: Mapping[str, float] | None) -> ByVariable | None:
    if values is None:
        return None
    vector = np.array(list(values.values()), float).view(ByVariable)
    vector._names = list(values)
    return vector
