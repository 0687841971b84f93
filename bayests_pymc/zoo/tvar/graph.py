"""The series in the PyMC model: ``y`` (time, series), observed with NaN at its gaps, and the gaps themselves.

A row of ``y`` has the marginal density of its observed values given the filled rows before it. The gaps have the rest:
their density given those rows and the observed part of their own.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..._model.joint import joint
from ..._noise.tails import Tails
from ..._types import Array, Bools, Floats, Tensor, Values
from .priors import diagonal, inverse


def log_density(tails: Tails, values: Tensor, law: Values, seen: Bools) -> Tensor:
    """Of each row's ``seen`` elements, under a law of ``mean``, ``group``, ``covariance`` and the tails' parameters."""
    (patterns, which), k, size = np.unique(seen, axis=0, return_inverse=True), seen.shape[1], seen.sum(axis=1)
    # An element that is not seen becomes an independent standard one at 0, which adds nothing but a constant.
    kept = patterns[:, :, None] & patterns[:, None, :]
    root = pt.linalg.cholesky(pt.where(kept, law["covariance"][:, None], np.eye(k)))
    errors = pt.where(seen, values, 0.0) - pt.where(seen, law["mean"], 0.0)
    square = ((inverse(root, k, pt)[law["group"], which] * errors[:, None, :]).sum(axis=-1) ** 2).sum(axis=-1)
    log_det = pt.log(diagonal(root, k)).sum(axis=-1)[law["group"], which]
    return tails.vector_log_density(law, square, size, pt) - log_det


def _draw(tails: Tails, rng: np.random.Generator, law: Values) -> Array:
    noise = tails.draw_vectors(law, law["mean"].shape, rng)
    return np.asarray(
        law["mean"] + (np.linalg.cholesky(law["covariance"])[law["group"]] @ noise[..., None])[..., 0]
    )


def rows_of(law: Values, rows: Array, k: int) -> Values:
    """A law at some of its rows, with the static shapes that `joint` needs."""
    mean, group = (
        pt.specify_shape(law["mean"][rows], (len(rows), k)),
        pt.specify_shape(law["group"][rows], len(rows)),
    )
    return law | {"mean": mean, "group": group}


def observed_rows(tails: Tails, law: Values, observed: Floats) -> Tensor:
    """The distribution of ``y``, one step ahead."""
    return joint(
        f"Mv{tails.label}",
        law,
        observed.shape,
        logp=lambda value, given: log_density(tails, value, given, ~np.isnan(observed)),
        draw=partial(_draw, tails),
        support=lambda given: given["mean"],
    )


def filled(levels: Floats, gaps: Tensor) -> Tensor:
    """The levels with their gaps filled."""
    return pt.as_tensor(np.nan_to_num(levels))[np.nonzero(np.isnan(levels))].set(gaps)


def gaps_of(
    tails: Tails,
    levels: Floats,
    presample: int,
    values: Values,
    law_of: Callable[[Values, Tensor], Values],
    draw: Callable[[np.random.Generator, Values], Array],
    start: Any,
) -> Tensor:
    """The distribution of the gaps, given the parameters' ``values``."""
    missing, k = np.isnan(levels), levels.shape[1]
    early, rows = np.nonzero(missing[:presample])[1], np.flatnonzero(missing[presample:].any(axis=1))

    def logp(gaps: Tensor, given: Values) -> Tensor:
        prior = pm.Normal.dist(np.nanmean(levels, axis=0)[early], np.nanstd(levels, axis=0)[early])
        total = pm.logp(prior, gaps[: len(early)]).sum()
        if not len(rows):
            return total
        whole, seen = filled(levels, gaps), ~missing[presample + rows]
        law, own = rows_of(law_of(given, whole), rows, k), whole[presample + rows]
        return (
            total
            + (log_density(tails, own, law, np.ones_like(seen)) - log_density(tails, own, law, seen)).sum()
        )

    return joint("Gaps", values, int(missing.sum()), logp=logp, draw=draw, support=lambda _: start)
