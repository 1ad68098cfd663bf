"""What periods earn, pay and are worth at each step of each path.

What is known today is added up once for all paths. Floating rates and discount factors are worked out for each
distinct period and date, and a sparse matrix takes them to the cells that report them, so the work for a path does
not grow with the number of positions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Index, Mask, Matrix, Stack, Vector, sums
from models.curves.interpolation import SAME_TENOR
from models.pricing.dates import DayCount, year_fraction
from models.pricing.ledger import Accrual, Ledger
from models.pricing.ledger_pricer import Spans
from models.pricing.netting import alike, runs
from models.projection.paths import Paths
from models.projection.timeline import Timeline

_THIRTIES: dict[Accrual, DayCount] = {Accrual.BOND_BASIS: "30/360", Accrual.EUROBOND_BASIS: "30E/360"}


class Account(NamedTuple):
    """Each is (paths, 1 + steps, cells), from today. Cash is that of the step, and positive if received.

    A group of positions has two cells: 2 × group for what it lends or receives, and the next for what it owes.
    """

    interest: Stack
    principal: Stack
    renewed: Stack  # put into replacements
    accrued: Stack
    balance: Stack
    value: Stack  # with accrued interest

    @classmethod
    def empty(cls, paths: int, timeline: Timeline, groups: int) -> "Account":
        return cls(*np.zeros((len(cls._fields), paths, timeline.times.size, 2 * groups)))

    def on(self, paths: slice) -> "Account":
        """A view, which writes through."""
        return Account(*(own[paths] for own in self))

    @property
    def earned(self) -> Stack:
        """Interest as it accrues."""
        return self.interest + np.diff(self.accrued, axis=1, prepend=self.accrued[:, :1])

    def tally(self, step: Index, cell: Index, amounts: Vector) -> Matrix:
        """(1 + steps, cells) totals, without those beyond the horizon."""
        steps, cells = self.value.shape[1:]
        return sums(step * cells + cell, amounts, (steps + 1) * cells).reshape(-1, cells)[:steps]


def cells_of(ledger: Ledger, groups: Index) -> Index:
    return 2 * groups[ledger.position] + (ledger.balance < 0)


class _Net:
    """Rows netted by cell and column."""

    def __init__(self, cell: Index, column: Index, shape: tuple[int, int]) -> None:
        self._pair, rows = alike(cell, column)
        self._shape, self._layout = shape, (column[rows], np.searchsorted(cell[rows], np.arange(shape[0] + 1)))

    def _matrix(self, netted: Vector) -> csr_array:
        return csr_array((netted, *self._layout), shape=self._shape)

    def of(self, amounts: Vector) -> csr_array:
        return self._matrix(sums(self._pair, amounts, self._layout[0].size))

    def discounted(self, amounts: Vector, ledger: Ledger) -> Callable[[float], csr_array]:
        """At any time: the amounts, discounted from their payment at their positions' own spreads."""
        if not ledger.spread.any():
            netted = self.of(amounts if ledger.carry is None else amounts * ledger.own_discount)
            return lambda when: netted
        spreads, owner = np.unique(ledger.spread, return_inverse=True)
        today = amounts * ledger.own_discount
        shape = self._layout[0].size, spreads.size
        by_spread = csr_array((today, (self._pair, owner[ledger.position])), shape=shape)
        return lambda when: self._matrix(by_spread @ np.exp(spreads * when))


def _passed(start: Vector, end: Vector, accrual: Index, when: Vector, timeline: Timeline) -> Vector:
    """The share that has accrued by `when`, of the part of each period that is still ahead today."""
    first = np.maximum(start, 0.0)
    when = np.minimum(when, end)
    done, whole = when - first, end - first
    for style, day_count in _THIRTIES.items() if timeline.today is not None else ():
        if (rows := np.flatnonzero(accrual == style)).size:
            begin = timeline.days(start[rows])
            so_far, then, last = (
                year_fraction(begin, timeline.days(own[rows]), day_count) for own in (first, when, end)
            )
            done[rows], whole[rows] = then - so_far, last - so_far
    return np.divide(done, whole, out=np.ones(done.size), where=whole > 0)


def _add_known(account: Account, ledger: Ledger, cell: Index, timeline: Timeline) -> None:
    cells = account.value.shape[2]
    owed = sums(cell, ledger.repaid, cells)
    near = np.flatnonzero(np.minimum(ledger.start, ledger.payment) <= timeline.horizon + SAME_TENOR)
    ledger, cell = ledger.take(near), cell[near]
    paid = timeline.step_of(ledger.payment)
    principal = account.tally(paid, cell, ledger.repaid)
    account.interest[:] += account.tally(paid, cell, ledger.interest)
    account.principal[:] += principal
    if ledger.funded:
        account.balance[:] += owed - principal.cumsum(axis=0)
    account.accrued[:, 0] += sums(cell, ledger.accrued, cells)

    begun = np.maximum(np.searchsorted(timeline.times, ledger.start + SAME_TENOR), 1)
    rows, later = runs(np.maximum(paid - begun, 0))
    step, accrual = begun[rows] + later, ledger.accrual[ledger.position[rows]]
    share = _passed(ledger.start[rows], ledger.end[rows], accrual, timeline.times[step], timeline)
    interest, so_far, balance = ledger.interest[rows], ledger.accrued[rows], ledger.balance[rows]
    accrued = so_far + share * (interest - so_far)
    at_yield = np.flatnonzero((accrual == Accrual.AT_YIELD) & (balance != 0))
    accrued[at_yield] = balance[at_yield] * np.expm1(share[at_yield] * np.log1p(interest[at_yield] / balance[at_yield]))
    account.accrued[:] += account.tally(step, cell[rows], accrued)


