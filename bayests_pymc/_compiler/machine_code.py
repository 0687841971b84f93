"""Optimising a translated kernel into object code for this processor, and loading such code."""

import ctypes
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import codegen
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from . import entry
from .references import DRAWS

# The processor that a wheel's kernels are compiled for, and the features that it takes to run them.
_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
_PORTABLE = {"x86_64": ("x86-64-v3", _V3), "aarch64": ("generic", ""), "arm64": ("generic", "")}
PORTABLE_CPU, _NEEDS = _PORTABLE.get(llvm.get_process_triple().partition("-")[0], (None, ""))


@cache
def runs_portable_code() -> bool:
    """Whether this processor has what a wheel's kernels need, and numba's settings ask for no other."""
    if PORTABLE_CPU is None or numba.config.CPU_NAME not in (None, PORTABLE_CPU):
        return False
    return set(_NEEDS.split()) <= {
        x[1:] for x in codegen.get_host_cpu_features().split(",") if x.startswith("+")
    }


@cache
def target() -> dict[str, Any]:
    """The processor and the level of optimisation, which follow numba's settings."""
    config, triple = numba.config, llvm.get_process_triple()
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return {
        "cpu": llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME,
        "features": "" if PORTABLE_CPU and config.CPU_NAME == PORTABLE_CPU else features,
        "opt": int(config.OPT),
        "reloc": "static" if triple.startswith("x86") else "pic" if triple.startswith("p") else "default",
        "codemodel": "jitdefault",
        "jit": True,
    }


def _machine() -> Any:
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(**target())


@cache
def engine() -> Any:
    """What holds the loaded code, and knows where numba's allocator and NumPy's generators are."""
    rtsys.initialize(cpu_target.target_context)
    generators = ctypes.CDLL(vars(np.random)["_generator"].__file__)
    for symbol in DRAWS.values():
        llvm.add_symbol(symbol, ctypes.cast(generators[symbol], ctypes.c_void_p).value)
    llvm.add_symbol(entry.FAILURE, ctypes.addressof(entry.failure))
    for symbol in (
        "NRT_MemInfo_alloc_aligned",
        "NRT_MemInfo_call_dtor",
    ):  # LLVM would abort on loading a kernel
        if not llvm.address_of_symbol(symbol):
            raise RuntimeError(f"numba's runtime has no {symbol}.")
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())


def emit(module: Any, name: str) -> bytes:
    """The object code of a module, of which only the function ``name`` is seen from outside."""
    engine()
    for value in [*module.functions, *module.global_variables]:
        if not value.is_declaration and value.name != name:
            value.linkage = "internal"
    machine, tuning = _machine(), llvm.create_pipeline_tuning_options(target()["opt"])
    module.data_layout = str(machine.target_data)
    module.verify()
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def load(code: bytes, name: str) -> int:
    """The address of the function ``name``, once its object code is in memory."""
    loaded = engine()
    loaded.add_object_file(llvm.ObjectFileRef.from_data(code))
    loaded.finalize_object()
    return int(loaded.get_function_address(name))
