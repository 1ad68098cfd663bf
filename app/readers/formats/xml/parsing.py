"""XML as a stream of events. No tree is built, no entity is expanded and nothing is fetched."""

import re
from typing import Protocol
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from app.readers.cells.grid import check_size
from models.errors import InputError

MARKUP_PER_CELL = 8  # tags and attributes; a spreadsheet's cell takes six
PEEK = 2**14

_ROOT = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->)*+<(!doctype\s+)?(?:[\w.-]+:)?([^\W\d][\w.-]*)", re.I | re.DOTALL)
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w-]{1,40})[\"']")
_DECLARATION = re.compile(r"\A([\s\ufeff]*)<\?xml\s[^>]*\?>")
_WEB_TAGS = ("html", "head", "body", "table", "div", "meta", "style", "script", "title", "h1", "p", "pre")
# Exports that are made by joining strings leave `AT&T` unescaped, and HTML's space in their notes.
_AMPERSAND = re.compile(r"(<!\[CDATA\[.*?(?:\]\]>|\Z))|&(?:(nbsp;)|(?!#?\w+;))", re.DOTALL)


class Target(Protocol):
    """What is told of a document, in its order. A name in a namespace is `{namespace}name`."""

    def start(self, tag: str, attributes: dict[str, str]) -> None: ...
    def data(self, text: str) -> None: ...
    def end(self, tag: str) -> None: ...


def root_name(text: str) -> str | None:
    """The outermost element in lower case, if the text is markup. `<DATE>,<CLOSE>` is a header, and is not."""
    opening = text[:PEEK].lstrip("\ufeff")
    found = _ROOT.match(opening)
    if not found or not (re.search(r"</|/>|<[?!]", opening) or found[2].lower() in _WEB_TAGS):
        return None
    return found[2].lower()


def is_web_page(text: str) -> bool:
    root = root_name(text)
    return root in _WEB_TAGS and (root != "table" or re.search(r"<tr\b", text[:PEEK], re.I) is not None)


def declared_encoding(content: bytes) -> str | None:
    """A legacy encoding that the document states. Unicode ones are detected, as editors convert without a word."""
    found = _DECLARED.match(content[:300])
    if not found or found[1].lower().startswith(b"utf"):
        return None
    try:
        content.decode()
    except UnicodeDecodeError:
        return found[1].decode()
    return None


def local(name: str) -> str:
    return name.rpartition("}")[2]


def parse(text: str, target: Target, max_cells: int) -> None:
    check_size((text.count("<") + text.count("=")) // MARKUP_PER_CELL, max_cells)
    # Publishers put blank lines before the declaration, which XML forbids; the text is decoded, so it is not needed.
    text = _DECLARATION.sub(lambda match: match[1].replace("\ufeff", ""), text)
    if "&" in text:
        text = _AMPERSAND.sub(lambda match: match[1] or (" " if match[2] else "&amp;"), text)
    parser = DefusedXMLParser(target=target, forbid_dtd=False, forbid_entities=True, forbid_external=True)
    # A default that a DTD gives an attribute is copied into each element, which swells a file as an entity does.
    parser.parser.specified_attributes = True
    try:
        parser.feed(text.encode(errors="replace"))
        parser.close()
    except DefusedXmlException as error:
        raise InputError("The XML declares entities, which are never expanded. Save it without its DOCTYPE.") from error
    except ParseError as error:
        line, column = error.position
        raise InputError(
            f"The XML is malformed or cut short at line {line}, column {column + 1}: {ErrorString(error.code)}. "
            "Mend it there, or download it again.",
            row=line,
        ) from error
