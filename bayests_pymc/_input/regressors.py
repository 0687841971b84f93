"""Refusing regressors that no regression can use."""

from collections.abc import Callable, Sequence

import numpy as np

from .._types import Floats


def check_complete(rows: Floats, labels: Sequence[str], time_text: Callable[[int], str]) -> None:
    """Refuse a gap in some ``rows`` (time, regressor), naming the first by its ``time_text``."""
    for row, column in np.argwhere(np.isnan(rows))[:1]:
        raise ValueError(
            f"{labels[column]} has no value at {time_text(int(row))}, and lacks "
            f"{np.isnan(rows[:, column]).sum()} in all. Regressors must be complete: fill them in, or shorten y."
        )


def check_independent(rows: Floats, labels: Sequence[str]) -> None:
    """Refuse a column that follows from those before it."""
    if rows.shape[1] >= len(rows):
        raise ValueError(f"There are {rows.shape[1]} regressors for {len(rows)} observations. Use fewer.")
    norms = np.linalg.norm(rows, axis=0)
    factor = np.linalg.qr(rows / np.where(norms > 0, norms, 1), mode="r")
    for column in np.flatnonzero(np.abs(np.diag(factor)) < 1e-7)[:1]:
        shares = np.linalg.solve(factor[:column, :column], factor[:column, column])
        others = ", ".join(labels[int(i)] for i in np.flatnonzero(np.abs(shares) > 1e-6))
        cause = f"collinear with {others}" if others else "zero wherever y is observed"
        if others == "the intercept":
            cause = f"constant, and so {cause}"
        raise ValueError(f"{labels[int(column)]} is {cause}. Drop one of the regressors.")
