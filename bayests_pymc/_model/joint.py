"""A vector random variable with its own density and sampler, for gaps, thresholds and the like."""

from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from .._pymc_internals import logprob_dispatch, support_point_dispatch
from .._types import Array, Floats, Tensor, Values


class JointRV(RandomVariable):  # type: ignore[misc]
    """Its one parameter is every input, flattened.

    `pm.CustomDist` would do the same, but it makes a class for each use, which a process then keeps for good,
    and warns whenever it is drawn from.
    """

    __props__ = (*RandomVariable.__props__, "log_density")

    def __init__(
        self,
        name: str,
        signature: str = "(k)->(n)",
        dtype: str = "float64",
        inplace: bool = False,
        *,
        log_density: "_Recipe",
    ) -> None:
        super().__init__(name=name, signature=signature, dtype=dtype, inplace=inplace)
        self.log_density = log_density
        self._print_name = (name, f"\\operatorname{{{name}}}")

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int, ...]:
        return self.log_density.shape

    def rng_fn(self, rng: np.random.Generator, packed: Floats, size: Any) -> Array:
        shape = packed.shape[:-1] if size is None else tuple(size)
        rows = np.broadcast_to(packed, (*shape, packed.shape[-1])).reshape(-1, packed.shape[-1])
        return np.array([self.log_density.sample(rng, row) for row in rows], self.dtype).reshape(
            shape + self.log_density.shape
        )


class _Recipe:
    """The functions behind a `JointRV`, which take its inputs by name."""

    def __init__(
        self,
        inputs: Mapping[str, Tensor],
        shape: tuple[int, ...],
        logp: Callable[[Tensor, Values], Tensor],
        draw: Callable[[np.random.Generator, Values], Array],
        support: Callable[[Values], Tensor],
    ) -> None:
        self.layout = {name: (tensor.type.shape, tensor.dtype) for name, tensor in inputs.items()}
        self.shape, self.logp, self.draw, self.support = shape, logp, draw, support

    def unpack(self, packed: Tensor) -> Values:
        values, start = {}, 0
        for name, (shape, dtype) in self.layout.items():
            stop = start + int(np.prod(shape))
            values[name], start = packed[start:stop].reshape(shape).astype(dtype), stop
        return values

    def sample(self, rng: np.random.Generator, packed: Floats) -> Floats:
        return np.ascontiguousarray(self.draw(rng, self.unpack(packed)), float).ravel()


@logprob_dispatch.register(JointRV)  # type: ignore[untyped-decorator]
def _joint_logp(op: JointRV, values: Any, rng: Any, size: Any, packed: Tensor, **kwargs: Any) -> Tensor:
    return op.log_density.logp(values[0], op.log_density.unpack(packed))


@support_point_dispatch.register(JointRV)  # type: ignore[untyped-decorator]
def _joint_support(op: JointRV, rv: Tensor, rng: Any, size: Any, packed: Tensor) -> Tensor:
    return pt.as_tensor(op.log_density.support(op.log_density.unpack(packed))).astype(op.dtype)


@numba_core_rv_funcify.register(JointRV)  # type: ignore[untyped-decorator]
def _joint_numba(op: JointRV, node: Any) -> tuple[Any, None]:
    recipe, dtype, shape = op.log_density, np.dtype(op.dtype), op.log_density.shape

    def seeded(seed: int, packed: Floats) -> Floats:
        return recipe.sample(np.random.default_rng(seed), packed)

    def draw(rng: np.random.Generator, packed: Floats) -> Array:
        seed = int(rng.random() * 2.0**53)
        with numba.objmode(drawn="float64[::1]"):
            drawn = seeded(seed, packed)
        return drawn.astype(dtype).reshape(shape)

    return numba.njit(draw), None


def joint(
    name: str,
    inputs: Mapping[str, Tensor],
    length: int | tuple[int, ...],
    *,
    logp: Callable[[Tensor, Values], Tensor],
    draw: Callable[[np.random.Generator, Values], Array],
    support: Callable[[Values], Tensor],
    dtype: str = "float64",
) -> Tensor:
    """An unregistered variable of this length or shape. ``inputs`` have static shapes; `draw` gets them in NumPy."""
    tensors = {key: pt.as_tensor(value) for key, value in inputs.items()}
    packed = pt.concatenate(
        [pt.zeros(0), *(t.ravel().astype("float64") for t in tensors.values()), pt.zeros(1)]
    )
    shape = length if isinstance(length, tuple) else (length,)
    signature = f"(k)->({','.join('nopq'[: len(shape)])})"
    op = JointRV(name, signature, dtype, log_density=_Recipe(tensors, shape, logp, draw, support))
    return op(packed, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]
