"""Hypothetical changes from a copula: history's own, or the t copula that Bogin and Doerner (2014) propose."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, stdtr, stdtrit

from models.arrays import Index, Matrix, Vector
from models.errors import InputError

MIN_OBSERVATIONS = 100
FREEDOM_BOUNDS = (2.0, 100.0)
TAIL_SHARE = 0.1
_HEAVIEST_TAIL = 0.45  # a Pareto shape of one half or more has no variance
_SMALLEST_EIGENVALUE = 1e-6
_LEADING_AXES = 5
_ENOUGH = 500  # observations for degrees of freedom that only describe the history


@dataclass(frozen=True)
class Tail:
    """A generalised Pareto law for the excess over a threshold."""

    shape: float
    scale: float

    @classmethod
    def fit(cls, excesses: Vector) -> "Tail":
        """By L-moments, which are steady in small samples. The tail is exponential or heavier, so it has no end."""
        ranked, count = np.sort(excesses), excesses.size
        mean = float(ranked.mean())
        spread = float(ranked @ (2 * np.arange(count) - count + 1)) / (count * (count - 1))
        shape = float(np.clip(2 - mean / spread, 0.0, _HEAVIEST_TAIL)) if spread > 0 else 0.0
        return cls(shape, mean * (1 - shape))

    def excess(self, chance: Vector) -> Vector:
        """The excess that this share of the tail lies beyond."""
        depth = -np.log(chance)
        return self.scale * (np.expm1(self.shape * depth) / self.shape if self.shape else depth)


@dataclass(frozen=True)
class Margin:
    """The observed distribution, with fitted tails if there are `tails`."""

    ranked: Vector
    tails: tuple[Tail, Tail] | None  # lower, upper

    @classmethod
    def fit(cls, values: Vector, pareto_tails: bool) -> "Margin":
        ranked = np.sort(values)
        if not pareto_tails:
            return cls(ranked, None)
        low, high = np.quantile(ranked, [TAIL_SHARE, 1 - TAIL_SHARE])
        count = int(np.ceil(TAIL_SHARE * (ranked.size - 1)))
        return cls(ranked, (Tail.fit(low - ranked[:count]), Tail.fit(ranked[-count:] - high)))

    def quantile(self, levels: Vector) -> Vector:
        places = np.linspace(0, 1, self.ranked.size)
        if self.tails is None:
            return np.interp(levels, places, self.ranked)
        values = np.interp(np.clip(levels, TAIL_SHARE, 1 - TAIL_SHARE), places, self.ranked)
        for sign, chance, tail in zip((-1, 1), (levels, 1 - levels), self.tails, strict=True):
            beyond = chance < TAIL_SHARE
            values[beyond] += sign * tail.excess(np.maximum(chance[beyond], 1e-15) / TAIL_SHARE)
        return values


@dataclass(frozen=True)
class Copula:
    correlation: Matrix
    freedom: float
    margins: tuple[Margin, ...]

    def draw(self, count: int, seed: int) -> Matrix:
        """(count, variables). A longer run with the same seed starts with the draws of a shorter one."""
        normals, mixing = np.random.default_rng(seed).spawn(2)
        scores = normals.standard_normal((count, len(self.margins))) @ np.linalg.cholesky(self.correlation).T
        levels = stdtr(self.freedom, scores / np.sqrt(mixing.chisquare(self.freedom, (count, 1)) / self.freedom))
        return np.column_stack([margin.quantile(level) for margin, level in zip(self.margins, levels.T, strict=True)])


def _correlation(values: Matrix) -> Matrix:
    """The sample correlation, kept positive definite.

    The usual estimate from Kendall's τ weights calm days as much as wild ones. Its draws then lose the history's
    covariance, and with it the size of a portfolio's moves.
    """
    variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(values.T)))
    matrix = (axes * np.maximum(variances, _SMALLEST_EIGENVALUE)) @ axes.T
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def log_likelihood(levels: Matrix, correlation: Matrix, freedom: float) -> float:
    """Of a t copula at (observations, variables) probability levels."""
    count, size = levels.shape
    distinct, places = np.unique(levels, return_inverse=True)  # ranks repeat across variables
    scores = stdtrit(freedom, distinct)[places.reshape(levels.shape)]
    root = np.linalg.cholesky(correlation)
    distance = (np.linalg.solve(root, scores.T) ** 2).sum(axis=0)
    constant = gammaln((freedom + size) / 2) + (size - 1) * gammaln(freedom / 2) - size * gammaln((freedom + 1) / 2)
    return float(
        count * (constant - np.log(root.diagonal()).sum())
        - (freedom + size) / 2 * np.log1p(distance / freedom).sum()
        + (freedom + 1) / 2 * np.log1p(scores**2 / freedom).sum()
    )


def fit(values: Matrix, pareto_tails: bool = True, freedom: float | None = None) -> Copula:
    """The copula and margins of (observations, variables); `freedom` is estimated unless given."""
    from scipy.optimize import minimize_scalar
    from scipy.stats import rankdata

    if len(values) < MIN_OBSERVATIONS:
        raise InputError(
            f"A copula needs {MIN_OBSERVATIONS} changes or more, and the history gives {len(values)}. "
            "Use a longer history or a shorter horizon."
        )
    correlation = _correlation(values)
    if freedom is None:
        levels = rankdata(values, axis=0) / (len(values) + 1)
        best = minimize_scalar(
            lambda log: -log_likelihood(levels, correlation, np.exp(log)),
            bounds=np.log(FREEDOM_BOUNDS),
            method="bounded",
            options={"xatol": 1e-3},
        )
        freedom = float(np.exp(best.x))
    return Copula(correlation, freedom, tuple(Margin.fit(column, pareto_tails) for column in values.T))


def principal_axes(changes: Matrix, loadings: Matrix) -> Matrix:
    """The (factors, axes) matrix that gives one curve's factor changes as uncorrelated moves of its rates.

    Factor changes are nearly collinear and largely cancel in the curve. Drawn with margins of their own they
    would no longer cancel, so the copula works on these axes instead. Axes with no movement are left out.
    """
    moves = changes @ loadings.T
    _, singular, right = np.linalg.svd(moves - moves.mean(axis=0), full_matrices=False)
    right = right[singular > 1e-9 * max(singular[0], 1e-6)]
    # The sign of an axis is arbitrary, and would otherwise tie the draws to one LAPACK build.
    return loadings.T @ (right.T * np.sign(right[np.arange(len(right)), np.abs(right).argmax(axis=1)]))


def draw_changes(
    changes: list[Matrix],
    loadings: list[Matrix],
    count: int,
    seed: int,
    pareto_tails: bool = True,
    freedom: float | None = None,
) -> tuple[list[Matrix], Copula]:
    """Draw joint factor changes for several curves, given their observed ones on shared dates."""
    axes = [principal_axes(*curve) for curve in zip(changes, loadings, strict=True)]
    scores = [change @ axis for change, axis in zip(changes, axes, strict=True)]
    joined = np.hstack(scores)
    if not joined.shape[1]:
        raise InputError("The history's changes are all the same, so there is nothing to draw. Use another period.")
    copula = fit(joined, pareto_tails, freedom)
    drawn = np.split(copula.draw(count, seed), np.cumsum([axis.shape[1] for axis in axes])[:-1], axis=1)
    results = []
    for change, score, draw in zip(changes, scores, drawn, strict=True):
        back = np.linalg.lstsq(score - score.mean(axis=0), change - change.mean(axis=0), rcond=None)[0]
        results.append(change.mean(axis=0) + (draw - score.mean(axis=0)) @ back)
    return results, copula


@dataclass(frozen=True)
class Resampled:
    changes: Matrix  # (draws, columns)
    anchors: Index  # the observation that each was drawn around
    freedom: float  # of a t copula on the leading axes: a measure of how often extremes come together


def resample(changes: Matrix, independent: int, count: int, seed: int, pareto_tails: bool = True) -> Resampled:
    """Draws of (observations, columns) changes from the Bernstein copula of their principal components.

    A t copula is symmetric, so it cannot say that short rates fall furthest just when the level falls and the curve
    steepens. Here each draw takes one observation's ranks and blurs them (Sancetta and Satchell 2004), the more so
    the fewer of the observations are `independent`. The margins stay exact, and the skew of any portfolio survives.
    """
    axes = principal_axes(changes, np.eye(changes.shape[1]))
    if not axes.shape[1]:
        raise InputError("The history's changes are all the same, so there is nothing to draw. Use another period.")
    centre = changes.mean(axis=0)
    scores = (changes - centre) @ axes
    size = len(scores)
    freedom = fit(scores[:: max(size // _ENOUGH, 1), :_LEADING_AXES], pareto_tails=False).freedom
    cells = min(max(round(np.sqrt(independent * size)), MIN_OBSERVATIONS), size)
    choosing, placing, blurring = np.random.default_rng(seed).spawn(3)
    # Each observation serves once before any serves twice, which steadies the tails.
    anchors = np.concatenate([choosing.permutation(size) for _ in range(-(-count // size))])[:count]
    ranks = scores.argsort(axis=0, kind="stable").argsort(axis=0)[anchors]
    cell = np.floor((ranks + placing.random(ranks.shape)) * cells / size).clip(max=cells - 1)
    levels = blurring.beta(cell + 1, cells - cell)
    drawn = [Margin.fit(past, pareto_tails).quantile(level) for past, level in zip(scores.T, levels.T, strict=True)]
    return Resampled(centre + np.column_stack(drawn) @ axes.T, anchors, freedom)


def leading_axes(changes: Matrix) -> Matrix:
    """(columns, axes): the few directions in which a history of many columns mostly moves."""
    return principal_axes(changes, np.eye(changes.shape[1]))[:, :_LEADING_AXES]
