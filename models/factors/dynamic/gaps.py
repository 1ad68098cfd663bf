"""Filling gaps in a history: from neighbouring tenors, by a spline through time, and by Nelson-Siegel across tenors.

The last two alone are the method of Katz et al. (2025, E.1).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from models.arrays import BP, Index, Mask, Matrix, Vector
from models.curves.history import History, gap_patterns
from models.curves.interpolation import interpolate
from models.errors import Notice
from models.factors.dynamic.bridge import NEARBY, bridge
from models.factors.dynamic.model import FACTORS
from models.factors.dynamic.sample import labels
from models.factors.dynamic.two_step import DECAY_GRID, daily_factors, squared_errors

MAX_AMPLIFICATION = 5.0
ROUGH = 10 * BP  # a trial error that earns a warning
_TRIAL_DATES = 250


@dataclass(frozen=True)
class Filling:
    history: History
    by_spline: Mask  # (dates, tenors)
    by_curve: Mask  # from the date's other tenors
    anchored: Mask  # those of them that carry the tenor's spread to its neighbours across the gap
    # (tenors,): the error of filling from other tenors, tried near the gaps by hiding quotes
    holdout_rmse: Vector
    notices: tuple[Notice, ...]

    @property
    def filled(self) -> Mask:
        return self.by_spline | self.by_curve


def spline_gaps(rates: Matrix, longest: int) -> Matrix:
    """Each tenor with a natural cubic spline, in row numbers, over inner gaps of at most `longest` rows."""
    filled = rates.copy()
    for column in filled.T:
        known, missing = np.flatnonzero(~np.isnan(column)), np.flatnonzero(np.isnan(column))
        if known.size > 1:
            missing = missing[(missing > known[0]) & (missing < known[-1])]
            after = np.searchsorted(known, missing)
            short = missing[known[after] - known[after - 1] <= longest + 1]
            if short.size:
                column[short] = CubicSpline(known, column[known], bc_type="natural")(short)
    return filled


def _daily_curves(tenors: Vector, rates: Matrix, decays: Vector, max_amplification: float) -> Matrix:
    """Each date's own best curve; NaN where its quotes do not pin it down."""
    _, fitted, leverage = daily_factors(tenors, rates, decays[squared_errors(tenors, rates, decays).argmin(axis=1)])
    enough = np.count_nonzero(~np.isnan(rates), axis=1) >= FACTORS + (decays.size > 1)
    return np.where(enough[:, None] & (leverage <= max_amplification**2), fitted, np.nan)


def _through_quotes(tenors: Vector, rates: Matrix, curves: Matrix) -> Matrix:
    """The curves with their residuals interpolated across tenors, so that they meet the quotes."""
    residuals, moved = rates - curves, curves.copy()
    for seen, rows in gap_patterns(residuals):
        if seen.any():
            moved[rows] += interpolate(tenors[seen], residuals[rows][:, seen], tenors)
    return moved


