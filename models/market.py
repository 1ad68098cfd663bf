"""Today's market: curves, volatility surfaces, exchange rates and past fixings."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import numpy as np

from models.arrays import Matrix, Vector
from models.curves.extrapolation import Smoothed
from models.curves.instruments import ParConvention
from models.curves.interpolation import Interpolation, constant_forward_rates
from models.errors import InputError
from models.pricing.bonds.indexation import PriceIndex
from models.pricing.indices import Fixings


@dataclass(frozen=True)
class Curve:
    """Continuously compounded zero rates, or, where `recovery` is set, par CDS spreads."""

    tenors: Vector
    rates: Vector
    currency: str | None = None
    par: ParConvention = field(default_factory=ParConvention)  # for shocks and sensitivities to par rates
    recovery: float | None = None
    interpolation: Interpolation = "linear_zero"
    index: str | None = None  # the floating rate that it projects, if it was said

    @property
    def is_credit(self) -> bool:
        return self.recovery is not None

    @property
    def quoted(self) -> Vector:
        """The tenors of its quotes. A dated quote's node lies some days later, where its instrument ends."""
        return self.tenors if self.par.dating is None else np.array(self.par.dating.tenors)

    def at(self, times: Vector) -> Vector:
        if self.interpolation == "constant_forward":
            return constant_forward_rates(self.tenors, self.rates, times)
        return np.interp(times, self.tenors, self.rates)

    def discount(self, times: Vector) -> Vector:
        return np.exp(-times * self.at(times))


@dataclass(frozen=True)
class Surface:
    """Implied volatilities by expiry and tenor. A normal volatility of 80 bp is 0.008."""

    expiries: Vector
    tenors: Vector
    vols: Matrix  # (expiries, tenors)
    model: Literal["normal", "lognormal"] = "normal"
    displacement: float = 0.0  # the shift of a shifted lognormal model
    by_strike: bool = False  # a cap surface: `expiries` are the caps' maturities and `tenors` their strikes


@dataclass(frozen=True)
class Market:
    as_of: date
    curves: dict[str, Curve]
    surfaces: dict[str, Surface] = field(default_factory=dict)
    reporting_currency: str | None = None
    fx: dict[str, float] = field(default_factory=dict)  # units of the reporting currency for one of each other
    quoted_tenors: dict[str, Vector] = field(default_factory=dict)  # of curves that a shock has added nodes to
    fixings: dict[str, Fixings] = field(default_factory=dict)  # by index, up to `as_of`
    datasets: tuple[str, ...] = ()  # the further histories that it was built from, which historical shocks replay
    price_indices: dict[str, PriceIndex] = field(default_factory=dict)
    source: str | None = None  # the dataset of its curves, where a fitted shock finds quotes newer than its fit
    smoothed: dict[str, Smoothed] = field(default_factory=dict)  # curves extrapolated by Solvency II's 2027 method

    def pillars(self, name: str) -> Vector:
        """The tenors at which a curve was quoted."""
        return self.quoted_tenors.get(name, self.curves[name].quoted)

    def curve(self, name: str) -> Curve:
        if name not in self.curves:
            raise InputError(f"The market has no curve {name!r}. Its curves are: {', '.join(self.curves)}.")
        return self.curves[name]

    def rate_curve(self, name: str) -> Curve:
        curve = self.curve(name)
        if curve.is_credit:
            raise InputError(f"Curve {name!r} holds CDS spreads, and a rate curve is needed here.")
        return curve

    def credit_curve(self, name: str) -> Curve:
        curve = self.curve(name)
        if not curve.is_credit:
            raise InputError(f"Curve {name!r} holds rates, and a CDS curve is needed here. Quote spreads as `cds`.")
        return curve

    def surface(self, name: str) -> Surface:
        if name not in self.surfaces:
            known = ", ".join(self.surfaces) or "none"
            raise InputError(f"The market has no volatility surface {name!r}. Its surfaces are: {known}.")
        return self.surfaces[name]

    def exchange_rate(self, currency: str | None) -> float:
        """Units of the reporting currency for one unit of `currency`."""
        if currency is None or self.reporting_currency in (None, currency):
            return 1.0
        if currency not in self.fx:
            raise InputError(
                f"The market has no exchange rate from {currency} to {self.reporting_currency}. Add {currency} to "
                f"market.fx, as {self.reporting_currency} for one {currency}."
            )
        return self.fx[currency]
