"""Yields and spreads against the plain sums that define them."""

import numpy as np
import pytest

from models.pricing.bonds.quotes import solve_spreads
from models.pricing.bonds.yields import yields_of


def some_bonds(rng, count=200):
    """Runs of equal payments, broken at random."""
    bond = np.arange(count).repeat(rng.integers(2, 120, count))
    frequency = rng.choice([1.0, 2.0, 12.0], count)
    step = np.where(rng.random(bond.size) < 0.1, rng.uniform(0, 1, bond.size), 1) / frequency[bond]
    amount = np.where(rng.random(bond.size) < 0.1, rng.uniform(0, 30, bond.size), 2.0)
    time = np.concatenate([step[bond == one].cumsum() for one in range(count)])
    return bond, amount, step, time, frequency


@pytest.mark.parametrize("seed", range(3))
def test_a_value_gives_back_its_yield_and_duration(seed):
    rng = np.random.default_rng(seed)
    bond, amount, step, time, frequency = some_bonds(rng)
    rate = rng.choice([0, 1e-11, -1e-7, -0.02, 0.045, 0.6], frequency.size)
    growth = (1 + rate / frequency)[bond]
    worth = amount * growth ** (-time * frequency[bond])
    value = np.bincount(bond, worth)
    found, duration = yields_of(bond, amount, step, (time, 0 * rate), frequency, {}).at(value)
    assert found == pytest.approx(rate, abs=1e-10)
    assert duration == pytest.approx(np.bincount(bond, worth * time / growth) / value, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_value_gives_back_its_spread(seed):
    rng = np.random.default_rng(seed)
    bond, amount, _, time, frequency = some_bonds(rng)
    spread = rng.choice([0, -0.3, 0.0123, 5, np.nan], frequency.size)
    worth = amount * rng.choice([-1, 1], spread.size)[bond]
    found = solve_spreads(bond, time, worth, np.bincount(bond, worth * np.exp(-spread[bond] * time)))
    assert found == pytest.approx(spread, abs=1e-11, nan_ok=True)


def test_a_value_of_the_wrong_sign_has_no_spread():
    found = solve_spreads(np.array([0, 1]), np.ones(2), np.ones(2), np.array([-1.0, np.exp(-0.1)]))
    assert found == pytest.approx([np.nan, 0.1], nan_ok=True)
