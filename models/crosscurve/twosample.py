"""Two-sample tests for telling shocked curves apart (Katz et al. 2025, appendix C)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, fdtrc

from models.arrays import Index, Matrix, Stack, Vector

RANK_TOLERANCE = 1e-7  # directions with less than this share of the largest standard deviation are rounding
CELLS = 2_000_000  # array cells worked on at once


@dataclass(frozen=True)
class Outcome:
    """A test's result, or the reason that it has none."""

    statistic: float | None = None
    p_value: float | None = None
    undefined: str | None = None


NO_VARIATION = Outcome(undefined="The samples do not vary.")


def _constant(sample: Matrix) -> bool:
    return bool((np.ptp(sample, axis=0) <= 1e-12 * np.abs(sample).max(axis=0)).all())


def _varying(first: Matrix, second: Matrix, rule: Callable[[list[bool]], bool]) -> list[bool]:
    """Which coordinates vary in `any` sample, or in `all`."""
    return [rule([not _constant(a), not _constant(b)]) for a, b in zip(first.T, second.T, strict=True)]


def univariate(first: Vector, second: Vector) -> dict[str, Outcome]:
    """Student's and Welch's t for the means; Kolmogorov-Smirnov and Cramér-von Mises for the distributions.

    A t statistic is positive where the second mean is the larger.
    """
    from scipy import stats

    names = ("student_t", "welch_t", "kolmogorov_smirnov", "cramer_von_mises")
    if _constant(first) and _constant(second):
        return dict.fromkeys(names, NO_VARIATION)
    moments = [value for sample in (second, first) for value in (sample.mean(), sample.std(ddof=1), sample.size)]
    found = (
        stats.ttest_ind_from_stats(*moments),
        stats.ttest_ind_from_stats(*moments, equal_var=False),
        stats.ks_2samp(first, second),
        # The exact tail takes a hundred times longer, and from ten a side the limit is as good.
        stats.cramervonmises_2samp(first, second, method="exact" if first.size + second.size < 20 else "asymptotic"),
    )
    return {name: Outcome(float(one.statistic), float(one.pvalue)) for name, one in zip(names, found, strict=True)}


def multivariate(first: Matrix, second: Matrix, permutations: int, rng: np.random.Generator) -> dict[str, Outcome]:
    return {
        "hotelling": hotelling(first, second),
        "hotelling_unequal": hotelling(first, second, equal_covariance=False),
        "cai_liu_xia": cai_liu_xia(first, second, permutations, rng),
        "bernstein_copula": bernstein_copula(first, second, permutations, rng),
    }


def skip_multivariate(first: Matrix, second: Matrix, permutations: int, rng: np.random.Generator) -> None:
    """Draw what `multivariate` would, and compute nothing."""
    size = len(first) + len(second)
    if any(_varying(first, second, any)):
        _orders(size, permutations, rng, 0)
    if sum(_varying(first, second, all)) >= 2 and permutations:
        rng.uniform(size=size)
        _orders(size, permutations, rng, 0)


def hotelling(first: Matrix, second: Matrix, *, equal_covariance: bool = True) -> Outcome:
    """T² for equal means (C.11 and C.13), in the directions that the data span: a factor model's curves span few.

    For unequal covariances the degrees of freedom are Nel and Van der Merwe's, taken after whitening so that they
    do not depend on units (Krishnamoorthy and Yu 2004).
    """
    if _constant(first) and _constant(second):
        return NO_VARIATION
    n1, n2 = len(first), len(second)
    pooled = np.vstack([first, second])
    scores, sizes, _ = np.linalg.svd(pooled - pooled.mean(axis=0), full_matrices=False)
    rank = int((sizes > RANK_TOLERANCE * sizes[0]).sum())
    too_few = Outcome(undefined=f"The samples are too few for {rank} dimensions. Draw more, or compare fewer yields.")
    if rank > n1 + n2 - 2:
        return too_few
    one, two = scores[:n1, :rank], scores[n1:, :rank]
    v1, v2 = np.atleast_2d(np.cov(one.T)), np.atleast_2d(np.cov(two.T))
    if equal_covariance:
        spread = ((n1 - 1) * v1 + (n2 - 1) * v2) / (n1 + n2 - 2) * (1 / n1 + 1 / n2)
    else:
        spread = v1 / n1 + v2 / n2
    values, vectors = np.linalg.eigh(spread)
    if values[0] < 1e-14 * values[-1]:
        return Outcome(undefined="The means differ in a direction in which neither sample varies: they are apart.")
    inverse, gap = vectors / values @ vectors.T, one.mean(axis=0) - two.mean(axis=0)
    freedom = float(n1 + n2 - 2)
    if not equal_covariance:
        shares = ((v1 @ inverse / n1, n1), (v2 @ inverse / n2, n2))
        freedom = (rank + rank**2) / sum((np.trace(a @ a) + np.trace(a) ** 2) / (n - 1) for a, n in shares)
    if freedom <= rank - 1:
        return too_few
    statistic, below = float(gap @ inverse @ gap), freedom - rank + 1
    return Outcome(statistic, float(fdtrc(rank, below, statistic * below / (rank * freedom))))


