"""Nested dicts and lists of JSON values and NumPy arrays, as bytes. Nothing is pickled.

Format 1: the magic `CSTR`, a version byte, a byte that is 1 if the rest is zlib-compressed, and the CRC-32 of the
rest as stored (4 bytes, little-endian). The rest is the length of a JSON header (8 bytes), the header, and the raw
little-endian bytes of each array. The header is `{"tree": ..., "arrays": [[path, dtype, shape], ...]}`, where the
tree has null at each array's path.
"""

import struct
import zlib
from typing import Any, TypeAlias

import numpy as np
import orjson

VERSION = 1
_MAGIC = b"CSTR"
_PREFIX = struct.Struct("<4sBBI")
_LENGTH = struct.Struct("<Q")
_DTYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1", "M": "<M8[D]"}

_Path: TypeAlias = list[str | int]


class CorruptData(Exception):
    """Stored bytes that this release cannot read."""


def _strip(node: Any, path: _Path, arrays: list[tuple[_Path, np.ndarray]]) -> Any:
    """Move a tree's arrays to `arrays`. As a closure it would be part of a cycle, and keep them all alive."""
    if isinstance(node, np.ndarray):
        if node.dtype.kind not in _DTYPES:
            return node.tolist()
        arrays.append((path, np.asarray(node, dtype=_DTYPES[node.dtype.kind], order="C")))
        return None
    if isinstance(node, dict):
        return {key: _strip(value, [*path, key], arrays) for key, value in node.items()}
    if isinstance(node, list | tuple):
        try:
            return orjson.Fragment(orjson.dumps(node))  # long lists seldom hold arrays, and walking them is slow
        except TypeError:
            return [_strip(value, [*path, at], arrays) for at, value in enumerate(node)]
    return node.item() if isinstance(node, np.generic) else node


def encode(tree: dict[str, Any], *, compress: bool = False) -> bytes:
    """Tuples come back as lists, arrays of text as lists, and every number array in 64 bits."""
    arrays: list[tuple[_Path, np.ndarray]] = []
    stripped = _strip(tree, [], arrays)
    header = orjson.dumps({"tree": stripped, "arrays": [(path, one.dtype.str, one.shape) for path, one in arrays]})
    body = b"".join([_LENGTH.pack(len(header)), header, *(one.reshape(-1).view(np.uint8).data for _, one in arrays)])
    if compress:
        body = zlib.compress(body, 1)
    return _PREFIX.pack(_MAGIC, VERSION, compress, zlib.crc32(body)) + body


def decode(data: bytes) -> dict[str, Any]:
    if len(data) < _PREFIX.size or not data.startswith(_MAGIC):
        raise CorruptData("The stored data are not in the curvestress array format.")
    _, version, compressed, checksum = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise CorruptData(f"The stored data have format {version}, and this release reads up to {VERSION}. Upgrade.")
    body = memoryview(data)[_PREFIX.size :]
    if zlib.crc32(body) != checksum:
        raise CorruptData("The stored data fail their checksum. Restore them from a backup.")
    if compressed:
        body = memoryview(zlib.decompress(body))
    offset = _LENGTH.size + _LENGTH.unpack_from(body)[0]
    header = orjson.loads(body[_LENGTH.size : offset])
    for (*parents, last), dtype, shape in header["arrays"]:
        # The copy is aligned and writable, as compiled kernels require.
        array = np.frombuffer(body, dtype, int(np.prod(shape)), offset).reshape(shape).copy()
        offset += array.nbytes
        node = header["tree"]
        for key in parents:
            node = node[key]
        node[last] = array
    return header["tree"]
