"""Bridge sampling (Meng and Wong 1996) and the estimator of Gelfand and Dey (1994), on arrays.

Let p be the unnormalised posterior, Z its integral, q a proposal and w = p / q. For any function h,

    Z = E_q[w h(w)] / E_posterior[h(w)].

The optimal bridge has h = 1 / (s w + (1 - s) Z), where s is the posterior's share of the effective draws.
Gelfand and Dey have h = 1 / w on a region and 0 off it. The error of either is that of a ratio of means.
"""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy.optimize import brentq
from scipy.special import log_expit

from .._types import Floats, Ints
from ..exceptions import Refusal
from .estimate import MarginalLikelihood, warn
from .proposal import ByPattern, Factorised, Proposal, patterns_repeat
from .target import Target, smear_counts

# Each third of the draws is weighed against a proposal fitted to the third before it. Two halves that
# fitted each other would share one error, the product of their deviations, and `se` would miss it.
FOLDS = 3

# These decide when an estimate comes with a warning, and do not change it.
MIN_EFFECTIVE_DRAWS = 100  # with fewer, the effective size in the standard error is itself poorly known
MIN_OVERLAP = 0.03  # the usual least for Bennett's acceptance ratio, which is the same estimator


class Sides(NamedTuple):
    """One number for each posterior draw and each proposal draw."""

    posterior: Floats  # (chain, draw)
    proposal: Floats  # (chain, draw) too, but independent


def bridge(target: Target, rng: np.random.Generator, *, warp: bool = False) -> MarginalLikelihood:
    """Estimate the log integral of `target` by the optimal bridge.

    `warp` averages the density with its mirror image, which removes skew (Warp-III of Meng and Schilling
    2002) and doubles the density calls.
    """
    log_w = _log_ratios(target, rng, warp=warp)
    log_z, log_odds = _solve(log_w)
    return _conclude("bridge", log_w, _bridge_terms(log_w, log_z, log_odds), log_z)


def gelfand_dey(target: Target, rng: np.random.Generator) -> MarginalLikelihood:
    """Estimate the log integral of `target` by the posterior mean of a weighting density over it.

    The weighting density is the proposal, cut to where w is above a floor and renormalised by simulation.
    It is thus at most a multiple of the posterior, in the tails, beyond bounds and wherever the density is 0.
    """
    log_w = _log_ratios(target, rng, warp=False)
    # Any floor gives a consistent estimate. This one bounds the terms, and keeps over 95% of the draws.
    floor = np.quantile(log_w.posterior[np.isfinite(log_w.posterior)], 0.05) - np.log(2)
    terms = Sides(
        np.where(log_w.posterior > floor, -log_w.posterior, -np.inf),
        np.where(log_w.proposal > floor, 0, -np.inf),
    )
    return _conclude("gelfand-dey", log_w, terms, _solve(log_w)[0])


def _folds(draws: int) -> Ints:
    return np.arange(draws) * FOLDS // draws


