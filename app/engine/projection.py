"""A portfolio along paths: its income, cash and value at each step, in total and by currency and tag."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from app.engine import registry
from app.engine.context import Context
from app.engine.parts import divide
from app.engine.portfolio.ageing import ageing_of, batches
from app.engine.portfolio.book import OWN_RISKS
from app.engine.portfolio.holdings import Holdings, Placed
from models.arrays import Index, Mask, Matrix, Stack, Vector, no_progress, sums
from models.columns import Coded
from models.curves.interpolation import SAME_TENOR
from models.errors import InputError
from models.pricing.book import labels_of
from models.pricing.dates import DAYS_PER_YEAR
from models.pricing.ledger import Ledger
from models.pricing.pricer import blocks
from models.projection.account import Account
from models.projection.gap import BUCKET_MONTHS, SIDES, repricing
from models.projection.paths import Paths
from models.projection.timeline import Timeline
from models.risk.ageing import Ageing

UNSTATED = "unstated"  # the currency of a book that gives none
MEASURES = ("income", "expense", "interest", "principal", "renewed", "accrued", "assets", "liabilities", "value")

_BATCH = 20_000  # positions; more net better, and take more memory
_ROOM = 2**18  # positions × paths in one piece
_PATHS = (12, 200)  # the least and the most in one piece
_CELLS = 2**21  # paths × steps × groups in one piece


@dataclass(frozen=True)
class Steps:
    """Today and the end of each step, as whole months and then days after the valuation date."""

    as_of: date
    months: Index
    days: Index

    @classmethod
    def monthly(cls, as_of: date, count: int) -> "Steps":
        return cls(as_of, np.arange(count + 1), np.zeros(count + 1, dtype=np.int64))

    def timeline(self, *, dated: bool) -> Timeline:
        if dated:
            return Timeline.calendar(self.as_of, self.months, self.days)
        return Timeline.fractions(self.months, self.days)

    @cached_property
    def times(self) -> Vector:
        return self.timeline(dated=True).times

    @property
    def dates(self) -> np.ndarray:
        return np.datetime64(self.as_of) + np.rint(self.times * DAYS_PER_YEAR).astype(np.int64)


@dataclass(frozen=True)
class Projected:
    """Amounts in the reporting currency. The columns are the currencies, which add up to the book, then the tags."""

    currencies: list[str]
    tags: list[str]
    amounts: dict[str, Stack]  # each of `MEASURES`, as (paths, 1 + steps, columns); what is owed or paid is negative
    gap: Stack  # (sides, columns, buckets)
    depends_on: set[str]  # curves and surfaces

    def total(self, measure: str) -> Matrix:
        return self.amounts[measure][:, :, : len(self.currencies)].sum(axis=2)

    @cached_property
    def net_income(self) -> Stack:
        return self.amounts["income"] + self.amounts["expense"]


def _is_dated(holdings: Holdings[Any]) -> Mask:
    """A position of a kind with a maturity has a calendar only if a date or an index gives it one."""
    dated = holdings.coded("index").where(bool) | ("maturity" not in holdings.terms.schema.model_fields)
    for name in ("start", "expiry", "maturity"):
        dated |= ~np.isnan(holdings.days(name))
    return dated


def _slices(whole: Placed, *, leave_out: bool) -> list[tuple[Holdings[Any], bool]]:
    """Batches of positions that share a kind and a timeline."""
    found = []
    for holdings in batches(whole, _BATCH):
        if not registry.positions()[kind := holdings.terms.kind].approximate:
            dated = _is_dated(holdings)
            found += [(holdings.take(dated == sort), sort) for sort in np.unique(dated).tolist()]
        elif leave_out:
            whole.flag("not_projected", holdings.terms.places, "it has no cash flows, and is in none of these numbers")
        else:
            cure = "Give its terms, or make a projection with leave_out_approximated."
            raise holdings.fault(0, f"a position of kind {kind} has no cash flows to project. {cure}")
    return found


def _measures(account: Account) -> Stack:
    """(measures, paths, 1 + steps, groups)."""
    earned = account.earned
    both = account.interest, account.principal, account.renewed, account.accrued
    sides = [own[..., ::2] + own[..., 1::2] for own in (*both, account.value)]
    balances = account.balance[..., ::2], account.balance[..., 1::2]
    return np.array([earned[..., ::2], earned[..., 1::2], *sides[:-1], *balances, sides[-1]])


def project(
    whole: Placed,
    paths: Paths,
    steps: Steps,
    context: Context,
    *,
    renew: bool,
    by_tag: bool,
    leave_out: bool = False,
    shared: bool = True,
) -> Projected:
    """With `renew` the balance sheet is constant, and otherwise it runs off. Other workers help if it is `shared`."""
    market, count = whole.market, steps.months.size
    context.limit(len(whole.portfolio) * len(paths) * count, "positions × paths × steps", "valuations")
    assumed = market.reporting_currency or next(filter(None, whole.currencies.values), UNSTATED)
    held_in = whole.currencies.map(lambda currency: currency or assumed)
    tagged = whole.portfolio.coded("tags") if by_tag else Coded.constant((), len(held_in))
    currencies, tags = sorted(held_in.values), sorted(labels_of(tagged))
    columns = {("currency", name): at for at, name in enumerate(currencies)}
    columns |= {("tag", name): at for at, name in enumerate(tags, len(currencies))}
    context.limit(len(paths) * count * len(columns), "paths × steps × currencies and tags", "answer_values")
    slices, pieces = _slices(whole, leave_out=leave_out), list[tuple[int, slice]]()
    groups = [Coded.zip(held_in[one.terms.places], tagged[one.terms.places]) for one, _ in slices]
    for number, own in enumerate(groups):
        size = min(int(np.clip(_ROOM // len(own), *_PATHS)), _CELLS // (count * len(own.values)))
        pieces += [(number, rows) for rows in blocks(len(paths), size)]
    edges = Steps(steps.as_of, np.append(0, BUCKET_MONTHS), np.append(1, 0 * BUCKET_MONTHS))

    family = lru_cache(maxsize=1)(lambda number: ageing_of(slices[number][0]))

    @np.errstate(all="ignore")  # what is not finite is refused below
    def work(piece: int) -> dict[str, Any]:
        no_progress(0.0)  # where /v1/stress stops work that is over its time
        number, rows = pieces[piece]
        (holdings, dated), own, some = slices[number], groups[number], paths.take(rows)
        (ageing, values), timeline = family(number), steps.timeline(dated=dated)
        members = [
            (group, columns[key])
            for group, (currency, labels) in enumerate(own.values)
            for key in (("currency", currency), *(("tag", label) for label in dict.fromkeys(labels)))
        ]
        used, column = np.unique([column for _, column in members], return_inverse=True)
        spread = csr_array((np.ones(column.size), ([group for group, _ in members], column)))
        found: dict[str, Any] = {"columns": used}
        if not rows.start:
            ends, size = edges.timeline(dated=dated).times, len(own.values)
            gap = np.zeros((len(SIDES) * size, ends.size + 1))
            for ledger in ageing.ledgers(Paths.held(market), np.inf):
                gap += repricing(ledger, own.codes, size, ends)
                if renew:
                    _flag_renewals(holdings, ledger, timeline.horizon)
            found["gap"] = np.array([spread.T @ side for side in np.split(gap, len(SIDES))])
            found["depends_on"] = sorted(ageing.depends_on(market))
            flags = holdings.whole.flagged.items()
            found["flags"] = [[*key, np.concatenate(places)] for key, places in flags]
        account = Account.empty(len(some), timeline, len(own.values))
        ageing.project(account, own.codes, some, timeline, renew=renew)
        _add_spread_moves(account, holdings, ageing, own.codes, some, timeline)
        amounts = _measures(account)
        _require_sound(holdings, amounts, None if values is None else sums(own.codes, values, len(own.values)))
        for currency in dict.fromkeys(currency for currency, _ in own.values):
            held = [group for group, (name, _) in enumerate(own.values) if name == currency]
            amounts[..., held] *= some.exchange(currency, timeline.times)[:, :, None]
        return found | {"amounts": (amounts.reshape(-1, spread.shape[0]) @ spread).reshape(*amounts.shape[:3], -1)}

    amounts = np.zeros((len(MEASURES), len(paths), count, len(columns)))
    gap, depends_on = np.zeros((len(SIDES), len(columns), BUCKET_MONTHS.size + 2)), set[str]()
    done = divide(context, len(pieces), work, context.progress) if shared else map(work, range(len(pieces)))
    for (_, rows), found in zip(pieces, done, strict=True):
        amounts[:, rows, :, found["columns"]] += found["amounts"]
        if not rows.start:
            gap[:, found["columns"]] += found["gap"]
            depends_on.update(found["depends_on"])
            for code, message, places in found["flags"]:
                whole.flag(code, places, message)
    return Projected(currencies, tags, dict(zip(MEASURES, amounts, strict=True)), gap, depends_on)


def _add_spread_moves(
    account: Account, holdings: Holdings[Any], ageing: Ageing, groups: Index, paths: Paths, timeline: Timeline
) -> None:
    """A move of positions' own spreads changes their value, and neither their income nor their replacements."""
    if not any(routes.moves.spreads for routes in paths.routes):
        return
    fields, tags = holdings.terms.schema.model_fields, holdings.coded("tags")
    for row, path in enumerate(paths.each()):
        (routes,) = path.routes
        keys = [key for key in routes.moves.spreads if not OWN_RISKS[key.risk].isdisjoint(fields)]
        for step, when in enumerate(timeline.times.tolist()[1:] if keys else (), 1):
            moved = {risk: np.zeros(len(holdings)) for risk in OWN_RISKS}
            for key in keys:
                reached = tags.where(set(key.tags).intersection) | (not key.tags)
                moved[key.risk] += reached * routes.blend(routes.moves.spreads[key], when)
            pricer = ageing.remaining(path, when)(path.market_at(when))
            change = pricer.widened(moved["spread"], moved["breakeven"]).values - pricer.values
            account.value[row, step] += sums(2 * groups, change, account.value.shape[2])


