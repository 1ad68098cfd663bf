"""A workbook's sheets as grids."""

import subprocess
import sys
from pathlib import Path

import orjson

from app.readers.cells.grid import Grid, check_size, from_rows
from app.readers.cells.words import listing
from models.errors import InputError, LimitError

SCRIPT = Path(__file__).with_name("workbook_process.py")
SECONDS = 120
BASE_MEMORY, MEMORY_PER_BYTE, MEMORY_PER_CELL = 256 * 2**20, 3, 100


def no_sheet(sheet: str | None, names: list[str]) -> InputError:
    lacking = f"no sheet {sheet!r}" if sheet else "no visible sheet"
    return InputError(f"The workbook has {lacking}. Set sheet to one of: {listing(map(repr, names), 30)}.")


def workbook_grids(content: bytes, kind: str, sheet: str | None, max_bytes: int, max_cells: int) -> dict[str, Grid]:
    """The chosen sheet, or else every visible one, by name."""
    # Even a compressed workbook spends a byte or so on each cell, so a small file earns little memory.
    cells = min(max_cells, 10 * len(content))
    memory = BASE_MEMORY + MEMORY_PER_BYTE * min(max_bytes, 100 * len(content)) + MEMORY_PER_CELL * cells
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(SCRIPT), str(memory), str(max_cells), kind],
            input=orjson.dumps(sheet or "") + b"\n" + content,
            capture_output=True,
            timeout=SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired as error:
        raise LimitError(f"The workbook takes more than {SECONDS} seconds to open. Save the sheet as CSV.") from error
    if any(sign in done.stderr for sign in (b"memory allocation", b"MemoryError", b"Cell limit")):
        raise LimitError(
            f"The workbook needs more than {memory // 2**20:,} MiB to open; a sheet may have a stray cell far from its "
            "table. Delete the unused rows and columns, or save the sheet as CSV. Its room follows from "
            "CURVESTRESS_MAX_UNPACKED_BYTES, and CURVESTRESS_MAX_DATASET_CELLS or CURVESTRESS_MAX_POSITIONS."
        )
    if b"ImportError" in done.stderr or b"ModuleNotFoundError" in done.stderr:  # our fault, not the file's
        raise RuntimeError(done.stderr.decode(errors="replace"))
    if done.returncode:
        raise InputError("The workbook is damaged, or is not a spreadsheet. Open it and save it again as xlsx or CSV.")
    answer = orjson.loads(done.stdout)
    if answer.get("fault") == "password":
        raise InputError("The workbook is protected by a password. Save a copy without one.")
    check_size(answer.get("cells", 0), max_cells)
    if not answer["tables"]:
        raise no_sheet(sheet, answer["names"])
    return {name: from_rows(rows, max_cells) for name, rows in answer["tables"].items()}
