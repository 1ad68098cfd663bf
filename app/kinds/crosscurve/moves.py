"""How requests describe shocks to a cross-curve model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.fields import BasisPoints, Day, Label, Labels, Schema, Tenor
from models.arrays import BP
from models.crosscurve.disturbances import FACTORS, Disturbance, Profile, other_factors_still, sized_by_history
from models.crosscurve.model import CrossCurve, Shock
from models.crosscurve.published import Held
from models.errors import InputError

Count = Annotated[int, Field(ge=1, le=100_000)]
PROPAGATION_TEXT = (
    "`vecm` applies as much of the error correction as the history determines. `raw_vecm` applies all that is "
    "estimated, which can multiply a shock or reverse it."
)
_NEEDS = {"transient": "length", "ramp": "length", "decay": "half_life", "path": "values"}


@contextmanager
def pointing_at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.pointer = place + (error.pointer or "")
        raise


class ShockProfile(Schema):
    """How a shock unfolds through each window of the fit. Times are in observations."""

    shape: Literal["permanent", "transient", "ramp", "decay", "path"] = "permanent"
    start: Annotated[int, Field(ge=0, le=100_000)] | Day = Field(
        default=0, description="Observations from the window's start; or a date, if the fit has one window."
    )
    length: Count | None = Field(default=None, description="How long a `transient` lasts, or a `ramp` takes to build.")
    every: Count = Field(default=1, description="A `ramp` steps up this often.")
    half_life: float | None = Field(default=None, ge=0.01, le=100_000, description="Of a `decay`.")
    values: (
        Annotated[list[Annotated[float, Field(ge=-1e5, le=1e5)]], Field(min_length=1, max_length=100_000)] | None
    ) = Field(default=None, description="A `path`: multiples of the size, one an observation. The last one stands.")
    cascade: int = Field(
        default=0, ge=0, le=100_000, description="Each curve or covariate starts this much after the one before it."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name in ("length", "half_life", "values"):
            if (getattr(self, name) is not None) != (needed := _NEEDS.get(self.shape) == name):
                raise ValueError(f"the shape {self.shape} {'needs' if needed else 'does not take'} {name}")
        if self.every != 1 and self.shape != "ramp":
            raise ValueError("only a ramp takes every")
        return self

    def of(self, model: CrossCurve, place: int) -> Profile:
        start, dates = self.start, model.last.dates
        if isinstance(start, date):
            if len(model.systems) > 1:
                raise InputError("The fit has yearly windows, so give a shock's start as observations into each.")
            if not dates[0] <= np.datetime64(start) <= dates[-1]:
                raise InputError(f"The shock starts on {start}, and the fit runs from {dates[0]} to {dates[-1]}.")
            start = int(np.searchsorted(dates, np.datetime64(start)))
        length = self.length or self.half_life or 1
        return Profile(self.shape, start + place * self.cascade, length, self.every, tuple(self.values or ()))


class _Sized(Schema):
    outright: ClassVar[tuple[str, float]]  # the field that gives the size as an amount, and its unit

    multiplier: float | None = Field(
        default=None, ge=-100, le=100, description="1.1 takes it a tenth further from zero."
    )
    standard_deviations: float | None = Field(
        default=None, ge=-100, le=100, description="Of a yield's or factor's changes; of a covariate's level."
    )
    quantile: float | None = Field(default=None, gt=0, le=1, description="Of its absolute changes in the fit.")
    direction: Literal["up", "down"] = Field(default="up", description="For `quantile`.")
    profile: ShockProfile | None = Field(default=None, description="In analyses. Default: permanent, from the start.")

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        names = (self.outright[0], "multiplier", "standard_deviations", "quantile")
        if sum(getattr(self, name) is not None for name in names) != 1:
            raise ValueError(f"give exactly one of {', '.join(names)}")
        if self.quantile is None and (self.direction == "down" or self.whole_curve):
            raise ValueError("direction and quantile_of go with quantile; other sizes carry their own sign")
        return self

    @property
    def whole_curve(self) -> bool:
        return False

    def subjects(self, model: CrossCurve) -> list[Disturbance]:
        """What it shocks, as yet without a size."""
        raise NotImplementedError

    def disturbances(self, model: CrossCurve, span: int) -> list[Disturbance]:
        found = []
        for place, subject in enumerate(self.subjects(model)):
            one = replace(subject, profile=self.profile.of(model, place)) if self.profile else subject
            if (amount := getattr(self, self.outright[0])) is not None:
                found.append(replace(one, size=amount * self.outright[1]))
            elif self.multiplier is not None:
                found.append(replace(one, size=self.multiplier - 1, multiplicative=True))
            else:
                sign = 1.0 if self.direction == "up" else -1.0
                one = replace(one, size=sign if self.standard_deviations is None else self.standard_deviations)
                found += sized_by_history(
                    model.systems, one, span, quantile=self.quantile, whole_curve=self.whole_curve
                )
        return found


class _OnCurves(_Sized):
    outright = ("shift_bp", BP)

    curve: Label | None = None
    curves: (
        Annotated[list[Label], Field(min_length=1, max_length=20)] | Literal["reference", "marginal", "all"] | None
    ) = Field(default=None, description="In place of `curve`. The marginal curves are all but the reference.")
    shift_bp: BasisPoints | None = None
    quantile_of: Literal["target", "curve"] = Field(
        default="target", description="Its own changes, or those of all the curve's yields together (Katz)."
    )

    @model_validator(mode="after")
    def _one_choice(self) -> Self:
        if (self.curve is None) == (self.curves is None):
            raise ValueError("give exactly one of curve and curves")
        return self

    @property
    def whole_curve(self) -> bool:
        return self.quantile_of == "curve"

    def names(self, model: CrossCurve) -> list[str]:
        system = model.last
        if self.curve is not None or isinstance(self.curves, list):
            return [system.curves[system.curve(name)] for name in ([self.curve] if self.curve else self.curves or ())]
        reference = [system.curves[system.reference]]
        marginal = [name for name in system.curves if name not in reference]
        return {"reference": reference, "marginal": marginal, "all": reference + marginal}[self.curves or "all"]


class GivenYield(_OnCurves):
    """A zero rate's change. Give exactly one of `shift_bp`, `multiplier`, `standard_deviations` and `quantile`."""

    tenor: Tenor

    def subjects(self, model: CrossCurve) -> list[Disturbance]:
        return [Disturbance("yield", name, 0.0, self.tenor) for name in self.names(model)]


