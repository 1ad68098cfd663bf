"""Measuring a dataset's changes over windows, for every shock that is drawn from history."""

from copy import copy
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.factor_models import DECAYS_TEXT, Decays, factor_model
from app.engine.fields import Horizon, Percent, Sampled
from app.kinds.shocks.replay.companions import companions, if_possible
from app.kinds.shocks.replay.shifts import Shifts
from app.kinds.shocks.replay.sources import Replaying, main_histories, shared_dates
from models.arrays import PERCENT, Dates
from models.curves.quotes import QuoteHistory
from models.errors import InputError, Notice
from models.factors.loadings import FactorModel, ModelName
from models.factors.static import check_support, richest_model
from models.market import Market
from models.shocks import historical
from models.shocks.constraints_history import floored_differences
from models.shocks.historical import Changes
from models.shocks.scenarios import Move
from models.shocks.windows import Windows, windows

Method: TypeAlias = Literal["factor", "absolute", "relative"]


def check_method(method: str, model: ModelName | None, decay: Decays | None, displacement_pct: float) -> None:
    if method != "factor" and (model or decay):
        raise ValueError(f"model and decay belong to the factor method, not to {method}")
    if decay is not None and model is None:
        raise ValueError("a decay needs its model")
    if method != "relative" and displacement_pct:
        raise ValueError("displacement_pct belongs to the relative method")


class HistoryShock(Replaying):
    """Curves are matched to the dataset's by name."""

    horizon: Horizon | None = Field(
        default=None,
        description="A number of observations, or a calendar span such as `2W` or `6M`: every such window between "
        "`start` and `end`. Without it, the one episode from `start` to `end`.",
    )
    step: int = Field(default=1, ge=1, le=100_000, description="Keep every n-th window, counting back from the last.")
    window: int | None = Field(
        default=None, ge=1, le=100_000, description="Keep only so many last windows, up to `end` or else to `as_of`."
    )
    method: Literal["auto", "factor", "absolute", "relative"] = Field(
        default="auto",
        description="Replay the change of each rate (`absolute`), of each in proportion, or of fitted factors. "
        "`auto` is `absolute`, or `factor` if there is a `model` or a `fit_floor_pct`.",
    )
    model: ModelName | None = Field(default=None, description="For `factor`. Default: the richest that fits.")
    decay: Decays | None = Field(default=None, description=DECAYS_TEXT)
    fit_floor_pct: Percent | None = Field(
        default=None, description="Fit history's factors so that no fitted rate is below this, unless it was quoted so."
    )
    displacement_pct: Percent = Field(
        default=0, description="For `relative`: added to rates before taking ratios, to allow for negative ones."
    )
    rescale: bool = Field(default=False, description="Scale each change by today's volatility over that at its start.")
    rescale_persistence: float = Field(default=0.94, ge=0.5, lt=1, description="The weight on yesterday's variance.")

    @property
    def replays(self) -> Method:
        if self.method != "auto":
            return self.method
        return "factor" if self.model or self.fit_floor_pct is not None else "absolute"

    def whole(self) -> Self:
        """The same shock, with nothing smoothed away."""
        if self.replays != "factor":
            return self
        return self.model_copy(update={"method": "absolute", "model": None, "decay": None, "fit_floor_pct": None})

    def until(self, market: Market) -> date | None:
        return self.end or (market.as_of if self.window else None)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.horizon is None and (self.start is None or self.end is None):
            raise ValueError("give a horizon, or both start and end for one episode")
        if self.decay is not None and self.model is None:
            raise ValueError("a decay needs its model")
        check_method(self.replays, self.model, self.decay, self.displacement_pct)
        self.refuse_idle("fit_floor_pct", "the factor method", self.replays == "factor")
        self.refuse_idle("rescale_persistence", "rescale", self.rescale)
        self.refuse_idle("window", "a horizon", self.horizon)
        return self


@dataclass(frozen=True)
class Measured:
    """The same windows of several curves, each under its name in the market."""

    windows: Windows
    histories: dict[str, QuoteHistory]
    changes: dict[str, Changes]
    models: dict[str, FactorModel]  # empty unless the method is `factor`


def _episode(dates: Dates, start: date, end: date, context: Context) -> Windows:
    if dates.size < 2:
        raise InputError(f"The curves share {dates.size} dates from {start} to {end}, and an episode needs two.")
    if (dates[0].item(), dates[-1].item()) != (start, end):
        message = (
            f"The curves are not all quoted on {start} and {end}; the episode runs from {dates[0]} to {dates[-1]}."
        )
        context.warn(Notice("episode_moved", message))
    return Windows(dates[:1], dates[-1:])


