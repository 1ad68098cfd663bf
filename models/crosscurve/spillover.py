"""A shock to some curves, as changes to all of today's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import BP, Matrix, Stack, Vector
from models.crosscurve import conditional
from models.crosscurve.conditional import Conditional, Plausibility, Space
from models.crosscurve.disturbances import Disturbance, covariate_column, shock_covariates
from models.crosscurve.joint import known_covariates
from models.crosscurve.model import CrossCurve, Shock
from models.crosscurve.system import System
from models.curves.interpolation import interpolate, union
from models.errors import InputError, Notice
from models.factors.dynamic.recent import Recent, power
from models.market import Market

IMPLAUSIBLE = 1e-4  # a Gaussian tail below this, with no precedent in the history, earns a warning
UNDERSTATED = 2.0  # so does a precedent this many times commoner than a small Gaussian tail


@dataclass(frozen=True)
class Outputs:
    """What is wanted beside the central scenario."""

    quantiles: tuple[float, ...] = (0.05, 0.95)
    draws: int = 0
    seed: int = 0
    later: tuple[int, ...] = ()  # observations after the horizon


@dataclass(frozen=True)
class Spillover:
    """Changes in yields, each (..., curves, tenors)."""

    tenors: Vector
    mean: Stack
    bands: Stack  # for each quantile
    later: Stack
    draws: Stack
    plausibility: Plausibility | None  # None where only covariates are shocked
    notices: tuple[Notice, ...]


def spillover(
    model: CrossCurve,
    market: Market,
    shock: Shock,
    horizon: int,
    outputs: Outputs,
    *,
    covariates_move_mean: bool = False,
    recent: Recent | None = None,
) -> Spillover:
    """With the `recent` quotes of the fit's curves, bands and draws follow those; without, the fit's covariance."""
    model.held(shock)
    system = model.last
    notices = list(model.misfit())
    # A multiplier on a yield or a factor refers to today's, not to the history's.
    shocks = [_added(system, market, one) if one.target != "covariate" else one for one in shock.disturbances]
    targets = [one for one in shocks if one.target != "covariate"]
    for asked, one in zip(shock.disturbances, shocks, strict=True):
        if one.target == "yield" and asked.size * one.size < 0:
            message = f"{one} is negative, so the multiplier {1 + asked.size:g} moves it by {one.size / BP:+.1f} bp."
            notices.append(Notice("negative_rate_scaled", message))
    for one in targets:
        curve = system.curve(one.subject)
        if one.tenor is not None and (end := system.within_span(curve, np.array([one.tenor]))[0]) != one.tenor:
            message = f"{one} is outside the history's tenors, where changes are flat, so it counts as {end:g}Y."
            notices.append(Notice("tenor_outside_history", message))
    if model.joint is None:
        if outputs.draws or outputs.later or covariates_move_mean:
            raise InputError("Paths, later scenarios and mean effects need a fit with the conditional transmission.")
        found = _published(model, replace(shock, disturbances=tuple(shocks)), horizon, outputs)
    else:
        found = _conditional(
            model, market, replace(shock, disturbances=tuple(shocks)), horizon, outputs, covariates_move_mean, recent
        )
    odds = found.plausibility
    if odds and odds.probability < IMPLAUSIBLE and odds.historical_share == 0:
        message = (
            f"The shock is {odds.distance:.1f} standard deviations out, further than any change over {horizon} "
            "observations in the history, so the other curves' responses are extrapolated."
        )
        notices.append(Notice("beyond_history", message))
    if odds and odds.probability < 0.05 and odds.historical_share > UNDERSTATED * odds.probability:
        message = (
            f"The plausibility's p_value, {odds.probability:.2g}, takes changes as Gaussian and makes the shock look "
            f"rarer than it is: {odds.historical_share:.2%} of the history's changes lay as far out."
        )
        notices.append(Notice("p_value_unreliable", message))
    return replace(found, notices=(*notices, *found.notices))


def _market_factors(system: System, market: Market, curve: int) -> Vector:
    own = system.tenors[system.quoted[curve]]
    return np.linalg.lstsq(system.loadings(own)[curve], market.rate_curve(system.curves[curve]).at(own))[0]


def _added(system: System, market: Market, shock: Disturbance) -> Disturbance:
    if not shock.multiplicative:
        return shock
    if shock.tenor is None:
        today = _market_factors(system, market, system.curve(shock.subject))[shock.factor]
    else:
        today = market.rate_curve(shock.subject).at(np.array([shock.tenor]))[0]
    return replace(shock, size=shock.size * float(today), multiplicative=False)


def _covariates_today(model: CrossCurve, market: Market, kept: Sequence[int], notices: list[Notice]) -> Stack:
    """(tenors, covariates) as known on the market's date, within the range that the fit saw."""
    system, day = model.last, np.array([market.as_of], dtype="datetime64[D]")
    known, smoothing = known_covariates(system, model.options), model.options.smoothing
    row = max(int(np.searchsorted(system.dates, day[0], side="right")) - 1, 0)
    values = system.covariates()[row] + (known[row] - system.covariates()[row].mean(axis=0))
    if smoothing or not system.labels:
        # One day's values cannot stand in for a trailing mean.
        fresh = abs(day[0] - system.dates[row]) <= np.timedelta64(model.options.max_age_days, "D")
    elif model.sources:
        latest = np.column_stack(
            [one.known_on(day, system.tenors, model.options.max_age_days)[0][0] for one in model.sources]
        )
        values, fresh = np.where(np.isnan(latest), values, latest), not np.isnan(latest[:, list(kept)]).any()
    elif fresh := all(_spans(market, system, curve) for curve in range(len(system.curves))):
        factors = np.array([_market_factors(system, market, curve) for curve in range(len(system.curves))])
        values = system.covariates(factors[None])[0]
    if kept and not fresh:
        message = f"The covariates are not known for this market, so their values of {system.dates[row]} stand in."
        notices.append(Notice("covariates_stale", message))
    level = values.mean(axis=0)
    inside = np.clip(level, known.min(axis=0), known.max(axis=0))
    if beyond := [system.labels[k].name for k in kept if not np.isclose(inside[k], level[k], rtol=1e-9, atol=0)]:
        message = f"Today's {', '.join(beyond)} lie(s) outside the fitted range; the nearest fitted value stands in."
        notices.append(Notice("covariates_clamped", message))
    return values + (inside - level)


