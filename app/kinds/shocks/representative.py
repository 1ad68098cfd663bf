"""The `representative` shock: a history's changes in a few groups, each standing as one scenario."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Horizon, Result
from app.engine.kind import Generated, Priced, ShockKind
from app.kinds.shocks import history, smoothing
from app.kinds.shocks.historical import WindowDates
from app.kinds.shocks.replay.shifts import Shifts
from models.arrays import BP, Matrix, Vector
from models.errors import InputError, LimitError, Notice
from models.factors.loadings import FactorModel, ModelName
from models.factors.static import richest_model
from models.market import Market
from models.shocks.representative import Group, Grouping, Rarity, capture, group, tail_measures
from models.shocks.scenarios import Scenarios
from models.shocks.windows import Windows

_WELL_CAPTURED = 0.8
_MOST_FACTORS_AT_ONCE = 20

MostGroups: TypeAlias = Annotated[int, Field(ge=1, le=200, description="The finest partition within this is taken.")]
Reassignment: TypeAlias = Annotated[
    Literal["repeated", "once"],
    Field(description="`repeated` recovers true clusters. `once` also slices a connected cloud into large groups."),
]


class RepresentativeShock(history.HistoryShock):
    """The windows of `historical`, clustered by kurtosis projection pursuit over the factors of all the curves."""

    kind: Literal["representative"]
    horizon: Horizon
    max_clusters: MostGroups = 30
    reassignment: Reassignment = "repeated"
    scenario: Literal["median", "extreme", "both"] = Field(
        default="median", description="What stands for a group: its median, its most extreme member, or each."
    )
    tails: bool | None = Field(
        default=None,
        description="Add the windows in which each curve's level, slope and curvature rose and fell most. Default: "
        "yes, unless the groups stand as medians alone.",
    )


class Episode(Result):
    """Consecutive windows, from the start of the first to the end of the last."""

    start: date
    end: date
    windows: int


class ExtremeMember(Result):
    start: date
    end: date
    largest_shift_bp: float = Field(description="Over all tenors and curves, with its sign.")


class GroupDetails(WindowDates):
    group: int | None = Field(default=None, description="From 1, largest first.")
    stands_as: Literal["median", "extreme", "tail"] | None = None
    tail_of: list[str] | None = Field(default=None, description="What no window moved further, as in `UST 10Y up`.")
    members: int | None = Field(default=None, description="How many historical windows its group has.")
    frequency: float | None = Field(default=None, description="Their share of all windows.")
    rarity: Rarity | None = Field(
        default=None, description="`typical` from 5% of the windows, `extreme` with five members or fewer."
    )
    episodes: list[Episode] | None = Field(default=None, description="The dates of its members.")
    most_extreme: ExtremeMember | None = Field(default=None, description="Its largest member, by root mean square.")


class RepresentativeReport(Result):
    models: dict[str, ModelName] = Field(description="A curve with under three tenors is clustered on its rates.")
    observations: int
    members: list[int] = Field(description="Of each group.")
    threshold: float = Field(description="The gap, on the normal CDF's scale, that cut the projections; 1 if none did.")
    significant_gap: float = Field(description="Peña and Prieto's threshold: the smallest that is tried.")
    kurtosis: list[float] = Field(description="Of each projection: the maximising ones, then the minimising ones.")


class HistoricalWorst(Result):
    start: date
    end: date
    pnl: float


class CapturedLoss(Result):
    pnl: float = Field(description="Of the worst of them.")
    group: int
    share: float | None = Field(description="Of the worst historical loss; null if no window loses.")
    windows_worse: int = Field(description="How many historical windows lose more.")


class LossCapture(Result):
    """The portfolio under every window, with the shock's constraints and links, against the representatives."""

    worst_historical: HistoricalWorst
    scenarios: CapturedLoss = Field(description="The scenarios returned.")
    extremes: CapturedLoss = Field(description="The groups' most extreme members.")


@dataclass(frozen=True)
class Past:
    """Every window's changes."""

    measured: history.Measured
    shifts: Shifts


def replay(shock: RepresentativeShock, market: Market, context: Context) -> Past:
    return Past(*history.replay(shock, market, context))


