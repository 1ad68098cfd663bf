"""What both transmissions start from: curves on one calendar and grid, their factors, and the covariates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Dates, Mask, Matrix, Stack, Vector
from models.crosscurve.cointegration import JohansenOptions, Pair
from models.crosscurve.covariates import CovariateLabel
from models.curves.history import History
from models.curves.interpolation import SAME_TENOR
from models.errors import InputError
from models.factors.dynamic.model import DynamicModel, Specification, nelson_siegel

Transmission: TypeAlias = Literal["conditional", "published"]
# The (dates, series) that enter the named curve's state equation.
MacroSource: TypeAlias = Callable[[str, Dates], Matrix]


@dataclass(frozen=True)
class Options:
    transmission: Transmission = "conditional"
    kalman: Specification | None = None  # factors by Kalman filter; otherwise by two steps
    criterion: Literal["aic", "bic"] | None = None  # choose the filter's dynamics by it
    decay: float | None = None
    tenors: tuple[float, ...] | None = None
    holidays: Literal["drop", "fill"] = "drop"
    yearly: bool = False  # published: estimate each calendar year apart
    johansen: JohansenOptions = field(default_factory=JohansenOptions)
    smoothing: int | None = None  # observations
    max_age_days: int = 7  # how long a covariate's last value stands
    intercept: bool = False  # published: among the covariates
    ridge: float | None = None
    starts: int = 3
    horizon: int = 21  # conditional
    covariate_terms: Literal["auto", "always", "never"] = "auto"  # conditional
    shrinkage: float | None = None  # conditional; by held-out likelihood unless given


@dataclass(frozen=True)
class System:
    """Several curves over one window. Outside a curve's own span of tenors its rates and loadings are flat."""

    curves: tuple[str, ...]
    reference: int
    dates: Dates
    tenors: Vector
    quoted: Mask  # (curves, tenors): the tenors that each curve was fitted on
    rates: Stack  # (dates, curves, tenors)
    decays: Vector
    factors: Stack  # (dates, curves, 3)
    filters: tuple[DynamicModel, ...]  # empty for two-step factors
    pairs: tuple[Pair, ...]
    labels: tuple[CovariateLabel, ...]
    outside: Stack | None  # (dates, tenors, covariates) from a dataset; None where the spreads serve
    macro: tuple[Matrix, ...] = ()  # (dates, series) for each of the filters

    def within_span(self, curve: int, tenors: Vector) -> Vector:
        own = self.tenors[self.quoted[curve]]
        return np.clip(tenors, own[0], own[-1])

    def spans(self, curve: int, tenor: float) -> bool:
        return bool(abs(self.within_span(curve, np.array([tenor]))[0] - tenor) < SAME_TENOR)

    def histories(self) -> dict[str, History]:
        """Each curve on its own tenors."""
        return {
            name: History(self.dates, self.tenors[own], self.rates[:, curve, own])
            for curve, (name, own) in enumerate(zip(self.curves, self.quoted, strict=True))
        }

    def loadings(self, tenors: Vector | None = None) -> Stack:
        """(curves, tenors, 3)."""
        tenors = self.tenors if tenors is None else tenors
        return np.array([nelson_siegel(self.within_span(i, tenors), decay) for i, decay in enumerate(self.decays)])

    def yields(self, factors: Stack) -> Stack:
        """(dates, curves, 3) to (dates, curves, tenors)."""
        return (factors.transpose(1, 0, 2) @ self.loadings().transpose(0, 2, 1)).transpose(1, 0, 2)

    def covariates(self, factors: Stack | None = None, pairs: Sequence[Pair] | None = None) -> Stack:
        """(dates, tenors, covariates), with the spreads of other factors or relations where those are given."""
        if self.outside is not None:
            return self.outside
        factors = self.factors if factors is None else factors
        spreads = np.hstack([pair.spreads(factors, self.reference) for pair in pairs or self.pairs])
        return np.broadcast_to(spreads[:, None], (len(factors), self.tenors.size, spreads.shape[1]))

    def curve(self, name: str) -> int:
        if name not in self.curves:
            raise InputError(f"The fit has no curve {name!r}. Its curves are: {', '.join(self.curves)}.")
        return self.curves.index(name)

    def column(self, tenor: float) -> int:
        nearest = int(np.abs(self.tenors - tenor).argmin())
        if abs(self.tenors[nearest] - tenor) > 1e-6:
            known = ", ".join(f"{one:g}" for one in self.tenors)
            raise InputError(f"The fit has no tenor of {tenor:g} years. Its tenors are: {known}.")
        return nearest


def spread_labels(curves: Sequence[str], pairs: Sequence[Pair], options: JohansenOptions) -> tuple[CovariateLabel, ...]:
    return tuple(
        CovariateLabel(
            f"spread_{curves[pair.curve]}" + (f"_{k + 1}" if options.spreads == "full" else ""), "spread", name
        )
        for pair in pairs
        for name in [curves[pair.curve]]
        for k in pair.chosen
    )
