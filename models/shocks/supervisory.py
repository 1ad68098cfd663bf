"""The IRRBB and Solvency II shocks, on grids fine enough for straight lines to follow their formulas."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from models.arrays import BP, Mask, Matrix, Vector
from models.curves.compounding import from_continuous, to_continuous
from models.curves.extrapolation import Smoothed
from models.curves.interpolation import SAME_TENOR, union
from models.market import Curve
from models.shocks.constraints import Floor
from models.shocks.scenarios import Move
from models.shocks.supervisory_tables import BUCKET_MIDPOINTS, ULTIMATE_SHIFT, Sizes, SolvencyTable

IRRBB_SCENARIOS = ("parallel_up", "parallel_down", "steepener", "flattener", "short_up", "short_down")
SOLVENCY_SCENARIOS = ("up", "down")

_DECAY_YEARS = 4.0
_ENDS = np.array([1e-4, 150.0])  # the shortest and the longest tenor that a curve may have
_LONG_NODES = np.array([30.0, 40.0, 50.0])
_TOLERANCE = 0.07 * BP  # at the probes, which leaves room under 0.1 bp for a kink between two of them
_SETTLED = 0.01 * BP
_PROBES = np.arange(1, 16) / 16
_MOST_HALVINGS = 24

Formula = Callable[[Vector], Matrix]  # (scenarios, times) shifts


def irrbb_shifts(sizes: Sizes, times: Vector) -> Matrix:
    """The shifts of `IRRBB_SCENARIOS`, before any floor."""
    fading = np.exp(-times / _DECAY_YEARS)
    parallel, short, long = np.full(times.size, sizes.parallel), sizes.short * fading, sizes.long * (1 - fading)
    return np.array([parallel, -parallel, 0.9 * long - 0.65 * short, 0.8 * short - 0.6 * long, short, -short])


def _floored(shocked: Matrix, base: Vector, times: Vector, floor: Floor | None) -> Matrix:
    """A rate that is below the floor already is not lifted to it, and falls no further."""
    if floor is None:
        return shocked
    return np.maximum(shocked, np.minimum(base, np.interp(times, floor.tenors, floor.rates)))


def irrbb_move(curve: Curve, sizes: Sizes, floor: Floor | None = None) -> tuple[Move, list[str]]:
    """The six scenarios on continuously compounded zero rates, and the names of those that the floor cuts short."""

    def formula(times: Vector) -> Matrix:
        base = curve.at(times)
        return _floored(base + irrbb_shifts(sizes, times), base, times, floor) - base

    move = follow(formula, union(BUCKET_MIDPOINTS, curve.tenors, _bends(floor)))
    cut = (move.shifts - irrbb_shifts(sizes, move.tenors)).max(axis=1) > 1e-12
    return move, [name for name, floored in zip(IRRBB_SCENARIOS, cut, strict=True) if floored]


def solvency_rates(table: SolvencyTable, times: Vector, annual: Vector) -> Matrix:
    """Annually compounded spot rates after each of `SOLVENCY_SCENARIOS`, before any floor."""
    up, down, up_shift, down_shift = (
        np.interp(times, table.tenors, column) for column in (table.up, table.down, table.up_shift, table.down_shift)
    )
    rise = annual * up + up_shift
    if table.minimum_rise is not None:
        rise = np.maximum(rise, table.minimum_rise)
    fall = annual * down + down_shift
    if not table.negative_rates_fall:
        fall = np.where(annual < 0, 0.0, fall)
    return np.array([annual + rise, annual - fall])


def solvency_move(curve: Curve, table: SolvencyTable, smoothed: Smoothed | None = None) -> tuple[Move, list[str]]:
    """The rise and the fall as moves of continuously compounded rates, and the names of those that a floor cuts.

    With `smoothed`, the table stops at the first smoothing point. Beyond it the curve moves as its extrapolation does
    when the liquid rates are shocked and the ultimate rate is shifted.
    """

    def formula(times: Vector, floor: Floor | None = table.floor) -> Matrix:
        base = curve.at(times)
        annual = from_continuous(times, base, "annual")
        shocked = solvency_rates(table, times, annual)
        if smoothed is not None:
            far = times > smoothed.smoothing.point
            moved = base[far] + _extrapolated_shifts(curve, table, smoothed, times[far])
            shocked[:, far] = from_continuous(times[far], moved, "annual")
        shocked = _floored(shocked, annual, times, floor)
        # Both sides are converted back, so that a rate that stays has a shift of exactly zero.
        return to_continuous(times, shocked, "annual") - to_continuous(times, annual, "annual")

    point = np.array([smoothed.smoothing.point] if smoothed else [])
    move = follow(formula, union(table.tenors, curve.tenors, _bends(table.floor), point))
    cut = (move.shifts - formula(move.tenors, None)).max(axis=1) > 0
    return move, [name for name, floored in zip(SOLVENCY_SCENARIOS, cut, strict=True) if floored]


def _extrapolated_shifts(curve: Curve, table: SolvencyTable, smoothed: Smoothed, times: Vector) -> Matrix:
    smoothing, liquid = smoothed.smoothing, smoothed.smoothing.liquid
    quoted = curve.at(liquid) + smoothed.basis
    shocked = to_continuous(liquid, solvency_rates(table, liquid, np.expm1(quoted)), "annual")
    ultimates = np.log(np.exp(smoothing.ultimate) + np.array([ULTIMATE_SHIFT, -ULTIMATE_SHIFT]))
    after = [replace(smoothing, ultimate=one).beyond(own, times) for one, own in zip(ultimates, shocked, strict=True)]
    return np.array(after) - smoothing.beyond(quoted, times)


def _bends(floor: Floor | None) -> Vector:
    return np.empty(0) if floor is None else floor.tenors[floor.tenors >= _ENDS[0]]


def follow(formula: Formula, required: Vector) -> Move:
    """`formula` on the `required` nodes and as many more as keep straight lines within 0.1 bp of it."""
    nodes = union(required, _ENDS, _LONG_NODES)
    for _ in range(_MOST_HALVINGS):
        shifts, widths = formula(nodes), np.diff(nodes)
        probes = (nodes[:-1, None] + widths[:, None] * _PROBES).ravel()
        errors = np.abs(formula(probes) - Move(nodes, shifts).at(probes)).max(axis=0)
        rough = errors.reshape(widths.size, -1).max(axis=1) > _TOLERANCE
        if not rough.any():
            break
        nodes = union(nodes, (nodes[:-1] + widths / 2)[rough])
    # A move is flat outside its nodes, so ends where the formula has settled would only stretch tables and charts.
    shifts = formula(nodes)
    moving = np.abs(shifts[:, :, None] - shifts[:, None, [0, -1]]).max(axis=0) > _SETTLED
    first = min(int(np.searchsorted(nodes, required[0] - SAME_TENOR)), _still(moving[:, 0]))
    last = max(int(np.searchsorted(nodes, required[-1] - SAME_TENOR)), nodes.size - 1 - _still(moving[::-1, 1]))
    return Move(nodes[first : last + 1], np.ascontiguousarray(shifts[:, first : last + 1]))


def _still(moving: Mask) -> int:
    """The last place before the first that moves."""
    return int(np.append(moving, True).argmax()) - 1
