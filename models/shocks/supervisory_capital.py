"""Adding up changes of value across currencies, as each supervisor does. A loss is negative."""

from collections.abc import Collection, Mapping

import numpy as np

from models.arrays import Vector
from models.shocks.supervisory_tables import Aggregation

GAIN_WEIGHT = 0.5
NARROW_BAND_WEIGHT = 0.8


def aggregate(
    changes: Mapping[str, Vector],
    rule: Aggregation,
    narrow_band: Collection[str] = (),
    weight: float = NARROW_BAND_WEIGHT,
) -> Vector:
    """Each scenario's change over all currencies, given each currency's in one reporting currency.

    `losses_only` is Basel's rule, and `weighted_gains` the EU's: gains count by half. Between the euro and the
    `narrow_band` currencies of ERM II they count by `weight`, as far as they offset a loss across the peg.
    """
    stacked = np.array(list(changes.values()))
    losses, gains = np.minimum(stacked, 0.0), np.maximum(stacked, 0.0)
    if rule != "weighted_gains":
        return (stacked if rule == "net" else losses).sum(axis=0)
    total = losses.sum(axis=0) + GAIN_WEIGHT * gains.sum(axis=0)
    euro = np.array([currency == "EUR" for currency in changes])
    pegged = np.array([currency in narrow_band for currency in changes]) & ~euro
    for gaining, losing in ((pegged, euro), (euro, pegged)):
        gain, loss = gains[gaining].sum(axis=0), -losses[losing].sum(axis=0)
        total += np.clip(loss, GAIN_WEIGHT * gain, weight * gain) - GAIN_WEIGHT * gain
    return total


def largest_loss(aggregates: Vector) -> tuple[float, int | None]:
    """The largest loss as a positive number, and its scenario; zero and None if none loses."""
    worst = int(aggregates.argmin())
    return (float(-aggregates[worst]), worst) if aggregates[worst] < 0 else (0.0, None)
