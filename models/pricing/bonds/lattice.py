"""Payments with calls and puts, valued under Hull-White by backward induction.

The model is taken in its linear Gaussian form. With reversion a and volatility s, a unit paid at T is worth, in units
of the bond that pays on the contract's last date,

    D(T) exp(b u - b^2 / 2),    b = s sqrt(clock(t)) (H(last) - H(T)),

at time t, where D is today's discount factor, H(T) = (1 - exp(-a T)) / a, clock(t) = (exp(2 a t) - 1) / 2a, and the
state u is standard normal. From one exercise date to the next, u has the correlation sqrt(clock / next clock). So
neither the curve nor the volatility enters the transition, and all scenarios step back together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Index, Matrix, Vector
from models.curves.interpolation import brackets
from models.interruption import checkpoint
from models.kernels import kernel, subkernel
from models.pricing.pricer import blocks
from models.shocks.scenarios import Move

REACH = 4.5  # standard deviations of the state that a grid covers, beyond the lean of the payments
_WIDEST = 0.12  # spacing of a grid
_SPACING = 0.5  # at most, as a share of the deviation of the step onto the grid
_BAND = 5.3  # deviations of a step that count
_COLUMNS = 128  # scenarios stepped back together, to stay in the processor's cache
_CONTRACTS = 25  # in one call of the kernel, which cannot be interrupted


def decayed(rate: Vector, time: Vector) -> Vector:
    """The integral of exp(-rate * t) up to `time`."""
    product = rate * time
    return time * np.divide(-np.expm1(-product), product, out=np.ones(product.shape), where=product != 0)


@dataclass(frozen=True)
class Lattice:
    """The events of some contracts, ordered by contract and then time. Times are years from today, and above zero.

    An event pays `amount`. After that the issuer may end the contract by paying `call`, and the holder by taking `put`.
    """

    contract: Index
    time: Vector
    amount: Vector
    call: Vector  # inf where there is none
    put: Vector  # -inf where there is none
    reversion: Vector  # (contracts,)
    volatility: Vector  # (contracts,) today's, which sizes the grids

    @cached_property
    def _first(self) -> Index:
        return np.searchsorted(self.contract, np.arange(self.reversion.size + 1))

    @cached_property
    def _clock(self) -> Vector:
        return decayed(-2 * self.reversion[self.contract], self.time)

    @cached_property
    def _exposure(self) -> Vector:
        """H(last) - H(time)."""
        reversion, last = self.reversion[self.contract], self.time[self._first[self.contract + 1] - 1]
        return np.exp(-reversion * self.time) * decayed(reversion, last - self.time)

    @cached_property
    def lean(self) -> Vector:
        """For each contract, the largest b for a unit of volatility: how far off centre a payment's weight lies."""
        lean = np.zeros(self.reversion.size)
        np.maximum.at(lean, self.contract, np.sqrt(self._clock) * self._exposure)
        return lean

    @cached_property
    def reach(self) -> Vector:
        """Half the width of each contract's grids, with room for its volatility to rise."""
        return REACH + 1.5 * self.lean * self.volatility

    def values(self, rates: Vector, move: Move, spreads: Matrix, volatilities: Matrix) -> Matrix:
        """(contracts, scenarios), as are `spreads` and `volatilities`. `rates` are the events' zero rates today."""
        lower, upper, weight = brackets(move.tenors, self.time)
        events = np.column_stack([self.time, self.amount, self.call, self.put, self._clock, self._exposure, rates])
        values = np.empty(spreads.shape)
        for some in blocks(len(move.shifts), _COLUMNS):
            shifts = np.array(move.shifts[some].T, order="C")
            for rows in blocks(self.reach.size, _CONTRACTS):
                checkpoint()
                first, reach = self._first[rows.start : rows.stop + 1], self.reach[rows]
                own = (np.array(part[rows, some], order="C") for part in (spreads, volatilities))
                values[rows, some] = _roll_back(first, events, reach, lower, upper, weight, shifts, *own)
        return values


@subkernel
def _expect(later: Matrix, later_spacing: float, correlation: float, spacing: float, into: Matrix) -> None:
    """The mean of `later` given each state of the earlier grid. Both grids are centred on zero."""
    deviation = np.sqrt(1 - correlation**2) / later_spacing  # in nodes, as is the centre
    shrink = np.exp(-1 / deviation**2)
    for state in range(len(into)):
        centre = len(later) // 2 + correlation * (state - len(into) // 2) * spacing / later_spacing
        low = max(min(int(centre - _BAND * deviation) + 1, len(later) - 1), 0)
        high = max(min(int(centre + _BAND * deviation) + 1, len(later)), low + 1)
        # Successive weights of a Gaussian have ratios that fall geometrically.
        share, ratio, total = 1.0, np.exp((centre - low - 0.5) / deviation**2), 0.0
        for node in range(low, high):
            for column in range(into.shape[1]):
                into[state, column] += share * later[node, column]
            total += share
            share *= ratio
            ratio *= shrink
        scale = 1 / total
        for column in range(into.shape[1]):
            into[state, column] *= scale


