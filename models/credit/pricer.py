"""Full repricing of credit positions: each scenario's spreads are bootstrapped again on its own discount curve."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Index, Mask, Matrix, Vector
from models.credit.hazard import LARGEST_HAZARD, SURVIVING, Bootstrap, Hazards
from models.credit.instruments import Claims
from models.errors import InputError, Notice
from models.market import Market
from models.pricing.pricer import Pricer, blocks
from models.shocks.scenarios import Scenarios

_STILL = Scenarios([""], {})


class _Name:
    """The legs of one CDS curve with one discount curve, on the distinct times that its positions need."""

    def __init__(self, market: Market, credit: str, discount: str, times: Vector) -> None:
        self._market, self.credit, self.discount, self.times = market, credit, discount, times
        self._curve = market.credit_curve(credit)
        market.rate_curve(discount)
        assert self._curve.recovery is not None
        self._bootstrap = Bootstrap(self._curve.tenors, self._curve.recovery, times[-1])
        self.hazards(_STILL).require_matched(credit, self._curve.tenors, self._curve.rates)
        self.today = self._legs(_STILL)[0]
        self.width = self.today.size + self._bootstrap.knots.size

    def moves(self, scenarios: Scenarios) -> bool:
        return self.credit in scenarios.moves or self.discount in scenarios.moves

    def missed(self, scenarios: Scenarios) -> Mask:
        """The scenarios that move spreads only away from the pillars."""
        if (move := scenarios.moves.get(self.credit)) is None:
            return np.zeros(len(scenarios), dtype=bool)
        return np.asarray(move.shifts.any(axis=1) & ~move.at(self._curve.tenors).any(axis=1))

    def hazards(self, scenarios: Scenarios) -> Hazards:
        return self._bootstrap(
            scenarios.rates(self._market, self.credit, self._curve.tenors),
            scenarios.rates(self._market, self.discount, self._bootstrap.knots),
        )

    def _legs(self, scenarios: Scenarios) -> Matrix:
        rates = scenarios.rates(self._market, self.discount, self.times)
        return self.hazards(scenarios).legs(self.times, rates).reshape(len(scenarios), -1)

    def changes(self, scenarios: Scenarios) -> Matrix:
        """(scenarios, legs × times)."""
        changes = self._legs(scenarios)
        changes -= self.today
        return changes


@dataclass(frozen=True)
class _Holding:
    name: _Name
    positions: Index
    amounts: csr_array  # (those positions, legs × times)
    netted: Vector


class CreditPricer(Pricer):
    """Positions whose value depends on one name's default."""

    def __init__(
        self,
        market: Market,
        claims: Claims,
        curves: list[tuple[str, str]],
        exchange_rates: Vector,
        spreads: Vector | None = None,
        clean_values: Vector | None = None,
    ) -> None:
        """`curves` holds each position's CDS curve and discount curve.

        A position is discounted at a further, constant spread (a bond's basis to CDS): the one that gives its
        entry in `clean_values`, in its own currency, or where that is NaN its entry in `spreads`.
        """
        count = len(curves)
        self.market, self.accrued = market, claims.accrued * exchange_rates
        self.claims, self.pairs, self.exchange_rates = claims, curves, exchange_rates
        self.curves = {name for pair in curves for name in pair}
        self.live = np.bincount(claims.position, minlength=count) > 0
        self.spreads = np.zeros(count) if spreads is None else spreads.copy()

        members: dict[tuple[str, str], list[int]] = defaultdict(list)
        for position in np.flatnonzero(self.live).tolist():
            members[curves[position]].append(position)
        group = np.zeros(count, dtype=np.int64)
        for number, positions in enumerate(members.values()):
            group[positions] = number
        used = np.flatnonzero((claims.amount != 0) | (claims.leg == SURVIVING))
        used = used[np.argsort(group[claims.position[used]], kind="stable")]
        splits = np.searchsorted(group[claims.position[used]], np.arange(1, len(members)))

        parts, worth = [], np.zeros(claims.amount.size)
        for (pair, positions), rows in zip(members.items(), np.split(used, splits), strict=False):
            times, place = np.unique(claims.time[rows], return_inverse=True)
            name, column = _Name(market, *pair, times), claims.leg[rows] * times.size + place
            worth[rows] = claims.amount[rows] * name.today[column]
            parts.append((name, np.array(positions), rows, column))
        if clean_values is not None:
            self._match(claims, worth, clean_values + claims.accrued)

        scale = np.exp(-self.spreads[claims.position] * claims.paid) * exchange_rates[claims.position]
        self.values = np.bincount(claims.position, worth * scale, count).astype(float)
        self._holdings = []
        for name, held, rows, column in parts:
            cells = (np.searchsorted(held, claims.position[rows]), column)
            amounts = csr_array((claims.amount[rows] * scale[rows], cells), shape=(held.size, name.today.size))
            self._holdings.append(_Holding(name, held, amounts, amounts.sum(axis=0)))
        self.width = max((holding.name.width for holding in self._holdings), default=1)

    def _match(self, claims: Claims, worth: Vector, targets: Vector) -> None:
        """Newton's method on the log value, which is convex and nearly linear in the spread."""
        wanted = np.isfinite(targets) & (np.bincount(claims.position, worth, targets.size) != 0)
        for _ in range(100):
            discounted = worth * np.exp(-self.spreads[claims.position] * claims.paid)
            value, timed = (
                np.bincount(claims.position, part, targets.size)[wanted]
                for part in (discounted, discounted * claims.paid)
            )
            with np.errstate(all="ignore"):
                miss = np.log(value / targets[wanted])
                self.spreads[wanted] += miss * value / timed
            if (np.abs(miss) < 1e-12).all():
                return
            if not np.isfinite(self.spreads).all():
                break
        raise InputError("No discount spread gives the price of a credit bond. Check that prices are per 100 of face.")

    def total_pnl(self, scenarios: Scenarios) -> Vector:
        total = np.zeros(len(scenarios))
        for holding in self._holdings:
            if holding.name.moves(scenarios):
                total += holding.name.changes(scenarios) @ holding.netted
        return total

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        pnl = np.zeros((len(scenarios), self.values.size))
        for holding in self._holdings:
            if holding.name.moves(scenarios):
                pnl[:, holding.positions] = (holding.amounts @ holding.name.changes(scenarios).T).T
        return pnl

    def widened(self, spreads: Vector, breakevens: Vector) -> "CreditPricer":
        return CreditPricer(self.market, self.claims, self.pairs, self.exchange_rates, self.spreads + spreads)

    def notices(self, scenarios: Scenarios) -> list[Notice]:
        """Name the scenarios whose spreads no hazard rates reprice, or whose shock no pillar feels."""
        unmatched: dict[tuple[str, str], Mask] = defaultdict(lambda: np.zeros(len(scenarios), dtype=bool))
        for name in (holding.name for holding in self._holdings if holding.name.moves(scenarios)):
            unmatched["pillars_missed", name.credit] |= name.missed(scenarios)
            for rows in blocks(len(scenarios), self.block_size):
                hazards = name.hazards(scenarios.take(rows))
                unmatched["hazard_floored", name.credit][rows] |= hazards.floored.any(axis=1)
                unmatched["hazard_capped", name.credit][rows] |= hazards.capped.any(axis=1)
        causes = {
            "pillars_missed": "are shocked only away from its pillars, so nothing moves. Shock tenors that it quotes",
            "hazard_floored": "are negative or fall so steeply that they need a negative default rate. It is held at "
            "zero there, so those pillars are priced wider than the scenario shows. Relative shocks avoid most of this",
            "hazard_capped": "rise so steeply that they cost more than certain default. The default rate is held at "
            f"{LARGEST_HAZARD:g} a year there, so those pillars are priced tighter than the scenario shows",
        }
        return [
            Notice(
                code,
                f"In {hit.sum()} of {hit.size} scenario(s), first in {scenarios.names[hit.argmax()]!r}, the spreads "
                f"of {curve!r} {causes[code]}.",
            )
            for (code, curve), hit in unmatched.items()
            if hit.any()
        ]
