"""An XML document as the paths that it has, and its values in order."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from app.readers.cells.grid import check_size
from app.readers.formats.xml.parsing import local, parse
from models.errors import LimitError

MAX_DEPTH, MAX_PATHS = 50, 20_000

_ATOM = "{http://www.w3.org/2005/Atom}"
# `<field name="price">99</field>` and `<Value id="FREQ" value="D"/>` are the fields `price` and `FREQ`.
_ANY_FIELD = ("value", "field", "column", "col", "cell", "attribute", "property")
_FIELD_NAMES = ("name", "id", "concept", "key")


@dataclass(eq=False)
class Path:
    """Every element, or every attribute, that has one name under one path."""

    name: str
    parent: "Path | None" = None
    is_attribute: bool = False
    depth: int = 0
    repeats: bool = False  # some parent has more than one, or it is plainly an item of a list
    count: int = 0
    values: int = 0  # how many have text
    last_parent: int = 0  # the parent's count when it was last met
    children: dict[str, "Path"] = field(default_factory=dict)

    def lineage(self) -> list["Path"]:
        """From the root down to this one."""
        return [*self.parent.lineage(), self] if self.parent else []

    def below(self) -> Iterator["Path"]:
        for child in self.children.values():
            yield child
            yield from child.below()


@dataclass
class Outline:
    top: Path  # above the root
    paths: list[Path]  # in the document's order, with `texts`
    texts: list[str | None]  # None where an element opens


class _Reader:
    def __init__(self, max_cells: int) -> None:
        self.outline = Outline(Path(""), [], [])
        self._open = self.outline.top
        self._text: list[str] = []
        self._known = 0
        self._max_cells = max_cells

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = local(tag)
        if attributes and name.lower() in _ANY_FIELD:
            name = next((attributes.pop(each)[:200] for each in _FIELD_NAMES if attributes.get(each)), name)
        path = self._open = self._child(name, is_attribute=False)
        path.repeats |= tag == _ATOM + "entry"
        self._note(path, None)
        self._text.clear()
        # Those in a namespace give a type or a schema, and Atom's describe the feed: neither is data.
        for attribute, text in () if tag.startswith(_ATOM) else attributes.items():
            if attribute[0] != "{" and text.strip():
                self._note(self._child(attribute, is_attribute=True), text.strip())

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        text = "".join(self._text).strip()
        if text and not (tag.startswith(_ATOM) and self._open.depth > 2):
            self._note(self._open, text)
        self._text.clear()
        assert self._open.parent is not None
        self._open = self._open.parent

    def _note(self, path: Path, text: str | None) -> None:
        path.values += text is not None
        self.outline.paths.append(path)
        self.outline.texts.append(text)
        check_size(len(self.outline.paths) // 3, self._max_cells)

    def _child(self, name: str, *, is_attribute: bool) -> Path:
        parent, key = self._open, "@" * is_attribute + name
        if (path := parent.children.get(key)) is None:
            self._known += 1
            if self._known > MAX_PATHS or parent.depth >= MAX_DEPTH:
                raise LimitError(
                    f"The XML passes the limit of {MAX_DEPTH} levels or of {MAX_PATHS:,} different elements. Send a "
                    "list of records that have the same fields."
                )
            is_item = parent.name.lower() in (f"{name.lower()}s", f"{name.lower()}list")
            path = parent.children[key] = Path(name, parent, is_attribute, parent.depth + 1, is_item)
        path.repeats |= path.count > 0 and path.last_parent == parent.count
        path.count, path.last_parent = path.count + 1, parent.count
        return path


def outline_of(text: str, max_cells: int) -> Outline:
    reader = _Reader(max_cells)
    parse(text, reader, max_cells)
    return reader.outline
