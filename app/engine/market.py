"""A market as requests give it: inline, from datasets, or both."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import UNITS, Currency, DatasetRef, Day, Label, Percent, Schema, Tenors, pointer
from app.store.dataset import Dataset, QuotedCurve, QuotedSurface, Unit
from models.arrays import PERCENT, Dates, Mask, Stack, Vector
from models.curves.bootstrap import ParConvention, bootstrap
from models.curves.compounding import Compounding, to_continuous
from models.curves.quotes import coupon_frequency
from models.curves.tenors import to_label
from models.errors import InputError, Notice
from models.market import Curve, Market, Surface
from models.pricing.dates import DayCount, accrual_per_year

STANDARD_RECOVERY_PCT = 40.0
_STALE_DAYS = 7  # how long the last quotes of a market that is shut still stand for it
_RATE_RANGE = (-1.0, 10.0)

Frequency = Literal[1, 2, 4, 12]
Recovery = Annotated[float, Field(ge=0, lt=100)]


class CurveSpec(Schema):
    """One curve's quotes."""

    tenors: Tenors
    rates: list[float] = Field(max_length=10_000, description="One for each tenor.")
    unit: Unit
    quote: Literal["zero", "par", "swap", "cds"] = Field(
        default="zero", description="Zero rates; par yields or swap rates, which are bootstrapped; or CDS spreads."
    )
    compounding: Compounding | None = Field(
        default=None,
        description="Of zero rates (default: continuous), or how often the par bond or the swap's fixed leg pays "
        "(default: semiannual).",
    )
    currency: Currency | None = None
    day_count: DayCount | None = Field(default=None, description="Of the par bond or fixed leg. Default: ACT/ACT.")
    discount_curve: Label | None = Field(
        default=None, description="The curve that the quoted swaps are discounted on. Default: their own."
    )
    float_frequency: Frequency = Field(default=4, description="Of the swaps' floating leg, given a discount curve.")
    recovery_pct: Recovery | None = Field(default=None, description="For CDS spreads. Default: 40, with a warning.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.tenors) != len(self.rates):
            raise ValueError(f"there are {len(self.tenors)} tenors and {len(self.rates)} rates")
        if self.quote in ("zero", "cds") and (self.day_count or self.discount_curve):
            raise ValueError(f"day_count and discount_curve describe par and swap quotes, not {self.quote} ones")
        if self.quote != "cds" and self.recovery_pct is not None:
            raise ValueError("recovery_pct describes CDS spreads: set quote to cds")
        if self.quote == "cds" and self.compounding is not None:
            raise ValueError("CDS spreads have no compounding")
        return self


class VolatilityModel(Schema):
    model: Literal["normal", "lognormal"] = Field(default="normal", description="How the volatilities are quoted.")
    displacement_pct: Percent = Field(default=0, description="The shift of a shifted lognormal model.")

    @model_validator(mode="after")
    def _shifted(self) -> Self:
        self.refuse_idle("displacement_pct", "the lognormal model", self.model == "lognormal")
        return self


class SurfaceTerms(VolatilityModel):
    """How to read a dataset's surface."""

    by_strike: bool = Field(default=False, description="It is a cap surface, whose second axis is strikes in percent.")

    def columns(self, quoted: QuotedSurface, name: str) -> Vector:
        """The second axis, in years or as decimal strikes."""
        if quoted.by_strike and not self.by_strike:
            raise InputError(
                f"Surface {name!r} holds strikes, not tenors. To read it as a cap surface, set by_strike, in a "
                "market's volatility_models or a fit's volatility."
            )
        return quoted.tenors * PERCENT if self.by_strike else quoted.tenors


class SurfaceSpec(VolatilityModel):
    """Implied volatilities: of swaptions by expiry and tenor, or flat ones of caps by maturity and strike."""

    expiries: Tenors = Field(description="For caps, their maturities.")
    tenors: Tenors | None = None
    strikes_pct: list[Percent] | None = Field(
        default=None, min_length=1, max_length=10_000, description="For caps, in place of `tenors`."
    )
    vols: list[list[Annotated[float, Field(ge=0, le=1e6)]]] = Field(description="A row for each expiry.")
    unit: Unit

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.tenors is None) == (self.strikes_pct is None):
            raise ValueError("give either tenors, for swaptions, or strikes_pct, for caps")
        columns, what = self.tenors or self.strikes_pct or [], "tenors" if self.tenors else "strikes"
        if (np.diff(np.sort(columns)) < 1e-9).any():
            raise ValueError("a strike is given twice")
        if len(self.vols) != len(self.expiries) or any(len(row) != len(columns) for row in self.vols):
            raise ValueError(f"vols needs {len(self.expiries)} rows (expiries) of {len(columns)} values ({what})")
        return self


