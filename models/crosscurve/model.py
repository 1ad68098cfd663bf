"""A fitted cross-curve model, and its shocked histories under either transmission."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import BP, Dates, Matrix, Progress, Stack, Vector, no_progress
from models.crosscurve import conditional, published
from models.crosscurve.assembly import build
from models.crosscurve.covariates import Covariate, CovariateLabel
from models.crosscurve.disturbances import Disturbance, covariate_column, shock_covariates
from models.crosscurve.joint import JointChanges, fit_joint
from models.crosscurve.propagation import Propagation
from models.crosscurve.published import Estimates, Held
from models.crosscurve.system import MacroSource, Options, System
from models.curves.history import History
from models.errors import InputError, Notice
from models.factors.misfit import missed_tenors

MISFIT = 3.0  # times the plain fit's error


@dataclass(frozen=True)
class Shock:
    """Disturbances, and how they are transmitted."""

    disturbances: tuple[Disturbance, ...]
    hold: tuple[Held, ...] | None = None  # published
    propagate: bool = True  # conditional
    shrink: bool = True  # what propagation adds, by its standard error


@dataclass(frozen=True)
class Shocked:
    """One window under a shock."""

    rates: Stack  # (dates, curves, tenors)
    estimates: Estimates | None  # published: those that it rests on
    notices: list[Notice]


@dataclass(frozen=True)
class CrossCurve:
    options: Options
    systems: tuple[System, ...]  # one for each window; the conditional transmission has one
    estimates: tuple[Estimates, ...]  # published
    joint: JointChanges | None  # conditional, over the fit's own horizon
    sources: tuple[Covariate, ...]  # the covariates' whole histories, for markets dated after the fit
    plain_rmse: Vector  # by curve: of the three-factor fit
    baseline_rmse: Vector  # by curve: of the transmission's model with no shock
    notices: tuple[Notice, ...]

    @property
    def last(self) -> System:
        return self.systems[-1]

    @property
    def dates(self) -> Dates:
        return np.concatenate([system.dates for system in self.systems])

    @property
    def labels(self) -> tuple[CovariateLabel, ...]:
        return tuple(dict.fromkeys(label for system in self.systems for label in system.labels))

    def over(self, horizon: int) -> JointChanges:
        if self.joint is not None and self.joint.horizon == horizon:
            return self.joint
        return fit_joint(self.last, self.options, horizon)

    def misfit(self) -> list[Notice]:
        """Whatever is built on a published transform that misses the observed yields repeats this warning."""
        return [notice for notice in self.notices if notice.code == "baseline_misfit"]

    def missed_tenors(self) -> list[Notice]:
        """Where three factors miss a curve's quotes badly."""
        residuals = np.concatenate([one.rates - one.yields(one.factors) for one in self.systems])
        return [
            Notice(notice.code, f"{name}: {notice.message}")
            for curve, (name, own) in enumerate(zip(self.last.curves, self.last.quoted, strict=True))
            for notice in missed_tenors(self.last.tenors[own], residuals[:, curve, own])
        ]

    @cached_property
    def propagation(self) -> Propagation:
        return Propagation.of(self.last, self.options)

    def baseline(self, window: int, noise: Stack | None = None) -> Stack:
        """The unshocked history. The conditional transmission adds its shocks to the observed one."""
        system = self.systems[window]
        noise = np.zeros_like(system.factors) if noise is None else noise
        if self.joint is not None:
            return system.rates + system.yields(noise)
        return published.transform(system, self.options, self.estimates[window], (), noise)

    def held(self, shock: Shock) -> Collection[Held]:
        if self.joint is None:
            return published.conditioning(self.last, shock.disturbances, shock.hold)
        if shock.hold is not None:
            raise InputError(
                "`hold` belongs to the published transmission: the conditional one estimates nothing again."
            )
        return ()

    def check(self, shock: Shock) -> None:
        """Refuse what `shocked` would, short of estimating anything."""
        for system in self.systems:
            if self.joint is not None:
                conditional.check_covariate_shocks(system, self.joint, shock.disturbances)
                impact = conditional.deviations(system, self.options, self.joint, shock.disturbances, propagate=False)
                _bounded(system.rates + impact, system)
            else:
                published.factor_shifts(system, shock.disturbances)
                shock_covariates(system, system.covariates(), shock.disturbances)

    def shocked(self, window: int, shock: Shock, noise: Stack | None = None) -> tuple[Stack, list[Notice]]:
        """The shocked history (dates, curves, tenors). `noise` is added to the factors, and changes no estimate."""
        found = self.under(window, shock, noise)
        return found.rates, found.notices

    def under(self, window: int, shock: Shock, noise: Stack | None = None) -> Shocked:
        """As `shocked`, with what was estimated again."""
        system, held, disturbances = self.systems[window], self.held(shock), shock.disturbances
        noise = np.zeros_like(system.factors) if noise is None else noise
        if self.joint is not None:
            notices = conditional.check_covariate_shocks(system, self.joint, disturbances)
            gaps = conditional.deviations(system, self.options, self.joint, disturbances, propagate=False)
            if shock.propagate:
                gaps, doubts = self.propagation.through_history(self.joint, disturbances, gaps, shock.shrink)
                notices += doubts
            return Shocked(_bounded(system.rates + system.yields(noise) + gaps, system), None, notices)
        estimates = published.reestimate(system, self.options, self.estimates[window], disturbances, held)
        notices = [Notice(notice.code, f"Under the shock: {notice.message}") for notice in estimates.notices]
        for name in dict.fromkeys(one.subject for one in disturbances if one.target == "covariate"):
            if covariate_column(system, name) is None:
                message = f"There is no {name} in the window from {system.dates[0]}, so it is not shocked there."
                notices.append(Notice("covariate_not_in_model", message))
        rates = published.transform(system, self.options, estimates, disturbances, noise)
        return Shocked(_bounded(rates, system), estimates, notices)


