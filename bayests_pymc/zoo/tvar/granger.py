"""Whether the lags of one series help to predict another.

"No" is the model with every coefficient of the source in the target's equation 0, in every regime, and with the priors
otherwise as they are. "Yes" is the full model, given that some regime has a lag at all. Given a draw's structure,
covariances, gaps and weights, the ratio of their evidences is a Savage-Dickey ratio of normals, summed over the orders.
The Bayes factor is its posterior mean.
"""

from itertools import permutations

import numpy as np
from scipy.special import log_softmax, logsumexp

from ..._evidence.estimate import warn
from ..._evidence.questions import Question, from_terms
from ..._kernels.jit import call
from ..._kernels.priors import MEAN, SD
from ..._kernels.scalar import LOG_2PI
from ..._model import states
from ..._posterior.fitted_model import FittedModel
from ..._types import Floats
from .kernels.structure import conditionals
from .priors import ROOT, unpack
from .spec import VarSpec

_WORK = 2e9  # operations on the coefficients' covariances, though never on fewer than 25 draws a chain


def _posterior(spec: VarSpec, gram: Floats, covariance: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """The mean (draw, row, series) of some leading rows of the coefficients, and each equation's covariance of them.

    ``prior`` (row, series, column) is their part of the kernels' table.
    """
    regression, k, rows = spec.kernel_model.regression, spec.law.k, len(prior)
    squares, mean, spreads = gram[:, :rows, :rows], prior[..., MEAN], regression.spreads[:rows]
    cross = gram[:, :rows, -k:] - squares @ mean
    if regression.conjugate:
        inverse = (
            spreads[:, None] * np.linalg.inv(np.eye(rows) + spreads[:, None] * squares * spreads) * spreads
        )
        return mean + inverse @ cross, np.einsum("dii,dab->diab", covariance, inverse)
    own = prior[..., SD, None] * np.eye(k)
    scaled = spreads[:, None, None] * np.linalg.cholesky(covariance)[:, None]
    blocks, precision = (
        np.where(regression.independent[:rows, None, None], own, scaled),
        np.linalg.inv(covariance),
    )
    root = np.einsum("daic,ab->daibc", blocks, np.eye(rows)).reshape(-1, rows * k, rows * k)
    information = np.einsum("dab,dic->daibc", squares, precision).reshape(root.shape)
    whole = root @ np.linalg.solve(np.eye(rows * k) + root.mT @ information @ root, root.mT)
    step = (whole @ (cross @ precision).reshape(-1, rows * k, 1)).reshape(-1, rows, k)
    return mean + step, np.einsum("daibi->diab", whole.reshape(-1, rows, k, rows, k))


def _log_ratios(spec: VarSpec, gram: Floats, covariance: Floats, prior: Floats) -> Floats:
    """The log of the posterior over the prior density at 0, (draw, target, source), with the rows of ``prior``."""
    regression, (mean, covariances) = spec.kernel_model.regression, _posterior(spec, gram, covariance, prior)
    lags = np.arange(spec.law.regressors.shape[1], len(prior)).reshape(-1, spec.law.k).T  # (source, lag)
    blocks, means = covariances[:, :, lags[:, :, None], lags[:, None, :]], mean.mT[:, :, lags]
    squares = (means * np.linalg.solve(blocks, means[..., None])[..., 0]).sum(axis=-1)
    posterior = -0.5 * (squares + np.linalg.slogdet(blocks)[1] + lags.shape[1] * LOG_2PI)
    sds = np.sqrt(np.einsum("dii->di", covariance))[:, :, None, None] * regression.spreads[lags]
    sds = np.where(regression.independent[lags], prior[..., SD].T[:, lags], sds)
    terms = -0.5 * ((prior[..., MEAN].T[:, lags] / sds) ** 2 + LOG_2PI) - np.log(sds)
    return np.asarray(posterior - terms.sum(axis=-1))


def _log_terms(spec: VarSpec, draws: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each draw's log chance of having no lags, and its log ratios (draw, target, source) of "no" to the full model."""
    width, cursor = spec.law.width + spec.law.k, spec.cursor()
    grams, by_order = (
        np.zeros((len(draws), spec.law.count, width, width)),
        np.zeros((len(draws), spec.law.count, spec.law.order + 1)),
    )
    call(conditionals, spec.kernel_model, cursor, draws, grams, by_order, rng)
    grams += np.tril(grams, -1).mT
    values, by_order = states.values_of(spec, draws), log_softmax(by_order, axis=-1)
    roots = unpack(values[ROOT], spec.law.k, np).reshape(len(draws), -1, spec.law.k, spec.law.k)
    no_lags, ratios = np.zeros(len(draws)), np.zeros((len(draws), spec.law.k, spec.law.k))
    for j in range(values["n_regimes"].max()):
        has = values["n_regimes"] > j
        root, terms = (
            roots[has, min(j, roots.shape[1] - 1)],
            np.zeros((spec.law.order + 1, *ratios[has].shape)),
        )
        for order in np.flatnonzero(np.isfinite(spec.kernel_model.regression.log_order[j, 1:])) + 1:
            prior = cursor.prior.coef[j, : spec.law.regressors.shape[1] + order * spec.law.k]
            terms[order] = _log_ratios(spec, grams[has, j], root @ root.mT, prior)
        ratios[has] += logsumexp(terms + by_order[has, j].T[..., None, None], axis=0)
        no_lags[has] += by_order[has, j, 0]
    return no_lags, ratios


def granger_questions(spec: VarSpec, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
    """One question for each ordered pair of series."""
    if not spec.law.order:
        return []
    if not fitted.isolated or any(
        spec.parameters[name].prior.working is not spec.parameters[name].prior
        for name in spec.law.coefficients.names
    ):
        warn(
            "The granger questions are left out. They need normal priors of fixed means and sds on the coefficients, "
            "in a model that shares no variable with one around it."
        )
        return []
    size = spec.law.width * (1 if spec.law.coefficients.conjugate else spec.law.k)
    work = spec.law.count * spec.law.order * size**3 + spec.law.sums_change * len(spec.y) * spec.law.width**2
    chains, length = fitted.shape
    kept = np.linspace(0, length - 1, min(length, int(np.clip(_WORK / work / chains, 25, 1000)))).astype(int)
    draws = np.ascontiguousarray(fitted.states.reshape(chains, length, -1)[:, kept].reshape(-1, spec.size))
    parts = [
        _log_terms(spec, some, rng)
        for some in np.array_split(draws, 1 + len(draws) * size**2 // 1_000_000)
        if len(some)
    ]
    no_lags, ratios = (np.concatenate(part) for part in zip(*parts, strict=True))
    prior_no_lags = spec.law.weights("n_regimes")[1:] @ np.exp(
        spec.kernel_model.regression.log_order[:, 0].cumsum()
    )
    if prior_no_lags >= 1:
        return []
    yes = np.log(np.maximum(-np.expm1(no_lags), 1e-300)) - np.log1p(-prior_no_lags)
    questions = []
    for source, target in permutations(range(spec.law.k), 2):
        cause, effect = spec.law.names[source], spec.law.names[target]
        beyond = ", beyond setting the regime" if source == spec.law.column else ""
        statements = {
            "yes": f"The past of {cause} helps to predict {effect}{beyond}",
            "no": f"No lag of {cause} enters the equation of {effect}",
        }
        terms = np.stack([yes, ratios[:, target, source]], axis=-1).reshape(chains, -1, 2)
        questions.append(from_terms(f"granger: {cause} -> {effect}", statements, np.full(2, 0.5), terms))
    return questions
