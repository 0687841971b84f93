"""`Process`: all that the verbs need of a model, in arrays that end with an axis of series.

That axis has length 1 for one series. ``draws`` are always the kernels' states, (draw, size).
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._adjust.adjustment import Adjustment
from .._input import Series
from .._kernels.chain import Cursor
from .._kernels.jit import call
from .._kernels.new_gaps import draw_new_gaps
from .._kernels.paths import MEAN, REGIME, SD, Y, advance, one_step, regime_slopes
from .._model.spec import Spec
from .._types import Array, Floats, Ints

MOST_VALUES = 50_000_000  # in one result, such as draws times steps times series, at up to 64 bytes each


class Laws(NamedTuple):
    """Some values, (..., time, series), and the law of each given those before it."""

    y: Floats
    mean: Floats
    sd: Floats
    regime: Array  # (..., time)
    channels: dict[str, Floats]  # the path's other channels by name, such as ``z``, each (..., time)
    components: tuple[Floats, Floats, Floats] | None = None  # of the `mixture`, if it has several

    @property
    def mixture(self) -> tuple[Floats, Floats, Floats]:
        """The laws as mixtures: their weights, means and sds, which broadcast to (..., time, component, series)."""
        weights = np.ones((*self.regime.shape, 1, 1))
        return self.components or (weights, self.mean[..., None, :], self.sd[..., None, :])


class Process[S: Spec]:
    """A model along its series. This class serves a family of one series whose regimes are seen.

    Any other subclasses it, under the ``family`` key of its spec, and overrides some of the methods under "What calls
    the kernels". Verbs read the series here and not from the spec, since it may be `continued`.
    """

    family: ClassVar[str]
    families: ClassVar[dict[str, type["Process[Any]"]]] = {}
    columns = slice(0, 1)  # the channels of the path that hold the series
    integrated = False  # whether the path holds levels, while the `slopes` act on their changes
    has_means = (
        True  # false if the `slopes` act on combinations of the series, which then have no long-run means
    )

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if hasattr(cls, "family"):
            Process.families[cls.family] = cls

    def __init__(self, spec: S) -> None:
        self.spec = spec
        self.names: list[str] | None = spec.coords["series"] if spec.vector else None
        self.original = spec.adjustment.original  # the user's values
        self.series = spec.series  # the same on the model's times
        self.adjustments = self.adjust(self.original)
        self.path = spec.observed_path()  # (time, channel), with NaN at the gaps
        self.extended = False  # whether it runs along new values, with states that are already `completed`
        # The gaps come last in a state, by time and then by series.
        self.first_gap = spec.size - len(spec.gaps)

    # What calls the kernels

    def one_step(self, draws: Floats, rng: np.random.Generator | None = None) -> Laws:
        """The laws (draw, time, series) after the presample. With ``rng``, hidden regimes are drawn and given."""
        out = np.empty((len(draws), self.rows, self.path.shape[1] + 3))
        call(one_step, self.model, self.cursor, draws, out)
        return self._laws(out)

    def regime_counts(self, draws: Floats, laws: Laws) -> Floats:
        """How many of some draws are in each regime, (regime, time), given their `one_step` laws."""
        return np.array([(laws.regime == j).sum(axis=0) for j in range(len(self.spec.law.regimes))], float)

    def advance(
        self,
        model: Any,
        draws: Floats,
        origins: Ints,
        future: Floats,
        rng: np.random.Generator,
        shock: float = 0.0,
        source: int = 0,
        errors: Floats | None = None,
    ) -> Laws:
        """Simulate paths (draw, path, step, series), whose first steps are at ``origins`` (draw, path).

        ``model`` has the regressors for them, and ``future`` is from `future_rows`. ``shock`` is added to the first
        value of the series ``source``. The generator is used alike whatever the shock, so equal seeds pair the paths.
        For one series, any standardised ``errors`` (draw * path, step) are used in place of random ones.
        """
        # The kernel takes a copy of the state for each path.
        if origins.shape[1] * draws.shape[1] > MOST_VALUES:
            raise ValueError(
                f"With this many gaps, paths can be at most {MOST_VALUES // draws.shape[1]}. Lower it."
            )
        out = np.empty((origins.size, len(future), self.path.shape[1] + 3))
        each = np.repeat(draws, origins.shape[1], axis=0)
        self.draw_events(each, origins.ravel(), len(future), rng)
        errors = np.empty((0, len(future))) if errors is None else np.ascontiguousarray(errors)
        call(advance, model, self.cursor, each, origins.ravel(), future, shock, errors, out, rng)
        return self._laws(out.reshape(*origins.shape, *out.shape[1:]))

    def draw_events(self, draws: Floats, origins: Ints, steps: int, rng: np.random.Generator) -> None:
        """Write into the state of each path whatever is drawn once for its future, and not step by step."""

    def _laws(self, out: Floats) -> Laws:
        channels = {name: out[..., i] for i, name in enumerate(self.spec.law.channels) if i != Y}
        return Laws(out[..., Y, None], out[..., MEAN, None], out[..., SD, None], out[..., REGIME], channels)

    def future_rows(self, steps: int, z: Floats | None = None) -> Floats:
        """Rows (step, channel) for the path, with any known ``z``, and NaN for what is to be drawn."""
        spec, width = self.spec, self.path.shape[1]
        rows = np.full((steps, width), np.nan) if z is None else spec.law.exogenous_channels("z", z)
        rows[:, width - spec.law.memory :] = 0.0
        return np.ascontiguousarray(rows)

    def slopes(self, draws: Floats) -> Floats:
        """The derivatives of each regime's mean in the past, (draw, regime, lag, series, source), from lag 1."""
        out = np.zeros((len(draws), len(self.spec.law.regimes), self.spec.law.lookback + 1))
        call(regime_slopes, self.model, self.cursor, draws, out)
        return out[..., 1:, None, None]

    def shock_sds(self, draws: Floats, laws: Laws) -> Floats:
        """The sd (draw, time, series) of each series' error, given the errors of the series before it."""
        return laws.sd

    def identification(self) -> str:
        """For several series, how a shock to one moves the others at once."""
        raise NotImplementedError

    def pointwise(self, draws: Floats, laws: Laws, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """At the observed rows, their log densities (draw, row) and replicates (draw, row, series) of them."""
        spec, rows = self.spec, self.spec.observed_rows
        weights, means, sds = (each[..., 0][:, rows] for each in laws.mixture)
        tails, values = spec.noise.tails, spec.noise_values(draws[:, None, None])
        errors = laws.y[:, rows] - means
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = tails.log_density(values, errors / sds) + np.log(weights / sds)
        logs = np.logaddexp.reduce(np.where(weights > 0, terms, -np.inf), axis=-1)
        # What is observed after a gap may be a sum of changes, so a replicate is given as a move away from it.
        moves = sds * tails.draw(values, errors.shape, rng) - errors
        chosen = (np.cumsum(weights, axis=-1) > rng.random((*logs.shape, 1))).argmax(axis=-1, keepdims=True)
        return logs, spec.observations[rows, None] + np.take_along_axis(moves, chosen, axis=-1)

    def with_gaps(self, model: Any) -> Any:
        """The kernels' ``model``, told where the gaps of this series are."""
        missing, gaps = np.isnan(self.y[:, 0]), self.adjustments[0].gaps
        data = model.data._replace(missing=missing, gaps=self.gaps, runs=gaps.runs, run_sums=gaps.sums)
        return model._replace(data=data)

    def redraw_gaps(self, draws: Floats, start: int, stop: int, rng: np.random.Generator) -> Floats:
        """``draws`` with the gaps that reach ``start`` drawn again, given the values before ``stop``."""
        data = self.model.data
        chosen = (data.runs[:, 1] >= start) & (data.runs[:, 0] < stop)
        if chosen.any():
            runs, draws = np.minimum(data.runs[chosen], stop), draws.copy()
            sums = np.where(data.runs[chosen, 1] > stop, np.nan, data.run_sums[chosen])
            moving = self.model._replace(data=data._replace(runs=runs, run_sums=sums))
            call(draw_new_gaps, self.model, moving, self.cursor, stop, draws, rng)
        return draws

    def adjust(self, original: Series) -> list[Adjustment]:
        """For each series of ``original``, the way from the user's units to those of the path."""
        own = self.spec.adjustment
        return [own if original is own.original else own.continued(original)]

    # What follows from the above

    @property
    def scales(self) -> Any:
        """The ``center``, ``spread`` and ``noise`` of what the `slopes` act on, as numbers or by series."""
        return self.spec.law.scales

    @cached_property
    def model(self) -> Any:
        """The kernels' model."""
        return self.spec.kernel_model

    @cached_property
    def cursor(self) -> Cursor:
        """The kernels' state and path, with room for the gaps of this series."""
        own, new = self.spec.cursor(), len(self.gaps) - len(self.spec.gaps)
        buffer = np.pad(own.buffer, (0, new))
        table = np.vstack([own.table, np.tile(self.spec.gap_parameter.prior.working.row(), (new, 1))])
        state, prior = (
            self.spec.law.views(x)._replace(y_missing=x[self.first_gap :]) for x in (buffer, table)
        )
        return Cursor(buffer, state, table, prior, self.path.copy())

    @property
    def y(self) -> Floats:
        """The series as the path holds them, (time, series)."""
        return self.path[:, self.columns]

    @cached_property
    def gaps(self) -> Ints:
        """The positions of the gaps in the flattened `y`."""
        return np.flatnonzero(np.isnan(self.y))

    @property
    def rows(self) -> int:
        """How many times follow the presample."""
        return len(self.path) - self.spec.presample

    @property
    def first_row(self) -> int:
        """The position in the user's series of the first time after the presample."""
        return len(self.original) - self.rows

    @property
    def linear(self) -> bool:
        """Whether the mean is linear in the past, and the past does not scale the noise through the coefficients."""
        return len(self.spec.law.regimes) == 1 and self.spec.law.separate_variances

    def completed(self, draws: Floats, rng: np.random.Generator) -> Floats:
        """``draws`` with whatever simulation needs that the posterior does not hold, such as the model of ``z``."""
        return np.ascontiguousarray(draws if self.extended else self.spec.complete_states(draws, rng))

    def by_series(self, function: Callable[..., Any], *arrays: Floats) -> Floats:
        """``function`` of each series' adjustment and its part of some ``arrays``, stacked along a last axis."""
        parts = [function(each, *(x[..., i] for x in arrays)) for i, each in enumerate(self.adjustments)]
        return np.stack(parts, axis=-1)

    def free_gaps(self, draws: Floats, series: int) -> Floats:
        """One series' gaps (draw, gap), as its adjustment takes them."""
        positions = self.adjustments[series].gaps.free * len(self.adjustments) + series
        return draws[:, self.first_gap + np.searchsorted(self.gaps, positions)]

    def continued(self, original: Series, rows: Floats, regressors: Floats, exog: Floats | None) -> Self:
        """The same model along a series that goes on from this one. Nothing that it knows is worked out anew.

        ``rows`` are the `future_rows` of the new times, ``exog`` the user's regressors there, and ``regressors`` the
        law's at all times.
        """
        longer, model = copy.copy(self), self.model
        for stale in ("cursor", "gaps"):
            vars(longer).pop(stale, None)
        longer.original, exog = original, self.adjustments[0].exog_with(len(self.original), exog)
        longer.adjustments = [replace(each, exog=exog) for each in self.adjust(original)]
        longer.series, longer.path = longer.adjustments[0].series, np.vstack([self.path, rows])
        longer.path[:, self.columns] = longer.by_series(lambda each: each.modelled)
        longer.model = longer.with_gaps(model._replace(data=model.data._replace(regressors=regressors)))
        return longer


def process_of(spec: Spec) -> Process[Any]:
    """The `Process` of a spec's family."""
    return Process.families.get(spec.family, Process)(spec)
