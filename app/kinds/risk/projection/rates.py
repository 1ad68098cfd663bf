"""Paths that state one curve's rates: a table, and the New York 7."""

from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import UNITS, DatasetRef, DayOrTenor, Label, Labels, Sampled, Tenors
from app.kinds.risk.projection.setting import Named, Setting
from app.store.dataset import Unit
from models.arrays import PERCENT, Matrix, Vector
from models.curves.compounding import PERIODS_PER_YEAR, Compounding, from_continuous, to_continuous
from models.curves.interpolation import interpolate
from models.curves.tenors import to_label
from models.errors import InputError, Notice
from models.market import Market
from models.pricing.dates import DAYS_PER_YEAR, is_month_end, month_of
from models.projection import routes
from models.projection.paths import DAY, Routes
from models.shocks.scenarios import Move, Scenarios

_FED_TENORS = [0.25, 5.0, 10.0]
_INSTANT = 1e-6  # years in which a rate jumps
_NEAR = 4 * DAY  # a tenor in years and the same tenor on a calendar differ by a few days


class _OneCurve(Named):
    curve: Label | None = Field(default=None, description="The curve whose rates these are. Default: the only one.")
    curves: Labels | None = Field(
        default=None, description="Those that take its move and keep their spreads. Default: all in its currency."
    )

    def stated(self, market: Market) -> str:
        names = [name for name, curve in market.curves.items() if not curve.is_credit]
        if self.curve is None and len(names) != 1:
            raise InputError(f"Set `curve` to the one whose rates the path states: {', '.join(names)}.")
        market.rate_curve(name := self.curve or names[0])
        return name

    def moving(self, market: Market, move: Move) -> Scenarios:
        own = self.stated(market)
        currency = market.curves[own].currency
        alike = [name for name, one in market.curves.items() if not one.is_credit and one.currency == currency]
        for name in self.curves or ():
            market.rate_curve(name)
        return Scenarios([""] * len(move.shifts), dict.fromkeys([own, *(self.curves or alike)], move))


