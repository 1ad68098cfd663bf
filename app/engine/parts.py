"""Dividing a job's work, so that many workers can share it.

A kind calls `divide` with a number of pieces and a function that computes one. The pieces are computed here and
timed. If the rest would take long, the job stops, and they are stored as parts of a second or so for any worker to
take. A worker reaches a part by running the job up to that same call, and keeps what it built for its next part. When
the last part is in, the job runs once more, and this time `divide` returns the pieces.

So the clock decides only where a piece is computed, and never what it is.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

from app.engine.context import Context
from app.store import codec, job_parts
from app.store.database import Database
from app.store.job_parts import Plan
from app.store.jobs import Lease
from models.arrays import Progress, no_progress
from models.errors import Notice

Piece: TypeAlias = dict[str, Any]  # as `app.store.codec` stores it; NaN survives only in arrays

_TRIAL_SECONDS = 0.1  # of work here, to learn its pace
_PRELUDES = 4  # sharing repeats what came before, so it pays only for work this many times longer
_PART_SECONDS = (0.4, 5.0)  # these and the two above are for the default `split_seconds`, and scale with it
_USUAL_PARTS, _MOST_PARTS = 200, 2_000


@dataclass(frozen=True)
class Division:
    context: Context
    count: int
    work: Callable[[int], Piece]

    def piece(self, number: int) -> dict[str, Any]:
        """One piece, with the warnings that it gave."""
        context, token = self.context, _SHARING.set(None)  # a piece is not divided again
        outer = context.notices, context.progress
        context.notices, context.progress = [], no_progress
        try:
            return {"value": self.work(number), "notices": [[one.code, one.message] for one in context.notices]}
        finally:
            context.notices, context.progress = outer
            _SHARING.reset(token)

    def part(self, pieces: range) -> bytes:
        return _packed([self.piece(number) for number in pieces])


def _packed(pieces: list[dict[str, Any]]) -> bytes:
    return codec.encode({"pieces": pieces})


class Divided(BaseException):
    """Ends `run` at a call of `divide`. No kind's `except Exception` may catch it."""

    def __init__(self, step: int, division: Division, plan: Plan | None = None) -> None:
        self.step = step
        self.division = division
        self.plan = plan  # the parts to queue, or None if this worker came for one of them


class Sharing:
    """What `divide` needs of the attempt that it runs in."""

    def __init__(self, database: Database, lease: Lease, least_seconds: float, progress: Progress) -> None:
        self._database = database
        self._lease = lease
        self._least_seconds = least_seconds
        self._report = progress
        self._began = time.perf_counter()
        self._steps = 0

    def progress(self, done: float) -> None:
        """The whole job's, for its context."""
        self._report(done)

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _SHARING.set(self)
        try:
            yield
        finally:
            _SHARING.reset(token)

    def _of_whole(self, progress: Progress, share: float) -> float:
        """Where a share of one stage lies in the whole job."""
        report, seen = self._report, [0.0]
        self._report = seen.append
        progress(share)
        self._report = report
        return min(seen[-1], 0.99)

    def parts(self, division: Division, progress: Progress) -> list[bytes]:
        step, self._steps = self._steps, self._steps + 1
        part, count, least = self._lease.part, division.count, self._least_seconds
        if part is not None and part.step == step:
            raise Divided(step, division)
        if self._lease.divided and (stored := job_parts.results(self._database, self._lease.record, step, count)):
            return stored
        began, pieces = time.perf_counter(), []
        prelude = began - self._began
        for done in range(1, count + 1):
            pieces.append(division.piece(done - 1))
            progress(done / count)
            spent = time.perf_counter() - began
            left = spent / done * (count - done)
            known = spent > _TRIAL_SECONDS * least and count - done > 1
            if part is None and known and left > least * max(1, _PRELUDES * prelude):
                shortest, longest = (least * bound for bound in _PART_SECONDS)
                seconds = max(min(left / _USUAL_PARTS, longest), shortest, least * prelude / 2)
                number = min(max(math.ceil(left / seconds), 2), count - done, _MOST_PARTS)
                bounds = [done + (count - done) * at // number for at in range(number + 1)]
                shares = self._of_whole(progress, done / count), self._of_whole(progress, 1.0)
                raise Divided(step, division, Plan(step, _packed(pieces), bounds, *shares))
        return [_packed(pieces)]


_SHARING: ContextVar[Sharing | None] = ContextVar("sharing", default=None)


def divide(context: Context, count: int, work: Callable[[int], Piece], progress: Progress | None = None) -> list[Piece]:
    """`[work(0), ..., work(count - 1)]`, computed by however many workers are free.

    `count` and each piece must follow from the request alone: a piece uses nothing that another has left behind, and
    seeds its own draws, as in `default_rng([seed, number])`. It may warn and raise. Aim for pieces of 10 ms to a
    second, and for little work before the call, since each worker repeats that.
    """
    division, sharing, progress = Division(context, count, work), _SHARING.get(), progress or context.progress
    if sharing is not None:
        parts = sharing.parts(division, progress)
    else:
        pieces = []
        for number in range(count):
            pieces.append(division.piece(number))
            progress((number + 1) / count)
        parts = [_packed(pieces)]
    pieces = [piece for part in parts for piece in codec.decode(part)["pieces"]]
    context.warn(*(Notice(*notice) for piece in pieces for notice in piece["notices"]))
    progress(1.0)
    return [piece["value"] for piece in pieces]
