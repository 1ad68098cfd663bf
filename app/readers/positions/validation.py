"""Columns checked against a kind's schema, with no object for each position.

Each field is checked on its distinct values, and a field of numbers on its least and greatest. The rules between
fields are checked on one row of each shape: the fields that it gives, their words, the signs of its numbers and the
order of its dates.
"""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from itertools import combinations as pairs
from typing import Any, TypeAlias

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from app.readers.positions.cells import Bad, Cells, Number
from app.store.portfolio import UNSET, Column, Terms, adapter, column_of, is_given
from models.arrays import Index, Mask
from models.columns import Coded, combinations

# Told of some of the rows, where in a position the fault lies, and the message; None if the field is missing.
Complain: TypeAlias = Callable[[Index, tuple[str, ...], str | None], None]

_FREE = ("tags", "curve")  # no rule between fields reads these, and a book has many of them


def validated(kind: str, schema: type[BaseModel], fields: dict[str, Cells], sound: Mask, complain: Complain) -> Terms:
    """The rows as positions, which are valid unless they were complained of or were not `sound` before."""
    sound = sound.copy()

    def note(rows: Index, place: tuple[str, ...], message: str | None) -> None:
        sound[rows] = False
        complain(rows, place, message)

    columns = {}
    for name, declared in schema.model_fields.items():
        cells = fields.get(name)
        if declared.is_required() and name != "kind":
            note(np.arange(sound.size) if cells is None else np.flatnonzero(~cells.filled), (name,), None)
        if cells is not None and cells.filled.any():
            columns[name] = _column(schema, name, cells, note)
    terms = Terms(kind, schema, np.arange(sound.size), columns)
    rules = schema.__pydantic_decorators__
    if (rules.model_validators or rules.field_validators) and sound.any():
        _between_fields(terms.take(sound), complain)
    return terms


def _told(error: ErrorDetails, steps: tuple[int | str, ...]) -> tuple[tuple[str, ...], str | None]:
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return tuple(step for step in steps if isinstance(step, str)), None if error["type"] == "missing" else message


def _column(schema: type[BaseModel], name: str, cells: Cells, complain: Complain) -> Column:
    check, words, numbered = adapter(schema, name).validate_python, cells.words, ~np.isnan(cells.numbers)
    if numbered.any():
        if all(isinstance(word, Number | Bad | None) for word in words.values):
            with suppress(ValidationError):
                if set(map(type, check([float(np.nanmin(cells.numbers)), float(np.nanmax(cells.numbers))]))) == {float}:
                    return cells.numbers
        numbers, places = np.unique(cells.numbers[numbered], return_inverse=True)
        codes = words.codes.copy()
        codes[numbered] = len(words.values) + places
        words = Coded([*words.values, *numbers.tolist()], codes)[:]
    given = [code for code, word in enumerate(words.values) if not isinstance(word, Bad | None)]
    try:
        valid = check([words.values[code] for code in given])
    except ValidationError as refusal:
        wrong: dict[tuple[tuple[str, ...], str | None], list[int]] = defaultdict(list)
        firsts: dict[tuple[int, tuple[int | str, ...]], ErrorDetails] = {}
        for error in refusal.errors(include_url=False, include_input=False):
            code = given[int(error["loc"][0])]
            # A value that may take several forms fails each of them, and the first says enough.
            firsts.setdefault((code, error["loc"][1:] if isinstance(words.values[code], list) else ()), error)
        for (code, steps), error in firsts.items():
            wrong[_told(error, (name, *steps))].append(code)
        for told, some in wrong.items():
            complain(np.flatnonzero(np.isin(words.codes, some)), *told)
        given = sorted(set(given) - {code for code, _ in firsts})
        valid = check([words.values[code] for code in given])
    meant: dict[int, Any] = dict(zip(given, valid, strict=True))
    return column_of(Coded(range(len(words.values)), words.codes).map(lambda code: meant.get(code, UNSET)))


def _between_fields(terms: Terms, complain: Complain) -> None:
    marks: list[Index | Mask] = [np.zeros(len(terms), bool)]
    days = []
    for name, column in terms.fields.items():
        marks.append(is_given(column))
        if isinstance(column, Coded):
            marks += [column.codes] * (name not in _FREE)
            if name != "tags":  # a list, such as a schedule, may be held against any of its row's numbers
                marks.append(np.arange(len(terms)) * column.where(lambda value: isinstance(value, list | tuple)))
        elif column.dtype.kind == "M":
            days.append(column)
        else:
            marks += [column > 0, column < 0]
    marks += [order for one, other in pairs(days, 2) for order in (one < other, one > other)]
    shapes, rows = combinations(*marks)
    refused = [shape for shape, row in enumerate(terms.take(rows).rows()) if _errors(terms.schema, row)]
    wrong = terms.take(np.isin(shapes, refused))
    found: dict[tuple[tuple[str, ...], str | None], list[int]] = defaultdict(list)
    for place, row in zip(wrong.places.tolist(), wrong.rows(), strict=True):  # messages quote each row's own values
        for error in _errors(terms.schema, row):
            found[_told(error, error["loc"])].append(place)
    for told, places in found.items():
        complain(np.array(places), *told)


def _errors(schema: type[BaseModel], row: dict[str, Any]) -> list[ErrorDetails]:
    try:
        schema.model_validate(row)
    except ValidationError as refusal:
        return refusal.errors(include_url=False)
    return []
