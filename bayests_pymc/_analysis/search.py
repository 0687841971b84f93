"""Which models to fit. The linear one settles the terms, and the other families are fitted on the likeliest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from .._sampling.sample import trouble
from ..zoo import BASELINE, LINEAR
from .candidates import Candidate, Fit, Fitter, Terms
from .preparation import Kind, Preparation, is_auto
from .weighing import candidate_priors, posterior, ranked, terms_posterior

SCREENING_DRAWS = 300
MATTERS = 0.1  # the probability from which trouble with a fit is the user's concern
_LONGER = 5  # how many times as long such a fit's chains are run again, if they disagree
_NOISES = list(product(("normal", "student-t"), ("constant", "garch")))
_NEGLIGIBLE = 0.03  # the probability of terms that are dropped
_HOPELESS = (
    1e-3  # of a transform, under the simplest and the richest noise, which is then not tried under the others
)
_CLOSE = 0.3  # of a second transform, on which every family is then fitted too
_LEADS = 0.4  # of a family, under which the noise is then judged again
_SETTLED = 0.9  # of a difference, beyond which most families are not fitted with the other


def screen(fitter: Fitter, kinds: Sequence[Kind]) -> dict[Candidate, Fit]:
    """The linear model under each transform and kind of noise, with few draws."""

    def fit(kinds: Sequence[Kind], noises: Sequence[tuple[str, str]]) -> dict[Candidate, Fit]:
        candidates = [Candidate(LINEAR, Terms(kind, *noise), None) for kind in kinds for noise in noises]
        return fitter.fit(candidates, SCREENING_DRAWS, "Choosing")

    fits = fit(kinds, _NOISES if len(kinds) == 1 else _NOISES[::3])
    if not fits:
        raise ValueError(f"Not even a linear model could be fitted. {next(iter(fitter.failures.values()))}")
    hopeful = dict.fromkeys(
        terms.transform for terms, chance in terms_posterior(fits).items() if chance > _HOPELESS
    )
    return fits | fit(list(hopeful), _NOISES)


@dataclass
class Search:
    """The fits of every family on the terms that the user's ``given`` options allow."""

    fitter: Fitter
    screened: dict[Candidate, Fit]
    given: Mapping[str, Any]
    draws: int

    def _allowed(self, terms: Terms) -> bool:
        return all(
            is_auto(self.given[x]) or self.given[x] == getattr(terms, x) for x in ("noise", "volatility")
        )

    @property
    def terms(self) -> dict[Terms, float]:
        """The probability of the allowed terms under the linear model, best first."""
        return terms_posterior(
            {each: fit for each, fit in self.screened.items() if self._allowed(each.terms)}
        )

    @property
    def rooted(self) -> float:
        """The probability of a unit root under the linear model."""
        chances = terms_posterior(self.screened)
        return sum(chances[each.terms] * fit.unit_root for each, fit in self.screened.items())

    def priors(self, fits: Mapping[Candidate, Fit]) -> dict[Candidate, float]:
        return candidate_priors(fits, self.terms, not is_auto(self.given["difference"]))

    def _close_transform(self) -> list[Terms]:
        """The best terms with another transform than the best of all, if that transform is nearly as likely."""
        best, *rest = self.terms
        others = [terms for terms in rest if terms.transform != best.transform]
        chance = sum(self.terms[terms] for terms in others if terms.transform == others[0].transform)
        return others[:1] if chance > _CLOSE else []

    def _candidates(self, family: str) -> list[Candidate]:
        likely = [terms for terms, chance in self.terms.items() if chance > _NEGLIGIBLE]
        first = Candidate(family, likely[0], None)
        if family != LINEAR:
            likely = [likely[0], *self._close_transform()]
        if not first.takes_volatility:
            likely = [terms._replace(volatility="constant") for terms in likely]
        differences: Sequence[int | None] = [None] if first.role.root else first.role.differences
        if not is_auto(fixed := self.given["difference"]):
            differences = [fixed if fixed or family == LINEAR or not first.role.root else None]
        elif len(differences) > 1 and max(self.rooted, 1 - self.rooted) > _SETTLED:
            # A threshold can make a stationary series look like a random walk to a linear model.
            differences = sorted({round(self.rooted), *[0] * first.role.always_levels})
        return [Candidate(family, terms, difference) for terms in likely for difference in differences]

    def _reach_as_far_as_the_linear_model(self) -> None:
        """If a long autoregression beats the ARIMA, a nonlinear family needs as many lags to be judged on its shape."""
        long = self.fitter.fit(self._candidates(BASELINE), self.draws, "Choosing the lags")
        if long:
            best = max(long.values(), key=lambda fit: fit.evidence.log)
            if (
                best.evidence.log > max(fit.evidence.log for fit in self.screened.values())
                and "order" in best.tree["posterior"]
            ):
                self.fitter.setting = replace(
                    self.fitter.setting, reach=int(best.tree["posterior"]["order"].median())
                )

    def run(self, families: Sequence[str]) -> tuple[dict[Candidate, Fit], dict[Candidate, Fit]]:
        """The families' fits, and those of the leading model under every kind of noise.

        What a linear model leaves unexplained can pass for heavy tails or a changing variance. So if another model
        leads, the noise is judged again under that one.
        """
        self._reach_as_far_as_the_linear_model()
        fits = self.fitter.fit(
            (x for family in families for x in self._candidates(family)), self.draws, "Fitting"
        )
        if not fits:
            reasons = {each.family: reason for each, reason in self.fitter.failures.items()}
            raise ValueError(
                " ".join(["No family could be fitted.", *(f"{x}: {why}" for x, why in reasons.items())])
            )
        priors = self.priors(fits)
        leader = ranked(fits, priors)[0]
        lead = sum(chance for each, chance in posterior(fits, priors).items() if each.family == leader.family)
        if leader.family == LINEAR or not leader.takes_volatility or lead < _LEADS:
            return fits, self.screened
        others = [leader._replace(terms=Terms(leader.terms.transform, *noise)) for noise in _NOISES]
        by_noise = self.fitter.fit(others, self.draws, "Checking the noise")
        fits |= {each: fit for each, fit in by_noise.items() if self._allowed(each.terms)}
        return fits, by_noise if len(by_noise) == len(others) else self.screened

    def run_longer(self, fits: Mapping[Candidate, Fit]) -> dict[Candidate, Fit]:
        """New fits in place of those that matter and whose chains disagree, thinned to as many draws."""
        chances = posterior(fits, self.priors(fits))
        doubtful = [each for each, fit in fits.items() if chances[each] >= MATTERS and trouble(fit.tree)]
        return self.fitter.fit(doubtful, self.draws, "Running longer chains", _LONGER)


def afresh(fitter: Fitter, chosen: Preparation) -> Fitter:
    """A fitter that starts again, since fits with other outliers or seasons model other observations."""
    setting = replace(fitter.setting, outliers=chosen.outliers, periods=chosen.periods)
    return Fitter(setting, fitter.executor, fitter.progressbar, fitter.rng)
