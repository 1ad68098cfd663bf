"""Other risk factors as linear functions of the rate factors (Bogin and Doerner 2014, equations 9 and 19)."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Matrix, Vector
from models.errors import InputError
from models.shocks.constraints_solver import lift

Regression: TypeAlias = Literal["levels", "changes"]

_OBSERVATIONS_PER_TERM = 3
_RANK_TOLERANCE = 1e-9
_HELD_OUT_SHARE = 0.25
_LINGERING = 0.3  # residuals with less autocorrelation have no room to hide a wandering part
# MacKinnon tabulates p-values for up to 6 variables, and critical values for up to 12.
_MOST_WITH_P_VALUE, _MOST_WITH_CRITICAL_VALUE = 6, 12


@dataclass(frozen=True)
class Link:
    """responses = intercept + factors @ slopes."""

    intercept: Vector  # (responses,)
    slopes: Matrix  # (factors, responses)

    def predict(self, factors: Matrix) -> Matrix:
        return self.intercept + factors @ self.slopes


def whitener(factors: Matrix) -> Matrix:
    """The (factors, rank) matrix that measures a factor change in the sample's own standard deviations."""
    _, singular, right = np.linalg.svd(factors - factors.mean(axis=0), full_matrices=False)
    keep = singular > _RANK_TOLERANCE * max(singular[0], 1e-6)
    return right[keep].T * (np.sqrt(len(factors)) / singular[keep])


def observations_needed(factors: int) -> int:
    return max(_OBSERVATIONS_PER_TERM * (factors + 1), 20)


def check_observations(factors: Matrix) -> None:
    count, size = factors.shape
    if count < observations_needed(size):
        raise InputError(
            f"A link to {size} rate factors needs {observations_needed(size)} dates that both datasets have, and "
            f"there are {count}. Widen the dates, or name fewer curves or a smaller model."
        )


def regress(factors: Matrix, responses: Matrix, on: Regression = "levels") -> Link:
    """Least squares on levels, as in the paper, or on changes from each date to the next."""
    check_observations(factors)
    left, right = (factors, responses) if on == "levels" else (np.diff(factors, axis=0), np.diff(responses, axis=0))
    scale = whitener(left)
    if not scale.shape[1]:
        raise InputError("The rate factors never vary over these dates, so nothing can be linked to them.")
    slopes = scale @ (((left - left.mean(axis=0)) @ scale).T @ (right - right.mean(axis=0))) / len(left)
    return Link(responses.mean(axis=0) - factors.mean(axis=0) @ slopes, slopes)


def regress_above(factors: Matrix, response: Vector, floor: float) -> tuple[Link, bool]:
    """The best link in levels whose fitted values never fall below `floor`, and whether the floor bound."""
    free = regress(factors, response[:, None])
    design = np.column_stack([np.ones(len(factors)), factors])
    terms, lifted = lift(design, np.concatenate([free.intercept, free.slopes[:, 0]])[None, :], design, floor)
    return Link(terms[0, :1], terms[0, 1:, None]), bool(lifted[0])


def r_squared(actual: Matrix, predicted: Matrix, terms: int = 0) -> float | None:
    """The share of variance explained, adjusted for `terms` slopes; None if nothing varies."""
    if np.nanmax(np.nanmax(actual, axis=0) - np.nanmin(actual, axis=0)) <= 1e-12 * np.nanmax(np.abs(actual)):
        return None
    unexplained = np.nansum((actual - predicted) ** 2) / np.nansum((actual - np.nanmean(actual, axis=0)) ** 2)
    return float(1 - unexplained * (len(actual) - 1) / (len(actual) - 1 - terms))


@dataclass(frozen=True)
class Stationarity:
    """The Engle-Granger test of a link's residuals. Its null is a unit root: a spurious link."""

    statistic: float
    p_value: float | None
    critical_value: float | None  # at 5%
    long_statistic: float  # with the most lags that the search allows
    autocorrelation: float

    @property
    def stationary(self) -> bool | None:
        return None if self.critical_value is None else self.statistic < self.critical_value

    @property
    def doubtful(self) -> bool:
        """Noise in the quotes looks like mean reversion to the few lags that AIC chooses."""
        if self.critical_value is None or self.autocorrelation < _LINGERING:
            return False
        return self.statistic < self.critical_value <= self.long_statistic


def stationarity(residuals: Vector, regressors: int) -> Stationarity | None:
    """None where the link is exact and leaves nothing to test."""
    from statsmodels.tsa.adfvalues import mackinnoncrit, mackinnonp
    from statsmodels.tsa.stattools import adfuller

    if np.ptp(residuals) < 1e-12:
        return None
    statistic, variables = float(adfuller(residuals, regression="n", result_object=True).statistic), regressors + 1
    if not np.isfinite(statistic):
        return None
    return Stationarity(
        statistic,
        float(mackinnonp(statistic, "c", variables)) if variables <= _MOST_WITH_P_VALUE else None,
        float(mackinnoncrit(variables, "c", residuals.size - 1)[1]) if variables <= _MOST_WITH_CRITICAL_VALUE else None,
        float(adfuller(residuals, regression="n", autolag=None, result_object=True).statistic),
        float(residuals[1:] @ residuals[:-1] / (residuals @ residuals)),
    )


def held_out_error_ratio(
    factors: Matrix, responses: Matrix, on: Regression, lag: int, readout: Matrix, observed: Matrix
) -> float | None:
    """How well the link does the job a scenario gives it: predicting a change from the change in the factors.

    The link is refitted without the last quarter of the dates and predicts the `lag`-date changes of `observed`
    (which is about `responses @ readout`) in that quarter. The result is its root mean square error over that
    of assuming no change, so below one it helps. None if the sample is too short or nothing changed.
    """
    cut = int(len(factors) * (1 - _HELD_OUT_SHARE))
    if cut < observations_needed(factors.shape[1]) or len(factors) - cut <= lag:
        return None
    if not whitener(np.diff(factors[:cut], axis=0)).shape[1]:
        return None
    slopes = regress(factors[:cut], responses[:cut], on).slopes @ readout
    actual = observed[cut + lag :] - observed[cut:-lag]
    size = np.nansum(actual**2)
    errors = actual - (factors[cut + lag :] - factors[cut:-lag]) @ slopes
    return float(np.sqrt(np.nansum(errors**2) / size)) if size > 0 else None
