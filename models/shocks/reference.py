"""The reference books: the level, slope and curvature trades that any generator of scenarios should get right."""

import numpy as np

from models.arrays import BP, Matrix
from models.shocks.scenarios import Move

TENORS = np.array([2.0, 5.0, 10.0])
_DV01 = {"2Y": (1, 0, 0), "10Y": (0, 0, 1), "2s10s": (-1, 0, 1), "2s5s10s": (-0.5, 1, -0.5)}

NAMES = [f"{side} {name}" for name in _DV01 for side in ("long", "short")]
WEIGHTS = np.array([sign * np.array(weights) for weights in _DV01.values() for sign in (1.0, -1.0)])


def pnl_bp(move: Move) -> Matrix:
    """(scenarios, books). The long side loses one for each basis point that its zero rate, or spread, rises."""
    return move.at(TENORS) @ WEIGHTS.T / -BP
