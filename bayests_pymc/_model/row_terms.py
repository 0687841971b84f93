"""The log likelihood of each row, read from a user's graph.

A *path* is a vector with a value for each row, such as the regimes. If no element of any term of a log density depends
on more than one row of the path, the density is a sum over rows, and one evaluation gives every row's share of it.

That is proved here, not assumed: the number of its row is carried with each element through every operation on the
way from the path to a term. An operation that this module does not know counts as one that mixes the rows.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, extra_ops, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import All, Argmax, Dot, Sum
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.sort import ArgSortOp, SortOp

from .._pymc_internals import CheckParameterValue
from .._types import Array, Ints, Tensor

NO_ROW = -1  # in place of a row's number, for an element that does not depend on the path

_SHAPES = (Shape, Shape_i)
_READS = (subtensor.Subtensor, subtensor.AdvancedSubtensor)
_WRITES = (subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor)
# These move the elements of their first input, or of all that have its role, and compute nothing.
_MOVES = (
    DimShuffle,
    Reshape,
    JoinDims,
    SplitDims,
    basic.Alloc,
    basic.ExtractDiag,
    basic.Split,
    extra_ops.Repeat,
)
_UNCHANGED = (
    TypeCastingOp,
    CheckAndRaise,
    SpecifyShape,
    basic.ScalarFromTensor,
    basic.TensorFromScalar,
)


class RowsMixed(Exception):
    """A term is not a sum over the rows. The text says where they meet."""


class RowTerm(NamedTuple):
    """An array of log densities, and for each element the row of the path that it depends on."""

    name: str
    value: Tensor
    rows: Ints
    whole: bool  # whether it is the named term itself, element for element, rather than a part of it


def reached(sources: Sequence[Tensor], outputs: Sequence[Tensor]) -> set[Tensor]:
    """The tensors on the way to ``outputs`` whose values, and not only their shapes, depend on some ``sources``."""
    found = set(sources)
    for node in toposort(outputs, blockers=sources):
        if not isinstance(node.op, _SHAPES) and found.intersection(node.inputs):
            found.update(node.outputs)
    return found


def rewrite(
    outputs: Sequence[Tensor], rule: Callable[[Apply], Sequence[Tensor] | None], sources: Sequence[Tensor]
) -> list[Tensor]:
    """Copies of graphs, in which a ``rule`` has given other outputs for the nodes that depend on ``sources``."""
    new = {source: source for source in sources}
    for node in toposort(outputs, blockers=sources):
        if any(each in new for each in node.inputs):
            copy = node.clone_with_new_inputs([new.get(each, each) for each in node.inputs], strict=False)
            new |= dict(zip(node.outputs, rule(copy) or copy.outputs, strict=True))
    return [new.get(each, each) for each in outputs]


def _is_elementwise(node: Apply, kind: type) -> bool:
    return isinstance(node.op, Elemwise) and isinstance(node.op.scalar_op, kind)


def _conditions(condition: Tensor) -> Iterator[Tensor]:
    """The arrays that must all be true for a condition to be."""
    node = condition.owner
    if node and (
        isinstance(node.op, All | basic.MakeVector | basic.ScalarFromTensor | DimShuffle)
        or _is_elementwise(node, ps.AND)
    ):
        for each in node.inputs:
            yield from _conditions(each)
    else:
        yield pt.as_tensor(condition)


def _opened(term: Tensor, path: Tensor) -> list[Tensor]:
    """A term with its compound operations written out, and then its checks on parameters as terms of their own.

    PyMC gives a whole variable the density 0 if any element has an invalid parameter. Apart from the term, a check
    rules out only the row that fails it.
    """
    checks: list[Tensor] = []

    def rule(node: Apply) -> Sequence[Tensor] | None:
        if isinstance(node.op, OpFromGraph):
            inner = node.op.fgraph.bind(dict(zip(node.op.fgraph.inputs, node.inputs, strict=True)))
            return rewrite(inner, rule, [each for each in node.inputs if each in reached([path], [each])])
        if isinstance(node.op, CheckParameterValue) and node.op.can_be_replaced_by_ninf:
            checks.extend(each for condition in node.inputs[1:] for each in _conditions(condition))
            return [node.inputs[0]]
        return None

    return [*rewrite([term], rule, [path]), *(pt.switch(check, 0.0, -np.inf) for check in checks)]


def _summands(term: Tensor, moving: set[Tensor]) -> Iterator[Tensor]:
    """Arrays whose elements add up to a term. The user may have added them already, in a Potential."""
    node = term.owner
    if term not in moving or node is None:
        yield term
    elif isinstance(node.op, Sum) or (not term.ndim and isinstance(node.op, TypeCastingOp)):
        yield from _summands(node.inputs[0], moving)
    elif not term.ndim and _is_elementwise(node, ps.Add):
        for each in node.inputs:
            yield from _summands(each, moving)
    elif not term.ndim and _is_elementwise(node, ps.Mul) and len(moving.intersection(node.inputs)) == 1:
        (scaled,) = moving.intersection(node.inputs)
        factors = [each for each in node.inputs if each is not scaled]
        yield from (pt.mul(each, *factors) for each in _summands(scaled, moving))
    else:
        yield term


def _one_of(lowest: Ints, highest: Ints) -> Ints:
    if (lowest < highest).any():
        raise RowsMixed
    return highest


def _merged(*rows: Ints) -> Ints:
    """The rows of a function of several arrays, element by element."""
    highest = np.asarray(reduce(np.maximum, rows))
    return _one_of(reduce(np.minimum, (np.where(x == NO_ROW, highest, x) for x in rows)), highest)


def _along(rows: Ints, axes: Any) -> Ints:
    """The rows of a function of all the elements along some axes, which are kept with length 1."""
    highest = rows.max(axes, keepdims=True, initial=NO_ROW)
    lowest = np.where(rows == NO_ROW, highest, rows).min(axes, keepdims=True, initial=np.iinfo(np.int64).max)
    return _one_of(lowest, highest)


class _Tracer:
    """Follows the rows of a path through the graphs of some terms. Shapes and indices are those at one point."""

    def __init__(self, terms: Sequence[Tensor], path: Tensor, point: Mapping[Tensor, Array]) -> None:
        self.moving, self.varying = reached([path], terms), reached([path, *point], terms)
        nodes = [each.owner for each in self.moving if each.owner and each is not path]
        arrays = list(
            {x for n in nodes for x in (*n.inputs, *n.outputs) if hasattr(x.type, "dtype")} | {path}
        )
        indexing = (node for node in nodes if isinstance(node.op, _READS + _WRITES + _MOVES))
        indices = list(
            {x for n in indexing for x in n.inputs[1 + isinstance(n.op, _WRITES) :]} - self.varying
        )
        wanted = [*(pt.as_tensor(each).shape for each in arrays), *indices]
        function = pytensor.function(
            list(point), wanted, mode=Mode("py", None), on_unused_input="ignore", accept_inplace=True
        )
        with np.errstate(all="ignore"):
            found = function(*point.values())
        self.shapes = {each: tuple(lengths) for each, lengths in zip(arrays, found, strict=False)}
        self.values = dict(zip(indices, found[len(arrays) :], strict=True))
        self.length = self.shapes[path][0]
        self.known = {path: np.arange(self.length)}

    def rows(self, variable: Tensor) -> Ints:
        """The row that each element of a tensor depends on."""
        if variable not in self.moving:
            return np.broadcast_to(NO_ROW, self.shapes[variable])
        if variable not in self.known:
            try:
                found = self._through(variable.owner, variable.index)
            except RowsMixed as mixed:
                raise RowsMixed(str(mixed) or _operation(variable.owner.op)) from None
            self.known[variable] = np.broadcast_to(found, self.shapes[variable])
        return self.known[variable]

    def _through(self, node: Apply, output: int) -> Ints:
        op, inputs, lengths = node.op, node.inputs, self.shapes[node.outputs[output]]
        if isinstance(op, _UNCHANGED):
            return self.rows(inputs[0])
        if isinstance(op, Elemwise):
            return _merged(*map(self.rows, inputs))
        if isinstance(op, CAReduce | Argmax):
            return _along(self.rows(inputs[0]), op.axis).reshape(lengths)
        if isinstance(op, extra_ops.CumOp | SortOp | ArgSortOp):
            return _along(self.rows(inputs[0]), op.axis)
        if isinstance(getattr(op, "core_op", op), Dot):
            return _merged(_along(self.rows(inputs[0]), -1), _along(self.rows(inputs[1]), -2))
        if isinstance(op, Blockwise):
            batch = op.batch_ndim(node)
            cores = [_along(rows, tuple(range(batch, rows.ndim))) for rows in map(self.rows, inputs)]
            return _merged(*(x.reshape(x.shape[:batch] + (1,) * (len(lengths) - batch)) for x in cores))
        if isinstance(op, basic.MakeVector):
            return np.stack([self.rows(each) for each in inputs])
        if isinstance(op, basic.Join):
            return np.concatenate([self.rows(each) for each in inputs], op.axis)
        if isinstance(op, _READS):
            return self._read(node)
        if isinstance(op, _WRITES):
            return self._written(node)
        if isinstance(op, _MOVES) and not self.varying.intersection(inputs[1:]):
            copy = op.make_node(inputs[0].astype("int64"), *inputs[1:])
            outputs: list[list[Any]] = [[None] for _ in copy.outputs]
            op.perform(copy, [np.array(self.rows(inputs[0])), *map(self.values.get, inputs[1:])], outputs)
            return np.asarray(outputs[output][0])
        raise RowsMixed

    def _index(
        self, node: Apply, variables: Sequence[Tensor]
    ) -> tuple[list[Any], dict[int, tuple[int, Tensor]]]:
        """A node's index for NumPy, with 0 for each entry that varies; and the axis and tensor of those, by place."""
        index, varying, axis = list[Any](), {}, 0
        for place, entry in enumerate(subtensor.indices_from_subtensor(variables, node.op.idx_list)):
            if isinstance(entry, slice):
                ends = entry.start, entry.stop, entry.step
                if self.varying.intersection(ends):
                    raise RowsMixed("a slice whose ends vary")
                index.append(slice(*map(self.values.get, ends)))
            elif entry not in self.varying:
                index.append(self.values[entry])
            elif entry.dtype == "bool":
                raise RowsMixed("indexing by a boolean mask")
            else:
                index.append(np.zeros(self.shapes[entry], np.int64))
                varying[place] = axis, entry
            axis += entry.ndim if getattr(entry, "dtype", None) == "bool" else 1
        return index, varying

    def _read(self, node: Apply) -> Ints:
        index, varying = self._index(node, node.inputs[1:])
        source = _along(self.rows(node.inputs[0]), tuple(axis for axis, _ in varying.values()))
        return _merged(source[tuple(index)], *self._rows_of_indices(source.shape, index, varying))

    def _rows_of_indices(
        self, lengths: tuple[int, ...], index: list[Any], varying: dict[int, tuple[int, Tensor]]
    ) -> Iterator[Ints]:
        """The rows of each index that varies, where NumPy puts the elements that it picks."""
        for place, (axis, variable) in varying.items():
            numbers = np.arange(NO_ROW, self.length).reshape(-1, *[1] * (len(lengths) - axis - 1))
            table = np.broadcast_to(numbers, (*lengths[:axis], self.length + 1, *lengths[axis + 1 :]))
            yield table[(*index[:place], self.rows(variable) - NO_ROW, *index[place + 1 :])]

    def _written(self, node: Apply) -> Ints:
        index, varying = self._index(node, node.inputs[2:])
        target = self.rows(node.inputs[0]).copy()
        if node.op.set_instead_of_inc and not varying:
            target[tuple(index)] = NO_ROW
        # An index that varies may write anywhere along its axis.
        axes = {axis for axis, _ in varying.values()}
        lengths = tuple(1 if axis in axes else length for axis, length in enumerate(target.shape))
        new = _merged(self.rows(node.inputs[1]), *self._rows_of_indices(lengths, index, varying))
        written = np.full(lengths, NO_ROW)
        np.maximum.at(written, tuple(index), new)
        _merged(written[tuple(index)], new)  # raises if two rows were written to one element
        return _merged(target, written)


