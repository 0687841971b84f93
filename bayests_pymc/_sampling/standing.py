"""How a zoo model stands within the PyMC model at hand, read from the graph alone.

The kernels sample a posterior of their own. It is the model's only if nobody has changed the submodel, its priors
are of the kernels' kinds, and nothing else depends on its variables.
"""

from collections.abc import Collection

import pymc as pm
from pytensor.graph.traversal import ancestors

from .._model.foreign import Foreign, family_of
from .._model.graph import live_parts
from .._model.marks import Submodel, fingerprint, parents
from .._model.parameter import Parameter
from .._model.priors import InverseGamma, Normal
from .._types import Tensor


class Standing:
    """Sorts a submodel's parameters, given the random variables that our step was ``assigned``.

    Attributes
    ----------
    owned : the random variable of each parameter that the kernels move
    pinned : the value of each that they must take as given
    live : the owned ones whose conjugate prior has parameters to be read from the point
    inexact : the owned ones that need the model's own density, for their prior or for a term that they enter
    """

    def __init__(
        self, model: pm.Model, submodel: Submodel, assigned: Collection[Tensor] | None = None
    ) -> None:
        self.model, self.submodel, self.spec = model, submodel, submodel.spec
        assigned = set(model.free_RVs if assigned is None else assigned)
        own = {model[name] for name in submodel.names if name in model.named_vars}.intersection(
            model.basic_RVs
        )
        self.intact = fingerprint(model, submodel, *live_parts(model, submodel)) == submodel.fingerprint
        self._feeds = set(ancestors([v for v in own if v in model.observed_RVs]))
        self.owned: dict[str, Tensor] = {}
        self.pinned: dict[str, Tensor] = {}
        for parameter in self.spec.sampled:
            raw = model.named_vars.get(submodel.name(parameter.raw_name))
            if raw in own and raw in assigned and (self.intact or raw in self._feeds):
                self.owned[parameter.name] = raw
            else:
                self.pinned[parameter.name] = self._value(parameter, raw)
        others = [v for v in model.basic_RVs if v not in own]
        watched = parents(model, [*(x for v in others for x in v.owner.inputs), *model.potentials])
        self.watched = [name for name, variable in self.owned.items() if variable in watched]
        self.outside = parents(model, [x for v in own for x in v.owner.inputs]) - own
        foreign = [name for name in self.owned if isinstance(self.spec.parameters[name].prior, Foreign)]
        self.live = [name for name in foreign if self._conjugate(name, own)]
        # A variable that another step samples still has its prior here, and that may depend on ours.
        self.borrowed = [
            name
            for name in self.pinned
            if submodel.name(self.spec.parameters[name].raw_name) in submodel.names
        ]
        changed = not self.intact or bool(self.borrowed)
        self.inexact = [
            n for n in self.owned if changed or n in self.watched or (n in foreign and n not in self.live)
        ]

    def _value(self, parameter: Parameter, raw: Tensor) -> Tensor:
        """The tensor that the likelihood reads for a parameter that is not ours to move."""
        name = self.submodel.name
        if raw is not None and (self.intact or raw in self._feeds):
            return raw
        if parameter is self.spec.noise_parameter:
            return (
                self.model[name("variance")] ** 0.5 if parameter.squared else self.model[name("sigma")] ** 2
            )
        return self.model[name(parameter.name)]

    def _conjugate(self, name: str, own: set[Tensor]) -> bool:
        variable, working = self.owned[name], self.spec.parameters[name].prior.working
        return (
            isinstance(working, Normal | InverseGamma)
            and family_of(variable.owner.op) == type(working).__name__
            and not parents(self.model, variable.owner.inputs) & own
        )

    @property
    def exact(self) -> bool:
        """Whether the kernels' draws need no correction."""
        return not self.inexact

    @property
    def isolated(self) -> bool:
        """Whether its posterior and evidence would be the same were it the whole model."""
        return self.intact and not (self.watched or self.outside or self.pinned)

    @property
    def whole(self) -> bool:
        """Whether the model has nothing else."""
        named = {v.name for v in (*self.model.basic_RVs, *self.model.potentials)}
        return self.isolated and named == set(self.submodel.names)
