"""Whether this release of numba works as our compiler takes it to."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core.registry import cpu_target

from . import machine_code
from .arguments import Argument, addresses_of
from .entry import PythonEntry, last_error
from .registry import Body, bodies
from .translation import translate

_ARRAY = (
    "meminfo",
    "parent",
    "nitems",
    "itemsize",
    "data",
    "shape",
    "strides",
)  # as `arguments` lays one out


def check_layout() -> None:
    """Raise an error unless kernels can be loaded, and would find an array's parts where we put them."""
    model = cpu_target.target_context.data_model_manager[types.float64[:, :]]
    if tuple(model._fields) != _ARRAY:
        raise RuntimeError(f"numba's arrays have the fields {model._fields}.")
    machine_code.engine()


class _Pair(NamedTuple):
    table: Any
    offset: float


def _entry_of(pair: _Pair, row: int) -> float:
    return float(pair.table[row, 1] + pair.offset)


def _trial(pair: _Pair, out: Any, rng: np.random.Generator) -> None:
    scratch = np.empty(len(pair.table))
    for row in range(len(scratch)):
        scratch[row] = _entry_of(pair, row)
    out[0], out[1] = scratch[-1], rng.random()
    raise KeyError


def check_compiler() -> None:
    """Raise an error unless a kernel that uses all that is special to our compiler does as it should."""
    bodies.update({_entry_of: {None: Body(_entry_of)}, _trial: {None: Body(_trial, allocates=True)}})
    pair, out = _Pair(np.arange(12.0).reshape(3, 4)[:, ::2], 0.5), np.zeros(2)
    given = [Argument(each) for each in (pair, out, np.random.default_rng(0))]
    module = translate(_trial, tuple(each.kind for each in given), "trial", lambda _: None, [_entry_of])
    failed = PythonEntry(machine_code.load(machine_code.emit(module, "trial"), "trial"))(addresses_of(given))
    if not (
        failed
        and isinstance(last_error("trial"), KeyError)
        and [*out] == [10.5, np.random.default_rng(0).random()]
    ):
        raise RuntimeError("a trial kernel gave the wrong answer.")
