"""Forward rates and discount factors: telling that a table holds them, and turning them into zero rates."""

import re
from dataclasses import replace

import numpy as np

from app.readers.cells.tenors import DISCOUNT, FORWARD_RATE, bare_number, is_zero_tenor, parse_label
from app.readers.cells.words import DISCOUNT_FACTOR, FORWARD, mentions, plain, shown
from app.readers.formats.sources import Source
from app.readers.histories.columns import Columns
from app.readers.options import FileQuote, ReadOptions
from app.store.dataset import Dataset, QuotedCurve
from models.arrays import Matrix
from models.curves.compounding import to_continuous
from models.curves.forwards import zero_rates
from models.curves.tenors import to_label
from models.errors import InputError

CONVERTED: dict[FileQuote, str] = {"forward": FORWARD_RATE, "discount": DISCOUNT}
FEWEST_FORWARDS = 4  # tenors that are integrated on a title's word alone
LARGEST_DISCOUNT = 2.0

_FORWARD_TITLE = re.compile(r"(?<![a-z])(?:(?:forward|fwd)[ _](?:rate|curve|yield)s?|forwards|fwds)(?![a-z])")
_INSTANTANEOUS = re.compile(r"instantan|(?<![a-z])if_\d")


def measure_of(text: str) -> str | None:
    """What a label says that it holds in place of a rate."""
    if (excluded := parse_label(text).excluded) in CONVERTED.values():
        return excluded
    return FORWARD_RATE if mentions(text, FORWARD) else DISCOUNT if mentions(text, DISCOUNT_FACTOR) else None


def settle_measure(source: Source, columns: Columns, options: ReadOptions) -> ReadOptions:
    """The options with `quote=forward` if the table has only forwards. Columns of another measure are left out."""
    measures = {column: measure_of(columns.labels[column]) for column in columns.values}
    if options.kind == "curves" and options.infers_quote and _holds_forwards(source, columns):
        options = options.model_copy(update={"quote": "forward"})
    wanted = CONVERTED.get(options.quote)
    for column, measure in measures.items():
        if wanted in measures.values() and wanted and measure != wanted:
            columns.ignore(column, measure or f"not {wanted}")
        elif measure not in (None, wanted) and not columns.chosen and (options.kind == "curves" or measure != DISCOUNT):
            columns.ignore(column, str(measure))
    return options


def _holds_forwards(source: Source, columns: Columns) -> bool:
    table = columns.table
    texts = [columns.labels[column] for column in columns.values]
    titles = [source.layout.sheet or "", *table.titles[:6]]
    if "tenor" in columns.keys:
        if len(texts) == 1:
            titles, texts = [*titles, *texts], []
        texts += table.body.distinct(columns.keys["tenor"])[0]
    labelled = [text for text in texts if measure_of(text) == FORWARD_RATE]
    points = [
        text for text in texts if not measure_of(text) and (parse_label(text).tenors or bare_number(text) is not None)
    ]
    if labelled:  # `3M fwd` could as well be a forward price, or a rate for a period
        return not points and any(_INSTANTANEOUS.search(plain(text)) or is_zero_tenor(text) for text in labelled)
    claims = [title for title in titles if _FORWARD_TITLE.search(plain(title))]
    # `Spot and forward rates` may head either, and `3M forward rates` are for a period or start after one.
    if not claims or any(mentions(title, ("spot", "par", "and")) or parse_label(title).at for title in claims):
        return False
    return len(points) >= FEWEST_FORWARDS or any(_INSTANTANEOUS.search(plain(title)) for title in claims)


def as_zero_rates(source: Source, dataset: Dataset, quote: FileQuote) -> Dataset:
    """`dataset` holds forward rates or discount factors as though they were rates in percent."""
    convert = _from_forwards if quote == "forward" else _from_discounts
    curves = {
        name: replace(curve, values=100 * convert(name, curve), compounding="continuous")
        for name, curve in dataset.curves.items()
    }
    source.layout.quote = "zero"
    source.layout.converted_from = "forward rates" if quote == "forward" else "discount factors"
    message = f"The values are {source.layout.converted_from}, and were converted to continuous zero rates."
    if quote == "forward":
        first = max(
            float(curve.tenors[np.argmax(~np.isnan(curve.values), axis=1)].max()) for curve in dataset.curves.values()
        )
        message = message.replace("are forward", "were taken as instantaneous forward")
        if first > 1 / 12 + 1e-6:
            message += (
                f" They start as late as {to_label(first)} and were held flat before that, so the short end is "
                f"approximate: each 50 bp that they really differ by there puts the {to_label(first)} zero rate out "
                f"by 50 bp, and the {to_label(10 * first)} by 5 bp. Prefer the publisher's zero rates."
            )
    source.warn("converted_to_zero", message)
    return replace(dataset, curves=curves)


def _from_forwards(name: str, curve: QuotedCurve) -> Matrix:
    if curve.compounding == "simple":
        raise InputError(f"The forward rates of {shown(name)} are instantaneous, so cannot be simple. Leave it out.")
    return zero_rates(curve.tenors, to_continuous(curve.tenors, curve.values / 100, curve.compounding))


def _from_discounts(name: str, curve: QuotedCurve) -> Matrix:
    wrong = (curve.values <= 0) | (curve.values > LARGEST_DISCOUNT)
    if wrong.any():
        raise InputError(
            f"{shown(name)} has a discount factor of {curve.values[wrong][0]:g}. Each must be above 0 and up to "
            f"{LARGEST_DISCOUNT:g}, as 0.96 is, with no unit."
        )
    return -np.log(curve.values) / curve.tenors
