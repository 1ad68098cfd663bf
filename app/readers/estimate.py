"""Refusing a text file with too many cells from a sample of its lines, before the whole is spent on it."""

import io
import math
from dataclasses import dataclass

import numpy as np

from app.readers.datasets import read_dataset
from app.readers.formats.unpack import GZIP, MAX_RATIO, ZIP, unpack
from app.readers.options import ReadOptions, Upload
from app.store import dataset_format
from app.store.dataset import Dataset
from models.errors import InputError, LimitError

SAMPLE_BYTES = 2**20
_HEAD_LINES = 30  # titles and headings, which the sample needs to be read at all
_ERRORS = 5  # standard errors taken off the estimate
_MARGIN = 1.01  # nearer the limit than this, only reading it all can tell


def refuse_early(upload: Upload, options: ReadOptions, *, max_bytes: int, max_cells: int) -> None:
    """If in doubt it says nothing, and leaves the file to the reader."""
    ratio = MAX_RATIO if upload.content.startswith((GZIP, *ZIP)) else 1
    if ratio * len(upload.content) < max(max_cells, 4 * SAMPLE_BYTES):
        return
    try:
        cells = _estimate(upload, options, max_bytes, max_cells)
    except InputError:
        return
    if cells > _MARGIN * max_cells:
        raise LimitError(
            f"{upload.name}: The dataset would have about {cells:,.0f} cells (dates by tenors, summed over names) and "
            f"the limit is {max_cells:,} (CURVESTRESS_MAX_DATASET_CELLS). Send fewer dates, or split it by curve."
        )


def _estimate(upload: Upload, options: ReadOptions, max_bytes: int, max_cells: int) -> float:
    text, _, workbook = unpack(upload.content, max_bytes)
    if workbook or len(text) < 4 * SAMPLE_BYTES or _fields(text) < 0.9 * max_cells:
        return 0
    if text.count(b"\n") > max_cells / 8:  # a long table has several fields for each value, and the reader counts those
        return 0
    spans: dict[int, slice] = {}
    start = 0
    for line in io.BytesIO(text):  # repeats are read once
        spans.setdefault(hash(line), slice(start, start + len(line)))
        start += len(line)
    lines = list(spans.values())
    head, rest = lines[:_HEAD_LINES], lines[_HEAD_LINES:]
    if len(rest) < _HEAD_LINES:
        return 0
    # At random, since a regular step could fall in with the file's own pattern, such as its weekends.
    count = min(max(len(rest) * SAMPLE_BYTES // len(text), _HEAD_LINES), len(rest))
    chosen = np.sort(np.random.default_rng(0).choice(len(rest), count, replace=False))
    # The head is no fair sample of the rest, so it is measured apart.
    base, both = (
        _cells(Upload(upload.name, b"".join(text[span] for span in sample)), options, max_bytes, max_cells)
        for sample in (head, [*head, *(rest[at] for at in chosen)])
    )
    mean = (both.found - base.found) / count
    # A line gives from none to all of its columns, which bounds the variance.
    error = math.sqrt(max(mean * (both.width - mean), 0) / count)
    return base.found + len(rest) * (mean - _ERRORS * error)


@dataclass(frozen=True)
class _Count:
    found: int
    width: int  # the most that one line could give


def _cells(sample: Upload, options: ReadOptions, max_bytes: int, max_cells: int) -> _Count:
    reading = read_dataset([sample], options, max_bytes=max_bytes, max_cells=max_cells)
    dataset, layout = reading.dataset, reading.layouts[0]
    size, fields = dataset_format.size(dataset), max(map(_marks, sample.content.split(b"\n")))
    stacked = any(column.role in ("name", "currency") for column in layout.columns)
    # With a row for each date, empty cells count too. Otherwise the sample's gaps are of our own making.
    if layout.shape == "wide" and (width := size // dataset.dates.size) <= fields and not stacked:
        return _Count(size, width)
    return _Count(_values(dataset), fields)


def _marks(text: bytes) -> int:
    return sum(map(text.count, (b",", b";", b"\t", b"|", b" ")))


def _fields(text: bytes) -> float:
    """About how many there are, from a hundred pieces of the text."""
    step = len(text) // 100
    pieces = b"".join(text[start : start + SAMPLE_BYTES // 100] for start in range(0, len(text), step))
    return _marks(pieces) * len(text) / len(pieces)


def _values(dataset: Dataset) -> int:
    tables = [*(one.values for one in dataset.curves.values()), *(one.values for one in dataset.surfaces.values())]
    return sum(int(np.count_nonzero(~np.isnan(values))) for values in [*tables, *dataset.series.values()])
