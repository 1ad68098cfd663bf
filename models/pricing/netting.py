"""Finding the rows that agree in some columns, so that work is done once for all of them."""

import numpy as np

from models.arrays import Index, Vector
from models.columns import combinations

_TICKS = 12 * 365  # a year's; days and twelfths of a year are both whole numbers of them
_MOST_TICKS = 2**22


def _keys(column: Index | Vector) -> Index:
    """Whole numbers from zero in the same order; without a sort for most times."""
    if column.dtype.kind == "f":
        scaled = column * _TICKS
        ticks = np.rint(scaled)
        if not (np.abs(ticks).max(initial=0) < _MOST_TICKS and np.abs(scaled - ticks).max(initial=0) < 1e-8):
            return np.unique(column, return_inverse=True)[1]
        column = ticks
    keys = column.astype(np.int64)
    return keys - keys.min(initial=0)


def alike(*columns: Index | Vector) -> tuple[Index, Index]:
    """Number the distinct rows, in ascending order of the columns. Returns each row's number, and a row of each."""
    return combinations(*map(_keys, columns))


def runs(counts: Index) -> tuple[Index, Index]:
    """For runs of these lengths laid end to end: each element's run, and its place in the run."""
    owner = np.arange(counts.size).repeat(counts)
    return owner, np.arange(owner.size) - (counts.cumsum() - counts)[owner]
