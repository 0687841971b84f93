"""Users' priors: checked, and turned into the kernels' own kinds wherever that is exact."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from .._pymc_internals import (
    change_dist_size,
)
from .._types import Array, Floats, Tensor, Values
from ..exceptions import Refusal
from .built_in_priors import Beta, BuiltIn, Gamma, InverseGamma, LogNormal, Uniform
from .point_masses import check_continuous
from .priors import Categorical, Fixed, Normal, Prior
from .pymc_distributions import (
    evaluate,
    family_of,
    from_recipe,
    in_words,
    is_random,
    recipe_of,
    truncated_to,
)


@dataclass(frozen=True)
class NonconjugatePrior(Prior, kind="Foreign"):
    """A user's prior that is not of the kernels' own kinds. The names of its fields are those in saved fits.

    Attributes
    ----------
    role : what the user gave: a "distribution", a "variable" that then is the parameter, or an "object" such as a
        pymc-extras ``Prior``
    text : its description
    stand_in : a prior of the kernels' own kind, under which they make their proposals
    recipe : its family, parameters and limits as plain data, if they are constants
    low, high : the parameter's range, to which it is truncated; None for no limit
    source : the very thing that the user gave. It is not saved, so a reloaded fit has only the recipe.
    """

    role: str
    text: str
    stand_in: Prior
    recipe: dict[str, Any] | None = None
    low: float | None = None
    high: float | None = None
    source: Any = None

    @cached_property
    def built_in(self) -> BuiltIn | None:
        """The same prior as plain numbers, if it is a built-in distribution with constant parameters."""
        found = None if self.recipe is None else BuiltIn.of(self.recipe, *self.bounds)
        return found if found is not None and found.computable else None

    @property
    def working(self) -> Prior:
        """A parameter with no conjugate prior is slice sampled, so the kernels can take any built-in one as it is."""
        general = isinstance(self.stand_in, Beta | Gamma | LogNormal | Uniform)
        return self.built_in if general and self.built_in is not None else self.stand_in

    @property
    def needs_correction(self) -> bool:
        """Whether the kernels' `working` prior is only an approximation."""
        return self.working is not self and self.working is not self.built_in

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high

    @cached_property
    def base(self) -> Tensor:
        """The user's distribution, renormalised to the parameter's range."""
        if self.source is None and self.recipe is None:
            raise Refusal(
                f"The prior {self.text} could not be saved with the fit. Build the model again and pass it as model=."
            )
        created = self.role == "object" and self.recipe is not None
        dist = from_recipe(self.recipe or {}) if self.source is None or created else self.source
        return truncated_to(dist, *self.bounds)

    @property
    def elementwise(self) -> bool:
        return self.built_in is not None or (self.recipe is not None and self.base.owner.op.ndim_supp == 0)

    def dist(self, shape: tuple[int, ...], given: Values) -> Tensor:
        return change_dist_size(self.base, shape[: len(shape) - self.base.owner.op.ndim_supp])

    def log_density(self, value: Array, given: Values) -> Floats:
        if self.built_in is not None:
            return self.built_in.log_density(value, given)
        with np.errstate(all="ignore"):
            return evaluate(pm.logp(self.base, pt.as_tensor(np.asarray(value, float))))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], given: Values) -> Array:
        if self.built_in is not None:
            return self.built_in.draw(rng, shape, given)
        return np.asarray(pm.draw(self.dist(shape, given), random_seed=rng, mode="FAST_COMPILE"))

    def describe(self) -> str:
        return self.text

    def to_dict(self) -> dict[str, Any]:
        return Prior.to_dict(replace(self, source=None))


def _native(recipe: dict[str, Any], like: Prior, low: float, high: float) -> Prior | None:
    """The same prior as one of the kernels' own, if they take that kind where the default is ``like``."""
    family, parameters, limits = recipe["family"], recipe["parameters"], recipe["limits"]
    if isinstance(like, Normal | InverseGamma):
        return type(like)(*parameters) if family == type(like).__name__ and not limits else None
    if not isinstance(like, Beta | Gamma | LogNormal | Uniform) or any(
        np.size(value) > 1 for value in (*parameters, *limits)
    ):
        return None
    numbers = [value.item() for value in parameters]
    if limits:
        low, high = max(low, limits[0].item()), min(high, limits[1].item())
    if family == "Uniform":
        return Uniform(max(low, numbers[0]), min(high, numbers[1]))
    if family == "Beta" and isinstance(like, Beta) and not limits:
        return Beta(*numbers)
    if family == "LogNormal" and isinstance(like, LogNormal) and not limits:
        return LogNormal(*numbers)
    if family in ("Gamma", "Exponential") and low >= 0:
        return Gamma(
            numbers[0] if family == "Gamma" else 1.0, 1 / numbers[-1], low, high if high < np.inf else None
        )
    return None


def _created_alone(source: Any) -> Tensor | None:
    """The distribution that an object creates, if that is one scalar variable and needs no enclosing model."""
    with pm.Model(model=None) as scratch:
        try:
            variable = copy.deepcopy(source).create_variable("prior")
        except (KeyError, ValueError):  # it has dims, which only the real model knows
            return None
    alone = scratch.free_RVs == [variable] and variable.ndim == 0
    return variable if alone and recipe_of(variable) is not None else None