class TablePath(_OneCurve):
    """Rates by date: a stored dataset, such as the Federal Reserve's scenario file as it is downloaded, or inline."""

    kind: Literal["table"]
    dataset: DatasetRef | None = None
    source: Label | None = Field(default=None, description="The dataset's curve. Default: its only one, or `curve`.")
    dates: list[DayOrTenor] | None = Field(
        default=None, min_length=1, max_length=20_000, description="Dates, or tenors from the valuation date."
    )
    tenors: Annotated[Tenors, Field(max_length=200)] | None = None
    rates: list[list[float | None]] | None = Field(default=None, description="A row for each date.")
    unit: Unit | None = None
    quote: Literal["zero", "par"] = Field(default="zero", description="Of inline rates.")
    compounding: Compounding | None = Field(
        default=None, description="Of inline zero rates (default: continuous), or par yields (default: semiannual)."
    )
    values: Literal["levels", "changes"] = Field(default="levels", description="Changes are from today's rates.")
    averages: bool | None = Field(
        default=None,
        description="Each row holds over the period that ends on its date; otherwise rates run straight from row to "
        "row. Default: only for a table of the Federal Reserve's shape.",
    )
    from_today: bool = Field(default=False, description="Move its dates, so that its first period begins today.")
    hold_last: bool = Field(default=False, description="Keep the last row up to the horizon.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        inline = [self.dates, self.tenors, self.rates, self.unit]
        if inline.count(None) != (len(inline) if self.dataset else 0):
            raise ValueError("give either a dataset, or dates, tenors, rates and unit")
        self.refuse_idle("source", "a dataset", self.dataset)
        for name in ("quote", "compounding"):
            self.refuse_idle(name, "inline rates", not self.dataset)
        if self.quote == "par" and self.compounding in ("continuous", "simple"):
            raise ValueError("a par yield's compounding is how often its bond pays")
        dates, tenors = self.dates or [], self.tenors or []
        if len(self.rates or ()) != len(dates) or any(len(row) != len(tenors) for row in self.rates or ()):
            raise ValueError(f"rates needs {len(dates)} rows (dates) of {len(tenors)} values (tenors)")
        return self

    def _read(self, setting: Setting) -> tuple[Vector, Vector, Matrix, bool, Compounding]:
        """Times, tenors, rates as decimals with NaN for a hole, whether they are par yields, and their compounding."""
        as_of = setting.market.as_of
        if self.dataset is None:
            assert self.dates and self.tenors and self.unit
            times = [(one - as_of).days / DAYS_PER_YEAR if isinstance(one, date) else one for one in self.dates]
            order, par = np.argsort(self.tenors), self.quote == "par"
            rates = np.array(self.rates, dtype=float)[:, order] * UNITS[self.unit]
            usual: Compounding = "semiannual" if par else "continuous"
            return np.array(times), np.array(self.tenors)[order], rates, par, self.compounding or usual
        names = list(setting.context.dataset(self.dataset, "curves").curves)
        source = self.source or (names[0] if len(names) == 1 else self.stated(setting.market))
        history = setting.context.quotes(Sampled.model_construct(dataset=self.dataset), [source])[source]
        quotes = history.quotes
        years = (quotes.dates - np.datetime64(as_of)).astype(float) / DAYS_PER_YEAR
        return years, quotes.tenors, quotes.rates, history.par, history.compounding

    def _times(self, times: Vector, tenors: Vector, rates: Matrix, setting: Setting) -> tuple[Vector, bool]:
        """The rows' times once they are checked, and whether the rows are averages."""
        dates = np.datetime64(setting.market.as_of) + np.rint(times * DAYS_PER_YEAR).astype(np.int64)
        if (np.diff(times) <= 0).any():
            raise InputError(f"Its dates must rise, and {dates[1:][np.diff(times) <= 0][0]} does not.")
        for row, column in np.argwhere(np.isnan(rates))[:1]:
            raise InputError(f"It has a hole: there is no {to_label(tenors[column])} rate on {dates[row]}.")
        if self.dataset and (hole := routes.first_hole(dates)) is not None:
            raise InputError(f"It has a hole: there is no row between {dates[hole]} and {dates[hole + 1]}.")
        if not -1 < rates.min() <= rates.max() <= 10:
            raise InputError("Its rates are not all between -100% and 1000%. Check the unit.")
        days = dates.astype(np.int64)
        quarterly = bool((is_month_end(days) & (month_of(days) % 3 == 2)).all()) and dates.size > 1
        federal = self.dataset is not None and quarterly and tenors.tolist() == _FED_TENORS
        if federal and self.averages is None:
            message = "The table has the Federal Reserve's shape, so each row is held over its quarter, as an average."
            setting.context.warn(Notice("averages_assumed", message))
        if self.from_today:
            if times.size < 2:
                raise InputError("from_today needs two rows, to know how long the first period is.")
            times = times - times[0] + (0.25 if quarterly else times[1] - times[0])
        elif times[0] < 0:
            raise InputError(
                f"It begins on {dates[0]}, before the valuation date, {setting.market.as_of}. Set from_today to move "
                "its dates, or value the book on an earlier date."
            )
        elif federal and times[0] > 0.25 + 2 * _NEAR:
            raise InputError(
                f"It has a hole: its first quarter ends on {dates[0]}, and the valuation date is "
                f"{setting.market.as_of}. Set from_today to move its dates, or value the book on a later date."
            )
        if times[-1] < setting.horizon - _NEAR and not self.hold_last:
            raise InputError(
                f"It covers {times[-1]:.2f} years, and the horizon is {setting.horizon:.2f}. Add rows, shorten the "
                "horizon, or set hold_last."
            )
        return times, federal if self.averages is None else self.averages

    def routes(self, setting: Setting) -> Routes:
        curve = setting.market.curves[self.stated(setting.market)]
        times, tenors, rates, par, compounding = self._read(setting)
        times, averages = self._times(times, tenors, rates, setting)
        if self.dataset and averages and not par and tenors.tolist() == _FED_TENORS:
            message = "The Federal Reserve's rates are par yields, and these were stored as zero rates. Set quote=par."
            setting.context.warn(Notice("quote_suspect", message))
        count = min(int(times.searchsorted(setting.horizon + _NEAR)) + 1, times.size)
        times, rates, grid = times[:count], rates[:count], routes.grid_for(curve, tenors)
        if self.dataset is None and np.abs(rates).max() > 60 * PERCENT:
            message = f"Read in {self.unit}, the table's rates reach {np.abs(rates).max():.0%}. Check the unit."
            setting.context.warn(Notice("suspect_unit", message))
        if self.values == "changes":
            change = interpolate(tenors, rates, grid)
            if not par and compounding != "continuous":
                change = to_continuous(grid, from_continuous(grid, curve.at(grid), compounding) + change, compounding)
                change -= curve.at(grid)
            move = (
                routes.par_move(curve, grid, _frequency(compounding), lambda _: change) if par else Move(grid, change)
            )
        elif par:
            move = routes.par_move(curve, grid, _frequency(compounding), routes.to_levels(grid, tenors, rates))
        else:
            move = Move(tenors, to_continuous(tenors, rates, compounding) - curve.at(tenors))
        shifts = move.shifts
        if averages:
            begins = np.append(0.0, times[:-1] + _INSTANT)
            times, shifts = np.column_stack([begins, np.maximum(times, _INSTANT / 2)]).ravel(), shifts.repeat(2, axis=0)
        elif times[0] > 0:
            times, shifts = np.append(0.0, times), np.pad(shifts, ((1, 0), (0, 0)))
        name = self.dataset and setting.context.workspace.get("datasets", self.dataset).name
        return Routes(self.names([name or "table"]), times, self.moving(setting.market, Move(move.tenors, shifts)))

    @property
    def observed(self) -> bool:
        return True


def _frequency(compounding: Compounding) -> int:
    return PERIODS_PER_YEAR.get(compounding, 2)


class NewYorkPath(_OneCurve):
    """New York's seven scenarios for insurers' cash-flow testing, on semiannual par yields."""

    kind: Literal["new_york_7"]
    curve: Label | None = Field(
        default=None, description="The one whose yields set the floors. Default: each curve moves on its own yields."
    )
    shifts: Literal["parallel", "proportional"] = Field(
        default="parallel", description="Proportional shifts scale with each yield over the five-year one."
    )
    floors: bool = Field(
        default=True,
        description="No yield falls by more than half the five-year one, or below zero; if proportional, by half.",
    )
    modified: bool = Field(default=False, description="Add the three modified falls of New York's yearly letter.")

    def _move(self, name: str, times: Vector, setting: Setting) -> Move:
        curve = setting.market.rate_curve(name)
        grid, proportional = routes.grid_for(curve, np.empty(0)), self.shifts == "proportional"

        def change(start: Vector) -> Matrix:
            five_year = float(np.interp(5.0, grid, start))
            if proportional and start.min() <= 0:
                raise InputError("Proportional shifts need yields above zero. Use parallel ones.")
            changes = routes.new_york_changes(times, start, five_year, proportional=proportional, floored=self.floors)
            free = routes.new_york_changes(times, start, five_year, proportional=proportional, floored=False)
            if cut := [path for path, own in zip(routes.NEW_YORK_7, changes > free, strict=True) if own.any()]:
                message = f"New York's floor cuts the fall short in {', '.join(cut)}."
                setting.context.warn(Notice("floor_applied", message), about=f"Curve {name!r}")
            if self.modified:
                changes = np.vstack([changes, routes.modified_falls(times, start)])
            return changes.reshape(-1, grid.size)

        return routes.par_move(curve, grid, 2, change)

    def routes(self, setting: Setting) -> Routes:
        market, labels = setting.market, [*routes.NEW_YORK_7, *routes.NEW_YORK_MODIFIED * self.modified]
        times = np.arange(min(np.ceil(12 * setting.horizon), 120) + 1) / 12
        names = self.curves or [name for name, curve in market.curves.items() if not curve.is_credit]
        if self.curve or not names:
            moves = self.moving(market, self._move(self.stated(market), times, setting))
        else:
            own = {name: self._move(name, times, setting) for name in names}
            moves = Scenarios([""] * (len(labels) * times.size), own)
        return Routes(self.names(labels), times, moves)

    @property
    def observed(self) -> bool:
        return True
