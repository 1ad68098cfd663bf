"""A bond's price, spread and yield, each from the others."""

from dataclasses import dataclass

import numpy as np

from models.arrays import BP, PERCENT, Index, Vector, sums
from models.pricing.bonds.yields import Yields

_STEPS = 100


@dataclass(frozen=True)
class Quotes:
    """What it takes to quote some positions as bonds are. Amounts are in their own currencies."""

    face: Vector  # what a price is per 100 of: outstanding, and indexed
    spread: Vector  # held under shocks
    yields: Yields | None = None
    calls: tuple[Index, Yields] | None = None  # the bonds as they would end on each call date, and whose each is

    @np.errstate(all="ignore")
    def columns(self, values: Vector, accrued: Vector) -> dict[str, Vector]:
        """As answers show them; NaN where there is none."""
        columns = {"clean_price": 100 * (values - accrued) / self.face, "spread_bp": self.spread / BP}
        if self.yields is not None:
            rates, durations = self.yields.at(values)
            columns["yield_pct"] = rates / PERCENT
            if self.calls is None:
                columns["modified_duration"] = durations
            else:
                owner, called = self.calls
                np.fmin.at(rates, owner, called.at(values[owner])[0])
                columns["yield_to_worst_pct"] = rates / PERCENT
        return columns


@np.errstate(all="ignore")
def solve_spreads(position: Index, time: Vector, worth: Vector, targets: Vector) -> Vector:
    """The spread at which each position's flows, each `worth` so much with none, add up to its target.

    NaN where there is no target, or no such spread. Newton's method on the log value, which is convex if the flows
    have one sign, and so converges from any start.
    """
    spreads, open_ = np.zeros(targets.size), ~np.isnan(targets)
    discounted = worth
    for _ in range(_STEPS):
        value, timed = sums(position, discounted, targets.size), sums(position, discounted * time, targets.size)
        miss = np.log(value / targets)
        np.add(spreads, miss * value / timed, out=spreads, where=open_)
        open_ &= np.abs(miss) > 1e-8  # the step just taken leaves the square of this
        if not open_.any():
            break
        if not (rows := open_[position]).all():
            position, time, worth = position[rows], time[rows], worth[rows]
        discounted = worth * np.exp(-spreads[position] * time)
    spreads[open_ | np.isnan(targets) | np.isinf(spreads)] = np.nan
    return spreads