def _operation(op: Any) -> str:
    return (
        "an operation on two rows at once"
        if isinstance(op, Elemwise)
        else f"the operation {type(op).__name__}"
    )


class RowTerms:
    """The terms of a log density that depend on a path, element by element.

    ``point`` has a value for each input of the terms, the path too if it is one. Raises `RowsMixed`.
    """

    def __init__(self, terms: Mapping[str, Tensor], path: Tensor, point: Mapping[Tensor, Array]) -> None:
        self.path, self.terms = path, []
        self.unaffected: list[Tensor] = []  # the parts of those terms that do not depend on it
        parts = []
        for name, term in terms.items():
            opened = _opened(term, path)
            moving = reached([path], opened)
            for part in (each for array in opened for each in _summands(array, moving)):
                if part in reached([path], [part]):
                    parts.append((name, part, part is opened[0]))
                else:
                    self.unaffected.append(part)
        tracer = _Tracer([part for _, part, _ in parts], path, point)
        self.length = tracer.length
        for name, part, whole in parts:
            try:
                self.terms.append(RowTerm(name, part, tracer.rows(part), whole))
            except RowsMixed as mixed:
                raise RowsMixed(f"{name} depends on several rows of it together, by {mixed}") from None

    def elements(self, value: Tensor) -> list[Tensor]:
        """Each term, were the path ``value``: a vector, or one number for all the rows. What is NaN is impossible."""
        value = pt.as_tensor(value).astype(self.path.dtype)

        def pick_once(node: Apply) -> list[Tensor] | None:
            """In ``rate[path]`` every row gets the same element, whose functions then need computing only once."""
            if value.ndim or not isinstance(node.op, _READS) or node.inputs[1:] != [self.path]:
                return None
            index = subtensor.indices_from_subtensor([value[None]], node.op.idx_list)
            picked = node.inputs[0][index]
            lengths = list(picked.shape)
            lengths[node.op.idx_list.index(0)] = self.length
            return [pt.broadcast_to(picked, lengths)]

        terms = rewrite([term.value for term in self.terms], pick_once, [self.path])
        path = self.path.type.filter_variable(pt.broadcast_to(value, (self.length,)))
        if self.path in ancestors(terms):
            terms = graph_replace(terms, {self.path: path})
        return [pt.switch(pt.isnan(term), -np.inf, term) for term in terms]

    def by_row(self, value: Tensor) -> tuple[Tensor, Tensor]:
        """The log density of each row were the path ``value``, and that of the elements which are of no row."""
        total, rest = pt.zeros(self.length, "float64"), pt.constant(0.0, dtype="float64")
        for term, elements in zip(self.terms, self.elements(value), strict=True):
            if (axis := _row_axis(term.rows, self.length)) is not None:
                total += elements.sum([other for other in range(elements.ndim) if other != axis])
            else:
                sums = pt.zeros(self.length + 1, "float64")[term.rows.ravel() - NO_ROW].inc(elements.ravel())
                total, rest = total + sums[1:], rest + sums[0]
        return total, rest + sum(part.sum() for part in self.unaffected)


def _row_axis(rows: Ints, length: int) -> int | None:
    """The axis along which the elements are the rows in their order, if there is one."""
    for axis in range(rows.ndim):
        if rows.shape[axis] == length and (np.moveaxis(rows, axis, -1) == np.arange(length)).all():
            return axis
    return None
