"""Group the cells of a column by pattern: 2024-01-31 and 1999-12-25 are both 1111-11-11."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

type Integers = NDArray[np.int64]

JOINT = "\0"  # No cell has this character.
ONES = str.maketrans("0123456789", "1" * 10)


def by_pattern(joined: str) -> dict[str, Integers]:
    """Return the rows of each pattern, in order of appearance, among cells that were joined by `JOINT`."""
    text = np.frombuffer(joined.encode(errors="replace"), np.uint8).copy()
    digit = (text >= ord("0")) & (text <= ord("9"))
    # A leading zero is kept, since it shows that 0.125 is not 125 with its thousands grouped.
    leading = (text == ord("0")) & ~np.r_[False, digit[:-1]]
    text[digit & ~leading] = ord("1")
    codes, patterns = pd.factorize(np.array(text.tobytes().decode().split(JOINT), dtype=object))
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return dict(zip(patterns, groups, strict=True))


def sample[T](items: Sequence[T], size: int = 500) -> Sequence[T]:
    """Return about `size` items in order, at uneven steps that no cycle in the rows can keep time with."""
    if len(items) <= size:
        return items
    golden = np.arange(size) * (5**0.5 - 1) / 2 % 1
    return [items[n] for n in np.unique((golden * len(items)).astype(int)).tolist()]
