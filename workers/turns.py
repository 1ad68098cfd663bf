"""Whose turn it is: start-time fair queueing (Goyal, Vin and Cheng, 1996) over the lanes.

Lanes that have work get equal shares of a worker's time. A lane that has been empty goes next, and has no credit
saved up. Each worker keeps its own account, and since each is fair, so are all together.
"""

from app.store.lanes import HOLDS, SORTS, Lane


class Turns:
    def __init__(self) -> None:
        self._now = 0.0
        self._due: dict[Lane, float] = {}

    def rank(self, lane: Lane) -> tuple[float, int, int]:
        """The lowest goes first."""
        return max(self._due.get(lane, 0.0), self._now), HOLDS.index(lane.holds), SORTS.index(lane.sort)

    def charge(self, lane: Lane, seconds: float) -> None:
        self._now = self.rank(lane)[0]
        self._due[lane] = self._now + seconds
