"""The worker when Redis is configured: an RQ worker, which serves from the database while Redis is down.

RQ dispatches a task, keeps its registries, and has its work horse time it and stop it. Three things differ from a
plain RQ worker. A task is run only once its lease is taken in the database. The horse is kept for the next task,
because a new one costs more than a short job does, and would build again what a split job's parts share. And the
queues are taken in fair turns. RQ's dequeue from several queues loses a message if the worker dies just then, which
does no harm here: `_restock` puts back whatever is ready and in no queue.
"""

import logging
import math
import os
import signal
import socket
import time
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any

import rq
from redis import RedisError
from rq import worker_registration
from rq.exceptions import DequeueTimeout, NoSuchJobError, StopRequested
from rq.executions import Execution
from rq.job import Job, JobStatus
from rq.serializers import JSONSerializer
from rq.suspension import is_suspended
from rq.timeouts import HorseMonitorTimeoutException, JobTimeoutException
from rq.worker import WorkerStatus

from app.settings import Settings
from app.store import jobs, lanes
from app.store.database import Database
from app.store.jobs import Lease
from app.store.lanes import Lane, Sort, lane_of
from app.store.queue import KEEP_SECONDS, JobQueue, lanes_of
from workers.entry import TAKEN, OwnJob
from workers.line import Line
from workers.worker import EXIT_OVERDUE, Watch, Worker

_RESTOCK_LOCK = "curvestress:restock"
_ROUND_SECONDS = 1
_REDIS_TIMEOUT_SECONDS = 3  # well within a lease, so that a frozen Redis loses no job its worker
_OVERRUN_SECONDS = 0.25  # RQ's alarm cannot interrupt compiled code, and RQ would kill the horse only a minute later
_MAINTENANCE_SECONDS = 30  # RQ's ten minutes would show a dead worker's task as running for that long


class DeployedWorker(Worker):
    def __init__(self, settings: Settings, database: Database, sorts: Collection[Sort], line: Line | None) -> None:
        super().__init__(settings, database, sorts, line)
        assert settings.redis_url is not None
        self.queue = JobQueue(settings.redis_url, timeout=_REDIS_TIMEOUT_SECONDS, job_class=OwnJob)
        self._rq = _RqWorker(self)

    def serve(self) -> None:
        if not self.queue.resting:
            with self.queue.forgiving():
                self._rq.work()
        if not self.stopping:
            super().serve()

    def tell(self, job_id: str) -> None:
        super().tell(job_id)
        self.queue.ended(job_id)

    def perform(self, lease: Lease, execution: str | None) -> None:
        attempt, begun = partial(super().perform, lease, None), []

        def once() -> object:
            begun.append(True)
            return attempt()

        if execution is not None:
            TAKEN.set(once)
            with self.queue.forgiving(), suppress(NoSuchJobError):
                self._rq.perform_in_horse(lease, execution)
        if not begun:  # Redis has failed or been emptied, and the lease is what counts
            attempt()


