"""What a family adds to its spec when its regime is hidden, so that its one-step law is a mixture."""

from abc import abstractmethod

import numpy as np

from .._types import Floats, Tensor
from .priors import Values
from .spec import Spec


class HiddenRegimeSpec(Spec):
    """Its `law` gives each regime's mean and sd, (time, regime), and its kernels fill in `_kernels.mixture`.

    Below, ``draws`` are states (draw, size), and ``laws`` what `paths.one_step` fills for them.
    """

    @abstractmethod
    def predicted(self, values: Values, y: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
        """In PyTensor, each regime's probability given the past, from the series after the presample and its `law`."""

    @abstractmethod
    def components(self, draws: Floats, laws: Floats) -> tuple[Floats, Floats, Floats]:
        """The weights, means and sds of the one-step laws, each (draw, time, regime)."""

    @abstractmethod
    def probabilities(self, draws: Floats) -> Floats:
        """The mean over the draws of each regime's filtered and then smoothed probability, (2, regime, time)."""

    @abstractmethod
    def revealed(self, draws: Floats, laws: Floats, rng: np.random.Generator) -> Floats:
        """The laws given a path of the regimes, which is drawn from its posterior."""
