"""A model's log density as a function of its regimes: each one's conditional law, and the sum over them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from .._model.pymc_distributions import evaluate
from .._model.row_terms import RowsMixed, RowTerms, reached, rewrite
from .._types import Tensor, Values
from .chain import log_sum
from .kinds import Marked, Markov, Regimes, Thresholds, free_regimes
from .rows import CarriedOn


def check_rows(model: pm.Model, regimes: Regimes) -> None:
    """Refuse to sample regimes whose rows are no longer those that their prior was worked out from."""
    for node in {each.owner for each in ancestors(model.deterministics) if each.owner}:
        if isinstance(node.op, CarriedOn) and node.op.rows is regimes.rows:
            same = regimes.rows.unchanged(node.inputs[1])
        elif isinstance(regimes, Thresholds) and node.op == Marked(regimes) and node.inputs[0].ndim == 2:
            same = np.array_equal(evaluate(node.inputs[0]), regimes.z)
        else:
            continue
        if not same:
            raise ValueError(
                f"The {'values of z' if isinstance(regimes, Thresholds) else 'rows'} of {regimes.name} have changed "
                "since the model was built, and its prior was worked out from the first ones. New ones serve for "
                "predictions. To fit them, build the model again; or set the first ones back."
            )


class Conditional:
    """The law of some regimes given the rest of the model.

    Attributes
    ----------
    terms : the log densities of the other variables and Potentials that depend on them, by name
    missing : the missing observations among those that nothing else reads. Their terms integrate to 1 and are left
        out, or an imputed value would hold its row in the regime that it was drawn from.
    rows : the terms row by row, unless `obstacle` says why there is no such thing
    """

    def __init__(self, density: "Density", regimes: Regimes) -> None:
        model = density.model
        self.model, self.regimes, self.options = model, regimes, density.options
        if lacking := [
            name for name in regimes.variables if model.named_vars.get(name) not in model.free_RVs
        ]:
            raise ValueError(
                f"{lacking[0]} has been fixed, but the other variable of {regimes.name} has not. Fix both or, to "
                "choose the column that switches, give that one alone as z."
            )
        check_rows(model, regimes)
        self.values = [model.rvs_to_values[model[name]] for name in regimes.variables]
        others = {name: term for name, term in density.terms.items() if name not in regimes.variables}
        self.path, others = self._in_terms_of_path(others)
        moving = reached([self.path, *self.values], list(others.values()))
        self.missing = [each for each in density.unread_missing if others[each.name] in moving]
        left_out = {each.name for each in self.missing}
        self.terms = {name: term for name, term in others.items() if term in moving and name not in left_out}
        self.parameters = model.replace_rvs_by_values(regimes.parameters(model))
        self.rows: RowTerms | None = None
        self.obstacle = ""
        try:
            self.rows = self._by_row(density.point)
        except RowsMixed as reason:
            self.obstacle = str(reason)

    def _in_terms_of_path(self, terms: dict[str, Tensor]) -> tuple[Tensor, dict[str, Tensor]]:
        markov = isinstance(self.regimes, Markov)
        path = self.values[0] if markov else pt.vector(dtype="int64", shape=(self.regimes.rows.length,))

        def rule(node: Apply) -> list[Tensor] | None:
            if isinstance(node.op, CarriedOn) and node.op.rows is self.regimes.rows:
                return [path, *node.inputs[3:]]
            return [path] if node.op == Marked(self.regimes) and node.inputs[0].ndim == 1 else None

        return path, dict(zip(terms, rewrite(list(terms.values()), rule, self.values), strict=True))

    def _by_row(self, point: Values) -> RowTerms:
        for value in self.values:
            for name, term in self.terms.items():
                if value is not self.path and term in reached([value], [term]):
                    raise RowsMixed(f"{name} depends on {value.name} itself")
        values = {each: point[each.name] for each in self.model.value_vars}
        name, count = self.regimes.name, self.regimes.count
        try:  # in the last regime, since compiled code would read past the end of a short parameter in silence
            return RowTerms(
                self.terms, self.path, values | {self.path: np.full(self.regimes.rows.length, count - 1)}
            )
        except IndexError as error:
            raise ValueError(
                f"The model cannot be evaluated with {name} = {count - 1}: {str(error).splitlines()[0]}. "
                f"Whatever {name} indexes needs a value for each of its {count} regimes, as with shape={count}."
            ) from error

    @cached_property
    def log_likelihood(self) -> tuple[Tensor, Tensor]:
        """That of each row under each regime, and the rest of `terms`."""
        assert self.rows is not None
        columns = [self.rows.by_row(k) for k in range(self.regimes.count)]
        return pt.stack([column for column, _ in columns], axis=1), columns[0][1]

    def log_sum(self, tilt: Tensor = 0.0) -> Tensor:
        """Its prior and its `terms`, summed over the regimes. ``tilt`` is added to each row's log likelihood."""
        by_row, rest = self.log_likelihood
        logs = [log_sum(by_row + tilt, chain) for chain in self.regimes.chains(*self.parameters)]
        return rest + (logs[0] if len(logs) == 1 else pt.logsumexp(pt.stack(logs)))


