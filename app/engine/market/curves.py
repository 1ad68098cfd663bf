"""A market's curves, from their quotes."""

from dataclasses import replace
from datetime import date
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import UNITS, Currency, Schema, Tenors
from app.readers.curve_terms import CurveTerms, unconfirmed_zeros
from app.store.dataset import QuotedCurve, Unit
from models.arrays import PERCENT, Mask, Vector
from models.curves.bootstrap import bootstrap
from models.curves.compounding import Compounding, to_continuous
from models.curves.instruments import Dating, nodes_of
from models.curves.tenors import to_label
from models.errors import InputError, Notice
from models.market import Curve
from models.pricing.dates import day_number
from models.pricing.indices import INDICES

STANDARD_RECOVERY_PCT = 40.0
_RATE_RANGE = (-1.0, 10.0)


class CurveSpec(Schema, CurveTerms):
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
        "(default: semiannual, or annual with an index).",
    )
    currency: Currency | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.tenors) != len(self.rates):
            raise ValueError(f"there are {len(self.tenors)} tenors and {len(self.rates)} rates")
        self.check_terms(self.quote)
        if self.quote == "cds" and self.compounding is not None:
            raise ValueError("CDS spreads have no compounding")
        return self


def curve_on(name: str, quoted: QuotedCurve, row: int, recovery_pct: float | None, context: Context) -> CurveSpec:
    seen: Mask = ~np.isnan(quoted.values[row])
    if not seen.all():
        lacking = ", ".join(map(to_label, quoted.tenors[~seen]))
        context.warn(Notice("missing_tenors", f"Curve {name!r} has no {lacking} quote on the valuation date."))
    terms: dict[str, Any] = quoted.terms | ({} if recovery_pct is None else {"recovery_pct": recovery_pct})
    return CurveSpec.model_construct(
        tenors=quoted.tenors[seen].tolist(),
        rates=quoted.values[row, seen].tolist(),
        unit="percent",
        quote=quoted.quote,
        compounding=None if quoted.quote == "cds" else quoted.compounding,
        currency=quoted.currency,
        **terms,
    )


def build_curve(spec: CurveSpec, as_of: date, others: dict[str, Curve], currency: str | None) -> Curve:
    order = np.argsort(spec.tenors)
    tenors: Vector = np.array(spec.tenors)[order]
    rates: Vector = np.array(spec.rates)[order] * UNITS[spec.unit]
    if not _RATE_RANGE[0] < rates.min() <= rates.max() <= _RATE_RANGE[1]:
        worst = rates.min() if rates.min() <= _RATE_RANGE[0] else rates.max()
        raise InputError(f"in {spec.unit}, a rate is {100 * float(worst):g}%, outside -100% to 1000%. Check the unit.")
    if currency and spec.currency not in (None, currency):
        raise InputError(f"its currency is {spec.currency}, and `currencies` says {currency}.")
    interpolation = spec.interpolation or "linear_zero"
    currency = spec.currency_given(spec.currency or currency)
    curve = Curve(tenors, rates, currency, interpolation=interpolation, index=spec.index)
    if spec.quote == "cds":
        return replace(
            curve, recovery=PERCENT * (STANDARD_RECOVERY_PCT if spec.recovery_pct is None else spec.recovery_pct)
        )
    if spec.quote == "zero":
        zeros = to_continuous(tenors, rates, spec.compounding or "continuous")
        return replace(curve, rates=zeros, par=spec.convention(None) if spec.index else curve.par)
    discount = None
    if spec.discount_curve is not None:
        other = others.get(spec.discount_curve)
        if other is None or other.is_credit or other.par.discount_curve is not None:
            raise InputError(
                f"its discount_curve {spec.discount_curve!r} must be another rate curve that discounts itself."
            )
        discount = other.discount
    par = spec.convention(spec.compounding)
    if spec.dated:
        par = replace(par, dating=_dating(spec, as_of, tenors))
    zeros = bootstrap(tenors, rates[None], par, discount, interpolation)[0]
    return replace(curve, tenors=nodes_of(tenors, par), rates=zeros, par=par)


def _dating(spec: CurveSpec, as_of: date, tenors: Vector) -> Dating:
    index = INDICES[spec.index] if spec.index else None
    calendar, spot, payment = (index.calendar, index.spot_lag, index.payment_lag) if index else ("WEEKENDS", 0, 0)
    return Dating(
        day_number(as_of),
        tuple(tenors.tolist()),
        spec.calendar or calendar,
        spec.roll or "modified_following",
        spec.fixed_day_count,
        spot if spec.spot_lag_days is None else spec.spot_lag_days,
        payment if spec.payment_lag_days is None else spec.payment_lag_days,
    )


def curve_doubts(spec: CurveSpec, *, inline: bool) -> list[Notice]:
    """A dataset's unit was checked when it was stored, on more evidence."""
    notices = []
    if spec.quote == "cds" and spec.recovery_pct is None:
        notices.append(Notice("recovery_assumed", f"no recovery is given; {STANDARD_RECOVERY_PCT:g}% is used."))
    if inline and spec.index and "quote" not in spec.model_fields_set:
        notices.append(unconfirmed_zeros(spec.index))
    lowest, highest = (100 * UNITS[spec.unit] * pick(spec.rates) for pick in (min, max))
    if inline and (highest > 60 or (spec.quote != "cds" and 0 < lowest <= highest < 0.15)):
        message = f"read in {spec.unit}, its rates run from {lowest:g}% to {highest:g}%. Check the unit."
        notices.append(Notice("suspect_unit", message))
    return notices
