"""Compiled updates of one vector of regimes given the rest of a point."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import random_generator_type

from .._types import Floats, Ints, Tensor, Values
from .density import Conditional, Density
from .kinds import Markov, Regimes


class PointFunction:
    """Some tensors as a compiled function of a point, from which it takes the values that it needs."""

    def __init__(self, model: pm.Model, outputs: Sequence[Tensor], options: Mapping[str, Any]) -> None:
        needed = set(ancestors(outputs))
        inputs = [each for each in model.value_vars if each in needed]
        self.dtypes = {each.name: each.dtype for each in inputs}
        with model:  # its check_bounds
            self.function = compile_graph(inputs, list(outputs), random_seed=0, **options)
        self.function.trust_input = True

    def __call__(self, point: Values) -> Any:
        return self.function(*[np.asarray(point[name], dtype) for name, dtype in self.dtypes.items()])


class Sampler(ABC):
    """Updates some regimes in a point, and then the missing observations that were left out."""

    def __init__(self, conditional: Conditional) -> None:
        model = conditional.model
        self.regimes = conditional.regimes
        self.missing = [model.rvs_to_values[each].name for each in conditional.missing]
        if self.missing:
            self.names = [each.name for each in model.value_vars]
            generators = [random_generator_type() for _ in self.missing]
            drawn = [_drawn(model, x, rng) for x, rng in zip(conditional.missing, generators, strict=True)]
            self.draw_missing = pytensor.function(
                [*model.value_vars, *(pytensor.In(each, mutable=True) for each in generators)],
                drawn,
                mode=conditional.options.get("mode"),
                on_unused_input="ignore",
            )

    @abstractmethod
    def _move(self, point: Values, rng: np.random.Generator) -> tuple[Values, float]:
        """A point with new regimes, and the share of proposals that were accepted."""

    @abstractmethod
    def possible(self, point: Values) -> bool:
        """Whether the terms allow the regimes of a point."""

    def update(self, point: Values, rng: np.random.Generator) -> tuple[Values, float]:
        """The new point, and the share of proposals that were accepted."""
        point, accepted = self._move(point, rng)
        if self.missing:
            drawn = self.draw_missing(*(point[name] for name in self.names), *rng.spawn(len(self.missing)))
            point = point | dict(zip(self.missing, drawn, strict=True))
        return point, accepted


def _drawn(model: pm.Model, variable: Tensor, rng: Tensor) -> Tensor:
    """A variable's value, drawn given those of its parents."""
    inputs = [rng, *model.replace_rvs_by_values(variable.owner.inputs[1:])]
    drawn, transform = variable.owner.op.make_node(*inputs).outputs[1], model.rvs_to_transforms[variable]
    return drawn if transform is None else transform.forward(drawn, *inputs)


class ExactSampler(Sampler):
    """Draws from the conditional law, by one pass forward and one back."""

    def __init__(self, conditional: Conditional) -> None:
        super().__init__(conditional)
        outputs = [conditional.log_likelihood[0], *conditional.parameters]
        self.inputs = PointFunction(conditional.model, outputs, conditional.options)

    def possible(self, point: Values) -> bool:
        path = self.regimes.path(point)
        return bool(np.isfinite(self.inputs(point)[0][np.arange(len(path)), path]).all())

    def _move(self, point: Values, rng: np.random.Generator) -> tuple[Values, float]:
        log_likelihood: Floats
        log_likelihood, *parameters = self.inputs(point)
        if (values := self.regimes.draw(log_likelihood, parameters, rng)) is None:
            impossible = np.flatnonzero(~np.isfinite(log_likelihood).any(axis=1))
            raise pm.exceptions.SamplingError(
                f"No value of {self.regimes.name} is possible at the other variables' values"
                + (f": no regime gives row {impossible[0]} a finite density. " if len(impossible) else ". ")
                + "Check that the model allows the data, or start the chains elsewhere with initvals."
            )
        return point | values, 1.0


class MetropolisSampler(Sampler):
    """For terms that mix the rows. Each proposal is reversible for the prior, so the other terms decide on it."""

    def __init__(self, conditional: Conditional) -> None:
        super().__init__(conditional)
        model, regimes = conditional.model, conditional.regimes
        terms = model.logp([model[name] for name in conditional.terms])
        self.density = PointFunction(model, [terms], conditional.options)
        prior = model.logp([model[name] for name in regimes.variables])
        self.prior = PointFunction(model, [prior, *conditional.parameters], conditional.options)
        # A stretch of a Markov chain averages three rows, so this reaches most rows in each step. The limits are
        # judgements: each proposal costs a pass over all the rows.
        markov = isinstance(regimes, Markov)
        self.proposals = min(regimes.rows.length // 2 + 1, 500) if markov else 10 * (regimes.count - 1)

    def _log_density(self, point: Values) -> float:
        value = float(self.density(point)[0])
        return -np.inf if np.isnan(value) else value

    def possible(self, point: Values) -> bool:
        return self._log_density(point) > -np.inf

    def _move(self, point: Values, rng: np.random.Generator) -> tuple[Values, float]:
        (prior, *parameters), current, accepted = self.prior(point), self._log_density(point), 0
        values = {name: point[name] for name in self.regimes.variables}
        if not np.isfinite(prior):
            values = self.regimes.draw_from_prior(parameters, rng)
            current = self._log_density(point | values)
        for _ in range(self.proposals):
            proposal = self.regimes.propose(values, parameters, rng)
            proposed = self._log_density(point | proposal)
            if current == -np.inf or proposed - current > -rng.standard_exponential():
                values, current, accepted = proposal, proposed, accepted + 1
        return point | values, accepted / self.proposals


def sampler_for(conditional: Conditional) -> Sampler:
    """The exact sampler, if the terms allow it."""
    return ExactSampler(conditional) if conditional.rows else MetropolisSampler(conditional)


def possible_path(model: pm.Model, regimes: Regimes) -> Ints | None:
    """A path that the model allows at its starting point, if that rules out the one that it has."""
    options, point = {"mode": "FAST_COMPILE"}, model.initial_point(0)
    with (
        np.errstate(all="ignore"),
        contextlib.suppress(ValueError, NotImplementedError, pm.exceptions.SamplingError),
    ):
        if PointFunction(model, [model.logp()], options)(point)[0] == -np.inf:
            (own,) = (each for each in Density(model, options, point).conditionals if each.regimes is regimes)
            return regimes.path(sampler_for(own).update(point, np.random.default_rng(0))[0])
    return None
