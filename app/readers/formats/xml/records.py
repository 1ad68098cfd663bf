"""XML with repeated records to a grid: a row for each record, under the document's own fields."""

import re
from collections import Counter
from dataclasses import dataclass

from app.readers.cells.dates import is_date
from app.readers.cells.grid import Grid, check_size, from_rows, is_sparse
from app.readers.cells.words import key, listing
from app.readers.formats.xml.outline import Outline, Path, outline_of
from models.errors import InputError, LimitError

ROWS_ABOVE = 80  # a header is looked for in the first hundred rows

_DECIMAL = re.compile(r"-?\d{0,15}\.\d+")

Fields = dict[Path, str]


@dataclass(frozen=True)
class Records:
    grid: Grid  # numbered so that the first record is row 1
    element: str
    fields: list[tuple[str, str]]  # every value outside the records, by path, in the document's order


def xml_records(text: str, element: str | None, max_cells: int) -> Records:
    """The table of the records named `element`, or else of those that hold the most values."""
    outline = outline_of(text, max_cells)
    main = _choose(outline.top, element)
    kinds = [main] if element else [main, *_alike(outline.top, main)]
    owners = _owners(kinds)
    records, outside = _gather(outline, kinds, owners)
    names = _column_names(owners, kinds)
    header = list(dict.fromkeys(names.values()))
    check_size(len(header) * len(records), max_cells)
    if is_sparse(len(header) * len(records), sum(len(part) for _, parts in records for part in parts)):
        raise LimitError(f"The records have {len(header):,} different fields among them. Give each the same ones.")
    rows: list[list[object]] = [list(header)]
    for _, parts in records:
        cells = {names[path]: _cell(value) for part in parts for path, value in part.items()}
        rows.append([cells.get(name) for name in header])
    if len(kinds) > 1:
        label = "element" if "type" in map(key, header) else "type"
        for row, kind in zip(rows, [label, *(kind.name for kind, _ in records)], strict=True):
            row.append(kind)
    above = _rows_above(outside)
    fields = [("/".join(step.name for step in path.lineage()), value) for path, value in outside]
    return Records(from_rows(above + rows, max_cells, first_line=-len(above)), main.name, fields)


def _cell(text: str) -> str | float:
    """XML's decimal mark is the point, so 1.234 is never a thousand."""
    return float(text) if _DECIMAL.fullmatch(text) else text


def _own_values(path: Path) -> int:
    """How many values it holds outside any list of its own."""
    return path.values + sum(_own_values(child) for child in path.children.values() if not child.repeats)


def _choose(top: Path, element: str | None) -> Path:
    holders = [path for path in top.below() if path.children and _own_values(path)]
    lists = [path for path in holders if path.repeats]
    if element:
        named = [path for path in holders if key(path.name) == key(element)]
        if not named:
            held = listing(dict.fromkeys(repr(path.name) for path in lists or holders), 30)
            raise InputError(f"The XML has no records named {element!r}. Set sheet to one of: {held}.")
        return max(named, key=_own_values)
    if not holders:
        raise InputError("The XML holds no records. It may be an error page, or a download for dates with no data.")
    return max(lists or holders, key=_own_values)


def _alike(top: Path, main: Path) -> list[Path]:
    """Records under other names, as `swap` beside `bond`, which would otherwise be lost."""

    def fields(path: Path) -> set[str]:
        return {below.name for below in path.below() if below.values}

    known = fields(main)
    others = [(path, fields(path)) for path in top.below() if path.depth == main.depth and path is not main]
    return [path for path, own in others if len(own & known) >= max(2, min(len(own), len(known)) / 2)]


def _owners(kinds: list[Path]) -> dict[Path, Path]:
    """For each path that is a column, the record or the element around records whose value it is."""
    owners: dict[Path, Path] = {}
    around = dict.fromkeys(step for kind in kinds for step in kind.lineage()[:-1])
    for outer in around:
        varies = any(step.count > 1 for step in outer.lineage())
        for child in outer.children.values():
            if child not in around and child not in kinds and (varies or (child.is_attribute and outer.depth > 1)):
                owners |= dict.fromkeys([child, *child.below()], outer)
    for kind in kinds:
        owners |= dict.fromkeys([kind, *kind.below()], kind)
    return {path: owner for path, owner in owners.items() if path.values}


def _gather(
    outline: Outline, kinds: list[Path], owners: dict[Path, Path]
) -> tuple[list[tuple[Path, list[Fields]]], list[tuple[Path, str]]]:
    """Each record's fields with those of the elements around it, which may follow it; and the values of no record."""
    lineages = {kind: kind.lineage() for kind in kinds}
    current: dict[Path, Fields] = {step: {} for lineage in lineages.values() for step in lineage}
    records, outside = [], []
    repeated: list[tuple[Fields, Path, str]] = []
    for path, text in zip(outline.paths, outline.texts, strict=True):
        if text is None:
            if path in current:
                current[path] = {}
            if path in lineages:
                records.append((path, [current[step] for step in lineages[path]]))
        elif path not in owners:
            outside.append((path, text))
        elif path in (fields := current[owners[path]]):
            repeated.append((fields, path, text))
        else:
            fields[path] = text
    _join(repeated)
    return records, outside


def _join(repeated: list[tuple[Fields, Path, str]]) -> None:
    """A field that a record has several times becomes one cell, which no reader takes for a number."""
    cells: dict[tuple[int, Path], tuple[Fields, list[str]]] = {}
    for fields, path, text in repeated:
        cells.setdefault((id(fields), path), (fields, [fields[path]]))[1].append(text)
    for (_, path), (fields, texts) in cells.items():
        fields[path] = "; ".join(texts)


def _short_name(path: Path, owner: Path | None) -> str:
    """An element's name. An attribute of a field is `field.attribute`, and its `value` is the field itself."""
    assert path.parent is not None
    if not path.is_attribute or path.parent is owner:
        return path.name
    return path.parent.name if path.name.lower() == "value" else f"{path.parent.name}.{path.name}"


def _column_names(owners: dict[Path, Path], kinds: list[Path]) -> dict[Path, str]:
    """Where paths end alike, the record's shallowest keeps the name, and the others take their parents' too."""
    names: dict[Path, str] = {}
    taken: set[tuple[Path, str]] = set()
    ranked = sorted(owners, key=lambda path: (owners[path] not in kinds, path.depth, -path.values))
    for path in ranked:
        name, steps = _short_name(path, owners[path]), [step.name for step in path.lineage()]
        tables = [owners[path]] if owners[path] in kinds else kinds
        for length in range(2, len(steps) + 2):
            if not any((table, name) in taken for table in tables):
                break
            name = ".".join(steps[-length:]) + "@" * (length > len(steps))
        taken.update((table, name) for table in tables)
        names[path] = name
    return {path: names[path] for path in owners}


def _rows_above(outside: list[tuple[Path, str]]) -> list[list[object]]:
    """The document's first fields. Its dates are kept wherever they stand."""
    seen: Counter[Path] = Counter()
    ranks = []
    for path, text in outside:
        seen[path] += 1
        ranks.append(not (seen[path] == 1 and is_date(text)))
    kept = sorted(sorted(range(len(outside)), key=ranks.__getitem__)[:ROWS_ABOVE])
    root = outside[0][0].lineage()[0] if outside else None
    return [[_short_name(outside[at][0], root), outside[at][1]] for at in kept]
