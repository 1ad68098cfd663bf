"""`curvestress serve`: the API, and the workers that it keeps alive beside it."""

import asyncio
import gc
import logging
import os
import socket
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import uvicorn
from anyio import to_thread
from fastapi import FastAPI
from threadpoolctl import threadpool_limits

from app import logs, memory
from app.api.access import is_loopback
from app.settings import Settings
from app.store import keys
from app.store.database import Database


def start_module(
    *arguments: str, env: dict[str, str] | None = None, stdin: int = subprocess.PIPE, stderr: int | None = None
) -> subprocess.Popen[bytes]:
    """Run one of our modules, whatever `app` or `models` folder the current directory may have."""
    env = dict(os.environ if env is None else env)
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), env.get("PYTHONPATH")]))
    return subprocess.Popen([sys.executable, "-P", "-m", *arguments], stdin=stdin, stderr=stderr, env=env)


class WorkerChild:
    """A worker process, started again whenever it dies. See `workers.line` for what passes between them."""

    def __init__(self) -> None:
        self.on_ended: Callable[[str], None] = lambda job_id: None
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._start()
        threading.Thread(target=self._keep_alive, daemon=True).start()

    def _start(self) -> None:
        self._line, theirs = socket.socketpair()
        with theirs:
            self._process = start_module("workers", "--embedded", stdin=theirs.fileno())

    def _keep_alive(self) -> None:
        while True:
            with suppress(OSError), self._line.makefile() as lines:
                for line in lines:
                    self.on_ended(line.strip())
            code = self._process.wait()
            self._line.close()
            if self._stopping.wait(1):
                return
            logs.log("the worker ended; starting another", logging.WARNING, exit_code=code)
            with self._lock:
                if not self._stopping.is_set():
                    self._start()

    def wake(self) -> None:
        with suppress(OSError):  # it is being replaced, or has many such bytes to read already
            self._line.send(b".", socket.MSG_DONTWAIT)

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            self._process.terminate()

    def wait(self) -> None:
        self._process.wait()


def serve(settings: Settings, database: Database, host: str, port: int, workers: int) -> None:
    if not (is_loopback(host) or settings.allow_open or keys.every(database)):
        sys.exit(
            f"curvestress: with no API keys, anyone who can reach {host} could read and change everything. Run "
            "`curvestress keys create` first, or pass --allow-open if that is what you want."
        )
    children = [WorkerChild() for _ in range(workers)]
    # These are slow to import, so the workers start meanwhile.
    from app.api.callbacks import deliver_forever
    from app.api.main import create_app

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        gc.freeze()  # start-up's objects live for ever; collections need not walk them
        calling = asyncio.create_task(deliver_forever(settings, database))
        with memory.swept():
            yield
        calling.cancel()
        await asyncio.wait([calling])
        for child in children:
            child.stop()
        for child in children:
            await to_thread.run_sync(child.wait)

    def wake_workers() -> None:
        for child in children:
            child.wake()

    app = create_app(settings, database)
    app.router.lifespan_context = lifespan
    app.state.wake_workers = wake_workers
    for child in children:
        child.on_ended = app.state.endings.announce
    threadpool_limits(1)
    grace = int(settings.shutdown_grace_seconds)
    config = uvicorn.Config(
        app,
        host,
        port,
        workers=1,
        timeout_keep_alive=settings.keep_alive_seconds,
        timeout_graceful_shutdown=max(grace, 1),
        log_config=None,
        access_log=False,
    )
    server = uvicorn.Server(config)
    app.state.stopping = lambda: server.should_exit
    with suppress(KeyboardInterrupt):  # uvicorn raises it again once it has shut down
        server.run()
