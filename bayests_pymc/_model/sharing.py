"""Regimes that share some of their parameters: the option ``switching``, and the coefficients that follow from it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._input.structure import one_of
from .._types import Bools, Floats, Ints, Tensor, Values
from .law import Law
from .parameter import Mask
from .priors import Normal, Prior
from .regression import Term, add_coefficients


def checked_switching(switching: Any, parts: Sequence[str], intercept: bool) -> list[str]:
    """The option ``switching``, as a list in the order of the ``parts`` that it may name."""
    several = isinstance(switching, Iterable) and not isinstance(switching, str)
    named = [one_of(name, "Each of switching", parts) for name in (switching if several else [switching])]
    if not named:
        raise ValueError(f"switching is empty. Name some of {', '.join(parts)}, or use bts.ar.")
    if "intercept" in named and not intercept:
        raise ValueError(
            "switching names the intercept, but intercept=False leaves it out. Change one of them."
        )
    return [name for name in parts if name in named]


@dataclass(frozen=True)
class RegimeIntercept(Normal):
    """An intercept set on the centred series, beside coefficients of which only those ``by_regime`` switch."""

    by_regime: list[str] = field(default_factory=list)

    def _center(self, given: Values) -> Tensor:
        center, switches = np.asarray(self.mean) + self.level, "intercept" in self.by_regime
        for name, anchor in self.anchors.items():
            if np.any(anchor):
                term = given[name] * np.asarray(anchor)
                term = term.sum(axis=-1) if np.ndim(anchor) else term
                if switches != (name in self.by_regime):  # the term is then the same in every regime
                    term = term[..., None] if switches else term[..., 0]
                center = center - term
        return center


def _switches(law: Law, term: Term, switching: Collection[str]) -> Bools:
    """Which of a term's columns switch. A regressor may be named alone."""
    named = [name in switching for name in law.options["exog"]] if term.name == "beta" else False
    return np.full(np.shape(term.anchors), term.name in switching) | named


def _in_each_regime(used: Mask | None) -> Mask | None:
    return None if used is None else lambda values: used(values)[..., None, :]


def add_shared_coefficients(
    law: Law,
    slots: Ints,
    terms: Sequence[Term],
    switching: Collection[str],
    *,
    present: Mask | None,
    paper: Prior | None = None,
) -> tuple[Floats, Bools]:
    """As `add_coefficients`, where only what ``switching`` names differs by regime, and all have the same lags.

    Returns the kernels' anchors, and whether each column switches.
    """
    switches = {"intercept": np.array("intercept" in switching)}
    spread, laid_out = law.scales.spread, []
    for term in terms:
        own = switches[term.name] = _switches(law, term, switching)
        if own.any() and not switches["intercept"]:
            # One intercept cannot be centred for several regimes' coefficients, so it has a wider prior instead.
            assert isinstance(term.default, Normal)
            spread = np.hypot(spread, np.abs(own * term.anchors * term.default.sd).max())
            term = replace(term, anchors=np.where(own, 0.0, term.anchors))
        laid_out.append(replace(term, used=_in_each_regime(term.used)) if own.any() else term)
    by_regime = [name for name, own in switches.items() if own.any()]
    anchors = add_coefficients(
        law,
        slots,
        ("regime",),
        laid_out,
        level=law.scales.center,
        paper=paper,
        spread=float(spread),
        present=present,
        shared=set(switches).difference(by_regime),
    )
    if "beta" in by_regime and not switches["beta"].all():
        law.parameters["beta"] = replace(law.parameters["beta"], tied=~switches["beta"])
    intercept = law.parameters["intercept"]
    if isinstance(prior := intercept.prior, Normal) and prior.anchors:
        centred = RegimeIntercept(prior.mean, prior.sd, prior.level, prior.anchors, by_regime)
        law.parameters["intercept"] = replace(intercept, prior=centred)
    return anchors, np.concatenate([np.ravel(own) for own in switches.values()])
