"""The marginal likelihood of a zoo model, by the most accurate method that is valid for it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels.jit import call
from .._kernels.likelihood import complete, marginal
from .._model import states
from .._model.parameter import Parameter
from .._model.spec import Spec
from .._posterior.fitted_model import FittedModel
from .._types import Floats, Ints
from ..exceptions import Refusal
from .bridge import bridge, gelfand_dey
from .estimate import MarginalLikelihood
from .gaps import MOST_PARTICLES, filtered_likelihood
from .pymc_target import pymc_target
from .results import results_of
from .target import Target

_FEW_GAPS = 12


class Effort(NamedTuple):
    """What an estimate may cost."""

    steps: float  # of the law, on either side of a bridge
    least: int  # draws of each chain that are weighed, however many steps that takes
    particles: int  # at most. Many gaps need many, so this keeps the time in proportion to the length.

    def draws(self, chains: int, steps: float) -> int:
        """How many of each chain's draws to weigh, at so many ``steps`` each."""
        return max(int(self.steps / steps / chains), self.least)


THOROUGH, QUICK, ROUGH = Effort(1e8, 180, MOST_PARTICLES), Effort(1e6, 60, 64), Effort(1e5, 21, 32)


def conjugate(spec: Spec) -> bool:
    """Whether every prior is of the kernels' own kinds, and the noise normal with a constant variance."""
    return not spec.noise.weighted and all(p.prior.working is p.prior for p in spec.sampled)


