"""The likelihood of the observed series at a fit's draws, and its maximum."""

from dataclasses import replace

import numpy as np
from scipy import optimize
from scipy.special import logsumexp

from .._evidence.gaps import GapLikelihood, filtered_likelihood
from .._evidence.marginal import Space
from .._kernels.jit import call
from .._kernels.likelihood import complete
from .._model.spec import Spec
from .._posterior.fitted_model import spaced
from .._types import Bools, Floats

_WORK = 3e7  # steps of the law in one pass over the draws
_VARIANCE = 1 / 8  # of a log likelihood from the particle filter; it adds no more than 0.4 to the DIC
_STEP = 1e-4  # of a finite difference, in posterior sds


class Likelihood:
    """The log density of the observed ``y``, given the presample and any observed exogenous series."""

    def __init__(self, spec: Spec, typical: Floats, rng: np.random.Generator) -> None:
        self.spec, self.rng, self.cursor = spec, rng, spec.cursor()
        observed = spec.observed_path()
        self.filters = (
            [filtered_likelihood(spec, typical, rng, variance=_VARIANCE)] if np.isnan(observed).any() else []
        )
        if np.isnan(observed[:, 1:]).any():
            # With the whole of y as its presample, a filter weighs the exogenous series alone.
            model = spec.kernel_model._replace(data=spec.data._replace(presample=len(observed)))
            observed[:, 0] = 0.0
            self.filters.append(
                GapLikelihood(spec, typical, rng, model=model, observed=observed, variance=_VARIANCE)
            )
        self.affordable = max(_WORK / (len(spec.y) + sum(each.work for each in self.filters)), 200)

    def with_gaps(self, draws: Floats) -> Floats:
        """The joint log density of what is observed and each draw's own gaps."""
        out = np.empty(len(draws))
        call(complete, self.spec.kernel_model, self.cursor, np.ascontiguousarray(draws), out, self.rng)
        return out

    def __call__(self, draws: Floats, repeats: int = 1) -> Floats:
        """At each draw, with the gaps integrated out by ``repeats`` runs of a particle filter."""
        if not self.filters:
            return self.with_gaps(draws) + self.spec.log_jacobian
        repeated = np.repeat(draws, repeats, axis=0)
        joint, *exogenous = (
            logsumexp(each(repeated).reshape(-1, repeats), axis=1, b=1 / repeats) for each in self.filters
        )
        return np.asarray(joint - sum(exogenous) + self.spec.log_jacobian)


class _Surface:
    """The log likelihood under one structure, over the unbounded coordinates of the parameters in use.

    With gaps it is averaged over some of their posterior draws, so maximising it is a step of Monte Carlo EM
    from the posterior, which is already within a standard error of the top.
    """

    def __init__(self, likelihood: Likelihood, draws: Floats) -> None:
        spec, self.likelihood = likelihood.spec, likelihood
        exogenous = tuple(f"{name}_" for name in spec.law.exogenous)
        free = [
            p if p.prior.elementwise else replace(p, prior=p.prior.working)
            for p in spec.sampled
            if not (p.latent or p.structural or p.name.startswith(exogenous))
        ]
        self.slots = np.setdiff1d(
            np.arange(spec.size),
            np.concatenate([p.slots.ravel() for p in spec.parameters.values() if p.latent]),
        )
        self.fillings = spaced(draws, np.clip(2e5 / len(spec.y), 4, 32) if likelihood.filters else 1)
        self.space, self.prior = Space(spec, free, self._averaged), Space(spec, free, lambda d: 0 * d[:, 0])
        points = self.space.coordinates(draws, likelihood.rng)[1]
        self.used: Bools = np.isfinite(points[0]) & (points != points[0]).any(axis=0)
        self.first, self.points = points[0], points[:, self.used]
        self.template = self.latest = draws[0]

    def _averaged(self, draws: Floats) -> Floats:
        self.latest = draws[0] if len(draws) else self.latest
        filled = np.tile(self.fillings, (len(draws), 1, 1))
        filled[:, :, self.slots] = draws[:, None, self.slots]
        values = self.likelihood.with_gaps(filled.reshape(-1, filled.shape[-1]))
        return np.asarray(values.reshape(filled.shape[:2]).mean(axis=1))

    def __call__(self, points: Floats) -> Floats:
        """The log likelihood at each point; -inf outside the parameters' range."""
        whole, none = np.tile(self.first, (len(points), 1)), np.zeros((len(points), 0), int)
        whole[:, self.used] = points
        joint, prior = (space.log_density(self.template, none, whole) for space in (self.space, self.prior))
        return joint - np.where(np.isfinite(prior), prior, 0.0)

    def state(self, point: Floats) -> Floats:
        """The kernels' state at a point."""
        self(point[None])
        return np.asarray(self.latest)


def _climb(surface: _Surface, start: Floats, directions: Floats) -> Floats:
    """The top of the surface along some ``directions`` (direction, coordinate), by BFGS."""
    count = len(directions)
    offsets = _STEP * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])

    def loss(x: Floats) -> tuple[float, Floats]:
        values = surface(start + (x + offsets) @ directions)
        if not np.isfinite(values).all():
            return 1e100, np.zeros(count)
        return -values[0], (values[count + 1 :] - values[1 : count + 1]) / (2 * _STEP)

    options = {"gtol": 0.01, "maxiter": 50}
    return np.asarray(
        start + optimize.minimize(loss, np.zeros(count), jac=True, options=options).x @ directions
    )


def maximise(likelihood: Likelihood, draws: Floats) -> tuple[float, int]:
    """The greatest log likelihood under the structure that ``draws`` have, and its number of parameters.

    The likelihood is a step function of some parameters, such as thresholds. Those are searched among the
    draws, in turn with an optimisation of all the others.
    """
    surface = _Surface(likelihood, draws)
    points = surface.points
    candidates = spaced(points, max(_WORK / 10 / len(likelihood.spec.y) / len(surface.fillings), 50))
    best = candidates[surface(candidates).argmax()]
    nudged = surface(best + np.vstack([0 * best, np.diag(_STEP * points.std(axis=0))]))
    smooth = np.isfinite(nudged[1:]) & (np.abs(nudged[1:] - nudged[0]) > 1e-14 * abs(nudged[0]))
    if smooth.any():
        # Along the posterior's principal axes the curvature is close to 1, whatever the series' units.
        sds = points[:, smooth].std(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(points[:, smooth].T)))
        directions = np.zeros((len(sds), len(best)))
        directions[:, smooth] = np.sqrt(np.maximum(variances, 0))[:, None] * axes.T * sds
        for _ in range(1 if smooth.all() else 3):
            best = _climb(surface, best, directions)
            trials = np.vstack([best, np.where(smooth, best, candidates)])
            best = trials[surface(trials).argmax()]
    return float(likelihood(surface.state(best)[None], 32)[0]), len(best)
