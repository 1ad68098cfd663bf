"""Callable and puttable bonds, fully repriced under Hull-White on each scenario's curve and volatility."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from models.arrays import BP, Index, Mask, Matrix, Vector
from models.columns import Coded
from models.curves.interpolation import SAME_TENOR
from models.errors import Notice
from models.market import Market
from models.pricing.bonds.exercise import Exercises
from models.pricing.bonds.lattice import Lattice, decayed
from models.pricing.bonds.volatility import Reading
from models.pricing.pricer import Pricer
from models.shocks.scenarios import Move, Scenarios

Rates: TypeAlias = Callable[[str, Index, Vector], Vector]  # zero rates, from a curve's name, bonds and times

_STILL = Scenarios([""], {})
_NUDGE = 0.01 * BP
_LEAST_REACH = 3.5  # deviations of a grid that a higher volatility must leave beyond the payments' lean
_APART = 1e-4  # years; events any closer are one, since a grid is as fine as the step onto it is short
_STEPS = 60


@dataclass(frozen=True)
class Callables:
    """Bonds with their options, for a unit of notional. Times are years from today, and above zero."""

    curves: Coded[str]
    size: Vector  # the notional, in the reporting currency
    bond: Index  # of each payment
    time: Vector
    amount: Vector
    exercises: Exercises
    spread: Vector
    reversion: Vector
    volatility: Vector  # today's
    readings: tuple[Reading, ...] = ()  # of the bonds whose volatility follows a surface

    def volatilities(self, scenarios: Scenarios) -> Matrix:
        """(bonds, scenarios)."""
        volatilities = self.volatility[:, None].repeat(len(scenarios), axis=1)
        for reading in self.readings:
            if (shifts := scenarios.surfaces.get(reading.name)) is not None:
                volatilities[reading.bonds] = reading.volatilities(shifts.reshape(len(scenarios), -1))
        return volatilities

    def on(self, market: Market) -> "Callables":
        """With the volatilities that the same cells of another market's surfaces give."""
        readings = tuple(replace(reading, surface=market.surfaces[reading.name]) for reading in self.readings)
        volatility = self.volatility.copy()
        for reading in readings:
            volatility[reading.bonds] = reading.volatilities(np.zeros((1, 1)))[:, 0]
        return replace(self, volatility=volatility, readings=readings)

    def lean(self) -> Vector:
        """About how many deviations off centre each bond's payments weigh, which its grids must cover."""
        bond, time, last = self.exercises.bond, self.exercises.time, np.zeros(self.size.size)
        np.maximum.at(last, self.bond, self.time)
        reversion, lean = self.reversion[bond], np.zeros(last.size)
        np.maximum.at(lean, bond, np.sqrt(decayed(2 * reversion, time)) * decayed(reversion, last[bond] - time))
        return lean * self.volatility

    def crossed(self) -> Mask:
        """The bonds that could be put above the price of a call at the same time."""
        options = self.exercises
        order = np.lexsort((options.side, options.time, options.bond))
        bond, time, side, strike = (own[order] for own in (options.bond, options.time, options.side, options.strike))
        wrong = (np.diff(bond) == 0) & (np.diff(time) == 0) & (np.diff(side) > 0) & (np.diff(strike) > 1e-12)
        return np.bincount(bond[1:][wrong], minlength=self.size.size) > 0

    def later(self, years: Vector) -> "Callables":
        """What is left of each bond so many years on, if it has not been ended."""
        due, options = self.time > years[self.bond] + SAME_TENOR, self.exercises
        open_ = options.time > years[options.bond] + SAME_TENOR
        options = Exercises(*(column[open_] for column in vars(options).values()))
        options = replace(options, time=options.time - years[options.bond])
        bond = self.bond[due]
        return replace(self, bond=bond, time=self.time[due] - years[bond], amount=self.amount[due], exercises=options)


class _Pool:
    """The bonds on one curve.

    A bond that may end on any day is priced twice, with and without its `extra` dates. The error of a finite number
    of dates is nearly proportional to their spacing, so the two values are extrapolated to none (Richardson).
    """

    def __init__(self, rates: Rates, name: str, bonds: Index, terms: Callables) -> None:
        self.name, self.bonds, options = name, bonds, terms.exercises
        self._twice = np.flatnonzero(np.isin(bonds, options.bond[options.extra]))
        self._owner = np.concatenate([bonds, bonds[self._twice]])
        fine, coarse = np.full((2, terms.size.size), -1)
        fine[bonds], coarse[bonds[self._twice]] = np.arange(bonds.size), bonds.size + np.arange(self._twice.size)
        contract = np.concatenate(
            [
                fine[terms.bond],
                coarse[terms.bond],
                fine[options.bond],
                np.where(options.extra, -1, coarse[options.bond]),
            ]
        )

        def column(of_payments: Vector | float, of_options: Vector | float) -> Vector:
            parts = np.broadcast_to(of_payments, terms.bond.shape), np.broadcast_to(of_options, options.bond.shape)
            return np.concatenate([parts[0], parts[0], parts[1], parts[1]])

        time = column(terms.time, options.time)
        rows = np.flatnonzero(contract >= 0)
        rows = rows[np.lexsort((time[rows], contract[rows]))]
        events = np.flatnonzero((np.diff(contract[rows], prepend=-1) > 0) | (np.diff(time[rows], prepend=0) > _APART))
        calls = column(np.inf, np.where(options.side < 0, options.strike, np.inf))
        puts = column(-np.inf, np.where(options.side > 0, options.strike, -np.inf))
        self.lattice = Lattice(
            contract[rows[events]],
            time[rows[events]],
            np.add.reduceat(column(terms.amount, 0.0)[rows], events),
            np.minimum.reduceat(calls[rows], events),
            np.maximum.reduceat(puts[rows], events),
            terms.reversion[self._owner],
            terms.volatility[self._owner],
        )
        self._rates = rates(name, self._owner[self.lattice.contract], self.lattice.time)

    def values(self, move: Move | None, spreads: Matrix, volatilities: Matrix) -> Matrix:
        """(its bonds, scenarios), from the spreads and volatilities of all the bonds."""
        move = move or Move(np.ones(1), np.zeros((spreads.shape[1], 1)))
        both = self.lattice.values(self._rates, move, spreads[self._owner], volatilities[self._owner])
        values = both[: self.bonds.size]
        values[self._twice] += values[self._twice] - both[self.bonds.size :]
        return values

    def outgrown(self, volatilities: Vector) -> Mask:
        lattice = self.lattice
        return (lattice.reach - lattice.lean * volatilities[self._owner] < _LEAST_REACH)[: self.bonds.size]


