"""Between the kernels' flat states, (..., size), and variables by name, in NumPy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Array, Floats, Tensor, Values
from .parameter import Parameter
from .priors import Normal, Prior
from .spec import Spec


def read(parameter: Parameter, states: Floats) -> Array:
    """A parameter's raw values."""
    value = states[..., parameter.slots]
    return np.asarray(np.sqrt(value) if parameter.squared else value)


def write(parameter: Parameter, states: Floats, value: Any) -> None:
    """Set a parameter's raw values."""
    states[..., parameter.slots] = np.square(value) if parameter.squared else value


def pack(spec: Spec, public: Mapping[str, Array], shape: tuple[int, ...]) -> Floats:
    """The kernels' states, from the posterior's variables."""
    states = spec.blank_states(shape)
    for parameter in spec.sampled:
        write(parameter, states, parameter.clean(public[parameter.name], np))
    spec.law.fill_derived(states)
    if spec.vector:
        return states
    gaps = spec.adjustment.gaps
    closing = spec.slots.y_missing[np.searchsorted(spec.gaps, gaps.closing)]
    states[..., closing] = gaps.close(read(spec.gap_parameter, states))
    return states


def values_of(spec: Spec, states: Floats) -> Values:
    """Every parameter, known ones too, with harmless numbers for what a draw lacks."""
    values: Values = {}
    for name, parameter in spec.parameters.items():
        values[name] = parameter.clean(parameter.public(read(parameter, states), values, np), np)
    return values


def zeroed(spec: Spec, states: Floats) -> Floats:
    """Raw states as the kernels must have them: a coefficient that is left out is 0, not a draw from its prior."""
    optional = [p for p in spec.sampled if p.used is not None]
    values, states = values_of(spec, states) if optional else {}, states.copy()
    for parameter in optional:
        assert parameter.used is not None
        write(parameter, states, np.where(parameter.used(values), read(parameter, states), 0.0))
    spec.law.fill_derived(states)
    return states


def dispersed(spec: Spec, rng: np.random.Generator) -> Floats:
    """A dispersed start: the structure from its prior, and coefficients near their prior means."""
    state, chosen = spec.blank_states(), spec.starting_values(rng)
    for parameter in spec.sampled:
        prior, value = parameter.prior.working, chosen.get(parameter.name)
        if value is None and not parameter.predicted:
            with np.errstate(all="ignore"):
                given = values_of(spec, state)
            drawn = [
                prior.draw(rng, parameter.shape, given) for _ in range(9 if isinstance(prior, Normal) else 1)
            ]
            value = np.median(drawn, axis=0)
        write(parameter, state, 0.0 if value is None else value)
    return zeroed(spec, state)


def sigma_or_variance(noise: Parameter, public: Tensor, xp: Any) -> tuple[str, Tensor]:
    """``sigma`` from ``variance``, or the reverse."""
    clean = noise.clean(public, xp)
    name, value = ("variance", clean**2) if noise.squared else ("sigma", xp.sqrt(clean))
    return name, value if noise.present is None else xp.where(xp.isnan(public), np.float64("nan"), value)


def public_of(spec: Spec, states: Floats) -> dict[str, tuple[Array, tuple[str, ...]]]:
    """The posterior's variables, with their dims."""
    values = values_of(spec, states)
    public = {name: p.public(values[name], values, np) for name, p in spec.parameters.items()}
    found = {p.name: (public[p.name], p.dims) for p in spec.sampled}
    if spec.vector:
        return found | spec.derive(public, np)
    noise = spec.law.scale_parameter
    name, public[name] = sigma_or_variance(noise, public[noise.name], np)
    if len(spec.gaps) and not spec.latent:
        found["y_missing"] = (spec.adjustment.imputed(values[spec.gap_parameter.name]), ("gap",))
    return found | {name: (public[name], noise.dims)} | spec.derive(public, np)


def draw_predicted(spec: Spec, states: Floats, rng: np.random.Generator) -> None:
    """Draw, in place, the parameters that are `Parameter.predicted`."""
    for parameter in (p for p in spec.sampled if p.predicted):
        shape = states.shape[:-1] + parameter.shape
        write(parameter, states, parameter.prior.draw(rng, shape, values_of(spec, states)))


def redraw_unused(spec: Spec, states: Floats, priors: Mapping[str, Prior], rng: np.random.Generator) -> None:
    """Draw, in place, what the structure does not use from its prior, which is its full conditional."""
    draw_predicted(spec, states, rng)
    if not any(p.masked for p in spec.sampled):
        return
    values = values_of(spec, states)
    for parameter in spec.sampled:
        if parameter.masked and parameter.name in priors:
            raw = read(parameter, states)
            fresh = priors[parameter.name].draw_unused(rng, raw.shape, values)
            write(parameter, states, np.where(parameter.active(values, raw.shape), raw, fresh))


def log_prior(spec: Spec, states: Floats, priors: Mapping[str, Prior], *, unused: bool) -> Floats:
    """The log density of the parameters in ``priors``, with or without the elements that are ``unused``."""
    values, total = values_of(spec, states), np.zeros(states.shape[:-1])
    for name, prior in priors.items():
        parameter = spec.parameters[name]
        raw = read(parameter, states)
        terms = prior.log_density(raw, values)
        if not unused:
            terms = np.where(parameter.active(values, raw.shape), terms, 0.0)
        total += terms.reshape(*total.shape, -1).sum(axis=-1)
    return total
