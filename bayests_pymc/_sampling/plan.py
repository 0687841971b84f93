"""How each parameter of a zoo model is to be sampled, read from the graph of the PyMC model at hand.

The kernels are a Gibbs sampler of the *working posterior*: the zoo model's likelihood as its factory built it, times
each parameter's *working prior*, which is its own prior or a conjugate one in its place (`Prior.working`). The user's
model may differ from that, by a prior, by a term of their own, or by `pm.do`. A move of the kernels is then only a
proposal, which a Metropolis-Hastings step *corrects* by the ratio of the two densities.
"""

from collections.abc import Collection
from functools import cached_property
from typing import Self

import pymc as pm
from pytensor.graph.traversal import ancestors

from .._model.built_in_priors import InverseGamma
from .._model.dependence import usage_of
from .._model.graph import left_out_of_fingerprint
from .._model.latent import OWN_PATH
from .._model.parameter import Parameter
from .._model.priors import Normal
from .._model.pymc_distributions import family_of
from .._model.tags import Submodel, fingerprint, submodels
from .._model.user_priors import NonconjugatePrior
from .._types import Tensor
from .corrector import correctable


class Dependencies:
    """A model's directed graph. Its nodes are the terms of the log density: random variables and Potentials."""

    def __init__(self, model: pm.Model) -> None:
        self.model = model

    @cached_property
    def parents(self) -> dict[Tensor, set[Tensor]]:
        """The random variables that each term depends on directly."""
        variables = set(self.model.basic_RVs)
        inputs = {v: v.owner.inputs for v in self.model.basic_RVs} | {v: [v] for v in self.model.potentials}
        return {
            term: variables.intersection(ancestors(own, blockers=variables)) for term, own in inputs.items()
        }

    @cached_property
    def children(self) -> dict[Tensor, list[Tensor]]:
        """The terms that depend directly on each random variable."""
        found: dict[Tensor, list[Tensor]] = {variable: [] for variable in self.model.basic_RVs}
        for term, parents in self.parents.items():
            for variable in parents:
                found[variable].append(term)
        return found


