"""What a report is about: some fits of the same observations, and how verdicts follow from them.

The page and the check on the priors are written once, on `Subject`. An analysis differs in what is here: it has
verdicts of its own, and only its leading models are shown and fitted again.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.candidates import SPARE_RUN
from .._analysis.fitter import ALONE, Fit, Run
from .._analysis.result import QUESTIONS, Analysis
from .._analysis.saved import Restored, restore
from .._analysis.search import MATTERS
from .._analysis.weighing import mean_verdicts
from .._evidence.estimate import MarginalLikelihood
from .._evidence.results import results_of
from .._posterior.fitted_model import FittedModel, open_fit
from .._verbs.compare import compare, comparison
from .._verbs.forecast import open_fits, several
from . import verdicts
from .names import names_in_analysis, names_of_fits
from .verdicts import Verdicts

# These are judgements, which keep the page short and the wait bearable.
_DETAILED = 3  # families of an analysis at most, each by its best fit
_LEAST_DRAWS = 600  # of each chain of a refit, outside an analysis
_HOPELESS = 1e-3  # the probability of an answer on the unit root whose best fit is not refitted

_UNANSWERED = {
    "nonlinear": "That takes a linear and a nonlinear model side by side. Add arima or setar, whichever is missing.",
    "unit_root": "None of the models that were fitted tests it. Add arima.",
    "structural_break": "That takes a model with a break beside one without. Add changepoint or arima.",
}


class Subject:
    """Any fits. ``models`` is the table of `compare`, and everything by label is in its order, best first."""

    analysis: Analysis | None = None

    def __init__(
        self, opened: Mapping[str, FittedModel], models: pd.DataFrame, failures: Mapping[str, str]
    ) -> None:
        self.opened, self.models, self.failures = {x: opened[x] for x in models.index}, models, failures
        self.names = self._names()
        self.leader, self.best = next(iter(self.opened.items()))
        evidence = zip(models.index, models["log_marginal_likelihood"], models["se"], strict=True)
        self.fits = {x: Fit.of(opened[x], MarginalLikelihood(log, se, "auto")) for x, log, se in evidence}

    def _names(self) -> dict[str, str]:
        return names_of_fits(self.opened)

    def add_hypotheses(self, label: str, table: pd.DataFrame) -> None:
        """Keep a model's own tests, for the verdicts to quote."""
        self.fits[label] = Fit.of(self.opened[label], self.fits[label].evidence, table)

    @property
    def detailed(self) -> list[str]:
        """The models that get a part of the page."""
        return list(self.opened)

    @property
    def questioned(self) -> bool:
        """Whether their own hypotheses are tested."""
        return True

    def answers(self) -> dict[str, list[str]]:
        """Sentences by question, but for the best model and the forecast."""
        return verdicts.answers(self.fits, self.names, one_series=not self.best.spec.vector)

    def statements(self) -> list[str]:
        """What the leader's own tests say, beyond the `answers`."""
        return verdicts.statements(self.fits, self.names)

    def verdicts_from(self, fits: Mapping[str, Fit]) -> Verdicts:
        """The verdicts that rest on the priors of the coefficients, from these fits or from refits of them."""
        return verdicts.verdicts_of(fits, verdicts.quoted_tests(self.fits), self.names)

    def verdicts(self) -> Verdicts:
        """The same, as the page states them."""
        return self.verdicts_from(self.fits)

    def deciding(self) -> dict[str, bool]:
        """The models to fit again under another prior, and for each whether to test its hypotheses again."""
        quoted = {label for label, _ in verdicts.quoted_tests(self.fits)}
        return {label: label in quoted or len(self.fits) == 1 for label in self.fits}

    def refit_run(self, label: str) -> Run | int:
        return max(_LEAST_DRAWS, self.opened[label].shape[1] // 2)


class AnalysisSubject(Subject):
    """All the fits of one `Analysis`."""

    analysis: Analysis

    def __init__(self, opened: Mapping[str, FittedModel], restored: Restored) -> None:
        self.analysis, self.fixed = restored.analysis, restored.fixed
        super().__init__(opened, restored.analysis.models, restored.analysis.failures)

    def _names(self) -> dict[str, str]:
        return names_in_analysis(self.opened, self.models)

    @property
    def detailed(self) -> list[str]:
        models = pd.Series({label: each.model for label, each in self.analysis._candidates.items()})
        bests = models.drop_duplicates().index[:_DETAILED]
        return [x for x in bests if x == self.leader or self.models["probability"][x] >= MATTERS]

    @property
    def questioned(self) -> bool:
        """A model's own tests would be second answers, so they are made only if a verdict that they give is lacking."""
        return bool(self.analysis.verdicts[[verdicts.NONLINEAR, verdicts.UNIT_ROOT]].isna().any())

    def answers(self) -> dict[str, list[str]]:
        leader, found = self.fits[self.leader], {}
        for name, yes in self.analysis.verdicts.items():
            if name == verdicts.NONLINEAR and pd.isna(yes):
                yes = leader.nonlinear_by_test
            if pd.isna(yes):
                sentences = [_UNANSWERED.get(name, "None of the models that were fitted tests it.")]
                if name == verdicts.UNIT_ROOT:
                    sentences = verdicts.unit_root_answer({self.leader: leader}, self.names) or sentences
            elif name == verdicts.NONLINEAR:
                sentences = verdicts.nonlinear_answer(yes, leader, self.names[self.leader])
            else:
                sentences = [verdicts.answer(name, yes)]
            if name == verdicts.BREAK:
                sentences += self.analysis._breaks_in_words()
            found[QUESTIONS[name]] = sentences
        return found

    def statements(self) -> list[str]:
        return []

    def _as_verdicts(self, chances: Any) -> Verdicts:
        names = [
            verdicts.NONLINEAR,
            *[verdicts.UNIT_ROOT] * ("difference" not in self.fixed),
            verdicts.BREAK,
        ]
        answered = [name for name in names if pd.notna(self.analysis.verdicts.get(name))]
        return {name.replace("_", " "): verdicts.yes_no(chances[name]) for name in answered}

    def verdicts_from(self, fits: Mapping[str, Fit]) -> Verdicts:
        candidates = self.analysis._candidates
        priors = {candidates[label]: self.models["prior"][label] for label in fits}
        return self._as_verdicts(
            mean_verdicts({candidates[label]: fit for label, fit in fits.items()}, priors)
        )

    def verdicts(self) -> Verdicts:
        return self._as_verdicts(self.analysis.verdicts)

    def deciding(self) -> dict[str, bool]:
        """The leaders, and the best fit on each side of each verdict."""
        chances, candidates = self.models["probability"], self.analysis._candidates
        chosen = {label for label in chances.index[:_DETAILED] if chances[label] >= verdicts.MINOR}
        nonlinear = pd.Series({label: fit.nonlinear for label, fit in self.fits.items()})
        unit_root = pd.Series({label: candidates[label].unit_root(fit) for label, fit in self.fits.items()})
        broken = pd.Series({label: fit.broken for label, fit in self.fits.items()})
        for shares, least in ((nonlinear, 0.0), (unit_root, _HOPELESS), (broken, 0.0)):
            for side in (chances * shares, chances * (1 - shares)):
                if side.sum() > least:
                    chosen.add(side.idxmax())
        return {label: False for label in self.fits if label in chosen}

    def refit_run(self, label: str) -> Run | int:
        return SPARE_RUN


def subject_of(fit_or_fits: Any, model: Any, name: str | None, rng: np.random.Generator) -> Subject:
    """What the arguments of `report` hold. Any doubt about the evidence of a model is raised as a warning."""
    if model is None and (restored := restore(fit_or_fits)):
        compare(restored.analysis)  # which repeats the doubts that were kept in the fits
        return AnalysisSubject(open_fits(restored.analysis, None, name), restored)
    if several(fit_or_fits):
        opened = {str(label): each for label, each in open_fits(fit_or_fits, model, name).items()}
    else:
        only = open_fit(fit_or_fits, model, name)
        opened = {results_of(only.spec).factory: only}
    if len(opened) == 1:
        table = comparison(dict.fromkeys(opened, ALONE))
    else:
        models = {label: each.model for label, each in opened.items() if each.model is not None}
        table = compare({label: each.tree for label, each in opened.items()}, models=models, random_seed=rng)
    return Subject(opened, table, getattr(fit_or_fits, "failures", {}))
