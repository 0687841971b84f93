"""Which models to fit. The linear one weighs the assumptions, and the others are fitted under the likeliest."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from .._adjust.level.outliers import foretold
from .._model.cautions import trim_caution
from .._observation.observation import COUNTS
from .._posterior.fitted_model import open_fit
from .._posterior.panel_errors import standardised_errors
from .._sampling.convergence import trouble
from ..zoo import BASELINE, LINEAR, UNIVARIATE
from .candidates import Assumptions, Candidate, CandidateFits
from .fitter import Fit, Run, nothing_fitted
from .preparation import Kind, is_auto
from .weighing import assumptions_posterior, candidate_priors, forecast_weights, posterior, ranked

# These are judgements, which trade time against the chance of leaving out a model that would have counted.
MATTERS = 0.1  # the probability from which trouble with a fit is the user's concern
_LARGE = 0.3  # the probability, or the share of a forecast, from which any fit gets a full run
_ERRORS, _MOST_DOUBT = (
    2,
    10.0,
)  # how far a log evidence may be too low, in errors and at most
_LONGER = 5  # how many times as long such a fit's chains are run again, if they disagree
_NEGLIGIBLE = 0.03  # the probability of assumptions that are dropped
_HOPELESS = 1e-3  # of a transform under the simplest and the richest noise; it is then tried under no other
_CLOSE = 0.3  # of a second transform, on which every family is then fitted too
_LEADS = 0.4  # of a family, under which the noise is then judged again
_HEAVY_ODDS = 5.0  # against normal noise, from which the log rate of counts is given another
_RARE, _LEAST_RARE = (
    0.02,
    4,
)  # the least share and number of the values in a regime, once the usual trim is too much
_SETTLED = 0.9  # of a difference, beyond which most families are not fitted with the other

_LIKELY = 0.5  # of heavy tails or a changing variance, from which skew or leverage is tried
_SKEWED = 3.0  # a gain in the log likelihood from which skew is tried in any case: a skewness of 2.4 standard errors

# From the simplest to the richest.
_KINDS_OF_NOISE = list(product(("normal", "student-t"), ("constant", "garch")))


def _under_each(scale: Kind, noises: Sequence[tuple[str, str]]) -> list[Assumptions]:
    """A transform or a kind of counts, with each of some kinds of noise that it can take."""
    every = [Assumptions.of(scale, *noise) for noise in noises]
    return [each for each in every if each.volatility == "constant" or not each.observation]


def screen(store: CandidateFits, kinds: Sequence[Kind]) -> dict[Candidate, Fit]:
    """The linear model under each transform and kind of noise, with few draws."""

    def fit(kinds: Sequence[Kind], noises: Sequence[tuple[str, str]]) -> dict[Candidate, Fit]:
        candidates = [Candidate(LINEAR, each, None) for kind in kinds for each in _under_each(kind, noises)]
        return store.fit(candidates, "Choosing")

    fits = fit(kinds, _KINDS_OF_NOISE if len(kinds) == 1 else [_KINDS_OF_NOISE[0], _KINDS_OF_NOISE[-1]])
    if not fits:
        raise ValueError(f"Not even a linear model could be fitted. {next(iter(store.failures.values()))}")
    hopeful = dict.fromkeys(
        each.scale for each, chance in assumptions_posterior(fits).items() if chance > _HOPELESS
    )
    if next(iter(hopeful)) in COUNTS:  # whose fits are dear
        hopeful = {x: None for i, x in enumerate(hopeful) if i == 0 or x not in COUNTS}
    return fits | fit(list(hopeful), _KINDS_OF_NOISE)


def _allowed(fits: Mapping[Candidate, Fit], given: Mapping[str, Any]) -> dict[Candidate, Fit]:
    """Those whose noise is as the user's ``given`` options ask."""
    fixed = [x for x in ("noise", "volatility") if not is_auto(given[x])]
    return {
        x: fit
        for x, fit in fits.items()
        if all(getattr(x.assumptions, name) == given[name] for name in fixed)
    }


def _gain_from_skew(fit: Fit) -> float:
    """Roughly what skew would add to the log likelihood: half the square of the errors' skewness over its error."""
    errors = standardised_errors(open_fit(fit.tree)).dropna()
    return float(len(errors) * np.nan_to_num(stats.skew(errors)) ** 2 / 12)


