"""How the errors of a panel's series move together, which its model does not allow for, but its forecast does."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from .._types import Array, Floats
from .._warn import warn
from ..exceptions import BayestsWarning
from .fitted_model import FittedModel, spaced
from .one_step import one_step_laws

# These are judgements. Panels of independent series should all but never be warned of, and nor should long series
# with a correlation too small to change a decision.
_LEVEL = 1e-4  # of each of the two tests
_LEAST_CORRELATION = 0.3  # of a pair
_LEAST_RATIO = 1.15  # of the sd of the total, to that under independence
_DRAWS = 20  # whose one-step means are averaged
_FEWEST_TIMES = 10  # that two series share, for their correlation to be estimated


def _errors(fitted: FittedModel) -> pd.Series:
    """The standardised one-step errors of a model of one series, by date."""
    process, start, draws = fitted.process, fitted.spec.presample, spaced(fitted.states, _DRAWS)
    total = sum(((process.y[start:] - x.mean) / x.sd).sum(axis=0) for _, x in one_step_laws(process, draws))
    return pd.Series(np.ravel(total) / len(draws), process.series.calendar.coordinate(start, len(process.y)))


def correlated_scores(
    fits: Sequence[FittedModel], times: Sequence[Array], count: int, rng: np.random.Generator
) -> list[Floats]:
    """For each series, standard normals (count, step) at its ``times``, correlated as its past errors were.

    This is a Gaussian copula, whose correlations are those of the normal scores of the errors' ranks.
    """
    errors = pd.concat([_errors(each) for each in fits], axis=1, sort=False)
    scores = special.ndtri(errors.rank() / (errors.count() + 1))
    correlations = np.nan_to_num(scores.corr(min_periods=_FEWEST_TIMES).to_numpy())
    np.fill_diagonal(correlations, 1.0)
    variances, axes = np.linalg.eigh(correlations)  # pairs seen at different times can make some negative
    root = axes * np.sqrt(np.maximum(variances, 0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    every = np.unique(np.concatenate(times))
    drawn = rng.standard_normal((count, len(every), len(fits))) @ root.T
    return [drawn[:, np.searchsorted(every, own), i] for i, own in enumerate(times)]


def warn_of_correlation(fits: Mapping[str, FittedModel]) -> None:
    """Warn if the rank correlations of the errors are large for some pair, or in total (Pesaran's CD test)."""
    ranks = pd.concat({name: _errors(each) for name, each in fits.items()}, axis=1, sort=False).rank()
    seen, pairs = ranks.notna().to_numpy(float), np.triu_indices(len(fits), 1)
    correlations, counts = np.nan_to_num(ranks.corr().to_numpy()[pairs]), (seen.T @ seen)[pairs]
    scores = correlations * np.sqrt(
        np.maximum(counts - 1, 0)
    )  # each about standard normal under independence
    ratio = np.sqrt(max(1 + 2 * correlations.sum() / len(fits), 0))
    strong = (np.abs(scores) > -special.ndtri(_LEVEL / 2 / len(scores))) & (
        np.abs(correlations) > _LEAST_CORRELATION
    )
    common = abs(scores.sum()) / np.sqrt(len(scores)) > -special.ndtri(_LEVEL / 2)
    if not (strong.any() or (common and not 1 / _LEAST_RATIO < ratio < _LEAST_RATIO)):
        return
    most = np.abs(scores).argmax()
    first, second = (ranks.columns[side[most]] for side in pairs)
    warn(
        f"The errors of these series are correlated, by {correlations.mean():.2f} on average and by "
        f"{correlations[most]:.2f} for {first} and {second}, but these paths do not keep all of that. Each "
        "series' own are right; the spread of their total, or of a difference, is not. For that, fit the total as a "
        "series of its own, or fit up to 20 series together with bts.tvar(frame, regimes=1).",
        BayestsWarning,
    )