class Space:
    """Some parameters as the coordinates of a `Target`. Those that a draw does not use integrate to 1.

    ``likelihood`` is that of the modelled series, and the density is that of the user's values.
    """

    def __init__(
        self, spec: Spec, parameters: list[Parameter], likelihood: Callable[[Floats], Floats]
    ) -> None:
        self.spec, self.likelihood = spec, likelihood
        self.offset = spec.evidence_offset
        self.priors = {p.name: p.prior for p in parameters}
        self.discrete = [p for p in parameters if p.structural]
        self.continuous = [p for p in parameters if not p.structural]

    def coordinates(self, draws: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The pattern and the coordinates of states (chain, draw, size)."""
        values, lead = states.values_of(self.spec, draws), draws.shape[:-1]
        patterns, points = [np.zeros((*lead, 0))], [np.zeros((*lead, 0))]
        for p in self.discrete:
            raw = states.read(p, draws)
            patterns.append(np.where(p.active(values, raw.shape), raw, -1).reshape(*lead, -1))
        for p in self.continuous:
            raw = states.read(p, draws)
            with np.errstate(all="ignore"):
                point = raw + rng.random(raw.shape) if p.ordinal else p.prior.to_line(raw, values)
            points.append(np.where(p.active(values, raw.shape), point, np.nan).reshape(*lead, -1))
        return np.concatenate(patterns, axis=-1).astype(np.int64), np.concatenate(points, axis=-1)

    def log_density(self, template: Floats, patterns: Ints, points: Floats) -> Floats:
        """The density at some coordinates. ``template`` is a state that supplies every other number."""
        draws, total, start = np.tile(template, (len(points), 1)), np.full(len(points), self.offset), 0
        for p in self.discrete:
            pattern, start = patterns[:, start : start + p.slots.size], start + p.slots.size
            states.write(p, draws, np.maximum(pattern, 0).reshape(-1, *p.shape))
        start = 0
        with np.errstate(all="ignore"):
            given = states.values_of(self.spec, draws)
            for p in self.continuous:
                point, start = (
                    points[:, start : start + p.slots.size].reshape(-1, *p.shape),
                    start + p.slots.size,
                )
                value, jacobian = (np.floor(point), 0.0) if p.ordinal else p.prior.from_line(point, given)
                total += np.where(np.isnan(point), 0.0, jacobian).reshape(len(points), -1).sum(axis=1)
                given[p.name] = np.where(np.isnan(point), p.prior.bounds[0] >= 0, value)
                states.write(p, draws, given[p.name])
            self.spec.law.fill_derived(draws)
            total += states.log_prior(self.spec, draws, self.priors, unused=False)
        possible = np.isfinite(total)
        total[possible] += self.likelihood(draws[possible])
        return np.where(np.isfinite(total), total, -np.inf)


def collapsed_target(fitted: FittedModel, rng: np.random.Generator, effort: Effort = THOROUGH) -> Target:
    """The posterior of what is left once the coefficients are integrated out."""
    spec, cursor = fitted.spec, fitted.spec.cursor()

    def likelihood(draws: Floats) -> Floats:
        out = np.empty(len(draws))
        call(marginal, spec.kernel_model, cursor, draws, out)
        return out

    space = Space(spec, [p for p in spec.sampled if p.name not in spec.law.collapses], likelihood)
    coordinates = space.coordinates(fitted.states.reshape(*fitted.shape, -1), rng)
    most = effort.draws(fitted.shape[0], len(spec.y))
    return Target(*coordinates, lambda d, c: space.log_density(fitted.states[0], d, c), most=most)


def _completed_target(spec: Spec, draws: Floats, rng: np.random.Generator, effort: Effort) -> Target:
    """The posterior of all the parameters in use and the gaps."""
    cursor = spec.cursor()

    def likelihood(some: Floats) -> Floats:
        out = np.empty(len(some))
        call(complete, spec.kernel_model, cursor, some, out, rng)
        return out

    space = Space(spec, spec.sampled, likelihood)
    coordinates = space.coordinates(draws, rng)
    most = effort.draws(len(draws), len(spec.y))
    return Target(*coordinates, lambda d, c: space.log_density(draws[0, 0], d, c), most=most)


def full_target(spec: Spec, draws: Floats, rng: np.random.Generator, effort: Effort = THOROUGH) -> Target:
    """The posterior of all the parameters in use, from states (chain, draw, size), by the one-step law alone.

    A particle filter integrates the gaps out. A law with a memory makes its particles slow to forget a gap, so there
    a few gaps are coordinates instead.
    """
    if (
        len(spec.gaps) <= (_FEW_GAPS if spec.law.memory else 0)
        and not spec.latent
        and all(p is spec.gap_parameter for p in spec.sampled if p.latent)
    ):
        return _completed_target(spec, draws, rng, effort)
    estimate = filtered_likelihood(spec, draws[len(draws) // 2, -1], rng, most=effort.particles)
    parameters = [p for p in spec.sampled if not p.latent]
    space = Space(spec, parameters, estimate)
    patterns, points = space.coordinates(draws, rng)
    flat = draws.reshape(-1, spec.size)
    priors_only = Space(spec, parameters, lambda some: np.zeros(len(some)))

    def at_draws(index: Ints) -> Floats:
        at = np.unravel_index(index, draws.shape[:2])
        return priors_only.log_density(flat[0], patterns[at], points[at]) + estimate(
            flat[index], conditional=True
        )

    most = effort.draws(len(draws), estimate.work)
    return Target(patterns, points, lambda d, c: space.log_density(flat[0], d, c), at_draws, most)


def of_users_values(found: MarginalLikelihood, spec: Spec) -> MarginalLikelihood:
    """The evidence of the user's values, from that of the PyMC model, which is of the adjusted ones."""
    return replace(found, log=found.log + spec.evidence_offset)


def exact(spec: Spec) -> MarginalLikelihood | None:
    """The evidence by enumeration or quadrature, where the family has that."""
    log = results_of(spec).exact_evidence() if conjugate(spec) and not len(spec.gaps) else None
    return None if log is None else MarginalLikelihood(log + spec.evidence_offset, 0.0, "exact")


def estimate(target: Target, method: str, rng: np.random.Generator, warp: bool) -> MarginalLikelihood:
    """Run the estimator that a method names."""
    return gelfand_dey(target, rng) if method == "gelfand-dey" else bridge(target, rng, warp=warp)


def less_exogenous(
    found: MarginalLikelihood, fitted: FittedModel, rng: np.random.Generator
) -> MarginalLikelihood:
    """The evidence given any exogenous series, from that of both together."""
    log, se = results_of(fitted.spec).exogenous_evidence(fitted, rng)
    return MarginalLikelihood(found.log - log, float(np.hypot(found.se, se)), found.method)


def refuse_own_likelihood(spec: Spec) -> None:
    """A bridge over every row of a path would give a number, and a wrong one."""
    if spec.adjustment.observation.own:
        raise Refusal(
            "There is no marginal likelihood of a model with a latent path under your own likelihood. To weigh two "
            "structures, let one model have both, as with regimes={1: 0.5, 2: 0.5}, and ask bts.hypotheses. For "
            'counts, a factory with observation="poisson" has one.'
        )


def evidence(
    fitted: FittedModel,
    rng: np.random.Generator,
    method: str = "auto",
    *,
    warp: bool = False,
    effort: Effort = THOROUGH,
) -> MarginalLikelihood:
    """The marginal likelihood of a zoo model that owes nothing to an enclosing one."""
    spec = fitted.spec
    refuse_own_likelihood(spec)
    if not fitted.isolated:
        raise Refusal(
            "This zoo model shares variables with the model around it, or was changed by pm.do or pm.observe, so it "
            "has no evidence of its own. marginal_likelihood(fit, model=model) gives that of the whole model."
        )
    if method in ("auto", "exact") and (found := exact(spec)):
        return found
    if method == "exact":
        raise Refusal(
            'There is no exact marginal likelihood for this model and these priors. Use method="auto".'
        )
    if method == "auto" and spec.law.collapses and conjugate(spec):
        found = bridge(collapsed_target(fitted, rng, effort), rng, warp=warp)
        return MarginalLikelihood(found.log, found.se, "rao-blackwell")
    if all(p.prior.elementwise for p in spec.sampled):
        found = estimate(
            full_target(spec, fitted.states.reshape(*fitted.shape, -1), rng, effort), method, rng, warp
        )
    elif spec.latent:
        raise Refusal(
            "The marginal likelihood of counts needs priors that are named distributions with constant parameters."
        )
    elif fitted.model is not None and fitted.whole:
        found = of_users_values(estimate(pymc_target(fitted.tree, fitted.model), method, rng, warp), spec)
    else:
        names = ", ".join(p.name for p in spec.sampled if not p.prior.elementwise)
        raise Refusal(
            f"The prior on {names} is known only to the PyMC model. Pass that as model=, without name=."
        )
    return less_exogenous(found, fitted, rng)
