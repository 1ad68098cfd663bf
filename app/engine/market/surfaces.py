"""A market's volatility surfaces."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import UNITS, Percent, Schema, Tenors
from app.store.dataset import QuotedSurface, Unit
from models.arrays import PERCENT, Stack, Vector
from models.errors import InputError, Notice
from models.market import Surface


class VolatilityModel(Schema):
    model: Literal["normal", "lognormal"] = Field(default="normal", description="How the volatilities are quoted.")
    displacement_pct: Percent = Field(default=0, description="The shift of a shifted lognormal model.")

    @model_validator(mode="after")
    def _shifted(self) -> Self:
        self.refuse_idle("displacement_pct", "the lognormal model", self.model == "lognormal")
        return self


class SurfaceTerms(VolatilityModel):
    """How to read a dataset's surface."""

    by_strike: bool = Field(default=False, description="It is a cap surface, whose second axis is strikes in percent.")

    def columns(self, quoted: QuotedSurface, name: str) -> Vector:
        """The second axis, in years or as decimal strikes."""
        if quoted.by_strike and not self.by_strike:
            raise InputError(
                f"Surface {name!r} holds strikes, not tenors. To read it as a cap surface, set by_strike, in a "
                "market's volatility_models or a fit's volatility."
            )
        return quoted.tenors * PERCENT if self.by_strike else quoted.tenors


class SurfaceSpec(VolatilityModel):
    """Implied volatilities: of swaptions by expiry and tenor, or flat ones of caps by maturity and strike."""

    expiries: Tenors = Field(description="For caps, their maturities.")
    tenors: Tenors | None = None
    strikes_pct: list[Percent] | None = Field(
        default=None, min_length=1, max_length=10_000, description="For caps, in place of `tenors`."
    )
    vols: list[list[Annotated[float, Field(ge=0, le=1e6)]]] = Field(description="A row for each expiry.")
    unit: Unit

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.tenors is None) == (self.strikes_pct is None):
            raise ValueError("give either tenors, for swaptions, or strikes_pct, for caps")
        columns, what = self.tenors or self.strikes_pct or [], "tenors" if self.tenors else "strikes"
        if (np.diff(np.sort(columns)) < 1e-9).any():
            raise ValueError("a strike is given twice")
        if len(self.vols) != len(self.expiries) or any(len(row) != len(columns) for row in self.vols):
            raise ValueError(f"vols needs {len(self.expiries)} rows (expiries) of {len(columns)} values ({what})")
        return self


def surface_on(name: str, quoted: QuotedSurface, row: int, terms: SurfaceTerms | None, context: Context) -> SurfaceSpec:
    terms = terms or SurfaceTerms()
    columns = terms.columns(quoted, name)
    vols = quoted.values[row]
    seen = ~np.isnan(vols)
    if not seen.all():
        message = f"Surface {name!r} lacks {(~seen).sum()} of {seen.size} volatilities; they are interpolated."
        context.warn(Notice("missing_tenors", message))
    rows = np.flatnonzero(seen.any(axis=1))
    return SurfaceSpec.model_construct(
        expiries=quoted.expiries[rows].tolist(),
        tenors=None if terms.by_strike else columns.tolist(),
        strikes_pct=quoted.tenors.tolist() if terms.by_strike else None,
        vols=[np.interp(quoted.tenors, quoted.tenors[seen[at]], vols[at, seen[at]]).tolist() for at in rows],
        unit="percent",
        model=terms.model,
        displacement_pct=terms.displacement_pct,
    )


def volatility_doubts(vols: Stack, model: str) -> list[Notice]:
    """Normal volatilities are around 1%, and lognormal ones tens of percent."""
    usual = float(np.nanmedian(vols)) / PERCENT
    if usual == 0 or (0.03 <= usual <= 5 if model == "normal" else 3 <= usual <= 500):
        return []
    return [Notice("suspect_unit", f"its median {model} volatility is {usual:.3g}%. Check the unit and the model.")]


def build_surface(spec: SurfaceSpec) -> Surface:
    second = np.array(spec.tenors) if spec.strikes_pct is None else np.array(spec.strikes_pct) * PERCENT
    rows, columns = np.argsort(spec.expiries), np.argsort(second)
    vols = np.array(spec.vols)[np.ix_(rows, columns)] * UNITS[spec.unit]
    expiries, tenors = np.array(spec.expiries)[rows], second[columns]
    return Surface(expiries, tenors, vols, spec.model, spec.displacement_pct * PERCENT, spec.strikes_pct is not None)
