"""Surfaces, further curves and exchange rates, replayed over the windows of a shock's own dataset."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from app.engine.context import Context
from app.engine.fields import Sampled
from app.engine.scenarios.unshocked import Role, label
from app.kinds.shocks.replay import exchange_rates
from app.kinds.shocks.replay.shifts import Shifts
from app.kinds.shocks.replay.sources import Replaying, check_alike, further, main_sources, matched
from app.store.dataset import Dataset
from models.arrays import PERCENT, Dates, Matrix, Vector
from models.curves.history import between
from models.curves.quotes import QuoteHistory
from models.errors import InputError, Notice
from models.market import Market
from models.shocks import historical
from models.shocks.alignment import Alignment, align
from models.shocks.filtered import Measure, size_ratios
from models.shocks.scenarios import Move
from models.shocks.windows import Windows

_OTHER_MODEL = 8  # normal and lognormal volatilities differ by more than this factor, and two days' do not


@dataclass(frozen=True)
class Companion:
    role: Role
    name: str  # in the market
    dates: Dates
    measure: Measure  # whole changes over windows of those dates
    points: int
    tenors: Vector | None = None  # of a curve

    def __str__(self) -> str:
        return label(self.role, self.name)

    def aligned(self, windows: Windows, context: Context, *, episode: bool = False) -> Alignment | None:
        """None if its history covers none of the windows."""
        if self.dates.size < 2 or not (alignment := align(self.dates, windows, episode=episode)).covered.any():
            context.warn(Notice("history_too_short", f"The history of {self} covers no window, so it stays still."))
            return None
        context.limit(len(windows) * self.points, "scenarios × grid points", "scenario_points")
        if alignment.moved:
            own = alignment.windows
            how = f"from {own.starts[0]} to {own.ends[0]}" if episode else "between the nearest of those dates"
            scaled = ", scaled by the root of time" if (alignment.scales != 1).any() else ""
            message = (
                f"The history of {self} has a date every {alignment.pace:g} days. In {alignment.moved} of "
                f"{len(windows)} windows its change is that {how}{scaled}."
            )
            context.warn(Notice("coarser_history", message))
        return alignment

    def size_ratios(self, alignment: Alignment, market: Market, persistences: tuple[float, ...]) -> Vector:
        steps = self.measure(Windows(self.dates[:-1], self.dates[1:]))
        return size_ratios(self.dates, steps, alignment.windows.starts, np.datetime64(market.as_of), persistences)

    def added(self, shifts: Shifts, alignment: Alignment, changes: Matrix) -> Shifts:
        """It stays still in the windows that its history does not cover."""
        rows = np.zeros((alignment.covered.size, self.points))
        rows[alignment.covered] = changes * alignment.scales[:, None]
        if not alignment.covered.all():
            shifts = replace(shifts, still=shifts.still | {str(self): np.where(alignment.covered, 0.0, 1.0)[:, None]})
        if self.tenors is not None:
            return replace(shifts, moves=shifts.moves | {self.name: Move(self.tenors, rows)})
        if self.role == "surface":
            return replace(shifts, surfaces=shifts.surfaces | {self.name: rows})
        return replace(shifts, currencies=shifts.currencies | {self.name: rows})


def whole_changes(history: QuoteHistory, windows: Windows) -> Matrix:
    shifts = historical.absolute_move(historical.measure(history, windows)).shifts
    return _complete(shifts, windows, f"Curve {history.name!r}")


def _complete(changes: Matrix, windows: Windows, what: str) -> Matrix:
    if (empty := np.isnan(changes[:, 0])).any():
        raise InputError(
            f"{what} has no point that is quoted on both {windows.starts[empty][0]} and {windows.ends[empty][0]}. "
            "Fill the gap, or leave it out with `start`, `end` or `more_datasets`."
        )
    return changes


def _curve(name: str, source: str, sample: Sampled, context: Context) -> Companion:
    dataset = context.dataset(sample.dataset, "curves")
    if np.isnan(dataset.curves[source].values[between(dataset.dates, None, sample.end)]).all():
        return Companion("curve", name, dataset.dates[:0], lambda windows: np.empty((0, 0)), 0)
    history = context.quotes(sample, [source], credit=None)[source]
    dates, tenors = history.quotes.dates, history.quotes.tenors
    return Companion("curve", name, dates, lambda windows: whole_changes(history, windows), tenors.size, tenors)


def _surface(name: str, source: str, dataset: Dataset, end: date | None, market: Market) -> Companion:
    quoted, today = dataset.surfaces[source], market.surfaces[name]
    rows = between(dataset.dates, None, end)
    seen = np.flatnonzero(~np.isnan(quoted.values[rows]).all(axis=(1, 2)))
    dates = dataset.dates[seen]
    if quoted.by_strike and not today.by_strike:
        raise InputError(f"The market's surface {name!r} is by tenor, and its history is by strike.")
    if seen.size:
        nearest = seen[np.abs(dates - np.datetime64(market.as_of)).argmin()]
        then, now = np.nanmedian(quoted.values[nearest]) * PERCENT, np.median(today.vols)
        if min(then, now) > 0 and not 1 / _OTHER_MODEL < then / now < _OTHER_MODEL:
            raise InputError(
                f"Surface {name!r} is typically {now / PERCENT:.3g}% in the market and {then / PERCENT:.3g}% in its "
                "history. Give both in the same model and unit."
            )
    axes = quoted.expiries, quoted.tenors * (PERCENT if today.by_strike else 1)

    def measure(windows: Windows) -> Matrix:
        # Many windows share a change where the history is weekly.
        ends = np.searchsorted(dataset.dates, np.array([windows.starts, windows.ends]))
        distinct, places = np.unique(ends, axis=1, return_inverse=True)
        before, after = quoted.values[distinct] * PERCENT
        changes = historical.surface_changes(before, after, axes, (today.expiries, today.tenors))
        return _complete(changes.reshape(len(changes), -1)[places], windows, f"Surface {source!r}")

    return Companion("surface", name, dates, measure, today.vols.size)


def _currency(name: str, dates: Dates, values: Vector, end: date | None) -> Companion:
    def measure(windows: Windows) -> Matrix:
        return (values[np.searchsorted(dates, windows.ends)] - values[np.searchsorted(dates, windows.starts)])[:, None]

    return Companion("currency", name, dates[between(dates, None, end)], measure, 1)


def _held(
    shock: Replaying, reference: str, dataset: Dataset, market: Market, end: date | None, context: Context
) -> Iterator[Companion]:
    own = main_sources(shock, market, context)
    for name in shock.curves or market.curves:
        if name not in own and (source := shock.sources.get(name, name)) in dataset.curves:
            check_alike(name, source, dataset.curves[source], market, context)
            yield _curve(name, source, Sampled.model_construct(dataset=reference, end=end), context)
    for name, source in matched(market.surfaces, dataset.surfaces, shock.sources).items():
        yield _surface(name, source, dataset, end, market)
    if dataset.series:
        for name, (dates, values) in exchange_rates.log_values(dataset, market, shock.fx_base, context).items():
            yield _currency(name, dates, values, end)


@contextmanager
def if_possible(shock: Replaying, what: object, context: Context) -> Iterator[None]:
    """A history that the shock did not name, and that cannot be replayed, is no reason to refuse the shock."""
    try:
        yield
    except InputError as error:
        if shock.more_datasets is not None:
            raise
        context.warn(Notice("history_not_replayed", f"The market's {what} is not replayed. {error}"))


def companions(shock: Replaying, market: Market, end: date | None, context: Context) -> list[Companion]:
    """All that the market has and that the further datasets hold a history of, with nothing after `end`."""
    found: dict[str, Companion] = {}
    for record, dataset in further(shock, market, context):
        with if_possible(shock, record, context):
            held = list(_held(shock, record.id, dataset, market, end, context))
            if not held and shock.more_datasets is not None:
                names = ", ".join(list(dataset.curves or dataset.surfaces or dataset.series)[:20])
                raise InputError(
                    f"The {record} would move nothing: it holds {names}. Curves and surfaces are matched to the "
                    "market's by name or in `sources`, and exchange rates to the currencies of market.fx.",
                    pointer="/more_datasets",
                )
            for one in held:
                if found.setdefault(str(one), one) is not one:
                    raise InputError(f"Two datasets hold a history of {one}. Keep one.", pointer="/more_datasets")
    if shock.fx_base and not any(one.role == "currency" for one in found.values()):
        raise InputError("fx_base has no effect without a history of exchange rates.", pointer="/fx_base")
    for name in sorted(shock.sources.keys() - market.curves.keys()):
        if label("surface", name) not in found:
            raise InputError(f"No dataset holds the surface {shock.sources[name]!r}.", pointer="/sources")
    return list(found.values())
