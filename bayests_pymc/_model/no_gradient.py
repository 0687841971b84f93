"""A mark on thresholds, so that methods which follow gradients cannot leave them in place without a word."""

from typing import Any

from pytensor.compile.ops import TypeCastingOp
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply

from .._types import Tensor

_REASON = "The likelihood is a step function of the threshold, which no gradient can find. Use bts.sample."


class _NoGradient(TypeCastingOp):  # type: ignore[misc]
    """The identity, with an undefined gradient."""

    def make_node(self, threshold: Tensor) -> Apply:
        return Apply(self, [threshold], [threshold.type()])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return shapes

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return [grad_undefined(self, 0, inputs[0], _REASON)]


def zero_without_gradient(threshold: Tensor) -> Tensor:
    """Exactly 0. A likelihood that has it as a term refuses a gradient in ``threshold``, and does not report 0."""
    return (_NoGradient()(threshold) - threshold).sum()