def add_asymmetries(
    store: CandidateFits, screened: dict[Candidate, Fit], given: Mapping[str, Any]
) -> dict[Candidate, Fit]:
    """The ``screened`` fits, and the linear model under skew and then leverage, where they are promising or fixed."""

    def fit(listed: Iterable[Assumptions], **changed: str) -> dict[Candidate, Fit]:
        candidates = [Candidate(LINEAR, each._replace(**changed), None) for each in listed]
        return store.fit(candidates, "Choosing")

    def likely(option: str, plain: str, asked: str) -> list[Assumptions]:
        chances = assumptions_posterior(_allowed(screened, given) or screened)
        if given[option] == asked:
            return list(chances)
        worthwhile = (
            is_auto(given[option])
            and sum(p for x, p in chances.items() if getattr(x, option) != plain) > _LIKELY
        )
        return [
            each
            for each, chance in chances.items()
            if worthwhile and chance > MATTERS and not each.observation
        ]

    skewed = likely("noise", "normal", "skew-t")
    fits = {each.assumptions: fit for each, fit in screened.items()}
    order = list(assumptions_posterior(_allowed(screened, given) or screened))
    free = is_auto(given["noise"]) and not order[0].observation
    for transform in dict.fromkeys(each.transform for each in order if free and not each.observation):
        # A transform may lead only for making skewed errors symmetric, so each is given its chance.
        best = next(each for each in order if each.scale == transform)
        gain, behind = _gain_from_skew(fits[best]), fits[order[0]].evidence.log - fits[best].evidence.log
        if gain > max(_SKEWED, behind / 2):
            skewed.append(best)
    screened = screened | fit(skewed, noise="skew-t")
    return screened | fit(likely("volatility", "constant", "gjr"), volatility="gjr")


