"""Linear GARCH by two quantile regressions (Xiao and Koenker 2009; Sanchis-Marco 2014, 2.5.3).

The volatility of a linear GARCH is a weighted sum of past absolute returns, and every quantile of the return is a
multiple of it. So the first step regresses many quantiles on those lags and takes the weights that they share, and the
second regresses the wanted quantile on that volatility and the last absolute return.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.arrays import Index, Matrix, Vector
from models.errors import InputError
from models.tail.risk import Estimate, Resume, Risk, Scaled, reaction_notices, require_tail
from models.tail.simplex import quantile_regression

QUANTILES = tuple(step / 20 for step in range(1, 20))  # of the first step
DECILES = QUANTILES[1::2]


def _lagged_sizes(returns: Vector, lags: int, before: float) -> Matrix:
    """(1 + lags, days + 1): one, then the absolute return of one day earlier, two days earlier and so on."""
    sizes = sliding_window_view(np.append(np.full(lags, before), np.abs(returns)), len(returns) + 1)
    return np.vstack([np.ones(len(returns) + 1), sizes[::-1]])


def _second_step(weights: Vector, sizes: Matrix) -> Matrix:
    """(3, days + 1): one, and the volatility and the absolute return of the day before."""
    volatility = weights @ sizes
    return np.array([sizes[0], np.append(volatility[0], volatility[:-1]), sizes[1]])


@dataclass(frozen=True)
class TwoStepVar:
    """VaR[t + 1] = coefficients @ (1, volatility[t], |return[t]|); volatility[t] = weights @ (1, |earlier returns|)."""

    before: float  # the absolute return that stands in for the days before the first
    weights: tuple[float, ...]
    coefficients: tuple[float, ...]

    def risk(self, returns: Vector, covariates: Matrix) -> Risk:
        sizes = _lagged_sizes(returns, len(self.weights) - 1, self.before)
        return Risk(np.array(self.coefficients) @ _second_step(np.array(self.weights), sizes))

    def parameters(self, covariates: tuple[str, ...]) -> list[tuple[str, float]]:
        return list(zip(("intercept", "volatility", "absolute_return"), self.coefficients, strict=True))


@dataclass(frozen=True)
class TwoStep:
    """The estimator, which uses neither a likelihood nor a search.

    It takes 3 n^(1/4) lags of n days and 19 quantiles or, as `published` in the thesis's note 4, ln n and the deciles.
    """

    published: bool = False

    def fit(
        self, returns: Vector, covariates: Matrix, levels: tuple[float, ...], resume: Resume | None = None
    ) -> list[Estimate[TwoStepVar]]:
        if covariates.shape[1]:
            raise InputError("The two-step estimator takes no covariates. Remove them, or use linear_garch.")
        scaled = Scaled.of(returns, covariates)
        lags = round(math.log(len(returns)) if self.published else 3 * len(returns) ** 0.25)
        before, quantiles = float(np.abs(scaled.returns).mean()), DECILES if self.published else QUANTILES
        sizes = _lagged_sizes(scaled.returns, lags, before)
        weights, bases = _shared_weights(sizes[:, :-1].copy(), scaled.returns, quantiles, resume)
        regressors = _second_step(weights, sizes)[:, :-1].copy()
        unscaled = (float(weights[0]) * scaled.scale, *weights[1:].tolist())
        estimates = []
        for level in levels:
            require_tail(len(returns), level)
            intercept, carried, reaction = quantile_regression(regressors, -scaled.returns, level).coefficients.tolist()
            model = TwoStepVar(before * scaled.scale, unscaled, (intercept * scaled.scale, carried, reaction))
            estimates.append(Estimate(model, reaction_notices(reaction, level), bases))
        return estimates


def _shared_weights(
    sizes: Matrix, returns: Vector, quantiles: tuple[float, ...], resume: Resume | None
) -> tuple[Vector, list[Index]]:
    """The weights of which every quantile's coefficients are nearest to a multiple, and each regression's basis."""
    hints: list[Index | None] = [None] * len(quantiles)
    if resume and len(resume.states[0][0]) == len(sizes):  # an expanding window gains a lag now and then
        hints = [np.maximum(basis - resume.dropped, -1) for basis in resume.states[0]]
    fits = [quantile_regression(sizes, returns, *each) for each in zip(quantiles, hints, strict=True)]
    weights = np.linalg.svd(np.array([fit.coefficients for fit in fits]), full_matrices=False)[2][0]
    # Their size and sign are arbitrary, and cancel in the second step. These make the volatility read as one.
    volatility = weights @ sizes
    weights *= np.copysign(1.0, volatility.mean()) / np.sqrt((volatility**2).mean())
    return weights, [fit.basis for fit in fits]
