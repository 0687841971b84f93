"""The prior probability that eta < 1, and the posterior one of a side of 1 that the draws hardly reach."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import logsumexp, softmax

from ..._evidence.estimate import warn
from ..._evidence.gaps import GapLikelihood
from ..._kernels.jit import call
from ..._kernels.priors import FREE
from ..._model import states
from ..._model.built_in_priors import Gamma, Uniform
from ..._model.priors import Normal
from ..._model.pymc_distributions import evaluate
from ..._model.user_priors import NonconjugatePrior
from ..._posterior.fitted_model import FittedModel
from ..._types import Bools, Floats
from ...exceptions import Refusal
from .eta import eta_of
from .kernels.rows import log_likelihoods
from .law import RandomCoefficientSpec

_PRIOR_DRAWS = 20_000
_NARROW = (0.7, 0.25, 0.08)  # sds of phi at which a good share of the draws is stable, for few lags or many
_MOST_STRUCTURES = 6
_MOST_ROUNDS = 200
_FREEDOM = 10


def prior_stationary(spec: RandomCoefficientSpec) -> float:
    """Exact where the prior is on eta; else by importance sampling, with the same numbers every time."""
    random = spec.parameters["eta" if spec.law.on_eta else "phi_variance"]
    if unknown := [p.name for p in (random, spec.parameters["phi"]) if not p.prior.elementwise]:
        raise Refusal(
            f"The prior probability that eta < 1 depends on the prior on {' and '.join(unknown)}, which "
            'has no constant parameters. (fit.posterior["eta"] < 1).mean() is the posterior one.'
        )
    if spec.law.on_eta:
        if isinstance(random.prior, NonconjugatePrior):
            return float(np.exp(evaluate(pm.logcdf(random.prior.base, np.float64(1)))))
        assert isinstance(random.prior, Uniform | Gamma)
        return float(random.prior.built_in.mass(0, 1))
    rng, shape = np.random.default_rng(0), (_PRIOR_DRAWS, len(spec.law.lags))
    order, included, phi = (spec.parameters[name].prior for name in ("order", "included", "phi"))
    used = (order.draw(rng, shape[:1], {})[:, None] > np.arange(shape[1])) & (
        included.draw(rng, shape, {}) > 0
    )
    variance = np.where(used, random.prior.draw(rng, shape, {}), 0.0)
    if len(spec.law.lags) == 1 and isinstance(phi, Normal):
        edge, normal = np.sqrt(np.maximum(1 - variance, 0)), stats.norm(phi.mean, phi.sd)
        return float(np.where(used, normal.cdf(edge) - normal.cdf(-edge), 1.0).mean())
    # A vague prior almost never gives a stable phi, so equal parts of the draws come from narrow normals.
    parts = [phi.draw(rng, shape, {}), *(rng.normal(0, sd, shape) for sd in _NARROW)]
    drawn = np.choose(np.arange(_PRIOR_DRAWS)[:, None] % len(parts), parts)
    densities = [phi.log_density(drawn, {}), *(stats.norm.logpdf(drawn, 0, sd) for sd in _NARROW)]
    logs = np.where(used, densities, 0.0).sum(axis=-1)
    weights = softmax(logs[0] - logsumexp(logs, axis=0))
    stable = eta_of(spec.law.lags, np.where(used, drawn, 0.0), variance) < 1
    return float(weights[stable].sum() / (weights[stable].sum() + weights[~stable].sum()))


class _Posterior:
    """The posterior under one set of lags, over the coefficients and the logs of the variances.

    The intercept is taken about the series' centre, so that it need not move when phi does.
    """

    def __init__(
        self, spec: RandomCoefficientSpec, draws: Floats, used: Bools, rng: np.random.Generator
    ) -> None:
        slots, count = spec.slots, len(spec.law.lags)
        self.spec, self.template, self.lags = spec, draws[0], np.array(spec.law.lags)[used]
        free = spec.prior_table()[slots.coef[:-count], FREE] > 0
        self.phi, self.others = slots.coef[-count:][used], slots.coef[:-count][free]
        noise = slots.noise[[each.place for each in spec.noise.parameters if each.within[0] >= 0]]
        signed = slots.noise[[each.place for each in spec.noise.parameters if each.within[0] < 0]]
        self.slots = np.concatenate(
            [self.phi, slots.variances[1:][used], slots.variances[:1], noise, signed, self.others]
        )
        self.logged = slice(len(self.phi), 2 * len(self.phi) + 1 + len(noise))
        self.center = spec.law.scales.center if free[0] and not spec.law.trend else 0.0
        self.priors = {p.name: p.prior for p in spec.sampled if not (p.latent or p.prior.discrete)}
        self.filter = GapLikelihood(spec, draws[0], rng) if spec.law.sums_change else None
        draws = draws.copy()
        draws[:, slots.coef[0]] += self.center * draws[:, self.phi].sum(axis=1)
        self.points = draws[:, self.slots]
        self.points[:, self.logged] = np.log(self.points[:, self.logged])
        log_eta = self._log_eta(self.points)
        self.middle, self.width = log_eta.mean(), log_eta.std()

    def _log_eta(self, points: Floats) -> Floats:
        count = len(self.lags)
        return np.asarray(np.log(eta_of(self.lags, points[:, :count], np.exp(points[:, count : 2 * count]))))

    def log_density(self, points: Floats) -> Floats:
        spec, draws = self.spec, np.tile(self.template, (len(points), 1))
        draws[:, self.slots] = points
        draws[:, self.slots[self.logged]] = np.exp(points[:, self.logged])
        draws[:, spec.slots.coef[0]] -= self.center * draws[:, self.phi].sum(axis=1)
        draws[:, spec.slots.eta[0]] = draws[:, spec.slots.coef[-1]] ** 2 + draws[:, spec.slots.variances[1]]
        total = states.log_prior(spec, draws, self.priors, unused=False) + points[:, self.logged].sum(axis=1)
        possible = np.isfinite(total)
        likelihood = np.empty(np.count_nonzero(possible))
        if self.filter is None:
            call(log_likelihoods, spec.kernel_model, spec.cursor(), draws[possible], likelihood)
        total[possible] += likelihood if self.filter is None else self.filter(draws[possible])
        return np.where(np.isfinite(total), total, -np.inf)

    def one_side(self, points: Floats, sign: int) -> Floats:
        """A density on the whole space whose integral is that of `log_density` where log(eta) has this sign.

        Multiplying each phi by ``s ** lag`` and each phi_variance by its square multiplies eta by ``s ** 2``.
        That scaling is used as a change of variables, which maps log(eta) on the whole line to one side of 0 by an
        exponential. The mass on the improbable side, which lies close to eta = 1, then has a smooth, unimodal density.
        """
        count, before = len(self.lags), self._log_eta(points)
        standard = (before - self.middle) / self.width
        log_s = (sign * self.width * np.exp(standard) - before)[:, None] / 2
        moved = points.copy()
        moved[:, :count] *= np.exp(log_s * self.lags)
        moved[:, count : 2 * count] += 2 * log_s * self.lags
        total = self.log_density(moved) + standard + log_s[:, 0] * self.lags.sum()
        return np.where(np.isfinite(total), total, -np.inf)


def _effective(logs: Floats) -> float:
    return float(1 / np.sum(softmax(logs) ** 2))


def _log_integral(
    density: Callable[[Floats], Floats], near: Floats, rng: np.random.Generator
) -> tuple[float, float]:
    """The log integral and its error, by importance sampling from a Student-t tempered towards it."""
    size, mean, scale = max(600, 60 * near.shape[1]), near.mean(axis=0), near.std(axis=0)
    standard = stats.multivariate_t(np.zeros(len(mean)), df=_FREEDOM)
    root = scale[:, None] * np.linalg.cholesky(np.corrcoef(near.T) + 1e-6 * np.eye(len(mean)))

    def weighted(count: int) -> tuple[Floats, Floats]:
        drawn = standard.rvs(count, random_state=rng)
        with np.errstate(all="ignore"):
            logs = density(mean + drawn @ root.T)
        return drawn, logs - standard.logpdf(drawn) + np.log(np.diag(root)).sum()

    best, stalled = -np.inf, 0
    for _ in range(_MOST_ROUNDS):
        drawn, logs = weighted(size)
        power, enough = 1.0, 0.25 * np.isfinite(logs).sum()
        if not enough:
            raise Refusal(
                "The priors leave no room next to eta = 1, so its far side cannot be integrated over."
            )
        while _effective(power * logs) < enough:
            power *= 0.7
        weights = softmax(power * logs)
        spread = np.cov(drawn.T, aweights=weights, bias=True) * (1 - 1 / _FREEDOM)
        mean, root = (
            mean + root @ (weights @ drawn),
            root @ np.linalg.cholesky(spread + 1e-9 * np.eye(len(mean))),
        )
        level = np.quantile(logs, 0.75, method="higher")
        best, stalled = max(best, level), 0 if level > best + 0.1 else stalled + 1
        if power == 1 or stalled == 4:
            break
    logs = weighted(4 * size)[1]
    return float(logsumexp(logs) - np.log(len(logs))), float(
        np.sqrt(max(1 / _effective(logs) - 1 / len(logs), 0))
    )


def rare_log_probability(
    spec: RandomCoefficientSpec, fitted: FittedModel, stationary: bool, rng: np.random.Generator
) -> tuple[float, float]:
    """The log posterior probability of a side of eta = 1, given the likeliest lags; and its error."""
    if unknown := [p.name for p in spec.sampled if not p.prior.elementwise]:
        raise Refusal(
            f"The prior on {', '.join(unknown)} is known only to the PyMC model. Use a named family."
        )
    draws, slots = fitted.states, spec.slots
    used = (draws[:, slots.order] > np.arange(len(spec.law.lags))) & (draws[:, slots.included] > 0)
    patterns, which, counts = np.unique(used, axis=0, return_inverse=True, return_counts=True)
    logs, errors, covered = [], [], 0
    for i in np.argsort(-counts)[:_MOST_STRUCTURES]:
        if not patterns[i].any():  # with no lags eta is 0
            logs.append(np.log(counts[i]) if stationary else -np.inf)
            errors.append(counts[i] ** -0.5)
        elif counts[i] >= 3 * (len(slots.coef) + patterns[i].sum() + 1):
            posterior = _Posterior(spec, draws[which.ravel() == i], patterns[i], rng)
            side = _log_integral(
                partial(posterior.one_side, sign=-1 if stationary else 1), posterior.points, rng
            )
            whole = _log_integral(posterior.log_density, posterior.points, rng)
            logs.append(np.log(counts[i]) + side[0] - whole[0])
            errors.append(np.sqrt(side[1] ** 2 + whole[1] ** 2 + 1 / counts[i] - 1 / len(draws)))
        else:
            continue
        covered += counts[i]
    if not np.isfinite(logs).any():
        raise Refusal(
            "No set of lags has draws enough to tell how improbable the far side of eta = 1 is. Take more."
        )
    error = float(np.linalg.norm(softmax(logs) * errors))
    if error > 0.5:
        warn("The Bayes factor for stationarity is imprecise. Trust its sign, not its size.")
    return float(logsumexp(logs) - np.log(covered)), error
