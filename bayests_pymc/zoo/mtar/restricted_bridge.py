"""The evidence of a restricted model under Student-t noise or GARCH, where the coefficients cannot be integrated out.

The restricted model is sampled, and bridged over the coefficients that the restriction leaves free.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._evidence.bridge import bridge
from ..._evidence.estimate import MarginalLikelihood
from ..._evidence.marginal import full_target
from ..._kernels.priors import MEAN, SD
from ..._model.parameter import Parameter
from ..._model.priors import Normal
from ..._types import Floats, Tensor, Values
from .evidence import Restricted, Restriction
from .kernels.law import FALLING, RISING
from .law import MomentumSpec


class _Shared(Parameter):
    """A coefficient whose rising value is the falling one, and so no coordinate of its own."""

    def public(self, raw: Tensor, values: Values, xp: Any) -> Tensor:
        return np.take(super().public(raw, values, xp), [FALLING, FALLING], axis=-len(self.shape))


def _free_part(parameter: Parameter, table: Floats, shared: bool) -> Parameter:
    """A coefficient under the restricted prior ``table``, in which what is not free has an sd of 0."""
    mean, sd = table[parameter.slots, MEAN], table[parameter.slots, SD]

    def used(values: Values) -> Tensor:
        return (sd > 0) & (True if parameter.used is None else parameter.used(values))

    free = replace(parameter, prior=Normal(mean, np.where(sd > 0, sd, 1.0)), used=used)
    return _Shared(**vars(free)) if shared else free


def restricted_evidence(
    spec: MomentumSpec, restriction: Restriction, starts: Floats, count: int, rng: np.random.Generator
) -> MarginalLikelihood:
    """From a chain of ``count`` draws from each of the ``starts``."""
    kernels = Restricted(spec, np.zeros((0, 2)), restriction)
    tied = spec.with_parameters(
        {
            name: _free_part(spec.parameters[name], kernels.cursor.table, name in restriction.equal)
            for name in ("rho", "phi")
            if spec.parameters[name].constant is None
        }
    )

    def fill_derived(states: Floats) -> None:
        for slots in (spec.parameters[name].slots for name in restriction.equal):
            states[..., slots[RISING]] = states[..., slots[FALLING]]

    tied.law.fill_derived = fill_derived  # type: ignore[method-assign]
    return bridge(full_target(tied, kernels.sample(starts, count, rng), rng), rng)
