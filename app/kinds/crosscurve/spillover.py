"""The `spillover` shock: give some curves' moves, and the fit supplies the rest."""

from datetime import date
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import FitRef, Horizon, Level, Result, Seed
from app.engine.kind import Generated, ShockKind
from app.engine.scenarios.shock import Shock
from app.kinds.crosscurve.applied import AppliedMove, applied
from app.kinds.crosscurve.moves import PROPAGATION_TEXT, Count, CrossCurveMoves
from app.kinds.crosscurve.stored import offering_terms, over_horizon, stored_fit
from app.kinds.factors.dynamic.volatility import Volatility, recent_on
from models.arrays import BP
from models.crosscurve.conditional import check_covariate_shocks
from models.crosscurve.spillover import Outputs, spillover
from models.crosscurve.system import Transmission
from models.errors import InputError, Notice
from models.factors.dynamic.clock import steps_in
from models.market import Market
from models.shocks.scenarios import Move, Scenarios


class SpilloverShock(CrossCurveMoves, Shock):
    """The first scenario is the conditional mean of every curve's change; `later` ones and `paths` follow it."""

    kind: Literal["spillover"]
    fit: FitRef = Field(description="A `cross_curve` fit. Its curves are matched to the market's by name.")
    horizon: Horizon | None = Field(
        default=None, description="Observations, or a span such as `1M`. Default: the fit's."
    )
    level: Level = Field(default=0.9, description="The probability between each yield's lower and upper band.")
    covariate_effect: Literal["covariance", "mean_and_covariance"] = Field(
        default="covariance",
        description="A covariate shock changes the covariance. It may also move the mean as the curves have moved "
        "with such changes before.",
    )
    later: list[Count] = Field(
        default=[], max_length=1_000, description="A scenario for each: so many observations on, under the VECM."
    )
    propagation: Literal["vecm", "raw_vecm"] = Field(default="vecm", description=f"For `later`. {PROPAGATION_TEXT}")
    volatility: Volatility = "recent"
    paths: int = Field(default=0, ge=0, le=1_000_000, description="Random scenarios that meet the shock.")
    seed: Seed = 0

    @model_validator(mode="after")
    def _at_once(self) -> Self:
        if any(one.profile for one in (*self.given, *self.factors, *self.covariates)):
            raise ValueError("a profile belongs to the cross_curve_stress analysis; a spillover has one horizon")
        self.refuse_idle("propagation", "later", self.later)
        return self


class SpilloverBand(Result):
    """Changes, each yield on its own: the bands are not curves that could occur."""

    tenors: list[float]
    mean_bp: list[float]
    lower_bp: list[float]
    upper_bp: list[float]


class SpilloverPlausibility(Result):
    """Of the given yields and factors together, over the horizon."""

    mahalanobis: float
    degrees_of_freedom: int
    p_value: float = Field(description="The chance of a distance this large, were changes Gaussian.")
    historical_share: float = Field(description="The share of the fit's own changes that lie as far out.")


class SpilloverReport(Result):
    transmission: Transmission
    horizon: int
    level: float
    applied: list[AppliedMove]
    curves: dict[str, SpilloverBand]
    plausibility: SpilloverPlausibility | None = Field(description="Null where only covariates are shocked.")
    volatility_date: date | None = Field(default=None, description="The last date that `recent` volatility knows.")


def moved_curves(shock: Shock, market: Market, fitted: tuple[str, ...], context: Context) -> list[str]:
    """The market's curves that the shock moves."""
    targets = shock.targets(market)
    moved, others = [name for name in targets if name in fitted], [name for name in targets if name not in fitted]
    if not moved or (others and shock.curves):
        raise InputError(
            f"The fit has no curve {others[0]!r}. Its curves are {', '.join(fitted)}; markets must use those names."
        )
    if others:
        context.warn(Notice("curve_not_shocked", f"Not in the fit, so left still: {', '.join(others)}."))
    for name in moved:
        market.rate_curve(name)
    return moved


def check(shock: SpilloverShock, market: Market, context: Context) -> None:
    fit, model = stored_fit(shock.fit, context)
    moved_curves(shock, market, model.last.curves, context)
    horizon = steps_in(shock.horizon or model.options.horizon, model.dates)[0]
    sized, moves_mean = shock.shock(model, horizon), shock.covariate_effect != "covariance"
    if model.joint and model.joint.horizon == horizon:
        with offering_terms(fit):
            check_covariate_shocks(model.last, model.joint, sized.disturbances, moves_mean=moves_mean)


def generate(shock: SpilloverShock, market: Market, context: Context) -> Generated:
    fit, model = stored_fit(shock.fit, context)
    system = model.last
    moved = moved_curves(shock, market, system.curves, context)
    horizon, notices = steps_in(shock.horizon or model.options.horizon, model.dates)
    context.warn(*notices)
    points = len(system.curves) * (system.tenors.size + len(shock.given))
    context.limit(points, "curves × tenors", "grid_points")
    context.admit(1 + len(shock.later) + shock.paths, points)
    if system.dates[-1] > np.datetime64(market.as_of):
        message = f"The fit runs to {system.dates[-1]}, after the market's date {market.as_of}, so it knows the future."
        context.warn(Notice("look_ahead", message))

    sized = shock.shock(model, horizon, shock.propagation)
    outputs = Outputs(((1 - shock.level) / 2, (1 + shock.level) / 2), shock.paths, shock.seed, tuple(shock.later))
    model = over_horizon(fit, model, horizon, context)
    recent, moves_mean = None, shock.covariate_effect != "covariance"
    if model.joint and shock.volatility == "recent":
        recent = recent_on(market, fit, system.histories(), context, shared=True)
        context.warn(*recent.cautions(horizon))
    with offering_terms(fit):
        found = spillover(model, market, sized, horizon, outputs, covariates_move_mean=moves_mean, recent=recent)
    context.warn(*found.notices)

    shifts = np.concatenate([found.mean[None], found.later, found.draws])
    moves, bands = {}, {}
    for name in moved:
        curve = system.curve(name)
        moves[name] = Move(found.tenors, np.ascontiguousarray(shifts[:, curve]))
        mean, lower, upper = np.round(np.vstack([found.mean[curve], found.bands[:, curve]]) / BP, 9).tolist()
        bands[name] = SpilloverBand(tenors=found.tenors.tolist(), mean_bp=mean, lower_bp=lower, upper_bp=upper)
    base = shock.name or "spillover"
    names = [base, *(f"{base} +{n}" for n in shock.later), *(f"{base} path {n + 1}" for n in range(shock.paths))]
    odds = found.plausibility
    report = SpilloverReport(
        transmission=model.options.transmission,
        horizon=horizon,
        level=shock.level,
        applied=applied(sized),
        curves=bands,
        volatility_date=recent.dates[-1].item() if recent else None,
        plausibility=None
        if odds is None
        else SpilloverPlausibility(
            mahalanobis=odds.distance,
            degrees_of_freedom=odds.conditions,
            p_value=odds.probability,
            historical_share=odds.historical_share,
        ),
    )
    return Generated(Scenarios(names, moves), report)


EXAMPLE = {
    "kind": "spillover",
    "fit": "example-cross_curve",
    "horizon": 21,
    "given": [{"curve": "EUR", "tenor": "10Y", "shift_bp": 50}],
    "later": [63],
}
KINDS = (ShockKind(SpilloverShock, generate, EXAMPLE, check=check, report=SpilloverReport),)
