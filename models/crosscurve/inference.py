"""Standard errors of a covariance regression, and a test of it against a constant covariance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri

from models.arrays import Matrix, Progress, Stack, Vector, no_progress
from models.crosscurve.covariance import CovarianceRegression, fit
from models.curves.history import gap_patterns
from models.errors import InputError, LimitError, Notice

MAX_RESPONSES = 40  # the information matrix grows with the fourth power
BLOCK = 512  # dates handled at once, to bound memory
STRETCHES = 10


@dataclass(frozen=True)
class ConstancyTest:
    statistic: float  # twice the gain in log-likelihood
    degrees_of_freedom: int
    chi_square_p_value: float  # Hoff and Niu's; it trusts independent Gaussian data
    p_value: float | None  # from rotating the covariates in time
    rotations: int
    constant_log_likelihood: float

    def doubts(self) -> list[Notice]:
        confirmed = self.p_value is not None and self.p_value <= max(0.05, 1 / (1 + self.rotations))
        if confirmed or self.chi_square_p_value > 0.05:
            return []
        message = (
            f"chi_square_p_value is {self.chi_square_p_value:.2g}, and no rotations confirm it. Where volatility "
            "comes in spells, it finds an unrelated persistent covariate significant most of the time. Read p_value."
        )
        return [Notice("p_value_unreliable", message)]


def standard_errors(
    model: CovarianceRegression, responses: Matrix, covariates: Matrix, mean_covariates: Matrix, *, robust: bool = True
) -> CovarianceRegression | None:
    """Standard errors in the shape of the model, or None where its parameters are not identified.

    They come from the expected information (Hoff and Niu 2012). `robust` wraps it round a Newey-West sum of
    scores, which allows for fat tails and for dependence over a few days.
    """
    return checked_errors(model, responses, covariates, mean_covariates, robust=robust)[0]


def checked_errors(
    model: CovarianceRegression, responses: Matrix, covariates: Matrix, mean_covariates: Matrix, *, robust: bool = True
) -> tuple[CovarianceRegression | None, list[Notice]]:
    """With a warning if the estimates vary more between long stretches of time than those errors allow."""
    (dates, p), q, r = responses.shape, covariates.shape[1], mean_covariates.shape[1]
    if p > MAX_RESPONSES:
        raise LimitError(f"Standard errors are limited to {MAX_RESPONSES} responses, not {p}. Turn them off.")
    upper = np.triu_indices(p)
    spread = np.zeros((p, p, upper[0].size))  # from the free entries of the baseline to all of them
    spread[*upper, np.arange(upper[0].size)] = spread[*upper[::-1], np.arange(upper[0].size)] = 1.0
    duplicate = spread.reshape(p * p, -1)

    residuals = responses - mean_covariates @ model.mean.T
    parameters = p * (r + q) + upper[0].size
    scores, information = np.empty((dates, parameters)), np.zeros((parameters, parameters))
    for start in range(0, dates, BLOCK):
        rows = slice(start, start + BLOCK)
        scores[rows], part = _score_and_information(
            model, residuals[rows], covariates[rows], mean_covariates[rows], duplicate
        )
        information += part

    size = np.sqrt(np.diagonal(information))
    if not (size > 0).all() or np.linalg.eigvalsh(information / np.outer(size, size))[0] < 1e-11:
        return None, []
    inverse = np.linalg.inv(information / np.outer(size, size)) / np.outer(size, size)
    influence = scores @ inverse
    variances = _long_run_variances(influence) if robust else inverse.diagonal()
    mean, loadings, baseline = np.split(np.sqrt(variances), [p * r, p * (r + q)])
    errors = CovarianceRegression(spread @ baseline, loadings.reshape(p, q), mean.reshape(p, r))
    return errors, _understated(influence, variances)


def _understated(influence: Matrix, variances: Vector) -> list[Notice]:
    sums = np.array([stretch.sum(axis=0) for stretch in np.array_split(influence, STRETCHES)])
    ratios = STRETCHES * sums.var(axis=0, ddof=1) / variances
    if ratios.max() < chdtri(STRETCHES - 1, 0.01 / ratios.size) / (STRETCHES - 1):
        return []
    message = (
        f"The standard errors are too small: judged by {STRETCHES} stretches of time, some are "
        f"{np.sqrt(ratios.max()):.1f} times as large. The responses, or their volatility, persist for longer than the "
        "errors allow for. If the responses are levels, use their changes."
    )
    return [Notice("errors_understated", message)]


def _long_run_variances(influence: Matrix) -> Matrix:
    """The variance of each column's sum, by Bartlett's window with the usual 4 (n / 100)^(2/9) lags."""
    lags = int(4 * (len(influence) / 100) ** (2 / 9))
    total = (influence**2).sum(axis=0)
    for lag in range(1, lags + 1):
        total += 2 * (1 - lag / (lags + 1)) * (influence[lag:] * influence[:-lag]).sum(axis=0)
    return total


def _precisions(covariances: Stack, residuals: Matrix) -> Stack:
    """The inverse covariance of the responses present on each date, with zeros for the absent."""
    precisions = np.zeros_like(covariances)
    for seen, rows in gap_patterns(residuals):
        cells = np.ix_(rows, np.flatnonzero(seen), np.flatnonzero(seen))
        precisions[cells] = np.linalg.inv(covariances[cells])
    return precisions


def _score_and_information(
    model: CovarianceRegression, residuals: Matrix, x: Matrix, w: Matrix, duplicate: Matrix
) -> tuple[Matrix, Matrix]:
    """Scores by date and the summed information, for the mean, the loadings and the baseline in that order."""
    dates, p = residuals.shape
    precision, spike = _precisions(model.covariance(x), residuals), x @ model.loadings.T
    pulled = np.einsum("tij,tj->ti", precision, np.nan_to_num(residuals))
    scaled = np.einsum("tij,tj->ti", precision, spike)
    surprise = pulled[:, :, None] * pulled[:, None, :] - precision

    def outer(left: Matrix, right: Matrix) -> Matrix:
        return (left[:, :, None] * right[:, None, :]).reshape(dates, -1)

    def kronecker(left: Stack, right: Matrix) -> Matrix:
        """Σ left ⊗ (right right')."""
        k = right.shape[1]
        summed = (left.reshape(dates, -1).T @ outer(right, right)).reshape(p, p, k, k)
        return summed.transpose(0, 2, 1, 3).reshape(p * k, p * k)

    by_baseline = 0.5 * surprise.reshape(dates, -1) @ duplicate
    scores = np.hstack([outer(pulled, w), outer(np.einsum("tij,tj->ti", surprise, spike), x), by_baseline])

    flat, size = precision.reshape(dates, -1), (spike * scaled).sum(axis=1)[:, None, None]
    loadings = kronecker(size * precision + scaled[:, :, None] * scaled[:, None, :], x)
    mixed = (flat.T @ outer(scaled, x)).reshape(p, p, p, -1).transpose(0, 3, 1, 2).reshape(-1, p * p) @ duplicate
    baseline = duplicate.T @ (flat.T @ flat).reshape(p, p, p, p).transpose(0, 2, 1, 3).reshape(p * p, -1) @ duplicate
    means = p * w.shape[1]
    information = np.zeros((scores.shape[1], scores.shape[1]))
    information[:means, :means] = kronecker(precision, w)
    information[means:, means:] = np.block([[loadings, mixed], [mixed.T, 0.5 * baseline]])
    return scores, information


def constancy_test(
    responses: Matrix,
    covariates: Matrix,
    mean_covariates: Matrix,
    *,
    ridge: float = 0.0,
    starts: int = 1,
    rotations: int = 99,
    progress: Progress = no_progress,
) -> ConstancyTest:
    """The likelihood ratio against B = 0.

    The information is singular under that null, and market data are neither Gaussian nor independent, so the
    chi-square tail is only a guide. Rotating the covariates against the responses breaks their link and keeps
    each one's tails and persistence: the share of evenly spaced rotations that fit as well is the p-value.
    """
    dates = len(responses)
    if rotations >= dates:
        raise InputError(f"{dates} dates allow at most {dates - 1} rotations, not {rotations}. Ask for fewer.")
    constant = fit(responses, covariates[:, :0], mean_covariates).log_likelihood

    def ratio(shift: int) -> float:
        rotated = np.roll(covariates, shift, axis=0)
        found = fit(responses, rotated, mean_covariates, ridge=ridge, starts=starts, tolerance=1e-5, max_iterations=200)
        progress(shift / dates)
        return max(2 * (found.log_likelihood - constant), 0.0)

    statistic = ratio(0)
    as_large = sum(ratio(turn * dates // (rotations + 1)) >= statistic for turn in range(1, rotations + 1))
    freedom = responses.shape[1] * covariates.shape[1]
    p_value = (1 + as_large) / (1 + rotations) if rotations else None
    return ConstancyTest(statistic, freedom, float(chdtrc(freedom, statistic)), p_value, rotations, constant)