def plan(
    shock: HistoryShock, market: Market, context: Context
) -> tuple[Windows, dict[str, QuoteHistory], dict[str, FactorModel]]:
    """The quick part, which can vet a request: curves, their models, and the windows that all of them have."""
    histories = main_histories(shock, market, shock.until(market), context)
    models = {}
    for name, history in histories.items() if shock.replays == "factor" else ():
        usual = int(np.median((~np.isnan(history.quotes.rates)).sum(axis=1)))
        try:
            models[name] = factor_model(shock.model or richest_model(usual), shock.decay)
            check_support(models[name].name, history.quotes.rates)
        except InputError as error:
            raise InputError(f"Curve {name!r}: {error} The absolute method takes any number of tenors.") from error
    dates = shared_dates(histories, context)
    if shock.horizon is None:
        assert shock.start is not None and shock.end is not None
        return _episode(dates, shock.start, shock.end, context), histories, models
    found, notices = windows(dates, shock.horizon)
    context.warn(*notices)
    found = found.take(slice((len(found) - 1) % shock.step, None, shock.step)).take(slice(-(shock.window or 0), None))
    if shock.window and len(found) < shock.window:
        context.warn(Notice("short_history", f"The history holds only {len(found)} of the {shock.window} windows."))
    context.admit(
        len(found), sum(market.curves[name].tenors.size + one.quotes.tenors.size for name, one in histories.items())
    )
    return found, histories, models


def check(shock: HistoryShock, market: Market, context: Context) -> None:
    plan(shock, market, context)
    companions(shock, market, None, context)


def aside(context: Context) -> Context:
    """For side calculations, whose warnings would speak of scenarios that the user never sees."""
    quiet = copy(context)
    quiet.notices = []
    return quiet


def measure(shock: HistoryShock, market: Market, context: Context) -> Measured:
    found, histories, models = plan(shock, market, context)
    changes = {name: historical.measure(history, found) for name, history in histories.items()}
    needed = {name: len(models[name].factors) if models else 1 for name in changes}
    usable = np.logical_and.reduce([one.counts >= needed[name] for name, one in changes.items()])
    if not usable.any():
        raise InputError(
            "No window has enough tenors quoted at both ends. Choose a smaller model or the absolute method."
        )
    if not usable.all():
        message = (
            f"{(~usable).sum()} windows, the first from {found.starts[~usable][0]}, have too few tenors quoted "
            "at both ends and are left out."
        )
        context.warn(Notice("windows_dropped", message))
        rows = np.flatnonzero(usable)
        found, changes = found.take(rows), {name: one.take(rows) for name, one in changes.items()}
    for name, one in changes.items():
        context.warn(*historical.gap_notices(one.counts < one.tenors.size), about=f"Curve {name!r}")
    if later := int((found.ends > np.datetime64(market.as_of)).sum()):
        message = f"{later} windows end after the valuation date, {market.as_of}. Set `end` to leave them out."
        context.warn(Notice("look_ahead", message))
    return Measured(found, histories, changes, models)


def moves(shock: HistoryShock, measured: Measured, market: Market, context: Context) -> dict[str, Move]:
    """Each window's change, put on today's curves."""
    result = {}
    for name, changes in measured.changes.items():
        try:
            if shock.fit_floor_pct is not None:
                changes, notices = floored_differences(changes, measured.models[name], shock.fit_floor_pct * PERCENT)
                context.warn(*notices, about=f"Curve {name!r}")
            if shock.replays == "factor":
                move = historical.factor_move(changes, measured.models[name], market.curves[name])
            elif shock.replays == "absolute":
                move = historical.absolute_move(changes)
            else:
                move = historical.relative_move(changes, market.curves[name], shock.displacement_pct * PERCENT)
            if shock.rescale:
                # Today's volatility comes from the whole dataset, wherever the windows end.
                source, whole = measured.histories[name].name, Sampled(dataset=shock.dataset)
                history = context.quotes(whole, [source], credit=None)[source].quotes
                today = np.datetime64(market.as_of)
                if today - history.dates[-1] > np.timedelta64(31, "D"):
                    message = f"its history ends on {history.dates[-1]}, so the volatility of then stands for today's."
                    context.warn(Notice("stale_quotes", message), about=f"Curve {name!r}")
                ratios = historical.volatility_ratios(history, changes.windows.starts, today, shock.rescale_persistence)
                move = replace(move, shifts=move.shifts * ratios[:, None])
        except InputError as error:
            raise InputError(f"Curve {name!r}: {error}") from error
        result[name] = move
    return result


def replay(shock: HistoryShock, market: Market, context: Context) -> tuple[Measured, Shifts]:
    """Every window's change of the dataset's curves, and of whatever else has a history."""
    measured = measure(shock, market, context)
    shifts = Shifts(moves(shock, measured, market, context))
    for companion in companions(shock, market, shock.until(market) if shock.horizon else None, context):
        with if_possible(shock, companion, context):
            if alignment := companion.aligned(measured.windows, context, episode=shock.horizon is None):
                changes = companion.measure(alignment.windows)
                if shock.rescale:
                    changes *= companion.size_ratios(alignment, market, (shock.rescale_persistence,))[:, None]
                shifts = companion.added(shifts, alignment, changes)
    return measured, shifts