def clustering_model(chosen: FactorModel | None, tenors: Vector) -> FactorModel | None:
    return chosen or (FactorModel.standard(richest_model(tenors.size)) if tenors.size >= 3 else None)


def basis_of(model: FactorModel | None, tenors: Vector) -> Matrix:
    return model.loadings(tenors) if model else np.eye(tenors.size)


def _describe(number: int, one: Group, windows: Windows, rates: list[Matrix]) -> dict[str, Any]:
    shifts = np.concatenate([curve[one.extreme] for curve in rates])
    return {
        "group": number,
        "members": one.members.size,
        "frequency": one.frequency,
        "rarity": one.rarity,
        "episodes": [
            {"start": str(windows.starts[first]), "end": str(windows.ends[last]), "windows": last - first + 1}
            for first, last in one.episodes
        ],
        "most_extreme": {
            "start": str(windows.starts[one.extreme]),
            "end": str(windows.ends[one.extreme]),
            "largest_shift_bp": float(shifts[np.abs(shifts).argmax()] / BP),
        },
    }


def _tails(shock: RepresentativeShock, past: Past, shown: Shifts, context: Context) -> dict[int, list[str]]:
    """The windows to add, with what each is the tail of. Groups are cut where the data thins, which misses a tail that
    thins slowly. Without `tails`, this warns of the one that the scenarios `shown` fall furthest short of."""
    wanted = shock.scenario != "median" if shock.tails is None else shock.tails
    reached, shortest = _measures(shown), (_WELL_CAPTURED, "")
    rows: dict[int, list[str]] = {}
    for name, values in _measures(past.shifts).items():
        for way, sign in (("up", 1), ("down", -1)):
            if (furthest := (sign * values).max()) > 0:
                rows.setdefault(int((sign * values).argmax()), []).append(f"{name} {way}")
                shortest = min(shortest, (max((sign * reached[name]).max() / furthest, 0.0), f"{name} {way}"))
    if not wanted and shortest[1]:
        message = (
            f"The scenarios leave out history's tails: they reach {shortest[0]:.0%} of the largest move of "
            f"{shortest[1]}. To set limits with them, set `tails` to true."
        )
        context.warn(Notice("tail_not_captured", message))
    return rows if wanted else {}


def _measures(shifts: Shifts) -> dict[str, Vector]:
    return {
        f"{name} {measure}": values
        for name, move in shifts.moves.items()
        for measure, values in tail_measures(move.tenors, move.shifts).items()
    } | {f"{name} level": rows.mean(axis=1) for name, rows in (*shifts.surfaces.items(), *shifts.currencies.items())}


def _scenarios(
    shock: RepresentativeShock, past: Past, grouping: Grouping, rates: list[Matrix], market: Market, context: Context
) -> Scenarios:
    windows = past.measured.windows
    groups = [_describe(number, one, windows, rates) for number, one in enumerate(grouping.groups, 1)]
    stands = [label for label in ("median", "extreme") if shock.scenario in (label, "both")]

    def standing(changes: Matrix) -> Matrix:
        return np.vstack(
            [grouping.medians(changes) if one == "median" else changes[grouping.extremes] for one in stands]
        )

    tails = _tails(shock, past, past.shifts.map(standing), context)

    def window(row: int) -> dict[str, Any]:
        return {"start": str(windows.starts[row]), "end": str(windows.ends[row]), "tail_of": tails.get(row)}

    rows = [
        one | {"stands_as": label} | (window(row) if label == "extreme" else {})
        for label in stands
        for one, row in zip(groups, grouping.extremes.tolist(), strict=True)
    ]
    names = [f"group {row['group']} {row['stands_as']}" for row in rows]
    added = [row for row in tails if "extreme" not in stands or row not in grouping.extremes]
    rows += [groups[grouping.partition.labels[row]] | {"stands_as": "tail"} | window(row) for row in added]
    names += [f"tail {tails[row][0]}" for row in added]
    shifts = past.shifts.map(lambda changes: np.vstack([standing(changes), changes[added]]))
    details = {key: [row.get(key) for row in rows] for key in rows[-1]}
    return shifts.scenarios(shock.names(names), market, context, details)


