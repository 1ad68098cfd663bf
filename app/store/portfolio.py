"""A portfolio as columns, from the reader through the store to the pricers.

Format 2 is the array codec's tree `{name, holidays, about, ids, id_lengths, kinds: [{kind, gaps, fields}]}`, where
`gaps` are the steps between a kind's places. A field is an array of numbers, `{days, given}`, or `{values, codes,
unset}` with its values as JSON. Whole numbers are packed as `{least, count, bytes, words}`. Format 1 is a JSON document
of positions, as a request gives them. These keys are a storage format: never rename them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property
from operator import attrgetter, itemgetter
from typing import Annotated, Any, Final, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, TypeAdapter

from app.store import codec
from models.arrays import Index, Mask, Vector
from models.columns import Coded, Texts
from models.pricing.dates import day_number, day_numbers

UNSET: Final = ...  # a field that a position does not give

# Numbers with NaN, dates with NaT, or any other values with UNSET, where the field is not given.
Column: TypeAlias = np.ndarray | Coded[Any]


@cache
def adapter(schema: type[BaseModel], name: str) -> TypeAdapter[list[Any]]:
    """Of a list of values of one field."""
    declared = schema.model_fields[name]
    one: Any = Annotated[declared.annotation, *declared.metadata] if declared.metadata else declared.annotation
    return TypeAdapter(list[one], config=ConfigDict(allow_inf_nan=False))


@cache
def _defaults(schema: type[BaseModel]) -> dict[str, Any]:
    return {
        name: None if declared.is_required() else declared.get_default(call_default_factory=True)
        for name, declared in schema.model_fields.items()
    }


def column_of(values: Sequence[Any]) -> Column:
    """Valid values of one field, in the most compact form that holds them."""
    coded = values if type(values) is Coded else None
    distinct = values if coded is None else coded.values
    types = set(map(type, distinct))
    sparse, given = type(UNSET) in types, types - {type(UNSET)}
    if given == {float}:
        array = np.array([np.nan if value is UNSET else value for value in distinct] if sparse else distinct)
    elif given == {date} and sparse:
        array = np.array([None if value is UNSET else value for value in distinct], "datetime64[D]")
    elif given == {date}:
        array = day_numbers(distinct).view("datetime64[D]")
    else:
        return Coded.of(values)
    return array if coded is None else array[coded.codes]


def is_given(column: Column) -> Mask:
    return column.where(lambda value: value is not UNSET) if isinstance(column, Coded) else ~np.isnan(column)


def as_coded(column: Column) -> Coded[Any]:
    if isinstance(column, Coded):
        return column
    values, codes = np.unique(column, return_inverse=True)
    return Coded([UNSET if value is None or value != value else value for value in values.tolist()], codes)


@dataclass(frozen=True)
class Terms:
    """Valid positions of one kind. `fields` has those that any of them gives, but for `kind` and `id`."""

    kind: str
    schema: type[BaseModel]
    places: Index  # in the portfolio, ascending
    fields: dict[str, Column]

    @staticmethod
    def of(kind: str, positions: Sequence[BaseModel], places: Index) -> "Terms":
        said = list(map(attrgetter("__pydantic_fields_set__"), positions))
        rows, schema = list(map(vars, positions)), type(positions[0])
        shapes = said[:1] if said.count(said[0]) == len(said) else said
        always, ever = set.intersection(*shapes), set.union(*shapes) - {"kind", "id"}
        fields = {
            name: column_of(
                list(map(itemgetter(name), rows))
                if name in always
                else [row[name] if name in own else UNSET for row, own in zip(rows, said, strict=True)]
            )
            for name in _defaults(schema)
            if name in ever
        }
        return Terms(kind, schema, places, fields)

    def __len__(self) -> int:
        return self.places.size

    def take(self, rows: slice | Index | Mask) -> "Terms":
        if isinstance(rows, slice) and rows == slice(0, len(self)):
            return self
        return Terms(self.kind, self.schema, self.places[rows], {name: one[rows] for name, one in self.fields.items()})

    def given(self, name: str) -> Mask:
        return is_given(self.fields[name]) if name in self.fields else np.zeros(len(self), bool)

    def coded(self, name: str) -> Coded[Any]:
        """A field, with its default where it is not given. For words, flags and lists."""
        default = _defaults(self.schema).get(name)
        if name not in self.fields:
            return Coded.constant(default, len(self))
        column = as_coded(self.fields[name])
        return column.map(lambda value: default if value is UNSET else value) if UNSET in column.values else column

    def numbers(self, name: str) -> Vector:
        """A field, with its default where it is not given; NaN where that is no number."""
        column, default = self.fields.get(name), _number(_defaults(self.schema).get(name))
        if column is None:
            return np.full(len(self), default)
        if isinstance(column, Coded):
            return column.array(lambda value: default if value is UNSET else _number(value), float)
        if column.dtype.kind == "M":
            return np.where(np.isnat(column), default, np.nan)
        return column if default != default else np.where(np.isnan(column), default, column)

    def days(self, name: str) -> Vector:
        """A field's dates, as days since 1970; NaN where it is no date."""
        column = self.fields.get(name)
        if isinstance(column, Coded):
            return column.array(lambda value: day_number(value) if isinstance(value, date) else np.nan, float)
        if column is None or column.dtype.kind != "M":
            return np.full(len(self), np.nan)
        return np.where(np.isnat(column), np.nan, column.view(np.int64))

    def rows(self) -> list[dict[str, Any]]:
        """The fields that each position gives."""
        rows: list[dict[str, Any]] = [{"kind": self.kind} for _ in range(len(self))]
        for name, column in self.fields.items():
            for row, value in zip(rows, as_coded(column), strict=True):
                if value is not UNSET:
                    row[name] = value
        return rows


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) else np.nan


