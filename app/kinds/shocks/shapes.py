"""Shocks given as a shape: parallel, twist, butterfly, key rate and factor."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.factor_models import DECAYS_TEXT, Decays, factor_model
from app.engine.fields import BasisPoints, Tenor, Tenors
from app.engine.kind import Generated, ShockKind
from app.engine.scenarios.shock import Shock
from models.arrays import BP, Vector
from models.curves.interpolation import union
from models.curves.tenors import to_label
from models.factors.loadings import ModelName
from models.market import Market
from models.shocks import shapes
from models.shocks.scenarios import Move, Scenarios, concatenate


class ParallelShock(Shock):
    """Every zero rate moves by the same amount."""

    kind: Literal["parallel"]
    shift_bp: BasisPoints


class _Ends(Shock):
    short_tenor: Tenor = 2.0
    long_tenor: Tenor = 10.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.short_tenor >= self.long_tenor:
            raise ValueError(f"short_tenor ({self.short_tenor:g}) must be before long_tenor ({self.long_tenor:g})")
        return self


class TwistShock(_Ends):
    """One shift up to the short tenor and another from the long one, with a straight line between."""

    kind: Literal["twist"]
    short_bp: BasisPoints
    long_bp: BasisPoints


class ButterflyShock(_Ends):
    """One shift at the belly and another at and beyond both wings, with straight lines between."""

    kind: Literal["butterfly"]
    belly_bp: BasisPoints
    wings_bp: BasisPoints = 0
    belly_tenor: Tenor = 5.0

    @model_validator(mode="after")
    def _between(self) -> Self:
        if not self.short_tenor < self.belly_tenor < self.long_tenor:
            raise ValueError(
                f"belly_tenor ({self.belly_tenor:g}) must lie between short_tenor ({self.short_tenor:g}) and "
                f"long_tenor ({self.long_tenor:g})"
            )
        return self


class KeyRateShock(Shock):
    """A tent on one key tenor that ends at the neighbouring keys; the first and last are flat outwards."""

    kind: Literal["key_rate"]
    shift_bp: BasisPoints
    tenor: Tenor | None = Field(default=None, description="Default: one scenario for each key.")
    keys: Tenors | None = Field(default=None, description="Default: the pillars of the curves that move.")


class FactorShock(Shock):
    """A change of Nelson-Siegel-family factors. The slope factor is short less long, so raising it flattens."""

    kind: Literal["factor"]
    model: ModelName = "nelson_siegel"
    decay: Decays | None = Field(default=None, description=DECAYS_TEXT)
    changes_bp: dict[
        Literal["level", "slope", "curvature", "second_curvature", "trend", "second_slope"], BasisPoints
    ] = Field(min_length=1, description="By factor; those left out stay still.")

    @model_validator(mode="after")
    def _known(self) -> Self:
        factors = factor_model(self.model, self.decay).factors
        for name in self.changes_bp:
            if name not in factors:
                raise ValueError(f"{self.model} has no factor {name}; it has {', '.join(factors)}")
        return self


def parallel(shock: ParallelShock, market: Market, context: Context) -> Generated:
    moves = {
        name: shapes.through(curve.tenors[:1], [shock.shift_bp * BP]) for name, curve in shock.targets(market).items()
    }
    return shock.single(f"parallel {shock.shift_bp:+g} bp", moves)


def twist(shock: TwistShock, market: Market, context: Context) -> Generated:
    move = shapes.through([shock.short_tenor, shock.long_tenor], [shock.short_bp * BP, shock.long_bp * BP])
    return shock.single(f"twist {shock.short_bp:+g}/{shock.long_bp:+g} bp", dict.fromkeys(shock.targets(market), move))


def butterfly(shock: ButterflyShock, market: Market, context: Context) -> Generated:
    wings, belly = shock.wings_bp * BP, shock.belly_bp * BP
    move = shapes.through([shock.short_tenor, shock.belly_tenor, shock.long_tenor], [wings, belly, wings])
    label = f"butterfly {shock.wings_bp:+g}/{shock.belly_bp:+g}/{shock.wings_bp:+g} bp"
    return shock.single(label, dict.fromkeys(shock.targets(market), move))


def _keys(shock: KeyRateShock, market: Market) -> Vector:
    return union(*([np.array(shock.keys)] if shock.keys else map(market.pillars, shock.targets(market))))


def _check_keys(shock: KeyRateShock, market: Market, context: Context) -> None:
    if shock.tenor is None:
        context.admit(count := _keys(shock, market).size, count * len(shock.targets(market)))


def key_rate(shock: KeyRateShock, market: Market, context: Context) -> Generated:
    targets, keys = shock.targets(market), _keys(shock, market)
    context.limit(keys.size, "grid points", "grid_points")

    def tent(tenor: float) -> tuple[str, dict[str, Move]]:
        move = shapes.key_rate(keys, tenor, shock.shift_bp * BP)
        return f"key rate {to_label(tenor)} {shock.shift_bp:+g} bp", dict.fromkeys(targets, move)

    if shock.tenor is not None:
        return shock.single(*tent(shock.tenor))
    context.admit(keys.size, keys.size * len(targets))
    return Generated(concatenate([Scenarios(shock.names([label]), moves) for label, moves in map(tent, keys)]))


def factor(shock: FactorShock, market: Market, context: Context) -> Generated:
    model = factor_model(shock.model, shock.decay)
    given: dict[Any, float] = shock.changes_bp
    changes = np.array([given.get(name, 0.0) for name in model.factors]) * BP
    moves = {name: shapes.factor_change(curve, model, changes) for name, curve in shock.targets(market).items()}
    return shock.single(", ".join(f"{name} {change:+g} bp" for name, change in given.items()), moves)


KINDS = (
    ShockKind(ParallelShock, parallel, {"kind": "parallel", "name": "up", "shift_bp": 200}),
    ShockKind(TwistShock, twist, {"kind": "twist", "name": "steepener", "short_bp": -50, "long_bp": 75}),
    ShockKind(ButterflyShock, butterfly, {"kind": "butterfly", "belly_bp": 40, "wings_bp": -20}),
    ShockKind(KeyRateShock, key_rate, {"kind": "key_rate", "tenor": "10Y", "shift_bp": 25}, check=_check_keys),
    ShockKind(FactorShock, factor, {"kind": "factor", "changes_bp": {"level": 100, "slope": 50}}),
)
