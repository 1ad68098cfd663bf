"""Rows that would count a holding twice: the holdings of other days, and totals under any name."""

from dataclasses import replace

import numpy as np

from app.readers.cells.words import key, shown
from app.readers.holdings.facts import Facts
from app.readers.holdings.vocabulary import category_in, category_of
from app.readers.positions.cells import days_of
from app.readers.positions.columns import Column
from app.readers.rows import note_skipped
from models.arrays import Index, Mask, Vector
from models.columns import Coded
from models.pricing.dates import date_of, day_number

_MOST_TOTALS = 500  # with more rows that lack a maturity, the file is a list of funds or pools


def without_repeats(facts: Facts, columns: list[Column]) -> Facts:
    """`columns` are those of the reader of positions."""
    if facts.columns.keys().isdisjoint(("value", "price")):
        return facts
    facts = _without(facts, _of_other_days(facts))
    return _without(facts, _totals(facts, [column.at for column in columns if column.field == "maturity"]))


def _without(facts: Facts, rows: Mask) -> Facts:
    if not rows.any():
        return facts
    layout = facts.source.layout
    layout.skipped_rows = sorted([*layout.skipped_rows, *facts.body.lines[rows].tolist()])[:100]
    layout.rows = int((~rows).sum())
    return replace(facts, body=facts.body.rows(~rows))


def _of_other_days(facts: Facts) -> Mask:
    """Prices may be of several days, and lots bought on several. Only a date of the holdings themselves counts."""
    none, column = np.zeros(facts.body.height, bool), next(iter(facts.columns.get("as_of", ())), None)
    if column is None or key(column.name).startswith(("date", "pric")) or len(facts.body.distinct(column.at)[0]) < 2:
        return none
    days, names = days_of(facts.peek("as_of")), facts.peek("code" if "code" in facts.columns else "description")
    named = names.filled & ~np.isnan(days)
    if len(Coded.zip(names.words[named], Coded.of(days[named].tolist())).values) == len(names.words[named].values):
        return none
    asked = facts.options.as_of and day_number(facts.options.as_of)
    day = asked if asked and asked in days else np.nanmax(days)
    others = ~np.isnan(days) & (days != day)
    message = (
        f"{shown(column.name)} shows holdings of several days. Those of {date_of(day)} were read, and "
        f"{others.sum():,} other row(s) were not. Set as_of to choose the day."
    )
    facts.source.warn("rows_skipped", message)
    return others


def _totals(facts: Facts, maturities: list[int]) -> Mask:
    """Rows with no maturity whose value is the sum of a run of rows, with maturities, just above or below."""
    body, found = facts.body, np.zeros(facts.body.height, bool)
    if not maturities or "value" not in facts.columns:
        return found
    dated = np.any([Coded(*body.distinct(at)).where(lambda text: any(map(str.isdigit, text))) for at in maturities], 0)
    if not 0 < (~dated).sum() <= _MOST_TOTALS:
        return found
    value, duration = np.nan_to_num(facts.peek("value").numbers), facts.peek("duration").numbers
    doubted = ~dated & (value != 0) & ~facts.peek("code").words.where(_is_code) & ~facts.peek("price").filled
    for fact, category in (("type", category_of), ("description", category_in)):
        doubted &= ~facts.peek(fact).map(category).words.where(("cash", "fund").__contains__)
    # A run starts or stops at an end of the table, at a row that was left out, or at another row with no maturity.
    gaps = np.flatnonzero(np.diff(body.lines) > 1) + 1
    edges = np.unique([0, body.height, *gaps, *np.flatnonzero(~dated), *(np.flatnonzero(~dated) + 1)])
    for _ in range(3):  # a heading's total may hold those of its parts
        for row in np.flatnonzero(doubted & ~found).tolist():
            found[row] = _adds_up(row, edges, value * ~found, duration, dated)
    note_skipped(facts.source, body, np.flatnonzero(found))
    return found


def _is_code(text: str | None) -> bool:
    """A total's name may stand in the column of codes."""
    return bool(text and " " not in text and any(map(str.isdigit, text)))


def _adds_up(row: int, edges: Index, value: Vector, duration: Vector, dated: Mask) -> bool:
    def over_runs(column: Vector | Mask) -> Vector:
        running = np.append(0.0, np.cumsum(column))
        return np.where(edges <= row, running[row] - running[edges], running[edges] - running[row + 1])

    count = over_runs(dated)
    rounding = np.minimum(0.5 * (1 + over_runs(value != 0)), 1e-3 * abs(value[row]))
    mean_duration = over_runs(value * np.nan_to_num(duration)) / value[row]
    alike = ~(np.abs(mean_duration - duration[row]) > 0.1 + 0.03 * abs(duration[row]))
    return bool(((count > 0) & (np.abs(over_runs(value) - value[row]) <= rounding) & alike).any())
