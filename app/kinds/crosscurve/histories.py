"""What the cross-curve analyses share: a fit, named shocks, and the histories that they give."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import FitRef, JobRequest, Label
from app.engine.kind import Table
from app.kinds.crosscurve.moves import PROPAGATION_TEXT, CrossCurveMoves, pointing_at
from app.kinds.crosscurve.stored import offering_terms, stored_fit
from models.arrays import BP, Stack
from models.crosscurve.model import CrossCurve, Shock
from models.crosscurve.published import Estimates
from models.crosscurve.summaries import absolute_quantiles, changes
from models.errors import InputError, Notice

OBSERVED, BASELINE = "observed", "baseline"
UNFELT = 0.1  # of a shock's largest effect
FALL = 0.005  # a smaller share is no fall worth a warning


class NamedCrossCurveShock(CrossCurveMoves):
    """Shocks that act together on the fit's history. Sizes from history use daily changes."""

    name: Label
    propagation: Literal["vecm", "raw_vecm", "none"] = Field(
        default="vecm", description=f"`conditional`: how the shock is carried on through time. {PROPAGATION_TEXT}"
    )


class CrossCurveAnalysis(JobRequest):
    fit: FitRef = Field(description="A `cross_curve` fit.")
    shocks: list[NamedCrossCurveShock] = Field(min_length=1, max_length=20)

    @model_validator(mode="after")
    def _named_apart(self) -> Self:
        names = [OBSERVED, BASELINE, *(shock.name for shock in self.shocks)]
        if len(set(names)) < len(names):
            raise ValueError(f"the shocks' names must differ from each other, from {OBSERVED} and from {BASELINE}")
        return self

    def resolve(self, context: Context) -> tuple[CrossCurve, dict[str, Shock]]:
        fit, model = stored_fit(self.fit, context)
        context.limit(sum(one.rates.size for one in model.systems), "yields", "scenario_points")
        shocks = {}
        for place, shock in enumerate(self.shocks):
            with pointing_at(f"/shocks/{place}"), offering_terms(fit):
                if shock.propagation == "raw_vecm" and model.joint is None:
                    raise InputError("Only the conditional transmission has a VECM.", pointer="/propagation")
                shocks[shock.name] = shock.shock(model, 1, shock.propagation)
                model.check(shocks[shock.name])
        if model.joint:
            context.warn(*model.joint.notices)
        return model, shocks


@dataclass(frozen=True)
class Histories:
    """By name, with an entry for each window."""

    rates: dict[str, list[Stack]]  # the observed where it is not the baseline, the baseline, and each shock's
    estimates: dict[str, list[Estimates]]  # published: of the baseline and of each shock


def check_size(model: CrossCurve, shocks: dict[str, Shock], context: Context) -> None:
    context.limit((len(shocks) + 2) * sum(one.rates.size for one in model.systems), "yields", "scenario_points")


def histories(model: CrossCurve, shocks: dict[str, Shock], context: Context) -> Histories:
    windows = range(len(model.systems))
    rates = {} if model.joint else {OBSERVED: [system.rates for system in model.systems]}
    rates[BASELINE] = [model.baseline(window) for window in windows]
    estimates = {} if model.joint else {BASELINE: list(model.estimates)}
    for place, (name, shock) in enumerate(shocks.items()):
        for window in windows:
            with pointing_at(f"/shocks/{place}"):
                found = model.under(window, shock)
            rates.setdefault(name, []).append(found.rates)
            if found.estimates:
                estimates.setdefault(name, []).append(found.estimates)
            context.warn(*found.notices, about=name)
            context.progress(0.9 * (place + (window + 1) / len(windows)) / len(shocks))
    return Histories(rates, estimates)


def warn_if_unfelt(
    found: dict[str, list[Stack]], shocks: dict[str, Shock], level: float, span: int, cure: str, context: Context
) -> None:
    """A shock that moves yields and leaves them there hardly shows in the quantiles of their changes."""
    calm = absolute_quantiles(changes(found[BASELINE], span), [level])
    for name, shock in shocks.items():
        if all(one.target == "covariate" for one in shock.disturbances):
            continue
        effect = np.abs(np.concatenate(found[name]) - np.concatenate(found[BASELINE])).max()
        gap = np.abs(absolute_quantiles(changes(found[name], span), [level]) - calm).max()
        if gap < UNFELT * effect:
            message = (
                f"The shock moves yields by up to {effect / BP:.1f} bp, but the {level:g} quantile of their changes, "
                f"on which the result rests, by only {gap / BP:.1f} bp. {cure}"
            )
            context.warn(Notice("shock_not_in_changes", message), about=name)


def joined(tables: list[Table]) -> Table:
    """Tables with the same columns, one under another."""
    return {
        name: np.concatenate([table[name] for table in tables])
        if isinstance(first, np.ndarray)
        else [cell for table in tables for cell in table[name]]
        for name, first in tables[0].items()
    }
