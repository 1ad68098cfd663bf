"""Datasets as the API describes and stores them."""

from collections.abc import Iterable
from datetime import date

import numpy as np
from pydantic import Field

from app.engine.fields import Result, ResultWarning, warnings
from app.store import dataset_format
from app.store.dataset import Dataset, DatasetKind, Quote, Unit
from app.store.layers import Layer
from app.store.records import Draft
from models.curves.compounding import Compounding
from models.errors import Notice


class CurveColumns(Result):
    tenors: list[float] = Field(description="Years.")
    quote: Quote
    compounding: Compounding
    currency: str | None
    filled: int = Field(description="How many of its values gap filling made up.")
    terms: dict[str, str | float] = Field(default={}, description="What else was said of it, such as its `index`.")


class SeriesColumn(Result):
    dates: int = Field(description="How many dates have a value.")


class SurfaceColumns(Result):
    expiries: list[float] = Field(description="Years.")
    tenors: list[float] = Field(description="Years, or strikes in percent.")
    by_strike: bool = Field(default=False, description="It is a cap surface, whose `tenors` are strikes.")


class DatasetContents(Result):
    """What a dataset holds."""

    kind: DatasetKind
    unit: Unit = Field(description="The unit that the values came in.")
    start: date
    end: date
    dates: int = Field(description="How many dates have a value.")
    curves: dict[str, CurveColumns]
    series: dict[str, SeriesColumn]
    surfaces: dict[str, SurfaceColumns]
    simulated: bool = Field(description="Made-up sample data, not market data.")
    warnings: list[ResultWarning]


def describe(dataset: Dataset, notices: Iterable[Notice] = (), *, simulated: bool = False) -> DatasetContents:
    return DatasetContents(
        kind=dataset.kind,
        unit=dataset.unit,
        start=dataset.dates[0].item(),
        end=dataset.dates[-1].item(),
        dates=dataset.dates.size,
        curves={
            name: CurveColumns(
                tenors=curve.tenors.tolist(),
                quote=curve.quote,
                compounding=curve.compounding,
                currency=curve.currency,
                filled=0 if curve.filled is None else int(curve.filled.sum()),
                terms=curve.terms,
            )
            for name, curve in dataset.curves.items()
        },
        series={name: SeriesColumn(dates=int((~np.isnan(values)).sum())) for name, values in dataset.series.items()},
        surfaces={
            name: SurfaceColumns(
                expiries=surface.expiries.tolist(), tenors=surface.tenors.tolist(), by_strike=surface.by_strike
            )
            for name, surface in dataset.surfaces.items()
        },
        simulated=simulated,
        warnings=warnings(notices),
    )


def draft(
    name: str | None,
    dataset: Dataset,
    notices: Iterable[Notice] = (),
    *,
    simulated: bool = False,
    layer: Layer | None = None,
) -> Draft:
    """It is stored whole, unless `layer` says how it follows from an earlier version."""
    summary = describe(dataset, notices, simulated=simulated).model_dump(mode="json")
    return Draft("datasets", dataset.kind, name, summary, {}, layer=layer or dataset_format.whole(dataset))