class GivenFactor(_OnCurves):
    """A Nelson-Siegel factor's change. A shock to the level is a parallel shift of its curve."""

    factor: Literal["level", "slope", "curvature"] = "level"

    def subjects(self, model: CrossCurve) -> list[Disturbance]:
        return [Disturbance("factor", name, 0.0, factor=FACTORS.index(self.factor)) for name in self.names(model)]


class GivenCovariate(_Sized):
    """A change in each covariate that matches all of `names`, `groups` and `countries` that are given."""

    outright = ("shift", 1.0)

    names: Labels | None = None
    groups: (
        Annotated[list[Literal["credit", "liquidity", "spread", "other"]], Field(min_length=1, max_length=4)] | None
    ) = None
    countries: Labels | None = None
    tenor: Tenor | None = Field(default=None, description="One of the fit's tenors. Default: all.")
    shift: float | None = Field(
        default=None, ge=-1e12, le=1e12, description="In the unit of its upload; a spread's is its standard deviation."
    )

    def _cure(self, model: CrossCurve) -> str:
        group = next((one for one in self.groups or () if one != "spread"), "other")
        terms = ' and "covariate_terms": "always"' if model.joint else ""
        return (
            'To shock a credit, liquidity or other series, upload it and fit again with "covariates": [{"dataset": '
            f'"<its name>", "group": "{group}"}}]{terms}.'
        )

    def subjects(self, model: CrossCurve) -> list[Disturbance]:
        labels = list(model.labels)
        for key, wanted in (("name", self.names), ("group", self.groups), ("country", self.countries)):
            if wanted is not None:
                known = list(dict.fromkeys(getattr(label, key) for label in labels))
                if absent := [one for one in wanted if one not in known]:
                    there = f"There are: {', '.join(known) or 'none'}."
                    raise InputError(f"No covariate here has the {key} {absent[0]!r}. {there} {self._cure(model)}")
                labels = [label for one in dict.fromkeys(wanted) for label in labels if getattr(label, key) == one]
        if not labels:
            cause = "The fit has no covariates: no pair of its curves has a cointegration spread."
            raise InputError(f"{cause} {self._cure(model)}")
        if self.tenor is not None:
            model.last.column(self.tenor)
        return [Disturbance("covariate", label.name, 0.0, self.tenor) for label in labels]


class CrossCurveMoves(Schema):
    """Shocks that act together."""

    given: list[GivenYield] = Field(default=[], max_length=200)
    factors: list[GivenFactor] = Field(default=[], max_length=60)
    covariates: list[GivenCovariate] = Field(default=[], max_length=60)
    other_factors: Literal["still", "free"] = Field(
        default="still",
        description="`conditional`: whether the rest of a curve's factors stay, as in Katz et al., or answer the given "
        "ones. They always answer on a curve that has a given yield too.",
    )
    hold: Annotated[list[Held], Field(max_length=3)] | None = Field(
        default=None,
        description="`published`: what keeps its baseline estimate under the shock. Default: the cointegration, if the "
        "covariates are spreads; and the regression, if only covariates are shocked.",
    )

    @model_validator(mode="after")
    def _something(self) -> Self:
        if not (self.given or self.factors or self.covariates):
            raise ValueError("give at least one of given, factors and covariates")
        return self

    def shock(self, model: CrossCurve, span: int, propagation: str = "vecm") -> Shock:
        """Sizes from history use changes over `span` observations."""
        disturbances = []
        for field in ("given", "factors", "covariates"):
            for place, one in enumerate(getattr(self, field)):
                with pointing_at(f"/{field}/{place}"):
                    disturbances += one.disturbances(model, span)
        if self.other_factors == "free" and model.joint is None:
            raise InputError("Only the conditional transmission can leave factors free.", pointer="/other_factors")
        if self.other_factors == "still" and model.joint is not None:
            disturbances += other_factors_still(disturbances)
        hold = None if self.hold is None else tuple(self.hold)
        shock = Shock(tuple(disturbances), hold, propagate=propagation != "none", shrink=propagation != "raw_vecm")
        with pointing_at("/hold"):
            model.held(shock)
        return shock
