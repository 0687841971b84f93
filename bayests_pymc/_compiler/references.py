"""Numba types for what kernels pass by pointer: named tuples that hold arrays, and NumPy's generators."""

import hashlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing import templates
from numba.extending import lower_builtin, lower_cast, lower_getattr_generic, models, register_model

from .arguments import Kind

WORD, POINTER = ir.IntType(64), ir.IntType(8).as_pointer()
DRAWS = {
    "random": "random_standard_uniform",
    "standard_normal": "random_standard_normal",
    "standard_exponential": "random_standard_exponential",
    "standard_gamma": "random_standard_gamma",
}
"""The methods of a generator that kernels may call, and the functions of NumPy's C interface behind them."""


class Reference(types.Type):  # type: ignore[misc]
    """A pointer to the fields of a named tuple, one after another."""

    def __init__(self, owner: Any, fields: list[Any]) -> None:
        self.owner, self.fields = owner, dict(zip(owner._fields, map(by_reference, fields), strict=True))
        digest = hashlib.sha256(repr((owner.__module__, self.fields)).encode()).hexdigest()[:10]
        super().__init__(f"{owner.__name__}_{digest}")

    @property
    def key(self) -> Any:
        return self.name, self.owner

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if by_reference(other) == self else None


class Generator(types.Type):  # type: ignore[misc]
    """A pointer to the state of a NumPy generator."""


generator = Generator("generator")
register_model(Reference)(models.OpaqueModel)
register_model(Generator)(models.OpaqueModel)


def by_reference(given: Any) -> Any:
    """The type as which a value is passed to a kernel. A named tuple of numbers alone is passed as it is."""
    if isinstance(given, types.BaseNamedTuple) and any(
        isinstance(by_reference(field), types.Array | Reference) for field in given
    ):
        return Reference(given.instance_class, list(given))
    return types.unliteral(given)


def type_of(kind: Kind) -> Any:
    """The numba type of an argument from Python."""
    if isinstance(kind, str):
        return {"bool": types.boolean, "int": types.int64, "float": types.float64, "generator": generator}[
            kind
        ]
    if kind[0] == "array":
        return types.Array(from_dtype(np.dtype(kind[1])), kind[2], kind[3], readonly=not kind[4])
    return Reference(kind[0], [type_of(field) for field in kind[1:]])


def size_of(stored: Any) -> int:
    """How many words a value takes in memory."""
    if isinstance(stored, Reference):
        return sum(map(size_of, stored.fields.values()))
    if isinstance(stored, types.BaseTuple):
        return sum(map(size_of, stored))
    return int(5 + 2 * stored.ndim) if isinstance(stored, types.Array) else 1


def load(context: Any, builder: Any, stored: Any, address: Any) -> Any:
    """The value of type ``stored`` that lies at an address."""
    if isinstance(stored, Reference):
        return address
    if stored == types.boolean:
        return builder.trunc(builder.load(builder.bitcast(address, WORD.as_pointer())), ir.IntType(1))
    return builder.load(builder.bitcast(address, context.get_value_type(stored).as_pointer()))


def _store(context: Any, builder: Any, given: Any, value: Any, address: Any) -> None:
    if isinstance(given, Reference):
        cgutils.raw_memcpy(builder, address, value, WORD(size_of(given)), 8)
    elif isinstance(by_reference(given), Reference):
        for i, field in enumerate(given):
            _store(context, builder, field, builder.extract_value(value, i), address)
            address = builder.gep(address, [WORD(8 * size_of(by_reference(field)))], inbounds=True)
    else:
        value = builder.zext(value, WORD) if types.unliteral(given) == types.boolean else value
        builder.store(value, builder.bitcast(address, value.type.as_pointer()))


@lower_cast(types.BaseNamedTuple, Reference)  # type: ignore[untyped-decorator]
def _put_on_stack(context: Any, builder: Any, given: Any, wanted: Reference, value: Any) -> Any:
    """A tuple that a kernel has made lies in that kernel's frame while it is an argument."""
    with builder.goto_entry_block():
        address = builder.bitcast(builder.alloca(ir.ArrayType(WORD, size_of(wanted))), POINTER)
    _store(context, builder, given, value, address)
    return address


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return reference.fields.get(name)


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    before = list(reference.fields.values())[: list(reference.fields).index(name)]
    address = builder.gep(address, [WORD(8 * sum(map(size_of, before)))], inbounds=True)
    value = load(context, builder, reference.fields[name], address)
    if context.enable_nrt:
        context.nrt.incref(builder, reference.fields[name], value)
    return value


@templates.infer_getattr
class _Methods(templates.AttributeTemplate):  # type: ignore[misc]
    key = Generator

    def generic_resolve(self, owner: Generator, name: str) -> Any:
        return types.BoundFunction(_draws[name], owner) if name in _draws else None


def _declare_draw(symbol: str, parameters: int) -> Any:
    @lower_builtin(symbol, Generator, *[types.float64] * parameters)  # type: ignore[untyped-decorator]
    def draw(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [argument.type for argument in arguments])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), arguments)

    signature = templates.signature(types.float64, *[types.float64] * parameters, recvr=generator)
    return templates.make_concrete_template(symbol, symbol, [signature])


_draws = {name: _declare_draw(symbol, int(name == "standard_gamma")) for name, symbol in DRAWS.items()}
