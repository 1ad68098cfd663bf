"""A portfolio on one market: its value, its risk, and its P&L under scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from models.arrays import Index, Mask, Matrix, Progress, Vector, no_progress
from models.columns import Coded
from models.errors import Notice
from models.market import Market
from models.pricing.bonds.quotes import Quotes
from models.pricing.pricer import CurveRisk, Pricer, blocks
from models.pricing.spreads import SpreadsMoved
from models.shocks.scenarios import Scenarios, SpreadKey

_MOST_AT_ONCE = 2_000  # scenarios between reports of progress
_NO_MEMBERS = csr_array((0, 0))


@dataclass(frozen=True)
class Book:
    """Every amount is in the market's reporting currency."""

    market: Market
    ids: Sequence[str]
    tags: Sequence[Sequence[str]]
    currencies: Sequence[str | None]  # each position's own
    pricers: list[tuple[Index, Pricer]]  # with the places of their positions in the book
    quotes: Sequence[tuple[Index, Quotes, Vector]] = ()  # to show: with their places, and their exchange rates
    exposed: Mapping[str, Sequence[Index]] = field(default_factory=dict)  # the places with each risk of a `SpreadKey`
    standing: dict[str, Any] = field(default_factory=dict)  # what answers say of its coverage, as JSON

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def currency(self) -> str | None:
        """Of its amounts."""
        return self.market.reporting_currency or next(filter(None, Coded.of(self.currencies).values), None)

    def _gather(self, parts: list[Vector]) -> Vector:
        whole = np.zeros(len(self))
        for (places, _), part in zip(self.pricers, parts, strict=True):
            whole[places] = part
        return whole

    @cached_property
    def values(self) -> Vector:
        """With accrued interest."""
        return self._gather([pricer.values for _, pricer in self.pricers])

    @cached_property
    def accrued(self) -> Vector:
        return self._gather([pricer.accrued for _, pricer in self.pricers])

    @cached_property
    def curves(self) -> list[str]:
        """The curves that the book depends on, in the market's order."""
        return [name for name in self.market.curves if any(name in pricer.curves for _, pricer in self.pricers)]

    @cached_property
    def surfaces(self) -> list[str]:
        return [name for name in self.market.surfaces if any(name in pricer.surfaces for _, pricer in self.pricers)]

    @cached_property
    def foreign(self) -> list[str]:
        """The currencies whose exchange rates the book depends on."""
        held = {*Coded.of(self.currencies).values, *(name for _, pricer in self.pricers for name in pricer.currencies)}
        return [name for name in self.market.fx if name in held and name != self.market.reporting_currency]

    def _converted(self, scenarios: Scenarios) -> list[tuple[Vector, Mask]]:
        """The change of each exchange rate that moves, with the positions that are held in that currency."""
        moving = [name for name in self.foreign if name in scenarios.fx] if scenarios.fx else []
        return [(scenarios.fx[name], Coded.of(self.currencies).where({name}.__contains__)) for name in moving]

    @cached_property
    def risk(self) -> dict[str, CurveRisk]:
        risks = {}
        for name in self.curves:
            by_pillar, by_position = np.zeros(self.market.curves[name].tenors.size), np.zeros(len(self))
            for places, pricer in self.pricers:
                if name in pricer.curves:
                    own = pricer.curve_risk(name)
                    by_pillar += own.by_pillar
                    by_position[places] = own.by_position
            risks[name] = CurveRisk(by_pillar, by_position)
        return risks

    def reached(self, key: SpreadKey) -> Mask:
        """The positions whose own spreads it moves."""
        reached = np.zeros(len(self), bool)
        for places in self.exposed.get(key.risk, ()):
            reached[places] = True
        return reached & Coded.of(self.tags).where(set(key.tags).intersection) if key.tags else reached

    def _under(self, scenarios: Scenarios) -> list[tuple[Index, Pricer]]:
        """The pricers, made to follow the scenarios' moves of positions' own spreads."""
        if not scenarios.spreads:
            return self.pricers
        reached, pricers = {key: self.reached(key) for key in scenarios.spreads}, []
        for places, pricer in self.pricers:
            own = {key: members[places] for key, members in reached.items() if members[places].any()}
            pricers.append((places, SpreadsMoved(pricer, own) if own else pricer))
        return pricers

    def spread_notices(self, scenarios: Scenarios) -> list[Notice]:
        """Of each tag, or whole shock, that moves nothing."""
        keys = [SpreadKey(key.risk, (tag,)) for key in scenarios.spreads for tag in key.tags]
        keys += [key for key in scenarios.spreads if not key.tags]
        return [
            Notice(
                "nothing_shocked",
                f"A {risk} shock reaches no position{''.join(f' tagged {tag!r}' for tag in tags)}. It moves "
                f"{'inflation bonds' if risk == 'breakeven' else 'those with a spread of their own, such as bonds'}.",
            )
            for risk, tags in keys
            if not self.reached(SpreadKey(risk, tags)).any()
        ]

    def pnl(self, scenarios: Scenarios, progress: Progress = no_progress) -> Vector:
        """The total in each scenario."""
        if self._converted(scenarios):
            return self._group_pnl(scenarios, csr_array(np.ones((len(self), 1))), progress)[:, 0]
        total = np.zeros(len(scenarios))
        for number, (_, pricer) in enumerate(self._under(scenarios)):
            for rows in blocks(total.size, pricer.totals_at_once or min(pricer.block_size, _MOST_AT_ONCE)):
                total[rows] += pricer.total_pnl(scenarios.take(rows))
                progress((number + rows.stop / total.size) / len(self.pricers))
        return total

    def position_pnl(self, scenarios: Scenarios) -> Matrix:
        """(scenarios, positions). The caller keeps that product within memory."""
        result = np.empty((len(scenarios), len(self)))
        for places, pricer in self._under(scenarios):
            for rows in blocks(len(scenarios), pricer.block_size):
                result[rows, places] = pricer.position_pnl(scenarios.take(rows))
        for change, held in self._converted(scenarios):
            result[:, held] += change[:, None] * (self.values[held] + result[:, held])
        return result

    def group_pnl(self, scenarios: Scenarios, groups: Sequence[Sequence[str]]) -> dict[str, Vector]:
        """P&L by label, given each position's labels. A position counts in full under each of its labels."""
        labels, members = membership(groups)
        if not labels:
            return {}
        return dict(zip(labels, np.ascontiguousarray(self._group_pnl(scenarios, members).T), strict=True))

    def _group_pnl(self, scenarios: Scenarios, members: csr_array, progress: Progress = no_progress) -> Matrix:
        """Each group's part in a currency that moves is priced as a further group, and then converted."""
        converted = self._converted(scenarios)
        if converted:
            members = hstack([members, *(members.multiply(held[:, None]) for _, held in converted)], format="csr")
            members.eliminate_zeros()
        result = np.zeros((len(scenarios), members.shape[1]))
        for number, (places, pricer) in enumerate(self._under(scenarios), 1):
            own = members[places]
            for rows in blocks(len(scenarios), pricer.totals_at_once or _MOST_AT_ONCE):
                result[rows] += pricer.group_pnl(scenarios.take(rows), own)
                progress((number - 1 + rows.stop / len(scenarios)) / len(self.pricers))
        total, *parts = np.split(result, 1 + len(converted), axis=1)
        values = np.split(self.values @ members, 1 + len(converted))[1:]
        for (change, _), value, part in zip(converted, values, parts, strict=True):
            total += change[:, None] * (value + part)
        return total

    def currency_pnl(self, scenarios: Scenarios, assumed: str) -> dict[str, Vector]:
        """P&L by the currency that it arises in. Positions with none are in the `assumed` one."""
        totals = self.group_pnl(scenarios, Coded.of(self.currencies).map(lambda currency: (currency or assumed,)))
        for _, pricer in self.pricers:
            for currency, pnl in pricer.currency_pnl(scenarios).items():
                totals[assumed] = totals[assumed] - pnl
                totals[currency] = totals.get(currency, 0.0) + pnl
        return totals

    def curve_pnl(self, scenarios: Scenarios) -> dict[str, Vector]:
        """P&L when each curve moves alone. The total less these is their interaction, and volatility's part."""
        return {name: self.pnl(scenarios.only([name])) for name in self.curves}

    def factor_pnl(self, scenarios: Scenarios) -> dict[str, Vector]:
        """P&L from rates, CDS, own spreads, volatility and exchange rates, each moved on top of those before it."""
        rates = [name for name in self.curves if not self.market.curves[name].is_credit]
        after_rates = self.pnl(scenarios.only(rates))
        after_credit = after_rates if rates == self.curves else self.pnl(scenarios.only(self.curves))
        parts, before = {"rates": after_rates, "credit": after_credit - after_rates}, after_credit
        spreads: dict[SpreadKey, Vector] = {}
        for risk in ("spread", "breakeven"):
            if more := {key: shifts for key, shifts in scenarios.spreads.items() if key.risk == risk}:
                spreads |= more
                after = self.pnl(replace(scenarios.only(self.curves), spreads=spreads))
                parts[risk], before = after - before, after
        unconverted = self.pnl(replace(scenarios, fx={})) if self.surfaces else before
        parts["volatility"] = unconverted - before
        if self.foreign:
            moving = scenarios.fx.keys() & self.foreign
            parts["fx"] = self.pnl(scenarios) - unconverted if moving else np.zeros(len(scenarios))
        return parts


def labels_of(groups: Sequence[Sequence[str]]) -> list[str]:
    """The distinct ones of each position's labels."""
    return list(dict.fromkeys(label for own in Coded.of(groups).values for label in own))


def membership(groups: Sequence[Sequence[str]]) -> tuple[list[str], csr_array]:
    """The labels, and a (positions, labels) matrix that is 1 where a position has one."""
    coded = Coded.of(groups)
    if not (places := {label: place for place, label in enumerate(labels_of(coded))}):
        return [], _NO_MEMBERS
    columns = [[places[label] for label in dict.fromkeys(own)] for own in coded.values]
    edges = np.cumsum([0, *map(len, columns)])
    arrays = np.ones(edges[-1]), np.array([place for own in columns for place in own]), edges
    return list(places), csr_array(arrays, shape=(len(columns), len(places)))[coded.codes]
