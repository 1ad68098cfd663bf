"""A dataset's values, as the user quoted them."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from models.arrays import Dates, Mask, Matrix, Stack, Vector
from models.curves.compounding import Compounding

DatasetKind: TypeAlias = Literal["curves", "series", "surfaces"]
Unit: TypeAlias = Literal["percent", "decimal", "bp"]
Quote: TypeAlias = Literal["zero", "par", "cds"]


@dataclass(frozen=True)
class QuotedCurve:
    tenors: Vector  # years, ascending
    values: Matrix  # (dates, tenors) in percent; NaN where there is no quote
    quote: Quote = "zero"
    compounding: Compounding = "continuous"  # of a zero rate; a par rate's coupon frequency
    currency: str | None = None
    filled: Mask | None = None  # (dates, tenors): cells that gap filling made up
    terms: dict[str, Any] = field(default_factory=dict)  # what else was said of the quotes, such as their index


@dataclass(frozen=True)
class QuotedSurface:
    expiries: Vector  # years, ascending
    tenors: Vector  # ascending: the swap's length in years, or strikes in percent
    values: Stack  # (dates, expiries, tenors) in percent; NaN where there is no quote
    by_strike: bool = False


@dataclass(frozen=True)
class Dataset:
    """Curves, series or surfaces on shared dates. Only the mapping that `kind` names has entries.

    Curves and surfaces are converted to percent from `unit`. Series may be prices or volumes, so they are
    kept as given, and `unit` only says how to read those that are rates or returns.
    """

    kind: DatasetKind
    dates: Dates  # ascending and distinct; each has at least one value
    unit: Unit = "percent"
    curves: dict[str, QuotedCurve] = field(default_factory=dict)
    series: dict[str, Vector] = field(default_factory=dict)  # NaN where there is no value
    surfaces: dict[str, QuotedSurface] = field(default_factory=dict)
