"""`Request`: the checked arguments of `analyze`, and the order in which its fits are made, and where."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._adjust.level.options import LevelOptions
from .._adjust.level.periods import CALENDAR
from .._compiler.permission import NotCompiled, without_compiling
from .._input.series import to_pandas
from .._parallel import Executor, one_progress_bar
from .._posterior.fitted_model import open_fit
from .._posterior.intervals import interval
from ..zoo import UNIVARIATE
from . import weighing
from .candidates import Candidate, CandidateFits, SharedInputs
from .compiling import compile_ahead
from .fitter import Fit, Fitter
from .preparation import Kind, Preparation, is_auto, prepare_all
from .search import Search, add_asymmetries, screen

_FORETOLD = (
    0.98  # the probability of an imputation's interval that shows a value to be no outlier; a judgement
)
_QUICK = 600  # values, up to which a whole analysis takes about as long as a worker takes to start


def _choose_preparation(
    shared: SharedInputs, prepared: Mapping[Kind, Preparation], fitter: Fitter, rng: np.random.Generator
) -> tuple[Preparation, CandidateFits, dict[Candidate, Fit]]:
    """The outliers and seasons of the likeliest transform, a store of fits without them, and the linear model's."""
    # Transforms are compared on the same observations, so what is doubtful under any of them is left out at first.
    suspects = tuple(sorted({at for each in prepared.values() for at in each.outliers}))
    deseason = max(
        (each.deseason for each in prepared.values()), key=lambda x: len(x) - 0.5 * (CALENDAR in x)
    )
    store = CandidateFits(replace(shared, outliers=suspects, deseason=deseason), fitter, rng)
    screened = screen(store, list(prepared))
    chosen = prepared[next(iter(weighing.assumptions_posterior(screened))).scale]
    if (chosen.outliers, chosen.deseason) != (
        suspects,
        deseason,
    ):  # those fits are then of other observations
        store = CandidateFits(
            replace(shared, outliers=chosen.outliers, deseason=chosen.deseason), fitter, rng
        )
        screened = screen(store, [kind for kind, each in prepared.items() if chosen.covers(each)])
    return chosen, store, screened


def _foretold(fits: Mapping[Candidate, Fit], priors: Mapping[Candidate, float]) -> set[int]:
    """The outliers that are within the imputations of the leading model, if that is nonlinear."""
    leader = fits[weighing.ranked(fits, priors)[0]]
    made = open_fit(leader.tree).spec.adjustment
    if leader.nonlinear < 0.5 or not made.outliers:
        return set()
    at = np.array(made.outliers)
    draws = leader.tree["posterior"]["y_missing"].to_numpy()[..., np.searchsorted(made.missing, at)]
    low, high = interval(draws.reshape(-1, len(at)), _FORETOLD)
    return set(at[(low <= made.original.values[at]) & (made.original.values[at] <= high)].tolist())


class Findings(NamedTuple):
    """What was settled and fitted. ``by_noise`` are the fits of one model under each kind of noise."""

    prepared: Preparation
    search: Search
    fits: dict[Candidate, Fit]
    by_noise: dict[Candidate, Fit]


@dataclass(frozen=True)
class Request:
    """``given`` are the user's options for the choices, and ``level`` has any regressors and holidays."""

    shared: SharedInputs
    level: LevelOptions
    given: Mapping[str, Any]
    families: list[str]
    draws: int
    may_lengthen: bool  # whether chains that disagree may be run for longer

    @property
    def searches(self) -> bool:
        """Whether the outliers are left to a search."""
        return is_auto(self.given["outliers"]) or self.given["outliers"] is True

    def _findings(self, fitter: Fitter, rng: np.random.Generator) -> Findings:
        series, z, asked = self.shared.series, self.shared.z, dict(self.given)
        if is_auto(asked["observation"]) and not any(
            UNIVARIATE[x].takes("observation") for x in self.families
        ):
            asked["observation"] = None
        while True:  # again if some outliers must be put back
            prepared = prepare_all(series, asked, self.level, None if z is None else z.values)
            chosen, store, screened = _choose_preparation(self.shared, prepared, fitter, rng)
            search = Search(store, add_asymmetries(store, screened, self.given), self.given, self.draws)
            fits, by_noise = search.run(self.families)
            if not (self.searches and (real := _foretold(fits, search.priors(fits)))):
                return Findings(
                    chosen, search, fits | (search.run_longer(fits) if self.may_lengthen else {}), by_noise
                )
            asked["outliers"] = list(to_pandas(series).index[sorted(set(chosen.outliers) - real)])

    def findings(self, executor: Executor, progressbar: bool, rng: np.random.Generator) -> Findings:
        """Left to choose, it stays in this process if that is quicker. The draws are the same either way."""
        with one_progress_bar():
            if executor is None and len(self.shared.series) <= _QUICK:
                with suppress(NotCompiled), without_compiling():
                    return self._findings(Fitter(1, progressbar), deepcopy(rng))
            fitter = Fitter(executor, progressbar)
            compile_ahead(self.shared.series, self.families, fitter)
            return self._findings(fitter, rng)
