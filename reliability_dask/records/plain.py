"""Methods' states as plain bytes: MessagePack with arrays and registered dataclasses, and never a pickle."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import msgpack
import numpy as np

T = TypeVar("T")

_ARRAY, _TUPLE, _RECORD = 1, 2, 3
_ARRAY_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}
_classes: dict[str, type] = {}


class UnreadableState(Exception):
    """The bytes name a class or a field that this release does not have."""


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
def plain(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass that `pack` accepts. Its name must be unique in the package.

    Fields may hold None, numbers, text, numeric arrays, other such dataclasses, and tuples, lists and dicts of these.
    """
    if _classes.get(cls.__name__, cls).__module__ != cls.__module__:
        raise TypeError(f"two plain records are named {cls.__name__}")
    _classes[cls.__name__] = dataclasses.dataclass(frozen=True, eq=False)(cls)
    return cls


def pack(value: Any) -> bytes:
    return msgpack.packb(value, default=_encode, strict_types=True)


def unpack(packed: bytes) -> Any:
    try:
        return msgpack.unpackb(packed, ext_hook=_decode, strict_map_key=False)
    except (KeyError, TypeError, ValueError) as error:
        raise UnreadableState(repr(error)) from error


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        dtype = _ARRAY_TYPES[value.dtype.kind]
        return msgpack.ExtType(_ARRAY, pack([dtype, list(value.shape), value.astype(dtype, copy=False).tobytes()]))
    if isinstance(value, tuple):
        return msgpack.ExtType(_TUPLE, pack(list(value)))
    if type(value) is _classes.get(type(value).__name__) and dataclasses.is_dataclass(value):
        fields = {name: getattr(value, name) for name in value.__dataclass_fields__}
        return msgpack.ExtType(_RECORD, pack([type(value).__name__, fields]))
    raise TypeError(f"{type(value).__name__} is not plain data")


def _decode(code: int, packed: bytes) -> Any:
    content = unpack(packed)
    if code == _ARRAY:
        dtype, shape, data = content
        return np.frombuffer(data, dtype).reshape(shape).copy()
    if code == _TUPLE:
        return tuple(content)
    name, fields = content
    return _classes[name](**fields)
