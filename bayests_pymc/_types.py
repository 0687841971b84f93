"""Names for the array types that every module uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Bools = NDArray[np.bool_]
type Array = NDArray[Any]
type Seed = int | np.random.Generator | None
type Tensor = Any
"""A PyTensor variable or, in code written for both, a NumPy array."""
type Values = dict[str, Tensor]
"""Parameters by name, in the user's units, with 0 for what a draw lacks. NumPy values have leading draw axes."""
