"""Arrays and plain values as MessagePack. Unpacking runs no code, unlike pickle."""

from __future__ import annotations

from typing import Any, TypeVar

import msgspec
import numpy as np
import zstandard

_ARRAY = 1
_NUMERIC_KINDS = "biuf"
_T = TypeVar("_T")


def pack(value: Any, compressed: bool = False) -> bytes:
    """Encodes plain values, structs and numeric arrays, nested in any way. Raises `TypeError` for other arrays."""
    data = msgspec.msgpack.encode(value, enc_hook=_encode)
    return zstandard.compress(data, 1) if compressed else data


def unpack(data: bytes) -> Any:
    """Decodes what `pack` wrote. Tuples come back as lists, and NumPy scalars as Python numbers."""
    if data.startswith(zstandard.FRAME_HEADER):  # as MessagePack, its first byte would be the whole value
        try:
            data = zstandard.decompress(data)
        except zstandard.ZstdError as error:
            raise ValueError(str(error)) from None
    return msgspec.msgpack.decode(data, ext_hook=_decode)


def unpack_as(data: bytes, shape: type[_T]) -> _T:
    """Decodes a struct that `pack` wrote. Raises `ValueError` if a field is missing or of another type."""
    try:
        return msgspec.convert(unpack(data), shape)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC_KINDS:
        return msgspec.msgpack.Ext(_ARRAY, pack([value.dtype.str, value.shape, value.tobytes()]))
    raise TypeError(f"only numeric arrays and plain values can be saved, not {type(value).__name__}")


def _decode(code: int, data: memoryview) -> Any:
    dtype, shape, content = msgspec.msgpack.decode(data)
    if code != _ARRAY or np.dtype(dtype).kind not in _NUMERIC_KINDS:
        raise ValueError("not a numeric array")
    return np.frombuffer(content, dtype).reshape(shape).copy()
