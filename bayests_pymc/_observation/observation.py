"""`Observation`: the series is seen directly, through counts, or through the user's own likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.structure import one_of
from .._types import Floats

COUNTS = ("poisson", "zero-inflated-poisson")
_SMALL = 10  # a typical count, from which 0 is three Poisson sds away
MOST_COUNT = 1e12  # beyond it, float64 cannot tell the probabilities of neighbouring rates apart


@dataclass(frozen=True)
class Observation:
    """What the option ``observation`` chooses. ``kind`` is None, one of `COUNTS`, or that of `OWN_LIKELIHOOD`."""

    kind: str | None = None

    @staticmethod
    def checked(option: Any) -> str | None:
        """The kind that a factory's argument names."""
        if option is None or option is OWN_LIKELIHOOD:
            return None if option is None else OWN_LIKELIHOOD.kind
        return one_of(option, "observation", COUNTS)

    @property
    def latent(self) -> bool:
        """Whether the law is that of a path which is never seen."""
        return self.kind is not None

    @property
    def counts(self) -> bool:
        """Whether the series is of counts, whose log rate is that path."""
        return self.kind in COUNTS

    @property
    def own(self) -> bool:
        """Whether the likelihood is the user's. The series is then only a stand-in, for the default priors."""
        return self == OWN_LIKELIHOOD

    @property
    def inflated(self) -> bool:
        """Whether a share of the counts are 0 whatever their rate."""
        return self.kind == COUNTS[1]

    def check(self, values: Floats, time_text: Callable[[int], str]) -> None:
        """Refuse values that it cannot give, naming the first by its ``time_text``."""
        wrong = np.flatnonzero(~are_counts(values) & ~np.isnan(values))
        if self.counts and len(wrong):
            others = f" (and at {len(wrong) - 1:,} other times)" if len(wrong) > 1 else ""
            raise ValueError(
                f"observation={self.kind!r} needs counts, which are whole numbers from 0 to {MOST_COUNT:g}, but y is "
                f"{values[wrong[0]]:.12g} at {time_text(int(wrong[0]))}{others}. If the value is a code for missing "
                "data, set it to NaN. If y is not a count, leave observation out."
            )

    def rough_log_rates(self, counts: Floats) -> Floats:
        """``log(y + 0.5)``, and NaN where a count says nothing of its rate."""
        return np.where((counts == 0) & self.inflated, np.nan, np.log(counts + 0.5))


OWN_LIKELIHOOD = Observation("latent")


def are_counts(values: Floats) -> Any:
    """Which values could be counts."""
    return (values >= 0) & (values <= MOST_COUNT) & (values == np.round(values))


def are_small_counts(values: Floats) -> bool:
    """Whether all could be counts, and so near 0 that a continuous model would pass it."""
    return bool(are_counts(values).all() and np.median(values) < _SMALL and values.min() <= 1)
