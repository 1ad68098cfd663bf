"""The RQ queues, one for each lane. A message is a task's id, as JSON.

The database is the record of jobs. Workers put back whatever Redis has lost, so a lost message costs only a moment.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import cast
from urllib.parse import quote, unquote

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry
from rq import Queue
from rq.job import Job
from rq.serializers import JSONSerializer

from app.logs import log
from app.store.lanes import HOLDS, SORTS, Lane, Task

ENTRY_POINT = "workers.entry.perform"
KEEP_SECONDS = 600  # how long RQ remembers a task that has ended
_PREFIX = "curvestress"
_ENDINGS = f"{_PREFIX}:ended"
_REST_SECONDS = 1.0  # between tries of a Redis that has failed


def lanes_of(workspace: str) -> list[Lane]:
    return [Lane(workspace, sort, holds) for holds in HOLDS for sort in SORTS]


def name_of(lane: Lane) -> str:
    return f"{_PREFIX}:{quote(lane.workspace, safe='')}:{lane.sort}" + (
        "" if lane.holds == "jobs" else f"-{lane.holds}"
    )


class JobQueue:
    def __init__(self, url: str, *, timeout: float, job_class: type[Job] = Job) -> None:
        self._connect = partial(
            Redis.from_url, url, socket_connect_timeout=0.5, socket_timeout=timeout, retry=Retry(NoBackoff(), 1)
        )
        self.redis = self._connect()
        self._job_class = job_class
        self._queues: dict[Lane, Queue] = {}
        self._down = False
        self._probe: threading.Thread | None = None

    @property
    def resting(self) -> bool:
        """Redis has failed, and is left alone until it answers a thread that nothing waits for."""
        if self._down and not (self._probe and self._probe.is_alive()):  # none survives a fork
            self._probe = threading.Thread(target=self._await_redis, daemon=True)
            self._probe.start()
        return self._down

    def _await_redis(self) -> None:
        while self._down:
            time.sleep(_REST_SECONDS)
            with suppress(RedisError), self._connect() as own:  # so that it holds no lock that a forked process needs
                own.ping()
                self._down = False

    @contextmanager
    def forgiving(self) -> Iterator[None]:
        try:
            yield
        except RedisError as error:
            if not self._down:
                log("Redis cannot be reached; workers poll the database", logging.WARNING, cause=str(error))
            self._down = True

    def reachable(self) -> bool:
        with self.forgiving():
            self.redis.ping()
            self._down = False
        return not self._down

    def of(self, lane: Lane) -> Queue:
        if lane not in self._queues:
            self._queues[lane] = Queue(name_of(lane), self.redis, job_class=self._job_class, serializer=JSONSerializer)
        return self._queues[lane]

    def workspaces(self) -> set[str]:
        """Those that have a queue."""
        keys = cast(set[bytes], self.redis.smembers(Queue.redis_queues_keys))
        names = (key.decode(errors="replace").split(":") for key in keys)
        return {unquote(name[-2]) for name in names if name[-3:-2] == [_PREFIX]}

    def send(self, tasks: Iterable[Task]) -> None:
        """Call only after the tasks are committed."""
        if self.resting:
            return
        with self.forgiving(), self.redis.pipeline() as pipeline:
            pipeline.multi()
            for task in tasks:
                pipeline.delete(Job.key_for(task.id))  # what RQ remembers of an earlier attempt
                self.of(task.lane).enqueue_call(
                    ENTRY_POINT,
                    (task.id,),
                    job_id=task.id,
                    timeout=-1,  # a worker sets it from the job's own; RQ's default would be three minutes
                    result_ttl=KEEP_SECONDS,
                    failure_ttl=KEEP_SECONDS,
                    at_front=task.begun,
                    pipeline=pipeline,
                )
            pipeline.execute()

    def missing(self, tasks: Iterable[Task]) -> list[Task]:
        """Those that are in no queue."""
        by_lane = defaultdict(list)
        for task in tasks:
            by_lane[task.lane].append(task)
        found = []
        if not self.resting:
            with self.forgiving():
                for lane, wanted in by_lane.items():
                    listed = set(self.redis.lrange(self.of(lane).key, 0, -1))
                    found += [task for task in wanted if task.id.encode() not in listed]
        return found

    def withdraw(self, task: Task) -> None:
        """Take a task off its queue, if it is still there."""
        if not self.resting:
            with self.forgiving():
                if self.of(task.lane).remove(task.id):
                    self.redis.delete(Job.key_for(task.id))

    def ended(self, job_id: str) -> None:
        """Tell every API process that a worker has finished with a job."""
        if not self.resting:
            with self.forgiving():
                self.redis.publish(_ENDINGS, job_id)

    def listen(self, on_ended: Callable[[str], None]) -> None:
        """Pass on what `ended` says, from a thread that lasts as long as the process."""

        def relay() -> None:
            while True:
                with suppress(RedisError), self.redis.pubsub(ignore_subscribe_messages=True) as channel:
                    channel.subscribe(_ENDINGS)
                    while True:
                        if message := channel.get_message(timeout=60):
                            on_ended(message["data"].decode(errors="replace"))
                time.sleep(_REST_SECONDS)

        threading.Thread(target=relay, daemon=True).start()
