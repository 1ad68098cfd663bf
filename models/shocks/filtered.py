"""Filtered history: past changes, rescaled from the covariance of their own day to today's.

This is Hull and White's (1998) rescaling with a matrix in place of a number, so that spreads and butterflies follow
their own volatility and not that of the level.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from models.arrays import BP, Dates, Matrix, Progress, Vector, no_progress
from models.covariance import MEMORY, PERSISTENCES, recent_covariance
from models.shocks.windows import Windows

Measure: TypeAlias = Callable[[Windows], Matrix]  # (windows, columns) changes without gaps

_MOST_ROWS = 2**31
WARM_UP = 30  # changes before the first that can be rescaled
# A direction quieter than these is taken at this variance both then and now, so its changes are replayed as they were.
_LEAST_SHARE = 0.01  # of the columns' mean variance
_LEAST_VARIANCE = (0.1 * BP) ** 2


def root(covariance: Matrix, power: float = 0.5) -> Matrix:
    """The symmetric root, or with -0.5 its inverse. Unlike Cholesky's, it does not depend on the columns' order."""
    variances, axes = np.linalg.eigh(covariance)
    least = max(_LEAST_SHARE * variances.mean(), _LEAST_VARIANCE)
    return (axes * np.maximum(variances, least) ** power) @ axes.T


class Filter:
    """Of one history. It remembers its work, so a later call on a longer stretch does only what is new."""

    def __init__(self) -> None:
        self._first = 0  # the row of the dates that `_daily` starts from
        self._daily: Matrix | None = None
        self._standard: dict[int, Vector] = {}  # by the rows of a window's ends

    def _steps(self, dates: Dates, first: int, measure: Measure) -> Matrix:
        """The changes from each date to the next, from row `first` on."""
        if self._daily is None or first < self._first:
            self._first, self._daily = first, measure(Windows(dates[first:-1], dates[first + 1 :]))
        elif (last := self._first + len(self._daily)) < dates.size - 1:
            self._daily = np.vstack([self._daily, measure(Windows(dates[last:-1], dates[last + 1 :]))])
        return self._daily[first - self._first : dates.size - 1 - self._first]

    def rescaled(self, dates: Dates, windows: Windows, measure: Measure, progress: Progress = no_progress) -> Matrix:
        """Each window's change at the covariance of the last of `dates`. None may start within the warm-up."""
        starts, ends = np.searchsorted(dates, windows.starts), np.searchsorted(dates, windows.ends)
        first = max(int(starts.min()) - MEMORY, 0)
        steps = self._steps(dates, first, measure)
        keys = (starts * _MOST_ROWS + ends).tolist()
        if new := [row for row, key in enumerate(keys) if key not in self._standard]:
            for row, change in zip(new, measure(windows.take(np.array(new))), strict=True):
                progress(row / len(keys))
                self._standard[keys[row]] = root(recent_covariance(steps[: starts[row] - first]), -0.5) @ change
        standard = np.concatenate([self._standard[key] for key in keys]).reshape(len(keys), -1)
        return standard @ root(recent_covariance(steps))


def size_ratios(
    dates: Dates, steps: Matrix, then: Dates, now: np.datetime64, persistences: tuple[float, ...] = PERSISTENCES
) -> Vector:
    """The size of a history's `steps` on `now` over that on each of `then`: one number, which keeps a change's shape.

    Persistences are for a business day, so a weekly history forgets as fast as a daily one. Where nothing had moved
    yet there is no size to rescale from, and the ratio is one.
    """
    from scipy.signal import lfilter

    squares = (steps**2).mean(axis=1)
    pace = max(float(np.median(np.busday_count(dates[:-1], dates[1:]))), 1.0)
    variances = np.mean(
        [
            lfilter([1 - kept], [1, -kept], squares) / (1 - kept ** np.arange(1, squares.size + 1))
            for kept in np.array(persistences) ** pace
        ],
        axis=0,
    )
    # A first handful of steps is a poor guide, so they share the size that the warm-up ends with.
    rows = np.searchsorted(dates[1:], np.append(then, now), side="right") - 1
    sizes = np.sqrt(variances[np.maximum(rows, min(int(WARM_UP / pace), rows[-1], squares.size - 1)).clip(0)])
    return np.divide(sizes[-1], sizes[:-1], out=np.ones(then.size), where=sizes[:-1] > 0)
