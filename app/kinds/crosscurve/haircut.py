"""The `haircut` analysis: rolling VaR haircuts on bonds, with and without shocks (Karimalis et al. 2017, 6.1)."""

from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Label, Level, Result, Schema, Tenor, percent
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.kinds.crosscurve.histories import (
    FALL,
    CrossCurveAnalysis,
    NamedCrossCurveShock,
    check_size,
    histories,
    joined,
    warn_if_unfelt,
)
from app.kinds.crosscurve.moves import pointing_at
from models.crosscurve.model import CrossCurve, Shock
from models.crosscurve.summaries import changes, check_lookback, haircuts
from models.curves.interpolation import interpolate
from models.errors import InputError, Notice


class CollateralBond(Schema):
    """A zero-coupon bond of constant maturity."""

    curve: Label
    tenor: Tenor


class HaircutRequest(CrossCurveAnalysis):
    """The historical VaR of each bond's price on every date, from the fit's history and from its shocked versions."""

    kind: Literal["haircut"]
    shocks: list[NamedCrossCurveShock] = Field(default=[], max_length=20)
    bonds: list[CollateralBond] = Field(min_length=1, max_length=50)
    level: Level = 0.99
    lookback: int = Field(default=500, ge=2, le=10_000, description="Changes in each VaR.")
    horizon: int = Field(default=1, ge=1, le=250, description="Observations that it takes to sell the bond.")


class HaircutSummary(Result):
    """In percent of the bond's price."""

    last_pct: float
    mean_pct: float
    max_pct: float


class BondHaircuts(Result):
    curve: str
    tenor: float
    base: HaircutSummary = Field(description="From the observed yields.")
    model_baseline: HaircutSummary | None = Field(
        description="From the published transform with no shock: what its stressed figures should be compared with."
    )
    stressed: dict[str, HaircutSummary]


class HaircutResult(Result):
    """Table: `haircuts` by date."""

    level: float
    lookback: int
    horizon: int
    bonds: list[BondHaircuts]


def check(request: HaircutRequest, context: Context) -> tuple[CrossCurve, dict[str, Shock]]:
    model, shocks = request.resolve(context)
    for place, bond in enumerate(request.bonds):
        with pointing_at(f"/bonds/{place}/curve"):
            curve = model.last.curve(bond.curve)
        if not model.last.spans(curve, bond.tenor):
            message = (
                f"The fit's history of {bond.curve} does not reach {bond.tenor:g} years. Choose a tenor within it."
            )
            raise InputError(message, pointer=f"/bonds/{place}/tenor")
    count = sum(max(system.dates.size - request.horizon, 0) for system in model.systems)
    with pointing_at("/lookback"):
        check_lookback(count, request.level, request.lookback)
    check_size(model, shocks, context)
    context.limit(count * len(request.bonds) * (len(shocks) + 2), "table rows", "answer_values")
    return model, shocks


def _falls(bonds: list[BondHaircuts], shock: str) -> list[Notice]:
    """Where a stress gives less than the haircut that it should add to."""
    falls = []
    for bond in bonds:
        stressed = bond.stressed[shock].model_dump()
        lower = [
            f"{figure.removesuffix('_pct')} {stressed[figure]:.3f}% against {label} {value:.3f}%"
            for label, calm in (("the base's", bond.base), ("the model baseline's", bond.model_baseline))
            for figure, value in calm or ()
            if stressed[figure] < (1 - FALL) * value
        ]
        falls += [f"{bond.curve} {bond.tenor:g}Y ({', '.join(lower)})"] if lower else []
    message = (
        f"The shock lowers the haircut of {'; '.join(falls)}. In this model it makes those yields calmer, so it is no "
        "stress to them. Do not set a haircut below the base on its account."
    )
    return [Notice("haircut_falls", message)] if falls else []


def run(request: HaircutRequest, context: Context) -> Outcome:
    model, shocks = check(request, context)
    paths = histories(model, shocks, context).rates
    cure = "Haircuts answer to volatility: shock a covariate."
    warn_if_unfelt(paths, shocks, request.level, request.horizon, cure, context)
    moves = {name: changes(windows, request.horizon) for name, windows in paths.items()}
    tables: list[Table] = []
    bonds = []
    for bond in request.bonds:
        summaries = {}
        for name, values in moves.items():
            mine = interpolate(model.last.tenors, values[:, model.last.curve(bond.curve)], np.array([bond.tenor]))
            found = percent(haircuts(mine[:, 0], bond.tenor, request.level, request.lookback))
            dates, found = model.dates[~np.isnan(found)], found[~np.isnan(found)]
            summaries[name] = HaircutSummary(last_pct=found[-1], mean_pct=found.mean(), max_pct=found.max())
            labels = {"bond": f"{bond.curve} {bond.tenor:g}Y", "history": name}
            tables.append(
                {key: [label] * dates.size for key, label in labels.items()} | {"date": dates, "haircut_pct": found}
            )
        base, *transformed = (summary for name, summary in summaries.items() if name not in shocks)
        bonds.append(
            BondHaircuts(
                curve=bond.curve,
                tenor=bond.tenor,
                base=base,
                model_baseline=transformed[0] if transformed else None,
                stressed={name: summaries[name] for name in shocks},
            )
        )
    for name in shocks:
        context.warn(*_falls(bonds, name), about=name)
    return Outcome(
        HaircutResult(level=request.level, lookback=request.lookback, horizon=request.horizon, bonds=bonds),
        {"haircuts": joined(tables)},
        charts=[Chart("Haircuts", "haircuts", "date", "percent", ("haircut_pct",), panels="bond", series="history")],
    )


EXAMPLE = {
    "kind": "haircut",
    "name": "example-haircut",
    "fit": "example-cross_curve",
    "bonds": [{"curve": "EUR", "tenor": "10Y"}],
    "shocks": [{"name": "credit", "covariates": [{"groups": ["credit"], "standard_deviations": 2}]}],
}
KINDS = (JobKind(HaircutRequest, HaircutResult, run, EXAMPLE, check),)
