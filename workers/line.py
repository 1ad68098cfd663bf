"""An embedded worker's line to the `serve` that started it: a socket, as its standard input.

`serve` sends a byte when there is work, and the worker a line with the id of each job that it has finished with. The
socket closes when `serve` dies.
"""

import os
import threading
from collections.abc import Callable
from contextlib import suppress


class Line:
    def __init__(self) -> None:
        self._rung = threading.Event()

    def listen(self, on_close: Callable[[], None]) -> None:
        def read() -> None:
            with suppress(OSError):
                while os.read(0, 4096):
                    self._rung.set()
            on_close()

        threading.Thread(target=read, daemon=True).start()

    def wait(self, seconds: float) -> None:
        self._rung.wait(seconds)
        self._rung.clear()

    def ended(self, job_id: str) -> None:
        with suppress(OSError):
            os.write(0, f"{job_id}\n".encode())
