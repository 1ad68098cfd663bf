"""Spillovers between expected shortfalls, by two-stage quantile regression (Sanchis-Marco 2014, 4.2.2 and 4.5).

ES is a positive loss here and a negative return in the thesis, so the volatile state is the quantile 0.85, not 0.15.
The slopes are the same either way.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Index, Matrix, Progress, Stack, Vector, no_progress
from models.errors import InputError
from models.tail.bootstrap import MaximumEntropy, block_rows
from models.tail.simplex import quantile_regression

Instruments: TypeAlias = Literal["all", "published"]
Resampling: TypeAlias = Literal["maximum_entropy", "block"]

LONGEST_RESPONSE = 5_000  # days over which a half-life is looked for


@dataclass(frozen=True)
class System:
    """shortfall[t] = constant + persistence * shortfall[t - 1] + spillovers @ shortfall[t] + controls @ z[t]."""

    coefficients: Matrix  # (receivers, 1 + series + controls); a receiver's own place holds its persistence

    @property
    def _square(self) -> Matrix:
        return self.coefficients[:, 1 : 1 + len(self.coefficients)]

    @property
    def persistence(self) -> Vector:
        return np.diag(self._square)

    @property
    def spillovers(self) -> Matrix:
        """(receivers, sources), zero on the diagonal."""
        return self._square - np.diag(self.persistence)

    @property
    def transition(self) -> Matrix:
        """From one day's shortfalls to the next day's, once the same-day feedback is solved out."""
        feedback = np.eye(len(self.coefficients)) - self.spillovers
        if np.linalg.cond(feedback) > 1e12:
            raise InputError("The series explain one another exactly, so a shock has no finite effect. Remove one.")
        return np.linalg.inv(feedback) * self.persistence

    @property
    def radius(self) -> float:
        """Shocks die out if this is below one."""
        return float(np.abs(np.linalg.eigvals(self.transition)).max())


@dataclass(frozen=True)
class TwoStage:
    """The estimator. Each other series' same-day shortfall is replaced by its least-squares forecast.

    `published` forecasts from lags of the other series alone. That leaves the receiver's own lag, which is in the
    second stage, out of the first, and so biases the coefficients; `all` puts it in.
    """

    shortfalls: Matrix  # (days, series)
    controls: Matrix  # (days, controls)
    lags: int = 2
    instruments: Instruments = "all"

    def __post_init__(self) -> None:
        days, series = self.shortfalls.shape
        if series < 2:
            raise InputError("Spillovers need two series or more.")
        if days < (needed := max(100, 10 * (series * self.lags + self.controls.shape[1]))):
            raise InputError(f"The series share {days} days, and this system needs {needed}. Use a longer span.")
        if not ((np.abs(self.shortfalls) < 1e30).all() and (np.abs(self.controls) < 1e30).all()):
            raise InputError("A shortfall or control is missing, infinite or beyond 1e30. Remove or mend those days.")
        centred = np.hstack([self.shortfalls, self.controls])
        centred -= centred[0]
        sizes = np.linalg.norm(centred, axis=0)
        if not sizes.min() > 0 or np.linalg.matrix_rank(centred / sizes, tol=1e-7) < len(sizes):
            raise InputError("A shortfall or control is constant or a combination of the others. Remove it.")

    def fit(self, quantiles: tuple[float, ...]) -> list[System]:
        return [System(each) for each in self._estimate(self._table(self.shortfalls, self.controls), quantiles, {})]

    def resample(
        self,
        quantiles: tuple[float, ...],
        method: Resampling,
        replications: int,
        seed: int,
        progress: Progress = no_progress,
        skip: int = 0,
    ) -> Stack:
        """(replications, quantiles, receivers, coefficients), with both stages run again on each replicate.

        They are the replicates that follow the first `skip` of this seed.
        """
        bits = np.random.PCG64(seed)
        generator, table = np.random.Generator(bits), self._table(self.shortfalls, self.controls)
        days, series = self.shortfalls.shape
        laws = [MaximumEntropy(column) for column in (*self.shortfalls.T, *self.controls.T)]
        bases: dict[tuple[int, float], Index] = {}
        draws = np.empty((replications, len(quantiles), series, 1 + series + self.controls.shape[1]))
        block = round(2 * days ** (1 / 3))
        if method == "block":
            for _ in range(skip):
                block_rows(table.shape[1], block, generator)
        else:
            bits.advance(skip * days * len(laws))
        for done in range(replications):
            if method == "block":
                rows = block_rows(table.shape[1], block, generator)
                draws[done] = self._estimate(table.take(rows, axis=1), quantiles, {})
            else:
                columns = np.column_stack([law.at(generator.random((days,))) for law in laws])
                draws[done] = self._estimate(self._table(columns[:, :series], columns[:, series:]), quantiles, bases)
            progress((done + 1) / replications)
        return draws

    def first_stage_strength(self) -> Vector:
        """For each receiver, Cragg and Donald's (1993) F statistic. Below about ten, the instruments are weak."""
        table = self._table(self.shortfalls, self.controls)
        strengths = []
        for receiver in range(self.shortfalls.shape[1]):
            others, included, excluded = self._roles(receiver)
            short = _residuals(table[others], table[included])
            long = _residuals(table[others], table[included + excluded])
            explained, noise = (short - long) @ (short - long).T, long @ long.T
            largest = np.linalg.eigvals(np.linalg.pinv(explained) @ noise).real.max()
            strengths.append((table.shape[1] - len(included + excluded)) / len(excluded) / max(largest, 1e-12))
        return np.array(strengths)

    def shock_sizes(self, system: System) -> Vector:
        """Each series' one-deviation shock when ordered last in the Cholesky factor, where it moves no other."""
        terms = np.column_stack([self.shortfalls[1:], self.controls[1:]])
        errors = (
            self.shortfalls[1:]
            - self.shortfalls[:-1] * system.persistence
            - terms @ np.hstack([system.spillovers, system.coefficients[:, 1 + len(system.persistence) :]]).T
        )
        reduced = np.linalg.solve(np.eye(errors.shape[1]) - system.spillovers, errors.T)
        reduced -= reduced.mean(axis=1, keepdims=True)
        rest = [_residuals(reduced[[last]], np.delete(reduced, last, axis=0)) for last in range(len(reduced))]
        return np.array([part.std(ddof=1) for part in rest])

    def _table(self, shortfalls: Matrix, controls: Matrix) -> Matrix:
        """(variables, days): one, the shortfalls, each of their lags in turn, and the controls."""
        days = len(shortfalls)
        lagged = [shortfalls[self.lags - lag : days - lag].T for lag in range(self.lags + 1)]
        return np.ascontiguousarray(np.vstack([np.ones(days - self.lags), *lagged, controls[self.lags :].T]))

    def _roles(self, receiver: int) -> tuple[list[int], list[int], list[int]]:
        """Rows of the table: the other series; the constant, own lag and controls; and the other series' lags."""
        series = self.shortfalls.shape[1]
        others = [1 + other for other in range(series) if other != receiver]
        controls = [1 + series * (self.lags + 1) + control for control in range(self.controls.shape[1])]
        excluded = [row + series * lag for lag in range(1, self.lags + 1) for row in others]
        return others, [0, 1 + series + receiver, *controls], excluded

    def _estimate(self, table: Matrix, quantiles: tuple[float, ...], bases: dict[tuple[int, float], Index]) -> Stack:
        """`bases` carries each regression's solution over to the next replicate."""
        series = self.shortfalls.shape[1]
        coefficients = np.empty((len(quantiles), series, 1 + series + self.controls.shape[1]))
        for receiver in range(series):
            others, included, excluded = self._roles(receiver)
            used = included if self.instruments == "all" else [0, *included[2:]]
            forecasts = table[others] - _residuals(table[others], table[used + excluded])
            own = table[included]
            regressors = np.vstack([own[0], forecasts[:receiver], own[1], forecasts[receiver:], own[2:]])
            basis = None
            for place, quantile in enumerate(quantiles):
                fit = quantile_regression(
                    regressors, table[1 + receiver], quantile, bases.get((receiver, quantile), basis)
                )
                coefficients[place, receiver] = fit.coefficients
                basis = bases[receiver, quantile] = fit.basis
        return coefficients