def represent(shock: RepresentativeShock, past: Past, market: Market, context: Context) -> Generated:
    tenors = {name: changes.tenors for name, changes in past.measured.changes.items()}
    models = {name: clustering_model(past.measured.models.get(name), grid) for name, grid in tenors.items()}
    rates = [past.shifts.moves[name].at(grid) for name, grid in tenors.items()]
    bases = [basis_of(models[name], grid) for name, grid in tenors.items()]
    if context.synchronous and (factors := sum(basis.shape[1] for basis in bases)) > _MOST_FACTORS_AT_ONCE:
        raise LimitError(
            f"Clustering {factors} factors is too slow for /v1/stress, which takes {_MOST_FACTORS_AT_ONCE}. "
            "POST the same request to /v1/runs or /v1/scenario-sets, or name fewer curves."
        )
    grouping = group(rates, bases, shock.max_clusters, shock.reassignment == "repeated", context.progress)
    if len(grouping.groups) == 1 < shock.max_clusters:
        message = (
            "The changes form one group, whose median is close to no shock. Set reassignment to `once` to slice it, "
            "raise max_clusters, or use the historical shock."
        )
        context.warn(Notice("single_group", message))
    partition = grouping.partition
    report = RepresentativeReport(
        models={name: model.name for name, model in models.items() if model},
        observations=partition.labels.size,
        members=partition.sizes.tolist(),
        threshold=partition.threshold,
        significant_gap=partition.significant_gap,
        kurtosis=partition.kurtosis.tolist(),
    )
    return Generated(_scenarios(shock, past, grouping, rates, market, context), report)


def generate(shock: RepresentativeShock, market: Market, context: Context) -> Generated:
    return represent(shock, replay(shock, market, context), market, context)


def assess(shock: RepresentativeShock, priced: Priced, context: Context) -> LossCapture:
    """Against whole changes, whatever the shock's method: smoothed history would share the scenarios' blind spots."""
    book, quiet = priced.book, history.aside(context)
    past = replay(shock.whole(), shock.prepared(book.market, quiet), quiet)
    every = past.shifts.scenarios([""] * len(past.measured.windows), book.market, quiet)
    context.limit(len(book) * len(every), "positions × historical windows", "valuations")
    with np.errstate(over="ignore", invalid="ignore"):
        pnl = book.pnl(shock.finish(every, book.market, quiet))
    if not np.isfinite(pnl).all():
        raise InputError("A historical window has no finite P&L. Check the dataset's unit.")
    windows, details, worst = past.measured.windows, priced.scenarios.details, int(pnl.argmin())
    starts = np.array([member["start"] for member in details["most_extreme"]], dtype="datetime64[D]")

    def captured(few: Vector) -> CapturedLoss:
        found = capture(pnl, few)
        number = details["group"][found.worst]
        return CapturedLoss(pnl=found.pnl, group=number, share=found.share, windows_worse=found.windows_worse)

    result = LossCapture(
        worst_historical=HistoricalWorst(
            start=windows.starts[worst].item(), end=windows.ends[worst].item(), pnl=pnl[worst]
        ),
        scenarios=captured(priced.pnl),
        extremes=captured(pnl[np.searchsorted(windows.starts, starts).clip(max=pnl.size - 1)]),
    )
    if result.scenarios.share is not None and result.scenarios.share < _WELL_CAPTURED:
        message = (
            f"The worst representative scenario loses {result.scenarios.share:.0%} of what the worst historical window "
            f"does, and {result.scenarios.windows_worse} windows lose more. See the shock's `assessment`."
        )
        context.warn(Notice("tail_not_captured", message))
    return result


EXAMPLE = {"kind": "representative", "dataset": "example-curves", "curves": ["USD"], "horizon": 10, "max_clusters": 12}
KINDS = (
    ShockKind(
        RepresentativeShock,
        generate,
        EXAMPLE,
        check=history.check,
        review=smoothing.review,
        details=GroupDetails,
        report=RepresentativeReport,
        assessment=LossCapture,
        assess=assess,
    ),
)
