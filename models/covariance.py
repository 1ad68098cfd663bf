"""The covariance of changes as it stands today: the mean of three exponentially weighted ones.

The quick one follows a storm within days, and the slow one remembers it for years. Their mean foretells the next
change better than any one of them.
"""

from functools import lru_cache

import numpy as np

from models.arrays import Matrix, Vector

PERSISTENCES = (0.94, 0.97, 0.995)
MEMORY = 1_000  # changes; older ones would have a quarter of a percent of the weight


@lru_cache(maxsize=8)
def recency_weights(count: int, persistences: tuple[float, ...] = PERSISTENCES) -> Vector:
    """The weight of each of `count` changes, oldest first. They sum to one. The array is shared."""
    each = np.array(persistences)[:, None] ** np.arange(count)[::-1]
    return np.asarray((each / each.sum(axis=1, keepdims=True)).mean(axis=0))


def recent_covariance(changes: Matrix) -> Matrix:
    """Of (dates, columns) changes without gaps, after the last of them. It is taken about zero, not their mean."""
    recent = changes[-MEMORY:]
    return (recent.T * recency_weights(len(recent))) @ recent
