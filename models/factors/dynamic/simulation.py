"""Random paths of several curves' factors, driven by innovations that are correlated across the curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from models.arrays import Index, Matrix, Stack, Vector
from models.curves.interpolation import interpolate, union
from models.errors import InputError
from models.factors.dynamic.forecast import responses
from models.factors.dynamic.model import FACTORS, DynamicModel, Dynamics
from models.factors.dynamic.recent import FREEDOM, Recent, power
from models.factors.loadings import FactorModel
from models.shocks.scenarios import Move

Distribution: TypeAlias = Literal["gaussian", "student_t", "bootstrap"]

FREEDOM_BOUNDS = (2.5, 100.0)
_SHARED_DATES_PER_FACTOR = 3
_FORETOLD = 4.5  # standard errors: rare by chance even among the 400 pairs of seven curves
_LONGEST_WINDOW = 20  # keeps 95% of a one-step lead


def _by_curve(covariance: Matrix, exponent: float) -> Matrix:
    """The power of each curve's own block, and zero across curves."""
    blocks = (slice(first, first + FACTORS) for first in range(0, covariance.shape[0], FACTORS))
    return block_diag(*(power(covariance[own, own], exponent) for own in blocks))


@dataclass(frozen=True)
class Innovations:
    """Past innovations of all the curves side by side, centred, and scaled to each model's own covariance."""

    rows: Matrix  # (dates, 3 × curves)

    @classmethod
    def join(cls, dynamics: Sequence[Dynamics], smoothed: Sequence[Matrix]) -> "Innovations":
        """From each curve's smoothed innovations on the same dates, NaN where it has none.

        Smoothing shrinks innovations, so only their shape and their correlation across curves are kept.
        """
        rows = np.hstack(smoothed)
        rows = rows[~np.isnan(rows).any(axis=1)]
        if rows.shape[0] < (needed := _SHARED_DATES_PER_FACTOR * rows.shape[1]):
            raise InputError(
                f"The curves have innovations on {rows.shape[0]} shared dates, and their correlation needs {needed}. "
                "Simulate fewer curves, or fit them over dates that overlap."
            )
        parts = np.split(rows - rows.mean(axis=0), len(dynamics), axis=1)
        scaled = [
            part @ power(part.T @ part / part.shape[0], -0.5) @ power(own.covariance, 0.5)
            for part, own in zip(parts, dynamics, strict=True)
        ]
        return cls(np.hstack(scaled))

    @property
    def covariance(self) -> Matrix:
        return self.rows.T @ self.rows / self.rows.shape[0]

    def lead_and_lag(self) -> bool:
        """Whether one curve's innovations foretell another's next, as when markets close at different hours."""
        before, after, curve = self.rows[:-1], self.rows[1:], np.arange(self.rows.shape[1]) // FACTORS
        scores = np.abs(before.T @ after) / np.sqrt((before**2).T @ after**2 + 1e-300)  # robust to volatile spells
        return bool((scores[curve[:, None] != curve] > _FORETOLD).any())

    def window_for(self, steps: int) -> int:
        """How many steps to measure the correlation over. One is the most precise, unless the curves lead and lag."""
        return max(1, min(steps, _LONGEST_WINDOW, self.rows.shape[0] // 30)) if self.lead_and_lag() else 1

    def over(self, window: int) -> "Innovations":
        """With the correlation across curves that sums of `window` innovations have, and each curve's own covariance.

        News after one market's close reaches it a day late, so daily correlations understate those of longer moves.
        """
        if window == 1:
            return self
        if window > (most := self.rows.shape[0] // 10):
            raise InputError(
                f"A window of {window} is too long for {self.rows.shape[0]} innovations. Use at most {most}."
            )
        sums = np.lib.stride_tricks.sliding_window_view(self.rows, window, axis=0).sum(axis=2)
        whiten = _by_curve(self.covariance, -0.5)
        daily, summed = (whiten @ matrix @ whiten for matrix in (self.covariance, sums.T @ sums))
        wanted = _by_curve(summed, -0.5) @ summed @ _by_curve(summed, -0.5)
        return Innovations(
            self.rows @ whiten @ power(daily, -0.5) @ power(wanted, 0.5) @ _by_curve(self.covariance, 0.5)
        )

    def degrees_of_freedom(self) -> float:
        """Of the multivariate Student-t with this covariance that is most likely to have drawn the rows."""
        distances = ((self.rows @ power(self.covariance, -0.5)) ** 2).sum(axis=1)
        size = round(distances.mean())  # the covariance's rank

        def deviance(log_freedom: float) -> float:
            freedom = np.exp(log_freedom)
            constant = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom - 2)
            return float((freedom + size) / 2 * np.log1p(distances / (freedom - 2)).mean() - constant)

        return float(np.exp(minimize_scalar(deviance, bounds=np.log(FREEDOM_BOUNDS), method="bounded").x))


@dataclass(frozen=True)
class Draws:
    """How to draw. All three distributions have the same covariance over one step."""

    paths: int
    seed: int
    distribution: Distribution = "gaussian"
    freedom: float | None = None  # of the Student-t; None estimates it
    block: int = 1  # how many dates in a row the bootstrap takes, which keeps volatile spells together


def _resampled(dates: int, steps: int, draws: Draws, random: np.random.Generator) -> Iterator[Index]:
    """For each step, the past date that each path takes."""
    if not 1 <= draws.block <= dates // 2:
        raise InputError(f"A block of {draws.block} does not suit {dates} past innovations. Use 1 to {dates // 2}.")
    for step in range(steps):
        if step % draws.block == 0:
            first = random.integers(dates, size=draws.paths)
        yield (first + step % draws.block) % dates


def recent_surprises(recent: Recent, covariance: Matrix, steps: Sequence[int], draws: Draws) -> Stack:
    """(paths, steps, columns): each path's quotes after each of these ascending numbers of steps, less today's.

    `covariance` is that of one step. A Student-t path has one scale throughout, since a volatile spell lasts: a scale
    for each step would average out.
    """
    random, root = np.random.default_rng(draws.seed), power(covariance, 0.5)
    ahead = np.array([0.0, *steps])
    variances = np.diff(recent.growth(ahead))
    if draws.distribution == "bootstrap":
        past = recent.changes(1)
        past -= past.mean(axis=0)
        past = past @ power(past.T @ past / len(past), -0.5)
        legs = np.zeros((draws.paths, len(steps), len(root)))
        for step, rows in enumerate(_resampled(len(past), steps[-1], draws, random), 1):
            legs[:, np.searchsorted(steps, step)] += past[rows]
        variances /= np.maximum(np.diff(ahead), 1)
    else:
        legs = random.standard_normal((draws.paths, len(steps), len(root)))
    if draws.distribution == "student_t":
        freedom = draws.freedom or FREEDOM
        legs *= np.sqrt((freedom - 2) / random.chisquare(freedom, (draws.paths, 1, 1)))
    totals = np.cumsum(legs * np.sqrt(variances)[:, None], axis=1)
    return (totals.reshape(-1, len(root)) @ root).reshape(totals.shape)


def _innovations(innovations: Innovations, steps: int, draws: Draws) -> Iterator[Matrix]:
    """(paths, 3 × curves) for each step."""
    random = np.random.default_rng(draws.seed)
    if draws.distribution == "bootstrap":
        yield from (innovations.rows[rows] for rows in _resampled(len(innovations.rows), steps, draws, random))
        return
    root = power(innovations.covariance, 0.5)
    freedom = draws.freedom or innovations.degrees_of_freedom() if draws.distribution == "student_t" else None
    if freedom is not None and freedom <= 2:
        raise InputError(f"A Student-t with {freedom:g} degrees of freedom has no variance. Use more than 2.")
    for _ in range(steps):
        # One scale for all curves, so that their large moves come together.
        scale = 1.0 if freedom is None else np.sqrt((freedom - 2) / random.chisquare(freedom, (draws.paths, 1)))
        yield scale * (random.standard_normal((draws.paths, len(root))) @ root)


def surprise_paths(dynamics: Sequence[Dynamics], innovations: Innovations, steps: Sequence[int], draws: Draws) -> Stack:
    """(paths, steps, curves, 3): each path's factors after each of these numbers of steps, less their expectation."""
    for own in dynamics:
        responses(own, max(steps))  # refuses dynamics that explode
    companion = block_diag(*(own.companion for own in dynamics))
    newest = (np.cumsum([FACTORS * own.lags for own in dynamics])[:, None] - np.arange(FACTORS, 0, -1)).ravel()
    state, found = np.zeros((len(companion), draws.paths)), np.zeros((draws.paths, len(steps), newest.size))
    for step, innovation in enumerate(_innovations(innovations, max(steps), draws), 1):
        state = companion @ state
        state[newest] += innovation.T
        if (places := np.equal(steps, step)).any():
            found[:, places] = state[newest].T[:, None]
    return found.reshape(draws.paths, len(steps), len(dynamics), FACTORS)


def surprises(dynamics: Sequence[Dynamics], innovations: Innovations, steps: int, draws: Draws) -> Stack:
    """(paths, curves, 3): the ends of such paths."""
    if draws.distribution != "gaussian":
        return surprise_paths(dynamics, innovations, [steps], draws)[:, 0]
    # A sum of normal steps is normal, so one draw a path is exact.
    flat = np.hstack([responses(own, steps)[:, :, -FACTORS:].reshape(steps, -1) for own in dynamics])
    size, shape = innovations.rows.shape[1], (len(dynamics), FACTORS)
    products = (flat.T @ flat).reshape((*shape, FACTORS) * 2)
    total = np.einsum("iaxjby,ixjy->iajb", products, innovations.covariance.reshape(shape * 2)).reshape(size, size)
    ends = np.random.default_rng(draws.seed).standard_normal((draws.paths, size)) @ power(total, 0.5)
    return ends.reshape(draws.paths, *shape)


def move(model: DynamicModel, changes: Matrix, pillars: Vector, quotes: Matrix | None = None) -> Move:
    """(paths, 3) changes of the factors as shifts of a curve with these pillars, flat beyond the model's tenors.

    (paths, tenors) changes of the `quotes` add to them. Between tenors, what the factors explain follows the loadings.
    """
    family = FactorModel("nelson_siegel", (model.decay,))
    nodes = union(model.tenors, pillars[(pillars > model.tenors[0]) & (pillars < model.tenors[-1])])
    if quotes is None:
        return Move(nodes, changes @ family.loadings(nodes).T, family)
    explained = quotes @ np.linalg.pinv(model.loadings).T
    residuals = interpolate(model.tenors, quotes - explained @ model.loadings.T, nodes)
    return Move(nodes, (changes + explained) @ family.loadings(nodes).T + residuals, family)
