"""`Results`: what a family says about its fits, beyond what holds for every family."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from .._model.spec import Spec
from .._posterior.fitted_model import FittedModel
from .._types import Bools, Floats, Values
from . import words
from .questions import Question

type Notes = dict[str, pd.DataFrame | str]


class Curve(NamedTuple):
    """A series that a model derives from the user's, at all their times, with any thresholds on it."""

    label: str
    values: Floats
    thresholds: Floats


class Results[S: Spec](ABC):
    """A family subclasses this in its ``results.py``, with the ``family`` key of its spec."""

    family: ClassVar[str]
    linear_question: ClassVar[str] = (
        "linear"  # the one of its `questions`, if any, on whether the mean is linear
    )
    families: ClassVar[dict[str, type["Results[Any]"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if hasattr(cls, "family"):
            Results.families[cls.family] = cls

    def __init__(self, spec: S) -> None:
        self.spec = spec

    # The model in formulas and words

    @property
    def factory(self) -> str:
        """The name of the public factory that builds this model."""
        return self.family

    @property
    def z_name(self) -> str:
        """What the user calls the threshold variable, or else "z"."""
        return words.z_name(self.spec)

    def point_estimates(self, medians: Values, draws: Values) -> Values:
        """The ``medians`` of some ``draws`` (draw, ...), amended if they do not make one model when put together."""
        return medians

    @abstractmethod
    def equation(self, estimates: Values) -> list[str]:
        """The fitted equation in lines of text, from point estimates under one structure."""

    def conditions(self, estimates: Values) -> list[str]:
        """When each regime of these estimates holds, in the user's names and units, as in "temp[t-1] ≤ 5.8".

        They are in the order of the spec's ``regimes``. There are none if no rule says.
        """
        return []

    def threshold_variable(self, estimates: Values) -> str:
        """What any ``threshold`` is compared with, in the parameter's own units, as in "log(sales)[t-2]"."""
        return ""

    def name(self) -> str:
        """What a report calls this model, in words to follow "the"."""
        return f"{self.spec.law.title} model"

    def kind(self) -> str:
        """What sort of model this is, in a phrase to follow "is", for a reader who has not met it."""
        return f"the model {self.spec.law.title}"

    def in_words(self, estimates: Values) -> str:
        """What the `equation` says, for the same reader."""
        return ""

    # What is linear. `analyze` and the report both go by these.

    def linear_prior(self) -> float:
        """The prior probability that the mean is a linear function of the past, whatever the trend."""
        return float(len(self.spec.law.regimes) == 1)

    def is_linear(self, draws: Values) -> Bools:
        """In which draws (chain, draw) it is. A family overrides this if `linear_prior` can be between 0 and 1."""
        return self.in_every_draw(draws, self.linear_prior() == 1)

    def variance_is_nonlinear(self, draws: Values) -> Bools:
        """In which draws the family's own variance, before any ``volatility``, depends on the regime or the past."""
        return self.in_every_draw(draws, False)

    def in_every_draw(self, draws: Values, answer: bool) -> Bools:
        """One answer for all the draws."""
        return np.full(draws[self.spec.gap_parameter.name].shape[:2], answer)

    def nonlinear_by_test(self, hypotheses: pd.DataFrame, draws: Values) -> float | None:
        """The probability of a nonlinear mean, from even odds, if the model's own ``hypotheses`` give it."""
        factor = hypotheses["log_bayes_factor"].get((self.linear_question, "no"))
        return None if factor is None else float(expit(factor))

    # Breaks: lasting changes at a date

    def break_prior(self) -> float:
        """The prior probability that there is one."""
        return 0.0

    def break_starts(self, draws: Values) -> Floats:
        """Where each new regime starts in the user's series, (chain, draw, join), with NaN for those a draw lacks."""
        return np.zeros((*self.in_every_draw(draws, False).shape, 0))

    def break_in_words(self, draws: Values, join: int) -> str:
        """What changes at a break, as in "the level goes from 3 to 5", in draws (draw, ...) that have equally many."""
        return ""

    # More of a fit

    def questions(self, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
        """The family's hypotheses."""
        return []

    def notes(self, fitted: FittedModel) -> Notes:
        """More sections for `summary`, by heading."""
        return {}

    def columns(self, fitted: FittedModel) -> dict[str, Floats]:
        """More columns for `fitted`, over the times after the presample."""
        return {}

    def curves(self, fitted: FittedModel, estimates: Values) -> list[Curve]:
        """More panels for `plot_regimes`."""
        return []

    def extra_lag_terms(self, draws: Values) -> float:
        """How many more coefficients of the past a typical draw estimates than its mean has lags of ``y``."""
        return 0.0

    def exact_evidence(self) -> float | None:
        """The log marginal likelihood by enumeration or quadrature, if that is within reach.

        Asked only of a complete series under priors of the kernels' own kinds.
        """
        return None

    def exogenous_evidence(self, fitted: FittedModel, rng: np.random.Generator) -> tuple[float, float]:
        """The log evidence, and its error, of any exogenous series that the model's density includes."""
        return 0.0, 0.0

    def replicate_variance(self, states: Floats, variance: Floats, error: Floats) -> tuple[Floats, Floats]:
        """The variance and error (draw, time) of replicates for the Gelfand-Ghosh criterion, from the law's."""
        return variance, error


def results_of(spec: Spec) -> Results[Any]:
    """The `Results` of a spec's family."""
    return Results.families[spec.family](spec)
