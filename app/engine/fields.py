"""The vocabulary of requests and results: one name, unit and shape for each idea."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from functools import lru_cache, partial
from itertools import pairwise
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    WrapValidator,
)

from app.store.dataset import Unit
from app.store.records import Resource
from models.arrays import BP, PERCENT, Matrix
from models.curves.interpolation import SAME_TENOR
from models.curves.tenors import split_label, to_label, to_years
from models.errors import Notice

MAX_YEARS = 150
FIRST_DAY, LAST_DAY = date(1800, 1, 1), date(2299, 12, 31)
UNITS: dict[Unit, float] = {"percent": PERCENT, "decimal": 1.0, "bp": BP}

_ISO_DAY = re.compile(r"\d{4}-\d{2}-\d{2}")


class Schema(BaseModel):
    """Part of a request. Unknown fields, NaN and infinity are refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, defer_build=True)

    def changed(self, field: str) -> bool:
        """Whether it differs from its default. Being sent is no sign, since generated clients send defaults too."""
        return getattr(self, field) != self.__pydantic_fields__[field].default

    def refuse_idle(self, field: str, needs: str, met: object) -> None:
        """Refuse a value that would be ignored."""
        if not met and self.changed(field):
            raise ValueError(f"{field} has no effect without {needs}")


class Result(BaseModel):
    """Part of an answer. Later releases may add fields; NaN and infinity cannot be put in."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class ResultWarning(Result):
    """Something that the service filled, dropped, floored or could not converge on."""

    code: str = Field(description="Stable, for programs.")
    message: str


def warnings(notices: Iterable[Notice]) -> list[ResultWarning]:
    return [ResultWarning(code=notice.code, message=notice.message) for notice in dict.fromkeys(notices)]


def percent(rates: Matrix) -> Matrix:
    """Decimals as percent, without the conversion's noise in the last digits: 4.3, not 4.299999999999999."""
    return np.ascontiguousarray(np.rint(rates * 1e14) / 1e12)


def pointer(*steps: str | int) -> str:
    """An RFC 6901 JSON pointer."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in steps)


def _day(value: object) -> date:
    """pydantic's own parser would take "1710460800" for a Unix time."""
    if isinstance(value, str) and _ISO_DAY.fullmatch(value):
        value = date.fromisoformat(value)
    if not isinstance(value, date):
        raise ValueError("a date is written YYYY-MM-DD")
    if not FIRST_DAY <= value <= LAST_DAY:
        raise ValueError(f"{value} is not between {FIRST_DAY} and {LAST_DAY}")
    return value


def _years(tenor: object) -> float:
    if isinstance(tenor, bool) or not isinstance(tenor, str | int | float):
        raise ValueError("a tenor is a label such as 3M or 10Y, or a number of years")
    years = _label_years(tenor) if isinstance(tenor, str) else tenor
    if not 1e-4 <= years <= MAX_YEARS:
        raise ValueError(f"the tenor {tenor} is not above zero and at most {MAX_YEARS} years; numbers are years")
    return float(years)


_label_years = lru_cache(maxsize=256)(to_years)


def _day_or_years(value: object) -> date | float:
    return _written_day_or_years(value) if type(value) is str and len(value) < 20 else _any_day_or_years(value)


def _any_day_or_years(value: object) -> date | float:
    if isinstance(value, str) and _ISO_DAY.fullmatch(value):
        value = date.fromisoformat(value)
    if isinstance(value, date):
        return value if FIRST_DAY <= value <= LAST_DAY else _day(value)
    try:
        return _years(value)
    except ValueError as error:
        raise ValueError(f"it is neither a date (YYYY-MM-DD) nor a tenor: {error}") from error


_written_day_or_years = lru_cache(maxsize=2**14)(_any_day_or_years)  # books repeat their dates


def _horizon(value: object) -> int | str:
    if isinstance(value, str) and split_label(value)[0] > 0:
        return value
    if isinstance(value, int) and not isinstance(value, bool) and 1 <= value <= 100_000:
        return value
    raise ValueError("a horizon is a whole number of observations from 1, or a calendar span such as 2W or 6M")


def _distinct(tenors: list[float]) -> list[float]:
    ordered = sorted(tenors)
    for earlier, later in pairwise(ordered):
        if later - earlier <= SAME_TENOR:
            raise ValueError(f"the tenor {to_label(later)} is given twice")
    return tenors


@lru_cache(maxsize=64)
def _valid_tenors(tenors: tuple[object, ...]) -> list[float]:
    return _distinct(list(map(_years, tenors)))


