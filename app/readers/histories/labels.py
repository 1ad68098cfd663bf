"""A column's tenor, when its heading is a code and the file also describes the column in words."""

from app.readers.cells.grid import Grid
from app.readers.cells.tenors import PARAMETER, bare_number, is_doubtful, is_range, parse_label
from app.readers.cells.words import FREQUENCY, listing, mentions, shown
from app.readers.formats.sources import Source
from app.readers.histories.locate import is_axis_heading
from app.readers.histories.tables import Table
from app.readers.rows import TOP

LEGEND_WIDTH = 6  # an id, and a few texts about it


def described_labels(source: Source, table: Table) -> list[str]:
    """The header, with a description in place of each code that gives no tenor or a doubtful other one."""
    labels = list(table.header)
    columns = [at for at, label in enumerate(labels) if label and at != table.date_column]
    if table.date_column is None or any(is_axis_heading(labels[at]) for at in columns):
        return labels
    rows = [row for row in table.stacked if not mentions(row[table.date_column], FREQUENCY)]
    for row in rows:  # a publisher's own code is surer than any heading
        labels = [
            code if parse_label(code).excluded == PARAMETER else own for code, own in zip(row, labels, strict=True)
        ]
    rows += _legends(source.grid, table)
    # The row that gives the most tenors, and of those the tersest.
    best = max(rows, key=lambda row: (sum(_tenor(row[at]) > 0 for at in columns), -len("".join(row))), default=None)
    described = [at for at in columns if best and _tenor(best[at])]
    if not best or not described:
        return labels
    stated = [at for at in columns if _states_tenor(labels[at])]
    told_apart = len({_tenor(best[at]) for at in described}) >= len({parse_label(labels[at]).tenors for at in stated})
    differing = [at for at in described if 0 < _tenor(labels[at]) != _tenor(best[at]) and not is_range(best[at])]
    if not told_apart:  # a name over several tenors, such as `EURIBOR 6M`
        return labels
    overruled = [at for at in differing if is_doubtful(labels[at]) and not is_doubtful(best[at])]
    if kept := [at for at in differing if at not in overruled and not is_doubtful(best[at])]:
        pairs = listing((f"{shown(labels[at])} and {shown(best[at])}" for at in kept), 3)
        source.warn(
            "labels_disagree",
            f"A heading and its description give different tenors ({pairs}), and the heading was followed. If that is "
            "wrong, label the column, as in columns=CODE=10Y.",
        )
    if not stated or 2 * len(overruled) > len(stated):  # the codes are no guide, even where they happen to agree
        overruled = [at for at in columns if best[at] and at not in kept and not parse_label(labels[at]).excluded]
    if examples := [f"{shown(labels[at])} as {shown(best[at])}" for at in overruled if at in described]:
        source.warn("tenors_from_titles", f"Codes were read by their descriptions: {listing(examples, 3)}.")
    for at in overruled:
        labels[at] = best[at]
    return labels


def _tenor(text: str) -> float:
    """The one tenor in a text, whatever is measured there, or 0."""
    label = parse_label(text)
    return label.tenors[0] if len(label.tenors) == 1 else label.at or 0


def _states_tenor(text: str) -> bool:
    return bool(parse_label(text).tenors or parse_label(text).at) or bare_number(text) is not None


def _legends(grid: Grid, table: Table) -> list[list[str]]:
    """A list of the series above the table, a row each, turned so that each text stands over its column."""
    if table.body.transposed or not table.body.height:
        return []
    above = [row for row in range(min(grid.height, 10 * TOP)) if grid.lines[row] < table.body.lines[0]]
    codes = set(table.header) - {""}
    entries = {cells[0]: cells[1:] for row in above if (cells := grid.row(row, LEGEND_WIDTH))[0] in codes}
    entries.pop(table.header[table.date_column or 0], None)
    width = min(map(len, entries.values()), default=0)
    return [[entries[code][at] if code in entries else "" for code in table.header] for at in range(width)]
