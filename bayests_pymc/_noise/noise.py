"""`Noise`: some tails with some volatility, and how the two turn a family's blocks into the moves of a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._kernels.chain import Block, Move
from .._kernels.family import NoiseRows
from .._kernels.noise.weights import draw_weights, read_errors
from .._kernels.priors import COLUMNS
from .._types import Floats, Ints, Values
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

    def equation(self, estimates: Values) -> list[str]:
        """The lines that follow a family's own equation."""
        return [*self.volatility.equation(estimates), *self.tails.equation(estimates)]

    def sweeps(self, length: int) -> int:
        """The fewest sweeps in a draw. With normal tails and a changing variance, many proposals are refused."""
        if self.volatility.constant or not self.tails.normal:
            return 1
        return int(np.clip(_ROWS_IN_A_DRAW // length, 1, 3))

    def given_weights(self, block: Block) -> Move:
        """The move that runs a block for normal errors with known ``weights``."""
        if not self.weighted:
            return (block,)
        move = self.volatility.wrap(draw_weights, block)
        return move if move[0] is read_errors else (read_errors, *move)

    @property
    def move(self) -> Move:
        """The move of the variances and the noise's own parameters, given the errors."""
        return read_errors, self.volatility.block

    def rows(self, errors: Floats, slots: Ints, variances: Ints, separate: bool, size: int) -> NoiseRows:
        """The kernels' view. Until a chain draws them, the weights are a guess from rough standardised ``errors``."""
        n, h = len(errors), self.volatility.guess(errors)
        return NoiseRows(
            weighted=self.weighted,
            heteroskedastic=not self.volatility.constant,
            weights=self.tails.guess_weights(errors**2 / h) / h,
            working_h=h,
            pilot=np.zeros(n),
            squares=np.zeros(n),
            groups=np.zeros(n, np.int64),
            spare=np.zeros((2, n)),
            slots=slots,
            variances=variances,
            variance_priors=np.zeros((len(variances), COLUMNS)),
            in_use=np.ones(len(variances), bool),
            separate=separate,
            saved=np.zeros(size + 2),
            proposals=np.zeros(1, np.int64),
        )


def no_rows() -> NoiseRows:
    """The kernels' view for a series that has no weights and no rows to keep."""
    return Noise().rows(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64), False, 0)
