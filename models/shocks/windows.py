"""The pairs of dates over which historical changes are measured."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Dates, Index
from models.curves.tenors import split_label, to_years
from models.errors import InputError, Notice
from models.pricing.dates import add_months

_SLACK_DAYS = 7  # how far from its calendar end a window may close, to step over weekends and holidays


@dataclass(frozen=True)
class Windows:
    starts: Dates
    ends: Dates

    def __len__(self) -> int:
        return self.starts.size

    def take(self, rows: Index | slice) -> "Windows":
        return Windows(self.starts[rows], self.ends[rows])


def windows(dates: Dates, horizon: int | str) -> tuple[Windows, list[Notice]]:
    """Every window of a number of observations, or of a calendar span such as `6M`."""
    found, notices = _by_observations(dates, horizon) if isinstance(horizon, int) else _by_calendar(dates, horizon)
    if not len(found):
        span = f" from {dates[0]} to {dates[-1]}" if dates.size else ""
        raise InputError(
            f"No window of horizon {horizon} fits in the {dates.size} dates{span} that the curves share. "
            "Choose a horizon between their spacing and their span, or widen start and end."
        )
    return found, notices


def consecutive(found: Windows) -> Windows:
    """From the first on, each next window that starts once the one before it has ended."""
    following, rows = np.searchsorted(found.starts, found.ends).tolist(), [0]
    while following[rows[-1]] < len(found):
        rows.append(following[rows[-1]])
    return found.take(np.array(rows))


def _by_observations(dates: Dates, horizon: int) -> tuple[Windows, list[Notice]]:
    found = Windows(dates[:-horizon], dates[horizon:])
    if not len(found):
        return found, []
    days = (found.ends - found.starts).astype(np.int64)
    usual = float(np.median(days))
    long = days > 2 * usual + _SLACK_DAYS
    if not long.any():
        return found, []
    longest = int(days.argmax())
    message = (
        f"{long.sum()} windows of {horizon} observations cross gaps in the history: the longest, "
        f"{found.starts[longest]} to {found.ends[longest]}, spans {days[longest]} days where {usual:g} is usual. "
        "A calendar horizon such as 2W leaves such windows out."
    )
    return found, [Notice("long_windows", message)]


def _by_calendar(dates: Dates, horizon: str) -> tuple[Windows, list[Notice]]:
    count, unit = split_label(horizon)
    steps = count * {"d": 1, "w": 7, "m": 1, "y": 12}[unit]
    if steps != int(steps) or not 0 < to_years(horizon) <= 150:
        raise InputError(f"The horizon {horizon!r} is not a whole number of days or months, of up to 150 years.")
    if dates.size < 2:
        return Windows(dates[:0], dates[:0]), []
    days = dates.astype(np.int64)
    targets = days + int(steps) if unit in "dw" else add_months(days, int(steps))
    starts = np.flatnonzero(targets <= days[-1])
    targets = targets[starts]
    after = np.searchsorted(days, targets)
    earlier = (targets - days[after - 1] <= days[after] - targets) & (after - 1 > starts)
    ends = after - earlier
    near = np.abs(days[ends] - targets) <= np.clip((targets - days[starts]) // 4, 3, _SLACK_DAYS)
    notices = []
    if not near.all():
        message = (
            f"{(~near).sum()} windows of {horizon} have no observation near their end and are left out; "
            f"the first starts on {dates[starts[~near][0]]}."
        )
        notices.append(Notice("windows_dropped", message))
    return Windows(dates[starts[near]], dates[ends[near]]), notices
