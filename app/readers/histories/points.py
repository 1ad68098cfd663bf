"""Labels to points of a curve or surface, and why the others are of no use."""

from collections.abc import Callable

from app.readers.cells.tenors import (
    LONGEST_TENOR,
    Label,
    at_its_word,
    bare_number,
    in_years,
    is_range,
    is_zero_tenor,
    parse_label,
)
from app.readers.cells.words import (
    listing,
    shown,
)
from app.readers.formats.sources import Source
from app.readers.histories.conversions import CONVERTED
from app.readers.options import ReadOptions, TenorUnit
from app.store.dataset import Quote
from models.errors import InputError

SERIES_ROWS = 5

Fault = Callable[[int, str], InputError]  # the error about the label at a place


def read_labels(
    source: Source, texts: list[str], options: ReadOptions, stated: TenorUnit | None, fault: Fault
) -> list[Label]:
    if options.labels == "literal":
        texts = list(map(at_its_word, texts))
    elif options.quote == "forward":  # a tenor is above 0, and the first day's rate is as near as one comes
        texts = ["1D forward" if is_zero_tenor(text) else text for text in texts]
    labels = [parse_label(text) for text in texts]
    bare = {at: count for at, text in enumerate(texts) if (count := bare_number(text)) is not None}
    unit = options.tenor_unit or stated
    if bare and stated and unit != stated:
        source.warn("tenor_unit_overridden", f"The file says that its tenors are {stated}; they were read as {unit}.")
    if bare and not unit:
        if not any(0 < count < 1 for count in bare.values()) or max(bare.values()) > 100:
            raise fault(
                next(iter(bare)),
                f"the tenors {listing(texts[at] for at in bare)} have no unit. Set tenor_unit to years, months, "
                "weeks or days.",
            )
        source.warn("tenor_unit_assumed", "Tenors have no unit and some are below 1, so they were read as years.")
    for at, count in bare.items():
        years = in_years(count, unit or "years")
        if not 0 < years <= LONGEST_TENOR:
            raise fault(
                at,
                f"a tenor of {count:g} {unit or 'years'} is not above 0 and up to {LONGEST_TENOR:g} years. Check "
                "tenor_unit, or leave it out.",
            )
        labels[at] = Label((years,))
    if options.kind == "curves":
        labels = [Label(label.tenors[1:], label.index, label.after) if label.index else label for label in labels]
        labels = _without_ranges(source, texts, labels) if options.checks_labels else labels
    if wanted := CONVERTED.get(options.quote):
        labels = _of_measure(labels, wanted)
    return labels


def other_series(label: Label, rows: int) -> Label:
    """A label with no tenor is a slip on a row or two, and another series, such as `AAA`, on more."""
    return Label(excluded="no tenor in the name") if label == Label() and rows >= SERIES_ROWS else label


def _without_ranges(source: Source, texts: list[str], labels: list[Label]) -> list[Label]:
    """An average over a bucket of maturities is not the rate at its end."""
    ranges = [bool(label.tenors) and is_range(text) for text, label in zip(texts, labels, strict=True)]
    if sum(ranges) < sum(bool(label.tenors) for label in labels):
        return [
            Label(excluded="a range of maturities") if wide else label
            for wide, label in zip(ranges, labels, strict=True)
        ]
    if any(ranges):
        source.warn(
            "tenor_suspect",
            f"Labels such as {shown(texts[ranges.index(True)])} are ranges of maturities, and each was read as the "
            "rate at its bound. Label them with their mean maturities in columns.",
        )
    return labels


def _of_measure(labels: list[Label], wanted: str) -> list[Label]:
    """Forward rates or discount factors as the points to read. If some say that they are, the rest are not."""
    if sum(label.excluded == wanted for label in labels) > 1:
        labels = [Label(excluded=f"not {wanted}") if label.tenors else label for label in labels]
    return [Label((label.at,)) if label.excluded == wanted and label.at else label for label in labels]


def sift(labels: list[Label], tenors: int, options: ReadOptions) -> tuple[Quote | None, list[str | None]]:
    """The quote that series codes state, and why each label is of no use, if it is of none."""
    quotes = {label.quote for label in labels if label.quote}
    quote = quotes.pop() if len(quotes) == 1 else ("par" if options.quote == "par" else "zero") if quotes else None
    return quote, [
        label.excluded
        or (f"{label.quote} rates; set quote={label.quote} to read them" if label.quote not in (None, quote) else None)
        or (
            None
            if len(label.tenors) == tenors
            else "no tenor in the name"
            if not label.tenors
            else "not one tenor"
            if tenors == 1
            else "not an expiry and a tenor"
        )
        for label in labels
    ]