def _holdout(rates: Matrix, column: int, filled: Index, curves: Callable[[Matrix], Matrix]) -> float:
    """The error of `curves` on dates that quote the tenor, if they lack what the `filled` ones lack.

    It is tried near those dates and over all, and the larger error counts: the curve's miss changes slowly.
    """
    quoted, random = np.flatnonzero(~np.isnan(rates[:, column])), np.random.default_rng(0)
    if quoted.size == 0:
        return np.nan
    place, reach = np.searchsorted(quoted, random.choice(filled, _TRIAL_DATES)), int(np.clip(filled.size, 5, NEARBY))
    near = quoted[random.integers(np.maximum(place - reach, 0), np.minimum(place + reach, quoted.size))]
    found = []
    for rows in (near, quoted[:: -(-quoted.size // _TRIAL_DATES)]):
        hidden = np.isnan(rates[random.choice(filled, rows.size)])
        errors = curves(np.where(hidden, np.nan, rates[rows]))[:, column] - rates[rows, column]
        found += [] if np.isnan(errors).all() else [float(np.sqrt(np.nanmean(errors**2)))]
    return max(found, default=np.nan)


def fill_gaps(
    history: History,
    longest_spline: int = 1,
    decays: Vector = DECAY_GRID,
    max_amplification: float = MAX_AMPLIFICATION,
    proxies: Matrix | None = None,
    earlier: Matrix | None = None,
    *,
    anchor: bool = False,
) -> Filling:
    """Quotes never change. A cell stays empty if a quote's error would grow more than `max_amplification` times in it.

    `proxies`, shaped like the rates, stand in for missing quotes in the daily fits, as the paper's interbank rates do
    for curves with no short end. The `earlier` values of a previous filling are kept, and inform nothing.

    With `anchor`, a tenor that has quotes is first filled from its neighbours, and the daily curves meet the quotes.
    """

    def curves_of(quotes: Matrix) -> Matrix:
        curves = _daily_curves(tenors, quotes, decays, max_amplification)
        return _through_quotes(tenors, quotes, curves) if anchor else curves

    tenors, missing = history.tenors, np.isnan(history.rates)
    rates, errors = history.rates, np.full(missing.shape, np.nan)
    if anchor:
        bridged = bridge(tenors, rates, proxies)
        rates, errors = np.where(missing, bridged.rates, rates), bridged.errors
    anchored = missing & ~np.isnan(rates)
    rates = spline_gaps(rates, longest_spline)
    by_spline = missing & ~anchored & ~np.isnan(rates)
    rows = np.isnan(rates).any(axis=1)
    holes = np.isnan(rates)
    guides = np.where(holes, np.nan if proxies is None else proxies, rates)
    if rows.any():
        curves = curves_of(guides[rows])
        # Proxies alone are not the curve, so a date needs a value of its own.
        curves[holes[rows].all(axis=1)] = np.nan
        rates[rows] = np.where(holes[rows], curves, rates[rows])
    if earlier is not None:
        kept = missing & ~np.isnan(earlier)
        rates[kept], by_spline[kept], holes[kept], anchored[kept] = earlier[kept], False, False, False
    left = np.isnan(rates)
    fitted = holes & ~left
    for column in np.flatnonzero(fitted.any(axis=0)).tolist():
        errors[:, column][fitted[:, column]] = _holdout(
            history.rates, column, np.flatnonzero(fitted[:, column]), curves_of
        )
    by_curve = fitted | anchored
    tried = by_curve & ~np.isnan(errors)
    with np.errstate(invalid="ignore"):
        holdout = np.sqrt((errors**2).sum(axis=0, where=tried) / tried.sum(axis=0))

    notices = []
    if by_spline.any() or by_curve.any():
        ways = (
            (anchored, "from neighbouring tenors and the quotes on both sides of the gap, later ones too"),
            (by_spline, "by a spline through time, which uses later dates"),
            (fitted, "by the date's Nelson-Siegel curve"),
        )
        counts = "; ".join(f"{cells.sum()} {way}" for cells, way in ways if cells.any())
        notices.append(Notice("gaps_filled", f"Cells were filled: {counts}."))
    if (rough := holdout > ROUGH).any():
        message = (
            f"Tried on known quotes near the gaps, the filling of {labels(tenors, rough)} misses by up to "
            f"{holdout[rough].max() / BP:.0f} bp (RMSE)."
        )
        notices.append(Notice("rough_filling", message))
    known = ~np.isnan(guides) & ~anchored
    inside = np.maximum.accumulate(known, axis=1) & np.maximum.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    if (beyond := by_curve & ~inside).any():
        message = (
            f"{beyond.sum()} filled cells, at {labels(tenors, beyond.sum(axis=0) > 0)}, lie beyond their date's "
            "shortest or longest quote."
        ) + (" The history may jump where real quotes stop and resume." if (beyond & fitted).any() else "")
        notices.append(Notice("extrapolated", message))
    if left.any():
        message = (
            f"{left.sum()} cells stay empty, at {labels(tenors, left.sum(axis=0) > 0)}, the first on "
            f"{history.dates[left.any(axis=1)][0]}: their dates have too few quotes, or none near enough. Allow a "
            "longer spline, supply a proxy, fix the decay or raise max_amplification."
        )
        notices.append(Notice("gaps_left", message))
    return Filling(History(history.dates, tenors, rates), by_spline, by_curve, anchored, holdout, tuple(notices))
