"""The fields that positions share."""

from typing import Annotated, ClassVar, Literal, TypeAlias

from pydantic import Field

from app.engine.fields import BasisPoints, Currency, Day, DayOrTenor, Label, Money, Schema
from app.readers.curve_terms import CalendarName
from models.pricing.dates import Roll
from models.pricing.schedule import Stub

Frequency: TypeAlias = Annotated[Literal[1, 2, 3, 4, 6, 12], Field(description="Payments a year.")]
Holidays: TypeAlias = Annotated[tuple[Day, ...], Field(max_length=10_000)]
Notional: TypeAlias = Annotated[Money, Field(description="In the currency of its curve. Negative is short.")]
Spread: TypeAlias = Annotated[BasisPoints, Field(description="Added to the discount curve's zero rates.")]


class Position(Schema):
    # A large file is validated field by field, and then once for each shape of row: which fields it gives, their
    # words, the signs of its numbers and the order of its dates. So declare bounds on the field, and let a model
    # validator read no more than that shape. Other comparisons belong in `build`, with `Holdings.refuse`.

    needs_curve: ClassVar[bool] = True  # if not, one that names no curve is placed by its currency alone

    kind: str
    id: Label | None = Field(default=None, description="Unique in the portfolio. Default: its place, from 1.")
    curve: Label | None = Field(default=None, description="The discount curve. Default: the only rate curve.")
    currency: Currency | None = Field(default=None, description="If given, it must be that of the curve.")
    tags: tuple[Label, ...] = Field(default=(), max_length=50, description="Labels to add up P&L by.")


class Scheduled(Position):
    """A position with coupon periods."""

    notional: Notional
    maturity: DayOrTenor = Field(
        description="A date, or a tenor from the start. With no date in either, periods are exact fractions of a year."
    )
    start: DayOrTenor | None = Field(
        default=None, description="When interest starts. Needed only for a stub or a forward start."
    )
    stub: Stub = Field(
        default="short_front", description="Where an odd period goes. Others than the default need a start date."
    )
    end_of_month: bool | None = Field(
        default=None,
        description="A schedule that counts from a month end stays on month ends. Default: it does, unless start and "
        "maturity are whole periods apart on another day of the month.",
    )
    roll: Roll = Field(
        default="unadjusted",
        description="How dates move off weekends and holidays. With a calendar or an index the default is "
        "modified_following, or following where only payments roll.",
    )
    calendar: CalendarName | None = None
    holidays: Holidays | None = Field(
        default=None, description="Besides those of the calendar. Default: the portfolio's, if there is no calendar."
    )
