"""From a kernel in Python to LLVM's language, by numba, one function at a time and with no optimisation."""

from collections.abc import Callable, Iterable
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import lower_builtin

from .arguments import Kind
from .entry import ENTRY, FAILURE
from .references import POINTER, WORD, Reference, by_reference, load, size_of, type_of
from .registry import Body, Function, bodies, body_of

_translated: dict[tuple[Body, tuple[Any, ...]], Any] = {}
_declared: set[Function] = set()
_listeners: list[Callable[[str], None]] = []


class _Unoptimised(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Takes the place of numba's library of one function, and only keeps what it is given."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.modules: list[Any] = []
        self.needs: dict[Any, None] = {}

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(module)

    def add_linking_library(self, library: Any) -> None:
        self.needs[library] = None

    def finalize(self) -> None:
        pass

    def parsed(self) -> list[Any]:
        self.modules = [llvm.parse_assembly(str(m)) if isinstance(m, ir.Module) else m for m in self.modules]
        return self.modules


def _describe_references(result: Any) -> None:
    """Tell LLVM that nothing changes a tuple's fields during a call, so that loops need not read them again."""
    context = result.target_context
    function = result.library.modules[-1].get_global(result.fndesc.mangled_name)
    arguments = iter(context.call_conv.get_arguments(function))
    for given in result.signature.args:
        parts = [next(arguments) for _ in context.get_arg_packer([given]).argument_types]
        if isinstance(given, Reference):
            parts[0].add_attribute("noalias")
            parts[0].attributes.dereferenceable, parts[0].attributes.align = 8 * size_of(given), 8


def _translate(function: Function, given: tuple[Any, ...]) -> Any:
    first = given[0] if given else None
    body = body_of(function, getattr(first, "owner", None) or getattr(first, "instance_class", None))
    if (body, given) not in _translated:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.forceinline, flags.error_model = body.allocates, body.inline, "numpy"
        flags.fastmath = FastMathOptions({"reassoc", "contract", "arcp"} if body.reorder else False)
        contexts, library = (
            (cpu_target.typing_context, cpu_target.target_context),
            _Unoptimised(function.__name__),
        )
        result = compiler.compile_extra(*contexts, body.function, given, None, flags, {}, library)
        _describe_references(result)
        _translated[body, given] = result
        _listeners[-1](body.function.__name__)
    return _translated[body, given]


def _declare(function: Function) -> None:
    """Let compiled code call a kernel. One translation serves every literal value of an argument."""

    class Call(templates.AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, given: Any, keywords: Any) -> Any:
            if keywords:
                raise TypeError(f"Kernels take no keywords, as this call of {function.__name__} has.")
            return _translate(function, tuple(map(by_reference, given))).signature

    @lower_builtin(function, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = _translate(function, signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    templates.infer_global(function, types.Function(Call))


def _entry_point(name: str, result: Any) -> _Unoptimised:
    context, library = result.target_context, _Unoptimised(name)
    module = library.create_ir_module(name)
    entry = ir.Function(module, ENTRY, name)
    builder, given = ir.IRBuilder(entry.append_basic_block()), result.signature.args
    addresses = [builder.load(builder.gep(entry.args[0], [WORD(i)])) for i in range(len(given))]
    values = [load(context, builder, *each) for each in zip(given, addresses, strict=True)]
    status, _ = context.call_conv.call_function(
        builder,
        context.declare_function(module, result.fndesc),
        result.signature.return_type,
        given,
        values,
        attrs=("noinline",),
    )
    failure = ir.GlobalVariable(module, POINTER, FAILURE)
    with builder.if_then(status.is_user_exc, likely=False):
        earlier = builder.load(failure)
        ours = builder.bitcast(status.excinfoptr, POINTER)
        builder.store(
            builder.select(builder.icmp_unsigned("==", earlier, POINTER(None)), ours, earlier), failure
        )
    builder.ret(builder.zext(status.is_error, ENTRY.return_type))
    library.add_ir_module(module)
    library.add_linking_library(result.library)
    return library


def translate(
    function: Function,
    kinds: tuple[Kind, ...],
    name: str,
    report: Callable[[str], None],
    callees: Iterable[Function] | None = None,
) -> Any:
    """One LLVM module with a kernel, as the `ENTRY` called ``name``, and the kernels or ``callees`` that it calls."""
    with global_compiler_lock:
        for each in set(bodies if callees is None else callees) - _declared:
            _declare(each)
            _declared.add(each)
        _listeners[:] = [report]
        ours, numbas = [_entry_point(name, _translate(function, tuple(map(type_of, kinds))))], list[Any]()
        for library in ours:
            for needed in library.needs:
                if needed not in (kept := ours if isinstance(needed, _Unoptimised) else numbas):
                    kept.append(needed)
        whole, *rest = [module for library in ours for module in library.parsed()]
        # Numba's own functions come last, since only those that are called by then are linked.
        for module in [*rest, *(library._get_module_for_linking() for library in numbas)]:
            whole.link_in(module, preserve=True)
        return whole
