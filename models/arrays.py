"""Names for array shapes, and the units that the edge converts from."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from models.interruption import checkpoint

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Stack: TypeAlias = NDArray[np.float64]  # three axes or more
Index: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Dates: TypeAlias = NDArray[np.datetime64]  # days

Progress: TypeAlias = Callable[[float], None]  # told the share done, from 0 to 1

PERCENT = 1e-2
BP = 1e-4


def sums(groups: Index, values: Vector, count: int) -> Vector:
    """The total of `values` in each of `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)  # integers if there are no values


def no_progress(share: float) -> None:
    """The default for callers that do not follow progress. They may still want the work stopped."""
    checkpoint()
