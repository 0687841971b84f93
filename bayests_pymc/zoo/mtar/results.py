"""The fitted equation, and where and how fast each regime pulls the series."""

import numpy as np
import pandas as pd

from ..._evidence.quadrature import variance_grid
from ..._evidence.questions import Question
from ..._evidence.results import Notes, Results
from ..._evidence.words import (
    between,
    lag_terms,
    linear_text,
    noun,
    regressor_terms,
    symbol,
)
from ..._kernels.jit import call
from ..._kernels.paths import regime_slopes
from ..._posterior.dynamics import spectral_radius
from ..._posterior.fitted_model import FittedModel
from ..._posterior.intervals import probability
from ..._types import Floats, Values
from . import hypotheses
from .evidence import Restricted, lag_subsets
from .law import MomentumSpec


def _half_lives(spec: MomentumSpec, draws: Floats) -> Floats:
    """The steps in which the slowest component of each regime's dynamics halves, (draw, regime)."""
    count = min(len(draws), int(np.clip(1e8 / spec.law.lookback**3, 40, 4000)))
    some = draws[np.linspace(0, len(draws) - 1, count).astype(int)]
    slopes = np.zeros((count, len(spec.law.regimes), spec.law.lookback + 1))
    call(regime_slopes, spec.kernel_model, spec.cursor(), some, slopes)
    root = spectral_radius(slopes[..., 1:, None, None])
    with np.errstate(divide="ignore"):
        return np.where(root < 1, np.log(0.5) / np.log(root), np.inf)


class MomentumResults(Results[MomentumSpec]):
    family = MomentumSpec.family

    def equation(self, estimates: Values) -> list[str]:
        """A line for each regime, under one that says when it holds."""
        spec, y, lines = self.spec, symbol(self.spec), []
        for j, (regime, condition) in enumerate(
            zip(spec.law.regimes, between(f"Δ{y}[t-1]", 0.0), strict=True)
        ):
            terms = [*regressor_terms(spec, estimates, j), (estimates["rho"][j], f"{y}[t-1]")]
            terms += lag_terms(estimates["phi"][j], f"Δ{y}", spec.options["lags"])
            terms.append((estimates["sigma"], "e[t]"))
            lines += [f"{regime}, when {condition}:", f"  Δ{y}[t] = {linear_text(terms)}"]
        return [*lines, f"where Δ{y}[t] = {y}[t] - {y}[t-1]"]

    def name(self) -> str:
        return "momentum threshold model"

    def kind(self) -> str:
        return "nonlinear: it has one rule after a rise and another after a fall"

    def in_words(self, estimates: Values) -> str:
        falling, rising = estimates["rho"]
        stronger = "fall than after a rise" if falling < rising else "rise than after a fall"
        return (
            f"The {noun(self.spec)}s follow one linear rule after a rise and another after a fall. The pull towards "
            f"their usual level is stronger after a {stronger}."
        )

    def notes(self, fitted: FittedModel) -> Notes:
        """Quantiles alone, since neither quantity has a mean where ``rho`` can be near 0."""
        spec = self.spec
        column, tail = spec.law.regressors.shape[1], (1 - probability(None)) / 2
        coef = fitted.states[:, spec.slots.coef]
        with np.errstate(divide="ignore", invalid="ignore"):
            attractor = (
                -(coef[..., :column] @ spec.law.regressors[spec.presample :].mean(axis=0)) / coef[..., column]
            )
        levels = {"median": 0.5, f"{100 * tail:g}%": tail, f"{100 * (1 - tail):g}%": 1 - tail}
        rows = {
            f"{name}[{regime}]": np.quantile(draws[:, j], list(levels.values()), method="inverted_cdf")
            for name, draws in (("attractor", attractor), ("half_life", _half_lives(spec, fitted.states)))
            for j, regime in enumerate(spec.law.regimes)
        }
        heading = f"{"Attractors (at the regressors' means)" if column > 1 else 'Attractors'} and half-lives"
        return {heading: pd.DataFrame.from_dict(rows, orient="index", columns=list(levels))}

    def exact_evidence(self) -> float | None:
        subsets = lag_subsets(self.spec)
        return None if subsets is None else Restricted(self.spec, variance_grid(self.spec)).summed(*subsets)

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        return hypotheses.questions(self.spec, fitted, rng)
