"""The memory that all uploads share. Reading a body takes many times its size, so large ones take turns."""

import asyncio
import re
import tempfile
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import IO, Self

from anyio import move_on_after, to_thread

from app import memory
from app.errors import Refusal
from app.settings import MIB, Settings

MOST_WAITING, WAIT_SECONDS = 50, 120.0
_IN_MEMORY_BYTES = 4 * MIB
_TEXT_COST = 12  # bytes of memory for each byte of CSV or JSON
_PACKING = 25  # tables of numbers shrink about 3 to 20 times
_PACKED = re.compile(rb"\r\n\r\n(?:\x1f\x8b|PK\x03\x04|\xd0\xcf\x11\xe0|PAR1)")  # at the start of a form's part
_UNCOUNTED_BYTES = MIB
_SWEEP_BYTES = 128 * MIB


class Spool(ExitStack):
    """A body as it arrives: in memory while it is small, and then in a temporary file."""

    def __init__(self) -> None:
        super().__init__()
        self.size = 0
        self.packed = False
        self._tail = b"\r\n\r\n"  # as if the body itself were a part
        self._chunks: list[bytes] = []
        self._held = 0
        self._file: IO[bytes] | None = None
        self._spills = True

    def __enter__(self) -> Self:
        return self

    async def add(self, chunk: bytes) -> None:
        self.packed = self.packed or bool(_PACKED.search(self._tail + chunk))
        self._tail = (self._tail + chunk[-8:])[-8:]
        self._chunks.append(chunk)
        self.size, self._held = self.size + len(chunk), self._held + len(chunk)
        if self._spills and self._held > _IN_MEMORY_BYTES:
            await to_thread.run_sync(self._spill)

    def _spill(self) -> None:
        """With no room for temporary files, the rest of the body stays in memory."""
        try:
            self._file = self._file or self.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
            data = b"".join(self._chunks)
            self._spills = self._file.write(data) == len(data)
        except OSError:
            self._spills = False
        if self._spills:
            self._chunks, self._held = [], 0

    async def content(self) -> bytes:
        return await to_thread.run_sync(self._gather) if self._file else b"".join(self._chunks)

    def _gather(self) -> bytes:
        assert self._file is not None
        if self._spills:
            self._spill()  # so that it is read in one piece, and never copied
        self._file.seek(0)
        return b"".join([self._file.read()[: self.size - self._held], *self._chunks])


class _Pool:
    """Bytes, lent in order of asking. It is used on the event loop alone."""

    def __init__(self, size: int) -> None:
        self.size = self._free = size
        self._waiting: deque[tuple[int, asyncio.Event]] = deque()

    async def take(self, amount: int) -> bool:
        if len(self._waiting) >= MOST_WAITING:
            return False
        self._waiting.append(turn := (amount, asyncio.Event()))
        self.give(0)
        try:
            with move_on_after(WAIT_SECONDS):
                await turn[1].wait()
                return True
        except BaseException:
            self._withdraw(turn)
            raise
        self._withdraw(turn)
        return False

    def _withdraw(self, turn: tuple[int, asyncio.Event]) -> None:
        if not turn[1].is_set():
            self._waiting.remove(turn)
        self.give(turn[0] if turn[1].is_set() else 0)

    def give(self, amount: int) -> None:
        self._free += amount
        while self._waiting and self._waiting[0][0] <= self._free:
            wanted, granted = self._waiting.popleft()
            self._free -= wanted
            granted.set()


class UploadBudget:
    """An eighth of it is kept for small bodies, so that they never wait behind a large one.

    A body that needs more than all the rest is not refused: it is read alone.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        whole = settings.max_upload_memory_bytes
        self._small, self._large = _Pool(whole // 8), _Pool(whole - whole // 8)

    async def claim(self, body: Spool, more: int = 0) -> Callable[[], None]:
        """Wait for room to read a body. Returns the function that gives it back."""
        unpacked = min(_PACKING * body.size, self._settings.max_unpacked_bytes) if body.packed else 0
        cost = _TEXT_COST * max(body.size, unpacked) + more
        if cost < _UNCOUNTED_BYTES:
            return lambda: None
        pool = self._small if cost <= self._small.size // 2 else self._large
        if not await pool.take(amount := min(cost, pool.size)):
            raise Refusal(
                "too_many_requests",
                f"Other uploads are using the {self._settings.max_upload_memory_bytes:,} bytes of memory that they "
                "share (CURVESTRESS_MAX_UPLOAD_MEMORY_BYTES). Nothing was stored. Try again.",
                retry_after=10,
            )
        return partial(_give_back, pool, amount)


def _give_back(pool: _Pool, amount: int) -> None:
    if amount < _SWEEP_BYTES:
        pool.give(amount)
    else:  # the next in line would otherwise start on top of what this one left
        asyncio.get_running_loop().run_in_executor(None, memory.sweep).add_done_callback(lambda _: pool.give(amount))
