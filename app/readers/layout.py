"""How a file was read: what a dry run shows."""

from typing import Literal

from pydantic import BaseModel, Field

from app.readers.options import DecimalMark, Delimiter
from app.store.dataset import Quote, Unit

MAX_SHOWN = 500  # columns in a layout


class ColumnUse(BaseModel):
    """What was made of one column; in a transposed table, of one row."""

    number: int = Field(description="Its place in the file, from 1.")
    name: str = Field(description="Its heading.")
    role: str = Field(
        description="`date`, `name`, `tenor`, `expiry`, `currency`, `unit`, `value` or `ignored`; in a portfolio, the "
        "position's field."
    )
    detail: str | None = Field(None, description="The curve and tenor that it fills, or why it was ignored.")


class Layout(BaseModel):
    """How one file was read."""

    file: str = Field(description="The file's name.")
    format: str = Field(description="`text`, `json`, `xml`, `xlsx`, `xls`, `xlsb`, `ods` or `spreadsheetml`.")
    compression: str | None = Field(None, description="`gzip` or `zip`.")
    sheet: str | None = Field(None, description="A workbook's sheet, or the element of an XML file's records.")
    encoding: str | None = Field(None, description="A text file's encoding.")
    delimiter: Delimiter | None = Field(None, description="What separates a text file's fields.")
    decimal: DecimalMark | None = Field(None, description="The decimal mark, if any number written as text has one.")
    date_format: str | None = Field(None, description="How dates are written, such as `day-month-year`.")
    quote: Quote | None = Field(None, description="Zero or par, if the file shows which.")
    converted_from: Literal["forward rates", "discount factors", "parameters"] | None = Field(
        None, description="What the file holds, if that was converted to zero rates."
    )
    publisher: str | None = Field(None, description="`US Treasury` or `EIOPA`, if the file is recognisably theirs.")
    unit: Unit | None = Field(None, description="The unit that values were read in.")
    shape: Literal["wide", "long", "transposed", "single_day", "positions"] | None = Field(
        None, description="Dates run down a wide or long table, and across a transposed one."
    )
    header_row: int | None = Field(None, description="The row of column names, from 1.")
    rows: int = Field(0, description="How many rows of data there are; in a transposed table, how many columns.")
    skipped_rows: list[int] = Field([], description="Titles, notes, totals and other rows left out (the first 100).")
    columns: list[ColumnUse] = Field([], description="What was made of each column (the first 500).")
