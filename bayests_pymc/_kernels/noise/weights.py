"""Row weights, which let a family's blocks for normal noise serve under any other.

A Student-t error is normal given a gamma weight (Geweke 1993), so drawing the weights and then running a block is
exact. Under skew or GARCH the same is done for an approximation to the likelihood: see `working`.
"""

from typing import Any

import numpy as np

from ..._types import Floats
from ..family import NoiseRows, describe_variances, law
from ..jit import inlined, leaf
from . import NU
from .tails import draw_weight, symmetric

_LARGEST = 1e50  # standardised error


@inlined
def note_error(noise: NoiseRows, row: int, standardised: float, regime: int) -> None:
    """Keep what the moves of the noise need of one error."""
    noise.errors[row] = max(min(standardised, _LARGEST), -_LARGEST)
    noise.groups[row] = min(regime, len(noise.variances) - 1)


@leaf
def read_errors(model: Any, state: Any, prior: Any, path: Floats) -> None:
    """Tell the shared kernels what the family's law leaves: the errors, and their variances."""
    noise, presample = model.data.noise, model.data.presample
    for i in range(len(noise.errors)):
        mean, sd, regime = law(model, state, path, presample + i, presample + i)
        note_error(noise, i, (path[presample + i, 0] - mean) / sd, regime)
    describe_variances(model, state, prior, noise.variance_priors, noise.in_use)


@leaf
def draw_weights(noise: NoiseRows, buffer: Floats, rng: np.random.Generator) -> None:
    """After `read_errors`, draw the weights from their full conditional."""
    tails, h = symmetric(buffer[noise.slots[NU]]), noise.working_h
    for i in range(len(h)):
        noise.weights[i] = draw_weight(noise.errors[i] ** 2 / h[i], tails, rng) / h[i]
