"""How results show the shocks that were applied, once selected and sized."""

from typing import Literal

from pydantic import Field

from app.engine.fields import Result
from models.arrays import BP
from models.crosscurve.disturbances import FACTORS
from models.crosscurve.model import Shock


class AppliedMove(Result):
    target: Literal["yield", "factor", "covariate"]
    name: str = Field(description="The curve or the covariate.")
    tenor: float | None
    factor: str | None
    shift_bp: float | None
    shift: float | None = Field(description="Of a covariate, in its own unit.")
    multiplier: float | None
    start: int = Field(description="Observations into the window.")


def applied(shock: Shock) -> list[AppliedMove]:
    return [
        AppliedMove(
            target=one.target,
            name=one.subject,
            tenor=one.tenor,
            factor=FACTORS[one.factor] if one.target == "factor" else None,
            shift_bp=None if one.multiplicative or one.target == "covariate" else round(one.size / BP, 10),
            shift=one.size if one.target == "covariate" and not one.multiplicative else None,
            multiplier=1 + one.size if one.multiplicative else None,
            start=one.profile.start,
        )
        for one in shock.disturbances
    ]