def _add_known_values(account: Account, ledger: Ledger, cell: Index, paths: Paths, timeline: Timeline) -> None:
    column, rows = alike(ledger.payment)
    times = ledger.payment[rows]
    net = _Net(cell, column, (account.value.shape[2], times.size))
    amounts = net.discounted(ledger.interest + ledger.repaid, ledger)
    for step, when in enumerate(timeline.times.tolist()):
        seen, first = paths if step else Paths.held(paths.market), np.searchsorted(times, when + SAME_TENOR)
        discount = np.zeros((times.size, len(seen)))
        discount[first:] = seen.discount(ledger.curve, when, times[first:] - when).T
        account.value[:, step] += (amounts(when) @ discount).T


class Fixings:
    """What a unit earns over floating periods, along paths."""

    def __init__(self, paths: Paths, ledger: Ledger, start: Vector, end: Vector, horizon: float) -> None:
        assert ledger.projection is not None
        self._paths, self._curve, self._compounded = paths, ledger.projection, ledger.compounded
        self._start, self._end = start, end
        self._logs = np.zeros((len(paths), start.size))  # by the horizon; if compounded, from today to the start
        rows = np.flatnonzero(self._start < horizon)
        if self._compounded:
            self._logs[:, rows] = paths.rolled(self._curve, self._start[rows])
        else:
            terms = (end - start)[rows]
            self._logs[:, rows] = paths.rates(self._curve, self._start[rows], terms) * terms

    def begun(self, when: float) -> Mask:
        return self._start < when - SAME_TENOR

    def known(self, rows: Index, when: float) -> tuple[Matrix, Vector]:
        """For periods that have begun: the log growth that is certain by then, and the time that it runs to."""
        if not self._compounded:
            return self._logs[:, rows], self._end[rows]
        until = np.minimum(self._end[rows], when)
        return self._paths.rolled(self._curve, until) - self._logs[:, rows], until


def _add_floating(
    account: Account, ledger: Ledger, cell: Index, paths: Paths, timeline: Timeline, *, valued: bool
) -> None:
    assert ledger.indexed is not None and ledger.projection is not None
    spans, column = Spans.of(ledger)
    net = _Net(cell, column, (account.value.shape[2], spans.end.size))
    plain, amounts = net.of(ledger.indexed).tocsc(), net.discounted(ledger.indexed, ledger)
    fixings, paid = Fixings(paths, ledger, spans.start, spans.end, timeline.horizon), timeline.step_of(spans.payment)
    # Neighbouring periods share their dates, so the curves are read at the distinct ones.
    every = np.concatenate([spans.start, spans.end, spans.payment])
    places, rows = alike(every)
    times, (start_at, end_at, paid_at) = every[rows], np.split(places, 3)
    for step, when in enumerate(timeline.times.tolist()):
        rows = np.flatnonzero(fixings.begun(when) & (paid >= step))
        logs, until = fixings.known(rows, when)
        share = _passed(spans.start[rows], spans.end[rows], spans.accrual[rows], np.full(rows.size, when), timeline)
        if ledger.compounded:
            earned = np.maximum(np.expm1(logs), np.where(share > 0, spans.least[rows], 0.0) * share)
        else:
            earned = np.maximum(np.expm1(logs), spans.least[rows]) * share
        due, running = paid[rows] == step, plain[:, rows]
        account.interest[:, step] += (running @ (earned * due).T).T
        account.accrued[:, step] += (running @ (earned * ~due).T).T
        if valued:
            seen, terms = paths if step else Paths.held(paths.market), np.maximum(times - when, 0.0)
            ahead = np.ascontiguousarray((seen.rates(ledger.projection, when, terms) * terms).T)
            growth = ahead[end_at] - ahead[start_at]
            if rows.size:
                growth[rows] = logs.T + growth[rows] * (until < spans.end[rows])[:, None]
            same = ledger.curve == ledger.projection
            discount = np.exp(-ahead) if same else np.ascontiguousarray(seen.discount(ledger.curve, when, terms).T)
            discount[times <= when + SAME_TENOR] = 0.0
            np.maximum(np.expm1(growth, out=growth), spans.least[:, None], out=growth)
            account.value[:, step] += (amounts(when) @ (growth * discount[paid_at])).T


def add_ledger(
    account: Account, ledger: Ledger, groups: Index, paths: Paths, timeline: Timeline, *, valued: bool = True
) -> None:
    """`groups` has each position's. Their value is left out unless `valued`."""
    if not ledger.position.size:
        return
    cell = cells_of(ledger, groups)
    _add_known(account, ledger, cell, timeline)
    if valued:
        _add_known_values(account, ledger, cell, paths, timeline)
    if ledger.indexed is not None and (rows := np.flatnonzero(ledger.indexed)).size:
        _add_floating(account, ledger.take(rows), cell[rows], paths, timeline, valued=valued)
