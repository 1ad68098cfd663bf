"""The risk of the coming steps, from the quotes' own recent changes: the factors' and the residuals' together.

A fitted model has one volatility for all its years, and three factors leave out the risk of spreads and butterflies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from models.arrays import Dates, Matrix, Vector
from models.covariance import recent_covariance
from models.curves.history import History, gap_patterns
from models.curves.interpolation import interpolate
from models.errors import InputError, Notice
from models.factors.dynamic.clock import steps_per_year

FREEDOM = 5.0  # of the Student-t that changes follow once divided by their recent volatility
WINDOW = 5  # changes over this many steps span the markets' different closing hours, and most noise in the quotes
MEMORY = 1_500  # dates
MIN_DATES = 15
_SETTLED = 0.5  # the weight of all those dates' plain covariance, over a year or more
_TESTED_YEARS = 0.2


def power(matrix: Matrix, exponent: float) -> Matrix:
    """The symmetric power, which is unique, so that a seed gives the same draws on any machine."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12 * values[-1]  # two curves may be one and the same
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T


@dataclass(frozen=True)
class Recent:
    """Curves on the same dates. Columns of changes and covariances are every curve's tenors in turn."""

    curves: tuple[History, ...]

    @classmethod
    def of(cls, histories: Sequence[History], *, shared: bool = False) -> "Recent":
        """On the dates that all curves quote if `shared`; else on any curve's, with a curve still on its holidays."""
        quoted = [one.rows(np.flatnonzero(~np.isnan(one.rates).all(axis=1))) for one in histories]
        dates = reduce(
            np.intersect1d if shared else np.union1d, [one.dates for one in (quoted if shared else histories)]
        )
        for one in quoted:
            dates = dates[(dates >= one.dates[0]) & (dates <= one.dates[-1])] if one.dates.size else one.dates
        if dates.size < MIN_DATES:
            raise InputError(
                f"The curves share {dates.size} dates, and their recent volatility needs {MIN_DATES}. Move fewer "
                "curves, or fit them over dates that overlap."
            )
        dates = dates[-MEMORY:]
        last = (np.searchsorted(one.dates, dates, side="right") - 1 for one in quoted)
        return cls(tuple(History(dates, one.tenors, one.rates[rows]) for one, rows in zip(quoted, last, strict=True)))

    @property
    def dates(self) -> Dates:
        return self.curves[0].dates

    def changes(self, window: int) -> Matrix:
        """Overlapping. A tenor without a quote at either end moves as its neighbours do."""
        if window > (most := max(self.dates.size // 3, 1)):
            raise InputError(f"A window of {window} is too long for {self.dates.size} dates. Use at most {most}.")
        parts = [one.rates[window:] - one.rates[:-window] for one in self.curves]
        for one, part in zip(self.curves, parts, strict=True):
            for seen, rows in gap_patterns(part):
                if seen.any() and not seen.all():
                    part[rows] = interpolate(one.tenors[seen], part[rows][:, seen], one.tenors)
        changes = np.hstack(parts)
        return changes[~np.isnan(changes).any(axis=1)]

    def _year_share(self, steps: Vector | int) -> Vector:
        """How much of a year lies beyond the first step."""
        return np.clip(np.subtract(steps, 1) / steps_per_year(self.dates), 0, 1)

    def growth(self, steps: Vector | int) -> Vector:
        """The variance over `steps`, in those of one step.

        Rates trend, and nobody knows which way. A trend as uncertain as the mean of a year's changes doubles the
        variance of a year. Trends do not last, so it adds no larger share beyond.
        """
        return steps * (1 + self._year_share(steps))

    def _today_and_usual(self, window: int) -> tuple[Matrix, Matrix]:
        changes = self.changes(window) / np.sqrt(window)
        return recent_covariance(changes), changes.T @ changes / len(changes)

    def step_covariance(self, steps: int, window: int | None = None) -> Matrix:
        """Of the average step among so many, measured on changes over `window`. Storms and calms both pass."""
        today, usual = self._today_and_usual(window or min(steps, WINDOW))
        return today + _SETTLED * self._year_share(steps) * (usual - today)

    def covariance(self, steps: int) -> Matrix:
        return self.growth(steps) * self.step_covariance(steps)

    def deviations(self, steps: int) -> Matrix:
        """(steps, columns): the standard deviations of the changes by each step."""
        ahead, windows = np.arange(1.0, steps + 1), range(1, min(steps, WINDOW) + 1)
        variances = np.einsum("wkii->kwi", np.array([self._today_and_usual(window) for window in windows]))
        today, usual = variances[:, np.minimum(np.arange(steps), WINDOW - 1)]
        variances = today + _SETTLED * self._year_share(ahead)[:, None] * (usual - today)
        return np.sqrt(self.growth(ahead)[:, None] * variances)

    def cautions(self, steps: int) -> list[Notice]:
        if steps / steps_per_year(self.dates) <= _TESTED_YEARS:
            return []
        message = (
            "Beyond about two months, recent volatility is a weak guide: a turn in policy after a calm spell, as in "
            "2022, lands far outside such a range. Use stress scenarios beside it."
        )
        return [Notice("long_horizon", message)]