class _RqWorker(rq.Worker):
    def __init__(self, owner: DeployedWorker) -> None:
        super().__init__(
            [],
            owner.id,
            connection=owner.queue.redis,
            job_class=OwnJob,
            serializer=JSONSerializer,
            worker_ttl=_ROUND_SECONDS,
            prepare_for_work=False,  # which would need Redis to be up
        )
        self.hostname, self.pid = socket.gethostname(), os.getpid()
        self._owner = owner
        self._lanes: list[Lane] = []
        self._next_round = self._next_maintenance = 0.0
        self._lease: Lease | None = None
        self._watch: Watch | None = None
        self._exit_code = 0

    @property
    def connection_timeout(self) -> int:
        return _REDIS_TIMEOUT_SECONDS

    def bootstrap(self, *_: Any, **__: Any) -> None:
        """Run again each time that Redis returns."""
        self.log.setLevel(logging.ERROR)  # our own log says the rest
        self.connection.delete(self.key)
        self.register_birth()  # type: ignore[no-untyped-call]
        self._next_round = 0.0
        self.subscribe()  # type: ignore[no-untyped-call]

    def teardown(self) -> None:
        """The listening thread may take a minute to notice, and then closes its own connection. Nothing waits."""
        if self.pubsub_thread is not None:
            self.pubsub_thread.stop(timeout=0)
            self.pubsub_thread = None
        if not self._owner.queue.resting:
            self.register_death()  # type: ignore[no-untyped-call]

    def _install_signal_handlers(self) -> None:
        """`run_worker` has installed them, with a grace period, which RQ lacks."""

    def _pubsub_exception_handler(self, exc: Exception, *_: Any, **__: Any) -> None:
        """Go on listening for commands, through an outage or a malformed one."""
        time.sleep(_ROUND_SECONDS if isinstance(exc, RedisError) else 0)

    def check_for_suspension(self, burst: bool) -> None:
        """`dequeue_job_and_maintain_ttl` does, so that a suspended worker still recovers lost jobs."""

    def run_maintenance_tasks(self) -> None:
        """Only the registries that we use: RQ's own would act on dependencies and groups that Redis may name."""
        if time.monotonic() < self._next_maintenance:
            return
        self._next_maintenance = time.monotonic() + _MAINTENANCE_SECONDS
        with self._owner.queue.forgiving():
            for queue in self.queues:
                if queue.acquire_maintenance_lock():
                    for registry in (
                        queue.started_job_registry,
                        queue.finished_job_registry,
                        queue.failed_job_registry,
                    ):
                        registry.cleanup()
                    worker_registration.clean_worker_registry(queue)
                    queue.release_maintenance_lock()

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        """`_round` sends those that RQ would send between tasks, so that no task waits for them."""
        if pipeline is not None:
            super().heartbeat(timeout, pipeline)

    def _restock(self) -> None:
        """Queue what is ready and in no queue. One worker does this each round, or less often with long queues."""
        database, queue, began = self._owner.database, self._owner.queue, time.monotonic()
        if not self.connection.set(_RESTOCK_LOCK, self.name, nx=True, px=900 * _ROUND_SECONDS):
            return
        lost = {task.id for task in queue.missing(lanes.ready(database))}
        if (rest := min(10 * (time.monotonic() - began), 10)) > _ROUND_SECONDS:
            self.connection.pexpire(_RESTOCK_LOCK, round(1000 * rest))
        if lost:
            time.sleep(0.05)  # a task is also in no queue for an instant as it is sent, and as it is taken
            queue.send(task for task in queue.missing(lanes.ready(database)) if task.id in lost)

    def _round(self) -> None:
        """Listen to every workspace's queues, and register again in case Redis was emptied."""
        owner = self._owner
        with owner.through_outage():
            self._restock()
        workspaces = sorted(owner.queue.workspaces() | {"default"})
        self._lanes = [lane for name in workspaces for lane in lanes_of(name) if lane.sort in owner.sorts]
        self.queues = [owner.queue.of(lane) for lane in self._lanes]
        with self.connection.pipeline() as pipeline:
            pipeline.hset(self.key, mapping=self.serialize())
            worker_registration.register(self, pipeline)
            self.set_state(self.get_state(), pipeline)
            self.heartbeat(pipeline=pipeline)
            pipeline.execute()
        self.run_maintenance_tasks()
        self._next_round = time.monotonic() + _ROUND_SECONDS

    def _dequeue(self) -> tuple[Job, rq.Queue] | None:
        owner = self._owner
        with owner.through_outage():
            owner.keep_house()
        if time.monotonic() >= self._next_round:
            self._round()
        state = WorkerStatus.SUSPENDED if is_suspended(self.connection) else WorkerStatus.IDLE
        if state != self.get_state():
            self.set_state(state)
        if state == WorkerStatus.SUSPENDED:
            time.sleep(0.2)
            return None
        queues = [owner.queue.of(lane) for lane in sorted(self._lanes, key=owner.turns.rank)]
        with suppress(DequeueTimeout, ValueError):  # the second, for a message that is not an id
            return rq.Queue.dequeue_any(queues, _ROUND_SECONDS, self.connection, OwnJob, JSONSerializer)
        return None

    def dequeue_job_and_maintain_ttl(self, timeout: int | None, max_idle_time: int | None = None) -> Any:
        """RQ's own would wait out an outage, in which we serve from the database."""
        owner = self._owner
        while not (owner.stopping or owner.queue.resting):
            with owner.queue.forgiving():
                if found := self._dequeue():
                    return found
        raise StopRequested

    def execute_job(self, job: Job, queue: rq.Queue) -> None:
        owner, self._lease, self._watch = self._owner, None, None
        asked = False
        with owner.through_outage():
            if not owner.stopping:
                self._lease = jobs.take(owner.database, job.id, owner.settings.lease_seconds)
                asked = True
        with owner.queue.forgiving():
            if self._lease is not None:
                job.origin, job.timeout = queue.name, -1  # the horse sets its own
                super().execute_job(job, queue)
            elif not asked:
                queue.push_job_id(job.id, at_front=True)
            elif job.get_status(refresh=False) == JobStatus.QUEUED:
                job.cleanup(KEEP_SECONDS)
        self.executions.clear()
        self._horse_pid = 0
        if self._lease is not None:  # however far RQ got with it
            owner.see_through(self._watch or owner.begin(self._lease))
            self._send_next(self._lease)

    def _send_next(self, lease: Lease) -> None:
        """Queue what a task's end has made ready. Its sibling parts are queued already, or are just being taken."""
        owner = self._owner
        with owner.through_outage():
            tasks = lanes.ready_after(owner.database, lease.record.id, lease.task_id if lease.part else None)
            owner.queue.send(owner.queue.missing(tasks))

    def fork_work_horse(self, job: Job, queue: rq.Queue) -> None:
        assert self._lease is not None and self.execution is not None
        self._stopped_job_id = None
        self._watch = self._owner.begin(self._lease, self.execution.id)
        self._watch.deadline += _OVERRUN_SECONDS
        self._horse_pid = self._watch.process.pid

    def perform_in_horse(self, lease: Lease, execution_id: str) -> None:
        self._is_horse = True
        queue = self._owner.queue.of(lane_of(lease.record, parts=lease.part is not None))
        job = OwnJob.fetch(lease.task_id, self.connection, JSONSerializer)
        job.origin, job.timeout = queue.name, max(math.ceil(self._owner.seconds_left(lease)), 1)
        job.redis_server_version = queue.get_redis_server_version()
        self.queues = []  # with one queue, RQ would look for the task in an intermediate list
        try:
            self.perform_job(job, queue, Execution(execution_id, job.id, self.connection, worker_name=self.name))
        finally:
            if self._exit_code:
                os._exit(self._exit_code)

    def handle_exception(self, job: Job, *exc_info: Any) -> None:
        """In the horse, which is not trusted with another task after an exception from who knows where."""
        if not isinstance(exc_info[1], RedisError):
            self._exit_code = EXIT_OVERDUE if isinstance(exc_info[1], JobTimeoutException) else 1
        if self._exit_code == 1:
            super().handle_exception(job, *exc_info)

    def wait_for_horse(self) -> tuple[int, int, None]:
        """As `os.wait4` would, but when the task has ended. RQ sends its heartbeats each time that this times out."""
        watch = self._watch
        assert watch is not None
        signal.alarm(0)  # RQ's own timer could go off in the middle of a transaction
        self._owner.beat(watch)
        if watch.verdict is None:
            raise HorseMonitorTimeoutException
        if self._stopped_job_id == watch.lease.task_id and watch.exit_code:
            watch.verdict = "stopped"
        elif watch.verdict == "lease lost":
            self._stopped_job_id = watch.lease.task_id
        if watch.verdict != "ended":
            return self._horse_pid, signal.SIGKILL, None
        return self._horse_pid, max(-watch.exit_code, watch.exit_code << 8), None

    def maintain_heartbeats(self, job: Job, execution: Execution) -> None:
        if not self._owner.queue.resting:
            with self._owner.queue.forgiving():
                super().maintain_heartbeats(job, execution)

    def kill_horse(self, sig: signal.Signals = signal.SIGKILL) -> None:
        """It alone: it is in the worker's process group, so that whatever ends the group ends both."""
        if pid := self._horse_pid:
            with suppress(ProcessLookupError):
                os.kill(pid, sig)
