"""The `irrbb` shock: the six standard scenarios for interest-rate risk in the banking book, and the outlier tests."""

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import Currency, Result, Schema
from app.engine.kind import Generated, Priced, ShockKind
from app.engine.portfolio.ageing import ECHOED, Assumption, assumptions
from app.engine.portfolio.book import PlacedBook
from app.engine.portfolio.holdings import Placed
from app.kinds.supervisory.banking_book import IncomeChange, income_changes, warn_at_caps
from app.kinds.supervisory.base import PostShockFloor, SupervisoryShock, ValueChange, by_currency, value_changes
from models.arrays import BP, PERCENT, Vector
from models.errors import InputError, Notice
from models.market import Market
from models.pricing.deposits import REDEMPTION
from models.pricing.loans import PREPAYMENT
from models.shocks.scenarios import Scenarios
from models.shocks.supervisory import IRRBB_SCENARIOS, irrbb_move
from models.shocks.supervisory_capital import NARROW_BAND_WEIGHT, aggregate, largest_loss
from models.shocks.supervisory_tables import (
    BASEL_RECALIBRATED,
    IRRBB_REGIMES,
    PREPAYMENT_MULTIPLIERS,
    REDEMPTION_MULTIPLIERS,
    Aggregation,
    Sizes,
)

RegimeName: TypeAlias = Literal["bcbs_2016", "bcbs_2024", "eu_2024", "custom"]
Size: TypeAlias = Annotated[float, Field(ge=0, le=2_000)]


class IrrbbSizes(Schema):
    """In basis points. A size that is left out is the regime's."""

    parallel: Size | None = None
    short: Size | None = None
    long: Size | None = None


class IrrbbShock(SupervisoryShock):
    """Parallel up and down, steepener, flattener, and short rates up and down, sized by each curve's currency."""

    kind: Literal["irrbb"]
    regime: RegimeName | None = Field(
        default=None,
        description="Default: Basel's on the valuation date. `custom` has no sizes but `sizes_bp`. Confirm the regime "
        "in force with your supervisor.",
    )
    sizes_bp: dict[Currency, IrrbbSizes] = Field(default={}, max_length=200, description="Overrides, by currency.")
    floor: PostShockFloor | Literal["regime", "none"] = Field(
        default="regime", description="Basel sets none. The EU's is -150 bp, rising by 3 bp a year to zero."
    )
    aggregation: Aggregation | None = Field(
        default=None,
        description="Across currencies. Default: the regime's. Basel adds `losses_only`; the EU adds `weighted_gains`.",
    )
    narrow_band_currencies: list[Currency] = Field(
        default=[], max_length=50, description="For `weighted_gains`: claims the relief for a narrow ERM II band (DKK)."
    )
    narrow_band_weight_pct: float = Field(
        default=100 * NARROW_BAND_WEIGHT,
        ge=50,
        le=100,
        description="The most that such gains count by.",
    )
    volatility_increase_pct: float = Field(
        default=0, ge=0, le=1_000, description="Raise implied volatilities in proportion. Basel's add-on takes 25."
    )
    tier1_capital: float | None = Field(
        default=None,
        ge=1e-6,
        le=1e18,
        description="In the reporting currency. With a portfolio, runs the outlier test.",
    )
    threshold_pct: float = Field(default=15, gt=0, le=100, description="Of Tier 1 capital.")
    income_test: bool | None = Field(
        default=None,
        description="Project a year's net interest income under the two parallel scenarios. Default: under `eu_2024` "
        "with `tier1_capital`.",
    )
    income_threshold_pct: float = Field(default=5, gt=0, le=100, description="Of Tier 1 capital.")
    behaviour_multipliers: bool = Field(
        default=True, description="Scale loans' prepayment and term deposits' redemption by Basel's 0.8 and 1.2."
    )

    @model_validator(mode="after")
    def _used(self) -> Self:
        self.refuse_idle("narrow_band_weight_pct", "narrow_band_currencies", self.narrow_band_currencies)
        self.refuse_idle("threshold_pct", "tier1_capital", self.tier1_capital)
        self.refuse_idle(
            "income_threshold_pct", "the income test and tier1_capital", self.tier1_capital and self.tests_income
        )
        return self

    @property
    def tests_income(self) -> bool:
        usual = self.regime == "eu_2024" and self.tier1_capital is not None
        return usual if self.income_test is None else self.income_test

    def regime_on(self, market: Market) -> RegimeName:
        return self.regime or ("bcbs_2024" if market.as_of >= BASEL_RECALIBRATED else "bcbs_2016")

    def rule_on(self, market: Market) -> Aggregation:
        return self.aggregation or IRRBB_REGIMES[self.regime_on(market)].aggregation