class CallablePricer(Pricer):
    def __init__(
        self, market: Market, terms: Callables, accrued: Vector | None = None, rates: Rates | None = None
    ) -> None:
        """`rates` stand in for the market's, where each bond sees a curve of its own."""
        rates = rates or (lambda name, _, times: market.curves[name].at(times))
        self.market, self.accrued = market, np.zeros(terms.size.size) if accrued is None else accrued
        self.curves, self.surfaces = set(terms.curves.values), frozenset(one.name for one in terms.readings)
        self._pools = [_Pool(rates, name, bonds, terms) for name, bonds in terms.curves.groups()]
        self.width = sum(pool.lattice.time.size for pool in self._pools)
        self._hold(terms)

    def _hold(self, terms: Callables) -> None:
        self.terms = terms
        self.unit_values = self._unit_values(_STILL, terms.spread[:, None])[:, 0]
        self.values = self.unit_values * terms.size

    def at(self, spread: Vector, size: Vector) -> Self:
        """The same bonds at other spreads and in other sizes."""
        other = copy(self)
        other._hold(replace(self.terms, spread=spread, size=size))
        return other

    def widened(self, spreads: Vector, breakevens: Vector) -> Self:
        return self.at(self.terms.spread + spreads, self.terms.size)

    @property
    def block_size(self) -> int:
        """About a second's work."""
        return max(2**20 // max(self.width, 1), 32)

    def _unit_values(self, scenarios: Scenarios, spreads: Matrix) -> Matrix:
        """(bonds, scenarios)."""
        volatilities = self.terms.volatilities(scenarios)
        values, spreads = np.empty(volatilities.shape), np.broadcast_to(spreads, volatilities.shape)
        for pool in self._pools:
            values[pool.bonds] = pool.values(scenarios.moves.get(pool.name), spreads, volatilities)
        return values

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        if self.curves.isdisjoint(scenarios.moves) and self.surfaces.isdisjoint(scenarios.surfaces):
            return np.zeros((len(scenarios), self.values.size))
        return (self._unit_values(scenarios, self.terms.spread[:, None]).T - self.unit_values) * self.terms.size

    @np.errstate(all="ignore")
    def spreads_for(self, targets: Vector, settlement: Vector) -> Vector:
        """The spreads at which unit values, grown at the spread until `settlement`, meet the targets; else NaN.

        A call bends the value the other way, where Newton's method can go round in circles, so it keeps a bracket.
        """
        spreads, open_ = self.terms.spread.copy(), ~np.isnan(targets)
        low, high = np.full(spreads.size, -np.inf), np.full(spreads.size, np.inf)
        for _ in range(_STEPS):
            trials = spreads[:, None] + [0, _NUDGE]
            miss, nudged = (
                np.log(self._unit_values(Scenarios(["", ""], {}), trials) / targets[:, None])
                + trials * settlement[:, None]
            ).T
            open_ &= ~(np.abs(miss) < 1e-12)
            if not open_.any():
                break
            low, high = np.where(miss < 0, low, spreads), np.where(miss < 0, spreads, high)
            reach = 0.05 + np.abs(spreads)
            step = spreads + np.clip(miss * _NUDGE / (miss - nudged), -reach, reach)
            spreads = np.where(open_, np.where((step > low) & (step < high), step, (low + high) / 2), spreads)
            open_ &= np.isfinite(spreads)
        return np.where(open_ | np.isnan(targets) | np.isinf(spreads), np.nan, spreads)

    def notices(self, scenarios: Scenarios) -> list[Notice]:
        notices, terms = [], self.terms
        if not any(shifts.any() for shifts in scenarios.surfaces.values()):
            return []
        held = np.isin(np.arange(terms.size.size), terms.exercises.bond)
        for reading in terms.readings:
            held[reading.bonds] = False
        if held.any():
            message = "Callable bonds that give volatility_bp keep it when surfaces move. Give them `surface` instead."
            notices.append(Notice("volatility_held", message))
        highest = terms.volatilities(scenarios).max(axis=1)
        if any(pool.outgrown(highest).any() for pool in self._pools):
            message = "Some scenarios raise volatility so far that long callable bonds are priced only roughly in them."
            notices.append(Notice("lattice_too_narrow", message))
        return notices