class SamplingPlan:
    """What the step does with each parameter of one zoo model, given the random variables that it was ``assigned``.

    Every parameter is either `updated` or `conditioned` on. Some of the updated ones are also `hierarchical`, and some
    `corrected`.

    Attributes
    ----------
    updated : dict
        The parameters that the kernels draw, each with its random variable.
    conditioned : dict
        The parameters that the kernels take as given, each with the tensor that holds its value. These are variables
        of the enclosing model, or are sampled by another step, or are set by `pm.do` or `pm.observe`.
    hierarchical : list
        The updated parameters whose prior is conjugate given its hyperparameters, which are read before each sweep.
    corrected : list
        The updated parameters on which the ratio of the model's density to the working posterior depends.
    usage : Usage or None
        Given if the kernels work that ratio out themselves. It says which of those parameters each structure uses.
    variables : set
        The zoo model's random variables, free and observed.
    intact : bool
        Whether its graph is as the factory built it, with no `pm.do` or `pm.observe` since.
    altered : bool
        Whether it is not intact, or another step samples some of its variables. Every parameter is then corrected.
    """

    def __init__(
        self,
        model: pm.Model,
        submodel: Submodel,
        assigned: Collection[Tensor] | None = None,
        graph: Dependencies | None = None,
    ) -> None:
        self.model, self.submodel, self.spec = model, submodel, submodel.spec
        self.graph = graph or Dependencies(model)
        named = {model[name] for name in submodel.names if name in model.named_vars}
        self.variables = named.intersection(model.basic_RVs)
        self.intact = (
            fingerprint(model, submodel, *left_out_of_fingerprint(model, submodel)) == submodel.fingerprint
        )
        self.updated, self.conditioned = self._split(set(model.free_RVs) if assigned is None else assigned)
        # A variable that another step samples still has its prior here, and that may depend on those that we update.
        self.altered = not self.intact or any(
            submodel.name(self.spec.parameters[name].raw_name) in submodel.names for name in self.conditioned
        )
        replaced = [name for name in self.updated if self._has_other_working_prior(name)]
        self.hierarchical = [name for name in replaced if self._conditionally_conjugate(name)]
        self.corrected = [
            name
            for name in self.updated
            if self.altered
            or self._has_outside_children(name)
            or (name in replaced and name not in self.hierarchical)
        ]
        parameters = [self.spec.parameters[name] for name in self.corrected]
        only_priors_differ = not self.altered and not any(map(self._has_outside_children, self.corrected))
        built_in = parameters and only_priors_differ and all(map(correctable, parameters))
        self.usage = usage_of(self.spec, parameters) if built_in else None

    @classmethod
    def of_all(cls, model: pm.Model, assigned: Collection[Tensor] | None = None) -> list[Self]:
        """The plan of each zoo model in a PyMC model."""
        graph, assigned = Dependencies(model), set(model.free_RVs if assigned is None else assigned)
        return [cls(model, submodel, assigned, graph) for submodel in submodels(model).values()]

    def _split(self, assigned: Collection[Tensor]) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """The parameters that are `updated`, and those that are `conditioned` on."""
        latent = {self.submodel.name(p.name) for p in self.spec.sampled if p.latent and self.spec.latent}
        ends = [v for v in self.variables if v in self.model.observed_RVs or v.name in latent]
        in_likelihood = set(ancestors(ends))
        updated, conditioned = {}, {}
        for parameter in self.spec.sampled:
            raw = self.model.named_vars.get(self.submodel.name(parameter.raw_name))
            if raw is None or not (self.intact or raw in in_likelihood):
                conditioned[parameter.name] = self._intervention(parameter)
            elif raw in self.variables and raw in assigned:
                updated[parameter.name] = raw
            else:
                conditioned[parameter.name] = raw
        return updated, conditioned

    def _intervention(self, parameter: Parameter) -> Tensor:
        """What the likelihood reads in place of a parameter whose variable `pm.do` has cut off from it."""
        name = self.submodel.name
        if parameter is self.spec.law.scale_parameter:
            return (
                self.model[name("variance")] ** 0.5 if parameter.squared else self.model[name("sigma")] ** 2
            )
        return self.model[name(parameter.name)]

    def _has_other_working_prior(self, name: str) -> bool:
        prior = self.spec.parameters[name].prior
        return isinstance(prior, NonconjugatePrior) and prior.needs_correction

    def _has_outside_children(self, name: str) -> bool:
        """Whether some term of the enclosing model depends on an updated parameter, and is not in the kernels."""
        return name != OWN_PATH and not self.variables.issuperset(self.graph.children[self.updated[name]])

    @property
    def has_own_likelihood(self) -> bool:
        """Whether the kernels move the path of `latent`. Its likelihood is then in the working posterior."""
        return OWN_PATH in self.updated

    def _conditionally_conjugate(self, name: str) -> bool:
        variable, working = self.updated[name], self.spec.parameters[name].prior.working
        return (
            isinstance(working, Normal | InverseGamma)
            and family_of(variable.owner.op) == type(working).__name__
            and not self.graph.parents[variable] & self.variables
        )

    @property
    def in_kernels(self) -> bool:
        """Whether the kernels do all of the sampling, any correction included, with no need of PyMC's density."""
        return not self.corrected or self.usage is not None

    @property
    def likelihood_in_kernels(self) -> bool:
        """Whether a correction needs of PyMC only the `corrected` parameters' priors, and their children's terms."""
        exogenous = tuple(f"{name}_" for name in self.spec.law.exogenous)
        return not self.altered and not any(
            self.spec.parameters[name].latent or name.startswith(exogenous) for name in self.corrected
        )

    @property
    def isolated(self) -> bool:
        """Whether the zoo model is independent of the rest, and so has the posterior and evidence it would alone."""
        return (
            self.intact
            and not self.spec.adjustment.observation.own
            and not self.conditioned
            and not any(map(self._has_outside_children, self.updated))
            and all(self.graph.parents[variable] <= self.variables for variable in self.variables)
        )

    @property
    def whole(self) -> bool:
        """Whether the PyMC model has no term but the zoo model's."""
        named = {v.name for v in (*self.model.basic_RVs, *self.model.potentials)}
        return self.isolated and named == set(self.submodel.names)

    def describe(self, name: str) -> str:
        """How an updated parameter is sampled, in the words that a fit records."""
        if self.spec.latent and name == self.spec.gap_parameter.name:
            return "Metropolis on blocks of rows, and together with each parameter"
        if not self.corrected:
            return "collapsed Gibbs"
        method = "collapsed proposals, Metropolis-corrected"
        return f"{method} and slice" if name in self.corrected else method
