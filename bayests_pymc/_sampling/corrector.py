"""Setting the kernels up to correct their own moves for built-in priors that are not conjugate.

`_kernels/correction.py` has the method, and `matching` the choice of each working prior. Every number here bears on
how well the chains mix, and none on what they converge to. They are judgements, tried on `benchmarks/priors.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._kernels.chain import Move, fill_gaps
from .._kernels.correction import (
    COEFFICIENT,
    SIGMA,
    VARIANCE,
    Correction,
    Usage,
    accept_or_undo,
    draw_scales,
    remember_state,
    slice_elements,
)
from .._kernels.gaps import move_gaps
from .._kernels.priors import COLUMNS, FREEDOM, HIGH, LOW, SD, SHAPE, WIDTH, log_prior
from .._model import states
from .._model.built_in_priors import BuiltIn, InverseGamma
from .._model.dependence import free_direction, in_use
from .._model.parameter import Parameter
from .._model.priors import Normal, Root
from .._model.spec import Spec
from .._model.user_priors import NonconjugatePrior
from .._types import Bools, Floats
from .matching import Conjugate, match

_ROUNDS = 30, 50, 80, 120, 120  # the draws of a pilot chain; the later rounds are seldom needed
_FEWEST_DRAWS = 8  # that use an element, for its working prior to be matched
_RARE = 0.2  # a regime in fewer of the pilot's draws than this share has shown only some of its modes
_SETTLED, _FAR = 0.25, 0.5  # changes in a posterior's mean, in sds, or in the log of its sd
# How much it counts that a working prior gives the user's evidence: for an element that the pilot saw dropped, for one
# that could be, and for one that cannot.
_DROPPED, _OPTIONAL, _REQUIRED = 0.3, 0.05, 0.01
# The quantiles of each prior that are kept.
_SHARES = np.array([1e-6, 1e-3, *np.linspace(0.02, 0.98, 25), 1 - 1e-3, 1 - 1e-6])
_MEDIAN = len(_SHARES) // 2


def correctable(parameter: Parameter) -> bool:
    """Whether a parameter has a built-in prior, and the kernels a conjugate one in its place."""
    prior, working = parameter.prior, parameter.prior.working
    conjugate = working.squared if isinstance(working, Root) else working
    return (
        type(prior) is NonconjugatePrior
        and bool(prior.built_in)
        and type(conjugate) in (Normal, InverseGamma)
    )


def _elements(parameter: Parameter) -> list[BuiltIn]:
    """The prior of each element."""
    assert isinstance(parameter.prior, NonconjugatePrior)
    assert parameter.prior.built_in is not None
    return parameter.prior.built_in.elements(parameter.shape)


def _log_density(prior: BuiltIn, kind: int, x: Floats) -> Floats:
    """The user's log prior density of ``x``, which is a coefficient or the log of a variance."""
    if kind == COEFFICIENT:
        return prior.log_density(x, {})
    power = 0.5 if kind == SIGMA else 1.0
    return np.asarray(prior.log_density(np.exp(power * x), {}) + power * x + np.log(power))


