"""What a module declares to add a kind."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypeVar, get_args

import numpy as np
from pydantic import BaseModel

from app.engine.fields import JobRequest, Result, Schema
from app.store.dataset import Dataset
from models.arrays import Vector
from models.market import Market
from models.pricing.book import Book
from models.pricing.flows import Cashflows
from models.pricing.pricer import Pricer
from models.risk.ageing import Ageing
from models.shocks.scenarios import Scenarios

if TYPE_CHECKING:
    from app.engine.context import Context
    from app.engine.portfolio.holdings import Holdings

R = TypeVar("R", bound=Schema)
J = TypeVar("J", bound=JobRequest)

# Columns of equal length: numbers (NaN is served as null), dates, booleans or text. Units go in the names.
Table: TypeAlias = Mapping[str, np.ndarray | Sequence[Any]]


def tag_of(schema: type[BaseModel]) -> str:
    """The value of a request's `kind: Literal[...]` field."""
    return get_args(schema.model_fields["kind"].annotation)[0]


@dataclass(frozen=True)
class Chart:
    """A picture of one table, for the job's report."""

    title: str
    table: str
    x: str
    y_label: str
    lines: tuple[str, ...] = ()
    points: tuple[str, ...] = ()
    bars: tuple[str, ...] = ()
    band: tuple[str, str] | None = None  # the lower and upper columns
    panels: str | None = None  # one panel for each value of this column, such as `curve`
    series: str | None = None  # one line for each value of this column, such as `tenor`


@dataclass(frozen=True)
class Outcome:
    result: Result | dict[str, Any]  # of the kind's result type; short, as it is part of every poll
    tables: Mapping[str, Table] = field(default_factory=dict)  # long series, served in pages
    state: dict[str, Any] = field(default_factory=dict)  # for later jobs; a storage format, see app.store.codec
    charts: Sequence[Chart] = ()


@dataclass(frozen=True)
class JobKind(Generic[J]):
    """A fit or an analysis."""

    request: type[J]
    result: type[Result]
    run: Callable[[J, "Context"], Outcome]
    example: dict[str, Any]  # runs as it stands; if named `example-...`, other examples may refer to it
    check: Callable[[J, "Context"], object] | None = None  # quick refusals, while the request is being accepted


@dataclass(frozen=True)
class Generated:
    scenarios: Scenarios
    report: Result | None = None  # about the shock as a whole


@dataclass(frozen=True)
class Priced:
    """One shock's scenarios with a book's P&L under them."""

    scenarios: Scenarios
    report: dict[str, Any] | None
    book: Book
    pnl: Vector


@dataclass(frozen=True)
class ShockKind(Generic[R]):
    request: type[R]
    generate: Callable[[R, Market, "Context"], Generated]
    example: dict[str, Any]  # runs on the market of the sample dataset `example-curves`
    example_market: dict[str, Any] | None = None  # or on this one
    check: Callable[[R, Market, "Context"], object] | None = None  # quick refusals, while a job is being accepted
    draws: bool = False  # its scenarios are equally likely, so that their VaR means something
    details: type[Result] | None = None  # optional fields that `Scenarios.details` adds to each scenario
    report: type[Result] | None = None
    assessment: type[Result] | None = None
    assess: Callable[[R, Priced, "Context"], Result | None] | None = None  # runs when there is a portfolio
    # Of a shock from history: warns of what it does to this book, also as a part of a combined shock.
    review: Callable[[R, Priced, "Context"], None] | None = None


@dataclass(frozen=True)
class ShockOption:
    """An optional field that every shock has, and that reworks the shock's scenarios."""

    name: str
    annotation: Any  # with its description
    check: Callable[[Any, Market, "Context"], object]
    apply: Callable[[Any, Scenarios, Market, "Context"], Scenarios]
    details: type[Result]  # optional fields that it adds to each scenario
    prepare: Callable[[Any, Market, "Context"], Market] | None = None  # the market as the shock itself should see it


@dataclass(frozen=True)
class PositionKind(Generic[R]):
    """`build` is given the positions of this kind, a batch at a time."""

    request: type[R]
    build: Callable[["Holdings[R]"], Pricer | Cashflows]
    example: dict[str, Any]
    example_market: dict[str, Any] | None = None
    age: Callable[["Holdings[R]"], Ageing] | None = None  # its way through time, unless `build` gives cash flows
    behaviour: tuple[str, ...] = ()  # the fields that assume what customers do, which results repeat
    approximate: bool = False  # it is not repriced, which `coverage` shows


@dataclass(frozen=True)
class Sample:
    """Made-up data that examples refer to. It is stored in a workspace when a request first names it."""

    name: str  # `example-...`
    make: Callable[[], Dataset | dict[str, Any]]  # a dataset, or the body of a portfolio
    resource: Literal["datasets", "portfolios"] = "datasets"
