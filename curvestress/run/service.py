"""The service inside this process, on a database that lasts as long as the command."""

import asyncio
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx

from app.api.main import create_app
from app.settings import Settings
from app.store import jobs, schema
from app.store.database import Database
from app.store.records import Caller, Workspace
from models.arrays import Progress
from models.errors import InputError
from workers.attempt import attempt

_FAULTS_SHOWN = 20
_NEVER = 1e9  # seconds of work before a job is split: there is no other worker to share it with


def refusal(problem: dict[str, Any]) -> InputError:
    """The problem, and the first row of each kind of fault."""
    alike: dict[str, list[str]] = {}
    for fault in problem.get("errors") or ():
        alike.setdefault(re.sub(r"^Row \d+", "", fault["detail"]), []).append(fault["detail"])
    faults = [
        first + f" (And {len(rest):,} more rows.)" * bool(rest)
        for first, *rest in alike.values()
        if rest or first not in problem["detail"]
    ]
    more = [f"and {len(faults) - _FAULTS_SHOWN:,} more"] * (len(faults) > _FAULTS_SHOWN)
    return InputError("\n  ".join([problem["detail"], *faults[:_FAULTS_SHOWN], *more]))


@dataclass(frozen=True)
class LocalService:
    settings: Settings
    database: Database
    client: httpx.AsyncClient
    runner: asyncio.Runner

    @property
    def workspace(self) -> Workspace:
        return Workspace(self.database, Caller())

    def call(self, method: str, path: str, **request: Any) -> httpx.Response:
        response = self.runner.run(self.client.request(method, path, **request))
        if not response.is_success:
            raise refusal(response.json())
        return response

    def run(self, request: dict[str, Any], progress: Progress) -> dict[str, Any]:
        """The envelope of a run that has succeeded."""
        location = self.call("POST", "/v1/runs", json=request).headers["location"]
        while lease := jobs.claim(self.database, self.settings.job_timeout_seconds):
            attempt(self.database, self.settings, lease, progress)
        ended: dict[str, Any] = self.call("GET", location).json()
        if ended["error"]:
            raise refusal(ended["error"])
        return ended


@contextmanager
def local_service(settings: Settings) -> Iterator[LocalService]:
    """It keeps the environment's limits, and touches no database or queue that the environment names."""
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="curvestress-")))
        limits = {name: value for name, value in settings if name.startswith("max_")}
        settings = Settings.model_construct(**limits, home=home, split_seconds=_NEVER)
        database = Database(settings)
        stack.callback(database.close)
        schema.migrate(database)
        runner = stack.enter_context(asyncio.Runner())
        transport = httpx.ASGITransport(create_app(settings, database))
        yield LocalService(
            settings, database, httpx.AsyncClient(transport=transport, base_url="http://localhost"), runner
        )
