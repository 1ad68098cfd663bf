"""The worker's loop.

The worker itself does no arithmetic. It hands each job to a process of its own and watches it, so it can go on
sending heartbeats through any calculation, stop one that is cancelled or overdue, and outlive one that crashes.
"""

import gc
import logging
import os
import secrets
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import c_double

from app import logs
from app.errors import problem
from app.settings import Settings
from app.store import jobs
from app.store.database import Database, DatabaseDown
from app.store.jobs import Lease
from app.store.queue import WakeQueue
from workers.attempt import attempt
from workers.line import Line
from workers.process import FORK, JobProcess

_HEARTBEAT_SECONDS = 0.5
_EXIT_DATABASE_DOWN = os.EX_TEMPFAIL


def _name_in_logs(lease: Lease) -> None:
    assert lease.record.job is not None
    logs.job_id.set(lease.record.id)
    logs.request_id.set(lease.record.job.request_id)


class Worker:
    def __init__(self, settings: Settings, database: Database, line: Line | None = None) -> None:
        self.id = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self._settings = settings
        self._database = database
        self._queue = WakeQueue(settings.redis_url, timeout=3) if settings.redis_url else None
        self._line = line
        self._process: JobProcess[Lease] | None = None
        self._share = FORK.RawValue(c_double)  # the running job's progress
        self._leave_by: float | None = None
        self._next_round = 0.0
        self._outage = False
        self._recover_from = 0.0

    def stop(self, grace: float) -> None:
        """Take no more jobs, and hand the running one back after `grace`. Safe in a signal handler."""
        self._leave_by = min(self._leave_by or float("inf"), time.monotonic() + grace)

    @property
    def stopping(self) -> bool:
        return self._leave_by is not None

    def run(self) -> None:
        gc.freeze()  # so that collections in job processes leave the shared pages alone
        logs.log("worker ready", worker=self.id)
        busy_at = time.monotonic()
        while not self.stopping:
            lease = None
            with self._through_outage():
                self._keep_house()
                lease = jobs.claim(self._database, self._settings.lease_seconds)
            if lease is not None:
                self._run_job(lease)
                busy_at = time.monotonic()
            elif self._queue is not None:
                self._queue.wait(1)
            elif self._line is not None:
                self._line.wait(0.1)
            else:
                time.sleep(min(0.01 + (time.monotonic() - busy_at) / 100, 0.1))
        if self._process is not None:
            self._process.close()
        with self._through_outage():
            jobs.announce(self._database, self.id, 0)
        logs.log("worker stopped", worker=self.id)

    @contextmanager
    def _through_outage(self) -> Iterator[None]:
        try:
            yield
        except DatabaseDown as error:
            if not self._outage:
                logs.log("the database cannot be reached; retrying", logging.WARNING, cause=error.cause)
            self._outage = True
            time.sleep(_HEARTBEAT_SECONDS)
            # Nobody could renew a lease meanwhile. Give the others time to, before taking their jobs.
            self._recover_from = time.monotonic() + self._settings.lease_seconds / 2
        else:
            self._outage = False

    def _keep_house(self) -> None:
        now = time.monotonic()
        if now >= self._next_round:
            jobs.announce(self._database, self.id, self._settings.lease_seconds / 2)
            for id in jobs.recover(self._database) if now >= self._recover_from else ():
                logs.log("job recovered from a lost worker", logging.WARNING, job_id=id)
            self._next_round = now + self._settings.lease_seconds / 10

    def _attempt(self, lease: Lease) -> None:
        """In the job's process."""

        def progress(done: float) -> None:
            self._share.value = max(self._share.value, min(done, 0.99))

        _name_in_logs(lease)
        try:
            attempt(self._database, self._settings, lease, progress)
        except DatabaseDown:
            sys.exit(_EXIT_DATABASE_DOWN)

    def _run_job(self, lease: Lease) -> None:
        record = lease.record
        assert record.job is not None
        _name_in_logs(lease)
        logs.log("job started", kind=record.kind, attempt=record.job.attempts, worker=self.id)
        self._share.value = 0.0
        if self._process is None or not self._process.usable:
            self._process = JobProcess(self._database, self._attempt)
        process = self._process
        process.begin(lease)
        if self._queue is not None:
            self._queue.forget(record.id)
        timeout = record.summary["timeout_seconds"] or self._settings.job_timeout_seconds
        verdict, exit_code = self._watch(process, lease, time.monotonic() + timeout)
        if not process.usable:
            process.close()
        with self._through_outage():  # if this fails the lease runs out, to the same effect
            self._settle(lease, verdict, exit_code, timeout)
        for listener in (self._line, self._queue):
            if listener is not None:
                listener.ended(record.id)
        logs.job_id.set(None)
        logs.request_id.set(None)

    def _watch(self, process: JobProcess[Lease], lease: Lease, deadline: float) -> tuple[str, int]:
        """Send heartbeats until the job ends or must be ended. Says which, with the process's exit code."""
        while (code := process.outcome(min(_HEARTBEAT_SECONDS, max(deadline - time.monotonic(), 0)))) is None:
            if time.monotonic() >= deadline:
                return "overdue", 0
            if self._leave_by is not None and time.monotonic() >= self._leave_by:
                return "leaving", 0
            with self._through_outage():
                if not jobs.renew(self._database, lease, self._settings.lease_seconds, self._share.value):
                    code = process.outcome(0.1)  # it may be its own result that ended the lease
                    return ("lease lost", 0) if code is None else ("ended", code)
                self._keep_house()
        return "ended", code

    def _settle(self, lease: Lease, verdict: str, exit_code: int, timeout: float) -> None:
        if verdict == "overdue":
            detail = f"The job ran past its time-out of {timeout:g} seconds. Make it smaller, or raise the time-out."
            jobs.fail(self._database, lease, problem("job_timed_out", detail))
            logs.log("job timed out", logging.WARNING)
        elif verdict == "leaving" or exit_code == _EXIT_DATABASE_DOWN:
            jobs.release(self._database, lease)
            logs.log("job handed back")
        elif verdict == "lease lost":
            logs.log("job stopped: it was cancelled, or given to another worker")
        elif exit_code:
            how = f"was killed by signal {-exit_code}" if exit_code < 0 else f"exited with code {exit_code}"
            jobs.crash(self._database, lease, f"its process {how}")
            logs.log(f"the job's process {how}", logging.WARNING)
