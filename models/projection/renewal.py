"""A constant balance sheet: each repayment is lent or borrowed again on the day that it is made.

The replacement is a bullet of the position's first term, at the path's par rate for that term plus a margin, and is
itself replaced when it matures. Its interest accrues as ACT/ACT (ICMA). It is worth par when it is made, so its
margin is income as it accrues and no gain on the first day.

A replacement's dates keep their place in the month. So all lie on a lattice of places by months, on which an annuity is
the difference of two running sums, however many payments it has.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Index, Matrix, Stack, Vector, sums
from models.curves.interpolation import SAME_TENOR
from models.market import Curve
from models.pricing.ledger import Ledger, Renewal
from models.pricing.netting import alike, runs
from models.projection.account import Account, cells_of
from models.projection.paths import Paths
from models.projection.timeline import Timeline

_MOST_PLACES = 64  # on one lattice; a calendar has 31


@dataclass(frozen=True)
class _Loans:
    """Replacements. Each pays `indexed` times the par rate, taken as at least `least`, and `margin`, a year."""

    cell: Index
    place: Index
    month: Index  # when it starts
    term: Index
    period: Index
    least: Vector
    amounts: Matrix  # rows for the balance, `indexed` and `margin`

    def take(self, rows: Index) -> "_Loans":
        *keys, amounts = vars(self).values()
        return _Loans(*(key[rows] for key in keys), amounts[:, rows])  # type: ignore[call-arg]

    def netted(self) -> "_Loans":
        *keys, amounts = vars(self).values()
        codes, rows = alike(*keys)
        totals = np.array([sums(codes, own, rows.size) for own in amounts])
        return _Loans(*(key[rows] for key in keys), totals)  # type: ignore[call-arg]

    def rolled(self, last: int) -> "_Loans":
        """With their own replacements, up to the month `last`."""
        rows, turn = runs((last - self.month) // self.term + 1)
        every = self.take(rows)
        every.month[:] += turn * every.term
        return every.netted()


def _first_loans(ledger: Ledger, groups: Index, timeline: Timeline) -> tuple[_Loans, Vector]:
    """The replacements of what is repaid by the horizon, and the places in the month that they start at."""
    ledger = ledger.take(np.flatnonzero((ledger.payment <= timeline.horizon + SAME_TENOR) & (ledger.repaid != 0)))
    terms, position, amount = ledger.renewal, ledger.position, ledger.repaid
    assert terms is not None
    month, within = timeline.split(ledger.payment)
    place, rows = alike(within)
    months = terms.months[position]
    term = np.where(np.isnan(months), np.maximum(np.rint(12 * ledger.payment), 1), months).astype(np.int64)
    # A rate with no gearing is its margin, or its floor.
    geared = terms.gearing > 0
    margin = np.where(geared, terms.margin, np.maximum(terms.margin, terms.floor))
    least = np.where(geared, (terms.floor - margin) / np.where(geared, terms.gearing, 1.0), -np.inf)
    amounts = amount * np.array([np.ones(amount.size), terms.gearing[position], margin[position]])
    period = np.gcd(term, terms.period[position])
    return _Loans(cells_of(ledger, groups), place, month, term, period, least[position], amounts).netted(), within[rows]


def _strided_sums(discount: Stack, period: int) -> Stack:
    """Along the second axis: each element plus every `period`-th one before it."""
    places, months, paths = discount.shape
    padded = np.zeros((places, -(-months // period) * period, paths))
    padded[:, :months] = discount
    return padded.reshape(places, -1, period, paths).cumsum(axis=1).reshape(places, -1, paths)


def _discount(paths: Paths, curve: str, when: Vector | float, terms: Matrix) -> Stack:
    """(places, months, paths)."""
    return np.ascontiguousarray(paths.discount(curve, when, terms.ravel()).T).reshape(*terms.shape, -1)


def _par_rates(loans: _Loans, lattice: Matrix, paths: Paths, curve: str) -> Matrix:
    """(loans, paths), each on the day that it starts."""
    rates = np.empty((loans.month.size, len(paths)))
    for month in np.unique(loans.month).tolist():
        rows = np.flatnonzero(loans.month == month)
        places, place = np.unique(loans.place[rows], return_inverse=True)
        term, period = loans.term[rows], loans.period[rows]
        start, times = lattice[places, month], lattice[places, month + 1 : month + term.max() + 1]
        discount = _discount(paths, curve, start.repeat(times.shape[1]), times - start[:, None])
        for months in np.unique(period).tolist():
            own = period == months
            last = place[own], term[own] - 1
            rates[rows[own]] = (1 - discount[last]) / (_strided_sums(discount, months)[last] * months / 12)
    return rates


def par_rates_today(curve: Curve, terms: Renewal) -> Vector:
    """For each position's replacement, if it were made now."""
    months = terms.months.astype(np.int64)
    times, periods = np.arange(1, months.max() + 1) / 12, np.gcd(months, terms.period)
    discount, rates = curve.discount(times), np.empty(months.size)
    for period in np.unique(periods).tolist():
        last = months[periods == period] - 1
        annuity = _strided_sums(discount[None, :, None], period)[0, last, 0] * period / 12
        rates[periods == period] = (1 - discount[last]) / annuity
    return rates


