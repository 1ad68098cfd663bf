"""What backward induction must keep, whatever the dates."""

import numpy as np
import pytest

from models.pricing.bonds.lattice import Lattice
from models.shocks.scenarios import Move


def contract(time, amount, call=np.inf, put=-np.inf, reversion=0.03, volatility=0.01):
    strikes = (np.append(np.full(time.size - 1, float(own)), none) for own, none in ((call, np.inf), (put, -np.inf)))
    return Lattice(np.zeros(time.size, np.int64), time, amount, *strikes, np.array([reversion]), np.array([volatility]))


def values(lattice, shifts):
    move, shape = Move(np.ones(1), np.array(shifts, float)[:, None]), (1, len(shifts))
    return lattice.values(np.full(lattice.time.size, 0.04), move, np.zeros(shape), np.full(shape, lattice.volatility))[
        0
    ]


@pytest.mark.parametrize("seed", range(12))
def test_options_that_are_never_or_always_taken_leave_plain_payments(seed):
    rng = np.random.default_rng(seed)
    time = rng.choice([1 / 365, 0.1, 0.5, 2], 40).cumsum()
    amount, model = (
        rng.uniform(0, 5, 40),
        {"reversion": rng.choice([-0.02, 0, 0.03, 0.8]), "volatility": rng.uniform(0, 0.015)},
    )
    worth = amount * np.exp(-0.04 * time)
    assert values(contract(time, amount, call=1e9, **model), [0]) == pytest.approx(worth.sum(), rel=2e-5)
    assert values(contract(time, amount, call=0, **model), [0]) == pytest.approx(worth[0], rel=2e-5)


def test_a_scenario_is_priced_the_same_alone_as_among_many():
    lattice = contract(np.arange(1, 21) / 2, np.append(np.full(19, 2.0), 102), call=100)
    shifts = np.random.default_rng(0).normal(0, 0.01, 131)
    assert values(lattice, shifts)[[0, 77, 130]].tolist() == [values(lattice, [one])[0] for one in shifts[[0, 77, 130]]]


def test_convexity_over_half_a_basis_point_is_close_to_that_over_ten():
    lattice = contract(np.arange(1, 21) / 2, np.append(np.full(19, 2.0), 102), call=100)
    prices = values(lattice, np.arange(-200, 201) * 0.5e-4)
    fine, coarse = np.diff(prices, 2)[19:-19], (prices[40:] + prices[:-40] - 2 * prices[20:-20]) / 400
    assert fine == pytest.approx(coarse, rel=0.1)
