"""How any kernel is called, from Python or from another kernel, and how its failure comes back."""

import ctypes
import pickle
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

ENTRY = ir.FunctionType(ir.IntType(32), [ir.IntType(8).as_pointer().as_pointer()])
"""A kernel takes the address of each of its arguments, and returns 0 unless it failed."""
PythonEntry = ctypes.PYFUNCTYPE(ctypes.c_int32, ctypes.c_void_p)

FAILURE = "bayests_pymc_failure"
failure = ctypes.c_void_p()
"""Under the symbol `FAILURE`, the innermost kernel that fails leaves here where numba has pickled its exception."""
_raised: list[BaseException] = []  # by Python functions that kernels called


class _Pickle(ctypes.Structure):
    _fields_ = (("start", ctypes.c_void_p), ("size", ctypes.c_int32))


def as_entry(function: Any) -> Any:
    """A Python function of no arguments, which kernels can call for as long as the result is kept."""

    def entry(_: Any) -> int:
        try:
            function()
        except BaseException as error:  # even Ctrl-C, which ctypes would print and forget
            _raised.append(error)
            return 1
        return 0

    return PythonEntry(entry)


def address_of(entry: Any) -> int:
    """Of a result of `as_entry`."""
    return ctypes.cast(entry, ctypes.c_void_p).value or 0


def last_error(name: str) -> BaseException:
    """Why the kernel of this name has just failed."""
    address, failure.value, raised, _raised[:] = failure.value, None, _raised[:1], []
    if raised or not address:
        return raised[0] if raised else RuntimeError(f"The kernel {name} failed.")
    pickled = _Pickle.from_address(address)
    kind, arguments, *_ = pickle.loads(ctypes.string_at(pickled.start, pickled.size))
    error: BaseException = kind(*arguments or ())
    error.add_note(f"This was raised within the kernel {name}.")
    return error


@intrinsic  # type: ignore[untyped-decorator]
def run_entry(context: Any, entry: Any, arguments: Any) -> Any:
    """Within a kernel, run another that was compiled apart, from its address and that of its arguments."""

    def build(context: Any, builder: Any, signature: Any, addresses: Any) -> Any:
        function = builder.inttoptr(addresses[0], ENTRY.as_pointer())
        return builder.call(function, [builder.inttoptr(addresses[1], ENTRY.args[0])])

    return types.int32(types.int64, types.int64), build
