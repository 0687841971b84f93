"""Users' priors: checked, and turned into the kernels' own kinds wherever that is exact."""

import copy
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from .._pymc_internals import (
    CensoredRV,
    DiracDeltaRV,
    SymbolicRandomVariable,
    TruncatedRV,
    change_dist_size,
    default_transform,
)
from .._types import Array, Floats, Tensor, Values
from .._warn import warn
from ..exceptions import BayestsWarning, Refusal
from .built_in_priors import Beta, BuiltIn, Gamma, InverseGamma, LogNormal, Uniform
from .priors import Categorical, Fixed, Normal, Prior, show

WHOLE_LINE = (-np.inf, np.inf)
POINT_MASS_ADVICE = (
    "To keep within limits, use pm.Truncated. To let a lag drop out, give it a continuous prior and leave the order or "
    "the lags unknown."
)
_NEGLIGIBLE_MASS = 1e-12  # a judgement: only data that contradict the prior could make such a point probable


def is_random(variable: Tensor) -> bool:
    """Whether a variable is the output of a distribution."""
    return variable.owner is not None and isinstance(
        variable.owner.op, RandomVariable | SymbolicRandomVariable
    )


def evaluate(variable: Tensor) -> Array:
    """The value of a graph without inputs, with no compilation."""
    if isinstance(variable, pytensor.graph.Constant):
        return np.asarray(variable.data)
    return np.asarray(pytensor.function([], variable, mode=pytensor.compile.Mode("py", None))())


def _constants(tensors: Any) -> list[Array] | None:
    """The values of some tensors, unless a random variable or `pm.Data` enters them."""
    for node in ancestors(tensors):
        if is_random(node) or (node.owner is None and not isinstance(node, pytensor.graph.Constant)):
            return None
    return [evaluate(tensor).astype(float if "float" in tensor.dtype else int) for tensor in tensors]


def family_of(op: Any) -> str | None:
    """The name of the PyMC distribution that an Op belongs to."""
    for name in pm.distributions.__all__:
        if getattr(getattr(pm, name, None), "rv_type", None) is type(op):
            return str(name)
    return None


def _recipe(dist: Tensor) -> dict[str, Any] | None:
    """A distribution as plain data, if it is of a named family with constant parameters."""
    node, limits = dist.owner, []
    if isinstance(node.op, TruncatedRV):
        node, limits = node.op.base_rv_op.make_node(*node.inputs[:-2]), node.inputs[-2:]
    family = family_of(node.op)
    if family is None or getattr(node.op, "ndim_supp", 0) > 1:
        return None
    try:
        parameters = node.op.dist_params(node)
    except (TypeError, ValueError):  # an Op with no signature, such as a mixture, cannot list its parameters
        return None
    values = _constants([*parameters, *limits])
    if values is None:
        return None
    return {"family": family, "parameters": values[: len(parameters)], "limits": values[len(parameters) :]}


def in_words(dist: Tensor, known: Collection[Tensor]) -> str:
    """A distribution with its parameters or, unless those are constants, with the ``known`` variables in them."""
    if (recipe := _recipe(dist)) is None:
        names = sorted({str(each.name) for each in ancestors(dist.owner.inputs, known) if each in known})
        return f"{family_of(dist.owner.op) or dist.owner.op} of {', '.join(names)}".removesuffix(" of ")
    family, parameters, limits = recipe["family"], recipe["parameters"], recipe["limits"]
    if family in ("Gamma", "Exponential"):  # the Op holds a scale, where the user wrote a rate
        parameters = [*parameters[:-1], 1 / parameters[-1]]
    text = f"{family}({', '.join(map(show, parameters))})"
    return text + (" on ({}, {})".format(*map(show, limits)) if limits else "")


def _from_recipe(recipe: dict[str, Any]) -> Tensor:
    parameters = [pt.as_tensor(np.asarray(value)) for value in recipe["parameters"]]
    # These are the Op's parameters, not always those of the family's own `dist`, so go by the base class.
    plain = pm.distributions.Distribution.dist.__func__(getattr(pm, recipe["family"]), parameters)
    return pm.Truncated.dist(plain, *map(np.asarray, recipe["limits"])) if recipe["limits"] else plain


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
        dist = _from_recipe(self.recipe or {}) if self.source is None or created else self.source
        return _truncated(dist, *self.bounds)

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


