"""What can be said of an estimate: its standard errors, and its warnings."""

from dataclasses import dataclass

import numpy as np

from models.arrays import BP, Matrix, Stack, Vector
from models.errors import Notice
from models.factors.dynamic.ascent import Summit
from models.factors.dynamic.covariances import MAX_CORRELATION
from models.factors.dynamic.likelihood import Likelihood
from models.factors.dynamic.model import DynamicModel, Dynamics
from models.factors.dynamic.sample import labels
from models.factors.static import DECAY_BOUNDS

_REVERSIONS = 10  # times the sample must hold the slowest factor's mean time to revert
_CLUSTERED = 4.0  # standard errors of the autocorrelation of the innovations' sizes


@dataclass(frozen=True)
class StandardErrors:
    """From the observed information, by the delta method. NaN for whatever is fixed or held by a bound."""

    decay: float
    dynamics: Dynamics
    error_deviations: Vector
    error_correlations: Matrix

    @classmethod
    def unknown(cls, model: DynamicModel) -> "StandardErrors":
        law, blank = model.dynamics, model.error_covariance * np.nan
        dynamics = Dynamics.from_coefficients(law.coefficients() * np.nan, law.lags, law.covariance * np.nan)
        return cls(np.nan, dynamics, blank[0], blank)


def standard_errors(likelihood: Likelihood, summit: Summit) -> StandardErrors | None:
    if summit.root is None or not summit.converged:
        return None
    root, point, model = summit.root, summit.point, summit.point.model

    def spread(moves: Stack, rounding: float = 0.0) -> Stack:
        """From how a quantity moves along each column of the root, which is the first axis."""
        size = np.sqrt((moves**2).sum(axis=0))
        return np.where(size > rounding, size, np.nan)

    coefficients = np.full(likelihood.free.shape, np.nan)
    coefficients[likelihood.free] = spread(root[likelihood.coefficients].T)
    covariance = spread(np.tensordot(root[likelihood.covariance].T, point.covariance_slopes, 1))
    deviations = model.error_deviations
    errors = np.tensordot(root[likelihood.errors].T, point.error_slopes, 1) / deviations / deviations[:, None]
    growth = np.einsum("kii->ki", errors) / 2  # of the deviations' logarithms
    return StandardErrors(
        decay=model.decay * float(spread(root[likelihood.decay].ravel())),
        dynamics=Dynamics.from_coefficients(coefficients, likelihood.lags, covariance),
        error_deviations=deviations * spread(growth),
        error_correlations=spread(errors - model.error_correlations * (growth[:, None] + growth[:, :, None]), 1e-12),
    )


def stationarity(dynamics: Dynamics) -> list[Notice]:
    root = dynamics.largest_root
    if root < 1:
        return []
    message = (
        f"The factors are not stationary: the largest root of their dynamics is {root:.5f}. They have no long-run "
        "mean, and forecasts far ahead extrapolate the sample's trend."
    )
    return [Notice("non_stationary", message)]


def notices(likelihood: Likelihood, summit: Summit) -> list[Notice]:
    point = summit.point
    bound = (point.parameters <= likelihood.lower) | (point.parameters >= likelihood.upper)
    found = stationarity(point.model.dynamics)
    if not summit.converged:
        found.append(
            Notice(
                "not_converged",
                "The optimiser stopped where the Hessian does not confirm a maximum, so there are no standard errors. "
                "Try a higher min_error_bp, a fixed decay or simpler errors.",
            )
        )
    elif summit.root is None:
        found.append(
            Notice(
                "not_identified",
                "The likelihood is flat, to rounding, in some direction at its maximum, so there are no standard "
                "errors. Try a fixed decay or a simpler model.",
            )
        )
    if bound[likelihood.error_scales].any():
        found.append(
            Notice(
                "errors_at_floor",
                f"The errors at {labels(likelihood.tenors, bound[likelihood.error_scales])} are at their floor of "
                f"{likelihood.specification.min_error / BP:g} bp. This is usual for smooth daily curves; the "
                "log-likelihood then depends on min_error_bp.",
            )
        )
    if bound[likelihood.decay].any():
        found.append(
            Notice(
                "decay_at_bound",
                f"The decay, {point.model.decay:.4g}, is at the edge of its range of {DECAY_BOUNDS[0]} to "
                f"{DECAY_BOUNDS[1]} per year. The data do not settle it; consider a fixed decay.",
            )
        )
    if bound[likelihood.error_shape].any():
        message = f"The correlation of neighbouring errors is at its limit of {MAX_CORRELATION} in size."
        found.append(Notice("correlation_at_bound", message))
    if bound[likelihood.innovation_scales].any():
        message = "Some combination of the factors has no randomness of its own, so simulations will not move it."
        found.append(Notice("innovations_at_floor", message))
    return found


def autocorrelations(residuals: Matrix) -> Vector:
    """Each column's first autocorrelation about zero; NaN if it has no two dates in a row."""
    before, after = residuals[:-1], residuals[1:]
    both = ~np.isnan(before + after)
    before, after = np.where(both, before, 0.0), np.where(both, after, 0.0)
    with np.errstate(invalid="ignore"):
        return (before * after).sum(axis=0) / np.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))


def doubtful_p_values(dynamics: Dynamics, innovations: Matrix) -> list[Notice]:
    """The coefficients' normal p-values need factors that revert many times in the sample, and a steady volatility."""
    known = innovations[~np.isnan(innovations).any(axis=1)]
    sizes = np.abs(known) - np.abs(known).mean(axis=0)
    causes = []
    if (1 - dynamics.largest_root) * len(innovations) < _REVERSIONS:
        causes.append(f"the factors are close to a random walk (their largest root is {dynamics.largest_root:.4f})")
    if (autocorrelations(sizes) * np.sqrt(len(sizes)) > _CLUSTERED).any():
        causes.append("their volatility comes in spells")
    message = (
        f"The coefficients' p-values are too small, since {' and '.join(causes)}. On such data an unrelated factor or "
        "persistent macro series passes at 5% about one time in five. Prefer a series' changes to its level."
    )
    return [Notice("p_value_unreliable", message)] if causes else []