def _spans(market: Market, system: System, curve: int) -> bool:
    today, own = market.curves.get(system.curves[curve]), system.tenors[system.quoted[curve]]
    return today is not None and not today.is_credit and today.tenors[0] <= own[0] and today.tenors[-1] >= own[-1]


def _comovement(system: System, shocks: Sequence[Disturbance], shifts: Vector, horizon: int) -> Vector:
    """The factor changes that have gone with such changes in the shocked covariates, by least squares."""
    columns = list({covariate_column(system, one.subject) or 0: None for one in shocks if one.target == "covariate"})
    levels = np.hstack([system.covariates().mean(axis=1)[:, columns], system.factors.reshape(system.dates.size, -1)])
    changes = levels[horizon:] - levels[:-horizon]
    changes -= changes.mean(axis=0)
    return shifts[columns] @ np.linalg.lstsq(changes[:, : len(columns)], changes[:, len(columns) :])[0]


def _stretch(before: Matrix, after: Matrix) -> Matrix:
    """The least change of the factors that turns one covariance into the other."""
    root = np.linalg.cholesky(before)
    whiten = np.linalg.inv(root)
    return root @ power(whiten @ after @ whiten.T, 0.5) @ whiten


def _conditional(
    model: CrossCurve,
    market: Market,
    shock: Shock,
    horizon: int,
    outputs: Outputs,
    move_mean: bool,
    recent: Recent | None,
) -> Spillover:
    system, joint, shocks = model.last, model.over(horizon), shock.disturbances
    targets = [one for one in shocks if one.target != "covariate"]
    notices = [*joint.notices, *conditional.check_covariate_shocks(system, joint, shocks, moves_mean=move_mean)]
    today = _covariates_today(model, market, joint.kept, notices)
    before, after = today.mean(axis=0), shock_covariates(system, today[None], shocks)[0].mean(axis=0)
    known = known_covariates(system, model.options)
    if beyond := [
        system.labels[k].name
        for k in joint.kept
        if not known[:, k].min() <= after[k] <= known[:, k].max() and after[k] != before[k]
    ]:
        message = f"The shock takes {', '.join(beyond)} outside the fitted range, so the covariance is extrapolated."
        notices.append(Notice("beyond_history", message))
    prior = np.zeros(3 * len(system.curves))
    if move_mean:
        if len(targets) == len(shocks):
            raise InputError("A mean effect of covariates needs a shock to a covariate.")
        prior = _comovement(system, shocks, after - before, horizon)
    elif not targets:
        message = (
            "A covariate shock changes the covariance only, so the first scenario is no change. Read the bands or "
            'paths, add a given yield, or set covariate_effect to "mean_and_covariance".'
        )
        notices.append(Notice("mean_unchanged", message))

    space = Space.of(system, joint, union(system.tenors, np.array([one.tenor for one in targets if one.tenor])))
    rows, values = space.conditions(targets), np.array([one.size for one in targets])
    factors = joint.covariance(after)
    reach = space.to_yields[:, : prior.size]
    if (ratio := np.vdot(reach @ factors, reach) / np.vdot(reach @ joint.covariance(before), reach)) < 0.999:
        message = (
            f"The covariate shock lowers the yields' total variance by {1 - ratio:.1%}: in the fitted period such "
            "values came with calmer curves. It is no stress to their covariance."
        )
        notices.append(Notice("variance_falls", message))
    law = Conditional.given(space, factors, rows, values, prior)
    surprise, odds = values - rows[:, : prior.size] @ prior, None
    if recent is not None:
        root = space.from_quotes() @ power(recent.covariance(horizon), 0.5)
        root[: prior.size] = _stretch(joint.covariance(before), factors) @ root[: prior.size]
        law = law.spread_by(root, rows, surprise)
    if targets:
        odds = conditional.plausibility(system, targets, surprise, rows @ space.covariance(factors) @ rows.T, horizon)

    mean = space.yields(law.mean)
    later = np.empty((len(outputs.later), *mean.shape))
    doubts: dict[str, Notice] = {}  # of each sort, the one furthest on
    for row in np.argsort(outputs.later).tolist():
        later[row], found = model.propagation.later(space, law.mean, outputs.later[row], shock.shrink)
        doubts |= {one.code: Notice(one.code, f"{outputs.later[row]} observations on: {one.message}") for one in found}
    notices += doubts.values()
    bands = np.array([law.band(probability) for probability in outputs.quantiles])
    draws = law.draws(outputs.draws, np.random.default_rng(outputs.seed))
    return Spillover(space.tenors, mean, bands, later, draws, odds, tuple(notices))


