"""What is wrong with a file's rows, gathered column by column and told row by row."""

from dataclasses import dataclass, field

import numpy as np

from app.readers.cells.grid import Grid
from app.readers.cells.words import listing, shown
from app.readers.positions.columns import Column
from models.arrays import Index, Mask
from models.errors import InputError, InputErrors

MAX_ROWS = 10_000  # listed in one answer


@dataclass
class Faults:
    body: Grid
    # The rows, the column at fault, and a message that follows its cell's text.
    found: list[tuple[Index, Column | None, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.bad: Mask = np.zeros(self.body.height, bool)

    def add(self, rows: Index | list[int], column: Column | None, message: str) -> None:
        if len(rows):
            self.found.append((np.asarray(rows), column, message))
            self.bad[rows] = True

    def errors(self, most: int = MAX_ROWS) -> list[InputError]:
        """Those of the first bad rows."""
        last = np.flatnonzero(self.bad)[:most].max(initial=-1)
        each = [(row, column, why) for rows, column, why in self.found for row in rows[rows <= last].tolist()]
        return [self._error(*fault) for fault in sorted(each, key=lambda fault: fault[0])]

    def refuse(self, cure: str = "") -> None:
        if self.found:
            errors, lines = self.errors(), self.body.lines[self.bad]
            count = f"{lines.size:,} of {self.bad.size:,} positions cannot be read (row {listing(lines, 20)})."
            raise InputErrors(f"{count} {errors[0]}{cure}", errors)

    def _error(self, row: int, column: Column | None, message: str) -> InputError:
        if column is None or column.at < 0:
            return InputError(
                f"Row {self.body.lines[row]}: {f'{column.name} ' if column else ''}{message}",
                row=int(self.body.lines[row]),
            )
        text = self.body.text(row, column.at)
        return self.body.error(row, column.at, column.name, f"{shown(text) if text else 'the cell'} {message}")
