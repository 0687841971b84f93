"""The models that `analyze` weighs, and fitting them."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._evidence.estimate import MarginalLikelihood
from .._evidence.marginal import QUICK, evidence
from .._input.series import Series
from .._model.graph import spec_only
from .._model.priors import scaled
from .._model.spec import Spec
from .._parallel import Executor, map_tasks
from .._posterior.fitted_model import FittedModel
from .._sampling.direct import sample_directly
from ..exceptions import EvidenceWarning
from ..zoo import UNIVARIATE, Role

HEAVY = 10.0  # degrees of freedom, below which a Student-t counts as heavy-tailed


class Terms(NamedTuple):
    """The choices that models may differ in and still be compared."""

    transform: str | float | None
    noise: str
    volatility: str


class Candidate(NamedTuple):
    """A family on some terms. ``difference`` is None where the model itself decides on a unit root."""

    family: str
    terms: Terms
    difference: int | None

    @property
    def role(self) -> Role:
        role = UNIVARIATE[self.family].role
        assert role is not None
        return role

    @property
    def takes_volatility(self) -> bool:
        return "volatility" in inspect.signature(UNIVARIATE[self.family].factory).parameters


@dataclass(frozen=True)
class Fit:
    """A candidate's fit, and the shares of its draws that bear on the verdicts."""

    tree: xr.DataTree
    evidence: MarginalLikelihood
    nonlinear: float
    unit_root: float
    heavy_tails: float
    doubts: tuple[str, ...] = ()


def fit_spec(spec: Spec, candidate: Candidate, draws: int, rng: np.random.Generator, thin: int = 1) -> Fit:
    """Sample a candidate's model, and find its evidence."""
    fitted, role = FittedModel(sample_directly(spec, draws, rng, thin), spec, "", True, True), candidate.role
    rooted = (
        candidate.difference if candidate.difference is not None else fitted.values[str(role.root)].mean()
    )
    nonlinear = role.nonlinear if isinstance(role.nonlinear, bool) else np.mean(role.nonlinear(fitted.values))
    heavy = np.mean(fitted.values.get("nu", np.inf) < HEAVY)
    return Fit(
        fitted.tree, evidence(fitted, rng, effort=QUICK), float(nonlinear), float(rooted), float(heavy)
    )


@dataclass(frozen=True)
class Setting:
    """What all the candidates share, so that they model the same observations."""

    series: Series
    z: Series | None
    outliers: tuple[int, ...]
    periods: tuple[float, ...]
    prior_scale: float
    reach: int = 0  # the lags that the nonlinear families get, where a linear model needs more than `lags`

    @property
    def lags(self) -> int:
        """How far back the models look. A short series cannot spare many values to start from."""
        return int(np.clip(np.count_nonzero(~np.isnan(self.series.values)) // 10, 1, 3))

    @property
    def presample(self) -> int:
        """Room for a difference and the lags, or for a long autoregression. It ends on an observed value."""
        kept = self.series.values.copy()
        kept[list(self.outliers)] = np.nan
        least = max(self.lags + 1 + (len(kept) >= 60), min(len(kept) // 25, 13))
        return least + int(np.argmax(~np.isnan(kept[least - 1 :])))

    def spec(self, candidate: Candidate) -> Spec:
        family, dates = UNIVARIATE[candidate.family], self.series.calendar.labels(0, len(self.series))
        options: dict[str, Any] = candidate.terms._asdict() | candidate.role.options(
            max(self.lags, self.reach * bool(candidate.role.nonlinear)), min(self.presample, 13)
        )
        options |= {"outliers": list(dates[list(self.outliers)]), "deseason": list(self.periods) or False}
        options |= {
            "presample": self.presample,
            "prior_scale": self.prior_scale,
        }
        if candidate.difference is not None:
            options["difference"] = candidate.difference
        if not candidate.takes_volatility:
            del options["volatility"]
        spec = spec_only(partial(family.factory, self.series, *[self.z] * family.needs_z, **options))
        priors = {
            name: scaled(spec.parameters[name].prior, by) for name, by in candidate.role.narrowed.items()
        }
        return spec.variant(priors=priors) if priors else spec


def _fit(task: tuple[Setting, Candidate, int, np.random.Generator, int]) -> Fit:
    setting, candidate, draws, rng, thin = task
    return fit_spec(setting.spec(candidate), candidate, draws, rng, thin)


@dataclass
class Fitter:
    """Fits candidates, each only once for a length of chain."""

    setting: Setting
    executor: Executor
    progressbar: bool
    rng: np.random.Generator
    failures: dict[Candidate, str] = field(default_factory=dict)
    _done: dict[tuple[Candidate, int, int], Fit] = field(default_factory=dict)

    def fit(
        self, candidates: Iterable[Candidate], draws: int, description: str, thin: int = 1
    ) -> dict[Candidate, Fit]:
        """Those that could be fitted. The others' reasons go to `failures`."""
        wanted = list(dict.fromkeys(candidates))
        new = [each for each in wanted if (each, draws, thin) not in self._done and each not in self.failures]
        tasks = [
            (self.setting, each, draws, rng, thin)
            for each, rng in zip(new, self.rng.spawn(len(new)), strict=True)
        ]
        outcomes = map_tasks(
            _fit, tasks, executor=self.executor, progressbar=self.progressbar, description=description
        )
        for candidate, outcome in zip(new, outcomes, strict=True):
            if outcome.value is None:
                self.failures[candidate] = str(outcome.error).removeprefix("ValueError: ")
            else:
                doubts = tuple(str(each) for each in outcome.warnings if isinstance(each, EvidenceWarning))
                self._done[candidate, draws, thin] = replace(outcome.value, doubts=doubts)
        return {each: self._done[each, draws, thin] for each in wanted if (each, draws, thin) in self._done}
