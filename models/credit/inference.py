"""Standard errors of panel regressions, and the choice between fixed and random effects."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

from models.arrays import Index, Matrix, Stack, Vector
from models.errors import Notice

Errors: TypeAlias = Literal["name_and_date", "name", "newey_west"]
Inference: TypeAlias = Literal["frequency", "published"]

FEW_CLUSTERS = 10
PERSISTENT = 0.7  # the residuals' autocorrelation from which an answer speaks of it
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_SINES = np.sin((_NODES + 1) * np.pi / 4)


@dataclass(frozen=True)
class Hausman:
    """Its null is that the names' effects are unrelated to the variables, as random effects assume."""

    statistic: float | None = None
    p_value: float | None = None
    degrees_of_freedom: int | None = None
    note: str | None = None


@dataclass(frozen=True)
class Student:
    """The law of t ratios whose variance comes from equal clusters."""

    degrees: Vector  # by term

    def p_values(self, ratios: Vector) -> Vector:
        return 2 * stdtr(self.degrees, -np.abs(ratios))

    def critical_values(self) -> Vector:
        """At 5%."""
        return stdtrit(self.degrees, 0.975)


@dataclass(frozen=True)
class Mixture:
    """The law of a normal over the root of a weighted mean of chi-squares: Student's t, for unequal clusters.

    A slope that a few slow swings determine has a variance that rests on few frequencies, and so heavy tails.
    """

    shares: Matrix  # (clusters, terms): of each term's variance

    @property
    def degrees(self) -> Vector:
        """Satterthwaite's. His t law has tails that are much too heavy, so it is not used."""
        return 1 / (self.shares**2).sum(axis=0)

    def p_values(self, ratios: Vector) -> Vector:
        """By Craig's (1991) integral for the normal tail, over which the chi-squares average in closed form."""
        logs = [np.log1p(self.shares * (ratios / sine) ** 2).sum(axis=0) for sine in _SINES]
        return _WEIGHTS @ np.exp(-np.array(logs) / 2) / 2

    def critical_values(self) -> Vector:
        """At 5%. They lie between the normal's and those of one degree of freedom."""
        from scipy.optimize import brentq

        def excess(ratio: float, law: Mixture) -> float:
            return float(law.p_values(np.array([ratio]))[0]) - 0.05

        return np.array([brentq(excess, 1.9, 13, (Mixture(own[:, None]),), xtol=1e-6) for own in self.shares.T])


def by_frequency(regressors: Stack, instruments: Stack, residuals: Matrix, whole: Matrix) -> tuple[Matrix, Mixture]:
    """The slopes' covariance from leaving out each frequency in turn, and the law of their t ratios.

    The cosine transform leaves the terms of a series nearly uncorrelated however long its memory is: exactly so for
    white noise and for a random walk. So frequencies can serve as clusters, with no lag length to choose. Each holds
    all the names, which allows for whatever they share.

    The arrays are (dates, names, terms) and (dates, names), less each name's means, and zero where a name is absent.
    For least squares the instruments are the regressors. `whole` is the matrix of the normal equations.
    """
    from scipy.fft import dct

    # The transform spreads a name's residuals over the dates that it lacks, which would thin them.
    present = np.maximum((residuals != 0).mean(axis=0), 1 / len(residuals))
    x, z, u = (dct(values, norm="ortho", axis=0)[1:] for values in (regressors, instruments, residuals / present**0.5))
    z = z.transpose(0, 2, 1)
    weights = np.linalg.solve(whole * (1 + 1e-10) - z @ x, z)  # one frequency may hold all of a variable
    moves = np.einsum("fkn,fn->fk", weights, u)
    expected = np.einsum("fkn,fn->fk", weights**2, _smoothed(u**2))
    return moves.T @ moves, Mixture(expected / expected.sum(axis=0))


def _smoothed(power: Matrix) -> Matrix:
    """Each frequency's mean over those from half to twice as high."""
    sums = np.vstack([np.zeros_like(power[:1]), power.cumsum(axis=0)])
    number = np.arange(1, len(power) + 1)
    first, last = (number - 1) // 2, np.minimum(2 * number + 1, len(power))
    return (sums[last] - sums[first]) / (last - first)[:, None]


def clustered(
    scores: Matrix, bread: Matrix, names: Index, dates: Index, errors: Errors
) -> tuple[Matrix, int, list[Notice]]:
    """The thesis's covariance of the slopes, the degrees of freedom of their t tests, and what to say about them."""
    from statsmodels.stats import sandwich_covariance as sandwich

    if errors == "newey_west":
        message = "One name cannot be clustered, so the standard errors are Newey-West's."
        covariance = sandwich.cov_hac_simple((scores, bread))
        return covariance, scores.shape[0] - scores.shape[1] - 1, [Notice("single_name", message)]
    names, dates = (np.unique(labels, return_inverse=True)[1] for labels in (names, dates))
    clusters, notices = int(names.max()) + 1, []
    if clusters < FEW_CLUSTERS:
        message = f"Errors clustered on only {clusters} names tend to be too small. Read the p-values with caution."
        notices.append(Notice("few_clusters", message))
    covariance = sandwich.cov_cluster((scores, bread), names)
    if errors == "name":
        return covariance, clusters - 1, notices

    by_date = sandwich.cov_cluster((scores, bread), dates)
    by_cell = sandwich.cov_cluster((scores, bread), np.arange(names.size))
    covariance = covariance + by_date - by_cell
    if (np.diag(covariance) <= 0).any():
        covariance += by_cell
        message = (
            "A two-way clustered variance was negative, as can happen with few clusters. The errors of that "
            "regression add the two one-way variances instead, which overstates them."
        )
        notices.append(Notice("negative_variance", message))
    return covariance, min(clusters - 1, int(dates.max())), notices


def persistence_notices(autocorrelation: float, inference: Inference) -> list[Notice]:
    lead = f"The residuals have an autocorrelation of up to {autocorrelation:.2f}. "
    if inference == "published":
        message = (
            "The `published` errors allow for a few lags at most, or take the names to be independent, and so can "
            "find unrelated persistent series significant most of the time. Leave `inference` out."
        )
        return [Notice("p_value_unreliable", lead + message)]
    if autocorrelation > PERSISTENT:
        message = (
            "The standard errors and p-values allow for that, but R² and the size of a slope do not: unrelated "
            "persistent series often seem to explain much."
        )
        return [Notice("persistent_errors", lead + message)]
    return []


def hausman(effects: Vector, means: Matrix, covariance: Matrix) -> Hausman:
    """Do the slopes between names differ from those within them?

    Regressing the fixed `effects` on the names' `means` of their own variables gives that difference. Its variance is
    that regression's plus the `covariance` of the fixed-effects slopes. With classical errors in a balanced panel this
    is Hausman's (1978) statistic; the F law allows for few names.
    """
    names, terms = means.shape
    centred, gaps = means - means.mean(axis=0), effects - effects.mean()
    if not terms:
        return Hausman(note="No variable's mean differs between the names, so the two estimators agree.")
    if names < terms + 3 or np.linalg.matrix_rank(centred / np.linalg.norm(centred, axis=0)) < terms:
        return Hausman(note=f"The test needs {terms + 3} names whose means of the variables are not collinear.")
    freedom, inverse = names - terms - 1, np.linalg.inv(centred.T @ centred)
    difference = inverse @ centred.T @ gaps
    between = ((gaps - centred @ difference) ** 2).sum() / freedom * inverse
    statistic = float(difference @ np.linalg.solve(between + covariance, difference))
    return Hausman(statistic, float(fdtrc(terms, freedom, statistic / terms)), terms)
