"""The arguments of a kernel, laid out in memory as 8-byte words for the compiled code to read."""

import ctypes
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

type Kind = str | tuple[Any, ...]
"""What a kernel is compiled for: the name of a scalar's type, ("array", dtype, dimensions, layout, writeable), or
the class of a named tuple followed by the kinds of its fields."""

_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _lay_out(value: Any, words: list[int]) -> Kind:
    if isinstance(value, np.ndarray):
        # This is numba's array, whose first two words say that Python owns the memory.
        words += (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
        flags = value.flags
        return "array", value.dtype.str, value.ndim, "C" if flags.c_contiguous else "A", flags.writeable
    if hasattr(value, "_fields"):
        return type(value), *[_lay_out(field, words) for field in value]
    if isinstance(value, bool | np.bool_ | int | np.integer):
        words.append(int(value))
        return "bool" if isinstance(value, bool | np.bool_) else "int"
    if isinstance(value, float | np.floating):
        words += struct.unpack("q", struct.pack("d", value))
        return "float"
    if isinstance(value, np.random.Generator):
        words.append(_capsule_pointer(value.bit_generator.capsule, b"BitGenerator"))
        return "generator"
    raise TypeError(f"A kernel takes numbers, arrays, generators and named tuples of them, not {value!r}.")


class Argument:
    """A value ready for kernels. Its arrays are shared with the value, and its numbers are copied."""

    def __init__(self, value: Any) -> None:
        words: list[int] = []
        self.value, self.kind = value, _lay_out(value, words)
        self.words = (ctypes.c_int64 * len(words))(*words)
        self.address = ctypes.addressof(self.words)

    def replace(self, value: Any) -> None:
        """Put another value of the same kind at the same address."""
        words: list[int] = []
        if _lay_out(value, words) != self.kind:
            raise TypeError(f"{value!r} is not of the kind that the kernel was compiled for.")
        self.value, self.words[:] = value, words  # type: ignore[assignment]


def addresses_of(arguments: list[Argument]) -> Any:
    """What a kernel is called with."""
    return (ctypes.c_void_p * len(arguments))(*[each.address for each in arguments])


def tuples_in(kinds: tuple[Kind, ...]) -> Iterator[type]:
    """The classes of the named tuples among some kinds, at any depth."""
    for kind in kinds:
        if isinstance(kind[0], type):
            yield kind[0]
            yield from tuples_in(tuple(kind[1:]))
