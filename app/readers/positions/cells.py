"""A column's cells as values, held as arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.store.dataset import Unit
from models.arrays import Index, Mask, Vector
from models.columns import Coded


@dataclass(frozen=True)
class Bad:
    """A cell that cannot be its column's value. `why` follows the cell's text in a message."""

    why: str


@dataclass(frozen=True)
class Number:
    """A cell whose value is among the column's numbers."""

    unit: Unit | None = None  # of a rate, if the cell or its heading says
    signed: bool = False  # the cell itself does


@dataclass(frozen=True)
class Cells:
    words: Coded[Any]  # None where blank; or Bad, Number, or the value
    numbers: Vector  # NaN where the word is not a Number

    @staticmethod
    def of(words: Coded[Any]) -> "Cells":
        return Cells(words, np.broadcast_to(np.nan, len(words)))

    @staticmethod
    def of_numbers(numbers: Vector, unit: Unit | None = None) -> "Cells":
        return Cells(Coded([Number(unit), None], np.isnan(numbers).astype(np.int64))[:], numbers)

    @property
    def filled(self) -> Mask:
        return self.words.where(lambda word: word is not None)

    def take(self, rows: Index | Mask) -> "Cells":
        return Cells(self.words[rows], self.numbers[rows])

    def map(self, function: Callable[[Any], Any]) -> "Cells":
        """A function of each value that is not blank, bad or a number."""
        words = self.words.map(lambda word: word if isinstance(word, Bad | Number | None) else function(word))
        return Cells(words, self.numbers)

    def put(self, rows: Mask, other: "Cells") -> "Cells":
        """With the other's cells in these rows."""
        codes = np.where(rows, other.words.codes + len(self.words.values), self.words.codes)
        words = Coded([*self.words.values, *other.words.values], codes)[:].map(lambda word: word)
        return Cells(words, np.where(rows, other.numbers, self.numbers))

    def without(self, rows: Mask) -> "Cells":
        return self.put(rows, Cells.of(Coded.constant(None, rows.size))) if rows.any() else self

    def value(self, row: int) -> Any:
        return float(self.numbers[row]) if isinstance(word := self.words[row], Number) else word


def days_of(cells: Cells) -> Vector:
    """Days since 1970 where a cell is a date, else NaN."""
    days = cells.words.array(lambda word: word if isinstance(word, str) else None, "datetime64[D]")
    return np.where(np.isnat(days), np.nan, days.view(np.int64))
