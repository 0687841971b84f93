"""Whether the errors have a unit root."""

import itertools
from functools import partial

import numpy as np
from scipy.special import log_softmax, logsumexp

from ..._evidence.marginal import conjugate
from ..._evidence.questions import Question, from_terms, yes_no
from ..._evidence.variants import within_model
from ..._kernels.jit import call
from ..._kernels.priors import FREE
from ..._model.priors import Categorical
from ..._posterior.fitted_model import FittedModel
from ..._types import Floats
from .kernels.quadrature import given_knots
from .law import SplineSpec

NAME = "unit_root"
STATEMENTS = ("Shocks are permanent: rho is 1", "The series is stationary about its trend: rho is below 1")
MOST_SETS = 5000  # of knots, to enumerate
_MOST_DRAWS = 4000  # to integrate at
_RARE = 0.005  # the draws hardly reach the knots that a less probable hypothesis would choose


def _given_knots(spec: SplineSpec, draws: Floats) -> Floats:
    """The log evidence (draw, 2) without and with a unit root. Each distinct draw is integrated once.

    With lags it is also given the draw's ``phi`` and variance: no two draws are then alike, and that is far quicker.
    """
    slots, cursor = spec.slots, spec.cursor()
    if spec.law.lags:
        cursor.prior.variance[:, FREE] = 0
    kept = [
        slots.n_knots,
        slots.knot,
        slots.jumped,
        slots.y_missing,
        slots.phi,
        *([slots.variance] if spec.law.lags else []),
    ]
    _, first, which = np.unique(
        draws[:, np.concatenate(kept)], axis=0, return_index=True, return_inverse=True
    )
    out = np.empty((len(first), 2))
    call(given_knots, spec.kernel_model, cursor, draws[first], out)
    return out[which.ravel()]


def _listed(spec: SplineSpec, count: int) -> Floats:
    """A state for every set of so many knots, and every choice of which of them jump."""
    sets = spec.law.knots.listed(count) if spec.law.knots else np.array([spec.options["knots"] or []])
    flags = np.array(
        list(itertools.product((1,) if spec.law.flat else (0, 1), repeat=count * spec.law.jumps))
    )
    draws = spec.blank_states((len(sets), len(flags)))
    draws[..., spec.slots.n_knots], draws[..., spec.slots.knot[:count]] = count, sets[:, None]
    draws[..., spec.slots.jumped[:count]] = flags
    return draws.reshape(-1, spec.size)


def enumerate_knots(spec: SplineSpec) -> Floats | None:
    """The log evidence of each hypothesis, or None if that is out of reach."""
    if len(spec.gaps) or spec.law.lags or not conjugate(spec):
        return None
    log_set, choices = spec.kernel_model.structure.log_set, 1 + spec.law.jumps
    counts = np.flatnonzero(np.isfinite(log_set)).tolist()
    if (
        sum((spec.law.knots.sets(count) if spec.law.knots else 1) * choices**count for count in counts)
        > MOST_SETS
    ):
        return None
    draws = np.concatenate([_listed(spec, count) for count in counts])
    priors = (log_set - np.log(choices) * np.arange(spec.law.most + 1))[
        draws[:, spec.slots.n_knots].astype(int)
    ]
    return np.asarray(logsumexp(_given_knots(spec, draws) + priors, axis=0))


def _averaged(spec: SplineSpec, fitted: FittedModel, prior: float) -> Question:
    """The mean over the draws of each hypothesis's probability given the draw's knots, lags and gaps."""
    draws = fitted.states.reshape(*fitted.shape, -1)
    most = np.clip(2e8 / len(spec.y), 400, _MOST_DRAWS) if len(spec.gaps) else _MOST_DRAWS
    draws = draws[:, :: int(np.ceil(len(fitted.states) / most))]
    weights = np.array([prior, 1 - prior])
    logs = _given_knots(spec, draws.reshape(-1, spec.size))[:, ::-1] + np.log(weights)
    terms = (log_softmax(logs, axis=1) - np.log(weights)).reshape(*draws.shape[:2], 2)
    return from_terms(NAME, dict(zip(("yes", "no"), STATEMENTS, strict=True)), weights, terms)


def _alone(spec: SplineSpec, root: bool) -> SplineSpec:
    """The model under one hypothesis."""
    return spec.variant(unit_root=float(root), priors={NAME: Categorical([1.0 - root, float(root)])})


def unit_root(spec: SplineSpec, fitted: FittedModel, rng: np.random.Generator) -> Question:
    """Under conjugate priors, by quadrature given the knots, which are enumerated or averaged over."""
    prior, roots = float(np.exp(spec.law.log_weights(NAME)[1])), fitted.values[NAME] == 1

    def integrated() -> Question | None:
        if (logs := enumerate_knots(spec)) is not None:
            return yes_no(NAME, STATEMENTS, prior, logs[1] - logs[0], 0.0)
        return _averaged(spec, fitted, prior) if _RARE < roots.mean() < 1 - _RARE else None

    return within_model(
        NAME, STATEMENTS, prior, fitted, rng, yes=roots, alone=partial(_alone, spec), integrated=integrated
    )
