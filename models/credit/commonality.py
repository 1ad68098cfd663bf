"""What names' spreads and noise have in common, and what moves it (Sanchis-Marco 2014, 3.3.1 and 3.4.2)."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Index, Matrix, Vector
from models.credit.determinants import lagged
from models.credit.inference import Inference, by_frequency

COMPONENTS = 3
FEWEST_DATES = 20


@dataclass(frozen=True)
class Components:
    """The leading principal components of standardised noise, on the dates that every name has."""

    shares: Vector  # of the variance
    loadings: Matrix  # (components, names): correlations with the component, signed to sum to at least zero
    scores: Matrix  # (components, dates); NaN on the other dates
    dates: int


@dataclass(frozen=True)
class Projection:
    """Least squares of a component's changes on a constant (first) and on variables' changes."""

    estimates: Vector
    standard_errors: Vector
    degrees_of_freedom: Vector
    p_values: Vector
    adjusted_r2: float
    observations: int


def components(noise: Matrix) -> Components | None:
    """`noise` is (dates, names). None without two names that both vary over enough shared dates."""
    shared = np.isfinite(noise).all(axis=1)
    values = noise[shared]
    if noise.shape[1] < 2 or shared.sum() < FEWEST_DATES or (np.ptp(values, axis=0) == 0).any():
        return None
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    _, singular, directions = np.linalg.svd(standard / np.sqrt(shared.sum()), full_matrices=False)
    kept = min(COMPONENTS, int((singular > 1e-8).sum()))
    singular, directions = singular[:kept], directions[:kept]
    directions *= np.where(directions.sum(axis=1, keepdims=True) < 0, -1, 1)
    scores = np.full((kept, noise.shape[0]), np.nan)
    scores[:, shared] = directions @ standard.T
    return Components(singular**2 / noise.shape[1], directions * singular[:, None], scores, int(shared.sum()))


def rolling_shares(spreads: Matrix, window: int) -> tuple[Matrix, Index]:
    """The shares of the first two components in each run of `window` dates, and how many names they are of.

    `spreads` is (dates, names). A name counts if it is quoted throughout the window and varies. Without two, the shares
    are NaN.
    """
    windows = len(spreads) + 1 - window
    shares, counts = np.full((windows, 2), np.nan), np.zeros(windows, dtype=np.int64)
    for first in range(windows):
        values = spreads[first : first + window]
        values = values[:, np.ptp(values, axis=0) > 0]
        counts[first] = values.shape[1]
        if counts[first] > 1:
            shares[first] = np.linalg.eigvalsh(np.corrcoef(values.T))[:-3:-1].clip(0) / counts[first]
    return shares, counts


def project(score: Vector, variables: Matrix, inference: Inference = "frequency") -> Projection | None:
    """`variables` is (dates, variables). None if too few changes are known, or they are collinear."""
    from statsmodels.regression.linear_model import OLS

    changes = np.column_stack([score, variables])
    changes = changes - lagged(changes)
    changes = changes[np.isfinite(changes).all(axis=1)]
    design = np.column_stack([np.ones(len(changes)), changes[:, 1:]])
    if len(changes) < FEWEST_DATES + design.shape[1] or np.linalg.matrix_rank(design) < design.shape[1]:
        return None
    fitted = OLS(changes[:, 0], design).fit()
    errors, p_values = fitted.bse.copy(), fitted.pvalues.copy()
    degrees = np.full(design.shape[1], fitted.df_resid)
    if inference == "frequency":
        x = (design - design.mean(axis=0))[:, 1:]
        covariance, law = by_frequency(x[:, None], x[:, None], fitted.resid[:, None], x.T @ x)
        # Changes share their spells of volatility, which only errors by date allow for.
        with np.errstate(divide="ignore", invalid="ignore"):  # a variable that moves once is fitted exactly that day
            by_date = np.nan_to_num(fitted.HC3_se[1:], posinf=0.0)
        errors[1:] = np.maximum(by_date, np.sqrt(np.diag(covariance)))
        degrees[1:], p_values[1:] = law.degrees, law.p_values(fitted.params[1:] / errors[1:])
    return Projection(fitted.params, errors, degrees, p_values, float(fitted.rsquared_adj), len(changes))
