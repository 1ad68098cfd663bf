"""Waking workers through an RQ queue. The database is the record of jobs, so a lost message costs only a moment.

A message is a job's id, serialised as JSON. Workers never import or call anything that Redis names.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry
from rq import Queue
from rq.exceptions import DequeueTimeout
from rq.serializers import JSONSerializer

from app.logs import log

_NAME = "curvestress"
_ENDINGS = "curvestress:ended"
_KEEP_SECONDS = 3600
_REST_SECONDS = 2.0  # after a failure, so that a dead Redis does not slow every request


class WakeQueue:
    def __init__(self, url: str, *, timeout: float) -> None:
        self._redis = Redis.from_url(
            url, socket_connect_timeout=0.5, socket_timeout=timeout, retry=Retry(NoBackoff(), 1)
        )
        self._queue = Queue(_NAME, connection=self._redis, serializer=JSONSerializer)
        self._down_until = 0.0

    @property
    def _resting(self) -> bool:
        return time.monotonic() < self._down_until

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
            self._down_until = 0.0
        except RedisError as error:
            if not self._down_until:
                log("Redis cannot be reached; workers poll the database", logging.WARNING, cause=str(error))
            self._down_until = time.monotonic() + _REST_SECONDS

    def reachable(self) -> bool:
        with self._forgiving():
            self._redis.ping()
        return not self._down_until

    def ring(self, job_id: str) -> None:
        """Call only after the job is committed."""
        if not self._resting:
            with self._forgiving():
                self._queue.enqueue_call("curvestress.wake", job_id=job_id, ttl=_KEEP_SECONDS)

    def wait(self, seconds: int) -> None:
        """Return when a job is announced, or after about this long."""
        if self._resting:
            time.sleep(0.25)
            return
        with self._forgiving():
            try:
                popped = Queue.lpop([self._queue.key], seconds, connection=self._redis)
            except DequeueTimeout:
                return
            self._redis.delete(self._queue.job_class.key_for(popped[1].decode(errors="replace")))

    def ended(self, job_id: str) -> None:
        """Tell every API process that a worker has finished with a job."""
        if not self._resting:
            with self._forgiving():
                self._redis.publish(_ENDINGS, job_id)

    def listen(self, on_ended: Callable[[str], None]) -> None:
        """Pass on what `ended` says, from a thread that lasts as long as the process."""

        def relay() -> None:
            while True:
                with suppress(RedisError), self._redis.pubsub(ignore_subscribe_messages=True) as channel:
                    channel.subscribe(_ENDINGS)
                    while True:
                        if message := channel.get_message(timeout=60):
                            on_ended(message["data"].decode(errors="replace"))
                time.sleep(_REST_SECONDS)

        threading.Thread(target=relay, daemon=True).start()

    def forget(self, job_id: str) -> None:
        """Drop the message of a job that was found in the database first."""
        if not self._resting:
            with self._forgiving():
                self._queue.remove(job_id)
                self._redis.delete(self._queue.job_class.key_for(job_id))
