"""The evidence of a threshold variable with gaps, which a marginal likelihood is given."""

import numpy as np
from scipy import stats

from .._kernels.z_process import SCORE, Z
from .._model.spec import Spec
from .._model.z_model import COEFFICIENT, VARIANCE
from .._types import Floats
from .gaps import GapLikelihood


def z_evidence(spec: Spec, draws: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """The log evidence of the observed ``z`` alone, and its error, by importance sampling."""
    slots = np.concatenate([spec.slots.z_coef, spec.slots.z_variance])
    points = np.column_stack([draws[:, slots[:-1]], np.log(draws[:, slots[-1]])])
    proposal = stats.multivariate_t(points.mean(axis=0), np.cov(points.T), df=6, seed=rng)
    points = proposal.rvs(2000)
    trials = np.repeat(draws[:1], len(points), axis=0)
    trials[:, slots] = np.column_stack([points[:, :-1], np.exp(points[:, -1])])
    # With the whole of y as its presample, the filter weighs z alone.
    model = spec.kernel_model._replace(data=spec.data._replace(presample=len(spec.y)))
    observed = spec.observed_path()
    observed[:, :Z] = observed[:, SCORE + 1 :] = 0.0
    logs = GapLikelihood(spec, draws[0], rng, model=model, observed=observed)(trials)
    logs += COEFFICIENT.log_density(points[:, :-1], {}).sum(axis=1) - proposal.logpdf(points)
    logs += VARIANCE.log_density(np.exp(points[:, -1]), {}) + points[:, -1]
    weights = np.exp(logs - logs.max())
    return float(logs.max() + np.log(weights.mean())), float(stats.sem(weights) / weights.mean())