@dataclass(frozen=True)
class Portfolio:
    name: str | None
    given_ids: Sequence[str]  # empty where a position has none
    kinds: list[Terms]
    holidays: tuple[date, ...] = ()
    about: dict[str, Any] = field(default_factory=dict)  # what its file says of the whole, as JSON

    @staticmethod
    def of(name: str | None, positions: Sequence[Any], holidays: tuple[date, ...] = ()) -> "Portfolio":
        """From valid positions, each an object."""
        groups = Coded.of(list(map(attrgetter("kind"), positions))).groups()
        kinds = [
            Terms.of(kind, positions if at.size == len(positions) else [positions[one] for one in at.tolist()], at)
            for kind, at in groups
        ]
        return Portfolio(name, [position.id or "" for position in positions], kinds, holidays)

    def __len__(self) -> int:
        return len(self.given_ids)

    @cached_property
    def all_named(self) -> bool:
        ids = self.given_ids
        return bool(np.diff(ids.edges).all()) if isinstance(ids, Texts) else all(ids)

    @cached_property
    def ids(self) -> Sequence[str]:
        """A position with none takes its place, from 1."""
        if self.all_named:
            return self.given_ids
        return [id or str(place) for place, id in enumerate(self.given_ids, 1)]

    def coded(self, name: str) -> Coded[Any]:
        """A field of every position; None where its kind has no such field."""
        if len(self.kinds) == 1:
            return self.kinds[0].coded(name)
        return Coded.gather(((terms.places, terms.coded(name)) for terms in self.kinds), len(self))

    def objects(self, terms: Terms) -> list[Any]:
        """Some of its positions, each as an instance of its kind's schema."""
        ids = (self.given_ids[place] for place in terms.places.tolist())
        return [
            terms.schema.model_construct(**row, **({"id": id} if id else {}))
            for row, id in zip(terms.rows(), ids, strict=True)
        ]

    def positions(self, rows: slice = slice(None)) -> list[Any]:
        """As objects, in order."""
        first, last, _ = rows.indices(len(self))
        found: dict[int, Any] = {}
        for terms in self.kinds:
            some = terms.take(slice(*terms.places.searchsorted([first, last])))
            found |= zip(some.places.tolist(), self.objects(some), strict=True)
        return [found[place] for place in range(first, last)]


def json_values(schema: type[BaseModel], name: str, values: Iterable[Any]) -> list[Any]:
    """Values of one field as a request gives them, leaving out UNSET."""
    given = [value for value in values if value is not UNSET]
    return adapter(schema, name).dump_python(given, mode="json", exclude_unset=True)


def _packed(numbers: Index) -> dict[str, Any]:
    """In as few bytes each as their range needs."""
    least, most = (int(numbers.min()), int(numbers.max())) if numbers.size else (0, 0)
    width = np.min_scalar_type(most - least).itemsize if most > least else 0
    words = np.zeros(-(-numbers.size * width // 8), "<i8")
    if width:
        words.view(f"<u{width}")[: numbers.size] = numbers - least
    return {"least": least, "count": numbers.size, "bytes": width, "words": words}


def _unpacked(packed: dict[str, Any]) -> Index:
    if not packed["bytes"]:
        return np.full(packed["count"], packed["least"])
    return packed["words"].view(f"<u{packed['bytes']}")[: packed["count"]].astype(np.int64) + packed["least"]


def encode(portfolio: Portfolio) -> bytes:
    def stored(terms: Terms, name: str, column: Column) -> Any:
        if not isinstance(column, Coded):
            if column.dtype.kind != "M":
                return column
            given = is_given(column)
            return {"days": _packed(column[given].view(np.int64)), "given": _packed(given.astype(np.int64))}
        return {
            "values": json_values(terms.schema, name, column.values),
            "codes": _packed(column.codes),
            "unset": [at for at, value in enumerate(column.values) if value is UNSET],
        }

    ids = Texts.of(portfolio.given_ids)
    kinds = [
        {
            "kind": terms.kind,
            "gaps": _packed(np.diff(terms.places, prepend=-1)),
            "fields": {name: stored(terms, name, column) for name, column in terms.fields.items()},
        }
        for terms in portfolio.kinds
    ]
    whole = {"name": portfolio.name, "holidays": portfolio.holidays, "about": portfolio.about}
    return codec.encode(whole | {"ids": ids.joined, "id_lengths": _packed(np.diff(ids.edges)), "kinds": kinds})


def is_columnar(data: bytes) -> bool:
    return not data.startswith(b"{")


def decode(data: bytes, schemas: Mapping[str, type[BaseModel]]) -> Portfolio:
    def terms(kind: str, gaps: dict[str, Any], fields: dict[str, Any]) -> Terms:
        places = _unpacked(gaps).cumsum() - 1
        for name, column in fields.items():
            if isinstance(column, dict) and "days" in column:
                fields[name] = np.full(places.size, "NaT", "datetime64[D]")
                fields[name].view(np.int64)[_unpacked(column["given"]) == 1] = _unpacked(column["days"])
            elif isinstance(column, dict):
                values = adapter(schemas[kind], name).validate_python(column["values"])
                for at in column["unset"]:
                    values.insert(at, UNSET)
                fields[name] = Coded(values, _unpacked(column["codes"]))
        return Terms(kind, schemas[kind], places, fields)

    tree = codec.decode(data)
    ids, holidays = (
        Texts(tree["ids"], np.concatenate([[0], _unpacked(tree["id_lengths"]).cumsum()])),
        tuple(map(date.fromisoformat, tree["holidays"])),
    )
    return Portfolio(tree["name"], ids, [terms(**one) for one in tree["kinds"]], holidays, tree["about"])