def _seen_before(tenors: object, validate: Callable[[object], list[float]]) -> list[float]:
    """A list of shocks gives the same tenors a thousand times."""
    if type(tenors) is list and 0 < len(tenors) <= 200 and {int, float, str}.issuperset(map(type, tenors)):
        with suppress(ValueError):
            return _valid_tenors(tuple(tenors)).copy()
    return validate(tenors)


def _pin(resource: Resource, reference: str, info: ValidationInfo) -> str:
    """While a request is being accepted, the context turns names into ids."""
    resolve: Callable[[Resource, str], str] | None = info.context
    return resolve(resource, reference) if resolve else reference


def _pinned(resource: Resource) -> AfterValidator:
    return AfterValidator(partial(_pin, resource))


def _same(value: Any) -> Any:
    return value


_LABEL = {"type": "string", "description": "A label such as `1W`, `3M` or `10Y`."}
_YEARS = {"type": "number", "exclusiveMinimum": 0, "maximum": MAX_YEARS, "description": "Years."}
_REFERENCE = Field(min_length=1, max_length=100, description="An id, or a name, meaning its newest version.")

Day: TypeAlias = Annotated[date, BeforeValidator(_day)]
Tenor: TypeAlias = Annotated[float, BeforeValidator(_years), WithJsonSchema({"anyOf": [_LABEL, _YEARS]})]
Tenors: TypeAlias = Annotated[
    list[Tenor], Field(min_length=1, max_length=10_000), AfterValidator(_distinct), WrapValidator(_seen_before)
]
DayOrTenor: TypeAlias = Annotated[
    date | float,
    PlainValidator(_day_or_years),
    PlainSerializer(_same),
    WithJsonSchema({"anyOf": [{"type": "string", "description": "A date, or a label such as `10Y`."}, _YEARS]}),
]
Horizon: TypeAlias = Annotated[
    int | str,
    PlainValidator(_horizon),
    PlainSerializer(_same),
    WithJsonSchema({"anyOf": [{"type": "integer", "minimum": 1}, {"type": "string"}]}),
    Field(description="A number of observations, or a calendar span such as `2W` or `6M`."),
]

Label: TypeAlias = Annotated[str, Field(min_length=1, max_length=200)]  # of a curve, series, position, tag or scenario
Labels: TypeAlias = Annotated[list[Label], Field(min_length=1, max_length=1_000)]
Name: TypeAlias = Annotated[
    str,
    Field(
        min_length=1,
        max_length=100,
        pattern=r"^[^/\x00-\x1f]+$",
        description="A name to refer to it by, without slashes. Using a name again makes its next version.",
    ),
]
Currency: TypeAlias = Annotated[str, Field(pattern="^[A-Z]{3}$", description="An ISO 4217 code, such as `USD`.")]
Level: TypeAlias = Annotated[float, Field(ge=0.5, lt=1, description="A confidence level, such as 0.99.")]
Seed: TypeAlias = Annotated[int, Field(ge=0, le=2**53, description="The same seed gives the same numbers.")]
Decay: TypeAlias = Annotated[float, Field(ge=0.001, le=50, description="Per year: 0.0609 a month is 0.7308.")]
BasisPoints: TypeAlias = Annotated[float, Field(ge=-100_000, le=100_000)]
Percent: TypeAlias = Annotated[float, Field(ge=-100, le=1_000)]
Money: TypeAlias = Annotated[float, Field(ge=-1e18, le=1e18)]

DatasetRef: TypeAlias = Annotated[str, _REFERENCE, _pinned("datasets")]
PortfolioRef: TypeAlias = Annotated[str, _REFERENCE, _pinned("portfolios")]
FitRef: TypeAlias = Annotated[str, _REFERENCE, _pinned("fits")]
ScenarioSetRef: TypeAlias = Annotated[str, _REFERENCE, _pinned("scenario-sets")]
RunRef: TypeAlias = Annotated[str, _REFERENCE, _pinned("runs")]
AnalysisRef: TypeAlias = Annotated[str, _REFERENCE, _pinned("analyses")]


class JobRequest(Schema):
    """What every fit, scenario set, run and analysis takes."""

    name: Name | None = None
    timeout_seconds: float | None = Field(
        default=None, gt=0, description="Fail the job if it runs longer. Default and most: the service's own time-out."
    )
    callback_url: str | None = Field(
        default=None, max_length=2_000, description="Gets a signed POST when the job ends. Its host must be listed."
    )


class Sampled(Schema):
    """A stretch of a dataset."""

    dataset: DatasetRef
    start: Day | None = Field(default=None, description="The first date used. Default: the dataset's first.")
    end: Day | None = Field(default=None, description="The last date used. Default: the dataset's last.")


class FitRequest(Sampled, JobRequest):
    """What every fit of a dataset takes."""