def _flag_renewals(holdings: Holdings[Any], ledger: Ledger, horizon: float) -> None:
    if (terms := ledger.renewal) is None or not ledger.curve:
        return
    repaid = np.zeros(len(holdings), dtype=bool)
    repaid[ledger.position[(ledger.payment < horizon - SAME_TENOR) & (ledger.repaid != 0)]] = True
    message = "its first term is not known, so what it repays is replaced for the term that it has left today"
    holdings.flag("renewal_term_assumed", repaid & terms.assumed, message)
    message = "it is replaced at its own rate plus the change of the par rate; set renewal_margin_bp for today's terms"
    holdings.flag("renewal_margin_assumed", repaid & terms.implied, message)


def warn_of_assumptions(projected: Placed, priced: Placed) -> None:
    """Of what a projection flagged, beyond what pricing the same portfolio did."""
    replace(projected, flagged={key: own for key, own in projected.flagged.items() if key not in priced.flagged}).warn()


def _require_sound(holdings: Holdings[Any], amounts: Stack, priced: Vector | None) -> None:
    """The periods that are projected must be worth today what the positions are."""
    kind = holdings.terms.kind
    if not (np.abs(amounts) < 1e100).all():
        raise InputError(
            f"Positions of kind {kind} have no finite value on some path. Check spreads, shocks and units."
        )
    if priced is not None:
        size = np.abs(priced).sum() + np.nansum(np.abs(holdings.column("notional")) * holdings.exchange_rates)
        if np.abs(amounts[-1, 0, 0] - priced).max() > 1e-7 * size:
            raise InputError(f"Some positions of kind {kind} have terms that a projection cannot follow.")
