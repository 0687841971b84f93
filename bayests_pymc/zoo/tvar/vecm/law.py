"""The threshold error-correction law: a threshold VAR in changes, with the last spread as one more regressor."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...._kernels.chain import Move
from ...._kernels.threshold_proposals import Cells, IndependenceProposal
from ...._model.parameter import Mask
from ...._model.priors import Fixed, Normal, Prior, show
from ...._model.scales import interpolated
from ...._model.thresholds import Thresholds
from ...._types import Array, Floats, Tensor, Values
from ..coefficients import Coefficients
from ..kernels.layout import Model, Relation, Search, State
from ..kernels.long_run import cut_cells, move_long_run
from ..kernels.structure import move_structure
from ..law import VarLaw
from ..spec import VarSpec
from .checks import check_relation
from .pilot import empty_modes, find_modes
from .priors import (
    CentredIntercept,
    LongRun,
    ScaledAdjustment,
    SpreadThresholds,
    least_squares,
    sd_of,
    vector_of,
)

# About the prior sd of the share of a gap that closes in one step. Like a lag's, it reaches from none to all.
ADJUSTMENT_SPREAD = 0.5
# Judgements: the proposals of long_run in a sweep, for each series and twice over with thresholds; and of structure.
_PROPOSALS, _EFFORT = 2, 3


class VecmCoefficients(Coefficients):
    """Those of a VAR, and the ``adjustment``, which is 0 in the variant that has no relation."""

    intercept_prior = CentredIntercept
    law: "VecmLaw"

    def _declare_regressors(self) -> dict[str, Floats]:
        law, anchors = self.law, super()._declare_regressors()
        slots = law.slots.coef[:, law.first_lag - 1]
        if law.options["cointegrated"]:
            default = ScaledAdjustment(np.zeros(self.k), np.array([ADJUSTMENT_SPREAD]), changes=law.changes)
            self._add("adjustment", slots, ("series",), default)
        else:
            law.parameters.add("adjustment", slots, ("regime", "series"), Fixed(0.0))
        return anchors | {"adjustment": np.nanmean(law.reference, axis=0)}

    def _typical_sds(self, name: str, default: Any) -> Floats:
        size = sd_of(self.law.typical, self.law.changes) if name == "adjustment" else 1.0
        return np.asarray(super()._typical_sds(name, default) / size)


class VecmLaw(VarLaw):
    relations = 1

    def declare(self) -> None:
        self.on_change, self.known = int(self.options["threshold_on"] == "change"), self.options["long_run"]
        super().declare()
        self._modes = empty_modes(self.k, self.count)  # here, so that a copy of the spec shares them
        self.title = "TVECM" if self.count > 1 else "VECM"
        if self.known is None:
            self.sweeps = min(self.sweeps, 2)  # each is dear, and its jumps leave a structure soon enough
        if self.known is None and isinstance(self.parameters["long_run"].prior.working, Fixed):
            self.collapses = ()  # another step moves long_run, and the coefficients' prior with it

    @property
    def deciding(self) -> list[int]:
        return list(range(self.k))

    @property
    def switch_reach(self) -> int:
        return 1 + self.on_change

    @property
    def sums_change(self) -> bool:
        return self.rows_change or self.known is None

    def check_columns(self) -> None:
        check_relation(self.reference, self.modelled, self.names)
        super().check_columns()

    # The scales of the priors and the proposals

    @cached_property
    def _filled(self) -> Floats:
        return np.column_stack([interpolated(column) for column in self.reference.T])

    @cached_property
    def changes(self) -> Floats:
        """The covariance of the changes, where all are observed."""
        return np.cov(self.modelled[~np.isnan(self.modelled).any(axis=1)].T)

    @cached_property
    def levels(self) -> Floats:
        """That of the last levels given the regressors. One step's is added, which keeps it from being singular."""
        regressors = self.regressors[self.presample :, int(not self.options["intercept"]) :]
        errors = self._filled[self.presample - 1 : -1]
        errors = errors - regressors @ np.linalg.lstsq(regressors, errors, rcond=None)[0]
        return np.asarray(errors.T @ errors / len(errors) + self.changes)

    @cached_property
    def typical(self) -> Floats:
        """The known ``long_run``, or else that of least squares, at which the regimes' room is checked."""
        return least_squares(self.levels)[0] if self.known is None else np.array([0.0, *self.known])

    @property
    def behind_threshold(self) -> Floats:
        """For each row after the presample, the levels or changes whose spread is its threshold variable."""
        return (self.modelled if self.on_change else self.reference)[self.presample - 1 : -1]

    def switch_values(self, delay: Any, variable: Tensor = None) -> Tensor:
        return self.behind_threshold @ vector_of(self.typical, self.k)

    # The parameters

    def declare_regimes(self) -> Coefficients:
        self._declare_long_run()
        self.switching.declare(self.switch_values, "the spread's change" if self.on_change else "the spread")
        self._check_known_thresholds()
        if self.known is None and self.switching.grids:
            threshold, rows = self.parameters["threshold"], self.behind_threshold
            if not isinstance(threshold.prior, Thresholds):
                raise ValueError(
                    "A prior on threshold needs a known long_run, since the spread's range depends on that. "
                    "Fix it with long_run=, or leave the thresholds their default prior."
                )
            prior = SpreadThresholds(rows[~np.isnan(rows).any(axis=1)], self.options["trim"], self.count - 1)
            self.parameters["threshold"] = replace(threshold, prior=prior)
        return VecmCoefficients(self, self.scales, self.switching.beyond(1, self.count))

    def _check_known_thresholds(self) -> None:
        values = self.switch_values(1)
        low, high = np.nanmin(values), np.nanmax(values)
        for threshold in self.options["threshold"] or []:
            if not low <= threshold < high:
                raise ValueError(
                    f"threshold={threshold:g} is outside the spread's range: its {self.options['threshold_on']} runs "
                    f"from {low:.4g} to {high:.4g} when long_run is {show(self.typical[1:])}, since no constant is "
                    "taken out. Give a threshold in that range, or leave it out to have it estimated."
                )

    def _declare_long_run(self) -> None:
        """It has a place for each series, so that it can share their dim. Users see NaN for the first."""
        given, default = self.parameters.given.get("long_run"), LongRun(self.changes, self.levels)
        prior: Prior = default
        if self.known is not None:
            prior = Fixed(self.typical)
        elif not (given is None or isinstance(given, Prior)):  # a user's prior is read as a coefficient's is
            prior = Normal(0.0, 3 * np.sqrt(self.levels[0, 0] / np.diag(self.levels)))
        later: Mask = lambda _: np.arange(self.k) > 0  # noqa: E731
        self.parameters.add("long_run", self.slots.long_run, ("series",), prior, present=later)

    # The sampler

    @property
    def cuts_cells(self) -> bool:
        """Whether both the relation and the thresholds are unknown."""
        return isinstance(self.parameters["threshold"].prior, SpreadThresholds)

    def moves(self) -> tuple[Move, ...]:
        if self.known is not None:
            return super().moves()
        structure: Move = (cut_cells, move_structure) if self.cuts_cells else (move_structure,)
        return (
            (move_long_run,),
            *(structure if move == (move_structure,) else move for move in super().moves()),
        )

    def starting_values(self, rng: np.random.Generator) -> dict[str, Array]:
        """The relation starts in any direction, as the proposals measure them."""
        anywhere = LongRun(self.levels, self.levels).draw(rng, (self.k,), {})
        return super().starting_values(rng) | ({"long_run": anywhere} if self.known is None else {})

    def relation(self) -> Relation:
        adjustment, intercept = (self.parameters[name].prior for name in ("adjustment", "intercept"))
        scaled = (
            adjustment
            if isinstance(adjustment, ScaledAdjustment)
            else self.coefficients.defaults.get("adjustment")
        )
        center = (
            intercept.anchors["adjustment"] if isinstance(intercept, CentredIntercept) else np.zeros(self.k)
        )
        return Relation(
            np.zeros(self.k),
            self.on_change,
            np.array(center, float),
            np.array(scaled.changes if isinstance(scaled, ScaledAdjustment) else self.changes, float),
            float(np.ravel(scaled.spread)[0]) if scaled else 0.0,
        )

    def with_proposals(self, model: Model, prior: State) -> Model:
        """No table of the thresholds' posterior would suit every ``long_run``, so they are proposed evenly."""
        if self.known is not None:
            return super().with_proposals(model, prior)
        thresholds, log_regimes = self.parameters["threshold"].prior, self.log_weights("n_regimes")[1:].copy()
        observed = thresholds.observed if isinstance(thresholds, SpreadThresholds) else np.zeros((0, self.k))
        search = Search(
            isinstance(self.parameters["long_run"].prior.working, LongRun),
            self.levels,
            np.linalg.inv(np.linalg.cholesky(self.levels)).T.copy(),
            observed.T.copy(),
            observed.sum(axis=0) / max(len(observed), 1),
            log_regimes,
            self._modes,
            _PROPOSALS * self.k * (1 + (self.most_regimes > 1)),
        )
        if not isinstance(thresholds, SpreadThresholds):
            return model._replace(search=search)
        # Each observed value is an edge, so ties make cells of no width, which no threshold can enter.
        n, slots = len(observed), self.count - 1
        cells: Cells = model.cells._replace(
            size=np.array([n - 1]), edges=np.full((1, n), np.nan), below=np.arange(1, n + 1)[None]
        )
        possible = np.cumsum(np.isfinite(log_regimes))
        even = IndependenceProposal(
            np.zeros((1, 2)),
            np.tile(possible / possible[-1], (2, 1)),
            np.ones((2, 1, slots, 1)),
            np.ones((2, 1, slots - 1, slots - 1, 1, 1)),
        )
        return model._replace(search=search, cells=cells, proposal=even, effort=_EFFORT)

    # The PyMC model

    def _spreads(self, values: Values, series: Tensor) -> Tensor:
        return series[self.presample - 1 : -1] @ vector_of(values["long_run"], self.k)

    def switch_tensor(self, values: Values, y: Tensor, modelled: Tensor) -> Tensor:
        return self._spreads(values, modelled if self.on_change else y)

    def correction(self, values: Values, y: Tensor) -> Tensor:
        return values["adjustment"][:, None, :] * self._spreads(values, y)[:, None]


class VecmSpec(VarSpec):
    family, law_type = "tvecm", VecmLaw
    law: VecmLaw

    def run_pilot(self, moves: tuple[Move, ...]) -> None:
        if self.law.cuts_cells and self.law.most_regimes > 1:
            find_modes(self, moves)
