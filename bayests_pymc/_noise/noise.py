"""`Noise`: some tails with some volatility, and how the two turn a family's blocks into the moves of a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from .._kernels.chain import Block, Move
from .._kernels.family import NoiseRows
from .._kernels.noise import PLAIN
from .._kernels.noise.lines import move_along_lines
from .._kernels.noise.scales import move_scales
from .._kernels.noise.weights import draw_weights, read_errors
from .._kernels.noise.working import NOTES, after_block, before_block, finish_proposal, start_proposal
from .._kernels.priors import COLUMNS
from .._types import Floats, Ints, Tensor, Values
from .parameter import NoiseParameter
from .tails import TAILS, Tails
from .volatility import VOLATILITIES, Volatility

_ROWS_IN_A_DRAW = 2100  # sweeps times rows, for a short series that needs more than one sweep


@dataclass(frozen=True)
class Noise:
    tails: Tails = TAILS["normal"]
    volatility: Volatility = VOLATILITIES["constant"]

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """What the options ``noise`` and ``volatility`` ask for."""
        return cls(TAILS[options["noise"]], VOLATILITIES[options["volatility"]])

    @property
    def parameters(self) -> tuple[NoiseParameter, ...]:
        return *self.tails.parameters, *self.volatility.parameters

    @property
    def weighted(self) -> bool:
        """Whether the rows of a regression have weights, so that no closed form for normal noise applies."""
        return not (self.tails.normal and self.volatility.constant)

    @property
    def exact(self) -> bool:
        """Whether the errors are normal given their weights. If not, a family's blocks only make proposals."""
        return self.tails.symmetric and self.volatility.constant

    def scale(self, values: Values, errors: Tensor, sd: Tensor, length: int) -> Tensor:
        """See `Volatility.scale`."""
        return self.volatility.scale(values, self.tails.variance_below(values, pt), errors, sd, length)

    def derive(self, public: Values, xp: Any) -> dict[str, tuple[Tensor, tuple[str, ...]]]:
        """More variables for the posterior, with their dims. ``xp`` is `numpy` or `pytensor.tensor`."""
        found = self.volatility.derive(public, self.tails.variance_below(public, xp))
        return {name: (value, ()) for name, value in found.items()}

    def equation(self, estimates: Values) -> list[str]:
        """The lines that follow a family's own equation."""
        below = self.tails.variance_below(estimates, np)
        return [*self.volatility.equation(estimates, below), *self.tails.equation(estimates)]

    def sweeps(self, length: int) -> int:
        """The fewest sweeps in a draw. Many proposals are refused under skew, or under GARCH with normal tails."""
        if self.exact or (self.tails.symmetric and not self.tails.normal):
            return 1
        return int(np.clip(_ROWS_IN_A_DRAW // length, 1, 3))

    def corrected(self, *blocks: Block) -> Move:
        """The move that runs blocks for symmetric noise whose ``h`` is known: see `_kernels.noise.working`."""
        if self.exact:
            return blocks
        shifted = () if self.tails.symmetric else (read_errors,)
        before: Move = read_errors, start_proposal, *shifted, before_block
        return *before, *blocks, read_errors, after_block, *shifted, finish_proposal

    def given_weights(self, block: Block) -> Move:
        """The move that runs a block for normal errors with known ``weights``."""
        if not self.weighted:
            return (block,)
        return (read_errors, draw_weights, block) if self.exact else self.corrected(draw_weights, block)

    @property
    def move(self) -> Move:
        """The move of the variances and the noise's own parameters, given the errors."""
        return read_errors, move_scales if self.exact else move_along_lines

    def rows(
        self, errors: Floats, slots: Ints, variances: Ints, intercepts: Ints, separate: bool, size: int
    ) -> NoiseRows:
        """The kernels' view. Until a chain draws them, the weights are a guess from rough standardised ``errors``."""
        n, h = len(errors), self.volatility.guess(errors)
        return NoiseRows(
            weighted=self.weighted,
            exact=self.exact,
            heteroskedastic=not self.volatility.constant,
            weights=self.tails.guess_weights(errors**2 / h) / h,
            working_h=h,
            pilot=np.zeros((2, n)),
            errors=np.zeros(n),
            groups=np.zeros(n, np.int64),
            spare=np.zeros((2, n)),
            trial=np.array(PLAIN),
            slots=slots,
            variances=variances,
            variance_priors=np.zeros((len(variances), COLUMNS)),
            in_use=np.ones(len(variances), bool),
            separate=separate,
            intercepts=intercepts,
            saved=np.zeros(size + len(intercepts)),
            notes=np.zeros(NOTES),
            proposals=np.zeros(1, np.int64),
            sweeps=np.zeros(1, np.int64),
        )


def no_rows() -> NoiseRows:
    """The kernels' view for a series that has no weights and no rows to keep."""
    none = np.zeros(0, np.int64)
    return Noise().rows(np.zeros(0), none, none, none, False, 0)
