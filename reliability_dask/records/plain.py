"""Data as plain bytes, for methods' states and for the store: MessagePack, and never a pickle."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, dataclass_transform

import msgpack
import numpy as np

T = TypeVar("T")

_ARRAY, _TUPLE, _RECORD = 1, 2, 3
_ARRAY_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}
_classes: dict[str, type] = {}


class UnreadableState(ValueError):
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


def pack(value: Any, *, exact: bool = True) -> bytes:
    """If `exact`, tuples, arrays and `plain` records come back as such.

    If not, any program can read the bytes: sequences and arrays become lists, and any dataclass a dict of its fields.
    """
    # A solver's log or a file name may hold bytes that are not text. They must not cost the record.
    default = _encode if exact else _simplified
    return msgpack.packb(value, default=default, strict_types=exact, unicode_errors="backslashreplace")


def unpack(packed: bytes) -> Any:
    try:
        return msgpack.unpackb(packed, ext_hook=_decode, strict_map_key=False)
    except (KeyError, TypeError, ValueError) as error:
        raise UnreadableState(repr(error)) from error


def unpack_stream(pieces: Iterable[bytes]) -> Iterator[Any]:
    """Values that were packed one after another, from their bytes in pieces of any size."""
    unpacker = msgpack.Unpacker(ext_hook=_decode, strict_map_key=False, max_buffer_size=0)
    for piece in pieces:
        unpacker.feed(piece)
        yield from unpacker


def _simplified(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return vars(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Sequence):
        return list(value)
    raise TypeError(f"{type(value).__name__} is not plain data")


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
