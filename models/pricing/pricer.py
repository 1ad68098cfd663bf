"""What a family of instruments must answer to join a book."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from models.arrays import BP, Matrix, Vector
from models.errors import InputError, Notice
from models.market import Market
from models.pricing.bonds.quotes import Quotes
from models.shocks.scenarios import Move, Scenarios

_BUMP = 0.01 * BP
_BEND = 10 * BP  # wide enough to pass over the ripples of a lattice


@dataclass(frozen=True)
class CurveRisk:
    """The gain for a fall of one basis point: DV01 on a rate curve, CS01 on a CDS curve."""

    by_pillar: Vector  # of all the positions, to each pillar alone
    by_position: Vector  # to the whole curve


def blocks(count: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


class Pricer(ABC):
    """Positions priced together. Every amount is in the market's reporting currency.

    A subclass sets the attributes and writes `position_pnl`; the rest may be overridden for speed.
    """

    market: Market
    values: Vector  # (positions,) today, with accrued interest
    accrued: Vector  # (positions,)
    curves: set[str]  # what the values depend on
    surfaces: frozenset[str] = frozenset()
    currencies: frozenset[str] = frozenset()  # whose moves it prices itself; the book converts its positions' own
    width: int  # about how many numbers one scenario needs in memory, to size blocks of scenarios
    totals_at_once: int | None = None  # scenarios, if totals take less room than positions do
    quotes: Quotes | None = None  # if they are bonds

    @abstractmethod
    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        """(scenarios, positions) changes of value; exactly zero where nothing moves."""

    def total_pnl(self, scenarios: Scenarios) -> Vector:
        return self.position_pnl(scenarios).sum(axis=1)

    def group_pnl(self, scenarios: Scenarios, members: csr_array) -> Matrix:
        """(scenarios, groups), where `members` is 1 at each (position, group) that it belongs to."""
        parts = [self.position_pnl(scenarios.take(rows)) @ members for rows in blocks(len(scenarios), self.block_size)]
        return np.vstack(parts)

    def currency_pnl(self, scenarios: Scenarios) -> dict[str, Vector]:
        """The part of its total that arises in each of `currencies`."""
        return {}

    def widened(self, spreads: Vector, breakevens: Vector) -> "Pricer":
        """The same positions, with their own spreads and breakeven inflation higher by so much each."""
        if spreads.any():
            raise InputError("The spreads of some of these positions cannot be shocked. Leave them out with `tags`.")
        return self

    def gamma(self) -> Vector:
        """Each position's second derivative, when all its rate curves move in parallel."""
        move = Move(np.ones(1), np.array([[_BEND], [-_BEND]]))
        moves = {name: move for name in self.curves if not self.market.curves[name].is_credit}
        return self.position_pnl(Scenarios(["", ""], moves)).sum(axis=0) / _BEND**2

    def notices(self, scenarios: Scenarios) -> list[Notice]:
        """What had to be floored or approximated to price these scenarios."""
        return []

    @property
    def block_size(self) -> int:
        return 2**20 // max(self.width, self.values.size, 1)

    def curve_risk(self, name: str) -> CurveRisk:
        """By central differences, on each pillar and on all together."""
        tenors = self.market.curves[name].tenors
        bumps = np.vstack([np.eye(tenors.size), np.ones(tenors.size)]) * _BUMP
        by_pillar, last = [], np.zeros(self.values.size)
        for rows in blocks(len(bumps), self.block_size):
            down, up = (
                self.position_pnl(Scenarios([""] * len(shifts), {name: Move(tenors, shifts)}))
                for shifts in (-bumps[rows], bumps[rows])
            )
            gains = (down - up) * (BP / (2 * _BUMP))
            by_pillar.append(gains.sum(axis=1))
            last = gains[-1]
        return CurveRisk(np.concatenate(by_pillar)[:-1], last)
