"""A matrix times symbols over GF(2^8), by Intel's ISA-L. Importing this fails where it is absent."""

import ctypes
import functools
import struct
from collections.abc import Callable, Sequence

_LIBRARY = "libisal.so.2"
_init_tables = ctypes.PyDLL(_LIBRARY).ec_init_tables
_encode = ctypes.CDLL(_LIBRARY).ec_encode_data  # lets other threads run
_encode_briefly = ctypes.PyDLL(_LIBRARY).ec_encode_data  # keeps the GIL, which is quicker for one packet
_init_tables.restype = _encode.restype = _encode_briefly.restype = None

# Given NULL, this makes a `bytes` for its caller to fill in, which saves zeroing it and copying it.
_new_bytes = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.c_ssize_t)(
    ("PyBytes_FromStringAndSize", ctypes.pythonapi)
)

# Packets are staged in fixed slots. One `struct` call copies and pads them all, in less time than ctypes
# takes to build an array of pointers to them.
_SLOT = 1536
_SLOTS = 512  # a decoder's inputs: under 255 equations and under 255 known symbols


def _slots() -> tuple["ctypes.Array[ctypes.c_char]", object]:
    area = ctypes.create_string_buffer(_SLOT * _SLOTS)
    start = ctypes.addressof(area)
    return area, ctypes.byref((ctypes.c_void_p * _SLOTS)(*range(start, start + len(area), _SLOT)))


_inputs, _input_pointers = _slots()
_outputs, _output_pointers = _slots()


@functools.cache
def _stager(count: int) -> Callable[..., None]:
    return struct.Struct(f"{_SLOT}s" * count).pack_into


class Matrix:
    def __init__(self, rows: Sequence[bytes]) -> None:
        self._height, self._width = len(rows), len(rows[0])
        self.tables: bytes = _new_bytes(None, 32 * self._height * self._width)
        _init_tables(self._width, self._height, b"".join(rows), self.tables)
        self._stage = _stager(self._width)

    def times(self, symbols: Sequence[bytes]) -> list[bytes]:
        length = len(symbols[0])
        results: list[bytes] = [_new_bytes(None, length) for _ in range(self._height)]
        inputs = (ctypes.c_char_p * self._width)(*symbols)
        outputs = (ctypes.c_char_p * self._height)(*results)
        _encode(length, self._width, self._height, self.tables, inputs, outputs)
        return results

    def times_packets(self, symbols: Sequence[bytes]) -> list[bytes]:
        length = max(map(len, symbols))
        if length > _SLOT:
            return self.times([bytes(symbol).ljust(length, b"\0") for symbol in symbols])
        self._stage(_inputs, 0, *symbols)
        _encode_briefly(length, self._width, self._height, self.tables, _input_pointers, _output_pointers)
        return [_outputs[at : at + length] for at in range(0, self._height * _SLOT, _SLOT)]  # type: ignore[misc]
