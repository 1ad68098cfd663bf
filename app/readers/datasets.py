"""Files to a dataset of curves, series or surfaces."""

from dataclasses import dataclass
from functools import partial

from app.readers.cells.grid import Grid
from app.readers.formats.sources import opened
from app.readers.histories.assemble import check_cells
from app.readers.histories.publishers import TREASURY, eiopa_corner
from app.readers.histories.reading import read_history
from app.readers.histories.sheets import preferred_sheets
from app.readers.histories.tables import holds_table
from app.readers.layout import Layout
from app.readers.options import ReadOptions, Upload
from app.readers.quality import inspect
from app.store.dataset import Dataset
from app.store.merge import merge, merged_cells
from models.errors import InputError, LimitError, Notice

CELLS_PER_VALUE = 2  # a table also has dates, names and columns that are not read
SPARE_CELLS = 10_000  # for titles and notes


@dataclass(frozen=True)
class Reading:
    dataset: Dataset
    layouts: list[Layout]  # one for each file
    notices: list[Notice]


def read_dataset(uploads: list[Upload], options: ReadOptions, *, max_bytes: int, max_cells: int) -> Reading:
    """The files as one dataset. `max_bytes` caps their unpacked size in all, and `max_cells` the dataset's size."""
    if not uploads:
        raise InputError("No file was sent. Send one as the request's body, or as a part of a form.")
    if options.kind != "curves" and options.quote in ("forward", "discount"):
        raise InputError(f"quote={options.quote} is for curves, and kind={options.kind}. Leave it out.")
    dataset, layouts, notices, size = None, [], [], 0
    grid_cells = CELLS_PER_VALUE * max_cells + SPARE_CELLS
    is_table, prefer = partial(_holds_history, options=options), partial(preferred_sheets, options=options)
    for upload in uploads:
        with opened(upload, options, is_table, max_bytes, grid_cells, prefer) as source:
            size += source.size
            if size > max_bytes:
                raise LimitError(
                    f"Unpacked, the files exceed the limit of {max_bytes:,} bytes (CURVESTRESS_MAX_UNPACKED_BYTES). "
                    "Append some of them later."
                )
            part = read_history(source, options, max_cells, grid_cells)
            layouts.append(source.layout)
            if dataset is not None:
                if options.infers_quote and _only_some_are_par(dataset, part, layouts):
                    break
                check_cells(merged_cells(dataset, part), max_cells)
            dataset = part if dataset is None else merge(dataset, part)[0]
        notices += source.named_notices()
    else:
        assert dataset is not None
        return Reading(dataset, layouts, notices + inspect(dataset))
    literal = options.model_copy(update={"labels": "literal"})
    return read_dataset(uploads, literal, max_bytes=max_bytes, max_cells=max_cells)


def _holds_history(grid: Grid, options: ReadOptions) -> bool:
    return eiopa_corner(grid) is not None or holds_table(grid, options)


def _only_some_are_par(dataset: Dataset, part: Dataset, layouts: list[Layout]) -> bool:
    """Whether the Treasury's file shares a curve with one that says nothing. Both then take the default, and warn."""
    shared = dataset.curves.keys() & part.curves.keys()
    differ = any(dataset.curves[name].quote != part.curves[name].quote for name in shared)
    return differ and any(layout.publisher == TREASURY for layout in layouts)
