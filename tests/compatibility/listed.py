"""The changes that docs/compatibility.md declares. A default may change only if a row of a table there names it."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from app import VERSION

PAGE = Path(__file__).parents[2] / "docs" / "compatibility.md"
CURE = (
    "If it is a correction, list it in one row of a table in docs/compatibility.md: a field's `kind`, its name and its "
    "old value; a setting's or a flag's name with its old and new values; a warning's `code` and the `kind` of job "
    "that no longer raises it."
)


def _spellings(value):
    if isinstance(value, int | float) and not isinstance(value, bool):
        return [f"{value:,.12g}", f"{value:.12g}"]
    return ["null", "unset", "none"] if value is None else [value if isinstance(value, str) else json.dumps(value)]


def _has(text, *words):
    return any(re.search(rf"(?<![\w.])(?<!\d,){re.escape(word)}(?!\w|[.,]\d)", text) for word in words)


@dataclass(frozen=True)
class Listed:
    rows: tuple[str, ...] = ()

    @classmethod
    def since(cls, release):
        """A release is never excused from its own record, unless it is the first one, which later work starts from."""
        if release == VERSION != "1.0.0":
            return cls()
        return cls(tuple(line for line in PAGE.read_text().splitlines() if line.startswith("|")))

    def _any(self, names, values):
        """`names` holds, for each thing that must stand in backticks, the words that may stand for it."""
        return any(
            all(_has(" ".join(re.findall("`(.*?)`", row)), *words) for words in names)
            and all(_has(row, *_spellings(value)) for value in values)
            for row in self.rows
        )

    def field(self, kinds, name, was):
        """A default of null stands for one that is worked out, so no old value is asked for."""
        return self._any([[name], *([kinds] if kinds != [None] else [])], [] if was is None else [was])

    def default(self, name, was, now):
        return self._any([[name, name.removeprefix("CURVESTRESS_")]], [was, now])

    def warning(self, kinds, code):
        return self._any([[code], kinds], [])
