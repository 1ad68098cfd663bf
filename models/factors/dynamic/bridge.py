"""Filling a tenor from its neighbours, with its spread to them carried across the gap.

A curve fitted to one date misses a tenor by much the same amount for months. The quotes on either side of a gap show
that amount, and a fill that meets them at both ends has no jump.
"""

from dataclasses import dataclass

import numpy as np

from models.arrays import Index, Matrix, Vector
from models.curves.interpolation import weights

NEIGHBOURS = 4
MIN_SHARED = 3  # dates that quote a tenor together with its neighbours
NEARBY = 125  # dates on each side of a gap that stand for it
TRIALS = 1_000
_CHANGES_PER_WEIGHT = 8


@dataclass(frozen=True)
class Bridged:
    """(dates, tenors) each; NaN wherever nothing was filled."""

    rates: Matrix
    errors: Matrix  # the RMSE of filling like gaps nearby, where the quotes are known


def _neighbours(tenors: Vector, guides: Matrix, column: int, rows: Index) -> list[tuple[Index, Index]]:
    """The columns that guide a tenor, with the rows that they serve: the nearest quoted, from each side in turn."""
    known = ~np.isnan(guides)
    usable = known[known[:, column]].sum(axis=0) >= MIN_SHARED
    usable[column] = False
    distances = np.abs(np.log(tenors / tenors[column]))
    ranks = np.full((rows.size, tenors.size), np.inf)
    for side in (tenors <= tenors[column], tenors > tenors[column]):
        order = np.flatnonzero(side & usable)[np.argsort(distances[side & usable])]
        quoted = known[np.ix_(rows, order)]
        ranks[:, order] = np.where(quoted, quoted.cumsum(axis=1) + distances[order] / 100, np.inf)
    chosen = np.isfinite(ranks) & (ranks.argsort(axis=1).argsort(axis=1) < NEIGHBOURS)
    sets, group = np.unique(chosen, axis=0, return_inverse=True)
    return [(np.flatnonzero(one), rows[group == at]) for at, one in enumerate(sets) if one.any()]


def _trial_error(spread: Vector, shared: Index, rows: Index) -> float:
    """Hide stretches of a known spread that are as long as the real gaps and near them, and carry it across."""
    random = np.random.default_rng(0)
    cells = random.choice(rows, TRIALS)
    place = np.searchsorted(shared, cells)
    # How far each cell is from the quote before it and the one after; zero where there is none.
    back = np.where(place > 0, cells - shared[np.maximum(place - 1, 0)], 0)
    ahead = np.where(place < shared.size, shared[np.minimum(place, shared.size - 1)] - cells, 0)
    # A gap too long to try is tried shorter, and its error is scaled up as a random walk's.
    stretch = np.maximum((back + ahead) / max(shared.size // 2 - 1, 1), 1)
    back, ahead = (np.ceil(side / stretch).astype(int) for side in (back, ahead))
    reach = np.maximum(NEARBY, 2 * (back + ahead))
    lowest, highest = back, shared.size - 1 - ahead
    at = random.integers(np.clip(place - reach, lowest, highest), np.clip(place + reach, lowest, highest) + 1)
    share = np.where(back * ahead > 0, back / (back + ahead), ahead > 0)
    carried = (1 - share) * spread[at - back] + share * spread[at + ahead]
    return float(np.sqrt(np.mean(stretch * (spread[at] - carried) ** 2)))


def _blends(tenors: Vector, tenor: float, guides: Matrix, quotes: Vector, distances: Index) -> list[Vector]:
    """Weights on the guides, each set summing to one: linear interpolation, and the best for changes near the gaps."""
    order = np.argsort(tenors, kind="stable")
    linear = np.zeros(tenors.size)
    linear[order] = weights(tenors[order], np.array([tenor]))[0]
    near = np.sort(np.argsort(distances, kind="stable")[: 4 * NEARBY])
    if tenors.size == 1 or near.size < _CHANGES_PER_WEIGHT * tenors.size:
        return [linear]
    spreads = np.column_stack([guides[near], quotes[near]]) - (guides[near] @ linear)[:, None]
    changes = spreads[5:] - spreads[:-5]
    extra = np.linalg.lstsq(changes[:, :-1], changes[:, -1], rcond=1e-6)[0]
    return [linear, linear * (1 - extra.sum()) + extra]


def bridge(tenors: Vector, rates: Matrix, proxies: Matrix | None = None) -> Bridged:
    """Every empty cell of a tenor that has quotes, on dates that quote another. A proxy is one more neighbour."""
    guides, places = rates, tenors
    if proxies is not None:
        given = ~np.isnan(proxies).all(axis=0)
        guides, places = np.hstack([rates, proxies[:, given]]), np.concatenate([tenors, tenors[given]])
    filled, errors = np.full((2, *rates.shape), np.nan)
    empty = np.isnan(rates) & ~np.isnan(rates).all(axis=1, keepdims=True)
    for column in np.flatnonzero(empty.any(axis=0)).tolist():
        for columns, rows in _neighbours(places, guides, column, np.flatnonzero(empty[:, column])):
            around = guides[:, columns]
            shared = np.flatnonzero(~np.isnan(around.sum(axis=1) + rates[:, column]))
            if shared.size < MIN_SHARED:
                continue
            quotes, after = rates[shared, column], np.searchsorted(rows, shared)
            distances = np.abs(rows[np.clip([after - 1, after], 0, rows.size - 1)] - shared).min(axis=0)
            blends = _blends(places[columns], tenors[column], around[shared], quotes, distances)
            spreads = [quotes - around[shared] @ blend for blend in blends]
            trials = [_trial_error(spread, shared, rows) for spread in spreads]
            best = int(np.argmin(trials))
            filled[rows, column] = around[rows] @ blends[best] + np.interp(rows, shared, spreads[best])
            errors[rows, column] = trials[best]
    return Bridged(filled, errors)
