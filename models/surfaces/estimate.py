"""Surfaces and series fitted over history and linked to the rate factors, with the evidence for each link."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Dates, Mask, Matrix, Vector
from models.errors import InputError, Notice
from models.surfaces.factors import Panel, best_decays
from models.surfaces.link import (
    Link,
    Regression,
    Stationarity,
    held_out_error_ratio,
    r_squared,
    regress,
    regress_above,
    stationarity,
    whitener,
)

HELD_OUT_DAYS = (30, 182)
_POOR_DATE = 4.0  # times the median date's error


@dataclass(frozen=True)
class Evidence:
    """For one regression on the rate factors."""

    r_squared: float | None
    adjusted_r_squared: float | None
    stationarity: Stationarity | None


@dataclass(frozen=True)
class LinkFit:
    link: Link
    predicted: Matrix  # (dates, what was observed)
    evidence: tuple[Evidence, ...]  # for each response
    held_out: dict[int, float]  # by observations ahead; see `held_out_error_ratio`
    notices: tuple[Notice, ...]


def _assess(
    subject: str,
    link: Link,
    dates: Dates,
    factors: Matrix,
    responses: Matrix,
    on: Regression,
    readout: Matrix,
    observed: Matrix,
) -> LinkFit:
    fitted, terms = link.predict(factors), whitener(factors).shape[1]
    evidence = []
    for actual, predicted in zip(responses.T, fitted.T, strict=True):
        # Engle and Granger's tables hold only for the residuals of a regression in levels.
        test = stationarity(actual - predicted, terms) if on == "levels" else None
        if on == "changes":
            actual, predicted = np.diff(actual), np.diff(predicted) + np.diff(actual - predicted).mean()
        evidence.append(Evidence(r_squared(actual, predicted), r_squared(actual, predicted, terms), test))

    spacing = (dates[-1] - dates[0]).astype(int) / (dates.size - 1)
    lags = sorted({max(round(days / spacing), 1) for days in HELD_OUT_DAYS})
    ratios = {lag: held_out_error_ratio(factors, responses, on, lag, readout, observed) for lag in lags}
    held_out = {lag: ratio for lag, ratio in ratios.items() if ratio is not None}

    notices = []
    tests = [each.stationarity for each in evidence if each.stationarity is not None]
    if wandering := sum(test.stationary is False for test in tests):
        which = f"{wandering} of the {len(evidence)} factors of {subject}" if len(evidence) > 1 else subject
        message = f"The residuals of {which} are not shown to be stationary at 5%, so the link may be spurious."
        notices.append(Notice("link_not_cointegrated", message))
    if doubtful := sum(test.doubtful for test in tests):
        which = f"{doubtful} of the {len(evidence)} factors of {subject}" if len(evidence) > 1 else subject
        message = (
            f"The residuals of {which} pass as stationary with the lags that AIC chooses, but not with more. Noisy "
            "quotes of an unrelated series can do that, so the link may still be spurious."
        )
        notices.append(Notice("p_value_unreliable", message))
    if any(test.stationary is None for test in tests):
        message = f"The stationarity test has no tables for {terms} rate factors. Link {subject} to 11 or fewer."
        notices.append(Notice("stationarity_untested", message))
    if poor := [f"{ratio:.2f} times at {lag} observations" for lag, ratio in held_out.items() if ratio >= 1]:
        message = (
            f"On the last quarter of the dates, held out, the link predicts changes of {subject} no better than "
            f"assuming none: its error is {' and '.join(poor)}."
        )
        notices.append(Notice("link_weak_out_of_sample", message))
    return LinkFit(link, fitted @ readout, tuple(evidence), held_out, tuple(notices))


def link_series(
    name: str, dates: Dates, factors: Matrix, values: Vector, on: Regression, floor: float | None
) -> tuple[LinkFit, list[Notice]]:
    """Equation 9. A `floor` bounds the fitted values of a regression in levels, unless the series itself broke it."""
    notices = []
    link = regress(factors, values[:, None], on)
    if floor is not None and on == "levels":
        if values.min() < floor:
            message = f"{name} was below the floor on {(values < floor).sum()} dates, so its lowest value is the bound."
            notices.append(Notice("history_breaks_floor", message))
        link, lifted = regress_above(factors, values, min(floor, values.min()))
        if lifted:
            notices.append(Notice("fit_floored", f"The floor changed the regression of {name}."))
    fit = _assess(name, link, dates, factors, values[:, None], on, np.ones((1, 1)), values[:, None])
    return fit, [*notices, *fit.notices]


@dataclass(frozen=True)
class SurfaceFit:
    decays: tuple[float, float]
    factors: Matrix  # (dates, 9)
    fitted: Matrix  # (dates, cells)
    lifted: Mask  # the dates whose free fit had a negative volatility
    linked: LinkFit | None
    notices: tuple[Notice, ...]


def fit_surface(
    panel: Panel,
    dates: Dates,
    rate_factors: Matrix | None = None,
    decays: tuple[float, float] | None = None,
    through_link: bool = True,
) -> SurfaceFit:
    """Fit each of the panel's dates, and regress the nine factors on `rate_factors` if there are any.

    Decays that are not given minimise the error of the linked surface, as in the paper, or else of the fit.
    """
    notices = []
    if decays is None:

        def predict(factors: Matrix) -> Matrix:
            linked = rate_factors if through_link else None
            return factors if linked is None else regress(linked, factors).predict(linked)

        search = best_decays(panel, predict)
        decays = search.values
        if not search.converged:
            notices.append(Notice("not_converged", "The search for the surface's decays stopped early."))
        if any(search.at_bound):
            message = (
                f"The decays {decays[0]:.4g} and {decays[1]:.4g} are at the edge of the search, so the data do not "
                "settle them. Consider fixed decays."
            )
            notices.append(Notice("decay_at_bound", message))
    with np.errstate(over="ignore", invalid="ignore"):
        design = panel.design(decays)
    if not np.isfinite(design).all() or np.linalg.cond(design) > 1e9:
        raise InputError(
            f"With decays {decays[0]:g} and {decays[1]:g} the nine factors cannot be told apart on this grid. "
            "Leave the decays out to have them searched."
        )
    factors, lifted = panel.factors(design)
    fitted = factors @ design.T
    if lifted.any():
        message = f"On {lifted.sum()} dates the free fit had a negative volatility, and was held at zero or above."
        notices.append(Notice("fit_floored", message))
    errors = np.sqrt(np.nanmean((panel.quotes - fitted) ** 2, axis=1))
    if (poor := errors > max(_POOR_DATE * np.median(errors), 1e-7)).any():
        message = (
            f"{poor.sum()} dates fit over {_POOR_DATE:g} times worse than the median date, the worst being "
            f"{dates[errors.argmax()]}. Check their quotes for spikes."
        )
        notices.append(Notice("poor_fit_dates", message))
    linked = None
    if rate_factors is not None:
        link = regress(rate_factors, factors)
        linked = _assess("the surface", link, dates, rate_factors, factors, "levels", design.T, panel.quotes)
        notices += linked.notices
    return SurfaceFit(decays, factors, fitted, lifted, linked, tuple(notices))
