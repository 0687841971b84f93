"""The empirical-Bayes priors of Park, Oh and Shin."""

from collections.abc import Sequence

import numpy as np

from ..._model.built_in_priors import InverseGamma
from ..._model.priors import Normal, Prior
from ..._model.regression import Term
from ..._types import Floats


def paper_priors(rows: Floats, terms: Sequence[Term], intercept: bool) -> dict[str, Prior]:
    """Priors for both regimes from one least-squares fit, about the mean, to the rows that have no gap.

    ``rows`` (time, column) holds the columns of ``terms``, and then the change.
    """
    rows = rows[~np.isnan(rows).any(axis=1)]
    anchors = np.concatenate([np.ravel(term.anchors) for term in terms]) * intercept
    design, change = rows[:, :-1] - anchors, rows[:, -1]
    norms = np.linalg.norm(design, axis=0)
    if len(rows) <= len(anchors) + 1 or not norms.all() or np.linalg.matrix_rank(design / norms) < len(norms):
        raise ValueError(
            f'priors="paper" needs a least-squares fit of {len(anchors)} coefficients, which the '
            f"{len(rows)} times with no gap among their lags do not determine. Ask for fewer lags, or use "
            "the default priors."
        )
    inverse = np.linalg.pinv(design / norms) / norms[:, None]
    estimate = inverse @ change
    variance = float(np.sum((change - design @ estimate) ** 2) / (len(rows) - len(anchors)))
    sds = np.sqrt(variance) * np.linalg.norm(inverse, axis=1)
    # The paper gives the intercept's mean alone. Ours adds the variance of a mean change to this one's.
    intercept_sd = np.sqrt(variance * (np.sum((anchors @ inverse) ** 2) + 1 / len(rows)))
    priors: dict[str, Prior] = {
        "intercept": Normal(float(-estimate @ anchors), float(intercept_sd)),
        "variance": InverseGamma(1.5, variance / 2),
    }
    start = 0
    for term in terms:
        own = slice(start, start + np.size(term.anchors)) if term.dim else start
        priors[term.name], start = Normal(estimate[own], sds[own]), start + np.size(term.anchors)
    return priors
