"""The pass along the series that every in-sample result makes: the law of each value given its past."""

from collections.abc import Iterator

import numpy as np

from .._kernels.jit import call
from .._kernels.paths import MEAN, REGIME, SD, one_step
from .._model import states
from .._model.hidden import HiddenRegimeSpec
from .._model.spec import Spec
from .._types import Floats

CHUNK = 500_000  # draws times rows in memory at once


def one_step_laws(spec: Spec, draws: Floats) -> Iterator[tuple[Floats, Floats]]:
    """A few states at a time, each time with what `one_step` fills for them: (draw, time, channel + 3)."""
    cursor, rows = states.cursor(spec), len(spec.y) - spec.presample
    size = max(CHUNK // rows, 1)
    for start in range(0, len(draws), size):
        some = np.ascontiguousarray(draws[start : start + size])
        out = np.empty((len(some), rows, len(spec.channels) + 3))
        call(one_step, spec.kernel_model, cursor, some, out)
        yield some, out


def regime_laws(spec: Spec, draws: Floats) -> Iterator[tuple[Floats, Floats]]:
    """As `one_step_laws`, but given the regime of each row. Hidden ones are drawn, the same way in every call."""
    rng = np.random.default_rng(0)
    for some, laws in one_step_laws(spec, draws):
        yield some, spec.revealed(some, laws, rng) if isinstance(spec, HiddenRegimeSpec) else laws


def components(spec: Spec, draws: Floats, laws: Floats) -> tuple[Floats, Floats, Floats]:
    """The one-step laws as mixtures: their weights, means and sds, each (draw, time, component)."""
    if isinstance(spec, HiddenRegimeSpec):
        return spec.components(draws, laws)
    return np.ones((*laws.shape[:2], 1)), laws[..., MEAN, None], laws[..., SD, None]


def regime_counts(spec: Spec, draws: Floats, laws: Floats) -> Floats:
    """How many of some draws are in each regime, (regime, time): if it is hidden, their smoothed probabilities."""
    if isinstance(spec, HiddenRegimeSpec):
        return np.asarray(spec.probabilities(draws)[1] * len(draws))
    return np.array([(laws[..., REGIME] == regime).sum(axis=0) for regime in range(len(spec.regimes))], float)
