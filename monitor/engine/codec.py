"""The book's stored values as MessagePack. Arrays and fits are plain data in it, never pickles."""

import zlib
from typing import Any, TypeVar

import msgspec
import numpy as np

from models.schedule import Stored
from streams.errors import Unreadable

T = TypeVar("T")

_ARRAY_TYPES = ("<f8", "<i8")
_WIDE = 200
_MOSTLY = 0.9


def encode(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_flatten)


def decode(data: bytes, kind: type[T], what: str) -> T:
    try:
        return msgspec.msgpack.decode(data, type=kind, dec_hook=_build)
    except (ValueError, TypeError, RecursionError) as error:
        raise Unreadable(f"{what} is corrupt: {error}") from None


def compress(value: object, floats: int = 0) -> bytes:
    """`floats` is how many of its bytes are known to be arrays of measured numbers."""
    data = encode(value)
    if floats < _MOSTLY * len(data):
        return zlib.compress(data, 1)
    # A search for repeats would take three times as long, and save a few bytes in a hundred.
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return packer.compress(data) + packer.flush()


def decompress(data: bytes, kind: type[T], what: str) -> T:
    try:
        return decode(zlib.decompress(data), kind, what)
    except zlib.error as error:
        raise Unreadable(f"{what} is corrupt: {error}") from None


def _flatten(value: object) -> object:
    if isinstance(value, Stored):
        return value.data
    if isinstance(value, np.ndarray):
        kind = _ARRAY_TYPES[value.dtype.kind == "i"]
        if value.ndim == 2 and value.shape[1] > _WIDE and kind == "<f8":
            # An option without quotes has a column of closes with nothing in it.
            used = ~np.isnan(value).all(axis=0)
            if np.count_nonzero(~used) > _WIDE:
                return kind, value.shape, value[:, used].astype(kind).tobytes(), used.tobytes()
        return kind, value.shape, value.astype(kind, copy=False).tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(type(value))


def _build(kind: Any, value: Any) -> object:
    if kind is Stored:
        return Stored(data=bytes(value))
    stored_as, shape, data, *columns = value
    if stored_as not in _ARRAY_TYPES:
        raise ValueError(f"an array of type {stored_as!r}")
    if not columns:
        return np.frombuffer(data, stored_as).reshape(shape).copy()
    used, table = np.frombuffer(columns[0], bool), np.full(shape, np.nan)
    table[:, used] = np.frombuffer(data, stored_as).reshape(shape[0], used.sum())
    return table
