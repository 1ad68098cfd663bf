"""European swaptions, caps and floors, fully repriced on shocked curves and surfaces."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from models.arrays import PERCENT, Index, Mask, Matrix, Vector
from models.columns import combinations
from models.curves.interpolation import SAME_TENOR, brackets
from models.errors import InputError, Notice
from models.market import Market, Surface
from models.pricing.coupons import Coupons
from models.pricing.pricer import Pricer, blocks
from models.pricing.schedule import periods
from models.shocks.scenarios import Scenarios
from models.surfaces import formulas
from models.surfaces.strips import (
    NEAR_GRID,
    CapFloor,
    Option,
    Schedule,
    Strip,
    Swaption,
    cap_strip,
    swaption_strip,
    years_to,
)

__all__ = ["CapFloor", "Option", "OptionPricer", "Schedule", "Swaption", "surface_weights", "years_to"]

_CACHE_CELLS = 2**17  # numbers worked on at once, to stay in the processor's cache


def surface_weights(surface: Surface, rows: Vector, columns: Vector) -> csr_array:
    """The (points, cells) matrix that reads a surface: linear along each axis, and flat outside."""
    (top, bottom, down), (left, right, across) = brackets(surface.expiries, rows), brackets(surface.tenors, columns)
    cells = [row * surface.tenors.size + column for row in (top, bottom) for column in (left, right)]
    shares = [row * column for row in (1 - down, down) for column in (1 - across, across)]
    places = np.tile(np.arange(rows.size), 4), np.concatenate(cells)
    return csr_array((np.concatenate(shares), places), shape=(rows.size, surface.vols.size))


class _Pool:
    """Options of one kind on the same curves and surface. Arrays are (options, scenarios)."""

    def __init__(self, market: Market, options: Sequence[Option], strip: Strip, exchange_rates: Vector) -> None:
        self.market, self.strip, self.terms = market, strip, options[0]
        self.surface = surface = market.surface(self.terms.surface)
        count, position = strip.position.size, strip.position
        (payer, paid, accrual), floating = strip.annuity, strip.floating
        dates = [paid, floating.start, floating.end, floating.paid, *([strip.cash.start] if strip.cash else [])]
        self.times, places = np.unique(np.concatenate(dates), return_inverse=True)
        paid_at, *ends, self._settled_at = np.split(places, np.cumsum([own.size for own in dates[:4]]))
        span_at, spans = combinations(*ends)
        self._starts, self._ends, self._paid = (own[spans] for own in ends)
        self._annuity = csr_array((accrual, (payer, paid_at)), shape=(count, self.times.size))
        self._floating = csr_array((floating.growth, (floating.option, span_at)), shape=(count, spans.size))
        known = floating.growth + floating.fixed
        self._known = csr_array((known, (floating.option, ends[-1])), shape=(count, self.times.size))
        self._known.eliminate_zeros()
        amounts = np.array([option.notional for option in options]) * exchange_rates
        self._amounts = csr_array((amounts[position], (position, np.arange(count))), shape=(len(options), count))
        self._side = np.array([float(option.side) for option in options])[position, None]
        self.width = count + self.times.size + spans.size + self._settled_at.size

        today = Scenarios([""], {})
        annuity, forward = (values[:, 0] for values in self._forwards(today))
        at_the_money = np.bincount(position, annuity * forward)[position] / np.bincount(position, annuity)[position]
        strike = np.array([option.strike for option in options], dtype=float)[position]
        self._strike = np.where(np.isnan(strike), at_the_money, strike)
        self.struck = dict(
            zip(position[np.isnan(strike)].tolist(), self._strike[np.isnan(strike)].tolist(), strict=True)
        )
        column = self._strike if strip.column is None else strip.column
        self._reading = surface_weights(surface, strip.row, column)
        self._root_time = np.sqrt(strip.expiry)[:, None]
        live = strip.expiry > 0
        slack = SAME_TENOR if surface.by_strike else NEAR_GRID
        outside = _outside(surface.expiries, strip.row, NEAR_GRID) | _outside(surface.tenors, column, slack)
        self.off_grid = [options[place].id for place in np.unique(position[outside & live])]
        lowest = np.minimum(forward, self._strike)
        if surface.model == "lognormal" and (undefined := live & (lowest + surface.displacement <= 0)).any():
            place = int(undefined.argmax())
            raise InputError(
                f"Option {options[position[place]].id!r} has a forward of {forward[place] / PERCENT:.4g}% and a strike "
                f"of {self._strike[place] / PERCENT:.4g}%, and lognormal surface {self.terms.surface!r} needs both "
                f"above {0 - surface.displacement / PERCENT:g}%. Use a surface with a larger shift, or a normal one."
            )
        self.values = self._values(today)[:, 0]

    def _forwards(self, scenarios: Scenarios) -> tuple[Matrix, Matrix]:
        discount = growth = np.ascontiguousarray(scenarios.discount(self.market, self.terms.curve, self.times).T)
        if self.terms.projection != self.terms.curve:
            growth = np.ascontiguousarray(scenarios.discount(self.market, self.terms.projection, self.times).T)
        annuity = self._annuity @ discount
        floating = self._floating @ (discount[self._paid] * (growth[self._starts] / growth[self._ends] - 1))
        if self._known.nnz:
            floating += self._known @ discount
        forward = floating / annuity
        if (cash := self.strip.cash) is not None:
            frequency = cash.frequency[:, None]
            factors = np.exp(-frequency * cash.years[:, None] * np.log1p(forward[cash.option] / frequency))
            firsts = np.flatnonzero(np.diff(cash.option, prepend=-1))
            at_start = np.add.reduceat(cash.accrual[:, None] * factors, firsts)
            annuity[cash.option[firsts]] = at_start * discount[self._settled_at[firsts]]
        return annuity, forward

    def _values(self, scenarios: Scenarios) -> Matrix:
        annuity, forward = self._forwards(scenarios)
        vols = self.surface.vols.reshape(-1, 1)
        if self.terms.surface in scenarios.surfaces:
            vols = np.maximum(vols + scenarios.surfaces[self.terms.surface].reshape(len(scenarios), -1).T, 0.0)
        deviation, strike = self._reading @ vols * self._root_time, self._strike[:, None]
        if self.surface.model == "normal":
            return self._amounts @ (annuity * formulas.normal(forward, strike, deviation, self._side))
        shift = self.surface.displacement
        return self._amounts @ (annuity * formulas.lognormal(forward + shift, strike + shift, deviation, self._side))

    def _moved(self, scenarios: Scenarios) -> Mask:
        shifts = [
            scenarios.moves[name].shifts for name in {self.terms.curve, self.terms.projection} & {*scenarios.moves}
        ]
        if self.terms.surface in scenarios.surfaces:
            shifts.append(scenarios.surfaces[self.terms.surface].reshape(len(scenarios), -1))
        return np.any([np.zeros(len(scenarios), dtype=bool), *(part.any(axis=1) for part in shifts)], axis=0)

    def pnl(self, scenarios: Scenarios) -> Matrix:
        """(scenarios, positions)."""
        result = np.zeros((len(scenarios), self.values.size))
        moved = np.flatnonzero(self._moved(scenarios))
        needed = scenarios.only({self.terms.curve, self.terms.projection}, {self.terms.surface})
        for rows in blocks(moved.size, max(8, _CACHE_CELLS // self.width)):
            result[moved[rows]] = self._values(needed.take(moved[rows])).T - self.values
        return result

    def below_shift(self, scenarios: Scenarios) -> Mask:
        """The scenarios that take a forward to where a lognormal model is undefined."""
        found = np.zeros(len(scenarios), dtype=bool)
        if self.surface.model == "lognormal":
            needed = scenarios.only({self.terms.curve, self.terms.projection})
            for rows in blocks(found.size, max(8, _CACHE_CELLS // self.width)):
                forward = self._forwards(needed.take(rows))[1][self.strip.expiry > 0]
                found[rows] = (forward + self.surface.displacement <= 0).any(axis=0)
        return found


def _outside(axis: Vector, points: Vector, slack: float) -> Mask:
    """An axis of one point is a flat volatility on purpose."""
    return ((points < axis[0] - slack) | (points > axis[-1] + slack)) & (axis.size > 1)


def _some(ids: Sequence[str]) -> str:
    return ", ".join(ids[:5]) + (f" and {len(ids) - 5} more" if len(ids) > 5 else "")


class OptionPricer(Pricer):
    """Swaptions, caps and floors. `remarks` says what was estimated or read off the edge of a surface."""

    def __init__(
        self,
        market: Market,
        options: Sequence[Swaption | CapFloor],
        exchange_rates: Vector,
        schedule: Schedule | None = None,
        later: float = 0.0,
    ) -> None:
        """`schedule` may time its periods from `later` years after the market's date."""
        self.market, self.exchange_rates = market, exchange_rates
        self.options = list(options)  # with each live at-the-money strike as the number that it was struck at
        schedule = schedule or partial(periods, as_of=market.as_of)
        self.curves = {name for option in options for name in (option.curve, option.projection)}
        self.surfaces = frozenset(option.surface for option in options)
        for name in sorted(self.curves):
            market.rate_curve(name)
        alike: dict[tuple[type, str, str, str], list[int]] = defaultdict(list)
        for place, option in enumerate(options):
            if not (isinstance(option, Swaption) and option.expiry < 0):
                alike[type(option), option.curve, option.projection, option.surface].append(place)

        self._pools: list[tuple[Index, _Pool]] = []
        self.values, self.accrued = np.zeros((2, len(options)))
        self.coupons: list[tuple[Index, Coupons]] = []  # of caps and floors, with the place of each one's option
        live = np.zeros(len(options), dtype=bool)
        for places in map(np.array, alike.values()):
            members = [options[place] for place in places]
            swaptions = [option for option in members if isinstance(option, Swaption)]
            caps = [option for option in members if isinstance(option, CapFloor)]
            if swaptions:
                strip = swaption_strip(swaptions, market, schedule)
            else:
                strip, rates = cap_strip(caps, market, schedule, later)
                self.coupons.append((places[strip.position], rates))
            if strip.position.size:
                pool = _Pool(market, members, strip, exchange_rates[places])
                self._pools.append((places, pool))
                self.values[places], live[places[strip.position]] = pool.values, True
                for place, strike in pool.struck.items():
                    self.options[places[place]] = replace(members[place], strike=strike)
        self.width = len(options)  # the pools cut their own blocks; only the answer takes room

        expired = [option.id for option, alive in zip(options, live, strict=True) if not alive]
        guessed = [options[place] for places, rates in self.coupons for place in places[rates.estimated]]
        estimated = [one.id for one in guessed if isinstance(one, CapFloor) and one.reset.index is None]
        off_grid = [name for _, pool in self._pools for name in pool.off_grid]
        proxied = [
            option.id
            for option in options
            if isinstance(option, CapFloor)
            and not (own := market.surface(option.surface)).by_strike
            and own.vols.size > 1
        ]
        self.remarks = [
            Notice(code, f"{text}: {_some(ids)}.")
            for code, ids, text in (
                ("option_expired", expired, "These options have nothing left to exercise, and are worth zero"),
                (
                    "fixing_estimated",
                    estimated,
                    "With no fixing_pct, the running period's rate is read off the curve for",
                ),
                ("cap_without_strikes", proxied, "A surface by expiry and tenor, with no smile, prices each period of"),
                ("surface_extrapolated", off_grid, "The volatility at the surface's edge is used beyond it for"),
            )
            if ids
        ]

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        result = np.zeros((len(scenarios), self.values.size))
        for places, pool in self._pools:
            result[:, places] = pool.pnl(scenarios)
        return result

    def notices(self, scenarios: Scenarios) -> list[Notice]:
        count = int(np.any([pool.below_shift(scenarios) for _, pool in self._pools], axis=0).sum())
        message = (
            f"{count} scenario(s) take a forward rate below minus the shift of a lognormal surface, where options "
            "are given their intrinsic value. A larger shift or a normal surface keeps their time value."
        )
        return [Notice("forward_below_shift", message)] if count else []
