"""From raw returns and covariates to VaR and ES: demeaning, covariate transforms, and fits rolled through time."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from models.arrays import Matrix, Progress, Vector, no_progress
from models.errors import InputError, Notice
from models.tail.adaptive import Adaptive, AdaptiveVar
from models.tail.care import Care, Expectile
from models.tail.caviar import Caviar, Recursion
from models.tail.risk import FEWEST_DAYS, Resume, Risk, moments, price_notices, require_tail, tail_count
from models.tail.two_step import TwoStep, TwoStepVar
from models.tail.volatility import Historical, ScaledTail, TrailingSample, Volatility

FromTail: TypeAlias = Caviar | Adaptive | Care | TwoStep  # fitted to the tail itself, and so in need of days in it
Estimator: TypeAlias = FromTail | Volatility | Historical
Fitted: TypeAlias = Recursion | AdaptiveVar | Expectile | TwoStepVar | ScaledTail | TrailingSample

SEARCH_EVERY = 25  # days


@dataclass(frozen=True)
class Method:
    """Everything that is estimated from a window of days."""

    estimator: Estimator
    demean: bool = False
    principal_component: bool = False


@dataclass(frozen=True)
class Mean:
    """An AR(1) forecast of the return. The first day, which has no day before it, takes the sample mean."""

    intercept: float
    slope: float
    first: float

    @classmethod
    def fit(cls, returns: Vector) -> "Mean":
        before = returns[:-1] - returns[:-1].mean()
        slope = float(before @ returns[1:] / (before @ before)) if before.any() else 0.0
        return cls(float(returns[1:].mean() - slope * returns[:-1].mean()), slope, float(returns.mean()))

    def path(self, returns: Vector) -> Vector:
        return np.append(self.first, self.intercept + self.slope * returns)


@dataclass(frozen=True)
class Component:
    """The first principal component of the standardised covariates, signed to rise with most of them."""

    centres: tuple[float, ...]
    spreads: tuple[float, ...]
    loadings: tuple[float, ...]
    explained: float  # share of the variance

    @classmethod
    def fit(cls, covariates: Matrix) -> "Component":
        centres, spreads = moments(covariates)
        scores = (covariates - centres) / spreads
        variances, axes = np.linalg.eigh(scores.T @ scores)
        loadings = axes[:, -1]
        lean = loadings.sum() if abs(loadings.sum()) > 1e-9 else loadings[0]  # two opposed covariates sum to zero
        signed = loadings * np.copysign(1.0, lean)
        explained = float(variances[-1] / variances.sum())
        return cls(tuple(centres.tolist()), tuple(spreads.tolist()), tuple(signed.tolist()), explained)

    def scores(self, covariates: Matrix) -> Matrix:
        return ((covariates - np.array(self.centres)) / np.array(self.spreads) @ np.array(self.loadings))[:, None]


@dataclass(frozen=True)
class Forecaster:
    """A fitted method. It holds plain numbers only, so that it can be stored and run over more days later."""

    levels: tuple[float, ...]
    models: tuple[Fitted, ...]  # by level
    mean: Mean | None = None
    component: Component | None = None

    def inputs(self, returns: Vector, covariates: Matrix) -> tuple[Vector, Matrix]:
        """The returns and covariates as the models see them."""
        return (
            returns - self.mean.path(returns)[:-1] if self.mean else returns,
            self.component.scores(covariates) if self.component else covariates,
        )

    def risks(self, returns: Vector, covariates: Matrix, *, with_mean: bool = True) -> list[Risk]:
        """By level, from the first estimation day. They are of the returns as given unless `with_mean` is off."""
        inputs = self.inputs(returns, covariates)
        risks = [model.risk(*inputs) for model in self.models]
        if self.mean is None or not with_mean:
            return risks
        mean = self.mean.path(returns)
        return [Risk(risk.var - mean, None if risk.es is None else risk.es - mean) for risk in risks]


@dataclass(frozen=True)
class Forecasts:
    """Rolled forecasts for the days tested, and for the day after the last."""

    risks: list[Risk]  # by level
    refits: int
    notices: list[Notice]
    coefficients: list[dict[str, float]]  # by level: the mean over the refits


class Stretch(NamedTuple):
    """The forecasts from one fresh search up to the next, as (levels, days), and each refit's notices."""

    var: Matrix
    es: Matrix  # NaN where the model has none
    notices: list[Notice]
    coefficients: list[list[dict[str, float]]]  # by refit and level


