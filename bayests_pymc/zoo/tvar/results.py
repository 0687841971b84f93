"""The fitted equations of a threshold VAR, its exact evidence, and its hypotheses."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..._display import listed
from ..._evidence.exogenous import z_evidence
from ..._evidence.questions import Question
from ..._evidence.results import Notes
from ..._evidence.switching import SwitchingResults
from ..._evidence.words import between, delayed, linear_text, regime_heading, regressor_terms, thresholds_of
from ..._model import enumeration
from ..._model.priors import Categorical
from ..._model.regimes import Switching
from ..._posterior import structures
from ..._posterior.fitted_model import FittedModel
from ..._types import Bools, Floats, Values
from .granger import granger_questions
from .priors import ROOT, unpack
from .spec import VarSpec

STATEMENTS = ("One linear vector autoregression holds throughout", "The dynamics switch at a threshold")


class VarResults(SwitchingResults[VarSpec]):
    family = VarSpec.family

    def _modelled(self, name: str) -> str:
        transformed = self.spec.transform.describe(name)
        return f"Δ{transformed}" if self.spec.law.difference else transformed

    def leading_terms(self, estimates: Values, regime: int, series: int) -> list[tuple[Any, str]]:
        """Those of one equation that come before its lags."""
        return regressor_terms(self.spec, estimates, (regime, ..., series))

    def equation(self, estimates: Values) -> list[str]:
        """A line for each series in each regime, under one that says when it holds."""
        spec, lines = self.spec, []
        conditions = between(self.threshold_variable(estimates), thresholds_of(estimates))
        converted = spec.options["z_column"] and spec.transform.kind is not None
        sds = np.broadcast_to(
            np.linalg.norm(unpack(estimates[ROOT], spec.law.k, np), axis=-1), (spec.law.count, spec.law.k)
        )
        for j in range(int(estimates["n_regimes"])):
            if conditions:
                users = self.conditions(estimates)[j]
                lines.append(
                    regime_heading(j, conditions[j], users if converted and users != conditions[j] else None)
                )
            for i, name in enumerate(spec.law.names):
                terms = self.leading_terms(estimates, j, i)
                for lag, row in enumerate(estimates["phi"][j, :, i], 1):
                    terms += zip(row, (delayed(self._modelled(x), lag) for x in spec.law.names), strict=True)
                terms.append((sds[j, i], f"e[t, {name}]"))
                line = f"{self._modelled(name)}[t] = {linear_text(terms)}"
                lines.append(f"  {line}" if conditions else line)
        return [*lines, "Δ is the change from one time to the next"] if spec.law.difference else lines

    def conditions(self, estimates: Values) -> list[str]:
        spec, column, thresholds = self.spec, self.spec.options["z_column"], thresholds_of(estimates)
        if column and not spec.law.difference:
            return between(delayed(column, int(estimates["delay"])), spec.transform.inverse(thresholds))
        if column and spec.transform.kind == "log":
            variable = f"change in {delayed(column, int(estimates['delay']))}"
            return between(variable, 100 * np.expm1(thresholds), "%")
        return between(self.threshold_variable(estimates), thresholds)

    def threshold_variable(self, estimates: Values) -> str:
        column = self.spec.options["z_column"]
        return delayed(self._modelled(column) if column else self.z_name, int(estimates["delay"]))

    def name(self) -> str:
        return "vector autoregression" if self.spec.law.count == 1 else "threshold vector autoregression"

    def kind(self) -> str:
        if self.spec.law.count == 1:
            return "linear in the past values of all the series"
        variable = self.spec.options["z_column"] or self.z_name
        return f"nonlinear: it switches rules when {variable} crosses a threshold"

    def in_words(self, estimates: Values) -> str:
        if not (conditions := self.conditions(estimates)):
            return "One linear rule holds throughout."
        return f"The series follow {len(conditions)} linear rules: {listed([f'one when {x}' for x in conditions])}."

    def variance_is_nonlinear(self, draws: Values) -> Bools:
        return np.asarray((draws["n_regimes"] > 1) & (not self.spec.options["shared_variance"]))

    def notes(self, fitted: FittedModel) -> Notes:
        spec, chosen = self.spec, structures.representative(fitted)
        covariance = fitted.variable("covariance")[chosen].reshape(chosen.sum(), -1, spec.law.k, spec.law.k)
        covariance = covariance[:, : int(fitted.values["n_regimes"][chosen][0])]
        sds = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        medians = np.median(covariance / sds[..., None] / sds[..., None, :], axis=0)
        tables = [
            pd.DataFrame(each, pd.Index(spec.law.names, name="series"), spec.law.names) for each in medians
        ]
        table = pd.concat(tables, keys=range(len(tables)), names=["regime"]) if len(tables) > 1 else tables[0]
        return {"Correlations of the errors e[t]": table}

    @property
    def switching(self) -> Switching:
        return self.spec.law.switching

    def exact_by_regimes(self) -> Floats | None:
        spec = self.spec
        if spec.law.sums_change or not spec.law.collapses_covariance:
            return None
        rows, known = (
            spec.law.sorted_rows(spec.kernel_model, spec.cursor().prior),
            spec.parameters["threshold"].constant,
        )
        grids = [] if self.linear_prior() == 1 else list(spec.law.switching.grids.values())
        if grids or self.linear_prior() == 1:
            return enumeration.exact_by_regimes(rows, grids, 2e9 / (spec.law.width + spec.law.k) ** 3)
        if known is None:
            return None
        logs = rows.cells.log_prior.copy()
        logs[0] += rows.linear()
        for d, ordered in enumerate(rows.ordered):
            cuts = [0, *np.searchsorted(ordered, known, side="right"), len(ordered)]
            logs[-1, d] += sum(rows.evidence(d, j, *ends)[0] for j, ends in enumerate(pairwise(cuts)))
        return np.asarray(logsumexp(logs, axis=1))

    def exogenous_evidence(self, fitted: FittedModel, rng: np.random.Generator) -> tuple[float, float]:
        return z_evidence(self.spec, fitted.states, rng) if self.spec.law.z_with_gaps else (0.0, 0.0)

    def with_regimes(self, weights: Floats, **options: Any) -> VarSpec:
        shared = self.spec.options["shared_variance"] and bool(weights[1] < 1)
        priors = {"n_regimes": Categorical(weights), ROOT: self.spec.parameters[ROOT].prior}
        return self.spec.variant(regimes=weights.tolist(), shared_variance=shared, priors=priors, **options)

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        granger = granger_questions(self.spec, fitted, rng)
        return granger if self.spec.law.count == 1 else [self.linearity(STATEMENTS, fitted, rng), *granger]