def _add_loans(account: Account, loans: _Loans, lattice: Matrix, paths: Paths, curve: str, timeline: Timeline) -> None:
    par = _par_rates(loans, lattice, paths, curve)
    balance, indexed, margin = loans.amounts[:, :, None]
    monthly = (indexed * np.maximum(par, loans.least[:, None]) + margin) / 12
    at_par = balance * par / 12
    end, cells, before = loans.month + loans.term, account.value.shape[2], np.zeros(loans.month.size, dtype=np.int64)

    def total(rows: Index, weights: Vector, amounts: Matrix) -> Matrix:
        edges = np.searchsorted(loans.cell[rows], np.arange(cells + 1))
        return (csr_array((weights, rows, edges), shape=(cells, amounts.shape[0])) @ amounts).T

    for step, when in enumerate(timeline.times.tolist()[1:], 1):
        age = ((lattice <= when + SAME_TENOR).sum(axis=1) - 1)[loans.place] - loans.month  # in whole months
        paid = np.clip(age // loans.period * loans.period, 0, loans.term)  # months of interest
        rows = np.flatnonzero(paid > before)
        account.interest[:, step] += total(rows, (paid - before)[rows].astype(float), monthly)
        before = paid
        if not (rows := np.flatnonzero((age >= 0) & (age < loans.term))).size:
            continue
        place, since, length = loans.place[rows], (loans.month + paid)[rows], loans.period[rows]
        unpaid = length * (when - lattice[place, since]) / (lattice[place, since + length] - lattice[place, since])
        accrued = total(rows, unpaid, monthly)
        account.accrued[:, step] += accrued
        account.value[:, step] += accrued - total(rows, unpaid, at_par)
        discount = _discount(paths, curve, when, np.maximum(lattice[:, : end[rows].max() + 1] - when, 0.0))
        for period in np.flatnonzero(np.bincount(loans.period[rows])).tolist():
            own, running = rows[loans.period[rows] == period], _strided_sums(discount, period)
            place, last = loans.place[own], end[own]
            annuity = running[place, last] - running[place, loans.month[own] + paid[own]]
            worth = period * annuity * at_par[own] + discount[place, last] * balance[own]
            firsts = np.flatnonzero(np.diff(loans.cell[own], prepend=-1))
            account.value[:, step, loans.cell[own[firsts]]] += np.add.reduceat(worth, firsts).T


def add_renewals(account: Account, ledger: Ledger, groups: Index, paths: Paths, timeline: Timeline) -> None:
    """Replace what these periods repay. A replacement's own renewal moves no cash, and is not shown as any."""
    if ledger.renewal is None:
        return
    first, places = _first_loans(ledger, groups, timeline)
    last = int(timeline.split(timeline.times[-1:])[0][0])
    for low in range(0, places.size, _MOST_PLACES):
        loans = first.take(np.flatnonzero((first.place >= low) & (first.place < low + _MOST_PLACES)))
        loans.place[:] -= low
        lattice = timeline.monthly(places[low : low + _MOST_PLACES], last + int(loans.term.max()) + 2)
        made = account.tally(timeline.step_of(lattice[loans.place, loans.month]), loans.cell, loans.amounts[0])
        account.renewed[:] -= made
        if ledger.funded:
            account.balance[:] += made.cumsum(axis=0)
        curve = ledger.projection or ledger.curve
        _add_loans(account, loans.rolled(last), lattice, paths, curve, timeline)