@dataclass
class Search:
    """The fits of every family under the assumptions that the user's ``given`` options allow."""

    store: CandidateFits
    screened: dict[Candidate, Fit]
    given: Mapping[str, Any]
    draws: int

    @property
    def assumptions(self) -> dict[Assumptions, float]:
        """The probability of the allowed assumptions under the linear model, best first."""
        return assumptions_posterior(_allowed(self.screened, self.given))

    @property
    def unit_root(self) -> float:
        """The probability of a unit root under the linear model."""
        chances = assumptions_posterior(self.screened)
        return sum(chances[each.assumptions] * each.unit_root(fit) for each, fit in self.screened.items())

    def priors(self, fits: Mapping[Candidate, Fit]) -> dict[Candidate, float]:
        return candidate_priors(fits, self.assumptions, not is_auto(self.given["difference"]))

    def _close_transform(self) -> list[Assumptions]:
        """The best assumptions with another transform than the best of all, if that transform is nearly as likely."""
        best, *rest = filter(self._wanted, self.assumptions)
        others = [each for each in rest if each.scale != best.scale]
        chance = sum(self.assumptions[each] for each in others if each.scale == others[0].scale)
        return others[:1] if chance > _CLOSE else []

    def _wanted(self, assumptions: Assumptions) -> bool:
        """Counts get heavy tails only on good evidence: their forecasts then have no mean, and they mix slowly."""
        chances, plain = self.assumptions, assumptions._replace(noise="normal")
        return (
            not assumptions.observation
            or assumptions == plain
            or chances[assumptions] > _HEAVY_ODDS * chances.get(plain, 0)
        )

    def _candidates(self, family: str) -> list[Candidate]:
        likely = [
            each for each, chance in self.assumptions.items() if chance > _NEGLIGIBLE and self._wanted(each)
        ]
        if family != LINEAR:
            likely = [likely[0], *self._close_transform()]
        variants = "", *UNIVARIATE[family].variants
        return [x for each in likely for variant in variants for x in self._under(family, variant, each)]

    def _under(self, family: str, variant: str, assumptions: Assumptions) -> list[Candidate]:
        first = Candidate(family, assumptions, None, variant)
        if assumptions.observation and not UNIVARIATE[family].takes("observation"):
            return []
        if not first.takes_volatility:
            assumptions = assumptions._replace(volatility="constant")
        differences: Sequence[int | None] = [None] if first.settings.root else first.differences
        if not is_auto(fixed := self.given["difference"]):
            differences = [fixed if fixed or family == LINEAR or not first.settings.root else None]
        elif len(differences) > 1 and max(self.unit_root, 1 - self.unit_root) > _SETTLED:
            # A threshold can make a stationary series look like a random walk to a linear model.
            differences = (
                [0, 1] if first.settings.always_levels and self.unit_root > 0.5 else [round(self.unit_root)]
            )
        return [Candidate(family, assumptions, difference, variant) for difference in differences]

    def _take_the_linear_models_order(self) -> None:
        """If a long autoregression beats the ARIMA, a nonlinear family needs as many lags to be judged on its shape."""
        long = self.store.fit(self._candidates(BASELINE), "Choosing the lags")
        if long:
            best = max(long.values(), key=lambda fit: fit.evidence.log)
            if (
                best.evidence.log > max(fit.evidence.log for fit in self.screened.values())
                and "order" in best.tree["posterior"]
            ):
                self.store.shared = replace(
                    self.store.shared, linear_order=int(best.tree["posterior"]["order"].median())
                )

    def _with_rare_regimes(self, fits: dict[Candidate, Fit]) -> dict[Candidate, Fit]:
        """If spikes are foretold, or the leader's threshold piles up at its limit, a lower ``trim`` may do better."""
        order, z = ranked(fits, self.priors(fits)), self.store.shared.z
        fitted = open_fit(fits[order[0]].tree)
        if fitted.spec.latent:
            return fits
        seen = ~np.isnan(levels := fitted.spec.adjustment.levels)
        trim, tried = max(_RARE, _LEAST_RARE / int(seen.sum())), {}
        if foretold(levels[seen], None if z is None else z.values[seen], ~seen[seen]).any():
            # What seemed to be the noise's tails and bursts may be those spikes alone.
            plain = order[0].assumptions._replace(noise="student-t", volatility="constant")
            plain = plain._replace(
                **{x: self.given[x] for x in ("noise", "volatility") if not is_auto(self.given[x])}
            )
            bests = {each.model: each for each in reversed(order) if each.settings.rare_regime}.values()
            tried = {each._replace(assumptions=plain, trim=trim): each for each in bests}
        elif order[0].settings.rare_regime and trim_caution(fitted.spec, fitted.states):
            tried = {order[0]._replace(trim=trim): order[0]}
        for rare, fit in self.store.fit(tried, "Trying a rare regime").items():
            if fit.evidence.log > fits[tried[rare]].evidence.log:
                fits = {each: own for each, own in fits.items() if each != tried[rare]} | {rare: fit}
        return fits

    def _short_runs(self, families: Sequence[str]) -> tuple[dict[Candidate, Fit], dict[Candidate, Fit]]:
        """The families' fits, and those of the leading model under every kind of noise.

        What a linear model leaves unexplained can pass for heavy tails or a changing variance. So if another model
        leads, the noise is judged again under that one.
        """
        self._take_the_linear_models_order()
        fits = self.store.fit((x for family in families for x in self._candidates(family)), "Fitting")
        if not fits:
            raise nothing_fitted({each.family: reason for each, reason in self.store.failures.items()})
        fits = self._with_rare_regimes(fits)
        priors = self.priors(fits)
        leader = ranked(fits, priors)[0]
        lead = sum(chance for each, chance in posterior(fits, priors).items() if each.model == leader.model)
        if (
            leader.family == LINEAR
            or not leader.takes_volatility
            or leader.assumptions.observation
            or lead < _LEADS
        ):
            return fits, self.screened
        likely = [each for each, chance in self.assumptions.items() if chance > _NEGLIGIBLE]
        kinds = dict.fromkeys(
            [*_KINDS_OF_NOISE, *((x.noise, x.volatility) for x in (leader.assumptions, *likely))]
        )
        others = [leader._replace(assumptions=x) for x in _under_each(leader.assumptions.scale, list(kinds))]
        by_noise = self.store.fit(others, "Checking the noise")
        fits |= _allowed(by_noise, self.given)
        return fits, by_noise if len(by_noise) == len(others) else self.screened

    def _contenders(self, fits: Mapping[Candidate, Fit]) -> list[Candidate]:
        """Each model's best fit, if it would matter were its evidence as high as it may be; and any with a large share.

        A model's fits under other noises only share out what that model has, for which short runs will do.
        """
        priors = self.priors(fits)
        chances, shares, order = posterior(fits, priors), forecast_weights(fits, priors), ranked(fits, priors)
        bests = {each.model: each for each in reversed(order)}.values()
        hopes = {x: chances[x] * np.exp(min(_ERRORS * fits[x].evidence.se, _MOST_DOUBT)) for x in bests}
        return [
            x
            for x in order
            if x == order[0] or hopes.get(x, 0) >= MATTERS or max(chances[x], shares[x]) >= _LARGE
        ]

    def run(self, families: Sequence[str]) -> tuple[dict[Candidate, Fit], dict[Candidate, Fit]]:
        """As `_short_runs`, with full runs in place of all that can still matter."""
        (fits, by_noise), full, tried = self._short_runs(families), Run(self.draws), set[Candidate]()
        while contenders := [each for each in self._contenders(fits) if each not in tried]:
            tried.update(contenders)
            fits |= self.store.fit(contenders, "Running the contenders", full)
        return fits, {each: fits.get(each, fit) for each, fit in by_noise.items()}

    def run_longer(self, fits: Mapping[Candidate, Fit]) -> dict[Candidate, Fit]:
        """New fits in place of those that matter and whose chains disagree, thinned to as many draws."""
        chances = posterior(fits, self.priors(fits))
        doubtful = [
            each
            for each, fit in fits.items()
            if chances[each] >= MATTERS and not fit.short and trouble(fit.tree)
        ]
        return self.store.fit(doubtful, "Running longer chains", Run(self.draws, thin=_LONGER))