@subkernel
def _add_payment(today: Vector, lean: Vector, spacing: float, into: Matrix) -> None:
    """Add a payment that is worth `today` at each state; `lean` is its b in each scenario."""
    worth, ratio = np.empty(lean.size), np.empty(lean.size)
    for column in range(lean.size):
        worth[column] = today[column] * np.exp(-lean[column] * (len(into) // 2 * spacing + lean[column] / 2))
        ratio[column] = np.exp(lean[column] * spacing)
    for state in range(len(into)):
        for column in range(lean.size):
            into[state, column] += worth[column]
            worth[column] *= ratio[column]


@subkernel
def _exercise(value: Matrix, strike: Matrix, side: float) -> None:
    """Take the strike where it is better for the holder (side 1) or the issuer (side -1).

    A plain maximum would make prices jump in slope as the boundary crosses a node, and spoil convexity. So the kink
    is averaged over a cubic B-spline less a sixth of its second derivative, which has no variance and adds no bias.
    `strike` is overwritten.
    """
    gain, taken = strike, np.zeros(value.shape[1])
    for state in range(len(value)):
        for column in range(value.shape[1]):
            gain[state, column] = side * (strike[state, column] - value[state, column])
            value[state, column] += side * max(gain[state, column], 0.0)
            taken[column] += gain[state, column] > 0
    for column in range(value.shape[1]):
        # Rates rise with the state, so the issuer calls in the lowest states and the holder puts in the highest.
        boundary = int(taken[column]) if side < 0 else len(value) - int(taken[column])
        for state in range(max(boundary - 3, 1), min(boundary + 3, len(value) - 1)):
            step = abs(gain[state + 1, column] - gain[state - 1, column]) / 2
            if abs(gain[state, column]) < 2 * step:
                outer = 2 - abs(gain[state, column]) / step
                inner = max(outer - 1, 0.0)
                rounding = outer**3 * (outer**2 - 10 / 3) - 4 * inner**3 * (inner**2 - 10 / 3)
                value[state, column] += side * step * rounding / 120


@kernel("f8[:, ::1](i8[::1], f8[:, ::1], f8[::1], i8[::1], i8[::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def _roll_back(
    first: Index,
    events: Matrix,
    reach: Vector,
    lower: Index,
    upper: Index,
    weight: Vector,
    shifts: Matrix,
    spreads: Matrix,
    volatilities: Matrix,
) -> Matrix:
    time, amount, call, put = events[:, 0], events[:, 1], events[:, 2], events[:, 3]
    clock, exposure, rates = events[:, 4], events[:, 5], events[:, 6]
    columns = shifts.shape[1]
    values, today, lean = np.empty((reach.size, columns)), np.empty(columns), np.empty(columns)
    for contract in range(reach.size):
        start = first[contract] - 1  # stands for today
        stop, later, later_spacing, later_clock = first[contract + 1] - 1, np.zeros((0, columns)), 0.0, 0.0
        for event in range(stop, start - 1, -1):
            if event > start and call[event] == np.inf and put[event] == -np.inf:
                continue
            now, spacing, states = 0.0, _WIDEST, 1
            if event > start:
                earlier = event - 1
                while earlier > start and call[earlier] == np.inf and put[earlier] == -np.inf:
                    earlier -= 1
                now = clock[event]
                if earlier > start:
                    spacing = min(_SPACING * np.sqrt(1 - clock[earlier] / now), _WIDEST)
                states = 2 * int(reach[contract] / spacing + 1) + 1
            value = np.zeros((states, columns))
            if len(later):
                _expect(later, later_spacing, np.sqrt(now / later_clock), spacing, value)
            # The payments up to the next exercise date, and last this date's own strikes.
            for paid in range(stop, max(event, start + 1) - 1, -1):
                for side in (1.0, -1.0):
                    size = (put[paid] if side > 0 else call[paid]) if paid == event else amount[paid] * (side > 0)
                    if abs(size) == np.inf or (size == 0 and paid > event):
                        continue
                    for column in range(columns):
                        below, above = shifts[lower[paid], column], shifts[upper[paid], column]
                        rate = rates[paid] + below + (above - below) * weight[paid] + spreads[contract, column]
                        today[column] = size * np.exp(-rate * time[paid])
                        lean[column] = volatilities[contract, column] * np.sqrt(now) * exposure[paid]
                    into = np.zeros((states, columns)) if paid == event else value
                    _add_payment(today, lean, spacing, into)
                    if paid == event:
                        _exercise(value, into, side)
            stop, later, later_spacing, later_clock = event, value, spacing, now
        for column in range(columns):
            values[contract, column] = later[0, column]
    return values
