"""Asymmetry and unit roots, by Savage-Dickey ratios.

The ratio of the posterior's density at a restriction to the prior's is the ratio of the two models' evidence.
For a filled series that is known with the coefficients, the variance and the order all integrated out, so
only gaps, and subsets of many lags, are left to Monte Carlo.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import softmax

from ..._evidence.questions import Question, from_terms
from ..._model.priors import Fixed, Normal
from ..._types import Floats
from .evidence import UNRESTRICTED, Restricted, Restriction, lag_subsets, variance_grid
from .ladder import climb
from .law import FALLING, RISING

if TYPE_CHECKING:
    from ..._verbs.fitted_model import FittedModel
    from .spec import MomentumSpec

QUESTIONS = {
    "asymmetry": {
        "both": ("Both rho and phi differ between the regimes", UNRESTRICTED),
        "rho_only": ("rho differs between the regimes, and phi does not", Restriction(equal=("phi",))),
        "phi_only": ("phi differs between the regimes, and rho does not", Restriction(equal=("rho",))),
        "none": ("The regimes have the same rho and phi", Restriction(equal=("rho", "phi"))),
    },
    "unit_root": {
        "none": ("Neither regime has a unit root", UNRESTRICTED),
        "rising_only": ("Only the rising regime has a unit root", Restriction(unit_root=(RISING,))),
        "falling_only": ("Only the falling regime has a unit root", Restriction(unit_root=(FALLING,))),
        "both": ("Both regimes have a unit root", Restriction(unit_root=(FALLING, RISING))),
    },
}
PRIOR = np.full(4, 0.25)

_EVEN = 0.1  # an average is trusted when its terms are worth this share of as many equal ones
_WORK = 2e7  # the numbers that a pass over the draws may touch, though it never takes under 250 draws a chain


def _check(spec: "MomentumSpec", fitted: "FittedModel") -> None:
    if not fitted.isolated:
        raise ValueError(
            "The MTAR's hypotheses are ratios of evidence, and this model has none of its own: it is tied to "
            "the model around it, or was changed by pm.do or pm.observe. Fit it on its own to test them."
        )
    for name in spec.coefficients:
        parameter = spec.parameters[name]
        if parameter.constant is None and not isinstance(parameter.prior, Normal | Fixed):
            raise ValueError(
                "The MTAR's hypotheses integrate the coefficients out, which needs normal priors with "
                f"constant parameters, but the prior on {name} is {parameter.prior.describe()}. "
                "Refit with a normal one."
            )
    if not spec.noise_parameter.prior.elementwise:
        raise ValueError(
            f"The MTAR's hypotheses integrate {spec.noise_parameter.name} out, which needs a prior from "
            "one of PyMC's named families with constant parameters. Refit with one."
        )


def _statements(name: str) -> dict[str, str]:
    return {hypothesis: statement for hypothesis, (statement, _) in QUESTIONS[name].items()}


def _exact(spec: "MomentumSpec", name: str, grid: Floats, subsets: tuple[Floats, Floats]) -> Question:
    logs = np.array([Restricted(spec, grid, each).summed(*subsets) for _, each in QUESTIONS[name].values()])
    return Question(name, _statements(name), PRIOR, logs - logs.max(), np.zeros(len(logs)))


def _averaged(
    spec: "MomentumSpec", name: str, grid: Floats, draws: Floats, count: int, rng: np.random.Generator
) -> Question:
    """From the ratio at each posterior draw, or from a ladder where a few draws would carry that average."""
    restrictions = [each for _, each in QUESTIONS[name].values()]
    terms = np.stack([Restricted(spec, grid, each).log_evidence(draws) for each in restrictions], axis=-1)
    terms, errors = terms - terms[..., :1], np.zeros(len(restrictions))
    starts = draws[np.arange(4) % len(draws), -1]
    for h, restriction in enumerate(restrictions):
        weights = softmax(terms[..., h])
        if 1 / np.sum(weights**2) < max(_EVEN * weights.size, min(100, weights.size / 2)):
            terms[..., h], errors[h] = climb(partial(Restricted, spec, grid, restriction), starts, count, rng)
    question = from_terms(name, _statements(name), PRIOR, terms)
    # Each ladder has its own chains, so its error adds in quadrature, through the derivative of the softmax.
    jacobian = np.diag(question.posterior) - np.outer(question.posterior, question.posterior)
    return replace(question, mcse=np.sqrt(question.mcse**2 + jacobian**2 @ errors**2))


def questions(spec: "MomentumSpec", fitted: "FittedModel", rng: np.random.Generator) -> list[Question]:
    """Both questions, exactly for a complete series."""
    _check(spec, fitted)
    grid = variance_grid(spec, fitted.values["variance"])
    if (subsets := lag_subsets(spec)) is not None:
        return [_exact(spec, name, grid, subsets) for name in QUESTIONS]
    width, (chains, length) = len(spec.anchors), fitted.shape
    work = len(spec.kernel_model.moving) * width**2 / 8 + 5 * width**3
    count = int(np.clip(_WORK / work / 4, 250, 2500))
    draws = fitted.states.reshape(chains, length, -1)[:, :: max(chains * length // (4 * count), 1)]
    return [_averaged(spec, name, grid, draws, min(count, 500), rng) for name in QUESTIONS]
