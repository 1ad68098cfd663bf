"""Dividing a job's work into pieces that do not depend on each other."""

from collections.abc import Callable
from typing import Any, TypeAlias

from app.engine.context import Context
from app.store import codec
from models.arrays import Progress

Piece: TypeAlias = dict[str, Any]  # as `app.store.codec` stores it; NaN survives only in arrays


def divide(context: Context, count: int, work: Callable[[int], Piece], progress: Progress | None = None) -> list[Piece]:
    """`[work(0), ..., work(count - 1)]`, computed by however many workers are free.

    `count` and each piece must follow from the request alone: a piece uses nothing that another has left behind, and
    seeds its own draws, as in `default_rng([seed, number])`. It may warn and raise. Aim for pieces of 10 ms to a
    second, and for little work before the call, since each worker repeats that.
    """
    pieces, progress = [], progress or context.progress
    for number in range(count):
        pieces.append(work(number))
        progress((number + 1) / count)
    return codec.decode(codec.encode({"pieces": pieces}))["pieces"]