class AppliedSizes(Result):
    """In basis points."""

    parallel: float
    short: float
    long: float


class IrrbbReport(Result):
    regime: RegimeName
    source: str
    sizes_bp: dict[str, AppliedSizes] = Field(description="By currency, with overrides.")


class OutlierTest(Result):
    tier1_capital: float
    threshold_pct: float
    loss_pct: float = Field(description="`worst_loss`, as a percentage of Tier 1 capital.")
    headroom: float = Field(description="The threshold's amount less `worst_loss`.")
    outlier: bool = Field(description="Whether the loss exceeds the threshold.")


class Multipliers(Result):
    prepayment_multiplier: float | None = Field(default=None, description="On fixed-rate loans' prepayment rates.")
    redemption_multiplier: float | None = Field(default=None, description="On term deposits' early redemption.")


class IncomeAssessment(Result):
    """A year's net interest income, on a constant balance sheet."""

    base_income: float = Field(description="With today's curves held.")
    changes: list[IncomeChange]
    worst_scenario: str | None = Field(description="By the aggregate; null if neither loses.")
    worst_loss: float = Field(description="The larger aggregate loss, as a positive number.")
    outlier_test: OutlierTest | None = Field(description="Null without `tier1_capital`.")


class IrrbbAssessment(Result):
    aggregation: Aggregation
    changes: list[ValueChange] = Field(description="Of the economic value of equity.")
    worst_scenario: str | None = Field(description="By the aggregate; null if none loses.")
    worst_loss: float = Field(description="The largest aggregate loss, as a positive number.")
    outlier_test: OutlierTest | None = Field(description="Null without `tier1_capital`.")
    income: IncomeAssessment | None = Field(default=None, description="Null without the income test.")
    assumptions: list[Assumption] = Field(default=[], description="Customers' behaviour: the twenty largest balances.")


def sizes_by_currency(shock: IrrbbShock, market: Market, context: Context) -> dict[str, Sizes]:
    name = shock.regime_on(market)
    regime, sizes = IRRBB_REGIMES[name], {}
    if shock.narrow_band_currencies and (rule := shock.rule_on(market)) != "weighted_gains":
        raise InputError(
            f"narrow_band_currencies belongs to the aggregation weighted_gains, and this shock's is {rule}. Set the "
            "regime eu_2024 or that aggregation, or leave the currencies out.",
            pointer="/narrow_band_currencies",
        )
    for curve in shock.drivers(market).values():
        currency = market.curves[curve].currency
        if currency is None:
            raise InputError(
                f"IRRBB shocks are sized by currency, and curve {curve!r} has none. Set its `currency`, or add it to "
                "market.currencies."
            )
        given = shock.sizes_bp.get(currency, IrrbbSizes()).model_dump(exclude_none=True)
        standard = regime.sizes[currency]._asdict() if currency in regime.sizes else {}
        merged = standard | {key: size * BP for key, size in given.items()}
        if lacking := [key for key in Sizes._fields if key not in merged]:
            raise InputError(
                f"The regime {name} has no sizes for {currency}. Give {', '.join(lacking)} in sizes_bp.{currency}.",
                pointer="/sizes_bp",
            )
        sizes[currency] = Sizes(**merged)
        if currency in regime.disputed_long and "long" not in given:
            message = (
                f"Copies of {name} differ on the long shock of {currency}: {merged['long'] / BP:g} bp is used, and "
                f"some give {regime.disputed_long[currency] / BP:g}. Confirm it, and set it in sizes_bp."
            )
            context.warn(Notice("size_unconfirmed", message))
    if unused := sorted(shock.sizes_bp.keys() - sizes.keys()):
        context.warn(Notice("sizes_unused", f"sizes_bp gives {', '.join(unused)}, which no shocked curve is in."))
    if not regime.start <= market.as_of < regime.replaced:
        when = f"applies from {regime.start}" if market.as_of < regime.start else f"was replaced on {regime.replaced}"
        context.warn(Notice("regime_not_in_force", f"{name} {when}, and the valuation date is {market.as_of}."))
    return sizes