@dataclass(frozen=True)
class Rolling:
    """Forecasts of each day from a fit to the `window` days before it (or to all before it, if `expanding`).

    A refit resumes from the last one's optimum; once in `search_every` days it searches afresh. So the stretches
    between searches do not depend on each other.
    """

    method: Method
    returns: Vector
    covariates: Matrix
    levels: tuple[float, ...]
    window: int
    first: int  # the first day forecast
    expanding: bool
    refit_every: int
    search_every: int
    covariate_names: tuple[str, ...] | None = None  # as the models see them; by default x1, x2...

    def __post_init__(self) -> None:
        window, days = self.window, len(self.returns)
        if not window <= self.first < days:
            raise InputError(
                f"A window of {window} days leaves none of the {days} days to forecast. Shorten it, or use more days."
            )
        check(self.method, self.returns[:window], self.covariates[:window], self.levels)
        check_values(self.returns, self.covariates)

    @property
    def _refits(self) -> range:
        return range(self.first, len(self.returns) + 1, self.refit_every)  # the day after the last is among them

    @property
    def _per_stretch(self) -> int:
        return max(math.ceil(self.search_every / self.refit_every), 1)

    def __len__(self) -> int:
        """The number of stretches."""
        return math.ceil(len(self._refits) / self._per_stretch)

    def stretch(self, number: int) -> Stretch:
        returns, covariates = self.returns, self.covariates
        refits = self._refits[number * self._per_stretch :][: self._per_stretch]
        var, es, notices, coefficients = [], [], [], []
        states: tuple[object, ...] = ()
        start, count = 0, 1 if self.method.principal_component else covariates.shape[1]
        names = self.covariate_names or tuple(f"x{place + 1}" for place in range(count))
        for day in refits:
            earlier, start = start, 0 if self.expanding else day - self.window
            resume = None if day == refits[0] else Resume(states, start - earlier)
            forecaster, own, states = _fit(self.method, returns[start:day], covariates[start:day], self.levels, resume)
            last = min(day + self.refit_every - 1, len(returns))  # the last day that this fit forecasts
            risks, none = forecaster.risks(returns[start:last], covariates[start:last]), np.full(last + 1 - day, np.nan)
            var.append([risk.var[day - start :] for risk in risks])
            es.append([none if risk.es is None else risk.es[day - start :] for risk in risks])
            notices += own
            coefficients.append([coefficients_of(model, names) for model in forecaster.models])
        return Stretch(np.hstack(var), np.hstack(es), notices, coefficients)

    def joined(self, stretches: list[Stretch]) -> Forecasts:
        var, es = np.hstack([one.var for one in stretches]), np.hstack([one.es for one in stretches])
        risks = [Risk(path, None if np.isnan(tail).any() else tail) for path, tail in zip(var, es, strict=True)]
        counts, refits = Counter(notice for one in stretches for notice in one.notices), len(self._refits)
        repeated = [Notice(each.code, f"In {n} of {refits} refits: {each.message}") for each, n in counts.items()]
        means = [
            {name: float(np.mean([fitted[name] for fitted in level])) for name in level[0]}
            for level in zip(*(refit for one in stretches for refit in one.coefficients), strict=True)
        ]
        notices = [*_sample_notices(self.method, self.returns, self.levels, self.window), *repeated]
        return Forecasts(risks, refits, notices, means)


def coefficients_of(model: Fitted, covariates: tuple[str, ...]) -> dict[str, float]:
    """Of the VaR, or of the volatility that it is a multiple of. Historical simulation has none."""
    if isinstance(model, TrailingSample):
        return {}
    dynamics = model.recursion if isinstance(model, Expectile | ScaledTail) else model
    return {name: float(value) for name, value in dynamics.parameters(covariates)}


def fit(
    method: Method, returns: Vector, covariates: Matrix, levels: tuple[float, ...]
) -> tuple[Forecaster, list[Notice]]:
    """Row t of `covariates`, which may have no columns, is known at the close of day t and so informs day t + 1."""
    check(method, returns, covariates, levels)
    forecaster, notices, _ = _fit(method, returns, covariates, levels, None)
    return forecaster, [*_sample_notices(method, returns, levels, len(returns)), *notices]


def roll(
    method: Method,
    returns: Vector,
    covariates: Matrix,
    levels: tuple[float, ...],
    *,
    window: int,
    first: int | None = None,
    expanding: bool = False,
    refit_every: int = 1,
    search_every: int = SEARCH_EVERY,
    progress: Progress = no_progress,
) -> Forecasts:
    """All of a `Rolling`, in one go."""
    first = window if first is None else first
    rolling = Rolling(method, returns, covariates, levels, window, first, expanding, refit_every, search_every)
    stretches = []
    for number in range(len(rolling)):
        stretches.append(rolling.stretch(number))
        progress((number + 1) / len(rolling))
    return rolling.joined(stretches)


