"""The whole market of a request, on its valuation date."""

from datetime import date
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import Currency, DatasetRef, Day, Label, Schema, pointer
from app.engine.market.curves import CurveSpec, build_curve, curve_doubts, curve_on
from app.engine.market.extrapolation import ExtrapolationSpec, extrapolated
from app.engine.market.fixings import AnyFixings, build_fixings
from app.engine.market.price_indices import AnyPriceIndex, build_price_index
from app.engine.market.surfaces import SurfaceSpec, SurfaceTerms, build_surface, surface_on, volatility_doubts
from app.readers.curve_terms import Recovery
from app.store.dataset import Dataset
from models.arrays import Dates, Stack
from models.errors import InputError, Notice
from models.market import Curve, Market
from models.pricing.indices import IndexName

_STALE_DAYS = 7  # how long the last quotes of a market that is shut still stand for it


class MarketSpec(Schema):
    """Inline curves, the curves of a dataset on one date, or both."""

    as_of: Day | None = Field(default=None, description="The valuation date. Default: the dataset's last.")
    curves: dict[Label, CurveSpec] = Field(default={}, max_length=1_000)
    surfaces: dict[Label, SurfaceSpec] = Field(default={}, max_length=100)
    dataset: DatasetRef | None = None
    more_datasets: list[DatasetRef] = Field(
        default=[],
        max_length=20,
        description="Further curves, CDS spreads or surfaces, taken on the same date; or histories of exchange rates, "
        "for historical shocks to replay.",
    )
    reporting_currency: Currency | None = Field(default=None, description="Needed for a book in several currencies.")
    fx: dict[Currency, Annotated[float, Field(ge=1e-12, le=1e12)]] = Field(
        default={}, description="Units of the reporting currency for one unit of each other: `EUR: 1.08` to report USD."
    )
    currencies: dict[Label, Currency] = Field(default={}, description="The currency of curves that state none.")
    recoveries_pct: dict[Label, Recovery] = Field(default={}, description="The recovery of datasets' CDS curves.")
    volatility_models: dict[Label, SurfaceTerms] = Field(
        default={}, description="How datasets' surfaces are quoted. Default: normal, by expiry and tenor."
    )
    fixings: dict[IndexName, AnyFixings] = Field(default={}, description="The past rates of each index.")
    price_indices: dict[Label, AnyPriceIndex] = Field(default={}, max_length=100, description="For inflation bonds.")
    extrapolation: dict[Label, ExtrapolationSpec] = Field(
        default={}, max_length=100, description="By curve: extend it to an ultimate forward rate, as Solvency II does."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.dataset is None and not (self.curves and self.as_of):
            raise ValueError("a market needs either a dataset, or as_of and curves")
        if self.fx and self.reporting_currency is None:
            raise ValueError("fx needs reporting_currency, the currency that its rates convert to")
        if self.reporting_currency and self.fx.get(self.reporting_currency, 1) != 1:
            raise ValueError(f"fx gives the reporting currency {self.reporting_currency} a rate other than 1")
        return self


def build_market(spec: MarketSpec, context: Context) -> Market:
    as_of, curves, surfaces = spec.as_of, dict(spec.curves), dict(spec.surfaces)
    for reference in ([spec.dataset] if spec.dataset else []) + spec.more_datasets:
        kind = "curves" if reference == spec.dataset else context.workspace.get("datasets", reference).kind
        if kind == "series":
            continue
        dataset = context.dataset(reference, "surfaces" if kind == "surfaces" else "curves")
        if reference == spec.dataset:
            as_of = _valuation_date(dataset, as_of)
        assert as_of is not None
        for name in (dataset.curves.keys() & curves.keys()) | (dataset.surfaces.keys() & surfaces.keys()):
            raise InputError(f"The market gets {name!r} from two places. Give each curve and surface its own name.")
        for name, quoted in dataset.curves.items():
            if (row := _latest(name, dataset.dates, quoted.values, as_of, context)) is not None:
                curves[name] = curve_on(name, quoted, row, spec.recoveries_pct.get(name), context)
        for name, surface in dataset.surfaces.items():
            if (row := _latest(name, dataset.dates, surface.values, as_of, context)) is not None:
                surfaces[name] = surface_on(name, surface, row, spec.volatility_models.get(name), context)
    assert as_of is not None
    from_datasets = {name for name, curve in curves.items() if curve.quote == "cds" and name not in spec.curves}
    for field, given, known in (
        ("currencies", spec.currencies.keys(), curves.keys()),
        ("recoveries_pct", spec.recoveries_pct.keys(), from_datasets),
        ("volatility_models", spec.volatility_models.keys(), surfaces.keys() - spec.surfaces.keys()),
    ):
        for name in sorted(given - known):
            raise InputError(f"{field} names {name!r}, and applies to: {', '.join(sorted(known)) or 'nothing here'}.")

    built: dict[str, Curve] = {}
    for name in sorted(curves, key=lambda name: curves[name].discount_curve is not None):
        context.limit(len(curves[name].tenors), f"grid points for curve {name!r}", "grid_points")
        try:
            built[name] = build_curve(curves[name], as_of, built, spec.currencies.get(name))
        except InputError as error:
            place = pointer("market", "curves", name) if name in spec.curves else "/market/dataset"
            raise InputError(f"Curve {name!r}: {error}", pointer=place) from error
        context.warn(*curve_doubts(curves[name], inline=name in spec.curves), about=f"Curve {name!r}")
    built_surfaces = {name: build_surface(surface) for name, surface in surfaces.items()}
    for name, one in built_surfaces.items():
        context.warn(*volatility_doubts(one.vols, one.model), about=f"Surface {name!r}")
    market = Market(
        as_of,
        {name: built[name] for name in curves},
        built_surfaces,
        spec.reporting_currency,
        spec.fx,
        fixings={index: build_fixings(index, given, as_of, context) for index, given in spec.fixings.items()},
        datasets=tuple(spec.more_datasets),
        price_indices={name: build_price_index(name, given, context) for name, given in spec.price_indices.items()},
        source=spec.dataset,
    )
    if not spec.extrapolation:
        return market
    par_quoted = [name for name, curve in curves.items() if curve.quote in ("par", "swap")]
    return extrapolated(market, spec.extrapolation, par_quoted, context)


def _valuation_date(dataset: Dataset, as_of: date | None) -> date:
    if as_of is None:
        return dataset.dates[-1].item()
    after = int(np.searchsorted(dataset.dates, np.datetime64(as_of)))
    if after == dataset.dates.size or dataset.dates[after] != np.datetime64(as_of):
        nearest = " or ".join(str(day) for day in dataset.dates[max(after - 1, 0) : after + 1])
        raise InputError(f"The dataset has no values on {as_of}. The nearest is {nearest}.", pointer="/market/as_of")
    return as_of


def _latest(name: str, dates: Dates, values: Stack, as_of: date, context: Context) -> int | None:
    """The row that stands for `as_of`."""
    today = np.datetime64(as_of)
    for row in reversed(range(*np.searchsorted(dates, [today - _STALE_DAYS, today + 1]))):
        if not np.isnan(values[row]).all():
            if dates[row] != today:
                context.warn(
                    Notice("stale_quotes", f"{name!r} has no quotes on {as_of}; those of {dates[row]} are used.")
                )
            return row
    context.warn(Notice("left_out", f"{name!r} has no quotes in the week to {as_of}, and is not in the market."))
    return None