def generate(shock: IrrbbShock, market: Market, context: Context) -> Generated:
    sizes, name = sizes_by_currency(shock, market, context), shock.regime_on(market)
    regime = IRRBB_REGIMES[name]
    floor = {"regime": regime.floor, "none": None}[shock.floor] if isinstance(shock.floor, str) else shock.floor.build()
    moves = shock.moves(market, context, lambda _, curve: irrbb_move(curve, sizes[str(curve.currency)], floor))
    rises = np.full((len(IRRBB_SCENARIOS), 1, 1), shock.volatility_increase_pct * PERCENT)
    surfaces = {key: rises * surface.vols for key, surface in market.surfaces.items() if rises.any()}
    applied = {
        currency: AppliedSizes(**{key: round(size / BP, 9) for key, size in own._asdict().items()})
        for currency, own in sizes.items()
    }
    behaviour = {PREPAYMENT: list(PREPAYMENT_MULTIPLIERS), REDEMPTION: list(REDEMPTION_MULTIPLIERS)}
    return Generated(
        Scenarios(
            shock.names(list(IRRBB_SCENARIOS)), moves, surfaces, behaviour if shock.behaviour_multipliers else {}
        ),
        IrrbbReport(regime=name, source=regime.source, sizes_bp=applied),
    )


def _aggregates(
    shock: IrrbbShock, rule: Aggregation, changes: dict[str, Vector], what: str, context: Context
) -> Vector:
    aggregates = aggregate(changes, rule, shock.narrow_band_currencies, shock.narrow_band_weight_pct * PERCENT)
    if (plain := largest_loss(aggregate(changes, rule))[0]) > largest_loss(aggregates)[0]:
        message = (
            f"Gains that offset losses between EUR and {', '.join(shock.narrow_band_currencies)} count by up to "
            f"{shock.narrow_band_weight_pct:g}%. With every gain at 50%, the worst loss of {what} is {plain:,.2f}. "
            "Confirm the treatment with your supervisor."
        )
        context.warn(Notice("narrow_band_offset", message))
    return aggregates


def _outlier_test(capital: float | None, threshold_pct: float, loss: float) -> OutlierTest | None:
    if capital is None:
        return None
    allowed = capital * threshold_pct / 100
    return OutlierTest(
        tier1_capital=capital,
        threshold_pct=threshold_pct,
        loss_pct=100 * loss / capital,
        headroom=allowed - loss,
        outlier=loss > allowed,
    )


def _income(shock: IrrbbShock, whole: Placed, scenarios: Scenarios, context: Context) -> IncomeAssessment | None:
    parallel = scenarios.take(slice(0, 2))
    try:
        base, changes = income_changes(whole, parallel, context)
    except InputError as error:
        if shock.income_test:
            raise
        context.warn(Notice("income_test_left_out", f"There is no test of net interest income. {error}"))
        return None
    aggregates = _aggregates(shock, shock.rule_on(whole.market), changes, "income", context)
    loss, worst = largest_loss(aggregates)
    return IncomeAssessment(
        base_income=base,
        changes=[
            IncomeChange(
                scenario=name,
                by_currency={currency: values[row] for currency, values in changes.items()},
                net=sum(values[row] for values in changes.values()),
                aggregate=aggregates[row],
            )
            for row, name in enumerate(parallel.names)
        ],
        worst_scenario=None if worst is None else parallel.names[worst],
        worst_loss=loss,
        outlier_test=_outlier_test(shock.tier1_capital, shock.income_threshold_pct, loss),
    )


def assess(shock: IrrbbShock, priced: Priced, context: Context) -> IrrbbAssessment:
    assert isinstance(priced.book, PlacedBook)
    whole, rule, changes = priced.book.placed, shock.rule_on(priced.book.market), by_currency(priced, context)
    aggregates = _aggregates(shock, rule, changes, "value", context)
    loss, worst = largest_loss(aggregates)
    warn_at_caps(whole, context)
    return IrrbbAssessment(
        aggregation=rule,
        changes=value_changes(priced, changes, aggregates),
        worst_scenario=None if worst is None else priced.scenarios.names[worst],
        worst_loss=loss,
        outlier_test=_outlier_test(shock.tier1_capital, shock.threshold_pct, loss),
        income=_income(shock, whole, priced.scenarios, context) if shock.tests_income else None,
        assumptions=assumptions(whole)[:ECHOED],
    )


EXAMPLE = {"kind": "irrbb", "regime": "eu_2024", "tier1_capital": 25_000_000}
KINDS = (
    ShockKind(
        IrrbbShock,
        generate,
        EXAMPLE,
        check=sizes_by_currency,
        details=Multipliers,
        report=IrrbbReport,
        assessment=IrrbbAssessment,
        assess=assess,
    ),
)
