"""A dataset as a JSON body: dates, and arrays of values."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import Currency, Day, Label, Name, Percent, Schema, Tenors, pointer
from app.readers.cells.numbers import PER_PERCENT, rescaled
from app.readers.curve_terms import CurveTerms, StatedQuote, on_terms
from app.readers.options import ReadOptions
from app.store.dataset import Dataset, DatasetKind, QuotedCurve, QuotedSurface, Unit
from models.arrays import Stack
from models.curves.compounding import Compounding
from models.curves.quotes import coupon_frequency
from models.errors import InputError

Value = Annotated[float, Field(ge=-1e18, le=1e18)] | None


class _Quoted(Schema, CurveTerms):
    quote: StatedQuote | None = Field(default=None, description="Default: zero.")
    compounding: Compounding | None = Field(
        default=None, description="Default: continuous, or semiannual for par rates."
    )
    currency: Currency | None = None


class CurveHistorySpec(_Quoted):
    """Quote, compounding, currency and the other terms default to the dataset's."""

    tenors: Tenors
    rates: list[list[Value]] = Field(description="A row for each date; null where there is no quote.")


class SurfaceHistorySpec(Schema):
    expiries: Tenors
    tenors: Tenors | None = None
    strikes_pct: list[Percent] | None = Field(
        default=None, min_length=1, max_length=10_000, description="For caps, in place of `tenors`."
    )
    vols: list[list[list[Value]]] = Field(description="For each date, a row for each expiry.")

    @property
    def columns(self) -> list[float]:
        return self.tenors or self.strikes_pct or []

    @model_validator(mode="after")
    def _one_axis(self) -> Self:
        if (self.tenors is None) == (self.strikes_pct is None):
            raise ValueError("give either tenors, for swaptions, or strikes_pct, for caps")
        if (np.diff(np.sort(self.columns)) < 1e-9).any():
            raise ValueError("a strike is given twice")
        return self


class DatasetSpec(_Quoted):
    """Either `dates` with one of `curves`, `series` and `surfaces`; or `rows`, as GET /rows gives them."""

    name: Name | None = None
    kind: DatasetKind | None = Field(
        default=None, description="Default: by the field that is given; curves for `rows`."
    )
    unit: Unit | None = Field(default=None, description="Default: percent.")
    dates: list[Day] = []
    curves: dict[Label, CurveHistorySpec] = {}
    series: dict[Label, list[Value]] = {}
    surfaces: dict[Label, SurfaceHistorySpec] = {}
    rows: list[dict[str, str | float | bool | None]] = Field(
        default=[], description="Records such as `{date, curve, tenor, value}`, or `{date, 1Y, 2Y}`."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [name for name in ("curves", "series", "surfaces", "rows") if getattr(self, name)]
        if len(given) != 1 or bool(self.dates) == bool(self.rows):
            raise ValueError("give dates with one of curves, series and surfaces; or give rows")
        if self.dates and self.kind not in (None, given[0]):
            raise ValueError(f"kind is {self.kind}, and the values are {given[0]}")
        return self

    def options(self) -> dict[str, Any]:
        """What it says that a query could say too."""
        options = self.stated() | self.model_dump(
            include={"name", "kind", "unit", "quote", "compounding", "currency"}, exclude_none=True
        )
        return options | (
            {} if self.rows else {"kind": "curves" if self.curves else "series" if self.series else "surfaces"}
        )


def _array(values: list[Any], shape: tuple[int, ...], place: str, axes: str) -> Stack:
    try:
        array = np.array(values, dtype=float)
    except ValueError:  # rows of unequal length
        array = np.empty(0)
    if array.shape != shape:
        raise InputError(f"{place} must be {' by '.join(map(str, shape))} values ({axes}).", pointer=place)
    if np.isnan(array).all():
        raise InputError(f"{place} has no values.", pointer=place)
    return array


def from_arrays(spec: DatasetSpec, options: ReadOptions) -> Dataset:
    dates, order, counts = np.unique(np.array(spec.dates, dtype="datetime64[D]"), return_index=True, return_counts=True)
    if dates.size < len(spec.dates):
        raise InputError(f"The date {dates[counts.argmax()]} is given {counts.max()} times.", pointer="/dates")
    arrays, scale = {}, 1 / PER_PERCENT[options.unit]
    for name, curve in spec.curves.items():
        rates = _array(
            curve.rates, (dates.size, len(curve.tenors)), pointer("curves", name, "rates"), "dates by tenors"
        )
        arrays[name] = rescaled(rates[:, np.argsort(curve.tenors)], scale)
    for name, values in spec.series.items():
        arrays[name] = _array(values, (dates.size,), pointer("series", name), "one for each date")
    for name, surface in spec.surfaces.items():
        shape = dates.size, len(surface.expiries), len(surface.columns)
        vols = _array(surface.vols, shape, pointer("surfaces", name, "vols"), "dates by expiries by tenors")
        arrays[name] = rescaled(vols[:, np.argsort(surface.expiries)][:, :, np.argsort(surface.columns)], scale)
    valued = np.logical_or.reduce([~np.isnan(array).reshape(dates.size, -1).all(axis=1) for array in arrays.values()])[
        order
    ]
    arrays = {name: array[order[valued]] for name, array in arrays.items()}
    return Dataset(
        options.kind,
        dates[valued],
        options.unit,
        {name: _curve(curve, arrays[name], options) for name, curve in spec.curves.items()},
        {name: arrays[name] for name in spec.series},
        {
            name: QuotedSurface(np.sort(one.expiries), np.sort(one.columns), arrays[name], one.tenors is None)
            for name, one in spec.surfaces.items()
        },
    )


def _curve(spec: CurveHistorySpec, values: Stack, options: ReadOptions) -> QuotedCurve:
    quote = spec.quote or options.quote
    if quote == "forward" or quote == "discount":
        raise InputError(f"quote={quote} is for files and `rows`. Send the values in one of those forms.")
    compounding = spec.compounding or options.compounding or ("semiannual" if quote == "par" else "continuous")
    if quote == "par":
        coupon_frequency(compounding)
    curve = QuotedCurve(np.sort(spec.tenors), values, quote, compounding, spec.currency or options.currency)
    terms = CurveTerms.model_construct(**options.stated() | spec.stated())
    return on_terms(curve, terms, spec.compounding or options.compounding)
