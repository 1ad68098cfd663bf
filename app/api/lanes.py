"""Where a /v1/stress call runs, so that small ones are quick and large ones hold up nothing else."""

from collections.abc import Callable
from typing import TypeVar

from anyio import CapacityLimiter, to_thread

from app.engine.runs.requests import StressRequest
from app.errors import Refusal
from app.settings import Settings
from app.store.records import Record

T = TypeVar("T")

TINY_BYTES, LIGHT_BYTES = 2**15, 2**17
_MOST_WAITING = 50
_TINY_SHOCKS = {"parallel", "twist", "butterfly", "key_rate", "factor"}
_TINY_POSITIONS = {"bond", "floater", "swap", "zero", "cashflows"}
_TINY_LIMITS = {"max_stress_cash_flows": 30_000, "max_stress_scenarios": 32}


class Lanes:
    """A tiny call runs on the event loop, where it takes little longer than handing it to a thread would.

    Light calls share a few threads and heavy ones take turns on one, apart from the threads of other routes.
    """

    def __init__(self, settings: Settings) -> None:
        lower = {name: min(most, getattr(settings, name)) for name, most in _TINY_LIMITS.items()}
        self.tiny_settings = settings.model_copy(update=lower)  # a call that goes past these was not tiny after all
        self._light, self._heavy = CapacityLimiter(8), CapacityLimiter(1)

    async def light(self, work: Callable[[], T]) -> T:
        return await to_thread.run_sync(work, limiter=self._light)

    async def heavy(self, work: Callable[[], T]) -> T:
        if self._heavy.statistics().tasks_waiting >= _MOST_WAITING:
            detail = "Many large requests are waiting. Try again, or use /v1/runs."
            raise Refusal("too_many_requests", detail, retry_after=5)
        return await to_thread.run_sync(work, limiter=self._heavy)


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
