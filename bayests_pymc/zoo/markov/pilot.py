"""The independence proposal: a Gaussian mixture for each structure, fitted to short chains from several starts.

It is fitted once, from a fixed seed, before any chain of the user's starts. So it adapts to nothing that they do.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logit

from ..._evidence.proposal import ByPattern
from ..._kernels.chain import Move
from ..._model import states
from ..._model.law import Law
from ..._model.parameter import Parameter
from ..._model.priors import Fixed
from ..._model.spec import Spec
from ..._sampling.run import Runner
from ..._types import Array, Floats
from ...exceptions import Refusal
from .kernels.layout import LOG, LOGIT, NU, PLAIN, STICK, Mixture

# These are judgements of cost against benefit. They change how fast the chains mix, and not where they go.
_CHAINS, _WARM_UP, _DRAWS = 8, 30, 120
_MOST_COMPONENTS, _MOST_COORDINATES = 64, 80
_WIDENING = 1.05
_KINDS = {"variance": LOG, "sigma": LOG, "stay": LOGIT, "stick": STICK, "nu": NU}


def _continuous(law: Law) -> list[Parameter]:
    return [p for p in law.parameters.values() if p.constant is None and not (p.prior.discrete or p.latent)]


def empty_mixture(law: Law) -> Mixture:
    """Room for the mixture: none if there are too many parameters for one, or if the enclosing model sets some."""
    parameters = _continuous(law)
    slots = np.concatenate([np.zeros(0, int), *(p.slots.ravel() for p in parameters)])
    kinds = np.repeat([_KINDS.get(p.name, PLAIN) for p in parameters], [p.slots.size for p in parameters])
    held = [p.name for p in law.parameters.values() if isinstance(p.prior.working, Fixed) and p.slots.size]
    usable = len(slots) <= _MOST_COORDINATES and held == ([] if law.options["intercept"] else ["intercept"])
    most, size = _MOST_COMPONENTS * usable, len(slots)
    return Mixture(
        slots,
        kinds.astype(np.int64),
        np.zeros(1, np.int64),
        np.zeros((most, 2), np.int64),
        np.zeros(most, np.int64),
        np.zeros((most, size), np.int64),
        np.zeros((most, size)),
        np.zeros((most, size, size)),
        np.zeros(most),
        np.ones(most),
        np.zeros((2, size)),
    )


def _pilot_draws(spec: Spec, moves: tuple[Move, ...], start: Callable[..., dict[str, Array]]) -> Floats:
    """Each chain settles at its own number of regimes, under the first move, before that number may change."""
    rng, runner, draws = np.random.default_rng(0), Runner(spec), []
    counts = 2 + np.flatnonzero(np.isfinite(spec.kernel_model.proposal.log_regimes[2:]))
    from_prior = {"order", "stay", "stick", *(each.name for each in spec.noise.parameters)}
    for number in range(_CHAINS):
        state = spec.blank_states()
        for parameter in spec.sampled:
            if parameter.name in from_prior:
                states.write(parameter, state, parameter.prior.working.draw(rng, parameter.shape, {}))
        count = counts[-1 - number // 2 % len(counts)]
        for name, value in start(count, number % 2 == 0, rng).items():
            states.write(spec.parameters[name], state, value)
        settled = runner.advance(state, moves[:1], _WARM_UP, rng)[-1]
        draws.append(runner.advance(settled, moves, _WARM_UP + _DRAWS, rng)[_WARM_UP:])
    return np.concatenate(draws)


def fit_mixture(spec: Spec, moves: tuple[Move, ...], start: Callable[..., dict[str, Array]]) -> None:
    """Fill in the kernels' mixture, from chains of these ``moves``. ``start`` is as `MarkovSpec.start`."""
    mixture, draws = spec.kernel_model.mixture, _pilot_draws(spec, moves, start)
    values, raw, kinds = states.values_of(spec, draws), draws[:, mixture.slots], mixture.kinds
    used = np.hstack(
        [p.active(values, (len(draws), *p.shape)).reshape(len(draws), -1) for p in _continuous(spec.law)]
    )
    with np.errstate(all="ignore"):
        points = np.select(
            [kinds == PLAIN, kinds == LOG, kinds == NU], [raw, np.log(raw), np.log(raw - 2)], logit(raw)
        )
    finite = (np.isfinite(points) | ~used).all(axis=1)
    structures = np.column_stack([values["n_regimes"], values["order"]])
    try:
        fitted = ByPattern(structures[finite], np.where(used, points, np.nan)[finite])
    except (Refusal, np.linalg.LinAlgError):  # the other moves are a sampler by themselves
        return
    components = [
        (weight * share, structure, np.flatnonzero(present), mean, _WIDENING * root)
        for weight, structure, present, own in zip(
            fitted.weights, fitted.patterns, fitted.present, fitted.mixtures, strict=True
        )
        for share, mean, root in zip(*own, strict=True)
    ]
    components = sorted(components, key=lambda each: -each[0])[:_MOST_COMPONENTS]
    weights = np.array([each[0] for each in components])
    for c, (weight, structure, members, mean, root) in enumerate(components):
        size = mixture.sizes[c] = len(members)
        mixture.structures[c], mixture.members[c, :size] = structure, members
        mixture.means[c, :size], mixture.roots[c, :size, :size] = mean, root
        mixture.log_heights[c] = np.log(weight) - np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum()
    mixture.cumulative[: len(weights)], mixture.filled[0] = np.cumsum(weights) / weights.sum(), len(weights)
