"""Asymmetry and unit roots, by Savage-Dickey ratios.

The ratio of the posterior's density at a restriction to the prior's is the ratio of the two models' evidence.
For a filled series that is known with the coefficients, the variance and the order all integrated out, so
only gaps, and subsets of many lags, are left to Monte Carlo.

Under a strongly rejected restriction, the likely gaps are ones that the fit hardly ever draws, and an average over
its draws falls short without showing it. Such a ratio is estimated by tempering the restriction instead.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import softmax

from ..._evidence.marginal import evidence
from ..._evidence.quadrature import variance_grid
from ..._evidence.questions import Question, from_terms
from ..._evidence.tempering import tempered_log_ratio
from ..._model.priors import Fixed, Normal
from ..._posterior.fitted_model import FittedModel
from ..._types import Floats
from ...exceptions import Refusal
from .evidence import UNRESTRICTED, Restricted, Restriction, lag_subsets
from .kernels.law import FALLING, RISING
from .law import MomentumSpec
from .restricted_bridge import restricted_evidence

QUESTIONS = {
    "asymmetry": {
        "both": ("Rises and falls differ in the pull to the mean and in the lags", UNRESTRICTED),
        "rho_only": ("Rises and falls differ only in the pull to the mean", Restriction(equal=("phi",))),
        "phi_only": ("Rises and falls differ only in the lags", Restriction(equal=("rho",))),
        "none": ("The series behaves alike after rises and falls", Restriction(equal=("rho", "phi"))),
    },
    "unit_root": {
        "none": ("Neither regime has a unit root", UNRESTRICTED),
        "rising_only": ("Only the rising regime has a unit root", Restriction(unit_root=(RISING,))),
        "falling_only": ("Only the falling regime has a unit root", Restriction(unit_root=(FALLING,))),
        "both": ("Both regimes have a unit root", Restriction(unit_root=(FALLING, RISING))),
    },
}
PRIOR = np.full(4, 0.25)  # a question's four hypotheses are equally likely

_DRAWS = 750  # of each chain of a restricted model that is bridged
_EVEN = 0.1  # an average is trusted when its terms are worth this share of as many equal ones
_WORK = 2e7  # the numbers that a pass over the draws may touch, though it never takes under 250 draws a chain


def _check(spec: MomentumSpec, fitted: FittedModel) -> None:
    if not fitted.isolated:
        raise Refusal(
            "The MTAR's hypotheses are ratios of evidence, and this model has none of its own: it is tied to "
            "the model around it, or was changed by pm.do or pm.observe. Fit it on its own to test them."
        )
    for name in spec.law.coefficients:
        parameter = spec.parameters[name]
        if parameter.constant is None and not isinstance(parameter.prior, Normal | Fixed):
            raise Refusal(
                "The MTAR's hypotheses integrate the coefficients out, which needs normal priors with "
                f"constant parameters, but the prior on {name} is {parameter.prior.describe()}. "
                "Refit with a normal one."
            )
    if not spec.law.scale_parameter.prior.elementwise:
        raise Refusal(
            f"The MTAR's hypotheses integrate {spec.law.scale_parameter.name} out, which needs a prior from "
            "one of PyMC's named families with constant parameters. Refit with one."
        )


def _statements(name: str) -> dict[str, str]:
    return {hypothesis: statement for hypothesis, (statement, _) in QUESTIONS[name].items()}


def _exact(spec: MomentumSpec, name: str, grid: Floats, subsets: tuple[Floats, Floats]) -> Question:
    logs = np.array([Restricted(spec, grid, each).summed(*subsets) for _, each in QUESTIONS[name].values()])
    return Question(name, _statements(name), PRIOR, logs - logs.max(), np.zeros(len(logs)))


def _with_errors(question: Question, errors: Floats) -> Question:
    """Add independent errors in the hypotheses' log evidence, through the derivative of the softmax."""
    jacobian = np.diag(question.posterior) - np.outer(question.posterior, question.posterior)
    return replace(question, mcse=np.sqrt(question.mcse**2 + jacobian**2 @ errors**2))


def _averaged(
    spec: MomentumSpec, name: str, grid: Floats, draws: Floats, count: int, rng: np.random.Generator
) -> Question:
    """From the ratio at each posterior draw, or by tempering where a few draws would carry that average."""
    restrictions = [each for _, each in QUESTIONS[name].values()]
    terms = np.stack([Restricted(spec, grid, each).log_evidence(draws) for each in restrictions], axis=-1)
    terms, errors = terms - terms[..., :1], np.zeros(len(restrictions))
    starts = draws[np.arange(4) % len(draws), -1]
    for h, restriction in enumerate(restrictions):
        weights = softmax(terms[..., h])
        if 1 / np.sum(weights**2) < max(_EVEN * weights.size, min(100, weights.size / 2)):
            terms[..., h], errors[h] = tempered_log_ratio(
                partial(Restricted, spec, grid, restriction), starts, count, rng
            )
    return _with_errors(from_terms(name, _statements(name), PRIOR, terms), errors)


def _bridged(spec: MomentumSpec, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
    """From the evidence of each restricted model, sampled apart."""
    chains = fitted.states.reshape(*fitted.shape, -1)
    starts, found, answered = (
        chains[np.arange(4) % len(chains), -1],
        {UNRESTRICTED: evidence(fitted, rng)},
        [],
    )
    for name, hypotheses in QUESTIONS.items():
        restrictions = [each for _, each in hypotheses.values()]
        for each in restrictions:
            found[each] = found.get(each) or restricted_evidence(spec, each, starts, _DRAWS, rng)
        logs, errors = np.array([(found[each].log, found[each].se) for each in restrictions]).T
        question = Question(name, _statements(name), PRIOR, logs - logs.max(), np.zeros(len(logs)))
        answered.append(_with_errors(question, errors))
    return answered


def questions(spec: MomentumSpec, fitted: FittedModel, rng: np.random.Generator) -> list[Question]:
    """Both questions, exactly for a complete series."""
    _check(spec, fitted)
    if spec.noise.weighted:
        return _bridged(spec, fitted, rng)
    grid = variance_grid(spec, fitted.values["variance"])
    if (subsets := lag_subsets(spec)) is not None:
        return [_exact(spec, name, grid, subsets) for name in QUESTIONS]
    width, (chains, length) = len(spec.law.anchors), fitted.shape
    work = len(spec.kernel_model.changing_rows) * width**2 / 8 + 5 * width**3
    count = int(np.clip(_WORK / work / 4, 250, 2500))
    draws = fitted.states.reshape(chains, length, -1)[:, :: max(chains * length // (4 * count), 1)]
    return [_averaged(spec, name, grid, draws, min(count, 500), rng) for name in QUESTIONS]
