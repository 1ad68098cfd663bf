"""The kinds of path that a projection takes."""

from datetime import date, timedelta
from functools import reduce
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from app.engine.fields import DatasetRef, Day, Label, Labels, Sampled, Tenor
from app.engine.projection import Steps
from app.engine.scenarios.generation import AnyShock, check_shocks, draws, generate
from app.kinds.factors.dynamic import simulated
from app.kinds.factors.dynamic.simulated import SimulatedShock
from app.kinds.risk.projection.rates import NewYorkPath, TablePath
from app.kinds.risk.projection.setting import Named, Setting
from models.curves.history import History
from models.curves.tenors import to_label
from models.errors import InputError, Notice
from models.pricing.dates import DAYS_PER_YEAR
from models.projection.paths import Routes
from models.projection.routes import first_hole
from models.shocks.scenarios import Move, Scenarios

_NEAR_DAYS = 7  # by which a market that is shut may miss a date


class ShockPath(Named):
    """One path for each scenario of any shock, on top of the base path."""

    kind: Literal["shock"]
    shock: AnyShock
    over: Tenor | None = Field(default=None, description="The move builds up evenly over this time. Default: at once.")

    def check(self, setting: Setting) -> None:
        try:
            check_shocks([self.shock], setting.market, setting.context)
        except InputError as error:
            error.pointer = (error.pointer or "").replace("/shocks/0", "/shock", 1)
            raise

    def routes(self, setting: Setting) -> Routes:
        scenarios = generate(self.shock, setting.market, setting.context).scenarios
        ramp = f" over {to_label(self.over)}" if self.over else ""
        names = self.names([name + ramp * (self.name is None) for name in scenarios.names])
        return Routes(names, np.zeros(1), scenarios, setting.forwards, self.over or 0.0)

    @property
    def drawn(self) -> bool:
        return draws(self.shock)