def _log_ratios(target: Target, rng: np.random.Generator, *, warp: bool) -> Sides:
    """log w at the posterior's draws, and at as many from the proposals."""
    target.check()
    chains, draws, _ = target.discrete.shape
    fold, kept = np.tile(_folds(draws), chains), np.arange(draws)
    if target.most is not None and target.most < draws:
        count = target.most // FOLDS
        parts = [np.flatnonzero(_folds(draws) == i) for i in range(FOLDS)]
        kept = np.concatenate([part[np.arange(count) * len(part) // count] for part in parts])
    weighed = (draws * np.arange(chains)[:, None] + kept).ravel()

    def needs_pooling(target: Target) -> bool:
        discrete, continuous = target.flat()
        return not (np.isnan(continuous).any() or patterns_repeat(discrete[fold == 0], continuous.shape[1]))

    if needs_pooling(target):
        target = smear_counts(target, rng)
    fit = Factorised if needs_pooling(target) else ByPattern
    discrete, continuous = target.flat()
    own = target.own_log_density(weighed)
    if not np.isfinite(own).all():
        raise Refusal(
            f"The log density is not finite at {np.sum(~np.isfinite(own))} of the {len(own)} posterior "
            "draws, so they are not draws from it. Pass the model that was sampled."
        )

    def log_density(discrete: Ints, continuous: Floats) -> Floats:
        values = target.log_density(discrete, continuous)
        if not (values < np.inf).all():
            raise ValueError("The log density returned NaN or +inf; outside its support it must be -inf.")
        return values

    def log_ratio(q: Proposal, discrete: Ints, continuous: Floats, log_p: Floats) -> Floats:
        result = log_p - q.log_density(discrete, continuous)
        if warp and (known := result < np.inf).any():
            # With r the responsibility of the component reflected about, the symmetrised target is
            # (p r + p' r') / 2 and the proposal is q r = q' r', so their ratio is (w + w') / 2.
            labels = discrete[known]
            image = q.mirror(labels, continuous[known], rng)
            mirrored = log_density(labels, image) - q.log_density(labels, image)
            result[known] = np.logaddexp(result[known], mirrored) - np.log(2)
        return result

    posterior, proposal = np.empty((2, len(weighed)))
    for i in range(FOLDS):
        train, use = fold == (i - 1) % FOLDS, fold[weighed] == i
        q = fit(discrete[train], continuous[train])
        posterior[use] = log_ratio(q, discrete[weighed[use]], continuous[weighed[use]], own[use])
        fresh = q.draw(int(use.sum()), rng)
        proposal[use] = log_ratio(q, *fresh, log_density(*fresh))
    if not (np.isfinite(posterior).any() and np.isfinite(proposal).any()):
        raise Refusal(_NO_OVERLAP)
    return Sides(posterior.reshape(chains, -1), proposal.reshape(chains, -1))


_NO_OVERLAP = (
    "A proposal fitted to the draws has no overlap with the posterior. Check that the chains have converged "
    "and that no free variable is a function of the others, and take more draws."
)


def _bridge_terms(log_w: Sides, log_z: float, log_odds: float) -> Sides:
    """The logs of h(w) and w h(w), up to a common factor; `log_odds` is log s / (1 - s)."""
    shift = log_z - log_odds
    return Sides(log_expit(shift - log_w.posterior) - shift, log_expit(log_w.proposal - shift))


def _log_sum(logs: Floats) -> float:
    """SciPy's ``logsumexp`` spends ten times as long on its checks, and the root finder calls this often."""
    top = float(logs.max())
    return top + float(np.log(np.exp(logs - top).sum())) if np.isfinite(top) else top


def _log_ratio_of_means(log_terms: Sides) -> float:
    return _log_sum(log_terms.proposal) - _log_sum(log_terms.posterior)


def solve_bridge(log_w: Sides, log_odds: float = 0.0) -> float:
    """The log Z at which the optimal bridge reproduces itself; `log_odds` is log s / (1 - s).

    The equation is monotone in log Z, so a root finder solves it even where the two sides hardly overlap and
    the fixed-point iteration would oscillate.
    """

    def excess(log_z: float) -> float:
        return _log_ratio_of_means(_bridge_terms(log_w, log_z, log_odds)) - log_z

    middle, reach = float(np.median(log_w.posterior[np.isfinite(log_w.posterior)])), 1.0
    while excess(middle - reach) < 0 or excess(middle + reach) > 0:
        reach *= 4
    return float(brentq(excess, middle - reach, middle + reach, xtol=1e-8, maxiter=2000))


def _solve(log_w: Sides) -> tuple[float, float]:
    """The bridge's log Z, and the log odds of its weights."""
    # The effective size that matters is that of the terms, which a first pass at even weights supplies.
    terms = _relative(_bridge_terms(log_w, solve_bridge(log_w), 0).posterior)
    log_odds = float(np.log(_effective_size(terms) / terms.size))
    return solve_bridge(log_w, log_odds), log_odds


def _relative(log_terms: Floats) -> Floats:
    """Terms over their mean."""
    return np.asarray(np.exp(log_terms - _log_sum(log_terms)) * log_terms.size)


def _centred(terms: Floats) -> Floats:
    """Terms less the mean of their fold, since folds differ by their proposals and not by chance."""
    fold = _folds(terms.shape[1])
    return np.asarray(terms - np.array([terms[:, fold == i].mean() for i in range(FOLDS)])[fold])


def _effective_size(terms: Floats) -> float:
    centred = _centred(terms)
    if centred.std() < 1e-9:
        return terms.size
    return min(float(array_stats.ess(centred / centred.std(), method="mean")), terms.size)


def _standard_error(influence: Sides) -> float:
    """The error of the difference between the two sides' means."""
    variance = _centred(influence.posterior).var() / _effective_size(influence.posterior)
    return float(np.sqrt(variance + _centred(influence.proposal).var() / influence.proposal.size))


def _conclude(method: str, log_w: Sides, log_terms: Sides, log_z: float) -> MarginalLikelihood:
    """The estimate from its terms, with a warning of all that casts doubt on it; `log_z` is the bridge's."""
    if not np.isfinite(log_terms.proposal).any():
        raise Refusal(_NO_OVERLAP)
    terms, faults = Sides(*map(_relative, log_terms)), []
    if (size := _effective_size(terms.posterior)) < MIN_EFFECTIVE_DRAWS:
        faults.append(f"there are too few effective draws ({size:.0f}), or the chains disagree")
    # The integral of the harmonic mean of the two normalised densities: 1 if they are equal, 0 if disjoint.
    overlap = 2 * np.exp(log_expit(log_w.proposal - log_z)).mean()
    if overlap < MIN_OVERLAP:
        faults.append(f"the proposal has poor overlap with the posterior ({overlap:.1%})")
    # The terms are bounded, so a Pareto shape would give false alarms for near-constant ones.
    share = max(np.sort(side, axis=None)[-max(side.size // 100, 1) :].sum() / side.size for side in terms)
    if share > 0.5:
        faults.append(f"its terms are heavy-tailed (the largest 1% make {share:.0%} of their sum)")
    if not faults and _bridges_disagree(log_w, log_z):
        faults.append("the draws do not follow the model's density (is this the model that was sampled?)")
    if faults:
        warn(
            f"The {method} estimate of the marginal likelihood and its standard error are unreliable: "
            f"{'; '.join(faults)}. Check the fit's convergence, and take more draws."
        )
    return MarginalLikelihood(_log_ratio_of_means(log_terms), _standard_error(terms), method)


def _bridges_disagree(log_w: Sides, log_z: float) -> bool:
    """Whether bridges that lean to either side differ beyond chance, as they cannot if the draws follow p."""
    one, other = (_bridge_terms(log_w, log_z, log_odds) for log_odds in (-1, 1))
    se = _standard_error(Sides(*(_relative(a) - _relative(b) for a, b in zip(one, other, strict=True))))
    # Chance does not reach six standard errors, and 0.02 in a log Bayes factor changes no conclusion.
    return abs(_log_ratio_of_means(one) - _log_ratio_of_means(other)) > max(6 * se, 0.02)