def crossings(levels: tuple[float, ...], risks: list[Risk]) -> list[tuple[float, float, int]]:
    """For each pair of neighbouring levels, the number of days on which the higher level has the lower VaR."""
    ordered = sorted(zip(levels, risks, strict=True), key=lambda pair: pair[0])
    return [
        (low, high, int((upper.var < lower.var - 1e-10 * np.abs(lower.var)).sum()))
        for (low, lower), (high, upper) in pairwise(ordered)
    ]


def path_notices(levels: tuple[float, ...], risks: list[Risk]) -> list[Notice]:
    notices = [
        Notice(
            "levels_cross",
            f"The VaR at {high:g} is below the VaR at {low:g} on {days} of {len(risks[0].var)} days. Levels are "
            "fitted one by one; many crossings mean that the model does not suit the data.",
        )
        for low, high, days in crossings(levels, risks)
        if days
    ]
    for level, risk in zip(levels, risks, strict=True):
        if days := int((risk.var <= 0).sum()):
            message = (
                f"At level {level:g} the VaR is zero or negative on {days} of {len(risk.var)} days (a negative "
                "variance counts as zero). Do not rely on those days; a simpler model avoids them."
            )
            notices.append(Notice("var_not_positive", message))
    return notices


def check_level(level: float) -> None:
    if not 0.5 < level <= 1 - 1e-6:
        raise InputError(f"A level is a confidence above 0.5 and at most 0.999999, such as 0.99, and {level} is not.")


def _fit(
    method: Method, returns: Vector, covariates: Matrix, levels: tuple[float, ...], resume: Resume | None
) -> tuple[Forecaster, list[Notice], tuple[object, ...]]:
    mean = Mean.fit(returns) if method.demean else None
    component = Component.fit(covariates) if method.principal_component else None
    estimates = method.estimator.fit(
        *Forecaster(levels, (), mean, component).inputs(returns, covariates), levels, resume
    )
    notices = dict.fromkeys(notice for estimate in estimates for notice in estimate.notices)
    forecaster = Forecaster(levels, tuple(estimate.model for estimate in estimates), mean, component)
    return forecaster, list(notices), tuple(estimate.state for estimate in estimates)


def check(method: Method, returns: Vector, covariates: Matrix, levels: tuple[float, ...]) -> None:
    """The refusals that need no fit."""
    for level in levels:
        check_level(level)
    if len(returns) < FEWEST_DAYS:
        raise InputError(f"A tail model needs at least {FEWEST_DAYS} days, and has {len(returns)}. Use a longer span.")
    check_values(returns, covariates)
    if isinstance(method.estimator, FromTail):
        require_tail(len(returns), max(levels))
    if np.ptp(returns) <= 1e-30:
        raise InputError("Every return is the same, so there is no tail to model. Choose another series or span.")
    if method.principal_component and covariates.shape[1] < 2:
        raise InputError("A principal component needs two covariates or more. Add one, or use the covariate itself.")


def check_values(returns: Vector, covariates: Matrix) -> None:
    if len(covariates) != len(returns):
        raise InputError(f"There are {len(returns)} returns but {len(covariates)} rows of covariates. Give one each.")
    if not ((np.abs(returns) < 1e30).all() and (np.abs(covariates) < 1e30).all()):
        raise InputError("A return or covariate is missing, infinite or beyond 1e30. Remove or mend those days.")


def _sample_notices(method: Method, returns: Vector, levels: tuple[float, ...], window: int) -> list[Notice]:
    notices = price_notices(returns)
    if not (notices or method.demean) and abs(returns.mean()) > max(0.2, 4 / np.sqrt(len(returns))) * returns.std():
        message = "The mean return is large beside its spread, and the models take it to be zero. Set `demean`."
        notices.append(Notice("nonzero_mean", message))
    if (stale := float((returns == 0).mean())) > 0.2:
        notices.append(Notice("stale_values", f"{stale:.0%} of the returns are exactly zero, which distorts a tail."))
    if isinstance(method.estimator, FromTail) and tail_count(window, max(levels)) < 10:
        message = (
            f"At level {max(levels):g}, {window} days hold only {tail_count(window, max(levels)):g} expected "
            "exceptions, too few to pin the coefficients down. Use more days, a lower level or a volatility model."
        )
        notices.append(Notice("thin_tail", message))
    return notices