class HistoricalPath(Named):
    """What the curves did from a date on, day by day, added to today's. Curves are matched to the dataset's by name."""

    kind: Literal["historical"]
    dataset: DatasetRef
    start: Day = Field(description="The date that stands for today.")
    end: Day | None = Field(default=None, description="Rates stay as they then are. Default: it runs to the horizon.")
    curves: Labels | None = Field(default=None, description="The curves that move. Default: all that it has.")
    sources: dict[Label, Label] = Field(
        default={}, description='The dataset\'s curve for a market curve of another name, as in `{"SOFR": "UST"}`.'
    )

    def _sources(self, setting: Setting) -> dict[str, str]:
        market, quoted = setting.market, setting.context.dataset(self.dataset, "curves").curves
        for name in (*self.sources, *(self.curves or ())):
            market.curve(name)
        wanted = {name: self.sources.get(name, name) for name in self.curves or market.curves}
        if list(quoted) == ["default"] and len(wanted) == 1 and not self.sources:
            wanted = dict.fromkeys(wanted, "default")
        lacking = [name for name, source in wanted.items() if source not in quoted]
        if lacking and (self.curves or len(lacking) == len(wanted) or self.sources.keys() & lacking):
            raise InputError(
                f"The dataset has no history for {', '.join(map(repr, lacking))}. Its curves are: {', '.join(quoted)}. "
                "Use the same names, or match them in `sources`."
            )
        return {name: source for name, source in wanted.items() if name not in lacking}

    def _episode(self, name: str, source: str, setting: Setting) -> History:
        """On the tenors that are quoted at the start, with the odd missing quote taken between its neighbours."""
        context, horizon = setting.context, timedelta(round(setting.horizon * DAYS_PER_YEAR))
        last = min(self.end or date.max, self.start + horizon)
        if last <= self.start:
            raise InputError(f"Its end, {self.end}, is not after its start, {self.start}.")
        sample = Sampled.model_construct(dataset=self.dataset, start=self.start, end=last)
        history = context.histories(sample, [source], credit=setting.market.curves[name].is_credit)[source]
        dates = history.dates
        near = max(_NEAR_DAYS, int(np.median(np.diff(dates).astype(int))) if dates.size > 1 else 0)
        if (dates[0].item() - self.start).days > near or (last - dates[-1].item()).days > near:
            raise InputError(
                f"It needs {source!r} from {self.start} to {last}, and has it from {dates[0]} to {dates[-1]}. Choose "
                "another start, or set `end` to hold rates from then."
            )
        if (hole := first_hole(dates)) is not None:
            raise InputError(f"{source!r} has a hole: there is no curve between {dates[hole]} and {dates[hole + 1]}.")
        if dates[0].item() != self.start:
            message = f"{source!r} is not quoted on {self.start}; the episode runs from {dates[0]}."
            context.warn(Notice("episode_moved", message))
        changes = history.rates - history.rates[0]
        if not (seen := ~np.isnan(changes)).any(axis=1).all():
            raise InputError(f"On {dates[~seen.any(axis=1)][0]}, {source!r} has none of the tenors of {dates[0]}.")
        for row in np.flatnonzero(~seen.all(axis=1)):
            changes[row] = np.interp(history.tenors, history.tenors[seen[row]], changes[row, seen[row]])
        if partial := int((~seen[:, seen[0]]).any(axis=1).sum()):
            message = f"{source!r} lacks some tenors on {partial} dates, where they change as their neighbours do."
            context.warn(Notice("missing_tenors", message))
        return History(dates, history.tenors, changes)

    def routes(self, setting: Setting) -> Routes:
        episodes = {name: self._episode(name, source, setting) for name, source in self._sources(setting).items()}
        dates = reduce(np.union1d, [one.dates for one in episodes.values()])
        moves = {
            name: Move(one.tenors, one.rates[np.maximum(one.dates.searchsorted(dates, side="right") - 1, 0)])
            for name, one in episodes.items()
        }
        times = (dates - dates[0]).astype(float) / DAYS_PER_YEAR
        return Routes(self.names([f"from {self.start}"]), times, Scenarios([""] * dates.size, moves))

    @property
    def observed(self) -> bool:
        return True


class SimulatedPath(SimulatedShock):
    """The whole paths of a `dns` fit, as the `simulated` shock draws them, added to today's curves."""

    horizon: None = Field(default=None, description="It is the projection's.")  # type: ignore[assignment]
    paths: int = Field(default=200, ge=1, le=10_000)

    def _shock(self, setting: Setting) -> SimulatedShock:
        if given := self.options():
            raise InputError(f"A simulated path does not take {' or '.join(given)}.")
        return self.model_copy(update={"horizon": f"{round(setting.horizon * DAYS_PER_YEAR)}D"})

    def check(self, setting: Setting) -> None:
        check_shocks([self._shock(setting)], setting.market, setting.context)

    def routes(self, setting: Setting) -> Routes:
        """Drawn at the end of each month and of each step."""
        monthly = Steps.monthly(setting.market.as_of, int(12 * setting.horizon) + 1).times
        times = np.union1d(monthly[monthly < setting.horizon], setting.steps.times)[1:]
        drawn = simulated.trajectories(self._shock(setting), setting.market, setting.context, times)
        moves = {}
        for name, move in drawn.items():
            shifts = np.pad(move.shifts.reshape(self.paths, times.size, -1), ((0, 0), (1, 0), (0, 0)))
            moves[name] = Move(move.tenors, shifts.reshape(-1, move.tenors.size))
        names = self.names([f"path {path}" for path in range(1, self.paths + 1)])
        return Routes(names, np.append(0.0, times), Scenarios([""] * (self.paths * (times.size + 1)), moves))

    @property
    def drawn(self) -> bool:
        return True

    @property
    def observed(self) -> bool:
        return True


AnyPath: TypeAlias = Annotated[
    ShockPath | TablePath | NewYorkPath | HistoricalPath | SimulatedPath, Field(discriminator="kind")
]
