"""The result that every estimator of the marginal likelihood returns."""

import math
from dataclasses import dataclass

from .. import _warn
from ..exceptions import EvidenceWarning


@dataclass(frozen=True, repr=False)
class MarginalLikelihood:
    """The density of the data under a model, with its parameters integrated out.

    Attributes
    ----------
    log : float
        The natural logarithm of the marginal likelihood.
    se : float
        The Monte Carlo standard error of `log`; 0 where that is exact.
    method : str
        The estimator that gave it.

    Examples
    --------
    >>> MarginalLikelihood(log=-412.34567, se=0.0123, method="bridge")
    MarginalLikelihood(log=-412.346, se=0.012, method='bridge')
    """

    log: float
    se: float
    method: str

    def __repr__(self) -> str:
        """Show two significant digits of the error, and the estimate to the same place."""
        places = min(max(1 - math.floor(math.log10(self.se)), 1), 6) if 0 < self.se < math.inf else 4
        return f"MarginalLikelihood(log={self.log:.{places}f}, se={self.se:.2g}, method={self.method!r})"


def warn(message: str) -> None:
    """Raise an `EvidenceWarning` at the line that called into the library."""
    _warn.warn(message, EvidenceWarning)
