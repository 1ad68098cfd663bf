"""Random callable and puttable bonds against QuantLib's tree with 2,000 steps, for docs/validation.md.

Run `python -m benchmarks.validation.callables`, which takes about three minutes.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.callables import random_callables
from tests.app.kinds.positions.bonds.support import TWIST, before_and_after, callable_bond, on_tree, stressed
from tests.service import Api

BONDS = 20

if __name__ == "__main__":
    rng, bonds = np.random.default_rng(1), random_callables(BONDS, seed=1)
    for number, terms in enumerate(bonds):
        terms |= {"mean_reversion": rng.uniform(0.01, 0.1), "volatility_bp": rng.uniform(50, 150)}
        if number % 4 == 0:
            terms |= {"puts": terms["calls"], "calls": []}
    with TemporaryDirectory() as home:
        answer = stressed(Api(Path(home)), "2024-03-15", *bonds, shocks=[TWIST])
    gaps = [
        value - on_tree(callable_bond(terms), handle, 2_000, terms["mean_reversion"], terms["volatility_bp"] / 1e4)
        for handle, values in before_and_after(answer)
        for terms, value in zip(bonds, values, strict=True)
    ]
    print(f"{len(gaps)} prices, in cents per 100: mean gap {100 * np.abs(gaps).mean():.2f}", end=", ")
    print(f"largest {100 * np.abs(gaps).max():.2f}")
