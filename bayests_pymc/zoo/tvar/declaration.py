"""The threshold VAR's parameters, and the checks that its series are long enough for them."""

from typing import Any

import numpy as np

from ..._adjust.transform import Transform
from ..._model import regression
from ..._model.regimes import Switching, TooManyRegimes
from ..._model.z_model import LawWithZ, ZModel
from ..._types import Floats, Tensor
from .coefficients import Coefficients
from .frame import FrameScales, collinear
from .kernels.layout import STRIDE, State
from .priors import ROOT

MOST_COEFFICIENTS = 200  # in one equation of one regime
MOST_TIED = 500  # in one regime, under a prior of the user's
MOST_BYTES = 2e9
MANY_GAPS = 40


def transform_of(options: dict[str, Any]) -> Transform:
    """The one transform of every column."""
    return Transform(options["transform"], options.get("bare", False))


def modelled_values(levels: Floats, difference: int) -> Floats:
    """The levels (time, series), or their changes, of which the first is NaN."""
    return np.diff(levels, prepend=np.nan, axis=0) if difference else levels


class VarDeclaration(LawWithZ):
    """The part of `VarLaw` that runs when a model is built. Its ``reference`` is (time, series)."""

    scales: FrameScales  # type: ignore[assignment]
    relations = 0  # how many long-run relations there are among the series

    def declare(self) -> None:
        options, self.switching = self.options, Switching(self)
        self.names: list[str] = options["series"]
        self.k, self.difference = len(self.names), int(options["difference"])
        self.coords |= {"series": self.names, "source": self.names}
        self.missing, self.modelled = (
            np.isnan(self.reference),
            modelled_values(self.reference, self.difference),
        )
        self.count, self.delays, self.order = (
            self.switching.count,
            self.switching.delays,
            len(options["lags"]),
        )
        self.title = "TVAR" if self.count > 1 else "VAR"
        self.regimes = self.coords["regime"] = tuple(range(self.count))
        self.column = None if options["z_column"] is None else self.names.index(options["z_column"])
        self.z_model = ZModel(self.arrays["z"], options["z_order"]) if "z" in self.arrays else None
        self.reach = max(self.order + self.difference, self.switch_reach if self.deciding else 0)
        self.condition_on(max(self.reach, self.switch_reach), needs=5 * self.k)
        self.regressors = np.nan_to_num(regression.checked_regressors(self))
        self.first_lag = self.regressors.shape[1] + self.relations
        self.width = self.first_lag + self.order * self.k
        self.check_columns()
        groups = 1 if options["shared_variance"] else self.count
        self.allocate(
            State,
            n_regimes=(1,),
            delay=(1,),
            long_run=(self.k * self.relations,),
            threshold=(self.count - 1,),
            order=(self.count,),
            included=(self.count, self.order),
            coef=(self.count, self.width, self.k),
            root=(groups * self.k * (self.k + 1) // 2,),
            z_coef=(1 + options["z_order"],),
            z_variance=(1,),
            z_latent=(0 if self.z_model is None else len(self.z_model.gaps),),
        )
        self.coefficients = self.declare_regimes()
        self._check_size()
        free = self.parameters[ROOT].constant is None
        self.collapses_covariance = self.coefficients.conjugate and groups == self.count and free
        if not self.rows_change:
            self.collapses = (
                "order",
                *self.coefficients.names,
                *([ROOT] if self.collapses_covariance else []),
            )
        elif self.count > 1:
            # Gaps and weights drawn under one structure favour it, so it takes more sweeps to leave.
            self.sweeps = int(
                np.clip(
                    2e6 / (self.length * (self.width + self.k) ** 2), 1, 3 if self.moves_gaps_jointly else 6
                )
            )
        self.channels = ("weight", "z", "z_score", *self.names)
        if self.z_model is not None:
            self.exogenous, self.lookback = ("z",), max(self.lookback, options["z_order"])
            self.z_model.declare(self)

    def declare_regimes(self) -> Coefficients:
        """Declare when each regime holds, and then its regression."""
        self.switching.declare(self.switch_values, self.options["z_column"] or "z")
        return Coefficients(self, self.scales, self.switching.beyond(1, self.count))

    @property
    def deciding(self) -> list[int]:
        """The series that enter the threshold variable."""
        return [] if self.column is None else [self.column]

    @property
    def switch_reach(self) -> int:
        """How far back a row's regime is read from."""
        return int(self.delays[-1]) + self.difference

    def check_columns(self) -> None:
        exog = self.arrays.get("exog", np.zeros((self.length, 0)))
        labels = [f"exog {name!r}" for name in self.options["exog"]] + [
            f"column {name!r}" for name in self.names
        ]
        if found := collinear(np.column_stack([exog, self.modelled])):
            raise ValueError(
                f"The frame's {labels[found[0]]} is collinear with {' and '.join(labels[i] for i in found[1])}, so "
                "the errors have no covariance of full rank. Drop one of them."
            )
        if self.z_model is not None and self.delays[0] == 0:
            for values in (
                transform_of(self.options).inverse(self.reference),
                self.reference,
                self.modelled,
            ):
                found = collinear(np.column_stack([values, self.z_model.z]))
                if found and found[0] == self.k:
                    raise ValueError(
                        f"z is a linear function of {' and '.join(self.names[i] for i in found[1])}, so at delay 0 a "
                        "value would choose its own regime. Give z as a column's name, or a delay from 1."
                    )

    def _check_size(self) -> None:
        size = 8 * len(self.delays) * self.length * (self.width + self.k) ** 2 / STRIDE
        shape = f"{self.k} series and {self.order} lags make {self.width} coefficients in each equation"
        if self.width > MOST_COEFFICIENTS or size > MOST_BYTES:
            raise ValueError(
                f"{shape}, whose sums over {self.length:,} rows take {size / 1e9:.2g} GB. The limits are "
                f"{MOST_COEFFICIENTS} and {MOST_BYTES / 1e9:g} GB. Ask for fewer lags, delays or series."
            )
        if not self.coefficients.conjugate and self.width * self.k > MOST_TIED:
            raise ValueError(
                f"{shape}, {self.width * self.k} in a regime, and under a prior of your own the limit is {MOST_TIED}. "
                "Ask for fewer lags, or keep the default prior and set prior_scale."
            )
        # The smallest regime must have the rows for the lowest order, and one of average size the highest.
        rows, regimes = np.count_nonzero(~self.missing[self.presample :], axis=0).min(), self.most_regimes
        lowest = np.argmax(np.array(self.options["order"]) > 0, axis=1).min()
        bounds = (
            (rows // regimes - 1, self.width),
            (self.fewest_rows(), self.width - (self.order - lowest) * self.k),
        )
        for room, coefficients in bounds:
            if coefficients > room:
                raise TooManyRegimes(
                    f"Each equation has {coefficients} coefficients, which is more than a regime can bear: with "
                    f"{regimes} regime(s) in {rows:,} rows, one may have only {min(room + 1, self.fewest_rows())} "
                    "observations. Ask for a lower order, or fewer series or regimes, or raise trim."
                )

    @property
    def most_regimes(self) -> int:
        return int(np.flatnonzero(self.options["regimes"])[-1])

    def fewest_rows(self) -> int:
        """The size of the smallest regime that the thresholds allow."""
        known, sizes = self.options["threshold"], [self.length - self.presample]
        for delay in self.delays if self.most_regimes > 1 else ():
            values = self.switch_values(delay)
            if known is not None:
                sizes += np.bincount(
                    np.searchsorted(known, values[~np.isnan(values)]), minlength=self.count
                ).tolist()
            elif self.switching.grids:
                sizes.append(self.switching.grids[int(delay)].least)
        return min(sizes)

    @property
    def rows_change(self) -> bool:
        """Whether a chain draws gaps or weights."""
        return self.noise.weighted or len(self.gaps) + len(self.slots.z_latent) > 0

    @property
    def sums_change(self) -> bool:
        return self.rows_change

    @property
    def _gaps_switch(self) -> bool:
        return self.count > 1 and bool(self.missing[:, self.deciding].any())

    @property
    def moves_gaps_jointly(self) -> bool:
        """Whether `joint_move` applies, and the gaps are enough to hold the structure back."""
        many = len(self.gaps) >= min(MANY_GAPS, 0.1 * self.reference.size)
        return many and self.collapses_covariance and bool(self.switching.grids) and not self._gaps_switch

    def switch_values(self, delay: Any, variable: Tensor = None) -> Tensor:
        """The threshold variable at each time after the presample, by default from its reference values."""
        if variable is None:
            variable = self.modelled[:, self.column or 0] if self.z_model is None else self.z_model.z
        return variable[np.arange(self.presample, self.length) - delay]