class Corrector:
    """The built-in priors of some parameters, and the working priors that stand for them in the kernels' ``table``.

    Its arrays have an entry for each element of those parameters. ``centers`` and ``sds`` are the best guess so far of
    each one's posterior, and are in logs for a variance (``logged``).
    """

    def __init__(self, spec: Spec, parameters: Sequence[Parameter], usage: Usage, table: Floats) -> None:
        self.spec, self.parameters = spec, parameters
        self.priors = [prior for parameter in parameters for prior in _elements(parameter)]
        self.owners = np.repeat(np.arange(len(parameters)), [p.slots.size for p in parameters])
        slots = np.concatenate([p.slots.ravel() for p in parameters])
        kinds = np.array(
            [
                SIGMA if p.squared else COEFFICIENT if type(p.prior.working) is Normal else VARIANCE
                for p in parameters
            ]
        )[self.owners]
        rows = np.array([prior.row() for prior in self.priors]).reshape(-1, COLUMNS)
        quantiles = np.array([prior.quantile(_SHARES) for prior in self.priors])
        # Hidden regimes are renumbered as a chain runs, so they must all have the same working prior.
        self.hidden, groups = spec.law.hidden, []
        for p in parameters:
            alike = self.hidden and p.dims[:1] == ("regime",)
            groups.append(np.broadcast_to(p.slots[:1] if alike else p.slots, p.shape).ravel())
        self.groups = np.concatenate(groups)
        self.logged = kinds != COEFFICIENT
        quantiles[self.logged] = (
            np.log(quantiles[self.logged]) * np.where(kinds == SIGMA, 2, 1)[self.logged, None]
        )
        self.quantiles, self.centers, self.sds = (
            quantiles,
            quantiles[:, _MEDIAN].copy(),
            quantiles[:, 2:-2].std(axis=1),
        )
        heavy = ~self.logged & np.isinf(rows[:, [LOW, HIGH]]).all(axis=1) & np.isfinite(rows[:, FREEDOM])
        self.heavy = bool(heavy.any())
        # A heavy tail is sampled as a scale mixture only if the structure is fixed: a drawn scale slows its changes.
        mixtures = heavy & (not self.hidden and not len(usage.elements))
        self.kernel_tuple = Correction(
            slots=slots,
            kinds=kinds,
            rows=rows,
            constants=np.array([prior.log_constant for prior in self.priors]),
            mixtures=mixtures,
            wide_sds=np.where(heavy & ~mixtures, 2.5 * rows[:, WIDTH], 0.0),
            matched_sds=np.zeros(len(slots)),
            usage=usage,
            used=np.ones(len(slots), bool),
            partners=slots.copy(),
            factors=np.zeros(len(slots)),
            widths=np.zeros(len(slots)),
            rate=np.zeros(1),
            saved=np.zeros(spec.size + 1),
            tally=np.zeros(2),
        )
        self.tabulated_sds = table[slots, SD]  # under which the family has built its tables of proposals
        # Until it is matched, a coefficient's working prior is as high at its median as the user's. If the pilot never
        # uses the coefficient, a move that adds it then has about the right prior odds.
        for element in np.flatnonzero(~self.logged):
            height = np.exp(self.priors[element].log_density(self.centers[element], {}))
            table[slots[element], :2] = self.centers[element], 1 / (np.sqrt(2 * np.pi) * height)
        # A narrow prior on a variance is a better first guess than the default.
        for element in np.flatnonzero(self.logged & (self.sds < 0.5)):
            shape = self.sds[element] ** -2
            table[slots[element], :2] = shape, shape * np.exp(self.centers[element])

    def corrected(self, moves: tuple[Move, ...]) -> tuple[Move, ...]:
        """Each move of the working posterior, wrapped in the Metropolis step that makes it a move of the true one."""
        refill = (fill_gaps,) if any(p.latent for p in self.spec.sampled) else ()
        scales = ((draw_scales,),) if self.heavy else ()
        return scales + tuple(
            move if move == (move_gaps,) else (remember_state, *move, accept_or_undo, *refill)
            for move in moves
        )

    @property
    def slices(self) -> tuple[Move, ...]:
        """The slice moves that end a sweep, if `plan_slices` found any to make."""
        return ((slice_elements,),) if self.kernel_tuple.widths.any() else ()

    def match(self, table: Floats, pilot: Callable[[int], Floats]) -> bool:
        """Match the working priors to the user's, by rounds of ``pilot`` draws (draw, size) under them.

        Returns whether the family should take the `matched_spec`. It should if the posterior has moved far, or if the
        sds of optional coefficients have, since those decide how probable a larger structure is.
        """
        slots, kinds = self.kernel_tuple.slots, self.kernel_tuple.kinds
        masked = np.isin(np.arange(len(slots)), self.kernel_tuple.usage.elements)
        changes = []
        for count in _ROUNDS:
            draws = pilot(count)
            used, x, before = in_use(self.spec, self.parameters, draws), draws[:, slots], table[slots, :2]
            x[:, self.logged] = np.log(np.where(used, x, 1.0)[:, self.logged])
            change = 0.0
            for element, prior in enumerate(self.priors):
                alike = self.groups == self.groups[element]
                own, logged = x[:, alike][used[:, alike]], bool(self.logged[element])
                if len(own) < _FEWEST_DRAWS or not own.std() > 0:
                    continue
                dropped = len(own) < len(x) * alike.sum()
                weight = _DROPPED if dropped else _OPTIONAL if masked[element] else _REQUIRED
                with np.errstate(all="ignore"):
                    table[slots[element], :2], self.centers[element], self.sds[element] = match(
                        Conjugate(logged),
                        tuple(before[element]),
                        own,
                        partial(_log_density, prior, kinds[element]),
                        self.quantiles[element],
                        weight,
                    )
                moved = abs(self.centers[element] - own.mean()) / own.std()
                change = max(change, moved, abs(np.log(self.sds[element] / own.std())))
            counts = (self.groups[:, None] == self.groups) @ used.sum(axis=0)
            self._fill_rare(table, counts < max(_FEWEST_DRAWS, _RARE * len(draws)))
            changes.append(change)
            if change < _SETTLED and len(changes) > 1:
                break
        self.kernel_tuple.matched_sds[:] = table[slots, SD]
        if (optional := masked & ~self.logged).any():
            changes.append(np.abs(np.log(table[slots, SD] / self.tabulated_sds)[optional]).mean())
        return max(changes) > _FAR and not self.hidden

    def _fill_rare(self, table: Floats, rare: Bools) -> None:
        """Give the variance of a regime that the pilot hardly saw the working prior of one that it did.

        A chain sticks in a rare regime that is proposed too seldom, and loses little to one proposed too often. So a
        vague prior, whose density is about in proportion to its shape, is made denser.
        """
        slots, rows = self.kernel_tuple.slots, self.kernel_tuple.rows
        for element in np.flatnonzero(self.logged & rare):
            alike = (self.owners == self.owners[element]) & (rows == rows[element]).all(axis=1)
            for other in np.flatnonzero(alike & ~rare)[-1:]:
                table[slots[element]], shape = table[slots[other]], table[slots[other], SHAPE]
                table[slots[element], SHAPE] = max(shape, min(3 * shape, 1.0))
                self.centers[element], self.sds[element] = self.centers[other], self.sds[other]

    def matched_spec(self, table: Floats) -> Spec:
        """The spec with the working priors in ``table``, from which a family builds its tables of proposals anew."""
        matched = {}
        for p in self.parameters:
            numbers = table[p.slots, 0], table[p.slots, 1]
            working = Normal(*numbers) if type(p.prior.working) is Normal else InverseGamma(*numbers)
            assert isinstance(p.prior, NonconjugatePrior)
            matched[p.name] = replace(
                p, prior=replace(p.prior, stand_in=Root(working) if p.squared else working)
            )
        return self.spec.with_parameters(matched)

    def plan_slices(self) -> None:
        """Set how many slice moves a sweep makes, from the share of moves that were accepted since the last call.

        A few are always made, at a cost that does not grow with the series.
        """
        kernel = self.kernel_tuple
        for owner, parameter in enumerate(self.parameters):
            if (direction := free_direction(self.spec, parameter)) is not None:
                own = self.owners == owner
                (kernel.partners[own], kernel.factors[own]), kernel.widths[own] = direction, 3 * self.sds[own]
        refused, n = 1 - kernel.tally[0] / kernel.tally[1], len(self.spec.y)
        kernel.rate[0] = min(40 / n, 1.0) + len(kernel.slots) * refused**2 * min(max(2000 / n, 0.1), 1.0)

    def move_inside(self, buffer: Floats) -> None:
        """Replace any number of a state that the user's prior rules out with a typical one."""
        kernel = self.kernel_tuple
        for element, slot in enumerate(kernel.slots):
            value = np.sqrt(max(buffer[slot], 0.0)) if kernel.kinds[element] == SIGMA else buffer[slot]
            if not np.isfinite(log_prior(kernel.rows[element], value)):
                center = np.clip(self.centers[element], *self.quantiles[element, [0, -1]])
                buffer[slot] = np.exp(center) if self.logged[element] else center
        buffer[:] = states.zeroed(self.spec, buffer)
