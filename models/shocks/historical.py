"""Historical changes of a curve, and their moves of today's market (Bogin and Doerner 2014, section 3)."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Dates, Index, Mask, Matrix, Stack, Vector
from models.curves.history import History, gap_patterns
from models.curves.interpolation import brackets, union, weights
from models.curves.quotes import QuoteHistory
from models.curves.tenors import to_label
from models.errors import InputError, Notice
from models.factors.loadings import FactorModel
from models.factors.static import fit_factors
from models.market import Curve
from models.shocks.scenarios import Move
from models.shocks.windows import Windows

_SEED_DAYS = 30  # changes averaged to start the volatility recursion


@dataclass(frozen=True)
class Changes:
    """A curve at both ends of each window, on the tenors quoted at both; NaN at the others."""

    windows: Windows
    tenors: Vector
    before: Matrix  # (windows, tenors)
    after: Matrix

    @property
    def differences(self) -> Matrix:
        return self.after - self.before

    @property
    def counts(self) -> Index:
        """How many tenors each window has."""
        return (~np.isnan(self.before)).sum(axis=1)

    def take(self, rows: Index) -> "Changes":
        return Changes(self.windows.take(rows), self.tenors, self.before[rows], self.after[rows])


def measure(history: QuoteHistory, windows: Windows) -> Changes:
    """The curve at the ends of windows whose dates are all in the history.

    Both ends are bootstrapped on the same tenors, so a tenor that starts or stops being quoted is not a change.
    """
    quotes = history.quotes
    before, after = (quotes.rates[np.searchsorted(quotes.dates, ends)] for ends in (windows.starts, windows.ends))
    lacking = np.isnan(before) | np.isnan(after)
    before[lacking] = after[lacking] = np.nan
    return Changes(
        windows, quotes.tenors, history.convert(windows.starts, before), history.convert(windows.ends, after)
    )


def factor_move(changes: Changes, model: FactorModel, base: Curve) -> Move:
    """Each window's change of factors, held flat outside the tenors that the window covers.

    The change is added to the market curve, not to its fit, so that fitting error is never booked as P&L.
    """
    differences = changes.differences
    factors = fit_factors(model, changes.tenors, differences).factors
    grid = union(base.tenors, changes.tenors)
    shifts = np.empty((factors.shape[0], grid.size))
    for seen, rows in gap_patterns(differences):
        covered = changes.tenors[seen]
        shifts[rows] = factors[rows] @ model.loadings(np.clip(grid, covered[0], covered[-1])).T
    return Move(grid, shifts, model)


def absolute_move(changes: Changes) -> Move:
    """Each window's change at each tenor."""
    return Move(changes.tenors, _across_gaps(changes.tenors, changes.differences, changes.tenors))


def relative_move(changes: Changes, base: Curve, displacement: float = 0.0) -> Move:
    """Each window's proportional change of `rate + displacement`, applied to the base curve."""
    before, after = changes.before + displacement, changes.after + displacement
    cure = "A relative change needs positive rates: set displacement_pct, or use the factor or absolute method."
    undefined = np.argwhere((before <= 0) | (after < 0))
    if undefined.size:
        row, column = undefined[0]
        raise InputError(
            f"The {to_label(changes.tenors[column])} rate goes from {100 * changes.before[row, column]:.4g}% on "
            f"{changes.windows.starts[row]} to {100 * changes.after[row, column]:.4g}% on "
            f"{changes.windows.ends[row]}. {cure}"
        )
    if (base.rates + displacement < 0).any():
        lowest = base.rates.argmin()
        raise InputError(f"Today's {to_label(base.tenors[lowest])} rate is {100 * base.rates[lowest]:.4g}%. {cure}")
    grid = union(base.tenors, changes.tenors)
    return Move(grid, (base.at(grid) + displacement) * _across_gaps(changes.tenors, after / before - 1, grid))


def gap_notices(partial: Mask) -> list[Notice]:
    """From whether each window lacks a tenor."""
    if not partial.any():
        return []
    message = (
        f"{partial.sum()} of {partial.size} windows lack some tenors. Their changes come from the tenors quoted at "
        "both ends, held flat beyond the shortest and the longest."
    )
    return [Notice("missing_tenors", message)]


def _across_gaps(tenors: Vector, values: Matrix, grid: Vector) -> Matrix:
    filled = np.full((values.shape[0], grid.size), np.nan)
    for seen, rows in gap_patterns(values):
        if seen.any():
            # Cell by cell, so that a row's last digits do not depend on which others it is done with.
            (lower, upper, weight), known = brackets(tenors[seen], grid), values[np.ix_(rows, seen)]
            filled[rows] = known[:, lower] + (known[:, upper] - known[:, lower]) * weight
    return filled


def volatility_ratios(history: History, then: Dates, now: np.datetime64, persistence: float) -> Vector:
    """The curve's volatility on `now` over that on each of `then` (Bogin and Doerner's note 4).

    Volatility is the root of an exponentially weighted mean of squared changes between observations, averaged over
    tenors: one number a date, so that rescaling keeps a shock's shape.
    """
    squares = np.diff(history.rates, axis=0) ** 2
    counts = (~np.isnan(squares)).sum(axis=1)
    usable = counts > 0
    mean_squares, dates = np.nansum(squares[usable], axis=1) / counts[usable], history.dates[1:][usable]
    if mean_squares.size < _SEED_DAYS or now < dates[_SEED_DAYS - 1]:
        raise InputError(f"Rescaling to current volatility needs {_SEED_DAYS} changes of the curve up to {now}.")
    variances = np.empty(mean_squares.size + 1)
    variances[0] = mean_squares[:_SEED_DAYS].mean()
    for day, square in enumerate(mean_squares):
        variances[day + 1] = persistence * variances[day] + (1 - persistence) * square
    past = variances[np.searchsorted(dates, then, side="right")]
    if (past <= 0).any():
        raise InputError(f"The curve had not moved by {then[past <= 0][-1]}, so it has no volatility to rescale from.")
    return np.sqrt(variances[np.searchsorted(dates, now, side="right")] / past)


def surface_changes(before: Stack, after: Stack, quoted: tuple[Vector, Vector], grid: tuple[Vector, Vector]) -> Stack:
    """Changes of a surface quoted on (expiries, tenors), on another such grid: linear between quotes, flat outside.

    Only points quoted at both ends count. A window with none has NaN throughout.
    """
    changes = after - before
    if not np.isnan(changes).any():
        return weights(quoted[0], grid[0]) @ changes @ weights(quoted[1], grid[1]).T
    along = _across_gaps(quoted[1], changes.reshape(-1, quoted[1].size), grid[1]).reshape(
        len(changes), -1, grid[1].size
    )
    down = _across_gaps(quoted[0], along.swapaxes(1, 2).reshape(-1, quoted[0].size), grid[0])
    return down.reshape(len(changes), grid[1].size, -1).swapaxes(1, 2)
