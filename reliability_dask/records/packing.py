"""Data as bytes, for the store: MessagePack, and never a pickle."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import msgpack
import numpy as np

_ARRAY, _TUPLE = 1, 2
_ARRAY_TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}


def pack(value: Any, *, exact: bool = True) -> bytes:
    """If `exact`, tuples and arrays come back as such.

    If not, any program can read the bytes: sequences and arrays become lists, and any dataclass a dict of its fields.
    """
    # A solver's log or a file name may hold bytes that are not text. They must not cost the record.
    default = _encode if exact else _simplified
    return msgpack.packb(value, default=default, strict_types=exact, unicode_errors="backslashreplace")


def unpack(packed: bytes) -> Any:
    return msgpack.unpackb(packed, ext_hook=_decode, strict_map_key=False)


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
    raise TypeError(f"{type(value).__name__} is not plain data")


def _decode(code: int, packed: bytes) -> Any:
    content = unpack(packed)
    if code == _ARRAY:
        dtype, shape, data = content
        return np.frombuffer(data, dtype).reshape(shape).copy()
    if code == _TUPLE:
        return tuple(content)
    raise ValueError("a class of an earlier store format")
