"""Replaying one history over the windows of another, whose dates differ: other holidays, or a weekly pace."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Dates, Index, Mask, Vector
from models.shocks.windows import Windows

_LONG_WEEKEND, _LONGEST_CLOSURE = 4, 7  # calendar days


@dataclass(frozen=True)
class Alignment:
    covered: Mask  # of the windows asked for; the rest is about these only
    windows: Windows  # on the history's own dates
    scales: Vector  # from the length of those to that of the ones asked for
    moved: int  # how many windows a coarser history had to measure over other dates
    pace: float  # the usual days between its dates


def align(dates: Dates, windows: Windows, *, episode: bool = False) -> Alignment:
    """The stretch of `dates` that stands for each window.

    A daily history keeps its last value while its market is shut. For a coarser one, holding the last value would put
    a week's change into one day in five, and interpolating would smooth most of it away. So it gives its change
    between the dates nearest to the window's ends, or over the step that holds the window, scaled by the root of time.
    An `episode` is what happened and no draw, so it is scaled only if it lies within one step.
    """
    days, starts, ends = (one.astype(np.int64) for one in (dates, windows.starts, windows.ends))
    pace = float(np.median(np.diff(days)))
    if pace <= _LONG_WEEKEND:
        first, last = (np.searchsorted(days, one, side="right") - 1 for one in (starts, ends))
        ages = np.maximum(starts - days[first], ends - days[last])
        covered = (first >= 0) & (ages <= _LONGEST_CLOSURE)
        return Alignment(covered, Windows(dates[first[covered]], dates[last[covered]]), np.ones(covered.sum()), 0, pace)
    first, last = _nearest(days, starts), _nearest(days, ends)
    within = first == last
    last[within] = np.searchsorted(days, (starts + ends)[within] / 2).clip(1, days.size - 1)
    first[within] = last[within] - 1
    distances = np.maximum(np.abs(days[first] - starts), np.abs(days[last] - ends))
    covered = distances <= 2 * pace
    own, asked = Windows(dates[first[covered]], dates[last[covered]]), windows.take(np.flatnonzero(covered))
    scales = np.sqrt(_business_days(asked) / _business_days(own))
    if episode:
        scales[~within[covered]] = 1.0
    return Alignment(covered, own, scales, int((distances[covered] > 0).sum()), pace)


def _nearest(days: Index, targets: Index) -> Index:
    after = np.searchsorted(days, targets).clip(1, days.size - 1)
    return after - (targets - days[after - 1] <= days[after] - targets)


def _business_days(windows: Windows) -> Index:
    return np.maximum(np.busday_count(windows.starts, windows.ends), 1)