def support(dist: Tensor) -> tuple[float, float]:
    """Limits that a distribution surely keeps within, as its default transform shows them."""
    transform = default_transform(dist.owner.op, dist)
    if getattr(transform, "name", None) == "interval":
        ends = transform.args_fn(*dist.owner.inputs)
        low, high = (None if end is None else _constants([pt.as_tensor(end)]) for end in ends)
        return float(np.min(low or -np.inf)), float(np.max(high or np.inf))
    return {"log": (0, np.inf), "logodds": (0, 1)}.get(getattr(transform, "name", ""), WHOLE_LINE)


def _truncated(dist: Tensor, low: float, high: float) -> Tensor:
    """A distribution renormalised to a range, if it can spill outside it."""
    least, most = support(dist)
    if least >= low and most <= high:
        return dist
    if isinstance(dist.owner.op, TruncatedRV):
        *inputs, lower, upper = dist.owner.inputs
        base = dist.owner.op.base_rv_op.make_node(*inputs).default_output()
        return pm.Truncated.dist(base, pt.maximum(lower, low), pt.minimum(upper, high))
    return pm.Truncated.dist(dist, low if low > -np.inf else None, high if high < np.inf else None)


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
    return variable if alone and _recipe(variable) is not None else None


def _repeated_draws(dist: Tensor) -> list[float]:
    """The values that are drawn more than once, which is how a distribution of the user's making shows a point mass."""
    try:
        draws = pm.draw(change_dist_size(dist, 2000, expand=True), random_seed=0, mode="FAST_COMPILE")
    except NotImplementedError:
        return []
    ordered = np.sort(draws, axis=0)
    return ordered[1:][ordered[1:] == ordered[:-1]].tolist()  # type: ignore[no-any-return]


def point_masses(dist: Tensor, known: Collection[Tensor] = ()) -> list[float]:
    """The values at which a distribution may have a point mass, with NaN for one that is not a constant.

    ``known`` are the model's variables, which as parameters of the distribution give it none.
    """
    found = _repeated_draws(dist) if type(dist.owner.op).__name__.startswith("Custom") else []
    parts = [dist, *(each for each in ancestors(dist.owner.inputs, blockers=known) if each not in known)]
    for node in (part.owner for part in parts if is_random(part)):
        if isinstance(node.op, CensoredRV | DiracDeltaRV):
            for place in node.inputs[-2:] if isinstance(node.op, CensoredRV) else node.inputs[-1:]:
                found += np.ravel(_constants([place]) or np.nan).tolist()
    return [value for value in np.unique(found).tolist() if not np.isinf(value)]


def _negligible(dist: Tensor, value: float) -> bool:
    """Whether a distribution is censored so far out, or so far beyond its support, that it might as well not be."""
    if not isinstance(dist.owner.op, CensoredRV):
        return False
    uncensored, *limits = dist.owner.inputs
    if _recipe(uncensored) is None or _constants(limits) is None:
        return False
    with np.errstate(all="ignore"):
        return bool(np.all(evaluate(pm.logp(dist, np.float64(value))) < np.log(_NEGLIGIBLE_MASS)))


def check_continuous(
    name: str, dist: Tensor, known: Collection[Tensor] = (), within: tuple[float, float] = WHOLE_LINE
) -> None:
    """Warn of a point mass ``within`` the parameter's range, on which no move of a continuous sampler ever lands.

    Whether that matters depends on the data, so it is `_sampling.point_masses` that can refuse it.
    """
    if isinstance(dist.owner.op, DiracDeltaRV):
        if dist in known:  # the variable never leaves its value, which is right
            return
        raise ValueError(
            f"The prior on {name} is a point mass, which the sampler cannot draw. To fix {name}, give "
            f'priors={{"{name}": pm.math.constant(value)}}.'
        )
    inside = [x for x in point_masses(dist, known) if np.isnan(x) or within[0] < x < within[1]]
    if not all(_negligible(dist, value) for value in inside):
        warn(
            f"The prior on {name} has a point mass, as a censored or hurdle distribution does, and the sampler never "
            f"draws it. The fit is right only if the data rule that value out. {POINT_MASS_ADVICE}",
            BayestsWarning,
        )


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
    if not isinstance(dist, pt.TensorVariable) or not is_random(dist) or dist.name or _recipe(dist) is None:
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
        recipe = None if alone is None else _recipe(alone)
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
    recipe = _recipe(given)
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
