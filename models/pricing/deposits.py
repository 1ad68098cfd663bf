"""Deposits, as what a bank owes: with a term and early redemption, or without one. Balances here are negative."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Index, Mask, Vector
from models.market import Curve
from models.pricing.dates import DAYS_PER_YEAR
from models.pricing.ledger import Ledger, Renewal
from models.pricing.netting import runs

RunOff: TypeAlias = Literal["linear", "exponential", "bullet"]

REDEMPTION = "redemption_multiplier"  # the detail of a scenario that scales early redemption
OVERNIGHT = 1 / DAYS_PER_YEAR
_LIVES = 8  # an exponential run-off ends after so many average lives, when 0.03% is left


def redeemed(contractual: Ledger, share: Vector) -> list[Ledger]:
    """Term deposits of which a share, at most all, is repaid overnight with its interest so far."""
    share = np.minimum(share, 1.0)[contractual.position]
    if not share.any():
        return [contractual]
    rows = np.flatnonzero((np.diff(contractual.position, prepend=-1) != 0) & (share > 0))
    first, tomorrow = contractual.take(rows).times(share[rows]), np.full(rows.size, OVERNIGHT)
    interest = first.accrued + (first.interest - first.accrued) * OVERNIGHT / np.maximum(first.end, OVERNIGHT)
    early = replace(first, end=tomorrow, payment=tomorrow, repaid=first.balance, interest=interest)
    return [contractual.times(1 - share), early]


def run_off_months(life: Vector, exponential: Mask, bullet: Mask) -> Index:
    """How many monthly payments give each core its average life."""
    months = np.select([exponential, bullet], [12 * _LIVES * life, 12 * life], 24 * life - 1)
    return np.maximum(np.rint(months), 1).astype(np.int64)


def core_shares(life: Vector, exponential: Mask, bullet: Mask) -> tuple[Index, Index, Vector]:
    """For each month of each core's run-off: the deposit, the month from zero, and the share still held during it."""
    months = run_off_months(life, exponential, bullet)
    owner, month = runs(months)
    share = np.where(bullet[owner], 1.0, 1 - month / months[owner])
    rows = np.flatnonzero(exponential[owner])
    share[rows] = np.maximum(1 - 1 / (12 * life[owner[rows]]), 0.0) ** month[rows]
    return owner, month, share


def non_maturity(
    name: str,
    curve: Curve,
    balance: Vector,
    core: Vector,
    run_off: tuple[Index, Index, Vector],
    terms: tuple[Vector, Vector, Vector],
    spread: Vector,
) -> Ledger:
    """The core runs off by the month, and the rest overnight. `terms` are the rate, its pass-through and its floor.

    The whole balance pays one rate: today's, plus the pass-through of the change in the curve's one-month rate.
    """
    (owner, month, share), (rate, gearing, floor), count = run_off, terms, balance.size
    held = (balance * core)[owner] * share
    repaid = held - np.where(np.diff(owner, append=-1) != 0, 0.0, np.roll(held, -1))
    position, rest = np.append(owner, np.arange(count)), balance * (1 - core)
    start, end = np.append(month / 12, np.zeros(count)), np.append((month + 1) / 12, np.full(count, OVERNIGHT))
    held, repaid = np.append(held, rest), np.append(repaid, rest)

    terms_now = np.array([1 / 12, OVERNIGHT])
    monthly, daily = np.expm1(terms_now * curve.at(terms_now))
    room = np.divide(floor - rate, gearing, out=np.full(count, -np.inf), where=gearing > 0)
    length, today = (
        np.append(np.full(owner.size, long), np.full(count, short)) for long, short in (terms_now, (monthly, daily))
    )
    ones = np.ones(count)
    renewal = Renewal(ones, ones.astype(np.int64), rate - gearing * 12 * monthly, gearing, floor, ones < 0, ones < 0)
    interest = held * (rate[position] * length - gearing[position] * today)
    ledger = Ledger(
        *(name, position, start, end, end, held, repaid, interest, np.zeros(held.size)),
        *(spread, np.zeros(count, dtype=np.int64), renewal),
        projection=name,
        indexed=held * gearing[position],
        least=today + room[position] * length,
    )
    return ledger.take(held != 0)
