"""Columns of things that are not numbers, held so that a million rows make few Python objects."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, TypeVar, overload

import numpy as np

from models.arrays import Index, Mask

T = TypeVar("T", covariant=True)
U = TypeVar("U")


@dataclass(eq=False)  # never changed, but made so often that freezing it shows in a small request
class Coded(Sequence[T], Generic[T]):
    """Each row's value, as its place among a few. Work is done once for each value, and every value is in use."""

    values: Sequence[T]
    codes: Index

    @staticmethod
    def of(rows: Sequence[U]) -> "Coded[U]":
        if type(rows) is Coded:  # `isinstance` is slow for a subclass of an abstract class
            return rows
        try:
            places = {value: place for place, value in enumerate(dict.fromkeys(rows))}
        except TypeError:  # lists are not compared
            return Coded(rows, np.arange(len(rows)))
        if len(places) == 1:
            return Coded.constant(rows[0], len(rows))
        return Coded(list(places), np.fromiter(map(places.__getitem__, rows), np.int64, len(rows)))

    @staticmethod
    def constant(value: U, count: int) -> "Coded[U]":
        return Coded([value] if count else [], np.zeros(count, np.int64))

    @staticmethod
    def zip(*columns: "Coded[Any]") -> "Coded[tuple[Any, ...]]":
        """The combinations that occur."""
        if all(len(column.values) == 1 for column in columns):
            return Coded([tuple(column.values[0] for column in columns)], columns[0].codes)
        codes, rows = combinations(*(column.codes for column in columns if len(column.values) != 1))
        return Coded([tuple(column[row] for column in columns) for row in rows.tolist()], codes)

    @staticmethod
    def gather(parts: Iterable[tuple[Index, "Coded[U]"]], count: int) -> "Coded[U]":
        """One column from parts that cover its rows between them."""
        values: list[U] = []
        codes = np.empty(count, np.int64)
        for rows, part in parts:
            codes[rows] = part.codes + len(values)
            values += part.values
        return Coded(values, codes).map(lambda value: value)

    def __len__(self) -> int:
        return self.codes.size

    @overload
    def __getitem__(self, rows: int) -> T: ...
    @overload
    def __getitem__(self, rows: slice | Index | Mask) -> "Coded[T]": ...
    def __getitem__(self, rows: int | slice | Index | Mask) -> "T | Coded[T]":
        if not isinstance(rows, slice | np.ndarray):
            return self.values[self.codes[rows]]
        codes = self.codes[rows]
        if len(self.values) == 1 and codes.size:
            return Coded(self.values, codes)
        used, codes = _ranks(codes, len(self.values))
        return Coded([self.values[code] for code in used.tolist()], codes)

    def __iter__(self) -> Iterator[T]:
        return map(self.values.__getitem__, self.codes.tolist())

    def map(self, function: Callable[[T], U]) -> "Coded[U]":
        if len(self.values) == 1:
            return Coded([function(self.values[0])], self.codes)
        mapped = Coded.of([function(value) for value in self.values])
        return Coded(mapped.values, self.codes if len(mapped.values) == len(self.values) else mapped.codes[self.codes])

    def array(self, function: Callable[[T], Any] | None = None, dtype: Any = None) -> np.ndarray:
        """Each row's value, or a function of it, in an array."""
        own = np.array(list(map(function, self.values)) if function else self.values, dtype)
        return own.repeat(self.codes.size, 0) if len(own) == 1 else own[self.codes]

    def where(self, test: Callable[[T], object]) -> Mask:
        if len(self.values) == 1:
            return (np.ones if test(self.values[0]) else np.zeros)(self.codes.size, bool)
        return self.array(lambda value: bool(test(value)), bool)

    def first(self, code: int) -> int:
        """The first row that has the value at this place."""
        return int((self.codes == code).argmax())

    def groups(self) -> Iterator[tuple[T, Index]]:
        """Each value, with its rows."""
        if len(self.values) == 1:
            yield self.values[0], np.arange(len(self))
            return
        order = self.codes.argsort(kind="stable")
        edges = self.codes[order].searchsorted(np.arange(len(self.values) + 1)).tolist()
        for value, (first, last) in zip(self.values, pairwise(edges), strict=True):
            yield value, order[first:last]


def _ranks(keys: Index, size: int) -> tuple[Index, Index]:
    """The distinct keys, which lie below `size`, and each row's place among them; with no sort if they are dense."""
    if size > 4 * keys.size + 2**16:
        return np.unique(keys, return_inverse=True)
    present = np.zeros(size, bool)
    present[keys] = True
    (used,) = present.nonzero()
    if used.size == size:
        return used, keys
    places = np.empty(size, np.int64)
    places[used] = np.arange(used.size)
    return used, places[keys]


def distinct(keys: Index) -> tuple[Index, Index]:
    """The distinct ones of some whole numbers from zero, ascending, and each row's place among them."""
    return _ranks(keys, int(keys.max(initial=-1)) + 1)


def combinations(*columns: Index | Mask) -> tuple[Index, Index]:
    """Number the distinct rows of columns of whole numbers from zero. Returns each row's number, and a row of each."""
    codes, count = np.zeros(columns[0].size, np.int64), min(columns[0].size, 1)
    for column in columns:
        if size := int(column.max(initial=0)):
            used, codes = _ranks(codes * (size + 1) + column, count * (size + 1))
            count = used.size
    rows = np.empty(count, np.int64)
    rows[codes[::-1]] = np.arange(codes.size)[::-1]
    return codes, rows


@dataclass(frozen=True, eq=False)
class Texts(Sequence[str]):
    """Texts that all differ, such as ids, end to end in one string."""

    joined: str
    edges: Index  # where each starts, and then the total length

    @staticmethod
    def of(texts: Sequence[str]) -> "Texts":
        if isinstance(texts, Texts):
            return texts
        return Texts("".join(texts), np.cumsum([0, *map(len, texts)]))

    def __len__(self) -> int:
        return self.edges.size - 1

    @overload
    def __getitem__(self, rows: int) -> str: ...
    @overload
    def __getitem__(self, rows: slice) -> list[str]: ...
    def __getitem__(self, rows: int | slice) -> str | list[str]:
        if isinstance(rows, slice):
            spans = zip(self.edges[:-1][rows].tolist(), self.edges[1:][rows].tolist(), strict=True)
            return [self.joined[first:last] for first, last in spans]
        return self.joined[self.edges[:-1][rows] : self.edges[1:][rows]]

    def __iter__(self) -> Iterator[str]:
        if "\0" in self.joined or not self.joined.isascii() or not self:
            return iter(self[:])
        marked = np.insert(np.frombuffer(self.joined.encode(), np.uint8), self.edges[1:-1], 0)
        return iter(marked.tobytes().decode().split("\0"))  # many times faster than slicing
