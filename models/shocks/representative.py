"""A few shocks, or curve shapes, that stand for a whole history (Diebold et al. 2008)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Index, Matrix, Progress, Vector, no_progress
from models.curves.interpolation import interpolate
from models.curves.tenors import to_label
from models.shocks.pursuit import Partition, cluster

Rarity: TypeAlias = Literal["typical", "uncommon", "extreme"]

TYPICAL_SHARE = 0.05
EXTREME_MEMBERS = 5
_KEY_TENORS = (0.25, 1.0, 2.0, 5.0, 10.0, 30.0)
_SPREADS = (
    ("3M", "2Y"),
    ("2Y", "10Y"),
    ("10Y", "30Y"),
    ("5Y", "30Y"),
    ("2Y", "5Y", "10Y"),
    ("2Y", "10Y", "30Y"),
    ("5Y", "10Y", "30Y"),
)


@dataclass(frozen=True)
class Group:
    members: Index  # rows of the history, ascending
    frequency: float
    extreme: int  # the member whose rates are largest, by root mean square over all tenors and curves

    @property
    def rarity(self) -> Rarity:
        if self.frequency >= TYPICAL_SHARE and self.members.size > 1:
            return "typical"
        return "extreme" if self.members.size <= EXTREME_MEMBERS else "uncommon"

    @property
    def episodes(self) -> list[tuple[int, int]]:
        """The first and last row of each run of consecutive members. Overlapping windows repeat one event."""
        breaks = np.flatnonzero(np.diff(self.members) > 1)
        firsts, lasts = self.members[np.append(0, breaks + 1)], self.members[np.append(breaks, -1)]
        return list(zip(firsts.tolist(), lasts.tolist(), strict=True))


@dataclass(frozen=True)
class Grouping:
    groups: tuple[Group, ...]  # largest first
    partition: Partition

    def medians(self, rates: Matrix) -> Matrix:
        """(groups, tenors): each group's median at each tenor.

        Factors are nearly collinear, so the curve of their separate medians can lie outside every member.
        """
        return np.array([np.median(rates[group.members], axis=0) for group in self.groups])

    @property
    def extremes(self) -> Index:
        return np.array([group.extreme for group in self.groups])


def group(
    rates: Sequence[Matrix],
    loadings: Sequence[Matrix],
    max_groups: int,
    regrow: bool = True,
    progress: Progress = no_progress,
) -> Grouping:
    """Cluster dates by the factors of several curves at once.

    Each curve gives (dates, tenors) `rates` without gaps, levels or changes, and its `loadings` at those tenors.
    """
    # An orthonormal basis spans the same factors, so it gives the same groups with less rounding.
    factors = np.hstack([curve @ np.linalg.qr(basis)[0] for curve, basis in zip(rates, loadings, strict=True)])
    partition = cluster(factors, max_groups, regrow, progress)
    size = np.sum([(curve**2).mean(axis=1) for curve in rates], axis=0)
    members = (np.flatnonzero(partition.labels == label) for label in range(partition.sizes.size))
    return Grouping(
        tuple(Group(rows, rows.size / size.size, int(rows[size[rows].argmax()])) for rows in members), partition
    )


def tail_measures(tenors: Vector, rates: Matrix) -> dict[str, Vector]:
    """What limits are set on, for each of one curve's changes: level, slope and curvature, in several senses."""
    keys = np.unique(np.clip(_KEY_TENORS, tenors[0], tenors[-1]))
    at = dict(zip(map(to_label, keys.tolist()), interpolate(tenors, rates, keys).T, strict=True))
    measures = {"level": np.mean(list(at.values()), axis=0)} | at
    labels = list(at)
    for legs in (*_SPREADS, (labels[0], labels[-1]), (labels[0], labels[len(labels) // 2], labels[-1])):
        if len(set(legs)) == len(legs) and at.keys() >= set(legs):
            first, *middle, last = (at[leg] for leg in legs)
            name = f"{'curvature' if middle else 'slope'} {'-'.join(legs)}"
            measures[name] = middle[0] - (first + last) / 2 if middle else last - first
    return measures


@dataclass(frozen=True)
class Capture:
    """How the worst of a few scenarios compares with the worst of the whole history."""

    worst: int  # which of the few
    pnl: float
    share: float | None  # of the worst historical loss; None if history has no loss
    windows_worse: int


def capture(history: Vector, few: Vector) -> Capture:
    """From the P&L of every historical window, and of the scenarios that stand for them."""
    worst = int(few.argmin())
    pnl, record = float(few[worst]), float(history.min())
    worse = int((history < pnl - 1e-9 * abs(pnl)).sum())
    return Capture(worst, pnl, max(pnl / record, 0.0) if record < 0 else None, worse)
