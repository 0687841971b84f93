"""The fitted equations of a threshold VAR, its exact evidence, and its hypotheses."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..._evidence.exogenous import z_evidence
from ..._evidence.questions import Question
from ..._evidence.results import Notes
from ..._evidence.switching import SwitchingResults
from ..._model import enumeration
from ..._model.priors import Categorical, Values
from ..._model.regimes import Switching
from ..._model.regression import linear_text, regressor_terms
from ..._posterior import structures
from ..._posterior.fitted_model import FittedModel
from ..._types import Floats
from .granger import granger_questions
from .priors import ROOT, unpack
from .spec import VarSpec

STATEMENTS = ("One linear vector autoregression holds throughout", "The dynamics switch at a threshold")


class VarResults(SwitchingResults[VarSpec]):
    family = VarSpec.family

    def _term(self, name: str, lag: int) -> str:
        return f"{'d ' * self.spec.difference}{self.spec.transform.describe(name)}[t{f'-{lag}' * (lag > 0)}]"

    def equation(self, estimates: Values) -> list[str]:
        """A line for each series in each regime, under one that says when it holds."""
        spec, regimes, delay = self.spec, int(estimates["n_regimes"]), int(estimates["delay"])
        column, lines = spec.options["z_column"], []
        variable = self._term(column, delay) if column else f"z[t{f'-{delay}' * (delay > 0)}]"
        ends = [f"{x:.4g}" for x in np.sort(estimates["threshold"][: regimes - 1])]
        sds = np.broadcast_to(
            np.linalg.norm(unpack(estimates[ROOT], spec.k, np), axis=-1), (spec.count, spec.k)
        )
        for j in range(regimes):
            if j == regimes - 1 > 0:
                lines.append(f"regime {j}, when {variable} > {ends[-1]}:")
            elif regimes > 1:
                lines.append(f"regime {j}, when {f'{ends[j - 1]} < ' * (j > 0)}{variable} <= {ends[j]}:")
            for i, name in enumerate(spec.names):
                terms = regressor_terms(spec, estimates, (j, ..., i))
                for lag, row in enumerate(estimates["phi"][j, :, i], 1):
                    terms += [(c, self._term(source, lag)) for c, source in zip(row, spec.names, strict=True)]
                terms.append((sds[j, i], f"e[t, {name}]"))
                lines.append("  " * (regimes > 1) + f"{self._term(name, 0)} = {linear_text(terms)}")
        return lines + ["d is the change from one time to the next"] * spec.difference

    def notes(self, fitted: FittedModel) -> Notes:
        spec, chosen = self.spec, structures.most_probable(fitted)
        covariance = fitted.variable("covariance")[chosen].reshape(chosen.sum(), -1, spec.k, spec.k)
        covariance = covariance[:, : int(fitted.values["n_regimes"][chosen][0])]
        sds = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        medians = np.median(covariance / sds[..., None] / sds[..., None, :], axis=0)
        tables = [pd.DataFrame(each, pd.Index(spec.names, name="series"), spec.names) for each in medians]
        table = pd.concat(tables, keys=range(len(tables)), names=["regime"]) if len(tables) > 1 else tables[0]
        return {"Correlations of the errors e[t]": table}

    @property
    def switching(self) -> Switching:
        return self.spec.switching

    def exact_by_regimes(self) -> Floats | None:
        spec = self.spec
        if spec.sums_change or not spec.collapses_covariance:
            return None
        rows, known = spec.sorted_rows(spec.kernel_model), spec.parameters["threshold"].constant
        grids = [] if self.linear_prior() == 1 else list(spec.switching.grids.values())
        if grids or self.linear_prior() == 1:
            return enumeration.exact_by_regimes(rows, grids, 2e9 / (spec.width + spec.k) ** 3)
        if known is None:
            return None
        logs = rows.cells.log_prior.copy()
        logs[0] += rows.linear()
        for d, ordered in enumerate(rows.ordered):
            cuts = [0, *np.searchsorted(ordered, known, side="right"), len(ordered)]
            logs[-1, d] += sum(rows.evidence(d, j, *ends)[0] for j, ends in enumerate(pairwise(cuts)))
        return np.asarray(logsumexp(logs, axis=1))

    def exogenous_evidence(self, fitted: FittedModel, rng: np.random.Generator) -> tuple[float, float]:
        return z_evidence(self.spec, fitted.states, rng) if self.spec.z_with_gaps else (0.0, 0.0)

    def with_regimes(self, weights: Floats) -> VarSpec:
        shared = self.spec.options["shared_variance"] and bool(weights[1] < 1)
        priors = {"n_regimes": Categorical(weights), ROOT: self.spec.parameters[ROOT].prior}
        return self.spec.variant(regimes=weights.tolist(), shared_variance=shared, priors=priors)

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        granger = granger_questions(self.spec, fitted, rng)
        return granger if self.spec.count == 1 else [self.linearity(STATEMENTS, fitted, rng), *granger]
