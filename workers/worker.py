"""A worker that takes its tasks straight from the database.

The worker itself does no arithmetic. It hands each task to a process of its own and watches it, so it can go on
sending heartbeats through any calculation, stop one that is cancelled or overdue, and outlive one that crashes.
"""

import gc
import logging
import os
import secrets
import socket
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from ctypes import c_double
from dataclasses import dataclass
from typing import Literal

from app import logs
from app.settings import Settings
from app.store import jobs
from app.store.database import Database, DatabaseDown
from app.store.jobs import Lease
from app.store.lanes import SORTS, Sort, Task, lane_of
from workers.attempt import attempt, time_limit, timed_out
from workers.line import Line
from workers.process import FORK, JobProcess
from workers.turns import Turns

_HEARTBEAT_SECONDS = 0.5
_EXIT_DATABASE_DOWN = os.EX_TEMPFAIL
EXIT_OVERDUE = 124
_KEEP_LARGE_SECONDS = 2.0  # how long an idle process that has grown large waits for another part of its job


@dataclass
class Watch:
    """A task that is being run. Times are by the monotonic clock."""

    lease: Lease
    process: JobProcess[tuple[Lease, str | None]]
    began: float
    deadline: float
    verdict: Literal["ended", "overdue", "leaving", "lease lost", "stopped"] | None = None
    exit_code: int = 0


def _name_in_logs(lease: Lease | None) -> None:
    logs.job_id.set(lease.record.id if lease else None)
    logs.request_id.set(lease.record.job.request_id if lease and lease.record.job else None)