def _orders(size: int, permutations: int, rng: np.random.Generator, cells_each: int) -> list[Index]:
    """The rows as they are, then shuffled, in batches of bounded size."""
    orders = np.tile(np.arange(size), (permutations + 1, 1))
    orders[1:] = rng.permuted(orders[1:], axis=1)
    return np.array_split(orders, min(len(orders), 1 + len(orders) * cells_each // CELLS))


def _against_permutations(statistics: Vector) -> Outcome:
    return Outcome(float(statistics[0]), float(np.mean(statistics >= statistics[0] * (1 - 1e-12))))


def cai_liu_xia(first: Matrix, second: Matrix, permutations: int, rng: np.random.Generator) -> Outcome:
    """The largest standardised squared gap between two covariance matrices (C.15 to C.17).

    Its extreme-value limit (C.18) needs many, weakly related coordinates, which yields are not. So the p-value
    comes from permuting the centred samples, unless `permutations` is zero.
    """
    varies = _varying(first, second, any)
    if not any(varies):
        return NO_VARIATION
    n1, size = len(first), sum(varies)
    pooled = np.vstack([first - first.mean(axis=0), second - second.mean(axis=0)])[:, varies]

    def moments(samples: Stack) -> tuple[Stack, Stack]:
        centred, n = samples - samples.mean(axis=1, keepdims=True), samples.shape[1]
        covariance = centred.transpose(0, 2, 1) @ centred / n
        return covariance, ((centred**2).transpose(0, 2, 1) @ centred**2 / n - covariance**2) / n

    def largest(orders: Index) -> Vector:
        (v1, noise1), (v2, noise2) = moments(pooled[orders[:, :n1]]), moments(pooled[orders[:, n1:]])
        noise = noise1 + noise2
        return np.divide((v1 - v2) ** 2, noise, out=np.zeros_like(noise), where=noise > 0).max(axis=(1, 2))

    batches = _orders(len(pooled), permutations, rng, size * max(size, len(pooled)))
    statistics = np.concatenate([largest(orders) for orders in batches])
    if permutations:
        return _against_permutations(statistics)
    if size < 2:
        return Outcome(undefined="The limit needs two coordinates or more. Use permutations.")
    shifted = statistics[0] - 4 * np.log(size) + np.log(np.log(size))
    return Outcome(float(statistics[0]), float(-np.expm1(-np.exp(-shifted / 2) / np.sqrt(8 * np.pi))))


def _pseudo_observations(samples: Stack) -> Stack:
    """Ranks over n + 1 along the second axis from the end (C.20)."""
    return (samples.argsort(axis=-2).argsort(axis=-2) + 1.0) / (samples.shape[-2] + 1)


def bernstein_copula(
    first: Matrix, second: Matrix, permutations: int, rng: np.random.Generator, degree: int = 10
) -> Outcome:
    """The Cramér-von Mises distance between two Bernstein copulas (C.20 to C.23), by permuting their ranks.

    C.23 sums over (degree + 1)^dimensions grid points. Swapping the sums leaves, for each observation, a product
    of binomial tails, so the cost is linear in the dimension.
    """
    varies = _varying(first, second, all)
    if sum(varies) < 2 or not permutations:
        return Outcome(undefined="A copula test needs permutations, and two coordinates that vary in both samples.")
    n1, n2 = len(first), len(second)
    ranks = np.vstack([_pseudo_observations(first[:, varies]), _pseudo_observations(second[:, varies])])
    # The two samples share rank values. One draw a row breaks those ties alike in every coordinate.
    ranks += rng.uniform(0, 1e-9, (n1 + n2, 1))
    tails = bdtrc(np.arange(degree + 1)[None, :, None] - 1, degree, ranks.T[:, None, :])  # (coordinates, cell, point)

    def copula(samples: Stack) -> Matrix:
        """Each sample's copula at the pooled points: (samples, points)."""
        cells = np.ceil(_pseudo_observations(samples) * degree - 1e-9).astype(np.int64)
        product = tails[0][cells[:, :, 0]]
        for coordinate in range(1, len(tails)):
            product *= tails[coordinate][cells[:, :, coordinate]]
        return product.mean(axis=1)

    def distance(orders: Index) -> Vector:
        gap = copula(ranks[orders[:, :n1]]) - copula(ranks[orders[:, n1:]])
        return n1 * n2 / (n1 + n2) * (gap**2).mean(axis=1)

    batches = _orders(n1 + n2, permutations, rng, max(n1, n2) * (n1 + n2))
    return _against_permutations(np.concatenate([distance(orders) for orders in batches]))
