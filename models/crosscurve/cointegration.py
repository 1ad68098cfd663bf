"""Long-run relations between each curve's factors and the reference curve's (Katz et al. 2025, section 3)."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Mask, Matrix, Stack, Vector
from models.errors import InputError

RankTest: TypeAlias = Literal["trace", "eigenvalue"]
SpreadChoice: TypeAlias = Literal["full", "fastest"]

SIGNIFICANCES = (0.1, 0.05, 0.01)  # the levels that have tables
PAIR = 6  # factors of two curves
REPLICATES = 99  # of the bootstrap; its p-values then fall on the tabulated levels
_EXPLOSIVE = 1e4  # growth over the sample


@dataclass(frozen=True)
class JohansenOptions:
    test: RankTest = "eigenvalue"
    significance: float = 0.1
    lags: int = 1  # lagged differences, at least one
    spreads: SpreadChoice = "fastest"


@dataclass(frozen=True)
class Pair:
    """The relations between the reference curve's factors (first three rows) and one other curve's."""

    curve: int
    rank: int
    statistics: Vector  # for the nulls of rank 0 to 5
    critical_values: Vector
    vectors: Matrix  # (6, spreads), the top block an identity; no columns at rank 0 or 6
    reversion: Vector  # the share of each spread that its own error correction removes in one step
    chosen: tuple[int, ...]  # the spreads that serve as covariates
    centre: Vector
    scale: Vector

    def spreads(self, factors: Stack, reference: int) -> Matrix:
        """The chosen spreads, standardised: (dates, chosen)."""
        return ((self.levels(factors, reference) @ self.vectors - self.centre) / self.scale)[:, list(self.chosen)]

    def levels(self, factors: Stack, reference: int) -> Matrix:
        return np.hstack([factors[:, reference], factors[:, self.curve]])

    def adjustment(self, factors: Stack, reference: int, lags: int) -> Matrix:
        """(6, spreads): how each factor answers each spread in one step, which is F of 3.4."""
        return _Regression.of(self.levels(factors, reference), lags).slopes(self.vectors)[0]


@dataclass(frozen=True)
class _Regression:
    """The terms of a VECM, about their means. Leading axes hold separate samples."""

    changes: Stack  # (..., dates, factors)
    levels: Stack  # of the date before
    earlier: Stack  # the lagged changes, side by side

    @classmethod
    def of(cls, levels: Stack, lags: int, rows: Mask | slice = slice(None)) -> "_Regression":
        """`rows` chooses among the dates that have all their lags."""
        changes = np.diff(levels, axis=-2)
        earlier = np.concatenate([changes[..., lags - lag : -lag, :] for lag in range(1, lags + 1)], axis=-1)
        terms = (term[..., rows, :] for term in (changes[..., lags:, :], levels[..., lags:-1, :], earlier))
        return cls(*(term - term.mean(axis=-2, keepdims=True) for term in terms))

    def canonical(self) -> tuple[Stack, Stack]:
        """Johansen's eigenvalues, largest first, and their vectors as columns."""
        terms, size = np.concatenate([self.earlier, self.levels, self.changes], axis=-1), self.levels.shape[-1]
        # The corner of this factor holds the moments of the levels and the changes, given the lagged changes.
        root = np.linalg.cholesky(terms.mT @ terms)[..., -2 * size :, -2 * size :]
        of_changes = root[..., size:, :]
        linked = np.linalg.solve(np.linalg.cholesky(of_changes @ of_changes.mT), of_changes[..., :size])
        _, correlations, directions = np.linalg.svd(linked)
        return correlations**2, np.linalg.solve(root[..., :size, :size].mT, directions.mT)

    def slopes(self, vectors: Matrix) -> tuple[Matrix, Matrix]:
        """Given the vectors, the rest is least squares: the reversion matrix, and the lags' side by side."""
        slopes = np.linalg.lstsq(np.hstack([self.levels @ vectors, self.earlier]), self.changes)[0].T
        return slopes[:, : vectors.shape[1]], slopes[:, vectors.shape[1] :]

    def statistic(self, rank: int, test: RankTest) -> Stack:
        terms = -self.changes.shape[-2] * np.log1p(-self.canonical()[0][..., rank:])
        return terms.sum(axis=-1) if test == "trace" else terms[..., 0]


