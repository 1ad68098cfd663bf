"""First and second derivatives of a book's value, by full repricing under small moves.

For a move of x basis points, P&L is about `-dv01 * x + convexity * x**2 / 2`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.arrays import BP, Matrix, Vector
from models.curves.bootstrap import Discount, bootstrap, par_rates
from models.curves.interpolation import weights
from models.factors.loadings import FactorModel
from models.market import Curve, Market
from models.pricing.book import Book
from models.shocks.scenarios import Move, Scenarios
from models.shocks.shapes import factor_change, requoted

VALUATIONS_PER_BUCKET = 6

# In basis points. A second difference divides rounding by the step squared, so it takes the larger step.
_SLOPE_STEP = 0.1
_BEND_STEP = 0.5

Bump = Callable[[Matrix], dict[str, Move]]  # the moves for (scenarios, buckets) changes


@dataclass(frozen=True)
class Ladder:
    """One entry for each bucket."""

    dv01: Vector
    convexity: Vector


def _ladder(book: Book, bump: Bump, buckets: int, *, additive: bool) -> Ladder:
    """If `additive`, convexity is the cross derivative of a bucket with all of them, and adds up to the whole's."""
    each = np.eye(buckets)
    other = np.ones((buckets, buckets)) if additive else each
    steps = [_SLOPE_STEP * each, _BEND_STEP * (each + other), _BEND_STEP * (each - other)]
    changes = BP * np.vstack([sign * step for step in steps for sign in (1, -1)])
    up, down, both_up, both_down, apart, back = np.split(book.pnl(Scenarios([""] * len(changes), bump(changes))), 6)
    return Ladder((down - up) / (2 * _SLOPE_STEP), (both_up + both_down - apart - back) / (4 * _BEND_STEP**2))


def key_rate_ladder(book: Book, name: str, keys: Vector) -> Ladder:
    """To tents of zero rates (or CDS spreads) on each key, which add up to a parallel move."""
    return _ladder(book, lambda changes: {name: Move(keys, changes)}, keys.size, additive=True)


def factor_ladder(book: Book, name: str, model: FactorModel) -> Ladder:
    """To each factor alone, moved as the `factor` shock moves it."""
    curve = book.market.curves[name]
    return _ladder(
        book, lambda changes: {name: factor_change(curve, model, changes)}, len(model.factors), additive=False
    )


def par_ladder(book: Book, name: str, keys: Vector) -> Ladder:
    """To tents of the par rates at the curve's pillars, with the par rates of every other curve held still."""
    tents = weights(keys, book.market.curves[name].quoted).T
    return _ladder(book, lambda changes: par_moves(book.market, name, changes @ tents), keys.size, additive=True)


def par_curves(book: Book) -> list[str]:
    """The rate curves whose par rates matter: the book's own, and those that their swaps are discounted on."""
    curves = book.market.curves
    used = {*book.curves, *(curves[name].par.discount_curve for name in book.curves)}
    return [name for name, curve in curves.items() if name in used and not curve.is_credit]


def quoted_par(market: Market, name: str) -> Vector:
    curve = market.curves[name]
    other = curve.par.discount_curve
    discount = market.curves[other].discount if other else None
    return par_rates(curve.quoted, curve.rates[None], curve.par, discount, curve.interpolation)[0]


def par_moves(market: Market, name: str, changes: Matrix) -> dict[str, Move]:
    """The zero rates' moves for (scenarios, pillars) changes of one curve's par rates.

    A curve that was bootstrapped on this one's discount factors is bootstrapped again.
    """
    curve = market.curves[name]
    other = curve.par.discount_curve
    quotes = quoted_par(market, name) + changes
    zeros = _zeros(curve, quotes, market.curves[other].discount if other else None)
    moves = {name: requoted(curve, curve.quoted, zeros - curve.rates)}
    bumped = Scenarios([""] * len(changes), dict(moves))
    for key, dependant in market.curves.items():
        if dependant.par.discount_curve == name:
            held = quoted_par(market, key)[None]
            discounts = (bumped.applied(market, row).curves[name].discount for row in range(len(changes)))
            rates = np.vstack([_zeros(dependant, held, discount) for discount in discounts])
            moves[key] = requoted(dependant, dependant.quoted, rates - dependant.rates)
    return moves


def _zeros(curve: Curve, quotes: Matrix, discount: Discount | None) -> Matrix:
    return bootstrap(curve.quoted, quotes, curve.par, discount, curve.interpolation)


def parallel_convexity(book: Book, names: list[str]) -> Vector:
    """Each position's convexity when all these curves move together."""
    move = Move(np.ones(1), np.array([[BP], [-BP]]))
    return book.position_pnl(Scenarios(["", ""], dict.fromkeys(names, move))).sum(axis=0)


def fx_exposures(book: Book) -> dict[str, float]:
    """The value that each foreign currency converts, which is the gain if that currency doubles."""
    doubled = dict(zip(book.foreign, np.eye(len(book.foreign)), strict=True))
    gains = book.pnl(Scenarios(book.foreign, {}, fx=doubled)).tolist() if doubled else []
    return dict(zip(book.foreign, gains, strict=True))