class MarketSpec(Schema):
    """Inline curves, the curves of a dataset on one date, or both."""

    as_of: Day | None = Field(default=None, description="The valuation date. Default: the dataset's last.")
    curves: dict[Label, CurveSpec] = Field(default={}, max_length=1_000)
    surfaces: dict[Label, SurfaceSpec] = Field(default={}, max_length=100)
    dataset: DatasetRef | None = None
    more_datasets: list[DatasetRef] = Field(
        default=[], max_length=20, description="Further curves, CDS spreads or surfaces, taken on the same date."
    )
    reporting_currency: Currency | None = Field(default=None, description="Needed for a book in several currencies.")
    fx: dict[Currency, Annotated[float, Field(ge=1e-12, le=1e12)]] = Field(
        default={}, description="Units of the reporting currency for one unit of each other: `EUR: 1.08` to report USD."
    )
    currencies: dict[Label, Currency] = Field(default={}, description="The currency of curves that state none.")
    recoveries_pct: dict[Label, Recovery] = Field(default={}, description="The recovery of datasets' CDS curves.")
    volatility_models: dict[Label, SurfaceTerms] = Field(
        default={}, description="How datasets' surfaces are quoted. Default: normal, by expiry and tenor."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.dataset is None and not (self.curves and self.as_of):
            raise ValueError("a market needs either a dataset, or as_of and curves")
        if self.fx and self.reporting_currency is None:
            raise ValueError("fx needs reporting_currency, the currency that its rates convert to")
        if self.reporting_currency and self.fx.get(self.reporting_currency, 1) != 1:
            raise ValueError(f"fx gives the reporting currency {self.reporting_currency} a rate other than 1")
        return self


def build_market(spec: MarketSpec, context: Context) -> Market:
    as_of, curves, surfaces = spec.as_of, dict(spec.curves), dict(spec.surfaces)
    for reference in ([spec.dataset] if spec.dataset else []) + spec.more_datasets:
        holds_surfaces = reference != spec.dataset and context.workspace.get("datasets", reference).kind == "surfaces"
        dataset = context.dataset(reference, "surfaces" if holds_surfaces else "curves")
        if reference == spec.dataset:
            as_of = _valuation_date(dataset, as_of)
        assert as_of is not None
        for name in (dataset.curves.keys() & curves.keys()) | (dataset.surfaces.keys() & surfaces.keys()):
            raise InputError(f"The market gets {name!r} from two places. Give each curve and surface its own name.")
        for name, quoted in dataset.curves.items():
            if (row := _latest(name, dataset.dates, quoted.values, as_of, context)) is not None:
                curves[name] = _curve_on(name, quoted, row, spec.recoveries_pct.get(name), context)
        for name, surface in dataset.surfaces.items():
            if (row := _latest(name, dataset.dates, surface.values, as_of, context)) is not None:
                surfaces[name] = _surface_on(name, surface, row, spec.volatility_models.get(name), context)
    assert as_of is not None
    from_datasets = {name for name, curve in curves.items() if curve.quote == "cds" and name not in spec.curves}
    for field, given, known in (
        ("currencies", spec.currencies.keys(), curves.keys()),
        ("recoveries_pct", spec.recoveries_pct.keys(), from_datasets),
        ("volatility_models", spec.volatility_models.keys(), surfaces.keys() - spec.surfaces.keys()),
    ):
        for name in sorted(given - known):
            raise InputError(f"{field} names {name!r}, and applies to: {', '.join(sorted(known)) or 'nothing here'}.")

    built: dict[str, Curve] = {}
    for name in sorted(curves, key=lambda name: curves[name].discount_curve is not None):
        context.limit(len(curves[name].tenors), f"grid points for curve {name!r}", "grid_points")
        try:
            built[name] = _curve(curves[name], built, spec.currencies.get(name))
        except InputError as error:
            place = pointer("market", "curves", name) if name in spec.curves else "/market/dataset"
            raise InputError(f"Curve {name!r}: {error}", pointer=place) from error
        context.warn(*_doubts(curves[name], inline=name in spec.curves), about=f"Curve {name!r}")
    built_surfaces = {name: _surface(surface) for name, surface in surfaces.items()}
    for name, one in built_surfaces.items():
        context.warn(*volatility_doubts(one.vols, one.model), about=f"Surface {name!r}")
    return Market(as_of, {name: built[name] for name in curves}, built_surfaces, spec.reporting_currency, spec.fx)


def _valuation_date(dataset: Dataset, as_of: date | None) -> date:
    if as_of is None:
        return dataset.dates[-1].item()
    after = int(np.searchsorted(dataset.dates, np.datetime64(as_of)))
    if after == dataset.dates.size or dataset.dates[after] != np.datetime64(as_of):
        nearest = " or ".join(str(day) for day in dataset.dates[max(after - 1, 0) : after + 1])
        raise InputError(f"The dataset has no values on {as_of}. The nearest is {nearest}.", pointer="/market/as_of")
    return as_of


def _latest(name: str, dates: Dates, values: Stack, as_of: date, context: Context) -> int | None:
    """The row that stands for `as_of`."""
    today = np.datetime64(as_of)
    for row in reversed(range(*np.searchsorted(dates, [today - _STALE_DAYS, today + 1]))):
        if not np.isnan(values[row]).all():
            if dates[row] != today:
                context.warn(
                    Notice("stale_quotes", f"{name!r} has no quotes on {as_of}; those of {dates[row]} are used.")
                )
            return row
    context.warn(Notice("left_out", f"{name!r} has no quotes in the week to {as_of}, and is not in the market."))
    return None


def _curve_on(name: str, quoted: QuotedCurve, row: int, recovery_pct: float | None, context: Context) -> CurveSpec:
    seen: Mask = ~np.isnan(quoted.values[row])
    if not seen.all():
        lacking = ", ".join(map(to_label, quoted.tenors[~seen]))
        context.warn(Notice("missing_tenors", f"Curve {name!r} has no {lacking} quote on the valuation date."))
    return CurveSpec.model_construct(
        tenors=quoted.tenors[seen].tolist(),
        rates=quoted.values[row, seen].tolist(),
        unit="percent",
        quote=quoted.quote,
        compounding=None if quoted.quote == "cds" else quoted.compounding,
        currency=quoted.currency,
        recovery_pct=recovery_pct,
    )


def _surface_on(
    name: str, quoted: QuotedSurface, row: int, terms: SurfaceTerms | None, context: Context
) -> SurfaceSpec:
    terms = terms or SurfaceTerms()
    columns = terms.columns(quoted, name)
    vols = quoted.values[row]
    seen = ~np.isnan(vols)
    if not seen.all():
        message = f"Surface {name!r} lacks {(~seen).sum()} of {seen.size} volatilities; they are interpolated."
        context.warn(Notice("missing_tenors", message))
    rows = np.flatnonzero(seen.any(axis=1))
    return SurfaceSpec.model_construct(
        expiries=quoted.expiries[rows].tolist(),
        tenors=None if terms.by_strike else columns.tolist(),
        strikes_pct=quoted.tenors.tolist() if terms.by_strike else None,
        vols=[np.interp(quoted.tenors, quoted.tenors[seen[at]], vols[at, seen[at]]).tolist() for at in rows],
        unit="percent",
        model=terms.model,
        displacement_pct=terms.displacement_pct,
    )


def _curve(spec: CurveSpec, others: dict[str, Curve], currency: str | None) -> Curve:
    order = np.argsort(spec.tenors)
    tenors: Vector = np.array(spec.tenors)[order]
    rates: Vector = np.array(spec.rates)[order] * UNITS[spec.unit]
    if not _RATE_RANGE[0] < rates.min() <= rates.max() <= _RATE_RANGE[1]:
        worst = rates.min() if rates.min() <= _RATE_RANGE[0] else rates.max()
        raise InputError(f"in {spec.unit}, a rate is {100 * float(worst):g}%, outside -100% to 1000%. Check the unit.")
    if currency and spec.currency not in (None, currency):
        raise InputError(f"its currency is {spec.currency}, and `currencies` says {currency}.")
    curve = Curve(tenors, rates, spec.currency or currency)
    if spec.quote == "cds":
        return replace(
            curve, recovery=PERCENT * (STANDARD_RECOVERY_PCT if spec.recovery_pct is None else spec.recovery_pct)
        )
    if spec.quote == "zero":
        return replace(curve, rates=to_continuous(tenors, rates, spec.compounding or "continuous"))
    discount = None
    if spec.discount_curve is not None:
        other = others.get(spec.discount_curve)
        if other is None or other.is_credit or other.par.discount_curve is not None:
            raise InputError(
                f"its discount_curve {spec.discount_curve!r} must be another rate curve that discounts itself."
            )
        discount = other.discount
    frequency, basis = coupon_frequency(spec.compounding or "semiannual"), accrual_per_year(spec.day_count or "ACT/ACT")
    par = ParConvention(frequency, basis, spec.discount_curve, spec.float_frequency)
    return replace(curve, rates=bootstrap(tenors, rates[None], par, discount)[0], par=par)


def _doubts(spec: CurveSpec, *, inline: bool) -> list[Notice]:
    """A dataset's unit was checked when it was stored, on more evidence."""
    notices = []
    if spec.quote == "cds" and spec.recovery_pct is None:
        notices.append(Notice("recovery_assumed", f"no recovery is given; {STANDARD_RECOVERY_PCT:g}% is used."))
    lowest, highest = (100 * UNITS[spec.unit] * pick(spec.rates) for pick in (min, max))
    if inline and (highest > 60 or (spec.quote != "cds" and 0 < lowest <= highest < 0.15)):
        message = f"read in {spec.unit}, its rates run from {lowest:g}% to {highest:g}%. Check the unit."
        notices.append(Notice("suspect_unit", message))
    return notices


def volatility_doubts(vols: Stack, model: str) -> list[Notice]:
    """Normal volatilities are around 1%, and lognormal ones tens of percent."""
    usual = float(np.nanmedian(vols)) / PERCENT
    if usual == 0 or (0.03 <= usual <= 5 if model == "normal" else 3 <= usual <= 500):
        return []
    return [Notice("suspect_unit", f"its median {model} volatility is {usual:.3g}%. Check the unit and the model.")]


def _surface(spec: SurfaceSpec) -> Surface:
    second = np.array(spec.tenors) if spec.strikes_pct is None else np.array(spec.strikes_pct) * PERCENT
    rows, columns = np.argsort(spec.expiries), np.argsort(second)
    vols = np.array(spec.vols)[np.ix_(rows, columns)] * UNITS[spec.unit]
    expiries, tenors = np.array(spec.expiries)[rows], second[columns]
    return Surface(expiries, tenors, vols, spec.model, spec.displacement_pct * PERCENT, spec.strikes_pct is not None)
