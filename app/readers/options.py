"""What a user can say about a file. Everything else is inferred from it, or asked for in an error."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from app.readers.curve_terms import CurveTerms, swap_as_par
from app.store.dataset import DatasetKind, Unit
from models.curves.compounding import Compounding

DEFAULT_NAME = "default"  # of a file's only curve, if nothing names it

_QUOTES: dict[str, Any] = {"type": "string", "enum": ["zero", "par", "swap", "cds", "forward", "discount"]}
_SPELLED_ORDERS = {"dayfirst": "dmy", "monthfirst": "mdy", "yearfirst": "ymd"}


def _short_order(value: object) -> object:
    if not isinstance(value, str):
        return value
    letters = value.lower().replace("_", "").replace("-", "")
    return _SPELLED_ORDERS.get(letters, letters)


DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
DecimalMark: TypeAlias = Literal["point", "comma"]
FileQuote: TypeAlias = Literal["zero", "par", "cds", "forward", "discount"]
Delimiter: TypeAlias = Literal["comma", "semicolon", "tab", "pipe", "space"]
TenorUnit: TypeAlias = Literal["days", "weeks", "months", "years"]


@dataclass(frozen=True)
class Upload:
    """A file as it arrived. The name is for messages; the format is read from the content."""

    name: str
    content: bytes


class FileOptions(BaseModel):
    """Options that any file takes."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    sheet: str | None = Field(
        None,
        description="A workbook's sheet, by name or by number from 1. Needed if several sheets hold a table. In XML, "
        "the element that is a record.",
    )
    encoding: str | None = Field(
        None, max_length=40, description="A text file's encoding, such as `cp1251`. Default: detected."
    )
    delimiter: Delimiter | None = Field(None, description="What separates a text file's fields. Default: detected.")
    decimal: DecimalMark | None = Field(
        None, description="The decimal mark. Needed only if every number could be read both ways, as 1,234 can."
    )
    date_order: Annotated[DateOrder, BeforeValidator(_short_order)] | None = Field(
        None,
        description="The order of day, month and year (`day_first` and `month_first` are accepted too). Needed only "
        "if every date could be read both ways, as 01/02/2024 can.",
    )
    header_row: int | None = Field(None, ge=1, description="The row of column names, from 1. Default: detected.")
    missing: str | None = Field(
        None, description="More marks that stand for a missing value, separated by commas, such as `0,closed`."
    )

    def with_defaults(self, **defaults: object) -> Self:
        """Other defaults for what was left unsaid. They stay unsaid, so what a file states still beats them."""
        said = self.model_fields_set
        copy = self.model_copy(update={name: value for name, value in defaults.items() if name not in said})
        copy.model_fields_set.intersection_update(said)
        return copy


class ReadOptions(FileOptions, CurveTerms):
    """How to read files of curves, series or surfaces."""

    kind: DatasetKind = Field("curves", description="What the files hold.")
    curve: str | None = Field(
        None,
        min_length=1,
        max_length=100,
        description="The name of a file's only curve or surface. Default: `default`.",
    )
    unit: Unit = Field("percent", description="The unit of the values. It is never guessed from their size.")
    quote: Annotated[FileQuote, BeforeValidator(swap_as_par), WithJsonSchema(_QUOTES)] = Field(
        "zero",
        description="Zero rates, par or swap rates (bootstrapped when used) or CDS spreads, unless the file shows "
        "which. A file's instantaneous `forward` rates and `discount` factors are stored as zero rates.",
    )
    compounding: Compounding | None = Field(
        None,
        description="Of a zero rate, or a par rate's coupon frequency. Default: continuous for zero rates, semiannual "
        "for par rates.",
    )
    currency: str | None = Field(None, pattern="^[A-Z]{3}$", description="The curves' currency, such as `USD`.")
    tenor_unit: TenorUnit | None = Field(None, description="The unit of tenors that are bare numbers.")
    columns: str | None = Field(
        None,
        description="The value columns to read, separated by commas. `*` matches any text, as in `*COUPON EQUIVALENT`, "
        "and `#3` is the third column. "
        "`NAME=LABEL` reads a column under another label, as in `GT10=10Y` or `GT10=UST 10Y`.",
    )
    date_column: str | None = Field(None, description="The column of dates. Needed only if several hold dates.")
    name_column: str | None = Field(
        None,
        description="The column that names each row's curve, series or surface, if its heading is not a usual one.",
    )
    as_of: date | None = Field(None, description="The date of a file that holds one day's values and states no date.")
    labels: Literal["checked", "literal"] | None = Field(
        None,
        description="Default: `checked`. `literal` takes each heading at its word, as release 1.0.0 did: it is not "
        "checked against descriptions, and neither par yields nor forward rates are recognised.",
    )

    @property
    def checks_labels(self) -> bool:
        return self.labels != "literal"

    @property
    def infers_quote(self) -> bool:
        """Whether the look of a file may decide what its values are."""
        return self.checks_labels and "quote" not in self.model_fields_set


class PortfolioOptions(FileOptions):
    """How to read a file of positions."""

    kind: str | None = Field(
        None, max_length=100, description="The kind of every position, if no column gives it. Default: `bond`."
    )
    curve: str | None = Field(None, min_length=1, max_length=100, description="The curve of rows that name none.")
    columns: str | None = Field(
        None,
        description="Columns with names of your own, as `NAME=field` separated by commas, such as `Bal=notional`. "
        "`NAME=` leaves a column out.",
    )
    types: str | None = Field(
        None, description="Type words of your own, as `WORD=type` separated by commas, such as `Senior=bond,MM=cash`."
    )
    as_of: date | None = Field(None, description="The date of its prices and durations. Default: the file's.")
    values: Literal["clean", "dirty"] | None = Field(
        None, description="Whether market values lack accrued interest. Default: worked out from the prices."
    )
    real_curve: str | None = Field(
        None, min_length=1, max_length=100, description="The curve of inflation bonds. Needed if they have no price."
    )
    unpriced: Literal["refuse", "leave_out"] | None = Field(
        None,
        description="Rows that cannot be priced: refuse the book (the default), or load the rest and list them.",
    )