def _bounded(shocked: Stack, system: System) -> Stack:
    if not np.abs(shocked - system.rates).max() < 2:
        raise InputError("The shock moves a yield by more than 200 percentage points. Check its size and unit.")
    return shocked


def _rmse(systems: Sequence[System], paths: Sequence[Stack]) -> Vector:
    squares = np.concatenate([(path - system.rates) ** 2 for system, path in zip(systems, paths, strict=True)])
    return np.sqrt(squares.mean(axis=(0, 2), where=np.broadcast_to(systems[-1].quoted, squares.shape)))


def _no_macro(_curve: str, dates: Dates) -> Matrix:
    return np.empty((dates.size, 0))


def fit(
    histories: dict[str, History],
    reference: str,
    options: Options,
    covariates: Sequence[Covariate] = (),
    progress: Progress = no_progress,
    macro: MacroSource = _no_macro,
) -> CrossCurve:
    """Without `covariates`, the cointegration spreads against the reference curve serve. Only filters use `macro`."""
    systems, notices = build(histories, reference, covariates, options, macro)
    progress(0.5)
    plain = _rmse(systems, [system.yields(system.factors) for system in systems])
    if options.transmission == "conditional":
        joint = fit_joint(systems[0], options, options.horizon)
        return CrossCurve(options, systems, (), joint, tuple(covariates), plain, plain, (*notices, *joint.notices))

    estimates, paths = [], []
    for system in systems:
        estimates.append(published.estimate(system, options))
        paths.append(published.transform(system, options, estimates[-1]))
        notices.extend(estimates[-1].notices)
        progress(0.5 + 0.5 * len(paths) / len(systems))
    baseline = _rmse(systems, paths)
    misses = [
        f"{name} by {missed / BP:.1f} bp against {fitted / BP:.1f}"
        for name, missed, fitted in zip(systems[0].curves, baseline, plain, strict=True)
        if missed > MISFIT * fitted
    ]
    if misses:
        message = (
            f"With no shock the published transform misses the observed yields by more than {MISFIT:g} times the plain "
            f"fit's error: {'; '.join(misses)}. Its responses are unreliable; use the conditional transmission."
        )
        notices.append(Notice("baseline_misfit", message))
    return CrossCurve(options, systems, tuple(estimates), None, tuple(covariates), plain, baseline, tuple(notices))
