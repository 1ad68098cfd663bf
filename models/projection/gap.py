"""The repricing gap: when each balance next takes a new rate."""

import numpy as np

from models.arrays import Index, Matrix, Vector, sums
from models.curves.interpolation import SAME_TENOR
from models.pricing.ledger import Ledger

# Basel's nineteen buckets, by the months at which each but the first and the last ends.
BUCKET_MONTHS = np.array([1, 3, 6, 9, 12, 18, 24, 36, 48, 60, 72, 84, 96, 108, 120, 180, 240])
SIDES = ("assets", "liabilities", "derivatives")


def repricing(ledger: Ledger, groups: Index, count: int, edges: Vector) -> Matrix:
    """(sides × groups, buckets) of principal, in buckets that end at `edges`, and a last one without an end.

    Fixed-rate principal reprices when it is repaid, and floating when its rate is next set. Of a rate that follows
    the market only in part, that share reprices then.
    """
    position, size = ledger.position, edges.size + 1
    side = (ledger.balance < 0).astype(np.int64) if ledger.funded else 2
    cell = (side * count + groups[position]) * size

    def slotted(times: Vector, amounts: Vector) -> Matrix:
        bucket = np.searchsorted(edges, times - SAME_TENOR)
        return sums(cell + bucket, amounts, len(SIDES) * count * size).reshape(-1, size)

    if ledger.renewal is None:
        return slotted(ledger.payment, np.zeros(position.size))
    if ledger.indexed is None:
        return slotted(ledger.payment, ledger.repaid)
    reset, open_ = np.full(groups.size, np.inf), ledger.indexed != 0
    np.minimum.at(reset, position[open_], ledger.start[open_])
    share = np.minimum(ledger.renewal.gearing, 1.0)[position]
    following = slotted(np.minimum(reset[position], ledger.payment), ledger.repaid * share)
    return following + slotted(ledger.payment, ledger.repaid * (1 - share))
