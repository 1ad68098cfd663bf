"""Where a /v1/stress call runs, so that small ones are quick and large ones hold up nothing else."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar

from anyio import CancelScope, CapacityLimiter, Semaphore, to_thread
from fastapi import Request
from starlette.requests import ClientDisconnect

from app.engine.runs.requests import StressRequest
from app.errors import Refusal
from app.settings import Settings
from app.store.records import Record
from models.errors import LimitError
from models.interruption import Allowance, Interrupted

T = TypeVar("T")

TINY_BYTES, LIGHT_BYTES = 2**15, 2**17
_MOST_WAITING = 50
_LONG_SECONDS = 1.0
_TINY_SHOCKS = {"parallel", "twist", "butterfly", "key_rate", "factor"}
_TINY_POSITIONS = {"bond", "floater", "swap", "zero", "cashflows"}
_TINY_LIMITS = {"max_stress_cash_flows": 30_000, "max_stress_scenarios": 32}


class Lanes:
    """A tiny call runs on the event loop, where it takes little longer than handing it to a thread would.

    Light calls share a few threads and heavy ones take turns on one, apart from the threads of other routes. A heavy
    call that proves long steps aside to a second thread, so that those behind it need not wait for it.
    """

    def __init__(self, settings: Settings) -> None:
        lower = {name: min(most, getattr(settings, name)) for name, most in _TINY_LIMITS.items()}
        self.tiny_settings = settings.model_copy(update=lower)  # a call that goes past these was not tiny after all
        self._seconds = settings.max_stress_seconds
        self._light = CapacityLimiter(8)
        self._heavy, self._long, self._heavy_threads = Semaphore(1), Semaphore(1), CapacityLimiter(2)

    async def light(self, request: Request, work: Callable[[], T]) -> T:
        return await self._attended(request, work, partial(to_thread.run_sync, limiter=self._light))

    async def heavy(self, request: Request, work: Callable[[], T]) -> T:
        if self._heavy.statistics().tasks_waiting >= _MOST_WAITING:
            detail = f"{_MOST_WAITING} large requests are waiting, which is a fixed limit. Try again, or use /v1/runs."
            raise Refusal("too_many_requests", detail, retry_after=5)
        return await self._attended(request, work, self._in_turn)

    async def _in_turn(self, work: Callable[[], T]) -> T:
        await self._heavy.acquire()
        held = self._heavy

        async def step_aside() -> None:
            nonlocal held
            await asyncio.sleep(_LONG_SECONDS)
            await self._long.acquire()
            held = self._long
            self._heavy.release()

        stepping = asyncio.create_task(step_aside())
        try:
            return await to_thread.run_sync(work, limiter=self._heavy_threads)
        finally:
            stepping.cancel()
            held.release()

    async def _attended(
        self, request: Request, work: Callable[[], T], run: Callable[[Callable[[], T]], Awaitable[T]]
    ) -> T:
        """Run work until it is done, its time is spent or its caller has left. The body must have been read."""
        allowance = Allowance(self._seconds)

        def within_allowance() -> T:
            try:
                with allowance.spent():
                    return work()
            except Interrupted:
                if allowance.withdrawn:
                    raise ClientDisconnect from None
                raise LimitError(
                    f"The request needs more than {self._seconds:g} seconds of computing "
                    "(CURVESTRESS_MAX_STRESS_SECONDS). POST the same request to /v1/runs or /v1/scenario-sets."
                ) from None

        async def watch() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            allowance.withdrawn = True
            waiting.cancel()  # this ends a wait for a turn; work that has begun ends at its next checkpoint

        with CancelScope() as waiting:
            watching = asyncio.create_task(watch())
            try:
                return await run(within_allowance)
            finally:
                allowance.withdrawn = True  # for when the server gives up on the request as it shuts down
                watching.cancel()
        raise ClientDisconnect


def _pillars(request: StressRequest) -> int:
    return sum(len(curve.tenors) for curve in request.market.curves.values())


def is_tiny(request: StressRequest) -> bool:
    """Of a request that refers to nothing stored."""
    positions = () if request.portfolio is None or isinstance(request.portfolio, str) else request.portfolio.positions
    return (
        all(shock.kind in _TINY_SHOCKS and "constraints" not in shock.options() for shock in request.shocks)
        and {position.kind for position in positions} <= _TINY_POSITIONS
        and _pillars(request) <= 50
    )


def is_heavy(request: StressRequest, inputs: list[Record]) -> bool:
    drawn = any(vars(shock).keys() & {"dataset", "fit", "analysis", "shocks"} for shock in request.shocks)
    positions = sum(record.summary.get("positions", 0) for record in inputs)
    return drawn or positions > 1_000 or _pillars(request) > 200 or len(request.shocks) > 100
