"""The models that `analyze` weighs, and its store of their fits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from .._input.series import Series
from .._kernels.noise.working import UNCORRECTED
from .._model.priors import scaled
from .._model.spec import Spec
from .._observation.observation import COUNTS
from ..zoo import UNIVARIATE, USUAL_LAGS, AnalyzeSettings, Lags
from .fitter import Fit, Fitter, Job, Run
from .preparation import Kind

# Judgements of how many leading values a series can spare to start from.
_VALUES_PER_LAG = 10
_VALUES_PER_PRESAMPLE = 25  # for the long autoregression
_SPARES_ONE_MORE = (
    60  # the length from which a model may look back one value beyond its lags and a difference
)
# Below this median, Poisson noise hides all but the first lags of the log rate, and more only slow the chains.
_FEW_EVENTS, _LAGS_OF_SMALL_COUNTS = 20, 2
# Judgements: the fewest and the most draws of a short run, and their product with the length of the series.
_SHORT_DRAWS, _SHORT_ROWS = (48, 99), 48_000
# A bridge with no overlap has a standard error of about 1, however wrong it is. From this one on, it gets more draws.
_VAGUE, _SECOND_TRY = 0.7, 3
SPARE_RUN = Run(300)
"""Long enough for a verdict on any model."""
_LONGEST_PRESAMPLE = 13  # a year of monthly lags, and a difference


class Assumptions(NamedTuple):
    """The options of the factories that models may differ in and still be compared."""

    transform: str | float | None
    noise: str
    volatility: str
    observation: str | None = None

    @classmethod
    def of(cls, scale: Kind, noise: str, volatility: str) -> Self:
        """``scale`` is a transform, or a kind of counts."""
        return cls(None, noise, volatility, str(scale)) if scale in COUNTS else cls(scale, noise, volatility)

    @property
    def scale(self) -> Kind:
        """Whichever of ``transform`` and ``observation`` it has."""
        return self.observation or self.transform


class Candidate(NamedTuple):
    """A family under some assumptions. ``difference`` is None where the model itself decides on a unit root."""

    family: str
    assumptions: Assumptions
    difference: int | None
    variant: str = ""  # one of the family's, or its usual model
    trim: float | None = None  # in place of the family's own

    @property
    def model(self) -> str:
        """The family and any variant, as a label."""
        return f"{self.family}-{self.variant}" if self.variant else self.family

    @property
    def settings(self) -> AnalyzeSettings:
        family = UNIVARIATE[self.family]
        settings = family.variants.get(self.variant, family.in_analyze)
        assert settings is not None
        return settings

    @property
    def takes_volatility(self) -> bool:
        return UNIVARIATE[self.family].takes("volatility")

    @property
    def differences(self) -> tuple[int, ...]:
        """Those that it may be fitted with, if it does not decide that itself. Counts are not differenced."""
        return (0,) if self.assumptions.observation else self.settings.differences

    def unit_root(self, fit: Fit) -> float:
        """The share of the draws of its fit that have a unit root."""
        if self.difference is not None:
            return float(self.difference)
        return float(fit.tree["posterior"][str(self.settings.root)].to_numpy().mean())


@dataclass(frozen=True)
class SharedInputs:
    """What all the candidates share, so that they model the same observations."""

    series: Series
    z: Series | None
    prior_scale: float
    level: dict[str, Any]  # the factories' options for any regressors and holidays
    outliers: tuple[int, ...] = ()
    deseason: tuple[Any, ...] = ()
    linear_order: int = 0  # of the long autoregression, if that has beaten the ARIMA

    @property
    def _usual_lags(self) -> int:
        observed = np.count_nonzero(~np.isnan(self.series.values))
        return int(np.clip(observed // _VALUES_PER_LAG, 1, USUAL_LAGS))

    @property
    def presample(self) -> int:
        """Room for a difference and the lags, or for a long autoregression. It ends on an observed value."""
        kept = self.series.values.copy()
        kept[list(self.outliers)] = np.nan
        short = self._usual_lags + (2 if len(kept) >= _SPARES_ONE_MORE else 1)
        least = max(short, min(len(kept) // _VALUES_PER_PRESAMPLE, _LONGEST_PRESAMPLE))
        return least + int(np.argmax(~np.isnan(kept[least - 1 :])))

    def lags(self, assumptions: Assumptions) -> Lags:
        usual, values = self._usual_lags, self.series.values
        if assumptions.observation and np.nanmedian(values) < _FEW_EVENTS:
            few = min(usual, _LAGS_OF_SMALL_COUNTS)
            return Lags(few, few, min(self.presample - 1, 2 * few), errors=1)
        return Lags(usual, max(usual, self.linear_order), min(self.presample, _LONGEST_PRESAMPLE) - 1)

    def short_run(self, candidate: Candidate) -> Run:
        """A long series has a sharper posterior, and its models lie further apart. A latent path mixes slowly."""
        if candidate.assumptions.observation:
            return SPARE_RUN
        draws = int(np.clip(_SHORT_ROWS // len(self.series), *_SHORT_DRAWS))
        return Run(draws, max(draws // 2, UNCORRECTED + 5), short=True)

    def spec(self, candidate: Candidate) -> Spec:
        dates, settings = self.series.calendar.labels(0, len(self.series)), candidate.settings
        options: dict[str, Any] = candidate.assumptions._asdict() | settings.options(
            self.lags(candidate.assumptions)
        )
        options |= self.level | {
            "outliers": list(dates[list(self.outliers)]),
            "deseason": list(self.deseason) or False,
            "presample": self.presample,
            "prior_scale": self.prior_scale,
        }
        if candidate.difference is not None:
            options["difference"] = candidate.difference
        if candidate.trim is not None:
            options["trim"] = candidate.trim
        if not candidate.takes_volatility:
            del options["volatility"]
        spec = UNIVARIATE[candidate.family].spec(self.series, self.z, **options)
        priors = {name: scaled(spec.parameters[name].prior, by) for name, by in settings.narrowed.items()}
        return spec.variant(priors=priors) if priors else spec


@dataclass
class CandidateFits:
    """Fits candidates as they are asked for, each only once for a length of chain."""

    shared: SharedInputs
    fitter: Fitter
    rng: np.random.Generator
    failures: dict[Candidate, str] = field(default_factory=dict)
    _done: dict[tuple[Candidate, Run], Fit] = field(default_factory=dict)

    def _fit(self, runs: Mapping[Candidate, Run], description: str) -> dict[Candidate, str]:
        new = [each for each in runs.items() if each not in self._done and each[0] not in self.failures]
        jobs = {
            (each, run): Job(partial(self.shared.spec, each), run, rng)
            for (each, run), rng in zip(new, self.rng.spawn(len(new)), strict=True)
        }
        fits, failures = self.fitter.fit(jobs, description)
        self._done |= fits
        return {each: reason for (each, _), reason in failures.items()}

    def fit(
        self, candidates: Iterable[Candidate], description: str, run: Run | None = None
    ) -> dict[Candidate, Fit]:
        """Those that could be fitted, by default in short runs. If one never can, why goes to `failures`."""
        runs = {each: run or self.shared.short_run(each) for each in candidates}
        failures = self._fit(runs, description)
        if run is None:  # so few draws may give no evidence, or one that is far too low
            vague = [
                each
                for each in runs.items()
                if each in self._done and not self._done[each].evidence.se < _VAGUE
            ]
            runs |= {each: own._replace(draws=_SECOND_TRY * own.draws) for each, own in vague}
            runs |= dict.fromkeys(failures, SPARE_RUN)
            self.failures |= self._fit(runs, description)
        return {each: self._done[each, own] for each, own in runs.items() if (each, own) in self._done}
