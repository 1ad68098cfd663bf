"""The papers' transmission: Karimalis et al.'s (2017) steps 1 to 7 and Katz et al.'s (2025) stages I to VIII."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Stack
from models.crosscurve import covariance
from models.crosscurve.cointegration import Pair, fit_pair
from models.crosscurve.covariance import CovarianceRegression
from models.crosscurve.covariates import spline_smooth
from models.crosscurve.disturbances import Disturbance, curve_targets, shock_covariates
from models.crosscurve.system import Options, System, spread_labels
from models.crosscurve.whitening import Whitening, refit_by_least_squares
from models.errors import InputError, Notice
from models.factors.dynamic.kalman import filter_evidence

Held: TypeAlias = Literal["cointegration", "regression", "residuals"]


@dataclass(frozen=True)
class Estimates:
    """What stages III and IV find in one window, for the baseline or under a shock."""

    pairs: tuple[Pair, ...]
    regressions: tuple[CovarianceRegression, ...]  # one for each tenor
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Stages:
    """The series behind one window's estimates."""

    factors: Stack  # (dates, curves, 3)
    residuals: Stack  # (dates, curves, tenors)
    design: Stack  # (dates, tenors, covariates), as the transform uses them
    regressions: tuple[CovarianceRegression, ...]

    def covariance(self, column: int) -> Stack:
        """(dates, curves, curves) at one tenor."""
        return self.regressions[column].covariance(self.design[:, column])


def estimate(system: System, options: Options) -> Estimates:
    return _regress(system, options, system.pairs, system.rates - system.yields(system.factors), system.covariates())


def _design(covariates: Stack, options: Options) -> Stack:
    return np.concatenate([np.ones((*covariates.shape[:2], int(options.intercept))), covariates], axis=2)


def _regress(system: System, options: Options, pairs: tuple[Pair, ...], residuals: Stack, values: Stack) -> Estimates:
    regressions, design = [], _design(values, options)
    trouble: dict[str, tuple[Notice, list[str]]] = {}
    for column, tenor in enumerate(system.tenors):
        try:
            found = covariance.fit(
                residuals[:, :, column], design[:, column], ridge=options.ridge or 0.0, starts=options.starts
            )
        except InputError as error:
            raise InputError(f"In the regression of the curves' residuals at {tenor:g} years: {error}") from error
        regressions.append(found.model)
        for notice in found.notices:
            trouble.setdefault(notice.code, (notice, []))[1].append(f"{tenor:g}")
    notices = tuple(
        Notice(notice.code, f"From {system.dates[0]}, at {', '.join(tenors)} years: {notice.message}")
        for notice, tenors in trouble.values()
    )
    return Estimates(pairs, tuple(regressions), notices)


def conditioning(system: System, disturbances: Sequence[Disturbance], hold: Collection[Held] | None) -> frozenset[Held]:
    """What stays at its baseline estimate under the shock (appendix D); by default, what the papers hold."""
    endogenous = system.outside is None
    if hold is None:
        held: set[Held] = {"cointegration"} if endogenous else set()
        return frozenset(held | {"regression"} if all(one.target == "covariate" for one in disturbances) else held)
    if "regression" in hold and "residuals" in hold:
        raise InputError(
            "Holding both the regression and the residuals is ill-defined: the residuals matter only to a regression "
            "that is estimated again. Hold one of them."
        )
    if "cointegration" in hold and not endogenous:
        raise InputError("This fit takes its covariates from a dataset, so it has no cointegration to hold.")
    return frozenset(hold)


