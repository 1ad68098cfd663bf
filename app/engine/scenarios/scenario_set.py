"""A market with its scenarios, in memory and as stored. The keys here are a storage format: never rename them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, Self

import numpy as np

from app.engine.market import state as market_state
from app.engine.scenarios.generation import Block
from models.arrays import Index
from models.factors.loadings import FactorModel
from models.market import Market
from models.shocks.scenarios import Move, Scenarios, SpreadKey, concatenate

_BATCH_SCENARIOS = 64  # small shocks are priced together up to this many


@dataclass(frozen=True)
class ScenarioSet:
    market: Market
    blocks: list[Block]

    @cached_property
    def offsets(self) -> Index:
        """Where each block starts, and then the total."""
        return np.cumsum([0, *(len(block.scenarios) for block in self.blocks)])

    @cached_property
    def names(self) -> list[str]:
        return [name for block in self.blocks for name in block.scenarios.names]

    def __len__(self) -> int:
        return len(self.names)

    def batches(self) -> Iterator[Scenarios]:
        """All the scenarios in order, in pieces worth a call to the pricer."""
        waiting: list[Scenarios] = []
        for _, run in self.runs:
            if waiting and sum(map(len, waiting)) + len(run) > _BATCH_SCENARIOS:
                yield concatenate(waiting)
                waiting = []
            waiting.append(run)
        yield concatenate(waiting)

    @cached_property
    def runs(self) -> list[tuple[list[int], Scenarios]]:
        """All the scenarios in order, with small neighbouring blocks of one shape joined, and each one's block."""

        def key(number: int) -> object:
            scenarios = self.blocks[number].scenarios
            return scenarios.shape if len(scenarios) <= _BATCH_SCENARIOS else number

        runs = []
        for _, numbers in groupby(range(len(self.blocks)), key):
            parts = {number: self.blocks[number].scenarios for number in numbers}
            owners = [number for number, part in parts.items() for _ in part.names]
            runs.append((owners, concatenate(list(parts.values()))))
        return runs

    def pick(self, rows: Index) -> Iterator[tuple[int, list[int], Scenarios]]:
        """Scenarios by their number in the set. For each block touched: its number, the places in `rows`, and them."""
        places: dict[int, list[int]] = {}
        for place, owner in enumerate((self.offsets.searchsorted(rows, side="right") - 1).tolist()):
            places.setdefault(owner, []).append(place)
        for owner, some in places.items():
            scenarios = self.blocks[owner].scenarios
            yield (
                owner,
                some,
                scenarios if len(scenarios) == len(some) == 1 else scenarios.take(rows[some] - self.offsets[owner]),
            )

    def to_state(self) -> dict[str, Any]:
        return market_state.encode(self.market) | {
            "blocks": [
                {
                    "names": block.scenarios.names,
                    "moves": {
                        name: vars(move) | {"family": move.family and vars(move.family)}
                        for name, move in block.scenarios.moves.items()
                    },
                    "surfaces": block.scenarios.surfaces,
                    "details": block.scenarios.details,
                    "fx": block.scenarios.fx,
                    "spreads": [[*key, shifts] for key, shifts in block.scenarios.spreads.items()],
                    "report": block.report,
                }
                for block in self.blocks
            ],
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        def move(tenors: Any, shifts: Any, family: dict[str, Any] | None) -> Move:
            return Move(tenors, shifts, FactorModel(family["name"], tuple(family["decays"])) if family else None)

        blocks = [
            Block(
                Scenarios(
                    one["names"],
                    {name: move(**kept) for name, kept in one["moves"].items()},
                    one["surfaces"],
                    one["details"],
                    one.get("fx", {}),
                    {SpreadKey(risk, tuple(tags)): shifts for risk, tags, shifts in one.get("spreads", ())},
                ),
                one["report"],
            )
            for one in state["blocks"]
        ]
        return cls(market_state.decode(state), blocks)
