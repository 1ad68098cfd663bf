"""Paths that are stated as rates: tables of them, and New York's seven scenarios."""

from collections.abc import Callable

import numpy as np

from models.arrays import PERCENT, Dates, Matrix, Stack, Vector
from models.curves.bootstrap import ParConvention, bootstrap, par_rates
from models.curves.interpolation import interpolate, union
from models.market import Curve
from models.shocks.scenarios import Move

NEW_YORK_7 = ("level", "rising", "up_down", "pop_up", "falling", "down_up", "pop_down")
NEW_YORK_MODIFIED = ("falling_modified", "down_up_modified", "pop_down_modified")

_USUAL_TENORS = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
_MOST_NODES = 60
_LOW = 2.5 * PERCENT  # at or below this, New York's modified falls are a quarter as large
_SPARE_DAYS = 10  # the longest that markets shut for


def grid_for(curve: Curve, tenors: Vector) -> Vector:
    """Nodes that hold `tenors` and follow the curve up to 30 years."""
    own = curve.tenors[curve.tenors <= _USUAL_TENORS[-1]]
    return union(tenors, _USUAL_TENORS, own if own.size <= _MOST_NODES else np.arange(1.0, 31))


def par_move(curve: Curve, grid: Vector, frequency: int, change: Callable[[Vector], Matrix]) -> Move:
    """The move of zero rates that changes par yields as `change` says, given today's on the grid."""
    convention = ParConvention(frequency)
    today = par_rates(grid, curve.at(grid)[None], convention)
    # Both sides go through the solver, so that its rounding cancels when nothing moves.
    zeros = bootstrap(grid, np.vstack([today, today + change(today[0])]), convention)
    return Move(grid, zeros[1:] - zeros[0])


def to_levels(grid: Vector, tenors: Vector, levels: Matrix) -> Callable[[Vector], Matrix]:
    """Changes that bring rates to these levels: linear between the tenors and flat outside, so the shape is kept."""
    return lambda today: interpolate(tenors, levels - np.interp(tenors, grid, today), grid)


def first_hole(dates: Dates) -> int | None:
    """The place of the date after which rows are missing, in dates that are otherwise evenly spaced."""
    gaps = np.diff(dates).astype(float)
    if gaps.size < 3:
        return None
    usual = np.median(gaps)
    wide = gaps > max(1.8 * usual, usual + _SPARE_DAYS)
    if (np.abs(gaps - usual) <= max(0.15 * usual, 3)).mean() < 0.6:
        return None
    holes = np.flatnonzero(wide & ~np.minimum.accumulate(wide[::-1])[::-1])  # rows may thin out towards the end
    return int(holes[0]) if holes.size else None


def new_york_changes(times: Vector, start: Vector, five_year: float, *, proportional: bool, floored: bool) -> Stack:
    """(7, times, tenors) changes of yields that are `start` today (11 NYCRR 95.10(d), and New York's yearly letter)."""
    years = np.minimum(times, 10.0)
    rises = np.array([0.5 * years, np.minimum(years, 10 - years), np.full(years.size, 3.0)]) * PERCENT
    changes = np.vstack([np.zeros(years.size), rises, -rises])[:, :, None] * np.ones(start.size)
    if proportional:
        changes *= start / five_year
    if not floored:
        return changes
    floor = start / 2 if proportional else np.maximum(start - five_year / 2, 0.0)
    return np.maximum(changes, np.minimum(floor - start, 0.0))


def modified_falls(times: Vector, start: Vector) -> Stack:
    """(3, times, tenors): the letter's gentler forms of the three falls, each tenor by its own level."""

    def yearly(fall: float, years: int) -> Matrix:
        levels = [start]
        for _ in range(years):
            levels.append(levels[-1] - np.where(levels[-1] <= _LOW + 1e-12, fall / 4, fall))
        return np.array(levels) - start

    five, ten = yearly(0.8 * PERCENT, 5), np.arange(11.0)
    gradual = [interpolate(ten, own.T, times).T for own in (yearly(0.4 * PERCENT, 10), np.vstack([five, five[-2::-1]]))]
    above = np.clip(start - _LOW, 0.0, _LOW)
    return np.array([*gradual, np.tile(-above - (_LOW - above) / 4, (times.size, 1))])
