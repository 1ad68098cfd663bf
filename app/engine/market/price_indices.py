"""The monthly levels of a price index: inline, or from a dataset."""

from typing import Annotated, Self, TypeAlias

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from app.engine.context import Context
from app.engine.fields import DatasetRef, Schema, pointer
from models.errors import InputError
from models.pricing.bonds.indexation import PriceIndex, month_label

Month: TypeAlias = Annotated[str, Field(pattern=r"^(18|19|2[012])[0-9]{2}-(0[1-9]|1[0-2])$", description="YYYY-MM.")]


class PriceIndexSpec(Schema):
    """A price index by month, for inflation bonds."""

    months: list[Month] = Field(min_length=1, max_length=6_000, description="Those measured, not those of publication.")
    levels: list[Annotated[float, Field(gt=0, le=1e9)]] = Field(
        max_length=6_000, description="Not seasonally adjusted."
    )

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if len(self.months) != len(self.levels):
            raise ValueError(f"there are {len(self.months)} months and {len(self.levels)} levels")
        return self


AnyPriceIndex: TypeAlias = Annotated[
    Annotated[DatasetRef, Tag("reference")] | Annotated[PriceIndexSpec, Tag("inline")],
    Discriminator(lambda value: "reference" if isinstance(value, str) else "inline"),
    Field(description="Inline, or a dataset: its series of this name, or its only one."),
]


def build_price_index(name: str, given: str | PriceIndexSpec, context: Context) -> PriceIndex:
    place = pointer("market", "price_indices", name)
    if isinstance(given, str):
        dataset = context.dataset(given, "series")
        if name not in dataset.series and len(dataset.series) != 1:
            message = f"The dataset has no series {name!r}. Call the index after one of: {', '.join(dataset.series)}."
            raise InputError(message, pointer=place)
        dates, levels = dataset.dates, dataset.series.get(name, next(iter(dataset.series.values())))
    else:
        dates, levels = np.array(given.months, "datetime64[M]"), np.array(given.levels)
    known = np.flatnonzero(~np.isnan(levels))
    known = known[dates[known].argsort()]
    months, levels = dates[known].astype("datetime64[M]").astype(np.int64), levels[known]
    if (again := np.diff(months) == 0).any():
        raise InputError(
            f"Price index {name!r} has two levels for {month_label(months[again.argmax()])}.", pointer=place
        )
    if (levels <= 0).any():
        raise InputError(f"Price index {name!r} is not above zero. Give its levels, not its changes.", pointer=place)
    return PriceIndex(name, months, levels)