def _residuals(responses: Matrix, regressors: Matrix) -> Matrix:
    """What least squares leaves; rows are variables. Unscaled, a regressor in small units would be dropped."""
    sizes = np.linalg.norm(regressors, axis=1, keepdims=True)
    scaled = regressors / np.where(sizes > 0, sizes, 1.0)
    return responses - np.linalg.lstsq(scaled.T, responses.T, rcond=1e-11)[0].T @ scaled


@dataclass(frozen=True)
class Responses:
    """To a unit shock on day 0, which reaches the other series from day 1. The last two axes are (receiver, source)."""

    paths: Stack  # (days + 1, receivers, sources); NaN once an explosive response has passed 1e100
    peaks: Matrix  # the response of largest size; NaN, like the two below, if the shock never dies out
    peak_days: Matrix
    half_lives: Matrix  # days from the shock until the response has fallen to half its peak; NaN if it has not


def impulse_responses(first: System, later: System, horizon: int) -> Responses:
    """The `first` system carries the shock into the next day, and the `later` one from there on."""
    step, stable = later.transition, later.radius < 1
    paths = np.full((max(horizon, LONGEST_RESPONSE if stable else 1) + 1, *step.shape), np.nan)
    paths[0], paths[1] = np.eye(len(step)), first.transition
    for day in range(2, len(paths)):
        if not stable and np.abs(paths[day - 1]).max() > 1e100:  # stop before it overflows
            break
        paths[day] = step @ paths[day - 1]
    if not stable:
        unknown = np.full(step.shape, np.nan)
        return Responses(paths[: horizon + 1], unknown, unknown, unknown)
    sizes = np.abs(paths)
    peak_days = sizes.argmax(axis=0)
    halved = (sizes <= sizes.max(axis=0) / 2) & (np.arange(len(paths))[:, None, None] > peak_days)
    half_lives = np.where(halved.any(axis=0) & (sizes.max(axis=0) > 0), halved.argmax(axis=0), np.nan)
    peaks = np.take_along_axis(paths, peak_days[None], axis=0)[0]
    return Responses(paths[: horizon + 1].copy(), peaks, peak_days.astype(float), half_lives)
