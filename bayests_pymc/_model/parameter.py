"""A parameter: where it lies in the state, and how a raw value becomes what users see."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Bools, Ints, Tensor, Values
from .priors import Categorical, Fixed, Latent, Prior

type Mask = Callable[[Values], Tensor]
"""A condition on earlier parameters, written with operators so that NumPy and PyTensor both take it."""


@dataclass(frozen=True)
class Parameter:
    """One variable of the posterior.

    Where ``present`` is false the draw lacks the parameter, and users see NaN. Where ``used`` is false it is a
    coefficient left out of the regression, and they see 0. A parameter (regime, column) may have ``tied`` columns, in
    which every regime has the first one's value.
    """

    name: str
    slots: Ints  # its indices in the flat state, in its own shape
    dims: tuple[str, ...]
    prior: Prior
    origin: str  # "default", "paper" or "user"
    present: Mask | None = None
    used: Mask | None = None
    tied: Bools | None = None
    squared: bool = False  # the state holds its square
    ordinal: bool = False  # discrete, but a place on a line rather than a piece of structure
    private: bool = False  # in the posterior only because PyMC needs it
    predicted: bool = False  # nothing depends on it, so the kernels leave it out and it is drawn after them

    @property
    def shape(self) -> tuple[int, ...]:
        return self.slots.shape

    @property
    def masked(self) -> bool:
        return self.present is not None or self.used is not None or self.tied is not None

    @property
    def raw_name(self) -> str:
        """The name of the free variable behind it."""
        return f"{self.name}_raw" if self.masked else self.name

    @property
    def constant(self) -> Any:
        """Its value, if that is known, else None."""
        if isinstance(self.prior, Categorical) and self.prior.certain:
            return self.prior.table(self.shape).argmax(axis=-1)
        if isinstance(self.prior, Fixed):
            return np.broadcast_to(self.prior.value, self.shape).copy()
        return np.zeros(self.shape) if self.slots.size == 0 else None

    @property
    def latent(self) -> bool:
        return isinstance(self.prior, Latent)

    @property
    def structural(self) -> bool:
        """Whether it is an unknown piece of structure, which `given` conditions on."""
        return self.prior.discrete and not self.ordinal and self.constant is None

    def active(self, values: Values, shape: tuple[int, ...]) -> Tensor:
        """Which elements enter the likelihood, for NumPy values."""
        masks = [mask(values) for mask in (self.present, self.used) if mask is not None]
        if self.tied is not None:
            masks.append(~self.tied | (np.arange(self.shape[0]) == 0)[:, None])
        return np.broadcast_to(np.logical_and.reduce(np.broadcast_arrays(True, *masks)), shape)

    def public(self, raw: Tensor, values: Values, xp: Any) -> Tensor:
        """What users see of a raw value. ``xp`` is `numpy` or `pytensor.tensor`."""
        if self.tied is not None:
            raw = xp.where(self.tied, raw[..., :1, :], raw)
        if self.used is not None:
            raw = xp.where(self.used(values), raw, 0)
        return raw if self.present is None else xp.where(self.present(values), raw, np.float64("nan"))

    def clean(self, public: Tensor, xp: Any) -> Tensor:
        """A public value with a harmless number for each NaN, to keep NaN out of densities and gradients."""
        if self.present is not None:
            public = xp.where(xp.isnan(public), float(self.prior.bounds[0] >= 0), public)
        return public.astype("int64") if self.prior.discrete else public
