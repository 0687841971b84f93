"""The results that threshold models share: the evidence of each number of regimes, and whether one is enough."""

from abc import abstractmethod

import numpy as np
from scipy.special import logit, logsumexp

from .._model.priors import Categorical
from .._model.regimes import Switching
from .._model.spec import Spec
from .._posterior.fitted_model import FittedModel
from .._types import Bools, Floats, Values
from .questions import Question, yes_no
from .results import Results
from .variants import within_model


class SwitchingResults[S: Spec](Results[S]):
    """The results of a family whose structure is declared by `Switching`."""

    @property
    @abstractmethod
    def switching(self) -> Switching:
        """The spec's."""

    @abstractmethod
    def exact_by_regimes(self) -> Floats | None:
        """The log joint density of the series and each number of regimes, where enumeration reaches it."""

    def linear_prior(self) -> float:
        return float(self.spec.law.weights("n_regimes")[1])

    def is_linear(self, draws: Values) -> Bools:
        return np.asarray(draws["n_regimes"] == 1)

    def exact_evidence(self) -> float | None:
        logs = self.exact_by_regimes()
        return None if logs is None else float(logsumexp(logs))

    def with_regimes(self, weights: Floats) -> S:
        """The same model, with these prior probabilities of each number of regimes."""
        return self.spec.variant(regimes=weights.tolist(), priors={"n_regimes": Categorical(weights)})

    def linearity(
        self, statements: tuple[str, str], fitted: FittedModel, rng: np.random.Generator
    ) -> Question:
        """Whether there is one regime. The linear model keeps the first regime's priors and candidate orders."""
        prior, weights = self.linear_prior(), self.spec.law.weights("n_regimes")
        one = np.eye(len(weights))[1]

        def alone(linear: bool) -> S:
            return self.with_regimes(one if linear else weights * (1 - one) / (1 - weights[1]))

        def enumerated() -> Question | None:
            if (logs := self.exact_by_regimes()) is None:
                return None
            return yes_no("linear", statements, prior, logs[0] - logsumexp(logs[1:]) - logit(prior), 0.0)

        yes = self.is_linear(fitted.values)
        return within_model(
            "linear", statements, prior, fitted, rng, yes=yes, alone=alone, integrated=enumerated
        )
