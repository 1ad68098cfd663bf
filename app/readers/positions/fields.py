"""The rows of one kind as its fields. What each kind takes is learnt from its schema, not repeated here."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ValidationError

from app.readers.cells.numbers import PER_PERCENT
from app.readers.cells.words import key, listing, plain
from app.readers.formats.encoding import UNREADABLE
from app.readers.positions.cells import Bad, Cells, Number
from app.readers.positions.columns import Column
from app.readers.positions.faults import Faults
from app.readers.positions.headings import CHOICES, KINDS, SIGNS, snake_case
from app.readers.positions.spare import misfits
from app.readers.positions.validation import validated
from app.store.dataset import Unit
from app.store.portfolio import Terms, adapter
from models.arrays import Index, Mask
from models.columns import Coded

Schemas: TypeAlias = Mapping[str, type[BaseModel]]  # by kind
Doubt: TypeAlias = Literal["unused", "unknown", "misfit", "decimal", "bp_assumed"]

LOWEST_USUAL_COUPON = 0.12  # percent: lower ones exist, but are far rarer than 0.05 typed for 5%
UNDECODED = "has characters that could not be decoded."

_CONVENTIONS = ("frequency", "float_frequency", "day_count", "float_day_count", "roll", "start", "stub")
_PRICED = ("coupon", "fixed_rate", "margin", "spread", "strike", "expiry", "side")
_EVERYDAY = ("index", "settlement", "calendar", "convention")  # headings that spreadsheets use for other things too
_FLOW_FIELDS = {"maturity": "date", "date": "date", "notional": "amount"}


def kind_named(spelling: str, schemas: Schemas) -> str | None:
    return next(
        (name for name in (snake_case(spelling), KINDS.get(key(spelling)), key(spelling)) if name in schemas), None
    )


def taken(columns: list[Column], schemas: Iterable[type[BaseModel]]) -> list[Column]:
    """Without the columns of unknown meaning that none of these kinds takes, so that their cells do not matter."""
    names = {name for schema in schemas for name in schema.model_fields}
    names |= set(_FLOW_FIELDS) if "flows" in names else set()
    return [column for column in columns if column.known or not names.isdisjoint(column.candidates)]


@dataclass
class Findings:
    """What reading has shown of a file's columns."""

    faults: Faults
    used: dict[int, str] = field(default_factory=dict)  # the field that each column has filled
    doubts: dict[tuple[Doubt, str], list[Index]] = field(default_factory=lambda: defaultdict(list))  # by column

    def doubt(self, what: Doubt, column: Column, rows: Index) -> None:
        if rows.size:
            self.doubts[what, column.name].append(rows)


