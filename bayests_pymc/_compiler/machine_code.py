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

from .references import DRAWS


@cache
def target() -> dict[str, Any]:
    """The processor and the level of optimisation, which follow numba's settings."""
    config, triple = numba.config, llvm.get_process_triple()
    return {
        "cpu": llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME,
        "features": codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES,
        "opt": int(config.OPT),
        "reloc": "static" if triple.startswith("x86") else "pic" if triple.startswith("p") else "default",
        "codemodel": "jitdefault",
        "jit": True,
    }


def _machine() -> Any:
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(**target())


@cache
def _engine() -> Any:
    """What holds the loaded code, and knows where numba's allocator and NumPy's generators are."""
    rtsys.initialize(cpu_target.target_context)
    generators = ctypes.CDLL(vars(np.random)["_generator"].__file__)
    for symbol in DRAWS.values():
        llvm.add_symbol(symbol, ctypes.cast(generators[symbol], ctypes.c_void_p).value)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())


def emit(module: Any, name: str) -> bytes:
    """The object code of a module, of which only the function ``name`` is seen from outside."""
    _engine()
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
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(name))