class Worker:
    def __init__(
        self, settings: Settings, database: Database, sorts: Collection[Sort] = SORTS, line: Line | None = None
    ) -> None:
        self.id = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self.settings = settings
        self.database = database
        self.sorts = sorts
        self.turns = Turns()
        self._line = line
        self._last: Watch | None = None
        self._share = FORK.RawValue(c_double)  # the running job's progress
        self._leave_by: float | None = None
        self._busy_at = time.monotonic()
        self._next_round = 0.0
        self._outage = False
        self._recover_from = 0.0

    def stop(self, grace: float) -> None:
        """Take no more tasks, and hand the running one back after `grace`. Safe in a signal handler."""
        self._leave_by = min(self._leave_by or float("inf"), time.monotonic() + grace)

    @property
    def stopping(self) -> bool:
        return self._leave_by is not None

    def run(self) -> None:
        gc.freeze()  # so that collections in job processes leave the shared pages alone
        gc.set_threshold(700)  # Python's own, since a job's cycles may hold large arrays
        logs.log("worker ready", worker=self.id)
        while not self.stopping:
            self.serve()
        self.close()
        logs.log("worker stopped", worker=self.id)

    def close(self) -> None:
        if self._last is not None:
            self._last.process.close()
        with self.through_outage():
            jobs.announce(self.database, self.id, 0)

    def serve(self) -> None:
        """Run the task whose turn it is, or wait a moment for one."""

        def choose(tasks: list[Task]) -> Task | None:
            ours = (task for task in tasks if task.lane.sort in self.sorts)
            return min(ours, key=lambda task: self.turns.rank(task.lane), default=None)

        lease = None
        with self.through_outage():
            self.keep_house()
            lease = jobs.claim(self.database, self.settings.lease_seconds, choose)
        if lease is not None:
            self.see_through(self.begin(lease))
        elif self._line is not None:
            self._line.wait(0.1)
        else:
            time.sleep(min(0.01 + (time.monotonic() - self._busy_at) / 100, 0.1))

    @contextmanager
    def through_outage(self) -> Iterator[None]:
        try:
            yield
        except DatabaseDown as error:
            if not self._outage:
                logs.log("the database cannot be reached; retrying", logging.WARNING, cause=error.cause)
            self._outage = True
            time.sleep(_HEARTBEAT_SECONDS)
            # Nobody could renew a lease meanwhile. Give the others time to, before taking their jobs.
            self._recover_from = time.monotonic() + self.settings.lease_seconds / 2
        else:
            self._outage = False

    def keep_house(self) -> None:
        now, last = time.monotonic(), self._last
        if last and last.verdict and last.process.large and now > self._busy_at + _KEEP_LARGE_SECONDS:
            last.process.close()
        if now >= self._next_round:
            jobs.announce(self.database, self.id, self.settings.lease_seconds / 2)
            for id in jobs.recover(self.database) if now >= self._recover_from else ():
                logs.log("job recovered from a lost worker", logging.WARNING, job_id=id)
            self._next_round = now + self.settings.lease_seconds / 10

    def tell(self, job_id: str) -> None:
        """Say that a job may have ended, to whoever waits for it."""
        if self._line is not None:
            self._line.ended(job_id)

    def perform(self, lease: Lease, execution: str | None) -> object:
        """In the job's process. `execution` is RQ's name for this attempt, if RQ dispatched it."""

        def progress(done: float) -> None:
            self._share.value = max(self._share.value, min(done, 0.99))

        _name_in_logs(lease)
        try:
            outcome = attempt(self.database, self.settings, lease, progress)
        except DatabaseDown:
            os._exit(_EXIT_DATABASE_DOWN)
        self.tell(lease.record.id)
        return outcome

    def seconds_left(self, lease: Lease) -> float:
        assert lease.record.job is not None
        return time_limit(lease.record, self.settings) - lease.record.job.spent

    def begin(self, lease: Lease, execution: str | None = None) -> Watch:
        record, last = lease.record, self._last
        assert record.job is not None
        _name_in_logs(lease)
        what = "part started" if lease.part else "job resumed" if lease.divided else "job started"
        logs.log(what, kind=record.kind, part=lease.part and lease.part.id, attempt=record.job.attempts, worker=self.id)
        self._share.value = 0.0
        if last and (not last.process.usable or (last.process.large and last.lease.record.id != record.id)):
            last.process.close()
            last = None
        process = last.process if last else JobProcess(self.database, lambda task: self.perform(*task))
        process.begin((lease, execution))
        now = time.monotonic()
        self._last = Watch(lease, process, now, now + self.seconds_left(lease))
        return self._last

    def beat(self, watch: Watch) -> None:
        """Wait for one heartbeat's time at most. The watch has a verdict once its task has ended or must be ended."""
        code = watch.process.outcome(min(_HEARTBEAT_SECONDS, max(watch.deadline - time.monotonic(), 0)))
        if code is None and time.monotonic() >= watch.deadline:
            watch.verdict = "overdue"
        elif code is None and self._leave_by is not None and time.monotonic() >= self._leave_by:
            watch.verdict = "leaving"
        elif code is None:
            with self.through_outage():
                if jobs.renew(self.database, watch.lease, self.settings.lease_seconds, self._share.value):
                    self.keep_house()
                else:
                    watch.verdict, code = "lease lost", watch.process.outcome(0.5)  # its own result may have ended it
        if code is not None:
            watch.verdict, watch.exit_code = "ended", code
        if watch.verdict and not watch.process.usable:
            watch.process.close()

    def see_through(self, watch: Watch) -> None:
        while watch.verdict is None:
            self.beat(watch)
        lease, self._busy_at = watch.lease, time.monotonic()
        self.turns.charge(lane_of(lease.record, parts=lease.part is not None), self._busy_at - watch.began)
        if watch.verdict != "ended" or watch.exit_code:
            while True:  # a lease that ran out would count against the job, as a crash
                with self.through_outage():
                    self._settle(watch)
                if self.stopping or not self._outage:
                    break
            self.tell(lease.record.id)
        _name_in_logs(None)

    def _settle(self, watch: Watch) -> None:
        lease, code = watch.lease, watch.exit_code
        if watch.verdict == "overdue" or code == EXIT_OVERDUE:
            jobs.fail(self.database, lease, timed_out(lease.record, self.settings))
            logs.log("job timed out", logging.WARNING)
        elif watch.verdict == "leaving" or code == _EXIT_DATABASE_DOWN:
            jobs.release(self.database, lease)
            logs.log("job handed back")
        elif watch.verdict == "stopped":
            jobs.stop(self.database, lease.record)
            logs.log("job cancelled through RQ")
        elif watch.verdict == "lease lost":
            logs.log("job stopped: it was cancelled, or given to another worker")
        else:
            how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            jobs.crash(self.database, lease, f"its process {how}")
            logs.log(f"the job's process {how}", logging.WARNING)
