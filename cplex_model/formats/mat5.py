"""The numeric variables of a MAT-file of version 5 to 7.

scipy.io.loadmat is not used: it unpacks without a limit and trusts type codes in compiled code.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from cplex_model.errors import FormatError
from cplex_model.formats import arrays
from cplex_model.formats.source import Source

_HEADER_SIZE = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_UTF8 = 16
_SPARSE_CLASS, _NUMERIC_CLASSES, _OPAQUE_CLASS = 5, range(6, 16), 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200

Element = tuple[int, memoryview]


def variables(source: Source) -> dict[str, Any]:
    order = _BYTE_ORDERS.get(source.content[_HEADER_SIZE - 4 : _HEADER_SIZE])
    if order is None:
        raise FormatError("not a MAT-file of version 5 to 7.3; in MATLAB or Octave, save it with -v7")
    found: dict[str, Any] = {}
    for kind, body in _elements(memoryview(source.content)[_HEADER_SIZE:], order):
        if kind == _COMPRESSED:
            kind, body = _unpack(body, order, source)
        if kind != _MATRIX:
            raise _damaged("a variable is expected")
        name, value = _variable(_elements(body, order), order, source)
        if name in found:
            raise FormatError(f"two variables are named {name!r}")
        found[name] = value
    return found


def _damaged(reason: str) -> FormatError:
    return FormatError(f"damaged MAT-file: {reason}")


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    position = 0
    while position < len(data):
        if position + 8 > len(data):
            raise _damaged("it is cut short")
        kind, size = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # up to four bytes share the tag's own eight
            kind, size, start, length = kind & 0xFFFF, min(kind >> 16, 4), position + 4, 8
        else:
            start, length = position + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > len(data):
            raise _damaged("it is cut short")
        yield kind, data[start : start + size]
        position += length


def _unpack(packed: memoryview, order: str, source: Source) -> Element:
    try:
        kind, size = struct.unpack(order + "II", zlib.decompressobj().decompress(packed[:4096], 8))
        source.reserve(size, "a compressed variable")
        stream = zlib.decompressobj()
        data = stream.decompress(packed, size + 16)
    except (zlib.error, struct.error) as error:
        raise _damaged(str(error)) from None
    if not stream.eof or len(data) < size + 8:
        raise _damaged("a compressed variable does not have its declared size")
    return kind, memoryview(data)[8 : size + 8]


def _numbers(parts: Iterator[Element], order: str) -> np.ndarray:
    kind, body = next(parts, (0, memoryview(b"")))
    code = "u1" if kind == _UTF8 else _TYPES.get(kind)
    if code is None or len(body) % int(code[1]):
        raise _damaged("a part of a variable is missing or has an unknown type")
    return np.frombuffer(body, order + code)


def _variable(parts: Iterator[Element], order: str, source: Source) -> tuple[str, Any]:
    header = arrays.integers(_numbers(parts, order)[:2], "the flags of a variable")
    flags = int(header[0]) if header.size else 0
    matlab_class = flags & 0xFF
    dimensions = np.zeros(0) if matlab_class == _OPAQUE_CLASS else _numbers(parts, order)
    name = _numbers(parts, order)[:64].tobytes().decode("latin-1")
    if matlab_class != _SPARSE_CLASS and matlab_class not in _NUMERIC_CLASSES:
        raise FormatError(f"{name!r} is not a numeric array; save only M, q and, if needed, lower and upper")
    if flags & _COMPLEX_FLAG:
        raise FormatError(f"{name!r} must hold real numbers, not complex numbers")
    if dimensions.size != 2:
        raise FormatError(f"{name!r} must be a matrix or a vector but has {dimensions.size} dimensions")
    height, width = arrays.integers(dimensions, f"the shape of {name!r}").tolist()
    if matlab_class == _SPARSE_CLASS:
        rows, pointers = _numbers(parts, order), _numbers(parts, order)
        source.reserve(8 * (rows.size + pointers.size), repr(name))
        # MATLAB writes the values of a logical sparse matrix under a wrong type; they are all true.
        values = np.ones(rows.size) if flags & _LOGICAL_FLAG else _numbers(parts, order)
        return name, arrays.compressed(repr(name), (height, width), pointers, rows, values)
    values = _numbers(parts, order)
    if min(height, width) < 0 or max(height, width) >= 2**31 or height * width != values.size:
        raise _damaged(f"{name!r} declares the shape {height, width} but holds {values.size:,} numbers")
    source.reserve((8 - values.itemsize) * values.size, f"{name!r} of shape {height, width}")
    return name, values.reshape((height, width), order="F")
