"""Setting the kernels up to move a latent path. Every number here bears on how well chains mix, and on nothing else."""

from typing import Any

import numpy as np

from .._kernels.chain import Chain, Cursor
from .._kernels.correction import Usage
from .._kernels.latent.collapsed import StudentT
from .._kernels.latent.elements import POSITIVE, REAL, STRUCTURE, Elements
from .._kernels.latent.guide import Guide
from .._kernels.latent.likelihood import Likelihood
from .._model.dependence import usage_of
from .._model.parameter import Parameter
from .._model.priors import Categorical, Fixed, Normal
from .._model.spec import Spec
from .._types import Floats

_WARM_UP = 150  # draws, which is fewer than any sampler here discards by default
_FIRST_LENGTHS = 8, 3  # of the blocks of the Gaussian and the forward proposal


def _kind(parameter: Parameter) -> int:
    if parameter.structural:
        return STRUCTURE
    # The family's own prior has the range of a threshold or a moving average, whatever the user's is.
    bounded = parameter.prior.working.bounds[0] >= 0 and parameter.name not in ("threshold", "psi")
    return POSITIVE if bounded else REAL


def _first_steps(spec: Spec, parameter: Parameter) -> Floats:
    """A guess at the posterior sd of each element, which for a positive one is that of its log."""
    prior, rows = parameter.prior.working, len(spec.y)
    size = (
        prior.sd if isinstance(prior, Normal) else spec.law.scales.spread if _kind(parameter) == REAL else 1
    )
    return np.broadcast_to(np.asarray(size, float) * 3 / np.sqrt(rows), parameter.shape).ravel()


def _elements(spec: Spec, parameters: list[Parameter]) -> Elements:
    law, kinds, tables = spec.law, list[int](), list[Floats]()
    for each in parameters:
        kinds += [_kind(each)] * each.slots.size
        weights = (
            each.prior.table(each.shape) if isinstance(each.prior, Categorical) else np.ones((*each.shape, 1))
        )
        tables += list(weights.reshape(each.slots.size, -1))
    width = max(map(len, tables), default=1)
    none = np.zeros(0, np.int64)
    usage = usage_of(spec, parameters) if parameters else Usage(none, none, np.zeros((0, 1), bool))
    assert usage is not None
    return Elements(
        np.concatenate([none, *(each.slots.ravel() for each in parameters)]),
        np.array(kinds, np.int64),
        np.array([np.pad(each, (0, width - len(each))) > 0 for each in tables], bool).reshape(-1, width),
        usage,
        np.atleast_2d(law.slots.coef)[:, 0].copy(),
        law.regressors[law.presample :].mean(axis=0),
        spec.latent is not None and spec.latent.collapses,
    )


def chain_of(
    spec: Spec, cursor: Cursor, likelihood: Likelihood | None = None, *, sweeps: int = 0, **more: Any
) -> Chain:
    """The chain of any spec. A path under the user's own likelihood needs that ``likelihood``.

    ``sweeps`` is their number in a draw, if that is not the law's.
    """
    if spec.latent is None:
        return Chain(spec.kernel_model, cursor, **more)
    left = {*spec.law.given_the_path, *(each.name for each in spec.noise.parameters)}
    # Another step method moves these.
    left |= {p.name for p in spec.sampled if isinstance(p.prior.working, Fixed)}
    parameters = [p for p in spec.sampled if not (p.latent or p.private or p.name in left)]
    sizes = np.log(np.concatenate([_FIRST_LENGTHS, [0.5], *(_first_steps(spec, p) for p in 2 * parameters)]))
    guide = Guide(
        mean=np.zeros(len(spec.y)),
        variance=np.zeros(len(spec.y)),
        precision=np.zeros(len(spec.y)),
        pull=np.zeros(len(spec.y)),
        lag_means=np.zeros(len(spec.law.regimes)),
        sizes=sizes.copy(),
        first_sizes=sizes,
        warm_up=_WARM_UP * (sweeps or spec.law.sweeps),
    )
    likelihood = likelihood or spec.latent.likelihood()
    elements = _elements(spec, parameters)
    count = 0 if STRUCTURE in elements.kinds else len(elements.slots)
    proposal = StudentT(np.zeros(count), np.zeros((count, count)), np.zeros((count, count)), np.zeros(1))
    more |= {"likelihood": likelihood, "guide": guide, "elements": elements, "proposal": proposal}
    return Chain(spec.kernel_model, cursor, **more)
