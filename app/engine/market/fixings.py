"""An index's past rates: inline, or from a dataset."""

import re
from collections import Counter
from datetime import date
from typing import Annotated, Self, TypeAlias

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from app.engine.context import Context
from app.engine.fields import UNITS, DatasetRef, Day, Schema, pointer
from app.store.dataset import Unit
from models.arrays import PERCENT, Index, Vector
from models.errors import InputError, Notice
from models.pricing import calendars
from models.pricing.dates import day_number, day_numbers
from models.pricing.indices import INDICES, Fixings

_RECENT = 20  # fixings whose size is checked


class FixingsSpec(Schema):
    """An index's past rates."""

    dates: list[Day] = Field(
        max_length=100_000, description="The night that an overnight rate is for, or the day that a term rate is set."
    )
    rates: list[float] = Field(max_length=100_000, description="One for each date.")
    unit: Unit

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if len(self.dates) != len(self.rates):
            raise ValueError(f"there are {len(self.dates)} dates and {len(self.rates)} rates")
        if len(set(self.dates)) < len(self.dates):
            raise ValueError(f"the date {Counter(self.dates).most_common(1)[0][0]} is given twice")
        return self


AnyFixings: TypeAlias = Annotated[
    Annotated[DatasetRef, Tag("reference")] | Annotated[FixingsSpec, Tag("inline")],
    Discriminator(lambda value: "reference" if isinstance(value, str) else "inline"),
    Field(description="Inline, or a dataset: its series of the index's name, or its only one."),
]


def build_fixings(index: str, given: str | FixingsSpec, as_of: date, context: Context) -> Fixings:
    """Those up to the valuation date. A dataset may well run on beyond it."""
    place = pointer("market", "fixings", index)
    if isinstance(given, str):
        days, rates = _stored(index, given, context, place)
    else:
        days, rates = day_numbers(given.dates), np.array(given.rates) * UNITS[given.unit]
    order = np.argsort(days)
    known = order[(days[order] <= day_number(as_of)) & ~np.isnan(rates[order])]
    if known.size < days.size and not isinstance(given, str):
        message = f"{days.size - known.size} are after the valuation date, {as_of}, and the curve stands for them."
        context.warn(Notice("fixing_unused", message), about=f"{index} fixings")
    fixings = Fixings(days[known], rates[known])
    if (wild := (fixings.rates <= -1) | (fixings.rates > 10)).any():
        rate, day = 100 * float(fixings.rates[wild][0]), fixings.days[wild][0].astype("datetime64[D]")
        raise InputError(f"{index} on {day} is {rate:g}%, outside -100% to 1000%. Check the unit.", pointer=place)
    context.warn(*_doubts(index, fixings), about=f"{index} fixings")
    return fixings


def _stored(index: str, reference: str, context: Context, place: str) -> tuple[Index, Vector]:
    dataset = context.dataset(reference, "series")
    columns = dataset.series
    names = [name for name in columns if _plain(name) == _plain(index)]
    if not names and len(columns) == 1:
        names = [name for name in columns if _plain(name) not in map(_plain, INDICES)]
    if len(names) != 1:
        raise InputError(
            f"The dataset has no series of {index} fixings. It has: {', '.join(columns)}. Store them alone, or under "
            f"the name {index}.",
            pointer=place,
        )
    return dataset.dates.astype(np.int64), columns[names[0]] * UNITS[dataset.unit]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).upper().replace("€", "E")


def _doubts(index: str, fixings: Fixings) -> list[Notice]:
    """A fixing that is too small shows only beside its curve, so legs look for that."""
    notices = []
    if (highest := fixings.rates[-_RECENT:].max(initial=0.0)) > 0.3:
        notices.append(Notice("suspect_unit", f"they reach {highest / PERCENT:g}%. Check the unit."))
    last = fixings.days[-_RECENT:], fixings.rates[-_RECENT:]
    shut = np.flatnonzero(~calendars.named(INDICES[index].calendar).is_open(last[0][1:]) & (np.diff(last[1]) != 0))
    if shut.size:
        day = last[0][1:][shut[-1]].astype("datetime64[D]")
        message = f"a new rate is dated {day}, which is no business day, and is not used. Check the dates."
        notices.append(Notice("fixing_unused", message))
    return notices
