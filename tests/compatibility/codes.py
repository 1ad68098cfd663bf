"""The warning codes that the source can raise. No set of requests would provoke them all."""

import ast
import re
from functools import cache
from pathlib import Path

import app

_RAISERS = ("Notice", "warn", "flag")  # each takes a code first
_CODE = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")


def _texts(node):
    """The codes that an expression may be."""
    if isinstance(node, ast.IfExp):
        return _texts(node.body) + _texts(node.orelse)
    is_code = isinstance(node, ast.Constant) and isinstance(node.value, str) and _CODE.fullmatch(node.value)
    return [node.value] if is_code else []


def _called(node):
    return getattr(node.func, "id", None) or getattr(node.func, "attr", "") if isinstance(node, ast.Call) else ""


def _code_of(call):
    return next(iter([*call.args, *(one.value for one in call.keywords if one.arg == "code")]), None)


def _has_prose(nodes):
    texts = (getattr(one, "value", None) for node in nodes for one in ast.walk(node))
    return any(isinstance(text, str) and text.count(" ") > 1 for text in texts)


def _beside_prose(tree):
    """Where a module passes `Notice` a variable, its codes stand before their messages, in a table or in a call."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Dict):
            yield from (
                key
                for key, value in zip(node.keys, node.values, strict=True)
                if _has_prose([value]) and not _texts(getattr(value, "elts", [None])[0])
            )
        elif isinstance(node, ast.Tuple) and _has_prose(node.elts[1:]):
            yield node.elts[0]
        elif "warn" in _called(node):
            yield from node.args[:2]


@cache
def _codes_in(source):
    tree = ast.parse(source)
    given = [_code_of(node) for node in ast.walk(tree) if _called(node) in _RAISERS]
    indirect = _beside_prose(tree) if any(isinstance(code, ast.Name) for code in given) else ()
    return {text for node in (*given, *indirect) for text in _texts(node)}


def sources():
    root = Path(app.__file__).parents[1]
    return [file.read_text() for package in ("app", "models") for file in (root / package).rglob("*.py")]


def warning_codes(texts):
    return sorted({code for text in texts if any(f"{name}(" in text for name in _RAISERS) for code in _codes_in(text)})
