"""Par quotes to zero rates and back, on the same interpolation that prices positions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.arrays import Matrix, Vector
from models.curves.history import gap_patterns
from models.curves.instruments import Instrument, ParConvention, coupon_times, instruments, nodes_of
from models.curves.interpolation import Interpolation, exposures
from models.curves.tenors import to_label
from models.errors import InputError

__all__ = ["Discount", "NoSolution", "ParConvention", "bootstrap", "coupon_times", "par_rates"]

Discount = Callable[[Vector], Vector]  # discount factors at times

_TOLERANCE = 1e-13  # of notional
_MAX_STEPS = 50


class NoSolution(InputError):
    """No positive discount factor reprices a quote. `index` is the row of the quotes."""

    def __init__(self, tenor: float, quote: float, index: int) -> None:
        super().__init__(
            f"No discount factor reprices the {to_label(tenor)} par rate of {100 * quote:g}% given the shorter "
            "quotes. Check that quote, its neighbours and the unit."
        )
        self.index = index


@dataclass(frozen=True)
class _Legs:
    """An instrument on a curve's nodes: its annuity and its floating leg, in terms of the zero rates.

    The annuity is `accruals @ exp(-fixed @ zeros)`. The floating leg is `amounts @ exp(-paid @ zeros)` where the
    curve discounts it and it is paid without delay, for then all but its first and last dates cancel. Otherwise each
    amount is also multiplied by its period's interest, `expm1(growth @ zeros)`.
    """

    accruals: Vector
    fixed: Matrix
    amounts: Vector
    paid: Matrix
    growth: Matrix | None

    def solve(self, known: Matrix, rate: Vector) -> tuple[Vector, Vector]:
        """The last node's zero rate that makes `rate` fair, given the others; and each row's remaining error."""
        flows = rate[:, None] * self.accruals * np.exp(-known @ self.fixed[:, :-1].T)
        amounts = self.amounts * np.exp(-known @ self.paid[:, :-1].T)
        fixed, paid, zero = self.fixed[:, -1], self.paid[:, -1], rate.copy()
        for _ in range(_MAX_STEPS):
            received, floating = flows * np.exp(-zero[:, None] * fixed), amounts * np.exp(-zero[:, None] * paid)
            slope = -(received @ fixed)
            if self.growth is not None:
                interest = np.expm1(known @ self.growth[:, :-1].T + zero[:, None] * self.growth[:, -1])
                slope -= (floating * (interest + 1)) @ self.growth[:, -1]
                floating *= interest
            error = received.sum(axis=1) - floating.sum(axis=1)
            if (np.abs(error) <= _TOLERANCE).all():
                break
            zero -= np.clip(error / (slope + floating @ paid), -0.25, 0.25)
        return zero, error

    def fair_rate(self, zeros: Matrix) -> Vector:
        floating = np.exp(-zeros @ self.paid.T)
        if self.growth is not None:
            floating *= np.expm1(zeros @ self.growth.T)
        return floating @ self.amounts / (np.exp(-zeros @ self.fixed.T) @ self.accruals)


def _legs(one: Instrument, nodes: Vector, interpolation: Interpolation, discount: Discount | None) -> _Legs:
    count = one.paid.size
    if discount is None and one.resets[-1] == one.float_paid[-1]:
        both = exposures(nodes, np.append(one.paid, one.resets[[0, -1]]), interpolation)
        return _Legs(one.accruals, both[:count], np.array([1.0, -1.0]), both[count:], None)
    growth, times = np.diff(exposures(nodes, one.resets, interpolation), axis=0), np.append(one.paid, one.float_paid)
    if discount is None:
        factors, both = np.ones(times.size), exposures(nodes, times, interpolation)
    else:
        factors, both = discount(times), np.zeros((times.size, nodes.size))
    return _Legs(one.accruals * factors[:count], both[:count], factors[count:], both[count:], growth)


def par_rates(
    tenors: Vector,
    zeros: Matrix,
    convention: ParConvention,
    discount: Discount | None = None,
    interpolation: Interpolation = "linear_zero",
) -> Matrix:
    """The par quote at each tenor, of curves given as (curves, tenors) zero rates at `nodes_of` those tenors."""
    rates, nodes = np.empty_like(zeros), nodes_of(tenors, convention)
    for column, one in enumerate(instruments(tenors, convention)):
        rate = _legs(one, nodes, interpolation, discount).fair_rate(zeros)
        rates[:, column] = rate / (1 + rate * one.accruals[0]) if one.bill else rate
    return rates


def bootstrap(
    tenors: Vector,
    quotes: Matrix,
    convention: ParConvention,
    discount: Discount | None = None,
    interpolation: Interpolation = "linear_zero",
) -> Matrix:
    """Zero rates, at `nodes_of` the tenors, that reprice (curves, tenors) quotes. A missing quote stays NaN."""
    zeros = np.full_like(quotes, np.nan)
    for seen, rows in gap_patterns(quotes):
        cells = np.ix_(rows, np.flatnonzero(seen))
        try:
            zeros[cells] = _bootstrap_dense(tenors[seen], quotes[cells], convention, discount, interpolation)
        except NoSolution as failure:
            failure.index = int(rows[failure.index])
            raise
    return zeros


@np.errstate(all="ignore")  # what is not finite is refused
def _bootstrap_dense(
    tenors: Vector, quotes: Matrix, convention: ParConvention, discount: Discount | None, interpolation: Interpolation
) -> Matrix:
    zeros, nodes = np.zeros_like(quotes), nodes_of(tenors, convention)
    for column, one in enumerate(instruments(tenors, convention)):
        quote = quotes[:, column]
        rate = quote / (1 - quote * one.accruals[0]) if one.bill else quote
        legs = _legs(one, nodes[: column + 1], interpolation, discount)
        zeros[:, column], error = legs.solve(zeros[:, :column], rate)
        if not (solved := np.abs(error) <= _TOLERANCE).all():
            row = int(np.argmin(solved))
            raise NoSolution(tenors[column], quote[row], row)
    return zeros