class KindReader:
    def __init__(self, kind: str, schema: type[BaseModel], rows: Index, findings: Findings) -> None:
        self.kind, self.schema, self.rows, self.findings = kind, schema, rows, findings
        self.fields: dict[str, Cells] = {}
        self.origins: dict[str, list[tuple[Column, Mask]]] = defaultdict(list)  # each field's columns, with their rows

    def read(self, columns: list[Column], default_curve: str | None) -> Terms:
        signs = []
        for column in columns:
            cells = column.cells.take(self.rows)
            if column.field == "side" and "side" not in self.schema.model_fields:
                sign = cells.words.array(lambda word: SIGNS.get(key(word or ""), 0))
                signs += [(column, sign)] * bool(sign.any())
                cells = cells.without(sign != 0)
            if cells.filled.any():
                self._put(column, cells)
        for column, sign in signs:
            self._sign(column, sign)
        if default_curve and getattr(self.schema, "needs_curve", True):
            self._fill("curve", Cells.of(Coded.constant(default_curve, self.rows.size)))
        if "flows" in self.schema.model_fields:
            self._single_flows()
        for name, rows in list(misfits(self.fields, self.rows.size)):
            for column, own in self.origins[name]:
                if not column.derived:
                    self.findings.doubt("misfit", column, self.rows[rows & own])
                    self.fields[name] = self.fields[name].without(rows & own)

        def complain(rows: Index, place: tuple[str, ...], message: str | None) -> None:
            self._explain(rows, place, message, columns)

        sound = ~self.findings.faults.bad[self.rows]
        return replace(validated(self.kind, self.schema, self.fields, sound, complain), places=self.rows)

    def _fault(self, which: Mask | Index, column: Column | None, message: str) -> None:
        self.findings.faults.add(self.rows[which], column, message)

    def _fill(self, name: str, cells: Cells) -> None:
        """Where the field has no value yet."""
        earlier = self.fields.get(name)
        self.fields[name] = cells if earlier is None else earlier.put(~earlier.filled, cells)

    def _put(self, column: Column, cells: Cells) -> None:
        own = self.schema.model_fields
        target = next((name for name in column.candidates if name in own), None)
        if target is None and "flows" in own and column.field in _FLOW_FIELDS:
            target = column.field
        if target is None:
            self._spare(column, cells)
            return
        self.findings.used.setdefault(column.at, target)
        choices = _choices(own[target].annotation) if target in own else []
        cells = cells.map(lambda word: _meant(word, target, choices))
        if target in _EVERYDAY and not column.derived:
            cells = self._recognised(cells, target, column)
        for code, word in enumerate(cells.words.values):
            if isinstance(word, Bad):
                self._fault(cells.words.codes == code, column, word.why)
        if column.is_rate:
            cells = self._in_unit(cells, target, column)
        earlier, new = self.fields.get(target), cells.filled
        if earlier is not None and target == "tags":
            self.fields[target] = Cells.of(Coded.zip(earlier.words, cells.words).map(_joined_tags))
            return
        if earlier is not None:
            for other, rows in self.origins[target] if column.is_rate else ():
                clash = rows & (np.abs(earlier.numbers - cells.numbers) > 0)
                self._fault(clash, column, f"contradicts {other.name}. Clear one of them.")
            new &= ~earlier.filled
        self.origins[target].append((column, new))
        self._fill(target, cells)

    def _recognised(self, cells: Cells, target: str, column: Column) -> Cells:
        def is_valid(word: Any) -> bool:
            with suppress(ValidationError):
                return word is None or bool(adapter(self.schema, target).validate_python([word]))
            return False

        other = ~cells.words.where(is_valid)
        self.findings.doubt("unknown", column, self.rows[other])
        return cells.without(other)

    def _spare(self, column: Column, cells: Cells) -> None:
        """Cells that their kind has no field for. One that would change the value is not dropped."""
        if column.field in _CONVENTIONS or column.derived:
            return
        said = cells.filled & ~((cells.numbers == 0) & column.is_rate)
        if column.field in _PRICED and not (column.field == "coupon" and self.kind == "floater"):  # the running one
            self._fault(said, column, f"does not apply to a {self.kind}. Clear the cell, or correct the row's kind.")
        else:
            self.findings.doubt("unused", column, self.rows[said])

    def _in_unit(self, cells: Cells, target: str, column: Column) -> Cells:
        wanted: Unit = "bp" if target.endswith("_bp") else "percent"
        units = cells.words.map(lambda word: word if isinstance(word, Number) else Number(wanted, signed=True))
        if wanted == "bp":
            self.findings.doubt("bp_assumed", column, self.rows[units.where(lambda number: number.unit is None)])
        per_percent = units.array(lambda number: PER_PERCENT[number.unit or wanted])
        with np.errstate(over="ignore"):
            scaled = np.round(cells.numbers * PER_PERCENT[wanted] / per_percent, 11 if wanted == "bp" else 13)
        numbers = np.where(per_percent == PER_PERCENT[wanted], cells.numbers, scaled)
        if wanted == "percent":
            low = (numbers != 0) & (np.abs(numbers) < (1 if column.field == "recovery" else LOWEST_USUAL_COUPON))
            self.findings.doubt("decimal", column, self.rows[low & units.where(lambda number: not number.signed)])
        return Cells(cells.words, numbers)

    def _sign(self, column: Column, sign: Index) -> None:
        self.findings.used[column.at] = "sign of notional"
        if notional := self.fields.get("notional"):
            amount = notional.numbers
            self._fault((amount < 0) & (sign > 0), column, "contradicts the negative notional. Correct one of them.")
            self.fields["notional"] = Cells(notional.words, np.where(sign == 0, amount, sign * np.abs(amount)))

    def _single_flows(self) -> None:
        """A row with a date and an amount is a list of one cash flow."""
        parts = [(new, self.fields.pop(old)) for old, new in _FLOW_FIELDS.items() if old in self.fields]

        def flows(row: int) -> list[dict[str, Any]] | Bad:
            flow = {name: value for name, cells in parts if (value := cells.value(row)) is not None}
            return next((value for value in flow.values() if isinstance(value, Bad)), [flow])

        self._fill("flows", Cells.of(Coded.of([flows(row) for row in range(self.rows.size)])))

    def _explain(self, rows: Index, place: tuple[str, ...], message: str | None, columns: list[Column]) -> None:
        """The validator's complaint about some rows, put to the columns that the cells came from."""
        name = place[0] if place else ""
        if name == "flows" and len(place) > 1 and "flows" not in self.origins:
            name = next((old for old, new in _FLOW_FIELDS.items() if new == place[1] and old in self.origins), place[1])
        for column, own in self.origins.get(name, ()):
            self._fault(rows[own[rows]], column, f"is not valid: {message or f'it needs {place[-1]}'}.")
            rows = rows[~own[rows]]
        if message is not None:
            self._fault(rows, None, f"{listing(place)} {message}.".strip())
        elif blank := next((column for column in columns if name in column.candidates), None):
            self._fault(rows, blank, f"gives no value, and a {self.kind} needs {name}.")
        else:
            self._fault(
                rows, None, f"a {self.kind} needs {name}. Add that column, or name yours with columns=NAME={name}."
            )


def _meant(word: Any, target: str, choices: list[str]) -> Any:
    if isinstance(word, str) and UNREADABLE in word:
        return Bad(UNDECODED)
    if target == "tags" and not isinstance(word, list):
        return tuple(tag.strip() for tag in re.split("[;,|]", str(word)) if tag.strip())
    if target == "currency":
        return plain(word).upper().rstrip(".")
    return _choice(word, choices) if choices and isinstance(word, str) else word


def _joined_tags(pair: tuple[Any, ...]) -> Any:
    lists = [tags for tags in pair if tags is not None]
    if bad := [tags for tags in lists if isinstance(tags, Bad)]:
        return bad[0]
    return tuple(tag for tags in lists for tag in tags) if lists else None


def _choices(annotation: Any) -> list[str]:
    """The words that a field takes, if it takes one of a few."""
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _choice(text: str, choices: list[str]) -> str:
    """The choice that the text spells, abbreviates or stands for; else the text, for the validator to refuse."""
    spelled = key(text)
    same = [choice for choice in choices if key(choice) == spelled or choice == CHOICES.get(spelled)]
    begun = [choice for choice in choices if spelled.isalpha() and key(choice).startswith(spelled)]
    ending = [choice for choice in choices if choice.isupper() and spelled[3:] == key(choice)]  # as in USD-SOFR
    return same[0] if same else near[0] if len(near := begun + ending) == 1 else text
