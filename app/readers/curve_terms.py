"""What a curve's quotes stand for, in the same words for an inline curve and for a dataset."""

from dataclasses import replace
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, WithJsonSchema

from app.store.dataset import Quote, QuotedCurve
from models.curves.compounding import Compounding
from models.curves.instruments import ParConvention
from models.curves.interpolation import Interpolation
from models.curves.quotes import coupon_frequency
from models.curves.tenors import to_label, to_years
from models.errors import InputError, Notice
from models.pricing import calendars
from models.pricing.dates import DayCount, Roll, accrual_per_year
from models.pricing.indices import INDICES, IndexName


def _whole_number(value: object) -> object:
    """A query gives text."""
    return int(value) if isinstance(value, str) and value.isdecimal() and len(value) < 3 else value


def swap_as_par(value: object) -> object:
    return "par" if value == "swap" else value


CalendarName: TypeAlias = Annotated[
    str,
    Field(max_length=200, description=f"One of {', '.join(calendars.CENTRES)}, or several joined by `+`."),
    AfterValidator(lambda name: calendars.named(name).name),
]
Lag: TypeAlias = Annotated[int, Field(ge=0, le=30)]
Recovery: TypeAlias = Annotated[float, Field(ge=0, lt=100)]
StatedQuote: TypeAlias = Annotated[
    Quote, BeforeValidator(swap_as_par), WithJsonSchema({"type": "string", "enum": ["zero", "par", "swap", "cds"]})
]
_TenorLabel: TypeAlias = Annotated[str, Field(max_length=40), AfterValidator(lambda label: to_label(to_years(label)))]

_PAR_TERMS = (
    "day_count",
    "discount_curve",
    "calendar",
    "roll",
    "spot_lag_days",
    "payment_lag_days",
    "deposits_to",
    "bills_to",
    "short_day_count",
)


class CurveTerms(BaseModel):
    """An index, a calendar, a roll or a lag makes par quotes dated instruments."""

    index: IndexName | None = Field(
        default=None,
        description="Whose swaps are quoted. It supplies currency, calendar, lags, frequency and day count.",
    )
    interpolation: Interpolation | None = Field(default=None, description="Default: linear_zero.")
    day_count: DayCount | None = Field(
        default=None, description="Of the par bond or fixed leg. Default: the index's, or ACT/ACT."
    )
    discount_curve: Annotated[str, Field(min_length=1, max_length=200)] | None = Field(
        default=None, description="The curve that the quoted swaps are discounted on. Default: their own."
    )
    float_frequency: Annotated[Literal[1, 2, 4, 12], BeforeValidator(_whole_number)] = Field(
        default=4, description="Of the swaps' floating leg, given a discount curve. An index replaces the default."
    )
    calendar: CalendarName | None = None
    roll: Roll | None = Field(default=None, description="Of dated quotes. Default: modified_following.")
    spot_lag_days: Lag | None = Field(default=None, description="Business days until the quoted instruments start.")
    payment_lag_days: Lag | None = Field(default=None, description="Business days from a period's end to its payment.")
    deposits_to: _TenorLabel | None = Field(
        default=None, description="Quotes up to this tenor, such as `6M`, are deposits. Default: a Euribor's own tenor."
    )
    bills_to: _TenorLabel | None = Field(
        default=None, description="Quotes up to this tenor, such as `52W`, are the discount rates of bills."
    )
    short_day_count: Literal["ACT/360", "ACT/365F"] | None = Field(
        default=None, description="Of deposits and bills. Default: the index's, or ACT/360."
    )
    recovery_pct: Recovery | None = Field(default=None, description="For CDS spreads. Default: 40, with a warning.")

    def stated(self) -> dict[str, Any]:
        """The terms that differ from their defaults. The keys are a storage format."""
        fields = CurveTerms.model_fields
        return {name: value for name, field in fields.items() if (value := getattr(self, name)) != field.default}

    def check_terms(self, quote: str) -> None:
        """Refuse what would be ignored."""
        if quote in ("zero", "cds") and (idle := [name for name in _PAR_TERMS if getattr(self, name) is not None]):
            verb = "describes" if len(idle) == 1 else "describe"
            raise InputError(f"{' and '.join(idle)} {verb} par and swap quotes, not {quote} ones")
        if quote != "cds" and self.recovery_pct is not None:
            raise InputError("recovery_pct describes CDS spreads: set quote to cds")
        if quote == "cds" and (self.index or self.interpolation == "constant_forward"):
            raise InputError("index and interpolation describe rates, not CDS spreads")
        if self.short_day_count and not (self.bills_to or self._deposits_to()):
            raise InputError("short_day_count has no effect without deposits_to or bills_to")

    @property
    def dated(self) -> bool:
        terms = self.index, self.calendar, self.roll, self.spot_lag_days, self.payment_lag_days
        return any(term is not None for term in terms)

    @property
    def fixed_day_count(self) -> DayCount:
        return self.day_count or (INDICES[self.index].fixed_day_count if self.index else "ACT/ACT")

    @property
    def par_compounding(self) -> Compounding:
        """How often the fixed leg pays, unless `compounding` says."""
        return "annual" if self.index else "semiannual"

    def convention(self, compounding: Compounding | None) -> ParConvention:
        """The quoted instruments, without their dates."""
        index = INDICES[self.index] if self.index else None
        frequency, floating = coupon_frequency(compounding or self.par_compounding), int(self.float_frequency)
        if index and "float_frequency" not in self.stated():
            floating = frequency if index.overnight else index.swap_frequency
        return ParConvention(
            frequency,
            accrual_per_year(self.fixed_day_count),
            self.discount_curve,
            floating,
            to_years(self.bills_to or 0.0),
            self._deposits_to(),
            accrual_per_year(self.short_day_count or (index.day_count if index else "ACT/360")),
        )

    def currency_given(self, stated: str | None) -> str | None:
        if self.index is None:
            return stated
        if stated not in (None, own := INDICES[self.index].currency):
            raise InputError(f"{self.index} is a rate in {own}, and the curve's currency is {stated}.")
        return own

    def _deposits_to(self) -> float:
        return to_years(self.deposits_to or (INDICES[self.index].months / 12 if self.index else 0.0))


def terms_of(curve: QuotedCurve) -> CurveTerms:
    return CurveTerms.model_construct(**curve.terms)


def on_terms(curve: QuotedCurve, terms: CurveTerms, compounding: Compounding | None) -> QuotedCurve:
    """A curve as read, with what the request said of it."""
    terms.check_terms(curve.quote)
    if curve.quote == "par":
        curve = replace(curve, compounding=compounding or terms.par_compounding)
    return replace(curve, currency=terms.currency_given(curve.currency), terms=terms.stated())


def unconfirmed_zeros(index: str) -> Notice:
    message = (
        f"The {index} rates were read as zero rates. Set quote to swap if they are swap quotes, or to zero to confirm."
    )
    return Notice("quote_suspect", message)
