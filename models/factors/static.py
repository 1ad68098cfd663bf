"""Least-squares factor fits, one date at a time, with fixed or searched decays."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import minimize

from models.arrays import Mask, Matrix, Vector
from models.curves.history import gap_patterns
from models.errors import InputError, Notice
from models.factors.loadings import DEFAULT_DECAYS, FACTOR_NAMES, FactorModel, ModelName

DECAY_BOUNDS = (0.03, 6.0)  # per year: the hump peaks between 60 years and 3.6 months
SVENSSON_GAP = 2.0  # a search keeps the first decay at least this many times the second
_GRID_POINTS = 40


@dataclass(frozen=True)
class FactorFit:
    """A row with fewer values than the model has factors is not fitted, and is NaN throughout."""

    model: FactorModel
    factors: Matrix  # (rows, factors)
    residuals: Matrix  # (rows, tenors), observed less fitted
    r_squared: Vector  # (rows,); NaN for a perfectly flat curve, which has no variation to explain

    @property
    def fitted(self) -> Mask:
        return ~np.isnan(self.factors[:, 0])

    @property
    def adjusted_r_squared(self) -> Vector:
        """Allowing for the number of factors (Bogin and Doerner 2014, 2.1); NaN where they equal the tenors."""
        tenors, factors = (~np.isnan(self.residuals)).sum(axis=1), self.factors.shape[1]
        return 1 - (1 - self.r_squared) * (tenors - 1) / np.where(tenors > factors, tenors - factors, np.nan)

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.nanmean(self.residuals**2)))


def richest_model(tenors: int) -> ModelName:
    """The model with the most factors that this many tenors can determine."""
    supported = [name for name, factors in FACTOR_NAMES.items() if len(factors) <= tenors]
    if not supported:
        raise InputError(f"A factor model needs at least 3 tenors, and the curve has {tenors}.")
    return supported[-1]


def check_support(name: ModelName, rates: Matrix) -> None:
    """Refuse a model that has more factors than any row has values."""
    most, wanted = int((~np.isnan(rates)).sum(axis=1).max(initial=0)), len(FACTOR_NAMES[name])
    if most < wanted:
        raise InputError(
            f"{name} has {wanted} factors, and the curve has at most {most} tenors on a date. "
            "Choose a model with fewer factors, or supply more tenors."
        )


def fit_factors(model: FactorModel, tenors: Vector, rates: Matrix) -> FactorFit:
    """Fit each row of (rows, tenors) `rates` on the tenors that it has."""
    check_support(model.name, rates)
    loadings = model.loadings(tenors)
    factors = np.full((rates.shape[0], loadings.shape[1]), np.nan)
    r_squared = np.full(rates.shape[0], np.nan)
    for seen, rows in gap_patterns(rates):
        if seen.sum() >= loadings.shape[1]:
            observed = rates[np.ix_(rows, seen)]
            factors[rows] = observed @ np.linalg.pinv(loadings[seen]).T
            unexplained = ((observed - factors[rows] @ loadings[seen].T) ** 2).mean(axis=1)
            sloped = np.ptp(observed, axis=1) > 0
            r_squared[rows[sloped]] = 1 - unexplained[sloped] / observed[sloped].var(axis=1)
    return FactorFit(model, factors, rates - factors @ loadings.T, r_squared)


def search_decays(name: ModelName, tenors: Vector, rates: Matrix) -> tuple[FactorModel, list[Notice]]:
    """The decays, shared by all rows, with the least squared error: a bounded grid, then a simplex from its best."""
    check_support(name, rates)
    count = len(FACTOR_NAMES[name])
    # The triangular factor of each group's rows has their sums of squares, so a trial costs nothing per date.
    groups = [
        (tenors[seen], np.linalg.qr(rates[np.ix_(rows, seen)], mode="r"))
        for seen, rows in gap_patterns(rates)
        if seen.sum() > count
    ]
    if not groups:
        raise InputError(f"{name} fits {count} tenors exactly at any decay. Fix the decay, or supply more tenors.")
    bounds = np.log(DECAY_BOUNDS)

    def error(log_decays: Vector) -> float:
        if log_decays.size == 2 and log_decays[0] - log_decays[1] < np.log(SVENSSON_GAP):
            return np.inf
        model = FactorModel(name, tuple(np.exp(log_decays)))
        total = 0.0
        for nodes, root in groups:
            basis = np.linalg.qr(model.loadings(nodes))[0]
            total += float(((root - root @ basis @ basis.T) ** 2).sum())
        return total

    grid = np.linspace(bounds[0], bounds[1], _GRID_POINTS)
    start = min(map(np.array, product(grid, repeat=len(DEFAULT_DECAYS[name]))), key=error)
    # Steps point inward: a simplex clipped flat against a bound could never leave it.
    steps = np.diag(np.where(start > bounds.mean(), -0.1, 0.1))
    options = {"xatol": 1e-6, "fatol": np.inf, "initial_simplex": np.vstack([start, start + steps])}
    best = minimize(error, start, method="Nelder-Mead", bounds=[bounds] * start.size, options=options)
    model = FactorModel(name, tuple(np.exp(best.x).tolist()))
    notices = [] if best.success else [Notice("not_converged", f"The decay search stopped early: {best.message}")]
    at_gap = best.x.size == 2 and best.x[0] - best.x[1] < np.log(SVENSSON_GAP) + 1e-3
    if at_gap or np.abs(best.x[:, None] - bounds).min() < 1e-3:
        notices.append(
            Notice(
                "decay_at_bound",
                f"The searched decay ({', '.join(f'{decay:.4g}' for decay in model.decays)}) is at the edge of the "
                f"search: {DECAY_BOUNDS[0]} to {DECAY_BOUNDS[1]} per year, with Svensson's first at least "
                f"{SVENSSON_GAP:g} times its second. The data do not settle it; consider a fixed decay.",
            )
        )
    return model, notices