def _published(model: CrossCurve, shock: Shock, horizon: int, outputs: Outputs) -> Spillover:
    """The shock stands through the last window. The scenario is its mean effect over the last `horizon` dates."""
    system = model.last
    if 2 * horizon > system.dates.size:
        raise InputError(f"The fit's last window has {system.dates.size} dates; the horizon may be half that at most.")
    shocked, notices = model.shocked(-1, shock)
    effects = shocked - model.baseline(-1)
    mean, odds = effects[-horizon:].mean(axis=0), None
    if targets := [one for one in shock.disturbances if one.target != "covariate"]:
        levels = np.column_stack([one.baseline(system) for one in targets])
        covariance = np.atleast_2d(np.cov((levels[horizon:] - levels[:-horizon]).T))
        sizes = np.linalg.eigvalsh(covariance)
        if sizes[0] <= 1e-12 * sizes[-1]:
            raise InputError(f"The shocks to {', '.join(map(str, targets))} are not independent. Leave one out.")
        odds = conditional.plausibility(system, targets, np.array([one.size for one in targets]), covariance, horizon)
    for one in targets:
        curve = system.curve(one.subject)
        if one.tenor is None:
            reached = np.linalg.lstsq(system.loadings()[curve], mean[curve])[0][one.factor]
        else:
            reached = interpolate(system.tenors, mean[curve], np.array([one.tenor]))[0]
        if abs(reached - one.size) > 0.01 * BP:
            message = (
                f"{one} was shocked by {one.size / BP:+.1f} bp; the published transform moves it {reached / BP:+.1f}."
            )
            notices.append(Notice("shock_not_met", message))
    none = np.empty((0, *mean.shape))
    return Spillover(
        system.tenors, mean, np.quantile(effects, outputs.quantiles, axis=0), none, none, odds, tuple(notices)
    )