def factor_shifts(system: System, disturbances: Sequence[Disturbance]) -> Stack:
    """The disturbance process (dates, curves, 3). A yield's shock is the likeliest move of its own curve's factors."""
    shifts = np.zeros_like(system.factors)
    targets, amounts, _ = curve_targets(system, disturbances)
    for curve, name in enumerate(system.curves):
        mine = [column for column, one in enumerate(targets) if one.subject == name]
        for column in mine:
            if targets[column].target == "factor":
                shifts[:, curve, targets[column].factor] += amounts[:, column]
        if yields := [column for column in mine if targets[column].target == "yield"]:
            loadings = system.loadings(np.array([targets[column].tenor for column in yields]))[curve]
            root = np.linalg.cholesky(np.cov(np.diff(system.factors[:, curve], axis=0).T))
            shifts[:, curve] += amounts[:, yields] @ (root @ np.linalg.pinv(loadings @ root)).T
    return shifts


def reestimate(
    system: System, options: Options, baseline: Estimates, disturbances: Sequence[Disturbance], hold: Collection[Held]
) -> Estimates:
    """Stages II to IV again on the shocked factors, but for what is held."""
    factors = system.factors + factor_shifts(system, disturbances)
    pairs = baseline.pairs
    if system.outside is None and "cointegration" not in hold:
        # Held loadings need the same spreads to multiply, so the rank is then not tested again.
        pairs = tuple(
            fit_pair(factors, system.reference, pair.curve, options.johansen, pair if "regression" in hold else None)
            for pair in pairs
        )
    if "regression" in hold:
        return Estimates(pairs, baseline.regressions)
    residuals = system.rates - system.yields(system.factors if "residuals" in hold else factors)
    return _regress(system, options, pairs, residuals, _covariates(system, options, factors, pairs, disturbances))


def _covariates(
    system: System,
    options: Options,
    factors: Stack,
    pairs: tuple[Pair, ...],
    disturbances: Sequence[Disturbance],
    smoothing: int | None = None,
) -> Stack:
    values = system.covariates(factors, pairs)
    if system.outside is None:
        system = replace(system, labels=spread_labels(system.curves, pairs, options.johansen))
    return shock_covariates(system, spline_smooth(values, smoothing) if smoothing else values, disturbances)


def stages(
    system: System, options: Options, estimates: Estimates, disturbances: Sequence[Disturbance], hold: Collection[Held]
) -> Stages:
    factors = system.factors + factor_shifts(system, disturbances)
    residuals = system.rates - system.yields(system.factors if "residuals" in hold else factors)
    values = _covariates(system, options, factors, estimates.pairs, disturbances, options.smoothing)
    return Stages(factors, residuals, _design(values, options), estimates.regressions)


def transform(
    system: System,
    options: Options,
    estimates: Estimates,
    disturbances: Sequence[Disturbance] = (),
    noise: Stack | float = 0.0,
) -> Stack:
    """The transform's yields (dates, curves, tenors). `noise` is added to the factors, for resampling."""
    shifts = factor_shifts(system, disturbances) + noise
    factors = system.factors + shifts
    values = _covariates(system, options, factors, estimates.pairs, disturbances, options.smoothing)
    whitening = Whitening.of(estimates.regressions, _design(values, options))
    if system.filters:
        return refit_by_filter(whitening, system, system.rates + system.yields(shifts))
    return refit_by_least_squares(whitening, system.yields(factors), system.loadings())


def refit_by_filter(whitening: Whitening, system: System, rates: Stack) -> Stack:
    """Karimalis et al.'s steps 2 to 7: each curve's filter runs again, its parameters fixed, on whitened yields."""
    white, loadings = whitening.yields(rates), whitening.loadings(system.loadings())
    within = np.array([model.error_covariance for model in system.filters])
    for curve, (model, macro) in enumerate(zip(system.filters, system.macro, strict=True)):
        design = loadings[..., curve].transpose(2, 1, 0)
        weighted = np.linalg.solve(whitening.errors(within, curve), design)
        precision = design.transpose(0, 2, 1) @ weighted
        evidence = np.einsum("tmk,mt->tk", weighted, white[..., curve])
        filtered, _ = filter_evidence(model.dynamics, precision, evidence, macro)
        white[..., curve] = np.einsum("tmk,tk->mt", design, filtered)
    return whitening.restore(white)