class Density:
    """The terms of a model's log density by name, and the `Conditional` of each of its regimes."""

    def __init__(
        self, model: pm.Model, options: Mapping[str, Any] | None = None, point: Values | None = None
    ) -> None:
        self.model, self.options = model, dict(options or {})
        self.point = dict(point or model.initial_point(0))
        variables = [*model.basic_RVs, *model.potentials]
        terms = model.logp(variables, sum=False)
        self.terms = {
            variable.name: pt.as_tensor(term, allow_xtensor_conversion=True)
            for variable, term in zip(variables, terms, strict=True)
        }
        self.unread_missing = [each for each in model.free_RVs if self._is_unread_missing(each)]
        self.conditionals = [Conditional(self, regimes) for regimes in free_regimes(model)]

    def _is_unread_missing(self, variable: Tensor) -> bool:
        if not (variable.name.endswith("_unobserved") and isinstance(variable.owner.op, RandomVariable)):
            return False
        others = [term for name, term in self.terms.items() if name != variable.name]
        return reached([self.model.rvs_to_values[variable]], others).isdisjoint(others)

    def summable(self) -> list[Conditional]:
        """Regimes that can be summed out together, since no two share a term. Markov chains come first."""
        chosen: list[Conditional] = []
        for each in sorted(self.conditionals, key=lambda each: not isinstance(each.regimes, Markov)):
            if each.rows and all(each.terms.keys().isdisjoint(other.terms) for other in chosen):
                chosen.append(each)
        return chosen

    def left(self, conditionals: Sequence[Conditional]) -> list[Tensor]:
        """The free variables that remain once some regimes and their missing observations are summed out."""
        gone = {name for each in conditionals for name in each.regimes.variables}
        gone |= {variable.name for each in conditionals for variable in each.missing}
        return [each for each in self.model.free_RVs if each.name not in gone]

    def summed(self, conditionals: Sequence[Conditional], tilts: Sequence[Tensor] = ()) -> Tensor:
        """The log density of the variables that are `left`."""
        gone = set(self.model.free_RVs) - set(self.left(conditionals))
        inside = {each.name for each in gone}.union(*(each.terms for each in conditionals))
        parts = [term.sum() for name, term in self.terms.items() if name not in inside]
        parts += [each.log_sum(tilts[i] if tilts else 0.0) for i, each in enumerate(conditionals)]
        # Only the shapes of what is gone can still be read.
        values = [self.model.rvs_to_values[each] for each in gone]
        blanks = {x: x.type.filter_variable(np.zeros_like(self.point[x.name], x.dtype)) for x in values}
        return graph_replace(pt.add(0.0, *parts).astype("float64"), blanks, strict=False)
