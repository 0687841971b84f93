"""The fitted equation, the paths of the coefficients, and the verdicts of the unit-root tests."""

from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..._display import plain_number
from ..._evidence.quadrature import integrate_over, variance_grid
from ..._evidence.questions import Question
from ..._evidence.results import Notes, Results
from ..._evidence.words import (
    latest,
    linear_text,
    noun,
    regressor_terms,
    symbol,
)
from ..._model.regression import lagged
from ..._posterior.fitted_model import FittedModel
from ..._types import Bools, Floats, Values
from ...exceptions import Refusal
from . import hypotheses
from .law import RandomCoefficientSpec


def verdicts(spec: RandomCoefficientSpec, fitted: FittedModel) -> pd.DataFrame:
    """Each of Wang and Ghosh's tests that the prior allows."""
    chance, rows = spec.options["unit_root"], {}
    if chance is not None:
        with suppress(Refusal):  # the section on hypotheses gives the reason
            log = hypotheses.unit_root(spec, fitted, np.random.default_rng(0)).log_bayes_factor[0]
            size = plain_number(np.exp(log)) if abs(log) < 10 else f"exp({log:.1f})"
            rows["Bayes factor for a unit root"] = (
                size,
                "unit root rejected" if log < 0 else "unit root not rejected",
            )
    low, high = np.quantile(fitted.variable("eta"), [0.025, 0.975])
    verdict = "unit root not rejected"
    if not low <= 1 <= high:
        verdict = f"unit root rejected: the variance is {'finite' if high < 1 else 'infinite'}"
    least, most = spec.parameters["eta"].prior.bounds if spec.law.on_eta else (0, np.inf)
    if chance in (0, 1) or (chance is None and not least < 1 < most):
        verdict = "no test: the prior decides it"
    rows["95% interval of eta"] = f"({plain_number(low, 4)}, {plain_number(high, 4)})", verdict
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "verdict"]).rename_axis("test")


class RandomCoefficientResults(Results[RandomCoefficientSpec]):
    family = RandomCoefficientSpec.family

    def equation(self, estimates: Values) -> list[str]:
        """The recursion, and under it the law of each coefficient."""
        spec, y = self.spec, symbol(self.spec)
        phi, name, fixed = estimates["phi"], "u" if spec.law.trend else y, regressor_terms(spec, estimates)
        variance = estimates["phi_variance"] if "phi_variance" in estimates else estimates["eta"] - phi**2
        used = [
            (lag, mean, v) for lag, mean, v in zip(spec.law.lags, phi, variance, strict=True) if mean or v
        ]
        parts = [linear_text(fixed)] if not spec.law.trend and any(c for c, _ in fixed) else []
        parts += [f"b{lag}[t] {name}[t-{lag}]" for lag, *_ in used] + [
            linear_text([(estimates["sigma"], "e[t]")])
        ]
        return [
            *([f"{y}[t] = {linear_text(fixed)} + u[t]"] if spec.law.trend else []),
            f"{name}[t] = {' + '.join(parts)}",
            *(
                f"  b{lag}[t] is normal with mean {plain_number(mean)} and sd {plain_number(np.sqrt(max(v, 0)))}"
                for lag, mean, v in used
            ),
        ]

    def name(self) -> str:
        return "random-coefficient autoregression"

    def kind(self) -> str:
        return "linear on average, with weights that vary at random"

    def in_words(self, estimates: Values) -> str:
        thing = noun(self.spec)
        return (
            f"Each {thing} depends linearly on {latest(estimates['phi'], thing) or 'the past'}, with weights that "
            f"vary at random. So the series is harder to predict after a large {thing}."
        )

    def columns(self, fitted: FittedModel) -> dict[str, Floats]:
        """The posterior mean and sd of each ``b[t]``.

        Given the parameters, ``b[t]`` and the error are jointly normal, so each takes up a share of the error in
        proportion to the variance that it contributes.
        """
        spec = self.spec
        draws, count, rows = fitted.thinned(2e6), len(spec.law.lags), slice(spec.presample, None)
        total, squares, y = *np.zeros((2, len(spec.y) - spec.presample, count)), spec.y.copy()
        for draw in draws:
            state = spec.law.views(draw)
            used = (np.arange(count) < state.order) & (state.included > 0)
            phi, variance = used * state.coef[-count:], used * state.variances[1:]
            y[spec.gaps], line = state.y_missing, spec.law.regressors @ state.coef[:-count]
            lags = lagged(y - line if spec.law.trend else y, spec.law.lags, spec.presample, len(y))
            spread, error = state.variances[0] + lags**2 @ variance, y[rows] - line[rows] - lags @ phi
            gain = variance * lags / spread[:, None]
            mean = phi + gain * error[:, None]
            widening = spec.noise.tails.mixing_variance(spec.noise_values(draw), error**2 / spread)
            total += mean
            squares += mean**2 + variance * (1 - gain * lags) * widening[:, None]
        mean = total / len(draws)
        sd = np.sqrt(np.maximum(squares / len(draws) - mean**2, 0))
        return {
            f"coefficient_{lag}{suffix}": part[:, i]
            for i, lag in enumerate(spec.law.lags)
            for suffix, part in (("", mean), ("_sd", sd))
        }

    def notes(self, fitted: FittedModel) -> Notes:
        return {"Unit-root tests": verdicts(self.spec, fitted)}

    def variance_is_nonlinear(self, draws: Values) -> Bools:
        """Coefficients drawn afresh at each step leave the mean linear, and make the variance grow with the lags."""
        return self.in_every_draw(draws, self.spec.options["random"])

    def exact_evidence(self) -> float | None:
        """That of the variant with constant coefficients, if its lags are known but for the order."""
        spec = self.spec
        known = spec.parameters["included"].constant is not None
        if (
            spec.options["random"]
            or not (spec.law.collapses and known)
            or spec.law.scale_parameter.constant is not None
        ):
            return None
        # Bursts can put the variance far above that of the calm stretches, which set the priors' scale.
        grid, state = variance_grid(spec, np.array([np.nanvar(spec.y)])), spec.blank_states()
        logs = spec.kernel_model.structure.log_order.copy()
        for order in np.flatnonzero(np.isfinite(logs)):
            state[spec.slots.order] = order
            logs[order] += integrate_over(grid, spec, state)
        return float(logsumexp(logs))

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        spec = self.spec
        if spec.options["unit_root"] is not None:
            return [hypotheses.unit_root(spec, fitted, rng)]
        return [*hypotheses.stationarity(spec, fitted, rng), hypotheses.randomness(spec, fitted, rng)]

    def replicate_variance(self, states: Floats, variance: Floats, error: Floats) -> tuple[Floats, Floats]:
        # Given b a replicate has the noise's variance. Its mean takes up the share of the error that b
        # explains, and is itself uncertain, by the variance of b's part given the error.
        noise = states[:, self.spec.slots.variances[:1]]
        return noise * (2 - noise / variance), error * noise / variance