def _stand_in(prior: NonconjugatePrior, shape: tuple[int, ...], like: Prior) -> Prior:
    """A prior of the kernels' own kind, near enough to the user's to make good proposals."""
    if not isinstance(like, Normal):
        return like
    if prior.role != "distribution" and prior.recipe is None:
        return Normal(0.0, like.sd)
    # A normal whose two sds reach the farther end of the user's central 95%. Rough quantiles are enough.
    draws = prior.draw(np.random.default_rng(0), (400, *shape), {})
    lower, middle, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    return Normal(middle, np.maximum(upper - middle, middle - lower) / 2)


def _check_shape(name: str, variable: Tensor, shape: tuple[int, ...]) -> None:
    found = (
        variable.type.shape
        if None not in variable.type.shape
        else tuple(variable.shape.eval(mode="FAST_COMPILE"))
    )
    if len(found) > len(shape) or any(
        a not in (1, b) for a, b in zip(found[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(
            f"The prior on {name} has shape {tuple(map(int, found))}, but {name} has shape {shape}. "
            "Give a scalar prior, or one that broadcasts to that shape."
        )


def _check_mass(name: str, prior: Prior, shape: tuple[int, ...]) -> None:
    """Refuse impossible parameters, and a prior with no mass in the parameter's range."""
    low, high = prior.bounds
    with np.errstate(all="ignore"):
        try:
            density = prior.log_density(prior.draw(np.random.default_rng(0), shape, {}), {})
        except (ValueError, OverflowError, pm.distributions.truncated.TruncationError):
            density = np.array(np.nan)
    if not low < high or np.isnan(density).any() or np.all(density == -np.inf):
        raise ValueError(
            f"The prior on {name}, {prior.describe()}, has impossible parameters or no mass where {name} can lie."
        )


def _over_candidates(name: str, dist: Any, like: Categorical, shape: tuple[int, ...]) -> Categorical:
    """A discrete distribution, renormalised over the candidates that the options allow."""
    if not isinstance(dist, pt.TensorVariable) or not is_random(dist) or dist.name or recipe_of(dist) is None:
        raise TypeError(
            f"The prior on {name} must be a discrete distribution with constant parameters, such as "
            "pm.Poisson.dist(2). A dict in the option itself gives any weights."
        )
    _check_shape(name, dist, shape)
    allowed = like.table(shape) > 0
    logs = [np.broadcast_to(evaluate(pm.logp(dist, value)), shape) for value in range(allowed.shape[-1])]
    weights = np.exp(np.stack(logs, axis=-1)) * allowed
    if not np.all(weights.sum(axis=-1) > 0):
        raise ValueError(f"The prior on {name} has no mass on its candidates, {like.describe()}.")
    return Categorical(weights / weights.sum(axis=-1, keepdims=True))


def interpret(
    name: str, given: Any, shape: tuple[int, ...], like: Prior, within: tuple[float, float]
) -> Prior:
    """The prior that a user means by ``given``, for a parameter whose default is ``like`` and range ``within``."""
    if isinstance(like, Categorical):
        return _over_candidates(name, given, like, shape)
    low, high = (None if np.isinf(end) else end for end in within)
    if hasattr(given, "create_variable"):
        alone = _created_alone(given)
        recipe = None if alone is None else recipe_of(alone)
        prior = NonconjugatePrior("object", str(given), like, recipe, low, high, copy.deepcopy(given))
        return replace(prior, stand_in=_stand_in(prior, shape, like))
    if not isinstance(given, pt.TensorVariable):
        raise TypeError(
            f"The prior on {name} must be a distribution such as pm.Normal.dist(0, 1), a variable of the "
            f"enclosing model, or a pymc-extras Prior, not {given!r}."
        )
    _check_shape(name, given, shape)
    model = pm.Model.get_context(error_if_none=False)
    known = set() if model is None else set(model.root.named_vars.values())
    for node in ancestors([given], blockers=known):
        if is_random(node) and node not in known and (node.name or not is_random(given)):
            raise ValueError(
                f"The prior on {name} uses {node.name or 'a distribution'}, which is no variable of the enclosing "
                "model. Call the factory inside that `with pm.Model():` block, with a name."
            )
    if is_random(given) and "float" in given.dtype:
        check_continuous(name, given, known, within)
    if given in known or not is_random(given):
        return NonconjugatePrior(
            "variable", f"the variable {given.name or 'given'}", Fixed(0.0), None, low, high, given
        )
    if "int" in given.dtype or family_of(given.owner.op) in ("Flat", "HalfFlat"):
        raise ValueError(
            f"The prior on {name} must be continuous and proper, such as a wide normal or inverse gamma."
        )
    recipe = recipe_of(given)
    found = recipe and _native(recipe, like, *within)
    if not found:
        found = NonconjugatePrior("distribution", in_words(given, known), like, recipe, low, high, given)
        try:
            found = replace(found, stand_in=_stand_in(found, shape, like))
            found.base  # noqa: B018 - building it shows now whether PyMC can truncate it
        except NotImplementedError as error:
            raise ValueError(
                f"PyMC cannot draw from the prior on {name}, or renormalise it to {within}: {error}"
            ) from error
    if recipe:
        _check_mass(name, found, shape)
    return found
