"""The role of each of a zoo model's variables in the PyMC model at hand, read from the graph alone.

The kernels sample a posterior of their own. It is the model's only if nobody has changed the submodel, its priors
are of the kernels' kinds, and nothing else depends on its variables.
"""

from collections.abc import Collection
from functools import cached_property
from typing import Self

import pymc as pm
from pytensor.graph.traversal import ancestors

from .._model.bounded_priors import InverseGamma
from .._model.dependence import usage_of
from .._model.graph import live_parts
from .._model.parameter import Parameter
from .._model.priors import Normal
from .._model.tags import Submodel, fingerprint, submodels
from .._model.user_priors import NonconjugatePrior, family_of
from .._types import Tensor
from .corrector import correctable


class Terms:
    """The terms of a model's log density, and the random variables that each reads. All submodels share one."""

    def __init__(self, model: pm.Model) -> None:
        self.model = model

    @cached_property
    def parents(self) -> dict[Tensor, set[Tensor]]:
        variables = set(self.model.basic_RVs)
        inputs = {v: v.owner.inputs for v in self.model.basic_RVs} | {v: [v] for v in self.model.potentials}
        return {
            term: variables.intersection(ancestors(own, blockers=variables)) for term, own in inputs.items()
        }

    @cached_property
    def children(self) -> dict[Tensor, list[Tensor]]:
        found: dict[Tensor, list[Tensor]] = {variable: [] for variable in self.model.basic_RVs}
        for term, read in self.parents.items():
            for variable in read:
                found[variable].append(term)
        return found


class VariableRoles:
    """Sorts a submodel's parameters, given the random variables that our step was ``assigned``.

    Attributes
    ----------
    owned : the random variable of each parameter that the kernels move
    pinned : the value of each that they must take as given
    live : the owned ones whose conjugate prior has parameters to be read from the point
    usual : the owned ones with a usual prior, for which the kernels correct their own moves
    inexact : the owned ones that need PyMC's density, for their prior or for a term that they enter
    watched : the owned ones on which some term of the enclosing model depends
    borrowed : the pinned ones that are random variables of the submodel, but that another step samples
    outer_parents : the enclosing model's random variables on which the submodel depends
    intact : whether the submodel is as it was built, with no `pm.do` or `pm.observe` since
    """

    def __init__(
        self,
        model: pm.Model,
        submodel: Submodel,
        assigned: Collection[Tensor] | None = None,
        terms: Terms | None = None,
    ) -> None:
        self.terms = terms = terms or Terms(model)
        self.model, self.submodel, self.spec = model, submodel, submodel.spec
        assigned = set(model.free_RVs) if assigned is None else assigned
        own = {model[name] for name in submodel.names if name in model.named_vars}.intersection(
            model.basic_RVs
        )
        self.own = own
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
        self.watched = [name for name, v in self.owned.items() if not own.issuperset(terms.children[v])]
        self.outer_parents = set().union(*(terms.parents[v] for v in own)) - own
        priors = {name: self.spec.parameters[name].prior for name in self.owned}
        nonconjugate = [
            name
            for name, prior in priors.items()
            if isinstance(prior, NonconjugatePrior) and prior.needs_correction
        ]
        self.live = [name for name in nonconjugate if self._conjugate(name, own)]
        # A variable that another step samples still has its prior here, and that may depend on ours.
        self.borrowed = [
            name
            for name in self.pinned
            if submodel.name(self.spec.parameters[name].raw_name) in submodel.names
        ]
        changed = not self.intact or bool(self.borrowed)
        self.inexact = [
            n
            for n in self.owned
            if changed or n in self.watched or (n in nonconjugate and n not in self.live)
        ]
        left = [self.spec.parameters[name] for name in self.inexact]
        fit = left and not (changed or self.watched) and all(map(correctable, left))
        self.usage = usage_of(self.spec, left) if fit else None
        self.usual, self.inexact = ([], self.inexact) if self.usage is None else (self.inexact, [])

    @classmethod
    def of_all(cls, model: pm.Model, assigned: Collection[Tensor] | None = None) -> list[Self]:
        """The roles in each of a model's submodels."""
        terms, assigned = Terms(model), set(model.free_RVs if assigned is None else assigned)
        return [cls(model, submodel, assigned, terms) for submodel in submodels(model).values()]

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
            and not self.terms.parents[variable] & own
        )

    @property
    def exact(self) -> bool:
        """Whether the kernels' draws need no correction by PyMC's density."""
        return not self.inexact

    @property
    def separable(self) -> bool:
        """Whether the kernels still know the likelihood, so that only the terms on the `inexact` ones are lacking."""
        exogenous = tuple(f"{name}_" for name in self.spec.exogenous)
        known = not any(self.spec.parameters[n].latent or n.startswith(exogenous) for n in self.inexact)
        return known and self.intact and not self.borrowed

    @property
    def isolated(self) -> bool:
        """Whether its posterior and evidence would be the same were it the whole model."""
        return self.intact and not (self.watched or self.outer_parents or self.pinned)

    @property
    def whole(self) -> bool:
        """Whether the model has nothing else."""
        named = {v.name for v in (*self.model.basic_RVs, *self.model.potentials)}
        return self.isolated and named == set(self.submodel.names)