def fit_pair(factors: Stack, reference: int, curve: int, options: JohansenOptions, like: Pair | None = None) -> Pair:
    """Johansen's estimator with an unrestricted constant. `like` fixes the rank and the choice of spreads."""
    from statsmodels.tsa.vector_ar.vecm import coint_johansen

    levels = np.hstack([factors[:, reference], factors[:, curve]])
    needed = 2 * PAIR * (options.lags + 2)
    if len(levels) < needed:
        raise InputError(
            f"Johansen's test with {options.lags} lag(s) needs {needed} dates; there are {len(levels)}. "
            "Use a longer period or fewer lags."
        )
    changes = np.diff(levels, axis=0)
    size = changes.std(axis=0)
    if not size.all() or np.linalg.eigvalsh(np.corrcoef(changes.T))[0] < 1e-10:
        raise InputError(
            "A curve's factors stand still or move exactly with the reference curve's, so their cointegration "
            "cannot be tested. Leave that curve out."
        )
    found = coint_johansen(levels / size, 0, options.lags)
    statistics, tables = (found.lr1, found.cvt) if options.test == "trace" else (found.lr2, found.cvm)
    statistics, critical = np.real(statistics), tables[:, SIGNIFICANCES.index(options.significance)]
    rank = like.rank if like else int(np.argmin(np.append(statistics > critical, False)))

    count = rank % PAIR  # at full rank the factors are stationary, and no combination is special
    vectors = np.real(found.evec[:, :count]) / size[:, None]
    vectors = vectors @ np.linalg.inv(vectors[:count])
    raw = levels @ vectors
    reversion = -np.diagonal(vectors.T @ _Regression.of(levels, options.lags).slopes(vectors)[0])
    chosen = tuple(range(count)) if options.spreads == "full" or not count else (int(reversion.argmax()),)
    chosen = like.chosen if like else chosen
    return Pair(curve, rank, statistics, critical, vectors, reversion, chosen, raw.mean(axis=0), raw.std(axis=0))


def bootstrap_p_value(levels: Matrix, rank: int, options: JohansenOptions) -> float:
    """Of the null of this rank, by the wild bootstrap of Cavaliere, Rahbek and Taylor.

    The VECM of that rank is run again on its own residuals with random signs. That keeps their fat tails and volatile
    spells, which Johansen's tables assume away.
    """
    size, lags = levels.shape[1], options.lags
    levels = (levels - levels.mean(axis=0)) / np.diff(levels, axis=0).std(axis=0)
    observed = _Regression.of(levels, lags)
    vectors = observed.canonical()[1][:, :rank]
    reversion, short_run = observed.slopes(vectors)
    residuals = observed.changes - observed.levels @ vectors @ reversion.T - observed.earlier @ short_run.T
    step = _companion(reversion @ vectors.T, short_run)
    if np.abs(np.linalg.eigvals(step)).max() ** len(levels) > _EXPLOSIVE:
        return 1.0  # no sample can be drawn under the null, so it is not rejected
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(residuals), REPLICATES, 1))
    paths, state = np.zeros((len(levels), REPLICATES, size)), np.zeros((REPLICATES, len(step)))
    for day, shocks in enumerate(signs * residuals[:, None], lags + 1):
        state = state @ step.T
        state[:, :size] += shocks
        state[:, size : 2 * size] += shocks
        paths[day] = state[:, :size]
    batches = np.array_split(paths.transpose(1, 0, 2), 9)
    drawn = np.concatenate([_Regression.of(batch, lags).statistic(rank, options.test) for batch in batches])
    return float(1 + (drawn >= observed.statistic(rank, options.test)).sum()) / (1 + REPLICATES)


def bootstrap_rank(levels: Matrix, most: int, options: JohansenOptions) -> int:
    """The first rank, up to `most`, that the bootstrap does not reject."""
    try:
        return next((r for r in range(most) if bootstrap_p_value(levels, r, options) > options.significance), most)
    except np.linalg.LinAlgError:  # the factors move on too few dates to confirm anything
        return 0


def _companion(long_run: Matrix, short_run: Matrix) -> Matrix:
    """Moves on a state that holds the levels and then their last changes."""
    change, size = np.hstack([long_run, short_run]), len(long_run)
    matrix = np.eye(change.shape[1], k=-size)
    matrix[size : 2 * size] = change
    matrix[:size] = change + np.eye(*change.shape)
    return matrix


def transition(factors: Stack, reference: int, pairs: tuple[Pair, ...], lags: int, rows: Mask | None = None) -> Matrix:
    """How a gap from the baseline evolves under the VECM of all curves, with the cumulative matrix of 3.8.

    The state is the gap in every factor followed by its last `lags` changes. With `rows`, which chooses among the dates
    that have all their lags, the pairs' vectors are estimated again on those, at the same ranks.
    """
    size = factors.shape[1] * 3
    blocks = []
    for pair in pairs:
        own = pair.vectors
        if rows is not None and own.size:
            own = _Regression.of(pair.levels(factors, reference), lags, rows).canonical()[1][:, : own.shape[1]]
        block = np.zeros((factors.shape[1], 3, own.shape[1]))
        block[reference], block[pair.curve] = own[:3], own[3:]
        blocks.append(block.reshape(size, -1))
    vectors = np.hstack(blocks)
    whole = _Regression.of(factors.reshape(-1, size), lags, slice(None) if rows is None else rows)
    reversion, short_run = whole.slopes(vectors)
    return _companion(reversion @ vectors.T, short_run)
