"""The rows that regimes are drawn for, and the regimes of other rows once `pm.set_data` has changed them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.rewriting.basic import register_canonicalize

from .._input.labels import holds_dates, label_text
from .._model.pymc_distributions import evaluate
from .._types import Ints, Tensor


def storable(labels: Any) -> pd.Index:
    """Labels in a form that a saved fit can hold: periods, dates and times in a zone become plain datetimes."""
    index = pd.Index(labels, tupleize_cols=False)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        local = index.tz_localize(None)  # the wall clock repeats an hour each autumn
        return local if local.is_unique else index.tz_convert(None)
    return pd.to_datetime(index) if holds_dates(index) else index


@dataclass(eq=False)
class Rows:
    """The rows as they were when the model was built."""

    length: int
    dim: str | None = None
    coords: Mapping[str, Any] = field(default_factory=dict)  # the model's own, which `pm.set_data` changes

    def __post_init__(self) -> None:
        self.labels = self.coords.get(self.dim or "")

    def _labels_now(self, length: int) -> Any:
        """A graph knows a dim's length but not its labels. A copy of the model has its own, found if it is open."""
        open_model = pm.Model.get_context(error_if_none=False)
        for coords in (open_model.coords if open_model else {}, self.coords):
            if (labels := coords.get(self.dim or "")) is not None and len(labels) == length:
                return labels
        return None

    def positions(self, length: int) -> Ints:
        """Where each of the ``length`` rows that the model has now is among these; later ones count on from the last.

        Without labels, more rows are these and then later ones, and fewer rows are all later ones.
        """
        labels = self._labels_now(length)
        if labels is None or self.labels is None or labels is self.labels:
            return np.arange(length) + (self.length if length < self.length else 0)
        fitted, now = storable(self.labels), storable(labels)
        if now[: self.length].equals(fitted):
            return np.arange(length)
        positions = np.asarray(fitted.get_indexer(now))
        later = positions < 0
        if later.any() and fitted.dtype.kind in "iufM":
            new = now[later]
            if not (new.is_monotonic_increasing and new.is_unique and new[0] > fitted[-1]):
                raise ValueError(
                    f"Regimes can be predicted for the rows of {self.dim} that were fitted, which end at "
                    f"{label_text(fitted[-1])}, and for later ones in order. The new rows begin at "
                    f"{label_text(new[0])}: give pm.set_data other coords."
                )
        positions[later] = self.length + np.arange(later.sum())
        return positions

    def unchanged(self, length: Tensor) -> bool:
        """Whether the model's rows, of this symbolic ``length``, are still these."""
        return np.array_equal(self.positions(int(evaluate(length))), np.arange(self.length))


type Continue = Callable[[Tensor, Ints, Tensor, Tensor], tuple[Tensor, Tensor]]
"""From the last regime, the later rows' places, the transitions and a generator, to its next state and a path."""


class CarriedOn(RNGConsumerOp):  # type: ignore[misc]
    """The regimes of the rows that a model has now, from the path over those that it was built on.

    `pm.sample_posterior_predictive` holds a free variable at its draws, and computes again only what follows from it.
    So the path is the free variable, and this follows. It is written out whenever a graph is compiled, by the rows
    of that moment. Its inputs are the path and the number of rows and, for a Markov chain, the transitions and
    a generator.
    """

    def __init__(self, rows: Rows, continued: Continue | None = None) -> None:
        self.rows, self.continued = rows, continued

    def make_node(self, path: Tensor, length: Tensor, *markov: Tensor) -> Apply:
        outputs = [pt.lvector(), *(rng.type() for rng in markov[1:])]
        return Apply(self, [path, pt.as_tensor(length), *markov], outputs)

    def update(self, node: Apply) -> dict[Tensor, Tensor]:
        return dict(zip(node.inputs[3:], node.outputs[1:], strict=True))

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [(node.inputs[1],), *(None for _ in node.outputs[1:])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * len(node.outputs) for _ in node.inputs]

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        if self.continued and not self.rows.unchanged(pt.as_tensor(inputs[1])):
            raise NotImplementedError("Later Markov regimes need a mode that rewrites the graph.")
        found = inputs[0][np.minimum(self.rows.positions(int(inputs[1])), self.rows.length - 1)]
        for output, value in zip(outputs, (found, *inputs[3:]), strict=True):
            output[0] = value


@register_canonicalize  # type: ignore[untyped-decorator]
@node_rewriter([CarriedOn])  # type: ignore[untyped-decorator]
def _same_rows(fgraph: Any, node: Apply) -> list[Tensor] | None:
    """PyMC applies this to a log density too, which then has no generator in it to slow a sampler."""
    try:
        return [node.inputs[0], *node.inputs[3:]] if node.op.rows.unchanged(node.inputs[1]) else None
    except ValueError:  # `_any_rows` raises it where it is not only logged
        return None


@node_rewriter([CarriedOn])  # type: ignore[untyped-decorator]
def _any_rows(fgraph: Any, node: Apply) -> list[Tensor]:
    path, length, *markov = node.inputs
    rows = node.op.rows
    positions = rows.positions(int(evaluate(length)))
    later = np.flatnonzero(positions >= rows.length)
    if not (markov and len(later)):
        return [path[np.minimum(positions, rows.length - 1)], *markov[1:]]
    rng, continued = node.op.continued(path[-1], later, *markov)
    return [pt.concatenate([path, continued])[positions], rng]


optdb.register(
    "bayests_carried_on", in2out(_any_rows, failure_callback=None), "fast_run", "fast_compile", position=-1
)
