"""A file out of its gzip or zip wrapping, never larger than the limit."""

import gzip
import io
import struct
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO

from app.readers.cells.words import listing
from models.errors import InputError, LimitError

GZIP, ZIP, OLE = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
MAX_MEMBERS = 5_000  # of a zip; a workbook has a few for each sheet
MAX_OFFSET = 2**31 - 2  # cells are addressed by 32-bit offsets
CHUNK = 2**20
MAX_RATIO, ANY_RATIO_BELOW = 200, 8 * 2**20  # tables of numbers shrink about 3 to 20 times

_WORKBOOK_PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, struct.error, zlib.error, zipfile.BadZipFile)
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}


@dataclass(frozen=True)
class _Limit:
    max_bytes: int
    packed: int  # the upload's own size

    def check(self, size: int) -> None:
        if size > self.max_bytes:
            raise LimitError(
                f"Unpacked, the file is larger than the limit of {self.max_bytes:,} bytes "
                "(CURVESTRESS_MAX_UNPACKED_BYTES). Split it by date."
            )
        if size > max(ANY_RATIO_BELOW, MAX_RATIO * self.packed):
            raise LimitError(
                f"The file unpacks to more than {MAX_RATIO} times its size. If that is right, send it unpacked."
            )


def unpack(content: bytes, max_bytes: int) -> tuple[bytes, str | None, str | None]:
    """The file itself, its wrapping if it had one, and its format if it is a workbook."""
    max_bytes = min(max_bytes, MAX_OFFSET)
    limit, wrapping = _Limit(max_bytes, len(content)), None
    limit.check(len(content))
    try:
        if content.startswith(GZIP):
            content, wrapping = _inflate(gzip.GzipFile(fileobj=io.BytesIO(content)), limit), "gzip"  # type: ignore[arg-type]
        elif content.startswith(ZIP) and not _workbook_format(content, limit):
            content, wrapping = _only_member(_archive(content), limit), "zip"
        workbook = _workbook_format(content, limit)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"The archive or workbook is damaged or cut short ({error}). Save or download it again."
        ) from error
    if not workbook:
        _refuse_other_formats(content)
    return content, wrapping, workbook


def _inflate(stream: IO[bytes], limit: _Limit) -> bytes:
    """Count before keeping anything: the sizes that an archive declares may be false."""
    size = 0
    while chunk := stream.read(CHUNK):
        size += len(chunk)
        limit.check(size)
    stream.seek(0)
    return stream.read(size)


def _archive(content: bytes) -> zipfile.ZipFile:
    if content.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise LimitError(f"The zip holds more than {MAX_MEMBERS:,} files. Send a zip of one file.")
    archive = zipfile.ZipFile(io.BytesIO(content))
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise InputError("The zip is protected by a password. Send the file without one.")
        # zipfile cannot bound what one read of bzip2 or LZMA unpacks to.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("The zip uses a method other than deflate. Unpack it, or zip it with default settings.")
    return archive


def _workbook_format(content: bytes, limit: _Limit) -> str | None:
    if content.startswith(OLE):
        return "xls"
    if not content.startswith(ZIP):
        return None
    archive = _archive(content)
    found = next((_WORKBOOK_PARTS[name] for name in archive.namelist() if name in _WORKBOOK_PARTS), None)
    if found:
        limit.check(sum(member.file_size for member in archive.infolist()))
    return found


def _only_member(archive: zipfile.ZipFile, limit: _Limit) -> bytes:
    members = [
        member
        for member in archive.infolist()
        if not member.filename.endswith("/")
        and not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(member.filename).parts)
    ]
    if len(members) != 1:
        held = f"{len(members)} files ({listing(member.filename for member in members)})" if members else "no file"
        raise InputError(f"The zip holds {held}. Send a zip of one file, or the files as parts of one form.")
    limit.check(members[0].file_size)
    return _inflate(archive.open(members[0]), limit)


def _refuse_other_formats(content: bytes) -> None:
    if content.startswith((GZIP, *ZIP)):
        raise InputError("The archive holds another archive. Unpack the outer one first.")
    name = "a tar archive" if content[257:262] == b"ustar" else None
    name = name or next((name for start, name in _OTHER_FORMATS.items() if content.startswith(start)), None)
    if name:
        raise InputError(
            f"The file is {name}. Send CSV, other delimited text, JSON, XML or a workbook, plain, gzipped or zipped."
        )
