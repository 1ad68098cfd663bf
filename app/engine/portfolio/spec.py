"""Portfolios as requests give them, and as they are stored."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Self, TypeAlias

from pydantic import BaseModel, Discriminator, Field, Tag, model_validator

from app.engine import registry
from app.engine.context import Context
from app.engine.fields import Name, PortfolioRef, Result, ResultWarning, Schema, warnings
from app.engine.portfolio.coverage import Coverage
from app.engine.portfolio.position import Holidays, Position
from app.store import portfolio as stored
from app.store.cache import cached
from app.store.portfolio import Portfolio
from app.store.records import Draft, Record, Workspace
from models.errors import InputError, Notice

SCHEMAS: dict[str, type[BaseModel]] = {name: kind.request for name, kind in registry.positions().items()}

if TYPE_CHECKING:
    AnyPosition: TypeAlias = Position
else:
    AnyPosition = registry.one_of(kind.request for kind in registry.positions().values())


class PortfolioSpec(Schema):
    """A book of positions."""

    name: Name | None = None
    positions: list[AnyPosition] = Field(min_length=1, fail_fast=True)
    holidays: Holidays = Field(default=(), description="For positions that roll and list none of their own.")

    @model_validator(mode="after")
    def _distinct_ids(self) -> Self:
        check_ids([position.id or str(place) for place, position in enumerate(self.positions, 1)])
        return self

    @cached_property
    def columns(self) -> Portfolio:
        return Portfolio.of(self.name, self.positions, self.holidays)


def check_ids(ids: Sequence[str]) -> None:
    if len(set(ids)) < len(ids):
        repeated, count = Counter(ids).most_common(1)[0]
        raise InputError(f"{count} positions have the id {repeated!r}. Give each its own.")


AnyPortfolio: TypeAlias = Annotated[
    Annotated[PortfolioRef, Tag("reference")] | Annotated[PortfolioSpec, Tag("inline")],
    Discriminator(lambda value: "reference" if isinstance(value, str) else "inline"),
    Field(description="Inline, or the id or name of a stored portfolio."),
]


class TypeTotals(Result):
    type: str | None = Field(description="The file's own word.")
    rows: int
    face: float
    inflation: float = Field(description="What indexation has added to `face`, where the file says.")
    value: float | None


class LoadedTotals(Result):
    value: float | None
    duration: float | None = Field(description="Weighted by value.")


class FileTotals(LoadedTotals):
    """What a holdings file itself says, in its currency."""

    rows: int
    face: float
    clean: bool = Field(description="Its values lack accrued interest.")
    by_type: list[TypeTotals]


class LeftOutRow(Result):
    row: int
    id: str | None
    size: float = Field(description="Its value in the file, or else its face amount.")
    reason: str


class LeftOut(Result):
    """The rows of a file that could not be priced."""

    rows: int
    size: float
    listed: list[LeftOutRow] = Field(description="The first 10,000.")


class PortfolioContents(Result):
    """What a portfolio holds."""

    positions: int = Field(description="How many.")
    kinds: dict[str, int] = Field(description="How many of each kind.")
    curves: list[str] = Field(description="The discount curves that its positions name.")
    warnings: list[ResultWarning]
    currencies: list[str] = Field(default=[], description="Those that its positions name.")
    as_of: date | None = Field(default=None, description="The date of its file's prices.")
    currency: str | None = Field(default=None, description="The one that its file reports in.")
    fx: dict[str, float] = Field(default={}, description="The file's rates: units of `currency` for one of each other.")
    file: FileTotals | None = None
    loaded: LoadedTotals | None = Field(
        default=None, description="The positions' totals on the file's basis, with durations at each bond's own yield."
    )
    coverage: Coverage | None = Field(default=None, description="By the file's values.")
    left_out: LeftOut | None = None


def describe(portfolio: Portfolio, notices: Iterable[Notice] = ()) -> PortfolioContents:
    return PortfolioContents(
        positions=len(portfolio),
        kinds={terms.kind: len(terms) for terms in portfolio.kinds},
        curves=sorted(filter(None, portfolio.coded("curve").values)),
        warnings=warnings(notices),
        currencies=sorted(filter(None, portfolio.coded("currency").values)),
        **{name: value for name, value in portfolio.about.items() if name in PortfolioContents.model_fields},
    )


def draft(portfolio: Portfolio, notices: Iterable[Notice] = ()) -> Draft:
    contents = {"portfolio": stored.encode(portfolio)}
    return Draft(
        "portfolios", "portfolio", portfolio.name, describe(portfolio, notices).model_dump(mode="json"), contents
    )


def load(workspace: Workspace, record: Record) -> Portfolio:
    def parse() -> tuple[Portfolio, int]:
        data = workspace.part(record, "portfolio")
        if stored.is_columnar(data):
            return stored.decode(data, SCHEMAS), 2 * len(data)
        return PortfolioSpec.model_validate_json(data).columns, 2 * len(data)

    return cached(record.id, "portfolio", parse)


def resolve(portfolio: str | PortfolioSpec, context: Context) -> Portfolio:
    if isinstance(portfolio, str):
        return load(context.workspace, context.workspace.get("portfolios", portfolio))
    return portfolio.columns
